//! Commands whose data or answer comes in pieces, inside the channel or outside it.

use alloc::vec::Vec;

use pboc_core::{Command, Response, Status};

use super::{CentreError, Result};
use crate::Instruction;
use crate::pki::MAX_CERTIFICATE_LEN;

/// The data in one command: whole cipher blocks, with room for a flag and an offset.
pub(super) const PIECE: usize = 240;

pub(super) trait Wire {
    fn exchange(&mut self, command: &Command) -> Result<Response>;

    /// Sends the command again with the Le that a 6Cxx names (Table D.61).
    fn exchange_for_length(&mut self, command: Command) -> Result<Response> {
        let response = self.exchange(&command)?;
        match response.status.to_bytes() {
            [0x6C, length] => self.exchange(&command.with_le(length)),
            _ => Ok(response),
        }
    }

    /// The whole answer of a command that must succeed.
    fn call(&mut self, instruction: Instruction, data: &[u8]) -> Result<Vec<u8>> {
        let Response { data: mut whole, mut status } =
            self.exchange_for_length(instruction.with(data))?;
        while let [0x61, left] = status.to_bytes() {
            let next = Instruction::GetCertResponse.with([]).with_le(left);
            let next = self.exchange_for_length(next)?;
            if (next.data.is_empty() && next.status.to_bytes()[0] == 0x61)
                || whole.len() > MAX_CERTIFICATE_LEN
            {
                return Err(CentreError::Malformed(instruction));
            }
            whole.extend(next.data);
            status = next.status;
        }
        if status == Status::OK {
            Ok(whole)
        } else {
            Err(CentreError::Refused(instruction, status))
        }
    }

    /// The same, where a refusal is `None`.
    fn call_if_offered(
        &mut self,
        instruction: Instruction,
        data: &[u8],
    ) -> Result<Option<Vec<u8>>> {
        match self.call(instruction, data) {
            Err(CentreError::Refused(refused, _)) if refused == instruction => Ok(None),
            answer => answer.map(Some),
        }
    }

    /// Sends a certificate by offsets (D.3.1).
    fn upload(&mut self, at: &dyn Fn(u16) -> Instruction, der: &[u8]) -> Result<()> {
        (0..)
            .step_by(PIECE)
            .zip(der.chunks(PIECE))
            .try_for_each(|(offset, piece)| self.call(at(offset), piece).map(drop))
    }
}
