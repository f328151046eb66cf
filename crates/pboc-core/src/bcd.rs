//! Packed decimal: two digits a byte, the first in the high nibble.

use crate::text;

/// Packs `value` into `N` bytes with leading zeros, or `None` if it has too many digits.
pub fn encode<const N: usize>(mut value: u64) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    for byte in bytes.iter_mut().rev() {
        *byte = (((value / 10 % 10) << 4) | (value % 10)) as u8;
        value /= 100;
    }
    (value == 0).then_some(bytes)
}

/// The number that `bytes` hold, or `None` if a nibble is above 9 or the number is too large.
pub fn decode(bytes: &[u8]) -> Option<u64> {
    bytes.iter().flat_map(|byte| [byte >> 4, byte & 0x0F]).try_fold(0u64, |value, digit| {
        (digit <= 9).then_some(value)?.checked_mul(10)?.checked_add(digit.into())
    })
}

/// Packs 1 to `2 * N` typed digits, filled with zeros on the left. Spaces between them are allowed.
pub fn from_digits<const N: usize>(digits: &str) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    let mut count = 0;
    for character in digits.chars().rev().filter(|c| !c.is_whitespace()) {
        let digit = text::narrow(character).to_digit(10)? as u8;
        bytes[N.checked_sub(count / 2 + 1)?] |= digit << (count % 2 * 4);
        count += 1;
    }
    (count > 0).then_some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_pack_and_unpack() {
        assert_eq!(encode(12345), Some([0x01, 0x23, 0x45]));
        assert_eq!(encode::<2>(12345), None);
        assert_eq!(decode(&[0x01, 0x23, 0x45]), Some(12345));
        assert_eq!(decode(&[0x1A]), None);
        assert_eq!(decode(&[0x99; 10]), None);
    }

    #[test]
    fn typed_digits_are_filled_on_the_left() {
        assert_eq!(from_digits("1 23"), Some([0x00, 0x01, 0x23]));
        for text in ["", "12345", "1A", "-1"] {
            assert_eq!(from_digits::<2>(text), None, "{text}");
        }
    }
}
