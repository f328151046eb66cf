//! The reversals and script notices that a terminal keeps (D.4.6).

use alloc::vec::Vec;

use pboc_core::Status;
use pboc_proto::TerminalId;
use pboc_proto::bank::{Advice, Event};
use pboc_proto::issuer::Issuer;

use super::link::Wire;
use super::{CentreError, Result, Session};
use crate::Instruction;
use crate::messages::Record;

/// More than a terminal keeps, so that one which never runs out cannot hold the centre.
const MOST_ADVICES: usize = 256;

/// The standard names no status for "no record". These are those of Table D.61 and ISO 7816-4 that
/// can mean it. Any other is a failure, since the terminal may not have looked.
const NO_RECORD: [Status; 6] = [
    Status::WRONG_DATA,
    Status::CONDITIONS_NOT_SATISFIED,
    crate::device::NOT_ALLOWED,
    Status::FILE_NOT_FOUND,
    Status::RECORD_NOT_FOUND,
    Status::DATA_NOT_FOUND,
];

impl Session<'_> {
    /// Hands the issuer each reversal and script notice that the terminal keeps for this centre, and
    /// clears it only after that. `id` is the terminal's number in the issuer's books.
    pub fn collect(&mut self, issuer: &mut dyn Issuer, id: TerminalId) -> Result<Vec<Advice>> {
        let mut collected = Vec::new();
        for event in [Event::Reversal, Event::ScriptNotice] {
            for _ in 0..MOST_ADVICES {
                let Some(advice) = self.read_advice(event, id)? else { break };
                // The terminal has not cleared it.
                if collected.last() == Some(&advice) {
                    break;
                }
                issuer.advise_bank(&advice).map_err(CentreError::Issuer)?;
                collected.push(advice);
                self.call(Instruction::ClearAdvice(event), &[])?;
            }
        }
        Ok(collected)
    }

    fn read_advice(&mut self, event: Event, id: TerminalId) -> Result<Option<Advice>> {
        let read = Instruction::ReadAdvice(event);
        let record = match self.call(read, &[]) {
            Err(CentreError::Refused(what, why)) if what == read && NO_RECORD.contains(&why) => {
                return Ok(None);
            }
            record => record?,
        };
        if record.is_empty() {
            return Ok(None);
        }
        let data = Record::objects_in(&record).ok_or(CentreError::Malformed(read))?;
        let card = data.card_number().map_err(|_| CentreError::Malformed(read))?;
        Ok(Some(Advice::new(card, id, event, data)))
    }
}
