//! Reading a log as people have it. Structure decides what bytes are, and labels only break ties.

mod assemble;
mod groups;
mod labels;
mod line;
mod margins;
mod notation;
mod pair;
mod secrets;
mod source;
mod structure;
mod token;
mod wrappers;

use std::io::{self, Read};

use pboc_core::{Explain, Lang, explained_error, say};
use serde::Serialize;

use self::assemble::Assembler;
use self::line::Scanner;
use self::pair::Pairer;
use self::source::{Lines, MAX_LINE};
use crate::{Decoder, Exchange, Transaction, trace};

/// A whole log, decoded.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Log {
    pub exchanges: Vec<Exchange>,
    pub transactions: Vec<Transaction>,
    pub unread: Vec<Unread>,
}

/// A line that is neither blank nor a comment, and that gave nothing. Its text is left out, since
/// it may hold a key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Unread {
    /// From 1.
    pub line: usize,
    pub reason: String,
}

/// One finding of a [`LogReader`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Entry {
    Exchange(Exchange),
    Transaction(Transaction),
    Unread(Unread),
}

/// Decodes a log that fits in memory.
pub fn decode_log(log: impl AsRef<[u8]>, decoder: Decoder) -> Result<Log, LogError> {
    let mut decoded = Log::default();
    for entry in LogReader::new(log.as_ref(), decoder) {
        match entry? {
            Entry::Exchange(exchange) => decoded.exchanges.push(exchange),
            Entry::Transaction(transaction) => decoded.transactions.push(transaction),
            Entry::Unread(unread) => decoded.unread.push(unread),
        }
    }
    decoded.unread.sort_by_key(|unread| unread.line);
    Ok(decoded)
}

/// Decodes a log of any size in constant memory: UTF-8, GBK or UTF-16. An error is the last item.
pub struct LogReader<R> {
    lines: Option<Lines<R>>,
    number: usize,
    /// A line that was wrapped in the middle of a byte, and its number.
    held: Option<(usize, String)>,
    scanner: Scanner,
    assembler: Assembler,
    pairer: Pairer,
}

impl<R: Read> LogReader<R> {
    pub fn new(input: R, decoder: Decoder) -> Self {
        let (lines, pairer) = (Some(Lines::new(input)), Pairer::new(decoder));
        let (scanner, assembler) = Default::default();
        Self { lines, number: 0, held: None, scanner, assembler, pairer }
    }

    fn advance(&mut self, lines: &mut Lines<R>) -> Result<bool, LogError> {
        self.number += 1;
        match lines.next().map_err(LogError::Io)? {
            Some(Some(text)) => {
                let bare = text.trim_start_matches('\u{FEFF}');
                trace::refuse_newer(bare)?;
                if secrets::is_secret(bare) {
                    return Err(LogError::Secrets { line: self.number });
                }
                self.line(text);
            }
            Some(None) => {
                let reason = say!(
                    self.pairer.lang(),
                    "longer than {MAX_LINE} bytes",
                    "超过 {MAX_LINE} 字节"
                );
                self.pairer.unread(self.number, reason);
            }
            None => {
                self.line(String::new());
                self.pairer.finish();
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn line(&mut self, text: String) {
        let (lang, digits) = (self.pairer.lang(), text.trim());
        let is_digits = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_hexdigit());
        let (number, text) = match self.held.take() {
            Some((number, start)) if is_digits && digits.len() % 2 == 1 => (number, start + digits),
            Some((number, _)) => {
                self.pairer.unread(
                    number,
                    say!(lang, "an odd number of hex digits", "十六进制数字的个数为奇数"),
                );
                (self.number, text)
            }
            None => (self.number, text),
        };
        if let Some((party, event)) = trace::parse(&text) {
            self.flush(true);
            return self.pairer.event(number, party, event);
        }
        match self.scanner.scan(&text, self.assembler.due(), self.assembler.asked()) {
            None => return self.flush(true),
            Some(line) if line.has_half_byte => self.held = Some((number, text.trim_end().into())),
            Some(line) if line.is_doubtful => {
                let reason = say!(
                    lang,
                    "a number here may be a time or part of the answer",
                    "无法判断此行的数字是时间还是应答的一部分"
                );
                self.pairer.unread(number, reason);
            }
            Some(line) => {
                if !self.assembler.push(number, line) {
                    self.pairer.unread(number, no_message(lang));
                }
            }
        }
        self.flush(false);
    }

    fn flush(&mut self, with_open: bool) {
        if with_open {
            self.assembler.close();
        }
        self.assembler.done.drain(..).for_each(|message| self.pairer.message(message));
    }
}

fn no_message(lang: Lang) -> String {
    say!(lang, "no message found", "未找到报文")
}

impl<R: Read> Iterator for LogReader<R> {
    type Item = Result<Entry, LogError>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.pairer.entries.is_empty() {
            let mut lines = self.lines.take()?;
            match self.advance(&mut lines) {
                Ok(has_more) => self.lines = has_more.then_some(lines),
                Err(error) => return Some(Err(error)),
            }
        }
        self.pairer.entries.pop_front().map(Ok)
    }
}

/// Why a log or a trace could not be read.
#[derive(Debug)]
#[non_exhaustive]
pub enum LogError {
    Io(io::Error),
    NewerTrace,
    NotATrace {
        line: usize,
    },
    /// A key file, a credential, a card image, a device file or a private key.
    Secrets {
        line: usize,
    },
}

impl Explain for LogError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Io(error) => error.to_string(),
            Self::NewerTrace => say!(
                lang,
                "this pboc reads traces of format 1 only: upgrade pboc",
                "此版本的 pboc 只能读取格式 1 的跟踪文件：请升级 pboc"
            ),
            Self::NotATrace { line } => {
                say!(lang, "line {line} is not a line of a trace", "第 {line} 行不是跟踪记录")
            }
            Self::Secrets { line } => say!(
                lang,
                "line {line} is from a file that holds secrets, not from a log: give a key file with --keys, and read a card with pboc card read",
                "第 {line} 行来自含有密钥的文件，而非日志：密钥文件请用 --keys 指定，卡片请用 pboc card read 读取"
            ),
        }
    }
}

explained_error!(LogError);
