//! Single commands to a card (JR/T 0025.1, 6.2). This is the one place that follows 61xx and 6Cxx.

use alloc::{string::String, vec::Vec};

use pboc_core::wire::Wire;
use pboc_core::{CardLink, Command, Response, Status, text, tlv};
use pboc_crypto::{Key, Pin};
use pboc_proto::base::{self, FileRef, Instruction, Operation, Position, RecordRef};
use pboc_proto::secure::{Challenge, Envelope, Mode};
use pboc_proto::{KeyIndex, Sfi, fci};
use zeroize::Zeroizing;

use crate::error::if_offered;
use crate::{Decline, Error, Fault, Party};

/// A card that asks for GET RESPONSE more often than this is stuck.
const MAX_PARTS: usize = 64;
/// A card with more directories than this lists one inside itself.
const MAX_DIRECTORIES: usize = 8;

/// A conversation with one card.
pub struct Channel<'a> {
    link: &'a mut dyn CardLink,
    party: Party,
}

/// A DF that SELECT entered.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Selected {
    pub fci: Vec<u8>,
    /// Whether the application is temporarily blocked.
    pub blocked: bool,
}

impl Selected {
    /// A data object of the FCI.
    pub fn find(&self, tag: tlv::Tag) -> Option<&[u8]> {
        tlv::find(&self.fci, tag).ok().flatten()
    }
}

/// An application that a directory lists.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listed {
    pub aid: Vec<u8>,
    pub label: String,
}

impl<'a> Channel<'a> {
    /// The card must have power already.
    pub fn new(link: &'a mut dyn CardLink) -> Self {
        Self::to(Party::Card, link)
    }

    pub(crate) fn to(party: Party, link: &'a mut dyn CardLink) -> Self {
        Self { link, party }
    }

    /// Powers or resets the card, and gives its answer to reset.
    pub fn reset(&mut self) -> Result<Vec<u8>, Fault> {
        self.link.reset().map_err(|error| Fault::Link(self.party, error))
    }

