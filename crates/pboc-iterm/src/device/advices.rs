//! How a centre fetches its reversals and script notices (D.4.6).

use alloc::vec::Vec;

use pboc_core::Status;
use pboc_proto::bank::{Event, Transaction};

use super::memory::Advice;
use super::{Habit, Reply, Run, Screen};
use crate::Instruction;

impl Run<'_> {
    /// What a header means to this terminal, which may have [`Habit::SwappedP1P2`].
    pub(super) fn meaning_of(&self, instruction: Instruction) -> Instruction {
        use Instruction::{ClearAdvice, ReadAdvice};
        if !self.memory.has(Habit::SwappedP1P2) {
            return instruction;
        }
        match instruction {
            ReadAdvice(Event::ScriptNotice) => ClearAdvice(Event::Reversal),
            ClearAdvice(Event::Reversal) => ReadAdvice(Event::ScriptNotice),
            other => other,
        }
    }

    /// GET REVERSAL INFO (D.4.6). The reversal of an open transaction is not yet due.
    pub(super) fn read_advice(&mut self, event: Event) -> Reply {
        self.ensure_idle()?;
        let centre = self.session.centre.as_mut().ok_or(Status::SECURITY_NOT_SATISFIED)?;
        let none = if self.memory.has(Habit::NoneIs6985) {
            Status::CONDITIONS_NOT_SATISFIED
        } else {
            Status::WRONG_DATA
        };
        let advice = self.memory.next_advice(&centre.name, event).ok_or(none)?;
        centre.fetched.retain(|&sequence| sequence != advice.sequence);
        centre.fetched.push(advice.sequence);
        Ok(advice.record.encode())
    }

    /// Only what the centre has fetched in this channel can be cleared.
    pub(super) fn clear_advice(&mut self, event: Event) -> Reply {
        self.ensure_idle()?;
        let centre = self.session.centre.as_ref().ok_or(Status::SECURITY_NOT_SATISFIED)?;
        let Some(&Advice { sequence, .. }) = self.memory.next_advice(&centre.name, event) else {
            return Ok(Vec::new());
        };
        if !centre.fetched.contains(&sequence) {
            return Err(Status::CONDITIONS_NOT_SATISFIED);
        }
        self.store(|memory| memory.advices.retain(|advice| advice.sequence != sequence))?;

        let approved = self.centre()?.approved.take_if(|approved| approved.0 == sequence);
        if let Some((_, amount)) = approved {
            self.show_ending(Screen::Approved(Transaction::Purchase, amount));
        }
        Ok(Vec::new())
    }
}
