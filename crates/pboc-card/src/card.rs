//! The card's life: reset, and one command at a time.
//!
//! A command commits whole or not at all because each handler makes every check before its first
//! write, and nothing after that write can fail. Only try counters change on a refusal.

use alloc::vec::Vec;

use pboc_core::{CardLink, Command, LinkError, Random, Response, Status};
use pboc_proto::chip::Chip;
use pboc_proto::secure::Challenge;
use pboc_proto::transit::SecurityCode;
use pboc_proto::{base, ecard, fmcos, psam, purse};

use crate::memory::{Df, Life, Memory};
use crate::session::{Session, Transaction};

/// A card's memory, and what it remembers until it loses power.
#[derive(Clone)]
pub struct Card {
    pub(crate) memory: Memory,
    pub(crate) session: Session,
}

/// A command's data, or the status word that refuses it.
pub(crate) type Answer = Result<Vec<u8>, Status>;

/// A command, with what lives for its duration only.
pub(crate) struct Request<'a> {
    pub(crate) command: &'a Command,
    /// From a GET CHALLENGE just before this command (6.2.7.1).
    pub(crate) challenge: Option<Challenge>,
    pub(crate) random: &'a mut dyn Random,
}

#[derive(Clone, Copy)]
enum Instruction {
    Base(base::Instruction),
    Personalise(fmcos::Instruction),
    Purse(purse::Instruction),
    Psam(psam::Instruction),
    Ecard(ecard::Instruction),
    SecurityCode,
}

impl Card {
    /// A card from the factory: an MF whose external-authentication key 00 is eight FF bytes.
    pub fn blank(chip: Chip) -> Self {
        Self::with_memory(Memory::blank(chip))
    }

    pub(crate) fn with_memory(memory: Memory) -> Self {
        Self { session: Session::at_reset(&memory), memory }
    }

    pub fn chip(&self) -> &Chip {
        &self.memory.chip
    }

    /// Forgets the session, selects the MF, and gives the answer to reset.
    pub fn reset(&mut self) -> Vec<u8> {
        self.session = Session::at_reset(&self.memory);
        self.atr()
    }

    /// Runs one command APDU and gives the response, status word included.
    ///
    /// Whoever stores the card must store it before passing the response on, if
    /// [`Card::revision`] has changed.
    pub fn respond(&mut self, command: &[u8], random: &mut dyn Random) -> Vec<u8> {
        let challenge = self.session.challenge.take();
        let response = match Command::parse(command) {
            _ if self.memory.blocked => Status::NOT_SUPPORTED.into(),
            Ok(command) => self.carry(&mut Request { command: &command, challenge, random }),
            Err(_) => Status::WRONG_LENGTH.into(),
        };
        response.into_bytes()
    }

    /// A number that changes whenever a command writes to the card's memory.
    pub fn revision(&self) -> u64 {
        self.memory.revision()
    }

    pub(crate) fn execute(&mut self, request: &mut Request<'_>) -> Response {
        if let Some(response) = self.run_bank(request) {
            return response;
        }
        let instruction = self.recognise(request.command.header());
        let response = instruction.and_then(|instruction| self.run(instruction, request));
        if response.is_err() && !instruction.is_ok_and(Instruction::is_enquiry) {
            self.session.transaction = Transaction::Idle;
        }
        response.unwrap_or_else(Response::from)
    }

    fn recognise(&self, header: [u8; 4]) -> Result<Instruction, Status> {
        if !matches!(header[0], 0x00 | 0x04 | 0x80 | 0x84) {
            return Err(Status::UNKNOWN_CLASS);
        }
        if let Some(instruction) = self.recognise_ecard(header)? {
            return Ok(Instruction::Ecard(instruction));
        }
        if self.chip().security_code && SecurityCode::parse(header)?.is_some() {
            return Ok(Instruction::SecurityCode);
        }
        if let Some(instruction) = purse::Instruction::parse(header)? {
            return Ok(Instruction::Purse(instruction));
        }
        if let Some(instruction) = psam::Instruction::parse(header)? {
            return Ok(Instruction::Psam(instruction));
        }
        if let Some(instruction) = base::Instruction::parse(header)? {
            return Ok(Instruction::Base(instruction));
        }
        let instruction = fmcos::Instruction::parse(header)?;
        instruction.map(Instruction::Personalise).ok_or(Status::UNKNOWN_INSTRUCTION)
    }

