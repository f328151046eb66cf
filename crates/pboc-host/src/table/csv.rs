//! Separated text, decoded as it streams.
//!
//! It is split here and not by a CSV library, because those let one stray quote swallow all the
//! rows after it, and do not bound a row's length.

use std::fs::File;
use std::io::{BufReader, Read};
use std::mem;

use encoding_rs::{Decoder, GB18030};
use pboc_core::text;

use super::{Fields, LONGEST_ROW, foreign, scan};
use crate::error::{Result, error};

/// Bytes read at a time. The first that are not ASCII must show the encoding.
const CHUNK: usize = 1 << 18;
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
    /// The code page that the file seems to have, if that is not the one in which it is read.
    foreign: Option<&'static str>,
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
            foreign: None,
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

    pub(super) fn foreign_code_page(&self) -> Option<&'static str> {
        self.foreign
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
        let plain = memchr::memchr3(b'\n', b'\r', b'"', rest.as_bytes()).unwrap_or(rest.len());
        let has_quote = rest[plain..].starts_with('"');
        let line = &rest[..if has_quote { line_end(rest) } else { plain }];
        if line.len() > LONGEST_ROW {
            fields.too_long();
            return self.skip_line().map(|()| true);
        }
        if self.guessing {
            let count = |separator: &u8| line.bytes().filter(|byte| byte == separator).count();
            self.separator = SEPARATORS.into_iter().rev().max_by_key(count).unwrap_or(b',');
        }
        let mut length = line.len();
        if has_quote {
            let rest = &rest[..rest.ceil_char_boundary(LONGEST_ROW + 1)];
            let split = split_quoted(rest, self.separator.into(), fields)
                .filter(|&length| !swallows_a_row(&rest[..length], self.separator, fields));
            length = split.unwrap_or_else(|| {
                fields.start(self.lines + 1);
                fields.text.push_str(line);
                fields.fault =
                    Some(error!(Input, "a quotation mark is not closed", "引号没有闭合"));
                line.len()
            });
            self.lines += rest[line.len()..length].matches('\n').count() as u64;
        } else {
            split_plain(line, self.separator, fields);
        }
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
            let mut bytes = mem::take(&mut self.text).into_bytes();
            bytes.drain(..mem::take(&mut self.position));
            let kept = bytes.len();
            let read = self.file.by_ref().take(CHUNK as u64).read_to_end(&mut bytes);
            let read = read.map_err(|cause| {
                error!(Input, "the file cannot be read: {cause}", "无法读取文件：{cause}")
            })?;
            self.ended = read < CHUNK;
            // ASCII stays where it was read, which saves a copy of most files.
            let maybe_utf16 = self.consumed == 0 && bytes.contains(&0);
            let is_text = self.decoder.is_none() && bytes[kept..].is_ascii() && !maybe_utf16;
            let encoded = if is_text { None } else { Some(bytes.split_off(kept)) };
            self.text = String::from_utf8(bytes).unwrap_or_default();
            if let Some(encoded) = encoded {
                self.decode(&encoded);
            }
            self.consumed += read as u64;
        }
        Ok(())
    }

    fn decode(&mut self, bytes: &[u8]) {
        let decoder = self.decoder.get_or_insert_with(|| {
            let whole_characters = match str::from_utf8(bytes) {
                Err(cut) if cut.error_len().is_none() && !self.ended => &bytes[..cut.valid_up_to()],
                _ => bytes,
            };
            let encoding = text::encoding(whole_characters);
            if encoding == GB18030 {
                self.foreign = foreign::code_page(bytes);
            }
            encoding.new_decoder()
        });
        self.text.reserve(decoder.max_utf8_buffer_length(bytes.len()).unwrap_or(0));
        // With that much room, all the bytes are taken.
        let _ = decoder.decode_to_string(bytes, &mut self.text, self.ended);
    }
}

fn line_end(text: &str) -> usize {
    memchr::memchr2(b'\n', b'\r', text.as_bytes()).unwrap_or(text.len())
}

fn split_plain(line: &str, separator: u8, fields: &mut Fields) {
    fields.text.push_str(line);
    let mut start = 0;
    scan::each_place(line.as_bytes(), separator, |end| {
        fields.spans.push(start..end);
        start = end + 1;
    });
    fields.spans.push(start..line.len());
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

/// Two stray quotes, as in `"east` and `size 12"`, make one valid row of several that are whole.
fn swallows_a_row(row: &str, separator: u8, fields: &Fields) -> bool {
    let separators = |line: &str| line.bytes().filter(|&byte| byte == separator).count();
    let is_whole = |line: &&str| separators(line) >= fields.spans.len().max(2) - 1;
    row.split(['\n', '\r']).filter(is_whole).nth(1).is_some()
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
