//! A cardholder's PIN.

use alloc::{string::String, vec::Vec};
use core::{fmt, str::FromStr};

use pboc_core::{Explain, Lang, explained_error, say, text};
use zeroize::Zeroizing;

use crate::secrets_equal;

/// Four to twelve digits. It wipes itself when dropped and never prints.
#[derive(Clone)]
pub struct Pin(Zeroizing<String>);

impl Pin {
    /// The digits themselves.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Packed BCD with an F nibble after an odd number of digits, as a purse's VERIFY takes it.
    pub fn packed(&self) -> Zeroizing<Vec<u8>> {
        let byte = |pair: &[u8]| (pair[0] << 4) | pair.get(1).map_or(0x0F, |digit| digit & 0x0F);
        Zeroizing::new(self.0.as_bytes().chunks(2).map(byte).collect())
    }
}

impl FromStr for Pin {
    type Err = PinError;

    fn from_str(typed: &str) -> Result<Self, PinError> {
        let digits = Zeroizing::new(typed.trim().chars().map(text::narrow).collect::<String>());
        let valid = (4..=12).contains(&digits.len()) && digits.bytes().all(|d| d.is_ascii_digit());
        valid.then_some(Self(digits)).ok_or(PinError)
    }
}

impl PartialEq for Pin {
    fn eq(&self, other: &Self) -> bool {
        secrets_equal(self.0.as_bytes(), other.0.as_bytes())
    }
}

impl Eq for Pin {}

impl fmt::Debug for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Pin(hidden)")
    }
}

/// The text is not four to twelve digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PinError;

impl Explain for PinError {
    fn explain(&self, lang: Lang) -> String {
        say!(lang, "a PIN has 4 to 12 digits", "PIN 应为 4 至 12 位数字")
    }
}

explained_error!(PinError);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_odd_pin_ends_in_an_f_nibble() {
        // FMCOS 2.0 user manual, 7.10.
        assert_eq!(*"12345".parse::<Pin>().unwrap().packed(), [0x12, 0x34, 0x5F]);
    }

    #[test]
    fn only_four_to_twelve_digits_are_a_pin() {
        for text in ["123", "1234567890123", "12a4", ""] {
            assert_eq!(text.parse::<Pin>(), Err(PinError), "{text}");
        }
        assert_eq!(format!("{:?}", "1234".parse::<Pin>().unwrap()), "Pin(hidden)");
    }
}
