//! The terminal's end.

use std::fmt::Write;
use std::io;
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use pboc_core::{CardLink, Explain, Hex, Lang, LinkError, hex, say};
use zeroize::Zeroizing;

use super::lines::{Heard, Lines, MAX_LINE_LEN};
use super::{NO_ANSWER, RESET};

const PATIENCE: Duration = Duration::from_secs(10);
/// A status word, or the shortest ATR.
const MIN_ANSWER_LEN: usize = 2;

/// A card or a PSAM at the other end of a TCP connection. Dropping it takes the card away.
///
/// Any failure ends the connection, so that a late answer is never taken for a later command's.
/// The next reset connects again.
pub struct TcpCard {
    address: SocketAddr,
    patience: Duration,
    connection: Option<Lines>,
}

impl TcpCard {
    /// Connects at once. The error names the address.
    pub fn connect(address: SocketAddr) -> Result<Self, LinkError> {
        let connection = open(address)
            .map_err(|cause| LinkError::device(&Fault::Unreachable(address, cause)))?;
        Ok(Self { connection: Some(connection), ..Self::expected_at(address) })
    }

    /// Connects at the first reset, which gives [`LinkError::NoCard`] while nothing listens.
    pub fn expected_at(address: SocketAddr) -> Self {
        Self { address, patience: PATIENCE, connection: None }
    }

    /// How long to wait for each answer. The default is 10 seconds.
    #[must_use]
    pub fn with_patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    fn ask(&mut self, request: &str) -> Result<Vec<u8>, LinkError> {
        let mut connection = self.connection.take().ok_or(LinkError::NoCard)?;
        connection.send(request);
        let line = match connection.receive(self.patience) {
            Heard::Line(line) => line,
            Heard::TooLong => return Err(LinkError::device(&Fault::TooLong(self.address))),
            Heard::Silence | Heard::Closed => return Err(LinkError::NoAnswer),
        };
        if line.starts_with(NO_ANSWER) {
            return Err(LinkError::NoAnswer);
        }
        let answer = hex::decode(&line).unwrap_or_default();
        if answer.len() < MIN_ANSWER_LEN {
            return Err(LinkError::device(&Fault::NotAnAnswer(self.address)));
        }
        self.connection = Some(connection);
        Ok(answer)
    }
}

fn open(address: SocketAddr) -> io::Result<Lines> {
    Lines::new(TcpStream::connect_timeout(&address, PATIENCE)?)
}

impl CardLink for TcpCard {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        if self.connection.is_none() {
            self.connection = open(self.address).ok();
        }
        self.ask(RESET)
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        // Room for all of it at once, so that growing leaves no copy of a PIN behind.
        let mut line = Zeroizing::new(String::with_capacity(2 * command.len()));
        // Writing to a String cannot fail.
        let _ = write!(line, "{}", Hex(command));
        self.ask(&line)
    }
}

enum Fault {
    Unreachable(SocketAddr, io::Error),
    TooLong(SocketAddr),
    NotAnAnswer(SocketAddr),
}

impl Explain for Fault {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Unreachable(address, cause) => say!(
                lang,
                "no card is served at {address}: {cause}",
                "无法连接 {address} 上的卡片：{cause}"
            ),
            Self::TooLong(address) => say!(
                lang,
                "{address} sent a line of more than {MAX_LINE_LEN} bytes",
                "{address} 发来的一行超过 {MAX_LINE_LEN} 字节"
            ),
            Self::NotAnAnswer(address) => say!(
                lang,
                "{address} sent a line that is not a card's answer: two or more bytes of hex are needed, or a line that starts with !",
                "{address} 发来的一行不是卡片的应答：应为至少两字节的十六进制数，或以 ! 开头"
            ),
        }
    }
}
