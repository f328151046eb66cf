//! The answer that a script expects.

use std::fmt;
use std::str::FromStr;

use pboc_core::hex::{self, HexError};
use pboc_core::text;

use crate::exchange;

/// Hex in which `?` or `X` stands for any digit and `*` for any number of bytes. `|` separates
/// alternatives.
///
/// ```
/// let expected: pboc_inspect::Expectation = "6F * 9000 | 61??".parse()?;
/// assert!(expected.matches(&[0x6F, 0x00, 0x90, 0x00]) && expected.matches(&[0x61, 0x1C]));
/// assert!(!expected.matches(&[0x90, 0x00]));
/// # Ok::<(), pboc_core::hex::HexError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expectation(Vec<Pattern>);

/// The pieces between asterisks. A piece is upper-case digits and question marks.
type Pattern = Vec<String>;

impl FromStr for Expectation {
    type Err = HexError;

    fn from_str(typed: &str) -> Result<Self, HexError> {
        let typed: String = typed.chars().map(text::narrow).collect::<String>().to_uppercase();
        let piece = |piece: &str| {
            let piece: Vec<_> = piece
                .split([' ', ','])
                .map(|group| {
                    group.strip_prefix("0X").filter(|rest| !rest.is_empty()).unwrap_or(group)
                })
                .collect();
            let piece = piece.join(" ").replace('X', "?");
            hex::decode(&piece.replace('?', "0"))?;
            Ok(piece.chars().filter(|&c| c == '?' || c.is_ascii_hexdigit()).collect())
        };
        let pattern = |pattern: &str| match pattern.trim() {
            "" => Err(HexError::WrongLength { expected: 2, found: 0 }),
            pattern => pattern.split('*').map(piece).collect(),
        };
        typed.split('|').map(pattern).collect::<Result<_, _>>().map(Self)
    }
}

impl Expectation {
    /// Whether the whole response, status word included, fits.
    pub fn matches(&self, response: &[u8]) -> bool {
        let digits = exchange::hex(response);
        self.0.iter().any(|pattern| fits(pattern, digits.as_bytes()).is_some())
    }
}

fn fits(pattern: &[String], mut digits: &[u8]) -> Option<()> {
    let is_same = |piece: &str, digits: &[u8]| {
        piece.len() == digits.len() && piece.bytes().zip(digits).all(|(a, &b)| a == b'?' || a == b)
    };
    let (first, rest) = pattern.split_first()?;
    is_same(first, digits.split_off(..first.len())?).then_some(())?;
    let Some((last, middle)) = rest.split_last() else { return digits.is_empty().then_some(()) };
    is_same(last, digits.split_off(digits.len().checked_sub(last.len())?..)?).then_some(())?;
    for piece in middle {
        let mut starts = (0..=digits.len().checked_sub(piece.len())?).step_by(2);
        let start = starts.find(|&start| is_same(piece, &digits[start..start + piece.len()]))?;
        digits = &digits[start + piece.len()..];
    }
    Some(())
}

impl fmt::Display for Expectation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(|pattern| pattern.join("*")).collect::<Vec<_>>().join("|"))
    }
}
