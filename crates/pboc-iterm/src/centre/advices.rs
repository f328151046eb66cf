//! The reversals and script notices that a terminal keeps (D.4.6).

use alloc::vec::Vec;

use pboc_core::Status;
use pboc_proto::TerminalId;
use pboc_proto::bank::{Advice, Event, Request, tags};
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

/// D.4.6.4 has P1 and P2 the other way round from Table D.57. So at a terminal that follows it, these
/// two headers have each other's meaning. The other two mean the same in both.
const SWAPPED_CLEAR_REVERSAL: Instruction = Instruction::ReadAdvice(Event::ScriptNotice);
const SWAPPED_READ_NOTICE: Instruction = Instruction::ClearAdvice(Event::Reversal);

impl Session<'_> {
    /// Hands the issuer each reversal and script notice that the terminal keeps for this centre, and
    /// clears it only after that. `id` is the terminal's number in the issuer's books.
    pub fn collect(&mut self, issuer: &mut dyn Issuer, id: TerminalId) -> Result<Vec<Advice>> {
        let mut collected = Vec::new();
        for event in [Event::Reversal, Event::ScriptNotice] {
            let mut next = self.read_advice(event, id)?;
            while let Some(advice) = next {
                issuer.advise_bank(&advice).map_err(CentreError::Issuer)?;
                next = self.clear_advice(&advice)?;
                let is_stuck = next.as_ref() == Some(&advice);
                collected.push(advice);
                // While a reversal is left, asking for a notice might clear it unread.
                if is_stuck || collected.len() == MOST_ADVICES {
                    return Ok(collected);
                }
            }
        }
        Ok(collected)
    }

    /// Clears the reversal that the terminal may still keep of a purchase that it has just approved
    /// (Table D.58, result 00). Tells whether there is none now.
    pub(super) fn withdraw_reversal(&mut self, request: &Request) -> Result<bool> {
        let oldest = self.read_advice(Event::Reversal, request.terminal)?;
        match oldest {
            Some(kept) if reverses(&kept, request) => {
                let next = self.clear_advice(&kept)?;
                Ok(!next.is_some_and(|next| reverses(&next, request)))
            }
            _ => Ok(true),
        }
    }

    /// Gives the record that comes next, which is the same one if the terminal has not cleared it.
    fn clear_advice(&mut self, advice: &Advice) -> Result<Option<Advice>> {
        self.call_for_record(Instruction::ClearAdvice(advice.event))?;
        let next = self.read_advice(advice.event, advice.terminal)?;
        if advice.event == Event::Reversal && next.as_ref() == Some(advice) {
            self.call_for_record(SWAPPED_CLEAR_REVERSAL)?;
            return self.read_advice(advice.event, advice.terminal);
        }
        Ok(next)
    }

    /// Ask for a notice only when no reversal is left.
    fn read_advice(&mut self, event: Event, id: TerminalId) -> Result<Option<Advice>> {
        let read = Instruction::ReadAdvice(event);
        if let Some(record) = self.call_for_record(read)? {
            return advice_in(&record, event, id).map(Some).ok_or(CentreError::Malformed(read));
        }
        if event == Event::Reversal {
            return Ok(None);
        }
        // To a terminal that follows the table, this clears a reversal that is not there.
        let record = self.call_if_offered(SWAPPED_READ_NOTICE, &[])?;
        Ok(record.and_then(|record| advice_in(&record, event, id)))
    }

    /// `None` if the answer has no record.
    fn call_for_record(&mut self, instruction: Instruction) -> Result<Option<Vec<u8>>> {
        match self.call(instruction, &[]) {
            Ok(record) if record.is_empty() => Ok(None),
            Ok(record) => Ok(Some(record)),
            Err(CentreError::Refused(refused, status))
                if refused == instruction && NO_RECORD.contains(&status) =>
            {
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }
}

/// Tables D.58 and D.59.
fn advice_in(record: &[u8], event: Event, id: TerminalId) -> Option<Advice> {
    let data = Record::objects_in(record)?;
    Some(Advice::new(data.card_number().ok()?, id, event, data))
}

/// Whether this is the reversal of that request.
pub(super) fn reverses(advice: &Advice, request: &Request) -> bool {
    advice.event == Event::Reversal
        && advice.card == request.card
        && advice.data.get(tags::ATC) == request.data.get(tags::ATC)
}