    /// Sends a command and gives the whole response, whatever its status. A `61 La` that means
    /// success is given as 9000.
    pub fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        let mut response = self.send_with_right_le(command)?;
        // GET RESPONSE would be an error to a T=1 card, and end the transaction that it has begun.
        if base::is_whole_answer(command, &response.data, response.status) {
            return Ok(Response { status: Status::OK, ..response });
        }
        // Under T=0 a warning comes first, and its data only on request (6.2.3.1).
        let has_data_both_ways = command.le.is_some() && !command.data.is_empty();
        if has_data_both_ways && response.data.is_empty() && response.status.to_bytes()[0] == 0x62 {
            response.data = self.send_with_right_le(&Instruction::GetResponse.command())?.data;
            return Ok(response);
        }
        let came_with_data = !response.data.is_empty();
        for parts_fetched in 0..MAX_PARTS {
            let [0x61, waiting] = response.status.to_bytes() else { return Ok(response) };
            let part =
                self.send_with_right_le(&Instruction::GetResponse.command().with_le(waiting))?;
            // Data came at once and no more can be fetched, so this was T=1's success too.
            if part.data.is_empty() && came_with_data && parts_fetched == 0 {
                return Ok(Response { status: Status::OK, ..response });
            }
            // The command itself ran, so an error here must not look like its refusal.
            if part.data.is_empty() {
                break;
            }
            response.data.extend(part.data);
            response.status = part.status;
        }
        Err(self.bad_answer(command))
    }

    fn send_with_right_le(&mut self, command: &Command) -> Result<Response, Error> {
        let response = self.send(command)?;
        match response.status.to_bytes() {
            [0x6C, le] => self.send(&command.clone().with_le(le)),
            _ => Ok(response),
        }
    }

    fn send(&mut self, command: &Command) -> Result<Response, Error> {
        let bytes = Zeroizing::new(command.to_bytes().map_err(|_| Decline::TooLong)?);
        let answer = self.link.transmit(&bytes).map_err(|error| Fault::Link(self.party, error))?;
        Response::parse(answer).map_err(|_| self.bad_answer(command))
    }

    /// Sends a command and gives its data. Any status but 9000 is a decline.
    pub fn call(&mut self, command: &Command) -> Result<Vec<u8>, Error> {
        match self.exchange(command)? {
            Response { data, status: Status::OK } => Ok(data),
            Response { status, .. } => Err(self.refusal(command, status)),
        }
    }

    /// As [`Channel::call`], for an answer of a fixed layout.
    pub fn ask<T: Wire>(&mut self, command: &Command) -> Result<T, Error> {
        T::from_wire(&self.call(command)?).ok_or_else(|| self.bad_answer(command))
    }

    pub(crate) fn refusal(&self, command: &Command, status: Status) -> Error {
        Decline::of_status(self.party, command.ins, status).into()
    }

    pub(crate) fn bad_answer(&self, command: &Command) -> Error {
        Fault::BadAnswer { party: self.party, ins: command.ins }.into()
    }

    /// Runs a SELECT. `None` if the card has no such file.
    ///
    /// Cards say that with many status words, so any counts but those that mean blocked: 6283,
    /// 6A81 and 9303.
    pub fn select(&mut self, select: &Command) -> Result<Option<Selected>, Error> {
        let Response { data: fci, status } = self.exchange(select)?;
        match status {
            Status::OK => Ok(Some(Selected { fci, blocked: false })),
            // FMCOS says 6A81, and enters the application all the same.
            Status::SELECTED_BLOCKED | Status::NOT_SUPPORTED => {
                Ok(Some(Selected { fci, blocked: true }))
            }
            Status::BLOCKED_FOR_GOOD => Err(self.refusal(select, status)),
            _ => Ok(None),
        }
    }

    /// The applications in the PSE's directory and in the DDFs that it lists. Empty without a PSE.
    pub fn directory(&mut self) -> Result<Vec<Listed>, Fault> {
        let (mut listed, mut directories) = (Vec::new(), alloc::vec![base::PSE.to_vec()]);
        for _ in 0..MAX_DIRECTORIES {
            let Some(name) = directories.pop() else { break };
            let selected = if_offered(self.select(&base::select_name(&name)))?.flatten();
            let Some(&[sfi]) = selected.as_ref().and_then(|ddf| ddf.find(fci::DIRECTORY_SFI))
            else {
                continue;
            };
            for record in if_offered(self.read_records(Sfi(sfi)))?.unwrap_or_default() {
                // FMCOS scripts leave out the 70 around the entries.
                let entries = tlv::find(&record, fci::RECORD).ok().flatten().unwrap_or(&record);
                for entry in
                    tlv::objects(entries).flatten().filter(|object| object.tag == fci::ENTRY)
                {
                    let field = |tag| tlv::find(entry.value, tag).ok().flatten();
                    let label = text::from_gbk(field(fci::LABEL).unwrap_or_default());
                    listed.extend(field(fci::AID).map(|aid| Listed { aid: aid.to_vec(), label }));
                    directories.extend(field(fci::DDF_NAME).map(<[u8]>::to_vec));
                }
            }
        }
        Ok(listed)
    }

    /// The first 256 bytes, at most, of a binary file.
    pub fn read_binary(&mut self, file: Sfi) -> Result<Vec<u8>, Error> {
        let read = Instruction::ReadBinary(Position::InShort(file, 0)).command();
        match self.exchange(&read)? {
            Response { data, status: Status::OK | Status::END_OF_FILE } => Ok(data),
            Response { status, .. } => Err(self.refusal(&read, status)),
        }
    }

    /// Every record of a file, in order.
    pub fn read_records(&mut self, file: Sfi) -> Result<Vec<Vec<u8>>, Error> {
        let mut records = Vec::new();
        for number in 1..=254 {
            let read =
                Instruction::ReadRecord(FileRef::Short(file), RecordRef::Number(number)).command();
            match self.exchange(&read)? {
                Response { data, status: Status::OK } => records.push(data),
                Response { status: Status::RECORD_NOT_FOUND, .. } => break,
                Response { status, .. } => return Err(self.refusal(&read, status)),
            }
        }
        Ok(records)
    }

    /// GET CHALLENGE.
    pub fn challenge(&mut self) -> Result<Challenge, Error> {
        let command = Instruction::GetChallenge.command();
        Challenge::new(&self.call(&command)?).ok_or_else(|| self.bad_answer(&command))
    }

    /// Takes a challenge for the next command, which the envelope then signs or seals.
    pub fn envelope(&mut self, mode: Mode, key: &Key) -> Result<Envelope, Error> {
        Ok(Envelope::new(mode, key, self.challenge()?))
    }

    /// VERIFY. A wrong PIN costs the card a try.
    pub fn verify(&mut self, pin: &Pin) -> Result<(), Error> {
        self.call(&Instruction::Verify(KeyIndex(0)).command().with_data(&pin.packed()[..]))
            .map(drop)
    }

    /// Proves to the card that the terminal holds its key.
    pub fn external_authenticate(&mut self, index: KeyIndex, key: &Key) -> Result<(), Error> {
        let cryptogram = self.challenge()?.cryptogram(key);
        self.call(&Instruction::ExternalAuthenticate(index).command().with_data(cryptogram))
            .map(drop)
    }

    /// Whether the card holds this key. `challenge` is random, and one block long.
    pub fn internal_authenticate(
        &mut self,
        index: KeyIndex,
        key: &Key,
        challenge: &[u8],
    ) -> Result<bool, Error> {
        let command = Instruction::InternalAuthenticate(Operation::Encrypt, index)
            .command()
            .with_data(challenge);
        Ok(pboc_crypto::secrets_equal(&self.call(&command)?, &key.encrypt_zero_filled(challenge)))
    }
}