    fn run(
        &mut self,
        instruction: Instruction,
        request: &mut Request<'_>,
    ) -> Result<Response, Status> {
        self.admit(instruction)?;
        let data = match instruction {
            Instruction::Base(instruction) => return self.run_base(instruction, request),
            Instruction::Personalise(instruction) => self.personalise(instruction, request),
            Instruction::Purse(instruction) => self.run_purse(instruction, request),
            Instruction::Psam(instruction) => self.run_psam(instruction, request),
            Instruction::Ecard(instruction) => self.run_ecard(instruction, request),
            Instruction::SecurityCode => self.security_code(request),
        }?;
        Ok(Response { data, status: Status::OK })
    }

    /// What a blocked application still does (6.2.3.1, 6.2.16.1).
    fn admit(&self, instruction: Instruction) -> Result<(), Status> {
        use Instruction::Base;
        use base::Instruction::*;
        match (self.df().life, instruction) {
            (Life::Active, _) | (_, Base(Select(_))) => Ok(()),
            (Life::BlockedForGood, _) => Err(Status::BLOCKED_FOR_GOOD),
            (_, Base(GetChallenge | ApplicationBlock { .. } | ApplicationUnblock | CardBlock)) => {
                Ok(())
            }
            (_, Base(Verify(_))) if self.pin_is_the_cards() => Ok(()),
            (_, Base(ReadBinary(_) | ReadRecord(..) | UpdateBinary(_) | UpdateRecord(..))) => {
                Err(Status::NOT_SUPPORTED)
            }
            _ => Err(Status::CONDITIONS_NOT_SATISFIED),
        }
    }

    /// The current DF. Commands reach files and keys only through it: that is the firewall of 8.1.1.
    pub(crate) fn df(&self) -> &Df {
        self.memory.df(self.session.df)
    }

    pub(crate) fn df_mut(&mut self) -> &mut Df {
        self.memory.df_mut(self.session.df)
    }
}

impl Instruction {
    /// An enquiry leaves a transaction in progress alone, even when it fails.
    fn is_enquiry(self) -> bool {
        use {ecard::Instruction as Ecard, purse::Instruction as Purse};
        matches!(
            self,
            Self::Purse(Purse::GetBalance(..) | Purse::GetTransactionProve(_))
                | Self::Ecard(Ecard::GetBalance | Ecard::GetTransactionProve(_))
        )
    }
}

impl Request<'_> {
    /// The command's data as a fixed layout, or 6700.
    pub(crate) fn data<T: pboc_core::wire::Wire>(&self) -> Result<T, Status> {
        T::from_wire(&self.command.data).ok_or(Status::WRONG_LENGTH)
    }

    pub(crate) fn no_data(&self) -> Result<(), Status> {
        self.data::<[u8; 0]>().map(drop)
    }

    pub(crate) fn random<const N: usize>(&mut self) -> [u8; N] {
        let mut bytes = [0; N];
        self.random.fill(&mut bytes);
        bytes
    }
}

/// Gives `refusal` unless `condition` holds.
pub(crate) fn require(condition: bool, refusal: Status) -> Result<(), Status> {
    condition.then_some(()).ok_or(refusal)
}

/// A card in memory with its source of random numbers, ready for a terminal.
#[derive(Clone)]
#[non_exhaustive]
pub struct VirtualCard<R> {
    pub card: Card,
    pub random: R,
}

impl<R: Random> VirtualCard<R> {
    pub fn new(card: Card, random: R) -> Self {
        Self { card, random }
    }
}

impl<R: Random> CardLink for VirtualCard<R> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        Ok(self.card.reset())
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        Ok(self.card.respond(command, &mut self.random))
    }
}
