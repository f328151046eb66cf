//! One line of a log: its bytes, and what its labels hint at.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::labels::{
    CARDS, Direction, PARTS, STATUS, TERMINALS, direction_of, names_data, names_retry,
};
use super::margins::{Due, Margins};
use super::notation::{DecimalLists, without_literals};
use super::structure::{asked_by, ends_in_status, has_status, is_command, is_offset};
use super::token::{Token, tidy, tokens, without_dump_text};
use crate::Party;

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
    /// The bytes are labelled as a data field.
    pub(super) is_data: bool,
    /// The bytes are one group, which could be a decimal number.
    pub(super) is_number: bool,
    /// A number on the line may or may not be part of the bytes.
    pub(super) is_doubtful: bool,
    /// A digest of the labels, but for any that hold digits. `None` where they speak of a retry.
    pub(super) wording: Option<u64>,
    /// The labels say that this is a command as secure messaging sends it.
    pub(super) is_wrapped: bool,
    /// Nothing but an offset or a time comes before the bytes.
    pub(super) is_bare: bool,
    /// It ends in a colon, and so announces the next line.
    pub(super) is_heading: bool,
    /// A long group of digits stops in the middle of a byte.
    pub(super) has_half_byte: bool,
}

/// Reads lines, and remembers how the log writes them.
#[derive(Default)]
pub(super) struct Scanner {
    lists: DecimalLists,
    margins: Margins,
}

impl Scanner {
    /// `None` for a blank line or a comment. `asked` is how much data the last command asked for.
    pub(super) fn scan(&mut self, text: &str, due: Due, asked: Option<usize>) -> Option<Line> {
        let text = tidy(&without_literals(text));
        let text = self.lists.rewrite(without_dump_text(text.trim()).into());
        if !text.contains(|c: char| c.is_alphanumeric() || matches!(c, '<' | '>')) {
            return None;
        }
        let mut line = Line { is_heading: text.ends_with(':'), ..Line::default() };
        let mut tokens = tokens(&text, &mut line.has_half_byte);
        line.is_doubtful = self.margins.trim(&mut tokens, due, asked).is_err();
        line.read_labels(&tokens);
        line.read_bytes(&tokens, asked);
        Some(line)
    }
}

/// Groups of hex that follow one another, and the label before them.
struct Run<'a> {
    label: &'a str,
    groups: Vec<&'a [u8]>,
    /// It is one group, which could be a decimal number.
    is_number: bool,
}

