//! A decoded exchange, and its text form.

use std::fmt;

use pboc_core::Lang;
use serde::Serialize;

use crate::{Check, Transaction};

/// A name in English and in Chinese.
pub(crate) type Name = (&'static str, &'static str);

pub(crate) fn pick(lang: Lang, (en, zh): Name) -> &'static str {
    lang.pick(en, zh)
}

/// Whom a command is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Party {
    #[default]
    Card,
    Psam,
    /// The internet terminal of JR/T 0025.16.
    Iterm,
    Reader,
    Host,
}

impl Party {
    /// As a trace writes it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Card => "card",
            Self::Psam => "psam",
            Self::Iterm => "iterm",
            Self::Reader => "reader",
            Self::Host => "host",
        }
    }
}

/// A command with its answer, or a message that stands alone. It displays as several lines.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Exchange {
    /// Where it begins, if it came from a log.
    pub line: Option<usize>,
    pub party: Party,
    /// Hex, with `**` for each secret byte. Empty where only an answer is known.
    pub command: String,
    /// Hex, status word included. Empty where no answer is known.
    pub response: String,
    pub name: String,
    /// What the status word means, or why no answer came.
    pub status: Option<String>,
    /// The command's fields, then the answer's.
    pub fields: Vec<Field>,
    pub checks: Vec<Check>,
    /// The transactions that this exchange completed or cut short.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub transactions: Vec<Transaction>,
    #[serde(skip)]
    pub(crate) is_apdu: bool,
}

/// A named part of a message.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Field {
    pub name: String,
    /// Hex, with `**` for each secret byte. Empty for a bit.
    pub raw: String,
    /// The readable form. Empty where the hex says it all.
    pub value: String,
    /// Whether it is part of the answer.
    pub in_response: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fields: Vec<Field>,
    #[serde(skip)]
    is_secret: bool,
}

/// Upper-case hex, without the cost of a formatter.
pub(crate) fn hex(bytes: &[u8]) -> String {
    let digit = |nibble: u8| char::from(b"0123456789ABCDEF"[usize::from(nibble)]);
    let mut text = String::with_capacity(2 * bytes.len());
    text.extend(bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 0x0F)]));
    text
}

impl Field {
    pub(crate) fn new(name: impl Into<String>, raw: &[u8], value: impl Into<String>) -> Self {
        Self { name: name.into(), raw: hex(raw), value: value.into(), ..Self::default() }
    }

    /// A field whose bytes [`Exchange::conceal`] masks wherever they show.
    pub(crate) fn secret(name: impl Into<String>, raw: &[u8]) -> Self {
        Self { is_secret: !raw.is_empty(), ..Self::new(name, raw, "") }
    }

    pub(crate) fn with(self, fields: Vec<Self>) -> Self {
        Self { fields, ..self }
    }

    fn visit(fields: &mut [Self], action: &mut impl FnMut(&mut Self)) {
        for field in fields {
            action(field);
            Self::visit(&mut field.fields, action);
        }
    }

    fn find<'a>(fields: &'a [Self], name: &str) -> Option<&'a Self> {
        fields.iter().find_map(|field| {
            if field.name == name { Some(field) } else { Self::find(&field.fields, name) }
        })
    }

    fn write(&self, f: &mut fmt::Formatter<'_>, depth: usize) -> fmt::Result {
        write!(f, "\n{:1$}{2}", "", 2 * depth, self.name)?;
        // The parts of a template show all of its bytes.
        let is_template = self.fields.first().is_some_and(|part| !part.raw.is_empty());
        match (&*self.value, if is_template { "" } else { &*self.raw }) {
            ("", "") => {}
            (text, "") | ("", text) => write!(f, ": {text}")?,
            (value, raw) => write!(f, ": {value} [{raw}]")?,
        }
        self.fields.iter().try_for_each(|field| field.write(f, depth + 1))
    }
}

impl Exchange {
    /// The first field of this name, at any depth.
    pub fn field(&self, name: &str) -> Option<&Field> {
        Field::find(&self.fields, name)
    }

    pub(crate) fn add_response_fields(&mut self, mut fields: Vec<Field>) {
        Field::visit(&mut fields, &mut |field| field.in_response = true);
        self.fields.append(&mut fields);
    }

    /// Masks the bytes of each secret field, also in the messages and templates around it.
    pub(crate) fn conceal(&mut self) {
        let mut secrets = Vec::new();
        Field::visit(&mut self.fields, &mut |field| {
            secrets.extend(field.is_secret.then(|| field.raw.clone()));
        });
        for secret in secrets {
            let mask = |text: &mut String| *text = text.replace(&secret, &"*".repeat(secret.len()));
            Field::visit(&mut self.fields, &mut |field| mask(&mut field.raw));
            [&mut self.command, &mut self.response].into_iter().for_each(mask);
        }
    }
}

impl fmt::Display for Exchange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "{line}: ")?;
        }
        write!(f, "{}  {}", self.party.name(), self.name)?;
        let write_fields = |f: &mut fmt::Formatter<'_>, in_response| {
            let mut side = self.fields.iter().filter(|field| field.in_response == in_response);
            side.try_for_each(|field| field.write(f, 3))
        };
        if !self.command.is_empty() {
            write!(f, "\n  > {}", self.command)?;
        }
        write_fields(f, false)?;
        match (&*self.response, &self.status) {
            ("", None) => {}
            ("", Some(failure)) => write!(f, "\n  ! {failure}")?,
            (response, None) => write!(f, "\n  < {response}")?,
            (response, Some(status)) => write!(f, "\n  < {response}  {status}")?,
        }
        write_fields(f, true)?;
        self.checks.iter().try_for_each(|check| write!(f, "\n  = {}", check.text))
    }
}
