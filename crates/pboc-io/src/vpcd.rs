//! Puts a card in vsmartcard's virtual PC/SC reader, vpcd.
//!
//! The card connects to the reader. Each message, either way, is a two-byte length and a payload.

use std::{
    io::{self, BufReader, Read, Write},
    net::{SocketAddr, TcpStream, ToSocketAddrs},
    time::Duration,
};

use pboc_core::{CardLink, Explain, Lang, LinkError, Status, explained_error, say, text};

use crate::pcsc::apdu::for_t0;

const POWER_OFF: u8 = 0x00;
const POWER_ON: u8 = 0x01;
const RESET: u8 = 0x02;
/// Also the presence poll, so it must leave the card's session alone.
const GET_ATR: u8 = 0x04;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// A connection to one slot of vpcd. Dropping it takes the card out.
pub struct Vpcd {
    stream: BufReader<TcpStream>,
    peer: SocketAddr,
    tpdus_only: bool,
    leaves_at_reset: bool,
}

impl Vpcd {
    /// Connects to `HOST:PORT`. vpcd's first slot is usually at port 35963.
    pub fn connect(address: &str) -> Result<Self, LinkError> {
        Self::open(address).map_err(|error| {
            LinkError::device(&VpcdError::Unreachable(text::printable(address), error))
        })
    }

    fn open(address: &str) -> io::Result<Self> {
        let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
        for peer in address.to_socket_addrs()? {
            outcome = outcome.or_else(|_| TcpStream::connect_timeout(&peer, CONNECT_TIMEOUT));
        }
        let stream = outcome?;
        stream.set_nodelay(true)?;
        let peer = stream.peer_addr()?;
        Ok(Self { peer, stream: BufReader::new(stream), tpdus_only: false, leaves_at_reset: false })
    }

    /// Answers 6700 to a command with both data and Le, as a reader does that passes the bytes to
    /// a T=0 card as they are.
    #[must_use]
    pub fn tpdus_only(self, tpdus_only: bool) -> Self {
        Self { tpdus_only, ..self }
    }

    /// Gives no answer to the first reset and leaves, as a card at the edge of the field does.
    /// PC/SC reports that as it does a mute card, which vpcd has no way to hold.
    #[must_use]
    pub fn leaving_at_reset(self, leaves_at_reset: bool) -> Self {
        Self { leaves_at_reset, ..self }
    }

    pub fn peer(&self) -> SocketAddr {
        self.peer
    }

    /// Serves the card until vpcd hangs up. If the card fails, its answer is never sent.
    pub fn serve(mut self, card: &mut dyn CardLink) -> Result<(), LinkError> {
        let mut atr = card.reset()?;
        loop {
            let sent = match self.receive().as_deref() {
                Ok([RESET]) if self.leaves_at_reset => return Ok(()),
                Ok([POWER_OFF | POWER_ON | RESET]) => {
                    atr = card.reset()?;
                    continue;
                }
                Ok([GET_ATR]) => self.send(&atr),
                Ok(command) if self.tpdus_only && for_t0(command) != command => {
                    self.send(&Status::WRONG_LENGTH.to_bytes())
                }
                Ok(command) => self.send(&card.transmit(command)?),
                Err(error) => return ended(error),
            };
            if let Err(error) = sent {
                return ended(&error);
            }
        }
    }

    fn receive(&mut self) -> io::Result<Vec<u8>> {
        let mut length = [0; 2];
        self.read(&mut length)?;
        let mut payload = vec![0; u16::from_be_bytes(length).into()];
        self.read(&mut payload)?;
        Ok(payload)
    }

    /// vpcd writes the length and the payload apart, and holds the second back until the first is
    /// acknowledged. Linux would delay that by 40 ms, and forgets a request not to.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        if self.stream.buffer().len() < buffer.len() {
            std::os::linux::net::TcpStreamExt::set_quickack(self.stream.get_ref(), true)?;
        }
        self.stream.read_exact(buffer)
    }

    fn send(&mut self, payload: &[u8]) -> io::Result<()> {
        let length = u16::try_from(payload.len()).map_err(io::Error::other)?;
        self.stream.get_mut().write_all(&[&length.to_be_bytes(), payload].concat())
    }
}

fn ended(error: &io::Error) -> Result<(), LinkError> {
    use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
    match error.kind() {
        BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof => Ok(()),
        _ => Err(LinkError::device(&VpcdError::Broken(error.to_string()))),
    }
}

#[derive(Debug)]
enum VpcdError {
    Unreachable(String, io::Error),
    Broken(String),
}

impl Explain for VpcdError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Unreachable(address, cause) => say!(
                lang,
                "no vpcd answers at {address}: install vsmartcard-vpcd and start pcscd ({cause})",
                "无法连接 {address} 上的 vpcd，请安装 vsmartcard-vpcd 并启动 pcscd({cause})"
            ),
            Self::Broken(cause) => {
                say!(lang, "the connection to vpcd broke: {cause}", "与 vpcd 的连接中断：{cause}")
            }
        }
    }
}

explained_error!(VpcdError);
