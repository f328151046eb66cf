//! The caller's own name for a transaction.

use alloc::string::String;
use core::{fmt, str::FromStr};

use pboc_core::{Explain, Lang, explained_error, say};
use serde::{Deserialize, Serialize};

/// The most characters that a reference may have.
const LONGEST: usize = 128;

/// Names one sale or one load at one terminal, such as an order's number. Money moves at most once
/// under it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Reference(String);

/// Starts the reference of a purchase that is no sale.
const NO_SALE: &str = "undo-load ";

impl Reference {
    /// For the purchase by which a card pays back the load of this name. No other tap completes it.
    pub fn of_undoing(load: &str) -> Self {
        Self([NO_SALE, load].concat())
    }

    /// The reverse of [`Reference::of_undoing`].
    pub(crate) fn undone_load(&self) -> Option<&str> {
        self.0.strip_prefix(NO_SALE)
    }

    /// The text, without the spaces that were around it.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Reference {
    type Err = ReferenceError;

    fn from_str(typed: &str) -> Result<Self, ReferenceError> {
        let text = typed.trim();
        let has_fit_length = (1..=LONGEST).contains(&text.chars().count());
        if !has_fit_length || text.contains(char::is_control) {
            return Err(ReferenceError);
        }
        Ok(Self(text.into()))
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A text is empty, too long or not on one line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReferenceError;

impl Explain for ReferenceError {
    fn explain(&self, lang: Lang) -> String {
        say!(
            lang,
            "a reference is 1 to {LONGEST} characters on one line",
            "业务编号应为同一行内的 1 至 {LONGEST} 个字符"
        )
    }
}

explained_error!(ReferenceError);
