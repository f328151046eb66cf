//! The card's end.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::num::NonZeroU32;
use std::time::Duration;

use pboc_core::{CardLink, Explain, Hex, Lang, LinkError, hex, say};
use zeroize::Zeroizing;

use super::lines::{Heard, Lines, MAX_LINE_LEN};
use super::{NO_ANSWER, RESET};

const PATIENCE: Duration = Duration::from_secs(30);

/// Serves a card over TCP, to one client at a time.
pub struct CardServer {
    listener: TcpListener,
    address: SocketAddr,
    patience: Duration,
    /// The commands that are left until the tear, the torn one included.
    tear_in: Option<NonZeroU32>,
    /// The client for which a silent one was dropped.
    next: Option<TcpStream>,
}

impl CardServer {
    /// Port 0 takes any free port.
    pub fn listen(address: SocketAddr) -> Result<Self, LinkError> {
        let failed = |cause| LinkError::device(&CannotListen(address, cause));
        let listener = TcpListener::bind(address).map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        Ok(Self { listener, address, patience: PATIENCE, tear_in: None, next: None })
    }

    /// Where clients connect.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// How long a client may be silent before it gives way to one that waits. The default is 30
    /// seconds. While none waits it keeps the card, as a gate keeps its PSAM all night.
    #[must_use]
    pub fn with_patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Takes the card away once, after it has acted on this command and before it answers.
    ///
    /// Commands count from 1, over all clients, and resets do not count. The card is back for the
    /// next client. 0 arranges no tear.
    #[must_use]
    pub fn tearing_at(self, command: u32) -> Self {
        Self { tear_in: NonZeroU32::new(command), ..self }
    }

    /// Waits for the next client.
    pub fn accept(&mut self) -> Result<CardClient<'_>, LinkError> {
        loop {
            let stream = match self.next_stream() {
                Ok(stream) => stream,
                Err(cause) if cause.kind() == ErrorKind::ConnectionAborted => continue,
                Err(cause) => return Err(LinkError::device(&CannotListen(self.address, cause))),
            };
            // This fails only for a client that has gone already.
            if let Ok(lines) = Lines::new(stream) {
                return Ok(CardClient { server: self, lines });
            }
        }
    }

    fn next_stream(&mut self) -> io::Result<TcpStream> {
        if let Some(stream) = self.next.take() {
            return Ok(stream);
        }
        self.listener.set_nonblocking(false)?;
        Ok(self.listener.accept()?.0)
    }

    fn has_client_waiting(&mut self) -> bool {
        let waiting = self.listener.set_nonblocking(true).and_then(|()| self.listener.accept());
        self.next = waiting.ok().map(|(stream, _)| stream);
        self.next.is_some()
    }

    /// Counts a command, and tells whether it is the torn one.
    fn tears_now(&mut self) -> bool {
        let Some(left) = self.tear_in else { return false };
        self.tear_in = NonZeroU32::new(left.get() - 1);
        self.tear_in.is_none()
    }
}

/// One connection to a [`CardServer`].
pub struct CardClient<'a> {
    server: &'a mut CardServer,
    lines: Lines,
}

enum Request {
    Reset,
    Command(Zeroizing<Vec<u8>>),
}

impl CardClient<'_> {
    /// Powers the card, and serves it until the client leaves.
    ///
    /// A card that is torn or fails is dropped at once, and the client gets `!` from then on. The
    /// error is the card's: nothing that a client does gives one.
    pub fn serve(mut self, card: impl CardLink) -> Result<(), LinkError> {
        let outcome = self.serve_while_present(card);
        if outcome != Ok(Ending::ClientLeft) {
            self.serve_no_card();
        }
        outcome.map(drop)
    }

    /// Answers every line with `!`, until the client leaves.
    pub fn serve_no_card(mut self) {
        while self.next_request().is_some() {
            self.refuse("the card is gone");
        }
    }

    fn serve_while_present(&mut self, mut card: impl CardLink) -> Result<Ending, LinkError> {
        card.reset()?;
        while let Some(request) = self.next_request() {
            let (answer, is_torn) = match request {
                Request::Reset => (card.reset(), false),
                Request::Command(command) => (card.transmit(&command), self.server.tears_now()),
            };
            let answer = answer.inspect_err(|_| self.refuse("the card failed"))?;
            if is_torn {
                self.refuse("the card was torn away");
                return Ok(Ending::Torn);
            }
            self.lines.send(&Hex(&answer).to_string());
        }
        Ok(Ending::ClientLeft)
    }

    /// `None` once the client has left. A line that is no request is refused here.
    fn next_request(&mut self) -> Option<Request> {
        loop {
            match self.lines.receive(self.server.patience) {
                Heard::Line(line) if is_from_a_browser(&line) => return None,
                Heard::Line(line) => match Request::parse(&line) {
                    Some(request) => return Some(request),
                    None => self.refuse("a command in hex is needed, or reset"),
                },
                Heard::TooLong => self.refuse(&format!("a line has at most {MAX_LINE_LEN} bytes")),
                Heard::Silence if self.server.has_client_waiting() => return None,
                Heard::Silence => {}
                Heard::Closed => return None,
            }
        }
    }

    fn refuse(&mut self, reason: &str) {
        self.lines.send(&format!("{NO_ANSWER} {reason}"));
    }
}

#[derive(PartialEq, Eq)]
enum Ending {
    ClientLeft,
    Torn,
}

impl Request {
    fn parse(line: &str) -> Option<Self> {
        if line.eq_ignore_ascii_case(RESET) {
            return Some(Self::Reset);
        }
        let command = Zeroizing::new(hex::decode(line).ok()?);
        if command.is_empty() { None } else { Some(Self::Command(command)) }
    }
}

/// Any web page can post lines of hex to a local port, but only after this header.
fn is_from_a_browser(line: &str) -> bool {
    line.split_once(':').is_some_and(|(name, _)| name.eq_ignore_ascii_case("host"))
}

struct CannotListen(SocketAddr, io::Error);

impl Explain for CannotListen {
    fn explain(&self, lang: Lang) -> String {
        let Self(address, cause) = self;
        say!(lang, "cannot listen on {address}: {cause}", "无法监听 {address}：{cause}")
    }
}
