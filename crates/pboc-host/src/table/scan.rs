//! Reading text eight bytes at a time. A clearing file's cells are too short for a library's search
//! to pay, and a branch on each byte of a TAC would guess wrong half the time.

const fn each_byte(byte: u8) -> u64 {
    u64::from_ne_bytes([byte; 8])
}

/// Calls `found` with each place of `byte`, which is not zero.
#[inline(always)]
pub(super) fn each_place(text: &[u8], byte: u8, mut found: impl FnMut(usize)) {
    const LOW_BITS: u64 = each_byte(0x7F);
    for (block, text) in text.chunks(64).enumerate() {
        let (words, rest) = text.as_chunks();
        let last = rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
        let bit_for_each_match = |word: u64| {
            let difference = word ^ each_byte(byte);
            let top_bits = !(((difference & LOW_BITS) + LOW_BITS) | difference | LOW_BITS);
            // The product gathers the eight bits in its top byte.
            top_bits.wrapping_mul(0x0002_0408_1020_4081) >> 56
        };
        let mut places = (words.iter().rev()).fold(bit_for_each_match(last), |places, word| {
            places << 8 | bit_for_each_match(u64::from_le_bytes(*word))
        });
        while places != 0 {
            found(64 * block + places.trailing_zeros() as usize);
            places &= places - 1;
        }
    }
}

/// Up to 16 bytes from their hex digits, of which leading zeros may be missing.
#[inline(always)]
pub(super) fn right_aligned<const N: usize>(digits: &str) -> Option<[u8; N]> {
    let value = match digits.len() {
        // The compiler unrolls the usual length.
        length if length == 2 * N => hex(&digits.as_bytes()[..2 * N]),
        length if (1..2 * N).contains(&length) => hex(digits.as_bytes()),
        _ => None,
    };
    value?.to_be_bytes().last_chunk().copied()
}

#[inline(always)]
fn hex(digits: &[u8]) -> Option<u128> {
    let (odd, words) = digits.as_rchunks();
    let first = odd.iter().fold(each_byte(b'0'), |word, &digit| word << 8 | u64::from(digit));
    let mut value = u128::from(eight_digits(first)?);
    for word in words {
        value = value << 32 | u128::from(eight_digits(u64::from_be_bytes(*word))?);
    }
    Some(value)
}

/// A byte is a digit if its value, written out again, gives the byte in lower case.
#[inline(always)]
fn eight_digits(word: u64) -> Option<u32> {
    let letters = word >> 6 & each_byte(1);
    let values = (word & each_byte(0x0F)) + 9 * letters;
    let above_nine = (values + each_byte(6)) >> 4 & each_byte(1);
    let written =
        (values & each_byte(0x0F)) + each_byte(b'0') + u64::from(b'a' - b':') * above_nine;
    let pairs = (values | values >> 4) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs | pairs >> 8) & 0x0000_FFFF_0000_FFFF;
    (written == word | letters << 5).then_some((fours | fours >> 16) as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hex_is_read_as_the_standard_library_reads_it() {
        for length in 1..=20 {
            for (place, byte) in (0..length).flat_map(|place| (0..=255).map(move |b| (place, b))) {
                let mut digits = b"0123456789abcdefABCDEF"[..length].to_vec();
                digits[place] = byte;
                let text = String::from_utf8_lossy(&digits);
                let expected = u128::from_str_radix(&text, 16).ok().filter(|_| byte != b'+');
                assert_eq!(hex(&digits), expected, "{text}");
            }
        }
        assert_eq!(right_aligned("1a2"), Some([0, 1, 0xA2]));
        assert_eq!(["", "1234567"].map(right_aligned::<3>), [None, None]);
    }

    #[test]
    fn a_separator_is_found_at_each_place_and_nowhere_else() {
        for (length, step) in (0..140).flat_map(|length| (1..10).map(move |step| (length, step))) {
            let other = |place| [b',' ^ 1, b',' | 0x80, 0, 0xFF][place % 4];
            let byte = |place| if place % step == 0 { b',' } else { other(place) };
            let mut places = Vec::new();
            each_place(&Vec::from_iter((0..length).map(byte)), b',', |place| places.push(place));
            assert_eq!(places, Vec::from_iter((0..length).step_by(step)));
        }
    }
}
