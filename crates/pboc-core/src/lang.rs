//! Messages in English and Chinese.

use alloc::string::String;

/// The language of a message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Lang {
    #[default]
    En,
    Zh,
}

impl Lang {
    /// Chooses between an English and a Chinese value.
    pub fn pick<T>(self, en: T, zh: T) -> T {
        match self {
            Self::En => en,
            Self::Zh => zh,
        }
    }
}

/// Something that can be told to a person in their language.
pub trait Explain {
    /// One clause in lower case, with no full stop, that names the cause.
    fn explain(&self, lang: Lang) -> String;
}

/// Formats the English or the Chinese form of a message.
///
/// ```
/// use pboc_core::{Lang, say};
/// let tries = 2;
/// assert_eq!(say!(Lang::Zh, "{tries} tries left", "还可尝试 {tries} 次"), "还可尝试 2 次");
/// ```
#[macro_export]
macro_rules! say {
    ($lang:expr, $en:literal, $zh:literal $(, $argument:expr)* $(,)?) => {
        match $lang {
            $crate::Lang::En => $crate::__macro::format!($en $(, $argument)*),
            $crate::Lang::Zh => $crate::__macro::format!($zh $(, $argument)*),
        }
    };
}

/// Implements `Display` (in English) and `Error` for types that implement [`Explain`].
#[macro_export]
macro_rules! explained_error {
    ($($name:ty),+) => {$(
        impl ::core::fmt::Display for $name {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                f.write_str(&$crate::Explain::explain(self, $crate::Lang::En))
            }
        }

        impl ::core::error::Error for $name {}
    )+};
}
