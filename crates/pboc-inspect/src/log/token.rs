//! The words, arrows and groups of digits in a line.

use pboc_core::{DateTime, text};

use super::labels::{Direction, STATUS, direction_of, names_data};

#[derive(Debug, PartialEq)]
pub(super) enum Token {
    Hex(Vec<u8>, Figure),
    /// Decimal digits that make no whole bytes.
    Number(Figure),
    /// In lower case.
    Word(String),
    Arrow(Direction),
}

/// How a group of digits is written, which is all that tells a number from bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Figure {
    pub(super) width: usize,
    /// If it can be read as a decimal number.
    pub(super) value: Option<u64>,
    /// It begins with a zero, so that as a number it has a fixed width.
    pub(super) is_padded: bool,
    /// It is the only group in its brackets.
    pub(super) is_bracketed: bool,
}

impl Figure {
    fn of(digits: &str) -> Self {
        Self {
            width: digits.len() - if digits.starts_with("0x") { 2 } else { 0 },
            value: digits.parse().ok().filter(|_| digits.len() < 20 && !digits.starts_with('+')),
            is_padded: digits.len() > 1 && digits.starts_with('0'),
            is_bracketed: false,
        }
    }

    /// Whether it is a date and time, or a Unix time from 2014 to 2033 in seconds or milliseconds.
    pub(super) fn is_time(self) -> bool {
        let Some(value) = self.value.filter(|_| !self.is_padded) else { return false };
        match self.width {
            14 | 17 => pboc_core::bcd::encode(value / 10u64.pow(self.width as u32 - 14))
                .is_some_and(|digits| digits[0] == 0x20 && DateTime(digits).is_valid()),
            10 | 13 => (14..20).contains(&(value / 10u64.pow(self.width as u32 - 2))),
            _ => false,
        }
    }
}

impl Token {
    fn hex(digits: &str) -> Option<Self> {
        Some(Self::Hex(bytes_of(digits)?, Figure::of(digits)))
    }

    pub(super) fn figure(&self) -> Option<Figure> {
        match *self {
            Self::Hex(_, figure) | Self::Number(figure) => Some(figure),
            _ => None,
        }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        if let Self::Hex(bytes, _) = self { bytes } else { &[] }
    }

    pub(super) fn word(&self) -> &str {
        if let Self::Word(word) = self { word } else { "" }
    }

    /// Whether it says which way the bytes go.
    pub(super) fn is_marker(&self) -> bool {
        match self {
            Self::Hex(..) | Self::Number(_) => false,
            Self::Word(word) => direction_of(word).is_some() && !STATUS.contains(&&**word),
            Self::Arrow(_) => true,
        }
    }
}

/// Without colour codes, full-width forms or a comment.
pub(super) fn tidy(text: &str) -> String {
    let (mut tidy, mut in_escape) = (String::with_capacity(text.len()), false);
    for character in text.chars().map(text::narrow) {
        match character {
            '\x1B' => in_escape = true,
            _ if in_escape => in_escape = !character.is_ascii_alphabetic(),
            '\u{FEFF}' | '\u{200B}' => {}
            '→' => tidy.push_str("->"),
            '←' => tidy.push_str("<-"),
            _ => tidy.push(character),
        }
    }
    let starts_comment = |&at: &usize| {
        let (before, after) = tidy.split_at(at);
        let is_numbered =
            !before.is_empty() && after[1..].starts_with(|c: char| c.is_ascii_digit());
        (after.starts_with("//") && !before.ends_with(':'))
            || (after.starts_with('#')
                && !is_numbered
                && !before.ends_with(|c: char| !c.is_whitespace()))
    };
    if let Some(at) =
        tidy.match_indices(['#', '/']).map(|found| found.0).take(16).find(starts_comment)
    {
        tidy.truncate(at);
    }
    tidy
}

/// A hex dump repeats its bytes as text at the end of each line.
pub(super) fn without_dump_text(line: &str) -> &str {
    let words = line.split_whitespace().skip_while(|word| {
        word.len() > 2 && word.bytes().all(|b| b.is_ascii_hexdigit() || b == b':')
    });
    let bytes = words
        .take(16)
        .map_while(|word| u8::from_str_radix(word, 16).ok().filter(|_| word.len() == 2));
    let shown: String =
        bytes.map(|byte| if (0x20..0x7F).contains(&byte) { byte.into() } else { '.' }).collect();
    let found = (1..=shown.len()).rev().find_map(|count| {
        let before = line.trim_end_matches('|').strip_suffix(shown[..count].trim_end())?;
        (before.len() >= 3 * count && before.ends_with([' ', '|'])).then_some(before)
    });
    found.unwrap_or(line)
}

