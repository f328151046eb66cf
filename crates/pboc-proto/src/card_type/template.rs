//! Hex mixed with parts of a card's files and of its serial number.

use alloc::borrow::Cow;
use alloc::string::{String, ToString};
use alloc::{format, vec, vec::Vec};
use core::{fmt, str::FromStr};

use pboc_core::{Hex, hex};
use pboc_crypto::Factor;
use serde::{Deserialize, Serialize};

use super::{Files, Place};
use crate::Serial;

/// Bytes that differ from card to card. It parses and displays as `{15:2:2} FF 0000000000`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Template(Cow<'static, [Part]>);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Part {
    Bytes(Vec<u8>),
    File(Place),
    /// This many of its last bytes.
    Serial(u8),
}

impl Template {
    /// `{serial:8}`: the usual last level.
    pub const SERIAL_FACTOR: Self = Self(Cow::Borrowed(&[Part::Serial(8)]));

    /// `None` if the files lack a part.
    pub fn fill(&self, serial: Serial, files: &Files) -> Option<Vec<u8>> {
        let mut bytes = Vec::with_capacity(self.length());
        for part in self.0.iter() {
            match part {
                Part::Bytes(literal) => bytes.extend(literal),
                Part::File(place) => bytes.extend(files.get(*place)?),
                Part::Serial(length) => {
                    bytes.extend(&serial.0[serial.0.len() - usize::from(*length)..])
                }
            }
        }
        Some(bytes)
    }

    /// The parts of files that it needs.
    pub fn places(&self) -> impl Iterator<Item = Place> {
        self.0.iter().filter_map(|part| match part {
            Part::File(place) => Some(*place),
            _ => None,
        })
    }

    pub(super) fn as_place(&self) -> Option<Place> {
        match self.0[..] {
            [Part::File(place)] => Some(place),
            _ => None,
        }
    }

    pub(super) fn uses_serial(&self) -> bool {
        self.0.iter().any(|part| matches!(part, Part::Serial(_)))
    }

    pub(super) fn length(&self) -> usize {
        let length = |part: &Part| match part {
            Part::Bytes(literal) => literal.len(),
            Part::File(place) => place.length.into(),
            Part::Serial(length) => (*length).into(),
        };
        self.0.iter().map(length).sum()
    }
}

impl From<Place> for Template {
    fn from(place: Place) -> Self {
        Self(vec![Part::File(place)].into())
    }
}

impl From<Factor> for Template {
    fn from(factor: Factor) -> Self {
        Self(vec![Part::Bytes(factor.0.to_vec())].into())
    }
}

impl FromStr for Template {
    type Err = String;

    fn from_str(mut text: &str) -> Result<Self, String> {
        let mut parts = Vec::new();
        loop {
            let (literal, rest) = text.split_at(text.find('{').unwrap_or(text.len()));
            let bytes = hex::decode(literal).map_err(|error| error.to_string())?;
            if !bytes.is_empty() {
                parts.push(Part::Bytes(bytes));
            }
            if rest.is_empty() {
                return Ok(Self(parts.into()));
            }
            let (placeholder, rest) = rest.split_at(rest.find('}').ok_or("a { has no }")? + 1);
            parts.push(Part::of_placeholder(placeholder)?);
            text = rest;
        }
    }
}

impl Part {
    fn of_placeholder(text: &str) -> Result<Self, String> {
        let Some(length) = text.strip_prefix("{serial:") else {
            return text.parse().map(Self::File);
        };
        match length.trim_end_matches('}').trim().parse() {
            Ok(length @ 1..=10) => Ok(Self::Serial(length)),
            _ => Err(format!("{text}: a serial number has 1 to 10 bytes")),
        }
    }
}

impl fmt::Display for Template {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|part| match part {
            Part::Bytes(literal) => Hex(literal).fmt(f),
            Part::File(place) => place.fmt(f),
            Part::Serial(length) => write!(f, "{{serial:{length}}}"),
        })
    }
}

impl TryFrom<String> for Template {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Template> for String {
    fn from(template: Template) -> Self {
        template.to_string()
    }
}
