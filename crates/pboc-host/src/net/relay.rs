//! The wire between a centre and the PC that carries a terminal's bytes.
//!
//! Each message follows two bytes of length. The PC sends its order in JSON. The centre then sends
//! 00 and a command APDU, which the PC answers with the terminal's bare response, until it sends 01
//! and the [`Visit`] in JSON.

use std::cell::Cell;
use std::io;
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use pboc_core::{CardLink, LinkError};
use pboc_iterm::Order;

use super::listener::{Framed, Listener};
use crate::apps::iterm::{Centre, Ending, Visit};
use crate::error::{HostError, Result, error};

const COMMAND: u8 = 0x00;
const RESULT: u8 = 0x01;

/// For all that follows the handshake, in which the cardholder types.
const VISIT_TIME: Duration = Duration::from_secs(600);

/// A centre's port for relays. It takes connections until it is dropped.
#[derive(Debug)]
pub struct CentreServer(Listener);

impl CentreServer {
    /// How long a connection may take to finish the handshake.
    const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
    /// More are closed at once.
    const MOST_CONNECTIONS: usize = 256;

    /// The port needs no TLS, since the secure channel runs through it from end to end.
    pub fn start(centre: Centre, address: SocketAddr) -> Result<Self> {
        Listener::start(address, Self::MOST_CONNECTIONS, move |relay| {
            converse(&centre, relay, Self::HANDSHAKE_TIME)
        })
        .map(Self)
    }

    pub fn address(&self) -> SocketAddr {
        self.0.address
    }
}

fn converse(centre: &Centre, mut relay: Framed, handshake_time: Duration) -> io::Result<()> {
    let deadline = Cell::new(Instant::now() + handshake_time);
    let order = serde_json::from_slice(&relay.receive(deadline.get())?)?;
    let terminal = &mut Relayed { relay: &mut relay, deadline: &deadline };
    let visit = centre.serve_then(order, terminal, &|| deadline.set(Instant::now() + VISIT_TIME));
    relay.send(&[&[RESULT], &serde_json::to_vec(&visit)?[..]].concat())
}

/// The terminal, as the centre reaches it.
struct Relayed<'a> {
    relay: &'a mut Framed,
    deadline: &'a Cell<Instant>,
}

impl CardLink for Relayed<'_> {
    /// That is the relay's part.
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        Ok(Vec::new())
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let answer = self
            .relay
            .send(&[&[COMMAND], command].concat())
            .and_then(|()| self.relay.receive(self.deadline.get()));
        answer.map_err(|cause| {
            LinkError::device(&error!(
                Storage,
                "the relay did not answer: {cause}", "中继没有应答：{cause}"
            ))
        })
    }
}

/// The PC's part: it resets the terminal, and carries bytes between it and the centre.
///
/// An error means that nothing was started. A link that fails later gives [`Ending::Unknown`].
pub fn relay(order: Order, terminal: &mut dyn CardLink, centre: SocketAddr) -> Result<Visit> {
    let lost = |cause: io::Error| {
        error!(Storage, "the centre at {centre}: {cause}", "处理中心 {centre}：{cause}")
    };
    let fault = |why: LinkError| HostError::input(&why).into_fault();
    terminal.reset().map_err(fault)?;
    let mut wire = TcpStream::connect_timeout(&centre, CentreServer::HANDSHAKE_TIME)
        .and_then(Framed::new)
        .map_err(lost)?;
    wire.send(serde_json::json!(order).to_string().as_bytes()).map_err(lost)?;
    let mut first = Some(wire.receive(Instant::now() + VISIT_TIME).map_err(lost)?);
    let mut carry = || loop {
        let message = first
            .take()
            .map_or_else(|| wire.receive(Instant::now() + VISIT_TIME), Ok)
            .map_err(lost)?;
        match message.split_first() {
            Some((&COMMAND, command)) => {
                wire.send(&terminal.transmit(command).map_err(fault)?).map_err(lost)?
            }
            Some((&RESULT, visit)) => {
                return serde_json::from_slice(visit).map_err(|cause| lost(cause.into()));
            }
            _ => return Err(lost(io::ErrorKind::InvalidData.into())),
        }
    };
    Ok(carry().unwrap_or_else(|why| Visit::new(Ending::Unknown, &why)))
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;
    use crate::keys::Keys;
    use crate::scheme::Host;

    #[test]
    fn half_open_handshakes_time_out_and_are_bounded_in_number() {
        let centre =
            Centre::new(Host::in_memory(Keys::default()).unwrap(), "A", Default::default())
                .unwrap();
        let start = |most, time| {
            let centre = centre.clone();
            Listener::start(([127, 0, 0, 1], 0).into(), most, move |relay| {
                converse(&centre, relay, time)
            })
            .unwrap()
        };
        let greet = |port: &Listener| {
            let mut wire = Framed::new(TcpStream::connect(port.address).unwrap()).unwrap();
            wire.send(br#"{"order":"ecash"}"#).unwrap();
            assert_eq!(
                wire.receive(Instant::now() + VISIT_TIME).unwrap(),
                [COMMAND, 0x7E, 0x25, 0, 0, 0x21]
            );
            wire
        };
        let patient = start(2, VISIT_TIME);
        let _held = [greet(&patient), greet(&patient)];
        assert_eq!(TcpStream::connect(patient.address).unwrap().read(&mut [0]).unwrap(), 0);

        let last =
            greet(&start(2, Duration::from_secs(1))).receive(Instant::now() + VISIT_TIME).unwrap();
        assert_eq!(serde_json::from_slice::<Visit>(&last[1..]).unwrap().outcome, Ending::Failed);
    }
}