fn runs(tokens: &[Token]) -> Vec<Run<'_>> {
    let (mut runs, mut label, mut is_open) = (Vec::<Run<'_>>::new(), "", false);
    let last_hex = tokens.iter().rposition(|token| matches!(token, Token::Hex(..)));
    let marker = tokens.iter().position(Token::is_marker).filter(|&at| Some(at) < last_hex);
    for (index, token) in tokens.iter().enumerate() {
        // Numbers before the direction are times, processes and threads.
        if Some(index) == marker {
            runs.retain(|run| is_command(&run.bytes()));
        }
        match (token, runs.last_mut()) {
            (Token::Word(word), _) => (label, is_open) = (word, false),
            (Token::Arrow(_) | Token::Number(_), _) => (label, is_open) = ("", false),
            (Token::Hex(bytes, _), Some(run))
                if is_open || label == "sw2" || (run.label == "cla" && PARTS.contains(&label)) =>
            {
                run.groups.push(bytes);
                (run.is_number, is_open) = (false, true);
            }
            (Token::Hex(bytes, figure), _) => {
                runs.push(Run { label, groups: vec![bytes], is_number: figure.value.is_some() });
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
                Token::Hex(..) | Token::Number(_) => continue,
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
            self.is_wrapped |= word == "wrapped";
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
        let is_time_or_offset = |word: &str| {
            word.starts_with(|c: char| c.is_ascii_digit())
                || word.bytes().all(|byte| byte.is_ascii_hexdigit())
        };
        let first_hex = tokens.iter().position(|token| matches!(token, Token::Hex(..)));
        self.is_bare = self.direction.is_none()
            && first_hex
                .is_some_and(|at| tokens[..at].iter().map(Token::word).all(is_time_or_offset));
        self.wording = wording(tokens);
    }

    fn read_bytes(&mut self, tokens: &[Token], asked: Option<usize>) {
        let (statuses, runs): (Vec<_>, Vec<_>) =
            runs(tokens).into_iter().partition(|run| STATUS.contains(&run.label));
        let status =
            statuses.last().map(|run| (run.label, run.bytes())).and_then(|(label, bytes)| {
                let is_half = bytes.len() == 1 && matches!(label, "sw1" | "sw2") && runs.is_empty();
                (is_half || ends_in_status(&bytes)).then_some(bytes)
            });
        let with_status = |data: Vec<u8>, asked| match &status {
            Some(status) if !has_status(&data, status, asked) => [&data[..], status].concat(),
            _ => data,
        };
        let is_asked = |run: &Run<'_>| names_data(run.label) && asked == Some(run.bytes().len());
        let is_answer = matches!(&runs[..], [run] if is_asked(run))
            && self.direction != Some(Direction::Command);
        if let Some((command, answer)) = pair(&runs, status.is_some()).filter(|_| !is_answer) {
            self.answer = Some(with_status(answer, asked_by(&command)));
            self.bytes = command;
            return;
        }
        // pcscd writes the whole answer after `SW:`.
        let is_whole = status.as_ref().is_some_and(|status| status.len() > 2);
        let main = runs.iter().filter(|_| !is_whole).max_by_key(|run| run.rank());
        self.is_status = main.is_none() && status.is_some();
        self.is_number = main.is_some_and(|run| run.is_number) && status.is_none();
        self.is_data =
            names_data(main.map_or(tokens.last().map_or("", Token::word), |run| run.label));
        let bytes = main.map(|run| run.without_offset(self.is_bare)).unwrap_or_default();
        self.bytes = with_status(bytes, asked);
    }
}

fn wording(tokens: &[Token]) -> Option<u64> {
    let mut hasher = DefaultHasher::new();
    for token in tokens {
        match token {
            Token::Word(word) if names_retry(word) => return None,
            Token::Word(word) if !word.contains(|c: char| c.is_ascii_digit()) => {
                hasher.write(word.as_bytes());
            }
            Token::Arrow(_) => '>'.hash(&mut hasher),
            _ => {}
        }
    }
    Some(hasher.finish())
}

impl Run<'_> {
    fn bytes(&self) -> Vec<u8> {
        self.groups.concat()
    }

    /// The run that ranks highest is the line's message.
    fn rank(&self) -> (bool, bool, usize) {
        let bytes = self.bytes();
        let is_number = self.is_number && !bytes.ends_with(&[0x90, 0x00]);
        let is_status = bytes.len() == 2 && ends_in_status(&bytes);
        (is_command(&bytes), !is_number || is_status || names_data(self.label), bytes.len())
    }

    /// A dump's offset may stand right before the bytes.
    fn without_offset(&self, is_bare: bool) -> Vec<u8> {
        let [first, rest @ ..] = &self.groups[..] else { return Vec::new() };
        let has_offset = is_offset(first)
            && is_bare
            && !rest.is_empty()
            && rest.iter().all(|group| group.len() == 1);
        if has_offset && !is_command(&self.bytes()) { rest.concat() } else { self.bytes() }
    }
}

/// A command and its answer on one line: in two runs, or in two columns of one.
fn pair(runs: &[Run<'_>], is_status_apart: bool) -> Option<(Vec<u8>, Vec<u8>)> {
    runs.iter().enumerate().take(8).find_map(|(index, run)| {
        let whole = run.groups.concat();
        if is_command(&whole) {
            let likeliest = runs[index + 1..].iter().max_by_key(|run| {
                let (_, is_bytes, length) = run.rank();
                (is_bytes, length)
            });
            let answer = likeliest.map(Run::bytes).unwrap_or_default();
            return (is_status_apart || ends_in_status(&answer)).then_some((whole, answer));
        }
        let (command, answer) = whole.split_at(run.groups[0].len());
        (is_command(command) && command.len() > 4 && ends_in_status(answer) && answer.len() >= 2)
            .then(|| (command.into(), answer.into()))
    })
}
