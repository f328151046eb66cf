//! The processing centre's end: it sends every command, and the PC only carries them.

mod advices;
mod error;
mod handshake;
mod link;
mod manage;
mod present;
mod request;
mod transact;

use alloc::vec::Vec;

use pboc_core::{CardLink, Command, Response, Status};
use pboc_crypto::PrivateKey;

pub use self::error::CentreError;
use self::link::Wire;
pub use self::manage::{Change, personalise, personalise_certified};
pub use self::transact::{Order, Receipt};
use crate::channel::Records;
use crate::pki::{Certificate, Trust, Units};
use crate::{Dialect, Instruction};

type Result<T, E = CentreError> = core::result::Result<T, E>;

/// A certificate with its private key.
#[derive(Clone, Debug)]
pub struct Credential {
    pub certificate: Certificate,
    pub key: PrivateKey,
}

/// A centre in one suite, under one CA.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Identity {
    pub root: Certificate,
    pub second_root: Option<Certificate>,
    pub channel: Credential,
    pub pin: Credential,
    pub dialect: Dialect,
    /// The units that the CA gives the roles.
    pub units: Units,
}

impl Identity {
    pub fn new(root: Certificate, channel: Credential, pin: Credential) -> Self {
        let (dialect, units) = Default::default();
        Self { root, second_root: None, channel, pin, dialect, units }
    }

    /// The roots under which it admits terminals.
    pub fn trust(&self) -> Trust<'_> {
        Trust { root: &self.root, second: self.second_root.as_ref() }
    }
}

/// An open channel to one terminal. After an error of the link or of a check, it sends nothing more.
pub struct Session<'a> {
    terminal: Plain<'a>,
    identity: &'a Identity,
    certificate: Certificate,
    records: Option<Records>,
}

impl Session<'_> {
    /// The terminal's, valid today under the centre's roots. Whether it is revoked, the caller knows.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// The one that the centre chose for this terminal.
    pub fn identity(&self) -> &Identity {
        self.identity
    }

    /// Sends any command inside the channel, for the terminal or for the card.
    pub fn send(&mut self, command: &Command) -> Result<Response> {
        let apdu = command.to_bytes().map_err(|_| CentreError::TooLong)?;
        let mut records = self.records.take().ok_or(CentreError::Closed)?;
        let record = records.seal(&apdu);
        let (mut pieces, mut answer) = (record.chunks(link::PIECE).peekable(), Vec::new());
        while let Some(piece) = pieces.next() {
            answer = self
                .terminal
                .call(Instruction::Transmit { more: pieces.peek().is_some() }, piece)?;
        }
        // The status word after the record is in clear, so it counts for nothing.
        let opened = answer.split_last_chunk::<2>().and_then(|(record, _)| records.open(record));
        let response =
            opened.and_then(|bytes| Response::parse(bytes).ok()).ok_or(CentreError::Forged)?;
        self.records = Some(records);
        Ok(response)
    }

    /// Has the terminal wipe its keys too.
    pub fn close(mut self) -> Result<()> {
        self.call(Instruction::CloseChannel, &[]).map(drop)
    }
}

impl Wire for Session<'_> {
    fn exchange(&mut self, command: &Command) -> Result<Response> {
        self.send(command)
    }
}

/// The terminal, outside the channel.
struct Plain<'a>(&'a mut dyn CardLink);

impl Wire for Plain<'_> {
    fn exchange(&mut self, command: &Command) -> Result<Response> {
        let apdu = command.to_bytes().map_err(|_| CentreError::TooLong)?;
        Ok(Response::parse(self.0.transmit(&apdu)?).unwrap_or(Status::WRONG_LENGTH.into()))
    }
}
