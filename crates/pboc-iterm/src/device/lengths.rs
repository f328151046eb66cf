//! Le, and answers that are fetched in pieces (D.3.5).

use alloc::vec::Vec;

use pboc_core::{Command, Response, Status};

use super::{Habit, Origin, Run};
use crate::Instruction;

impl Run<'_> {
    /// Checks Lc and Le, before the command runs.
    pub(super) fn check_lengths(
        &self,
        instruction: Instruction,
        command: &Command,
    ) -> Result<(), Status> {
        if instruction.takes_data() == command.data.is_empty() {
            return Err(Status::WRONG_LENGTH);
        }
        if self.memory.has(Habit::PrintedLe) && command.le != instruction.printed_le() {
            match instruction.printed_le() {
                None => return Err(Status::WRONG_LENGTH),
                Some(0) => {}
                Some(length) => return Err(wrong_le(length)),
            }
        }
        match (instruction.answer_len(), command.le) {
            (Some(length), Some(le)) if le != 0 && le != length => Err(wrong_le(length)),
            _ => Ok(()),
        }
    }

    /// [`Habit::ExactLe`], for the commands that may as well run twice.
    pub(super) fn fit_to_le(
        &self,
        instruction: Instruction,
        le: Option<u8>,
        response: Response,
    ) -> Response {
        use Instruction as I;
        let only_reads = matches!(
            instruction,
            I::ReadStatus
                | I::ReadInfo
                | I::ClientHello
                | I::ReadCardholder(_)
                | I::CashBalance
                | I::ReadAdvice(_)
        );
        if !only_reads || !self.memory.has(Habit::ExactLe) {
            return response;
        }
        match u8::try_from(response.data.len()) {
            Ok(length @ 1..) if le != Some(length) => wrong_le(length).into(),
            _ => response,
        }
    }

    pub(super) fn unread(&mut self, origin: Origin) -> Option<&mut Vec<u8>> {
        match origin {
            Origin::Host => Some(&mut self.session.unread),
            Origin::Centre => self.session.centre.as_mut().map(|centre| &mut centre.unread),
        }
    }

    /// Keeps `rest` for GET CERT RESPONSE, and says how much there is.
    pub(super) fn announce(&mut self, rest: Vec<u8>, origin: Origin) -> Response {
        let status = match rest.len() {
            0 => Status::OK,
            length => Status::from_bytes([0x61, length.min(0xFF) as u8]),
        };
        if let Some(unread) = self.unread(origin) {
            *unread = rest;
        }
        status.into()
    }

    /// The answer to READ CERTIFICATE.
    pub(super) fn announce_certificate(&mut self, bytes: Vec<u8>, origin: Origin) -> Response {
        let response = self.announce(bytes, origin);
        if self.memory.has(Habit::ExactLe) { Status(0x61FF).into() } else { response }
    }

    /// GET CERT RESPONSE.
    pub(super) fn next_piece(
        &mut self,
        mut data: Vec<u8>,
        le: Option<u8>,
        origin: Origin,
    ) -> Response {
        if data.is_empty() {
            return Status::CONDITIONS_NOT_SATISFIED.into();
        }
        let wanted = le.filter(|&le| le != 0).map_or(256, usize::from);
        if wanted > data.len() && self.memory.has(Habit::ExactLe) {
            let status = wrong_le(data.len() as u8);
            self.announce(data, origin);
            return status.into();
        }
        let rest = data.split_off(wanted.min(data.len()));
        Response { data, ..self.announce(rest, origin) }
    }
}

fn wrong_le(length: u8) -> Status {
    Status::from_bytes([0x6C, length])
}
