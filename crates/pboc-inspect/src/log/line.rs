//! One line of a log: its bytes, and what its labels hint at.

use pboc_core::text;

use super::structure::{ends_in_status, is_command};
use crate::Party;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Direction {
    Command,
    Response,
}

#[derive(Debug, Default)]
pub(super) struct Line {
    pub(super) bytes: Vec<u8>,
    /// The answer, where the line has a command and its answer.
    pub(super) answer: Option<Vec<u8>>,
    /// Only a hint: logs disagree on which way an arrow points.
    pub(super) direction: Option<Direction>,
    pub(super) party: Option<Party>,
    pub(super) is_reset: bool,
    /// The bytes are labelled as the status word.
    pub(super) is_status: bool,
    /// Nothing but an offset comes before the bytes.
    pub(super) is_bare: bool,
    /// It ends in a colon, and so announces the next line.
    pub(super) is_heading: bool,
    /// A long group of digits stops in the middle of a byte.
    pub(super) has_half_byte: bool,
}

#[derive(Debug, PartialEq)]
enum Token {
    Hex(Vec<u8>),
    /// In lower case.
    Word(String),
    Arrow(Direction),
}

impl Token {
    fn is_marker(&self) -> bool {
        match self {
            Self::Hex(_) => false,
            Self::Word(word) => direction_of(word).is_some() && !STATUS.contains(&&**word),
            Self::Arrow(_) => true,
        }
    }
}

fn direction_of(word: &str) -> Option<Direction> {
    let has = |list: &[&str]| list.iter().any(|known| word.contains(known));
    if has(RECEIVED) || matches!(word, "rx" | "r" | "res" | "ret") || STATUS.contains(&word) {
        return Some(Direction::Response);
    }
    (has(SENT) || matches!(word, "tx" | "c" | "req")).then_some(Direction::Command)
}

const SENT: &[&str] = &[
    "send", "sent", "command", "capdu", "c-apdu", "cmd", "request", "outgoing", "transmit", "发",
    "命令", "指令", "请求",
];
const RECEIVED: &[&str] = &[
    "recv", "receiv", "resp", "rapdu", "r-apdu", "rsp", "answer", "reply", "incoming", "收",
    "返回", "响应", "应答", "回复",
];
const CARDS: &[&str] = &["picc", "icc", "card", "tag", "tags", "卡", "卡片"];
const TERMINALS: &[&str] =
    &["pcd", "ifd", "rdr", "reader", "terminal", "term", "pos", "终端", "读卡器"];
const STATUS: &[&str] =
    &["sw", "sw1", "sw2", "sw12", "sw1sw2", "status", "状态", "状态字", "状态码"];
const SIZES: &[&str] = &["len", "length", "size", "pid", "tid", "slot", "长度"];
const UNITS: &[&str] = &["byte", "bytes", "ms", "us", "字节", "毫秒"];
const PARTS: &[&str] = &["ins", "p1", "p2", "p3", "lc", "le", "data"];

/// `None` for a blank line or a comment.
pub(super) fn scan(text: &str) -> Option<Line> {
    let text = tidy(text);
    let text = without_dump_text(text.trim());
    if !text.contains(|c: char| c.is_alphanumeric() || matches!(c, '<' | '>')) {
        return None;
    }
    let mut line = Line { is_heading: text.ends_with(':'), ..Line::default() };
    let tokens = tokens(text, &mut line.has_half_byte);
    line.read_labels(&tokens);
    line.read_bytes(&tokens);
    Some(line)
}

/// Without colour codes, full-width forms or a comment.
fn tidy(text: &str) -> String {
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
fn without_dump_text(line: &str) -> &str {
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

fn tokens(text: &str, has_half_byte: &mut bool) -> Vec<Token> {
    let is_joined =
        |c: char| c.is_ascii_alphanumeric() || matches!(c, '*' | ':' | '-' | '.' | '/' | '_' | '+');
    let is_chinese = |c: char| !c.is_ascii() && c.is_alphabetic();
    let (mut tokens, mut rest) = (Vec::new(), text);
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
            _ => first.len_utf8(),
        };
        rest = &rest[end..];
    }
    tokens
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
    if let Some(bytes) = bytes_of(text) {
        return tokens.push(Token::Hex(bytes));
    }
    let last = text.rsplit([':', '-']).next().unwrap_or_default();
    *has_half_byte |= last.len() > 8
        && last.len() % 2 == 1
        && last.bytes().all(|b| b.is_ascii_hexdigit())
        && is_last();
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
    let bytes = bytes_of(&tail.replace([':', '-'], "")).filter(|_| is_hex);
    let word = if bytes.is_some() { label } else { text }.trim_end_matches([':', '-']);
    if !word.is_empty() {
        tokens.push(Token::Word(word.to_ascii_lowercase()));
    }
    tokens.extend(bytes.map(Token::Hex));
}

/// Groups of hex that follow one another, and the label before them.
struct Run<'a> {
    label: &'a str,
    groups: Vec<&'a [u8]>,
}

