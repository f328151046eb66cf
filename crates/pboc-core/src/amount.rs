//! Money, counted in fen.

use alloc::string::String;
use core::{fmt, iter::Sum, ops, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Explain, Lang, explained_error, say, text};

/// A price or a balance, as a card holds it: four bytes of fen. It displays and parses as yuan.
///
/// ```
/// use pboc_core::Amount;
/// assert_eq!("¥1,200.5".parse(), Ok(Amount::from_fen(120_050)));
/// assert_eq!(Amount::from_fen(250).to_string(), "2.50");
/// ```
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Amount(u32);

impl Amount {
    pub const ZERO: Self = Self(0);
    pub const MAX: Self = Self(u32::MAX);

    pub const fn from_fen(fen: u32) -> Self {
        Self(fen)
    }

    pub const fn fen(self) -> u32 {
        self.0
    }

    pub fn checked_add(self, other: Self) -> Option<Self> {
        self.0.checked_add(other.0).map(Self)
    }

    pub fn checked_sub(self, other: Self) -> Option<Self> {
        self.0.checked_sub(other.0).map(Self)
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Total::from(*self).fmt(f)
    }
}

impl FromStr for Amount {
    type Err = AmountError;

    fn from_str(typed: &str) -> Result<Self, AmountError> {
        let narrow: String =
            typed.chars().map(text::narrow).map(|c| if c == '。' { '.' } else { c }).collect();
        let number = narrow.trim();
        let number = number.strip_prefix(['¥', '\u{FFE5}']).unwrap_or(number);
        let number = number.strip_suffix('元').unwrap_or(number).trim();
        if number.starts_with('-') {
            return Err(AmountError::Negative);
        }
        let (yuan, fen) = number.split_once('.').unwrap_or((number, ""));
        let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
        if !yuan.split(',').all(digits) || !digits(fen) || (yuan.is_empty() && fen.is_empty()) {
            return Err(AmountError::NotANumber);
        }
        if !commas_mark_thousands(yuan) {
            return Err(AmountError::MisplacedComma);
        }
        if fen.len() > 2 {
            return Err(AmountError::FinerThanFen);
        }
        let fen = fen.bytes().chain(*b"00").take(2);
        let mut digits = yuan.bytes().filter(u8::is_ascii_digit).chain(fen);
        digits
            .try_fold(0u32, |sum, digit| sum.checked_mul(10)?.checked_add((digit - b'0').into()))
            .map(Self)
            .ok_or(AmountError::TooLarge)
    }
}

/// `12,50` may mean twelve and a half, so only groups of three are taken as thousands.
fn commas_mark_thousands(yuan: &str) -> bool {
    yuan.split_once(',').is_none_or(|(first, rest)| {
        (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && rest.split(',').all(|group| group.len() == 3)
    })
}

/// Why a text is not an amount.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AmountError {
    NotANumber,
    Negative,
    MisplacedComma,
    FinerThanFen,
    TooLarge,
}

impl Explain for AmountError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::NotANumber => say!(
                lang,
                "an amount is a number of yuan, such as 12.50",
                "金额应为以元计的数字，如 12.50"
            ),
            Self::Negative => say!(lang, "an amount cannot be negative", "金额不能为负数"),
            Self::MisplacedComma => say!(
                lang,
                "a comma marks thousands only: write decimals with a point, as in 1,200.50",
                "逗号只用作千位分隔符，小数请用点号，如 1,200.50"
            ),
            Self::FinerThanFen => say!(
                lang,
                "an amount has at most two decimals: a fen is the smallest unit",
                "金额最多两位小数：最小单位是分"
            ),
            Self::TooLarge => say!(lang, "the largest amount is {}", "金额最大为 {}", Amount::MAX),
        }
    }
}

explained_error!(AmountError);

/// A signed sum of amounts, as the books hold it. It displays as yuan.
///
/// Arithmetic saturates, which takes more than two thousand million of the largest amount.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Total(i64);

impl Total {
    pub const ZERO: Self = Self(0);

    pub const fn from_fen(fen: i64) -> Self {
        Self(fen)
    }

    pub const fn fen(self) -> i64 {
        self.0
    }
}

impl From<Amount> for Total {
    fn from(amount: Amount) -> Self {
        Self(amount.0.into())
    }
}

impl<T: Into<Total>> ops::Add<T> for Total {
    type Output = Self;

    fn add(self, other: T) -> Self {
        Self(self.0.saturating_add(other.into().0))
    }
}

impl<T: Into<Total>> ops::Sub<T> for Total {
    type Output = Self;

    fn sub(self, other: T) -> Self {
        Self(self.0.saturating_sub(other.into().0))
    }
}

impl ops::Neg for Total {
    type Output = Self;

    fn neg(self) -> Self {
        Self(self.0.saturating_neg())
    }
}

impl<T: Into<Total>> Sum<T> for Total {
    fn sum<I: Iterator<Item = T>>(items: I) -> Self {
        items.fold(Self::ZERO, |sum, item| sum + item)
    }
}

impl fmt::Display for Total {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fen = self.0.unsigned_abs();
        f.pad_integral(self.0 >= 0, "", &alloc::format!("{}.{:02}", fen / 100, fen % 100))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_are_read_as_people_type_them() {
        let cases = [
            ("12", 1200),
            ("12.5", 1250),
            ("12.50", 1250),
            (".5", 50),
            ("0.29", 29),
            ("¥1,200.00", 120_000),
            ("\u{FFE5}\u{FF11}\u{FF12}\u{FF0E}\u{FF15}", 1250),
            (" 12。5 元", 1250),
            ("42949672.95", u32::MAX),
        ];
        for (text, fen) in cases {
            assert_eq!(text.parse(), Ok(Amount(fen)), "{text}");
        }
    }

    #[test]
    fn doubtful_amounts_are_refused() {
        let cases = [
            ("1.005", AmountError::FinerThanFen),
            ("1.200", AmountError::FinerThanFen),
            ("12,50", AmountError::MisplacedComma),
            ("0,500", AmountError::MisplacedComma),
            ("-1", AmountError::Negative),
            ("1e3", AmountError::NotANumber),
            (".", AmountError::NotANumber),
            ("", AmountError::NotANumber),
            ("42949672.96", AmountError::TooLarge),
        ];
        for (text, error) in cases {
            assert_eq!(text.parse::<Amount>(), Err(error), "{text}");
        }
    }

    #[test]
    fn totals_keep_their_sign() {
        assert_eq!((Total::ZERO - Amount(5)).to_string(), "-0.05");
        assert_eq!(format!("{:>7}", Amount(1250)), "  12.50");
    }
}
