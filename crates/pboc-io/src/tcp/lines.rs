//! Lines on a socket, of bounded length and within a bounded time.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use zeroize::Zeroizing;

/// The most bytes in a line, with its ending. The longest APDU with spaces takes 783.
pub(super) const MAX_LINE_LEN: usize = 4096;
/// A peer that takes no bytes for this long is gone.
const WRITE_PATIENCE: Duration = Duration::from_secs(10);

/// What came from the peer.
pub(super) enum Heard {
    /// Without its ending, or the spaces around it. It may hold a PIN or a key.
    Line(Zeroizing<String>),
    /// The start of a line that is too long. The rest of it will be passed over.
    TooLong,
    /// No whole line came in time. What has come is kept.
    Silence,
    /// A last line with no ending may have been cut short, so it is never given.
    Closed,
}

pub(super) struct Lines {
    stream: TcpStream,
    received: Zeroizing<Vec<u8>>,
    is_passing_over: bool,
    /// A write has failed, so the lines are out of step.
    is_broken: bool,
}

impl Lines {
    pub(super) fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nonblocking(false)?;
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(WRITE_PATIENCE))?;
        let received = Zeroizing::new(Vec::with_capacity(MAX_LINE_LEN));
        Ok(Self { stream, received, is_passing_over: false, is_broken: false })
    }

    /// After a failure, [`Lines::receive`] gives [`Heard::Closed`].
    pub(super) fn send(&mut self, line: &str) {
        let whole = Zeroizing::new([line.as_bytes(), b"\n"].concat());
        self.is_broken |= self.stream.write_all(&whole).is_err();
    }

    /// `patience` is for the whole line, however slowly its bytes come.
    pub(super) fn receive(&mut self, patience: Duration) -> Heard {
        if self.is_broken {
            return Heard::Closed;
        }
        let started = Instant::now();
        loop {
            if let Some(heard) = self.take_received() {
                return heard;
            }
            let left = patience.saturating_sub(started.elapsed());
            if left.is_zero() {
                return Heard::Silence;
            }
            match self.read_more(left).map_err(|error| error.kind()) {
                Ok(1..) => {}
                Err(ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted) => {}
                Ok(0) | Err(_) => return Heard::Closed,
            }
        }
    }

    fn take_received(&mut self) -> Option<Heard> {
        while let Some(end) = self.received.iter().position(|&byte| byte == b'\n') {
            let line = Zeroizing::new(String::from_utf8_lossy(&self.received[..end]).trim().into());
            self.received.drain(..=end);
            if !self.is_passing_over {
                return Some(Heard::Line(line));
            }
            self.is_passing_over = false;
        }
        if self.is_passing_over {
            self.received.clear();
        }
        if self.received.len() < MAX_LINE_LEN {
            return None;
        }
        self.received.clear();
        self.is_passing_over = true;
        Some(Heard::TooLong)
    }

    fn read_more(&mut self, patience: Duration) -> io::Result<usize> {
        self.stream.set_read_timeout(Some(patience))?;
        let filled = self.received.len();
        self.received.resize(MAX_LINE_LEN, 0);
        let outcome = self.stream.read(&mut self.received[filled..]);
        self.received.truncate(filled + *outcome.as_ref().unwrap_or(&0));
        outcome
    }
}
