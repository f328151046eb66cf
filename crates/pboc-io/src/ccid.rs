//! CCID messages over TCP and on a pseudo-terminal (JR/T 0025.16, 10.1).

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use pboc_core::{CardLink, LinkError};
use pboc_iterm::ccid::{Message, Next};

const EXTEND_EVERY: Duration = Duration::from_secs(1);
/// A device that neither answers nor asks for time within this is gone.
const SILENCE: Duration = Duration::from_secs(10);
const LONGEST_WAIT: Duration = Duration::from_secs(600);
/// A serial frame that stalls this long is noise.
#[cfg(unix)]
const FRAME_GAP: Duration = Duration::from_millis(500);

/// The device's end. It serves one host at a time, and a new connection replaces the last.
pub struct CcidServer {
    line: Line,
    address: String,
    received: Vec<u8>,
}

enum Line {
    Tcp(TcpListener, Option<TcpStream>),
    #[cfg(unix)]
    Pty(crate::Pty, Instant),
}

impl CcidServer {
    /// Bare messages over TCP.
    pub fn listen(address: SocketAddr) -> Result<Self, LinkError> {
        let bind = || {
            let port = TcpListener::bind(address)?;
            port.set_nonblocking(true)?;
            Ok(Self {
                address: port.local_addr()?.to_string(),
                line: Line::Tcp(port, None),
                received: Vec::new(),
            })
        };
        bind().map_err(|error| lost(&address.to_string(), &error))
    }

    /// In the frames of libccid's serial driver.
    #[cfg(unix)]
    pub fn pty() -> Result<Self, LinkError> {
        let pty = crate::Pty::open()?;
        Ok(Self {
            address: pty.path().into(),
            line: Line::Pty(pty, Instant::now()),
            received: Vec::new(),
        })
    }

    /// The socket's address, or the pseudo-terminal's path.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// Waits up to `timeout` for messages, and has `device` answer them. While it is busy the host
    /// gets time extensions. A connection that ends is given to it as a power-off, and a new one as
    /// a power-off and a power-on, like a device that is plugged in.
    pub fn poll(
        &mut self,
        timeout: Duration,
        device: &mut dyn FnMut(&Message) -> Message,
    ) -> Result<(), LinkError> {
        if !self.receive(timeout)? {
            self.received.clear();
            device(&Message::power_off(0));
            if matches!(self.line, Line::Tcp(_, Some(_))) {
                device(&Message::power_on(0));
            }
        }
        while let Some(message) = self.next_message() {
            let (busy, done) = mpsc::channel::<()>();
            let answer = thread::scope(|scope| {
                let (line, extension) = (&mut self.line, message.time_extension());
                scope.spawn(move || {
                    while done.recv_timeout(EXTEND_EVERY) == Err(RecvTimeoutError::Timeout) {
                        line.send(&extension);
                    }
                });
                let _busy = busy;
                device(&message)
            });
            self.line.send(&answer);
        }
        Ok(())
    }

    /// False if the host has gone, or has been replaced.
    fn receive(&mut self, timeout: Duration) -> Result<bool, LinkError> {
        let mut buffer = [0; 1024];
        let count = match &mut self.line {
            Line::Tcp(port, connection) => {
                if let Ok((stream, _)) = port.accept() {
                    *connection = prepare(&stream, timeout).ok().map(|()| stream);
                    return Ok(false);
                }
                match connection.as_mut().map(|stream| stream.read(&mut buffer)) {
                    None => {
                        thread::sleep(timeout);
                        0
                    }
                    Some(Ok(count @ 1..)) => count,
                    Some(Err(error))
                        if matches!(
                            error.kind(),
                            ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted
                        ) =>
                    {
                        0
                    }
                    Some(_) => return Ok(connection.take().is_none()),
                }
            }
            #[cfg(unix)]
            Line::Pty(pty, last_heard) => {
                let count = pboc_reader::Port::read(pty, &mut buffer, timeout)?;
                if count > 0 && std::mem::replace(last_heard, Instant::now()).elapsed() > FRAME_GAP
                {
                    self.received.clear();
                }
                count
            }
        };
        self.received.extend(&buffer[..count]);
        Ok(true)
    }

    fn next_message(&mut self) -> Option<Message> {
        match &mut self.line {
            #[cfg(unix)]
            Line::Pty(..) => Message::take_framed(&mut self.received),
            Line::Tcp(_, connection) => match Message::take(&mut self.received) {
                Next::Whole(message) => Some(message),
                Next::Partial => None,
                Next::TooLong(header) => {
                    let _ = connection.take()?.write_all(&header.too_long().encode());
                    self.received = Message::power_off(0).encode();
                    self.next_message()
                }
            },
        }
    }
}

impl Line {
    /// A host that has gone is noticed at the next read.
    fn send(&mut self, message: &Message) {
        match self {
            Self::Tcp(_, connection) => {
                drop(connection.as_mut().map(|stream| stream.write_all(&message.encode())))
            }
            #[cfg(unix)]
            Self::Pty(pty, _) => drop(pboc_reader::Port::write(pty, &message.framed())),
        }
    }
}

fn lost(address: &str, cause: &io::Error) -> LinkError {
    LinkError::device(format!("{address}: {cause}").as_str())
}

fn prepare(stream: &TcpStream, timeout: Duration) -> io::Result<()> {
    stream.set_nonblocking(false)?;
    stream.set_nodelay(true)?;
    stream.set_write_timeout(Some(SILENCE))?;
    stream.set_read_timeout(Some(timeout.max(Duration::from_millis(1))))
}

/// The host's end: a CCID device over TCP, as a link.
pub struct CcidLink {
    stream: TcpStream,
    name: String,
    sequence: u8,
}

impl CcidLink {
    pub fn connect(address: SocketAddr) -> Result<Self, LinkError> {
        let name = address.to_string();
        let stream = TcpStream::connect_timeout(&address, SILENCE)
            .and_then(|stream| prepare(&stream, SILENCE).map(|()| stream));
        Ok(Self { stream: stream.map_err(|error| lost(&name, &error))?, name, sequence: 0 })
    }

    fn exchange(&mut self, make: impl FnOnce(u8) -> Message) -> Result<Vec<u8>, LinkError> {
        self.sequence = self.sequence.wrapping_add(1);
        let answer =
            self.stream.write_all(&make(self.sequence).encode()).and_then(|()| self.await_answer());
        let answer = answer.map_err(|error| lost(&self.name, &error))?;
        if answer.has_failed() { Err(LinkError::NoAnswer) } else { Ok(answer.data) }
    }

    fn await_answer(&mut self) -> io::Result<Message> {
        let (started, mut received, mut buffer) = (Instant::now(), Vec::new(), [0; 512]);
        while started.elapsed() < LONGEST_WAIT {
            match Message::take(&mut received) {
                Next::Whole(answer)
                    if answer.sequence == self.sequence && !answer.is_time_extension() =>
                {
                    return Ok(answer);
                }
                Next::Whole(_) => {}
                Next::TooLong(_) => return Err(ErrorKind::InvalidData.into()),
                Next::Partial => match self.stream.read(&mut buffer)? {
                    0 => return Err(ErrorKind::UnexpectedEof.into()),
                    count => received.extend(&buffer[..count]),
                },
            }
        }
        Err(ErrorKind::TimedOut.into())
    }
}

impl CardLink for CcidLink {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.exchange(Message::power_on)
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        self.exchange(|sequence| Message::transfer(sequence, command))
    }
}
