//! Bytes as programming languages print them, rewritten in hex.

use std::borrow::Cow;

use super::structure::{ends_in_status, is_command};
use crate::exchange::hex;

const OPENERS: [char; 3] = ['[', '(', '{'];
const CLOSERS: [char; 3] = [']', ')', '}'];

fn push_bytes(text: &mut String, bytes: &[u8]) {
    if !bytes.is_empty() {
        text.extend([" 0x", &hex(bytes), " "]);
    }
}

/// Rewrites Python's `b'\x80\\\x00'`, and any other string with such escapes.
pub(super) fn without_literals(line: &str) -> Cow<'_, str> {
    if !(line.contains('\\') || line.contains("b'") || line.contains("b\"")) {
        return line.into();
    }
    let (mut text, mut rest) = (String::new(), line);
    while let Some(at) = rest.find(['\'', '"']) {
        let (before, quoted) = rest.split_at(at);
        let plain = before.strip_suffix('b').unwrap_or(before);
        let found = (!plain.ends_with(|c: char| c.is_ascii_alphanumeric()))
            .then(|| literal(quoted, plain.len() < before.len()));
        if let Some((bytes, after)) = found.flatten() {
            text += plain;
            push_bytes(&mut text, &bytes);
            rest = after;
        } else {
            text += &rest[..=at];
            rest = &rest[at + 1..];
        }
    }
    (text + rest).into()
}

/// The bytes of the string that `quoted` begins with, and what follows it.
fn literal(quoted: &str, is_marked: bool) -> Option<(Vec<u8>, &str)> {
    let (quote, mut rest) = quoted.as_bytes().split_first()?;
    let (mut bytes, mut has_escape) = (Vec::new(), false);
    while rest.first()? != quote {
        let (byte, length) = match *rest {
            [b'\\', b'x', high, low, ..] => {
                has_escape = true;
                let digit = |digit| char::from(digit).to_digit(16);
                ((digit(high)? << 4 | digit(low)?) as u8, 4)
            }
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b'r', ..] => (b'\r', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', byte @ (b'\\' | b'\'' | b'"'), ..] => (byte, 2),
            [byte @ b' '..=b'~', ..] if byte != b'\\' => (byte, 1),
            _ => return None,
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
    // `hexlify` gives digits, and a string that was quoted twice still has its escapes.
    let is_text = bytes.len() > 2 && bytes.iter().all(|&b| b.is_ascii_hexdigit() || b == b' ')
        || bytes.windows(2).any(|pair| pair == b"\\x");
    (has_escape || (is_marked && !is_text))
        .then(|| (bytes, &quoted[quoted.len() + 1 - rest.len()..]))
}

/// Rewrites Java's `[-128, 92, 0, 2, 4]` and pyscard's `([0, 0, 4, 226], 144, 0)`.
#[derive(Default)]
pub(super) struct DecimalLists {
    /// A list has been a command or an answer in decimal. Until then, digits are hex.
    is_proven: bool,
}

/// The numbers that a text ends with.
struct List<'a> {
    before: &'a str,
    bytes: Vec<u8>,
    has_commas: bool,
    /// Every item has two digits, as in hex.
    may_be_hex: bool,
}

impl DecimalLists {
    pub(super) fn rewrite(&mut self, line: String) -> String {
        let (mut text, mut copied, mut at) = (String::new(), 0, 0);
        for piece in line.split_inclusive(CLOSERS) {
            let body = piece.trim_end_matches(CLOSERS);
            let (start, end) = (at, at + body.len());
            at += piece.len();
            let Some(list) = List::ending(body) else { continue };
            let is_after_list = start > 0 && list.before.trim_matches([' ', ',']).is_empty();
            if let Some(bytes) = self.read(&list, is_after_list, &line[at..]) {
                text += &line[copied..start + list.before.len()];
                push_bytes(&mut text, &bytes);
                copied = end;
            }
        }
        if copied == 0 { line } else { text + &line[copied..] }
    }

    fn read(&mut self, list: &List<'_>, is_after_list: bool, after: &str) -> Option<Vec<u8>> {
        let (bytes, is_opened) = (&list.bytes[..], list.before.trim_end().ends_with(OPENERS));
        let has_status = || {
            let status = List::ending(after.trim_end_matches(CLOSERS));
            status.is_some_and(|status| status.bytes.len() == 2 && ends_in_status(&status.bytes))
        };
        self.is_proven |= !list.may_be_hex && (is_command(bytes) || bytes.ends_with(&[0x90, 0x00]));
        let is_bytes = match *bytes {
            _ if !self.is_proven => is_opened && list.has_commas && bytes.iter().any(|&b| b > 99),
            [_] => is_opened && has_status(),
            // The status word of `print("%x %x" % (sw1, sw2))`.
            [90, 0] if !is_opened => return Some(vec![0x90, 0x00]),
            _ if list.may_be_hex && !is_opened && !is_after_list => false,
            _ => ends_in_status(bytes) || (is_opened && list.has_commas) || bytes.len() >= 4,
        };
        is_bytes.then(|| bytes.into())
    }
}

impl<'a> List<'a> {
    fn ending(text: &'a str) -> Option<Self> {
        let mut list =
            Self { before: text, bytes: Vec::new(), has_commas: false, may_be_hex: true };
        let mut rest = text.trim_end();
        while let Some((before, byte)) = last_item(rest) {
            list.may_be_hex &= rest.len() - before.len() == 2 && byte < 100;
            list.before = before;
            list.bytes.push(byte);
            let after_comma = before.trim_end().strip_suffix(',');
            list.has_commas |= list.bytes.len() == 1 && after_comma.is_some();
            rest = after_comma.unwrap_or(before).trim_end();
            if after_comma.is_some() != list.has_commas {
                break;
            }
        }
        list.bytes.reverse();
        // The end of a list in hex is no list.
        let previous = rest.rsplit([' ', ',', '[', '(', '{']).next().unwrap_or_default();
        let is_in_hex = previous.len() == 2 && previous.bytes().all(|b| b.is_ascii_hexdigit());
        (!list.bytes.is_empty() && !is_in_hex).then_some(list)
    }
}

/// The byte that the text ends with, signed or not, and what comes before it.
fn last_item(text: &str) -> Option<(&str, u8)> {
    let before = text.trim_end_matches(|c: char| c.is_ascii_digit());
    if text.len() - before.len() > 1 && text[before.len()..].starts_with('0') {
        return None;
    }
    let before = before.strip_suffix('-').unwrap_or(before);
    let is_joined = match before.strip_suffix(':') {
        Some(label) => label.ends_with(|c: char| c.is_ascii_hexdigit() && !c.is_ascii_lowercase()),
        None => before.ends_with(|c: char| c.is_ascii_alphanumeric() || ".+-_/*".contains(c)),
    };
    let value: i16 = text[before.len()..].parse().ok()?;
    (!is_joined && (-128..=255).contains(&value)).then_some((before, value as u8))
}
