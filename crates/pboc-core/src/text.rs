//! Text as cards store it (GBK) and as people save and type it.

use alloc::{string::String, vec::Vec};

use encoding_rs::{Encoding, GB18030, GBK, UTF_8, UTF_16BE, UTF_16LE};

/// Encodes text for a card or a reader's display. The error is the first character that GBK lacks.
pub fn to_gbk(text: &str) -> Result<Vec<u8>, char> {
    let mut bytes = Vec::with_capacity(text.len());
    for character in text.chars() {
        let mut buffer = [0; 4];
        let (encoded, _, unmappable) = GBK.encode(character.encode_utf8(&mut buffer));
        if unmappable {
            return Err(character);
        }
        bytes.extend_from_slice(&encoded);
    }
    Ok(bytes)
}

/// As many of a name's first characters as fit in `most` bytes. It is GB 18030, which is GBK with
/// four bytes for each character that GBK lacks, and which [`from_gbk`] reads.
pub fn fit_name(name: &str, most: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(most);
    for character in name.chars() {
        let mut buffer = [0; 4];
        let text = character.encode_utf8(&mut buffer);
        let encoded = to_gbk(text).unwrap_or_else(|_| GB18030.encode(text).0.into());
        if bytes.len() + encoded.len() > most {
            break;
        }
        bytes.extend(encoded);
    }
    bytes
}

/// Decodes a GBK field without its trailing 00, FF or space filler. The result is [`printable`].
pub fn from_gbk(field: &[u8]) -> String {
    let end =
        field.iter().rposition(|byte| !matches!(byte, 0x00 | 0xFF | b' ')).map_or(0, |i| i + 1);
    printable(&GB18030.decode_without_bom_handling(&field[..end]).0)
}

/// Replaces control and text-direction codes, so that outside text cannot drive a console.
pub fn printable(text: &str) -> String {
    let unsafe_to_print =
        |c: char| c.is_control() || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|c| if unsafe_to_print(c) { char::REPLACEMENT_CHARACTER } else { c }).collect()
}

/// Maps the full-width forms that a Chinese input method types to ASCII.
pub fn narrow(character: char) -> char {
    match character {
        '\u{FF01}'..='\u{FF5E}' => char::from_u32(character as u32 - 0xFEE0).unwrap_or(character),
        '\u{3000}' => ' ',
        _ => character,
    }
}

/// Decodes a whole saved file: UTF-8 or UTF-16 with or without a byte-order mark, or else GBK.
/// Line ends become `\n`.
pub fn from_file(bytes: &[u8]) -> String {
    let decoded = encoding(bytes).decode(bytes).0;
    let mut text = String::with_capacity(decoded.len());
    for (index, part) in decoded.split('\r').enumerate() {
        if index > 0 && !part.starts_with('\n') {
            text.push('\n');
        }
        text.push_str(part);
    }
    // The file may hold keys, so the only copy left is the one that the caller can wipe.
    if let alloc::borrow::Cow::Owned(mut copy) = decoded {
        zeroize::Zeroize::zeroize(&mut copy);
    }
    text
}

/// The encoding that [`from_file`] finds, for a file too large to decode at once.
///
/// Not part of the interface, since it names another crate's type.
#[doc(hidden)]
pub fn encoding(bytes: &[u8]) -> &'static Encoding {
    match (Encoding::for_bom(bytes), unmarked_utf16(bytes)) {
        (Some((marked, _)), _) => marked,
        (None, Some(utf16)) => utf16,
        (None, None) if core::str::from_utf8(bytes).is_ok() => UTF_8,
        (None, None) => GB18030,
    }
}

/// UTF-16 shows in the zero bytes of its ASCII characters, which no other text encoding has.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = || bytes.chunks_exact(2).take(512);
    let zeros_at = |side: usize| pairs().filter(|pair| pair[side] == 0).count();
    let (first, second) = (zeros_at(0), zeros_at(1));
    (first.max(second) * 4 > pairs().count()).then_some(if first > second {
        UTF_16BE
    } else {
        UTF_16LE
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The name field of a real toll card's file 16, published on ips99.com.
    const NOT_ISSUED: [u8; 8] = [0xCE, 0xB4, 0xB7, 0xA2, 0xD0, 0xD0, 0, 0];

    #[test]
    fn names_are_gbk() {
        assert_eq!(from_gbk(&NOT_ISSUED), "未发行");
        assert_eq!(to_gbk("未发行").unwrap(), NOT_ISSUED[..6]);
        assert_eq!(to_gbk("a😀"), Err('😀'));
        assert_eq!(from_gbk(b"\x1B[2J"), "\u{FFFD}[2J");
    }

    /// The bytes are those of Python's `gb18030` codec.
    #[test]
    fn a_name_is_cut_between_characters() {
        assert_eq!(fit_name("刘㛃", 6), [0xC1, 0xF5, 0x82, 0x30, 0xB7, 0x31]);
        assert_eq!(fit_name("刘㛃", 5), [0xC1, 0xF5]);
    }

    #[test]
    fn every_encoding_of_a_file_reads_alike() {
        let text = "# 未发行\r\nkey = 1\r\n";
        let utf16 =
            |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
        let saved = [
            text.as_bytes().to_vec(),
            [b"\xEF\xBB\xBF", text.as_bytes()].concat(),
            to_gbk(text).unwrap(),
            [&[0xFF, 0xFE], &utf16(u16::to_le_bytes)[..]].concat(),
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
        ];
        for bytes in saved {
            assert_eq!(from_file(&bytes), "# 未发行\nkey = 1\n");
        }
    }
}