fn runs(tokens: &[Token]) -> Vec<Run<'_>> {
    let (mut runs, mut label, mut is_open) = (Vec::<Run<'_>>::new(), "", false);
    let last_hex = tokens.iter().rposition(|token| matches!(token, Token::Hex(_)));
    let marker = tokens.iter().position(Token::is_marker).filter(|&at| Some(at) < last_hex);
    for (index, token) in tokens.iter().enumerate() {
        // Numbers before the direction are times, processes and threads.
        if Some(index) == marker {
            runs.retain(|run| is_command(&run.bytes()));
        }
        let is_measure =
            matches!(tokens.get(index + 1), Some(Token::Word(unit)) if UNITS.contains(&&**unit));
        match (token, runs.last_mut()) {
            (Token::Word(word), _) => (label, is_open) = (word, false),
            (Token::Arrow(_), _) => (label, is_open) = ("", false),
            (Token::Hex(bytes), _)
                if bytes.len() <= 2 && (is_measure || SIZES.contains(&label)) =>
            {
                (label, is_open) = ("", false);
            }
            (Token::Hex(bytes), Some(run))
                if is_open || label == "sw2" || (run.label == "cla" && PARTS.contains(&label)) =>
            {
                run.groups.push(bytes);
                is_open = true;
            }
            (Token::Hex(bytes), _) => {
                runs.push(Run { label, groups: vec![bytes] });
                is_open = true;
            }
        }
    }
    runs
}

impl Line {
    fn read_labels(&mut self, tokens: &[Token]) {
        let (mut by_word, mut by_arrow, mut by_speaker) = (None, None, None);
        for token in tokens {
            let word = match token {
                Token::Hex(_) => continue,
                Token::Arrow(arrow) => {
                    by_arrow = by_arrow.or(Some(*arrow));
                    continue;
                }
                Token::Word(word) => &**word,
            };
            if let Some(direction) = direction_of(word) {
                by_word = Some(direction);
            } else if CARDS.contains(&word) || TERMINALS.contains(&word) {
                let side =
                    if CARDS.contains(&word) { Direction::Response } else { Direction::Command };
                by_speaker = by_speaker.or(by_arrow.is_none().then_some(side));
            }
            self.is_reset |= matches!(word, "atr" | "ats" | "reset") || word.contains("复位");
            if word.contains("psam") || word == "sam" {
                self.party = Some(Party::Psam);
            }
        }
        // In `PICC->PCD` the arrow only joins the speaker to the listener.
        let names_both = [CARDS, TERMINALS]
            .iter()
            .all(|side| tokens.iter().any(|t| matches!(t, Token::Word(w) if side.contains(&&**w))));
        self.direction = match (by_speaker, by_arrow) {
            (Some(speaker), Some(Direction::Command)) if names_both => Some(speaker),
            _ => by_word.or(by_arrow).or(by_speaker),
        };
        self.is_bare = self.direction.is_none()
            && match tokens {
                [Token::Hex(_), ..] => true,
                [Token::Word(offset), Token::Hex(_), ..] => {
                    offset.bytes().all(|byte| byte.is_ascii_hexdigit())
                }
                _ => false,
            };
    }

    fn read_bytes(&mut self, tokens: &[Token]) {
        let (statuses, runs): (Vec<_>, Vec<_>) =
            runs(tokens).into_iter().partition(|run| STATUS.contains(&run.label));
        let status = statuses.last().filter(|run| ends_in_status(&run.bytes()));
        let with_status = |data: Vec<u8>| match status.map(Run::bytes) {
            Some(status) if !data.ends_with(&status) => [data, status].concat(),
            _ => data,
        };
        if let Some((command, answer)) = pair(&runs, status.is_some()) {
            (self.bytes, self.answer) = (command, Some(with_status(answer)));
            return;
        }
        // pcscd writes microseconds in one group, and then the whole answer, spaced, after `SW:`.
        let is_data = |run: &&Run<'_>| {
            let is_spaced =
                status.is_some_and(|status| status.label == "sw" && status.groups.len() > 1);
            !(is_spaced && run.label.is_empty() && run.groups.len() == 1)
        };
        let main = runs
            .iter()
            .filter(is_data)
            .max_by_key(|run| (is_command(&run.bytes()), run.bytes().len()));
        self.is_status = main.is_none() && status.is_some();
        self.bytes =
            with_status(main.map(|run| run.without_prefix(self.is_bare)).unwrap_or_default());
    }
}

impl Run<'_> {
    fn bytes(&self) -> Vec<u8> {
        self.groups.concat()
    }

    /// A dump's offset, a line number or a time may stand right before the bytes.
    fn without_prefix(&self, is_bare: bool) -> Vec<u8> {
        let [first @ [_, _, ..], rest @ ..] = &self.groups[..] else { return self.bytes() };
        let is_offset = matches!(first, [0, last] | [0, 0, 0, last] if last % 16 == 0)
            && is_bare
            && !rest.is_empty()
            && rest.iter().all(|group| group.len() == 1);
        let is_prefix = !is_command(&self.bytes()) && (is_offset || is_command(&rest.concat()));
        if is_prefix { rest.concat() } else { self.bytes() }
    }
}

/// A command and its answer on one line: in two runs, or in two columns of one.
fn pair(runs: &[Run<'_>], has_status: bool) -> Option<(Vec<u8>, Vec<u8>)> {
    runs.iter().enumerate().take(8).find_map(|(index, run)| {
        let whole = run.groups.concat();
        if is_command(&whole) {
            let answer = runs[index + 1..]
                .iter()
                .map(|run| run.groups.concat())
                .max_by_key(Vec::len)
                .unwrap_or_default();
            return (has_status || ends_in_status(&answer)).then_some((whole, answer));
        }
        let (command, answer) = whole.split_at(run.groups[0].len());
        (is_command(command) && command.len() > 4 && ends_in_status(answer) && answer.len() >= 2)
            .then(|| (command.into(), answer.into()))
    })
}
