//! Why the host did not do what was asked.

use std::{io, path::Path};

use pboc_core::{Explain, Lang, explained_error};
use pboc_proto::issuer::{Decline, IssuerError};

pub(crate) type Result<T, E = HostError> = std::result::Result<T, E>;

/// A refusal, a mistake in the input, or a fault. It never holds a key or a credential.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostError {
    kind: ErrorKind,
    /// In English and Chinese. Boxed, so that a `Result` for each cell of a large file stays small.
    messages: Box<[String; 2]>,
}

/// Who can put an error right.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The issuer answered no.
    Declined(Decline),
    /// A file, a name or a number that the caller gave is wrong.
    Input,
    /// The ledger, the key store or the network failed.
    Storage,
}

/// Makes a [`HostError`] from its kind and its English and Chinese messages.
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::error::HostError::new($crate::error::ErrorKind::$kind, |lang| pboc_core::say!(lang, $($message)+))
    };
}
pub(crate) use error;

impl HostError {
    /// Who can put it right.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Fn(Lang) -> String) -> Self {
        Self { kind, messages: Box::new([Lang::En, Lang::Zh].map(message)) }
    }

    pub(crate) fn input(cause: &impl Explain) -> Self {
        Self::new(ErrorKind::Input, |lang| cause.explain(lang))
    }

    pub(crate) fn reading(path: &Path, cause: &io::Error) -> Self {
        error!(Input, "cannot read {}: {cause}", "无法读取 {}：{cause}", path.display())
    }

    pub(crate) fn writing(path: &Path, cause: &io::Error) -> Self {
        error!(Storage, "cannot write {}: {cause}", "无法写入 {}：{cause}", path.display())
    }

    /// For a mistake in the host's own files, which is none of a caller's making.
    pub(crate) fn into_fault(self) -> Self {
        Self { kind: ErrorKind::Storage, ..self }
    }

    /// Puts the place in front of the cause.
    pub(crate) fn at(self, place: impl Fn(Lang) -> String) -> Self {
        Self::new(self.kind, |lang| place(lang) + lang.pick(": ", "：") + &self.explain(lang))
    }
}

impl Explain for HostError {
    fn explain(&self, lang: Lang) -> String {
        let [en, zh] = &*self.messages;
        lang.pick(en, zh).clone()
    }
}

explained_error!(HostError);

impl From<Decline> for HostError {
    fn from(decline: Decline) -> Self {
        Self::new(ErrorKind::Declined(decline), |lang| decline.explain(lang))
    }
}

impl From<HostError> for IssuerError {
    fn from(error: HostError) -> Self {
        match error.kind {
            ErrorKind::Declined(decline) => decline.into(),
            ErrorKind::Input | ErrorKind::Storage => Self::unavailable(&error),
        }
    }
}

/// As its English message.
impl serde::Serialize for HostError {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&self.explain(Lang::En))
    }
}
