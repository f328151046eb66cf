//! POS messages over TCP, each after two bytes of length.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crate::Host;
use crate::error::{Result, error};

const LONGEST_MESSAGE: usize = 4096;
const MOST_CONNECTIONS: usize = 256;
/// How long a connection may take to bring a whole message.
const PATIENCE: Duration = Duration::from_secs(60);

/// A host's port for POS terminals. It takes connections until it is dropped.
#[derive(Debug)]
pub struct PosServer {
    address: SocketAddr,
    stopped: Arc<AtomicBool>,
}

impl PosServer {
    /// The protocol has a MAC and an encrypted PIN, but sends card numbers in clear: keep the port
    /// on a private network.
    pub fn start(host: Host, address: SocketAddr) -> Result<Self> {
        let bound = TcpListener::bind(address).and_then(|port| Ok((port.local_addr()?, port)));
        let (address, listener) = bound.map_err(|cause| {
            error!(Storage, "cannot listen on {address}: {cause}", "无法监听 {address}:{cause}")
        })?;
        let stopped = Arc::new(AtomicBool::new(false));
        let server = Self { address, stopped: stopped.clone() };
        thread::spawn(move || accept(&listener, &Arc::new(host), &stopped));
        Ok(server)
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for PosServer {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::SeqCst);
        // Wakes the thread that waits for a connection.
        let _ = TcpStream::connect_timeout(&self.address, Duration::from_secs(1));
    }
}

fn accept(listener: &TcpListener, host: &Arc<Host>, stopped: &AtomicBool) {
    for stream in listener.incoming().take_while(|_| !stopped.load(Ordering::SeqCst)) {
        match stream {
            // Each connection holds the host, so its count is theirs.
            Ok(stream) if Arc::strong_count(host) <= MOST_CONNECTIONS => {
                let host = Arc::clone(host);
                let _ = thread::Builder::new().spawn(move || converse(&host, stream));
            }
            Ok(_) => {}
            Err(_) => thread::sleep(Duration::from_millis(100)),
        }
    }
}

/// Ends at the first message that is too long or is no request.
fn converse(host: &Host, mut stream: TcpStream) -> io::Result<()> {
    stream.set_write_timeout(Some(PATIENCE))?;
    loop {
        let deadline = Instant::now() + PATIENCE;
        let length = read(&mut stream, 2, deadline)?;
        let length = usize::from(u16::from_be_bytes([length[0], length[1]]));
        let answer = match length {
            // A heartbeat.
            0 => continue,
            1..=LONGEST_MESSAGE => host.answer_pos(&read(&mut stream, length, deadline)?),
            _ => None,
        };
        let answer = answer.ok_or(io::ErrorKind::InvalidData)?;
        stream.write_all(&[&(answer.len() as u16).to_be_bytes()[..], &answer].concat())?;
    }
}

fn read(stream: &mut TcpStream, length: usize, deadline: Instant) -> io::Result<Vec<u8>> {
    let (mut bytes, mut filled) = (vec![0; length], 0);
    while filled < length {
        // A timeout of zero is an error, which is what is wanted once the time is up.
        stream.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        match stream.read(&mut bytes[filled..])? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => filled += count,
        }
    }
    Ok(bytes)
}
