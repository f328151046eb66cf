//! The lines of a file of any size, in any of the usual encodings.

use std::io::{self, Read};

use encoding_rs::{Decoder, GB18030, UTF_16BE, UTF_16LE};
use pboc_core::text;

/// The longest line that is read.
pub(super) const MAX_LINE: usize = 64 << 10;
const CHUNK: usize = 64 << 10;

pub(super) struct Lines<R> {
    input: R,
    /// From UTF-16 to UTF-8. Any other encoding is settled line by line, since a log is often
    /// pasted together from several.
    wide: Option<Decoder>,
    has_begun: bool,
    has_ended: bool,
    buffer: Vec<u8>,
    at: usize,
    /// The last line ended in CR, which an LF may follow.
    after_return: bool,
}

impl<R: Read> Lines<R> {
    pub(super) fn new(input: R) -> Self {
        Self {
            input,
            wide: None,
            has_begun: false,
            has_ended: false,
            buffer: Vec::new(),
            at: 0,
            after_return: false,
        }
    }

    /// `Some(None)` for a line that is too long.
    pub(super) fn next(&mut self) -> io::Result<Option<Option<String>>> {
        let mut is_too_long = false;
        loop {
            if self.at < self.buffer.len() && std::mem::take(&mut self.after_return) {
                self.at += usize::from(self.buffer[self.at] == b'\n');
            }
            let rest = &self.buffer[self.at..];
            let end = rest.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            is_too_long |= end.unwrap_or(rest.len()) > MAX_LINE;
            if end.is_none() && !self.has_ended {
                self.buffer.drain(..if is_too_long { self.buffer.len() } else { self.at });
                self.at = 0;
                self.fill()?;
                continue;
            }
            if rest.is_empty() && !is_too_long {
                return Ok(None);
            }
            let line = &rest[..end.unwrap_or(rest.len())];
            self.after_return = rest.get(line.len()) == Some(&b'\r');
            self.at += end.map_or(line.len(), |end| end + 1);
            let decoded = || {
                str::from_utf8(line).map_or_else(|_| GB18030.decode(line).0.into(), String::from)
            };
            return Ok(Some((!is_too_long).then(decoded)));
        }
    }

    fn fill(&mut self) -> io::Result<()> {
        let mut chunk = Vec::with_capacity(CHUNK);
        self.has_ended = self.input.by_ref().take(CHUNK as u64).read_to_end(&mut chunk)? < CHUNK;
        if !std::mem::replace(&mut self.has_begun, true) {
            let encoding = text::encoding(&chunk);
            // A card image has zeros enough to pass for UTF-16, which would hide what it is.
            let is_wide = [UTF_16BE, UTF_16LE].contains(&encoding) && !chunk.starts_with(b"PBOC");
            self.wide = is_wide.then(|| encoding.new_decoder());
        }
        if let Some(decoder) = &mut self.wide {
            let mut narrow = String::with_capacity(2 * CHUNK);
            let _ = decoder.decode_to_string(&chunk, &mut narrow, self.has_ended);
            chunk = narrow.into_bytes();
        }
        self.buffer.append(&mut chunk);
        Ok(())
    }
}
