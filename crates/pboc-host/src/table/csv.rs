//! Separated text, decoded as it streams.
//!
//! It is split here and not by a CSV library, because those let one stray quote swallow all the
//! rows after it, and do not bound a row's length.

use std::fs::File;
use std::io::{BufReader, Read};

use encoding_rs::Decoder;
use pboc_core::text;

use super::{Fields, LONGEST_ROW};
use crate::error::{Result, error};

/// Bytes read at a time.
pub(super) const CHUNK: usize = 1 << 20;
/// A row this long ends the file: it is no table.
const HOPELESS_ROW: usize = 16 << 20;
const SEPARATORS: [u8; 4] = *b",;\t|";

pub(super) struct Csv {
    file: BufReader<File>,
    size: u64,
    consumed: u64,
    ended: bool,
    /// None while all has been ASCII, which does not show the encoding.
    decoder: Option<Decoder>,
    text: String,
    position: usize,
    lines: u64,
    separator: u8,
    guessing: bool,
}

impl Csv {
    pub(super) fn new(file: BufReader<File>, size: u64) -> Self {
        Self {
            file,
            size,
            consumed: 0,
            ended: false,
            decoder: None,
            text: String::new(),
            position: 0,
            lines: 0,
            separator: b',',
            guessing: true,
        }
    }

    /// Each row's separator is guessed until the header has been found.
    pub(super) fn keep_separator(&mut self) {
        self.guessing = false;
    }

    pub(super) fn progress(&self) -> f64 {
        self.consumed as f64 / self.size.max(self.consumed).max(1) as f64
    }

    pub(super) fn read(&mut self, fields: &mut Fields) -> Result<bool> {
        self.fill()?;
        let rest = &self.text[self.position..];
        if rest.is_empty() {
            return Ok(false);
        }
        fields.start(self.lines + 1);
        let line = &rest[..line_end(rest)];
        if line.len() > LONGEST_ROW {
            fields.too_long();
            return self.skip_line().map(|()| true);
        }
        if self.guessing {
            let count = |separator: &u8| line.bytes().filter(|byte| byte == separator).count();
            self.separator = SEPARATORS.into_iter().rev().max_by_key(count).unwrap_or(b',');
        }
        let length = if line.contains('"') {
            let rest = &rest[..rest.floor_char_boundary(LONGEST_ROW + 1)];
            split_quoted(rest, self.separator.into(), fields).unwrap_or_else(|| {
                fields.start(self.lines + 1);
                fields.text.push_str(line);
                fields.fault =
                    Some(error!(Input, "a quotation mark is not closed", "引号没有闭合"));
                line.len()
            })
        } else {
            split_plain(line, self.separator, fields)
        };
        self.lines += rest[line.len()..length].matches('\n').count() as u64;
        self.pass(length);
        Ok(true)
    }

    /// Moves past a row and its line end.
    fn pass(&mut self, length: usize) {
        let end = &self.text[self.position + length..];
        self.position += length + if end.starts_with("\r\n") { 2 } else { end.len().min(1) };
        self.lines += 1;
    }

    fn skip_line(&mut self) -> Result<()> {
        for _ in 0..HOPELESS_ROW / CHUNK {
            self.position += line_end(&self.text[self.position..]);
            let found = self.position < self.text.len();
            self.fill()?;
            if found || self.position == self.text.len() {
                self.pass(0);
                return Ok(());
            }
        }
        let line = self.lines + 1;
        Err(error!(
            Input,
            "line {line} is longer than {HOPELESS_ROW} bytes: this is not a table",
            "第 {line} 行超过 {HOPELESS_ROW} 字节：这不是表格文件"
        ))
    }

    /// Decodes until the longest row and its line end are at hand, or the file has ended.
    fn fill(&mut self) -> Result<()> {
        while !self.ended && self.text.len() - self.position <= LONGEST_ROW + 2 {
            let mut bytes = Vec::with_capacity(CHUNK);
            self.file.by_ref().take(CHUNK as u64).read_to_end(&mut bytes).map_err(|cause| {
                error!(Input, "the file cannot be read: {cause}", "无法读取文件：{cause}")
            })?;
            self.ended = bytes.len() < CHUNK;
            self.text.drain(..std::mem::take(&mut self.position));
            self.decode(&bytes);
            self.consumed += bytes.len() as u64;
        }
        Ok(())
    }

    fn decode(&mut self, bytes: &[u8]) {
        if self.decoder.is_none() {
            let maybe_utf16 = self.consumed == 0 && bytes.contains(&0);
            match str::from_utf8(bytes) {
                Ok(ascii) if ascii.is_ascii() && !maybe_utf16 => return self.text.push_str(ascii),
                // A chunk may end inside a character.
                Err(cut) if cut.error_len().is_none() && !self.ended => {
                    self.decoder = Some(text::encoding(&bytes[..cut.valid_up_to()]).new_decoder());
                }
                _ => self.decoder = Some(text::encoding(bytes).new_decoder()),
            }
        }
        if let Some(decoder) = &mut self.decoder {
            self.text.reserve(decoder.max_utf8_buffer_length(bytes.len()).unwrap_or(0));
            // With that much room, all the bytes are taken.
            let _ = decoder.decode_to_string(bytes, &mut self.text, self.ended);
        }
    }
}

fn line_end(text: &str) -> usize {
    memchr::memchr2(b'\n', b'\r', text.as_bytes()).unwrap_or(text.len())
}

fn split_plain(line: &str, separator: u8, fields: &mut Fields) -> usize {
    fields.text.push_str(line);
    let mut start = 0;
    for end in memchr::memchr_iter(separator, line.as_bytes()).chain([line.len()]) {
        fields.spans.push(start..end);
        start = end + 1;
    }
    line.len()
}

/// Splits the row that starts `text`, whose quoted cells may hold line ends, and gives its length.
fn split_quoted(text: &str, separator: char, fields: &mut Fields) -> Option<usize> {
    let mut rest = text;
    loop {
        let start = fields.text.len();
        if let Some(quoted) = rest.trim_start_matches(' ').strip_prefix('"') {
            rest = unquote(quoted, &mut fields.text)?.trim_start_matches(' ');
        } else {
            let (cell, after) =
                rest.split_at(rest.find([separator, '\n', '\r']).unwrap_or(rest.len()));
            fields.text.push_str(cell);
            rest = after;
        }
        fields.spans.push(start..fields.text.len());
        match rest.strip_prefix(separator) {
            Some(after) => rest = after,
            None => {
                let length = text.len() - rest.len();
                return (line_end(rest) == 0 && length <= LONGEST_ROW).then_some(length);
            }
        }
        fields.text.push(separator);
    }
}

/// Copies up to the closing quote, and gives what follows it.
fn unquote<'a>(mut quoted: &'a str, out: &mut String) -> Option<&'a str> {
    loop {
        let (part, after) = quoted.split_once('"')?;
        out.push_str(part);
        let Some(more) = after.strip_prefix('"') else { return Some(after) };
        out.push('"');
        quoted = more;
    }
}