pub(super) fn tokens(text: &str, has_half_byte: &mut bool) -> Vec<Token> {
    let is_joined =
        |c: char| c.is_ascii_alphanumeric() || matches!(c, '*' | ':' | '-' | '.' | '/' | '_' | '+');
    let is_chinese = |c: char| !c.is_ascii() && c.is_alphabetic();
    let (mut tokens, mut rest) = (Vec::new(), text);
    let mut opened_at = None;
    while let Some(first) = rest.chars().next() {
        let end_of =
            |belongs: &dyn Fn(char) -> bool| rest.find(|c| !belongs(c)).unwrap_or(rest.len());
        let end = match first {
            '>' | '<' => {
                tokens.push(Token::Arrow(if first == '>' {
                    Direction::Command
                } else {
                    Direction::Response
                }));
                end_of(&|c| c == first)
            }
            _ if is_joined(first) => {
                let end = end_of(&is_joined);
                let is_last = || !rest[end..].contains(|c: char| c.is_ascii_hexdigit());
                chunk(&rest[..end], is_last, &mut tokens, has_half_byte);
                end
            }
            _ if is_chinese(first) => {
                let end = end_of(&is_chinese);
                tokens.push(Token::Word(rest[..end].into()));
                end
            }
            '[' | '(' | '{' => {
                opened_at = Some(tokens.len());
                1
            }
            ']' | ')' | '}' => {
                opened_at.take().into_iter().for_each(|at| note_brackets(&mut tokens[at..]));
                1
            }
            _ => first.len_utf8(),
        };
        rest = &rest[end..];
    }
    read_decimal_status(&mut tokens);
    tokens
}

fn note_brackets(inside: &mut [Token]) {
    // A thread's name, such as `[exec-10]`.
    if let [Token::Word(name), number @ Token::Hex(_, Figure { width: 2, value: Some(10..), .. })] =
        inside
        && direction_of(name).is_none()
        && !names_data(name)
    {
        *number = Token::Word(String::new());
    }
    if let [before @ .., Token::Hex(_, figure) | Token::Number(figure)] = inside {
        figure.is_bracketed = before.last().and_then(Token::figure).is_none();
    }
}

fn bytes_of(group: &str) -> Option<Vec<u8>> {
    let digits = group.strip_prefix("0x").or(group.strip_prefix("0X"));
    let digit = |byte: u8| {
        if byte == b'*' { Some(0) } else { char::from(byte).to_digit(16).map(|d| d as u8) }
    };
    match digits.unwrap_or(group).as_bytes() {
        &[only] if digits.is_some() => Some(vec![digit(only)?]),
        all if all.is_empty() || all.len() % 2 == 1 => None,
        all => all.chunks(2).map(|pair| Some(digit(pair[0])? << 4 | digit(pair[1])?)).collect(),
    }
}

/// Letters and digits with the marks that join them: hex, a label, a time, or a label and hex.
fn chunk(
    text: &str,
    is_last: impl Fn() -> bool,
    tokens: &mut Vec<Token>,
    has_half_byte: &mut bool,
) {
    let text = text.trim_start_matches([':', '-']).trim_end_matches(['-', '.']);
    if let Some(hex) = Token::hex(text) {
        return tokens.push(hex);
    }
    let last = text.rsplit([':', '-']).next().unwrap_or_default();
    *has_half_byte |= last.len() > 8
        && last.len() % 2 == 1
        && last.bytes().all(|b| b.is_ascii_hexdigit())
        && is_last()
        && !(Figure::of(last).is_time() && tokens.iter().any(|token| !token.bytes().is_empty()));
    if text.bytes().all(|byte| byte.is_ascii_digit()) && !text.is_empty() {
        return tokens.push(Token::Number(Figure::of(text)));
    }
    let pairs = text
        .rsplit([':', '-'])
        .take_while(|group| group.len() == 2 && bytes_of(group).is_some())
        .count();
    let length = if pairs > 0 { 3 * pairs - 1 } else { last.len() };
    let (label, tail) = text.split_at(text.len() - length);
    // Two or three pairs may be a date or a time, and so may a short group after digits.
    let is_named = label.trim_end_matches([':', '-']).ends_with(|c: char| c.is_ascii_alphabetic())
        || label.to_ascii_lowercase().starts_with("sw");
    let is_hex =
        pairs > 3 || (pairs == 0 && last.len() >= 8) || is_named || (label.is_empty() && is_last());
    let hex = is_hex.then(|| Token::hex(&tail.replace([':', '-'], ""))).flatten();
    let word = if hex.is_some() { label } else { text }.trim_end_matches([':', '-']);
    if !word.is_empty() {
        tokens.push(Token::Word(word.to_ascii_lowercase()));
    }
    tokens.extend(hex);
}

/// pyscard gives SW1 and SW2 as numbers, which are often printed in decimal.
fn read_decimal_status(tokens: &mut [Token]) {
    let Some(at) = tokens.iter().position(|token| token.word() == "sw1") else { return };
    let [_, high, label, low, ..] = &mut tokens[at..] else { return };
    let byte = |token: &Token| u8::try_from(token.figure()?.value?).ok();
    if let (Some(sw1 @ (97 | 99..=159)), "sw2", Some(sw2)) = (byte(high), label.word(), byte(low)) {
        [*high, *low] = [sw1, sw2].map(|byte| Token::Hex(vec![byte], Figure::of("0x00")));
    }
}
