//! The card's operating system: the commands of JR/T 0025.1, 6.2, and personalisation.

mod access;
mod authenticate;
mod block;
mod files;
mod personalise;
mod pin;
mod select;

pub(crate) use files::Kind;
use pboc_core::{Response, Status};
use pboc_proto::base::Instruction;

use crate::card::{Card, Request};

impl Card {
    pub(crate) fn run_base(
        &mut self,
        instruction: Instruction,
        request: &mut Request<'_>,
    ) -> Result<Response, Status> {
        use Instruction::*;
        let data = match instruction {
            // These two can give data together with a warning.
            Select(how) => return self.select(how, &request.command.data),
            ReadBinary(position) => return self.read_binary(position, request),

            ApplicationBlock { permanent } => self.block_application(permanent, request),
            ApplicationUnblock => self.unblock_application(request),
            CardBlock => self.block_card(request),
            ExternalAuthenticate(key) => self.external_authenticate(key, request),
            GetChallenge => self.get_challenge(request),
            InternalAuthenticate(operation, key) => {
                self.internal_authenticate(operation, key, request)
            }
            PinUnblock => self.unblock_pin(request),
            ReadRecord(file, record) => self.read_record(file, record, request),
            UpdateBinary(position) => self.update_binary(position, request),
            UpdateRecord(file, record) => self.update_record(file, record, request),
            Verify(key) => self.verify(key, &request.command.data),
            // GET RESPONSE arrives here only on a T=1 card, which does not have it (6.2.8.1).
            _ => Err(Status::UNKNOWN_INSTRUCTION),
        }?;
        Ok(Response { data, status: Status::OK })
    }
}
