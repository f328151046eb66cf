//! Telling text in another code page from GBK, as which nearly any bytes can be read.
//!
//! Each reading is scored by how odd its characters are. A list may have only two or three names,
//! so another code page must win clearly: one rare character never refuses a file.

use encoding_rs::{BIG5, Encoding, GB18030, GBK, SHIFT_JIS};

/// Enough to judge by.
const SAMPLE: usize = 1 << 16;
const COMMON: usize = 0;
const RARE: usize = 1;
/// Kana, box drawing, private use and the like, in a file of Chinese.
const ABSURD: usize = 3;

/// The code page of bytes that are not Unicode, unless they pass for GBK.
pub(super) fn code_page(bytes: &[u8]) -> Option<&'static str> {
    let sample = whole_lines(bytes);
    let text = GB18030.decode_without_bom_handling(sample).0;
    let as_gbk: usize = text.chars().map(oddness_in_gbk).sum();
    if as_gbk == COMMON {
        return None;
    }
    if is_western(sample) {
        return Some("Windows-1252");
    }
    let others = [
        (oddness(sample, BIG5, is_common_in_big5), "Big5"),
        (oddness(sample, SHIFT_JIS, is_common_in_shift_jis), "Shift-JIS"),
    ];
    let readable = others.into_iter().filter_map(|(score, name)| Some((score?, name)));
    let (score, name) = readable.min()?;
    (score + RARE < as_gbk).then_some(name)
}

/// A sample that starts at the first line that is not ASCII, and cuts no character.
fn whole_lines(bytes: &[u8]) -> &[u8] {
    let first = bytes.iter().position(|byte| !byte.is_ascii()).unwrap_or(0);
    let rest = &bytes[memchr::memrchr2(b'\n', b'\r', &bytes[..first]).unwrap_or(0)..];
    let Some(sample) = rest.get(..SAMPLE) else { return rest };
    &sample[..memchr::memrchr2(b'\n', b'\r', sample).unwrap_or(0)]
}

/// `None` if the bytes are not of that encoding at all.
fn oddness(
    bytes: &[u8],
    encoding: &'static Encoding,
    is_common: fn(char) -> bool,
) -> Option<usize> {
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes)?;
    Some(RARE * text.chars().filter(|&c| !c.is_ascii() && !is_common(c)).count())
}

fn oddness_in_gbk(character: char) -> usize {
    if character.is_ascii() {
        return COMMON;
    }
    match two_bytes(GBK, character) {
        // GB 2312's punctuation, numbering, pinyin and hanzi.
        Some([0xA1..=0xA3 | 0xA8 | 0xB0..=0xF7, 0xA1..=0xFE]) => COMMON,
        _ if !matches!(character, '\u{3400}'..='\u{9FFF}' | '\u{20000}'..='\u{3FFFF}') => ABSURD,
        // GBK has traditional characters too.
        _ if is_common_in_big5(character) => COMMON,
        _ => RARE,
    }
}

/// Punctuation, and the first level of hanzi.
fn is_common_in_big5(character: char) -> bool {
    matches!(two_bytes(BIG5, character).map(u16::from_be_bytes), Some(0xA140..=0xC67E))
}

/// Punctuation, kana, and the first level of kanji.
fn is_common_in_shift_jis(character: char) -> bool {
    let code = two_bytes(SHIFT_JIS, character).map(u16::from_be_bytes);
    matches!(code, Some(0x8140..=0x8396 | 0x889F..=0x9872))
}

fn two_bytes(encoding: &'static Encoding, character: char) -> Option<[u8; 2]> {
    let mut buffer = [0; 4];
    encoding.encode(character.encode_utf8(&mut buffer)).0.as_ref().try_into().ok()
}

/// Whether all that is not ASCII is an accented letter or two within a word of Latin letters.
fn is_western(bytes: &[u8]) -> bool {
    let is_latin = |word: &[u8]| {
        let accented = word.iter().filter(|byte| !byte.is_ascii()).count();
        let has_lower_case = word.iter().any(u8::is_ascii_lowercase);
        let are_letters = word.iter().all(|&byte| byte.is_ascii() || byte >= 0xC0);
        accented == 0 || (are_letters && has_lower_case && 2 * accented < word.len())
    };
    bytes.split(|byte| byte.is_ascii() && !byte.is_ascii_alphabetic()).all(is_latin)
}

#[cfg(test)]
mod tests {
    use encoding_rs::WINDOWS_1252;

    use super::*;

    fn judged(names: &str, encoding: &'static Encoding) -> Option<&'static str> {
        code_page(&encoding.encode(&format!("number,name\n1,{names}\n")).0)
    }

    #[test]
    fn rare_and_traditional_names_in_gbk_pass() {
        for names in [
            "张三",
            "曹珺",
            "王玥,李喆,陈堃",
            "陳大文,黃麗華,張偉",
            "刘㛃",
            "A区,José",
            "买买提·艾力",
        ] {
            assert_eq!(judged(names, GB18030), None, "{names}");
        }
    }

    #[test]
    fn other_code_pages_are_named() {
        for names in ["張三", "陳小明", "王大同,李四", "林志玲,黃麗華"] {
            assert_eq!(judged(names, BIG5), Some("Big5"), "{names}");
        }
        for names in ["山田太郎", "佐藤,鈴木", "さくら,タナカ"] {
            assert_eq!(judged(names, SHIFT_JIS), Some("Shift-JIS"), "{names}");
        }
        for names in ["Müller", "José Li"] {
            assert_eq!(judged(names, WINDOWS_1252), Some("Windows-1252"), "{names}");
        }
    }
}
