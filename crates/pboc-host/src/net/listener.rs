//! A TCP port with a thread for each connection, and messages that follow two bytes of length.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crate::error::{Result, error};

const LONGEST_MESSAGE: usize = 4096;

/// It takes connections until it is dropped.
#[derive(Debug)]
pub(crate) struct Listener {
    pub(crate) address: SocketAddr,
    stopped: Arc<AtomicBool>,
}

impl Listener {
    /// A connection past the first `most` is closed at once.
    pub(crate) fn start(
        address: SocketAddr,
        most: usize,
        converse: impl Fn(Framed) -> io::Result<()> + Send + Sync + 'static,
    ) -> Result<Self> {
        let bound = TcpListener::bind(address).and_then(|port| Ok((port.local_addr()?, port)));
        let (address, port) = bound.map_err(|cause| {
            error!(Storage, "cannot listen on {address}: {cause}", "无法监听 {address}：{cause}")
        })?;
        let (stopped, converse) = (Arc::new(AtomicBool::new(false)), Arc::new(converse));
        let listener = Self { address, stopped: stopped.clone() };
        thread::spawn(move || {
            for stream in port.incoming().take_while(|_| !stopped.load(Ordering::SeqCst)) {
                match stream {
                    // Each connection holds the function, so its count is theirs.
                    Ok(stream) if Arc::strong_count(&converse) <= most => {
                        let converse = Arc::clone(&converse);
                        let _ =
                            thread::Builder::new().spawn(move || converse(Framed::new(stream)?));
                    }
                    Ok(_) => {}
                    Err(_) => thread::sleep(Duration::from_millis(100)),
                }
            }
        });
        Ok(listener)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::SeqCst);
        // Wakes the thread that waits for a connection.
        let _ = TcpStream::connect_timeout(&self.address, Duration::from_secs(1));
    }
}

/// One connection.
pub(crate) struct Framed(TcpStream);

impl Framed {
    pub(crate) fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_write_timeout(Some(Duration::from_secs(60)))?;
        stream.set_nodelay(true)?;
        Ok(Self(stream))
    }

    /// One that is too long, or is not whole by `deadline`, is an error.
    pub(crate) fn receive(&mut self, deadline: Instant) -> io::Result<Vec<u8>> {
        let length = self.read(2, deadline)?;
        match usize::from(u16::from_be_bytes([length[0], length[1]])) {
            length @ ..=LONGEST_MESSAGE => self.read(length, deadline),
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }

    pub(crate) fn send(&mut self, message: &[u8]) -> io::Result<()> {
        self.0.write_all(&[&(message.len() as u16).to_be_bytes()[..], message].concat())
    }

    fn read(&mut self, length: usize, deadline: Instant) -> io::Result<Vec<u8>> {
        let (mut bytes, mut filled) = (vec![0; length], 0);
        while filled < length {
            let left = Some(deadline.saturating_duration_since(Instant::now()))
                .filter(|left| !left.is_zero());
            self.0.set_read_timeout(Some(left.ok_or(io::ErrorKind::TimedOut)?))?;
            match self.0.read(&mut bytes[filled..])? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => filled += count,
            }
        }
        Ok(bytes)
    }
}
