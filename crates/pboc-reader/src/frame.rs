//! The link layer: STX, a two-byte length, the data unit, its XOR, ETX (Q/CUP 019, 7.2.1).

use alloc::{string::String, vec::Vec};
use core::time::Duration;

use pboc_core::{Explain, Lang, explained_error, say};

const STX: u8 = 0x02;
const ETX: u8 = 0x03;
const OVERHEAD: usize = 5;
/// Every data unit starts with a command code or a status.
const MIN_DATA: usize = 2;
const MAX_DATA: usize = MAX_LEN - OVERHEAD;

/// The longest frame, with its five bytes of framing.
pub const MAX_LEN: usize = 512;

/// A silence that ends a frame. It leaves a good frame behind noise time to be answered in 0.5 s.
const PAUSE: Duration = Duration::from_millis(250);

/// Wraps a data unit in a frame.
pub fn encode(data: &[u8]) -> Result<Vec<u8>, FrameError> {
    let [high, low] = (check_length(data.len())? as u16).to_be_bytes();
    Ok([&[STX, high, low], data, &[lrc(data), ETX]].concat())
}

/// Reads the frame at the start of `bytes`. Returns its data unit, and the bytes after the frame.
pub fn decode(bytes: &[u8]) -> Result<(&[u8], &[u8]), FrameError> {
    let Parts { data, check, end, rest } = split(bytes)?;
    match lrc(data) {
        _ if end != ETX => Err(FrameError::NoEtx),
        expected if expected != check => Err(FrameError::WrongLrc { expected, found: check }),
        _ => Ok((data, rest)),
    }
}

/// A frame taken apart by its length alone, and the bytes after it.
struct Parts<'a> {
    data: &'a [u8],
    check: u8,
    end: u8,
    rest: &'a [u8],
}

fn split(bytes: &[u8]) -> Result<Parts<'_>, FrameError> {
    if bytes.first().is_some_and(|&first| first != STX) {
        return Err(FrameError::NoStx);
    }
    let (&[_, high, low], body) = bytes.split_first_chunk().ok_or(FrameError::Incomplete)?;
    let length = check_length(u16::from_be_bytes([high, low]).into())?;
    let (data, tail) = body.split_at_checked(length).ok_or(FrameError::Incomplete)?;
    let (&[check, end], rest) = tail.split_first_chunk().ok_or(FrameError::Incomplete)?;
    Ok(Parts { data, check, end, rest })
}

fn check_length(length: usize) -> Result<usize, FrameError> {
    (MIN_DATA..=MAX_DATA).contains(&length).then_some(length).ok_or(FrameError::Length(length))
}

fn lrc(data: &[u8]) -> u8 {
    data.iter().fold(0, |sum, byte| sum ^ byte)
}

/// Why bytes are not a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FrameError {
    NoStx,
    /// The data unit's length is not from 2 to 507.
    Length(usize),
    Incomplete,
    WrongLrc {
        expected: u8,
        found: u8,
    },
    NoEtx,
}

impl Explain for FrameError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::NoStx => say!(lang, "the frame does not start with 02", "数据包不以 02 开头"),
            Self::Length(length) => say!(
                lang,
                "a frame carries {MIN_DATA} to {MAX_DATA} bytes, not {length}",
                "数据单元应为 {MIN_DATA} 至 {MAX_DATA} 字节，而不是 {length} 字节"
            ),
            Self::Incomplete => say!(lang, "the frame is cut short", "数据包不完整"),
            Self::WrongLrc { expected, found } => say!(
                lang,
                "the LRC is {found:02X} and should be {expected:02X}",
                "LRC 为 {found:02X}，应为 {expected:02X}"
            ),
            Self::NoEtx => say!(lang, "the frame does not end with 03", "数据包不以 03 结尾"),
        }
    }
}

explained_error!(FrameError);

/// Finds the good frames in a stream that may be split, joined, damaged or noisy.
///
/// Nothing is escaped, so a frame's data can look like a frame. Such a likeness inside a damaged
/// or cut frame is not taken for one.
#[derive(Default)]
pub struct Deframer {
    buffer: Vec<u8>,
    last_byte_at: Duration,
    /// How many bytes of the buffer came before a pause. No frame reaches past them.
    before_pause: usize,
}

impl Deframer {
    /// Takes bytes that arrived at `now`.
    pub fn push(&mut self, bytes: &[u8], now: Duration) {
        self.notice_pause(now);
        if !bytes.is_empty() {
            self.buffer.extend_from_slice(bytes);
            self.last_byte_at = now;
        }
    }

    /// The data unit of the next good frame. Call it until it gives `None`.
    pub fn pop(&mut self, now: Duration) -> Option<Vec<u8>> {
        self.notice_pause(now);
        loop {
            let paused = self.before_pause > 0;
            let bytes = if paused { &self.buffer[..self.before_pause] } else { &self.buffer };
            let (data, used) = match decode(bytes) {
                Ok((data, rest)) => (Some(data.to_vec()), bytes.len() - rest.len()),
                Err(FrameError::Incomplete) if !paused => return None,
                Err(FrameError::Incomplete) => (None, resume_point(bytes, bytes.len(), false)),
                Err(_) => (None, damage(bytes, !paused)),
            };
            self.buffer.drain(..used);
            self.before_pause = self.before_pause.saturating_sub(used);
            if data.is_some() {
                return data;
            }
        }
    }

    /// When to call [`Deframer::pop`] again if no more bytes come.
    pub fn deadline(&self) -> Option<Duration> {
        (!self.buffer.is_empty()).then(|| self.last_byte_at.saturating_add(PAUSE))
    }

    /// Declares that what has arrived is all there is.
    pub(crate) fn end(&mut self) {
        self.before_pause = self.buffer.len();
    }

    fn notice_pause(&mut self, now: Duration) {
        if self.deadline().is_some_and(|deadline| now >= deadline) {
            self.end();
        }
    }
}

/// How many bytes to drop from a stream that does not start with a good frame.
fn damage(bytes: &[u8], more_may_come: bool) -> usize {
    match split(bytes) {
        // One of the two closing bytes fits, so this was a frame and not just noise.
        Ok(Parts { data, check, end, .. }) if check == lrc(data) || end == ETX => {
            resume_point(bytes, data.len() + OVERHEAD, more_may_come)
        }
        _ => (1..bytes.len()).find(|&at| bytes[at] == STX).unwrap_or(bytes.len()),
    }
}

/// Where to go on after a bad frame that ends at `end`: inside it only if good frames run from
/// there to its end, as they do when its length has swallowed them.
fn resume_point(bytes: &[u8], end: usize, more_may_come: bool) -> usize {
    let runs_to_the_end = |mut from: &[u8]| {
        while let Ok((_, rest)) = decode(from) {
            from = rest;
        }
        bytes.len() - from.len() >= end
    };
    let arriving = |from| more_may_come && decode(from) == Err(FrameError::Incomplete);
    (1..end).find(|&at| runs_to_the_end(&bytes[at..]) || arriving(&bytes[at..])).unwrap_or(end)
}
