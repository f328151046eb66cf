//! POS messages over TCP, each after two bytes of length.

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::listener::{Framed, Listener};
use crate::error::Result;
use crate::scheme::Host;

const MOST_CONNECTIONS: usize = 256;
/// How long a connection may take to bring a whole message.
const PATIENCE: Duration = Duration::from_secs(60);

/// A host's port for POS terminals. It takes connections until it is dropped.
#[derive(Debug)]
pub struct PosServer(Listener);

impl PosServer {
    /// The protocol has a MAC and an encrypted PIN, but sends card numbers in clear: keep the port
    /// on a private network.
    pub fn start(host: Host, address: SocketAddr) -> Result<Self> {
        Listener::start(address, MOST_CONNECTIONS, move |terminal| converse(&host, terminal))
            .map(Self)
    }

    pub fn address(&self) -> SocketAddr {
        self.0.address
    }
}

/// Ends at the first message that is too long or is no request.
fn converse(host: &Host, mut terminal: Framed) -> io::Result<()> {
    loop {
        let message = terminal.receive(Instant::now() + PATIENCE)?;
        // An empty one is a heartbeat.
        if !message.is_empty() {
            terminal.send(&host.answer_pos(&message).ok_or(io::ErrorKind::InvalidData)?)?;
        }
    }
}
