//! Finding out from the card what became of a torn purchase or load.

use alloc::vec::Vec;

use pboc_core::wire::Wire;
use pboc_core::{Amount, CardLink};
use pboc_proto::Counter;
use pboc_proto::bank::{Generated, Iad, Instruction, Objects, Transaction, tags};
use pboc_proto::issuer::{Doubt, Ending};

use super::application::Log;
use super::work::{BankWork, Stage};
use super::{Kernel, Pause, Settings};
use crate::commit::Check;
use crate::error::if_offered;
use crate::journal::Work;
use crate::{Channel, Error, Fault, Recovered, Terminal};

impl Terminal<'_, '_> {
    pub(crate) fn recover_bank(&mut self, card: &mut dyn CardLink) -> Result<(), Error> {
        // The transaction goes no further than reading, so nothing depends on its random number.
        let random = &mut |bytes: &mut [u8]| bytes.fill(0);
        let mut kernel = Kernel::new(Settings::default(), Transaction::Balance, self.now(), random);
        while kernel.advance(card)? == Pause::Choice {
            kernel.choose(0);
        }
        self.settle_bank(&kernel, card).map(drop)
    }

    /// Settles what is pending for the card that the kernel has just read.
    pub(super) fn settle_bank(
        &mut self,
        kernel: &Kernel,
        card: &mut dyn CardLink,
    ) -> Result<Vec<Recovered>, Error> {
        let number = kernel.card_number()?;
        let fci = kernel.objects(&[tags::LOG_ENTRY, tags::LOAD_LOG_ENTRY]);
        let (channel, mut recovered) = (&mut Channel::new(card), Vec::new());
        for mut item in self.pending_for(super::transact::id_of(number)) {
            let Some(before) = BankWork::of(&item) else { continue };
            let mut work = before.clone();
            let ending = work.investigate(channel, &fci)?;
            if work != *before {
                self.journal.revise(&mut item, Work::Bank(work.into()))?;
            }
            recovered.push(self.end_torn(&item, ending, Check::NotMade)?);
        }
        Ok(recovered)
    }
}

impl BankWork {
    /// Takes the TC too, where the card has paid.
    fn investigate(&mut self, channel: &mut Channel<'_>, fci: &Objects) -> Result<Ending, Fault> {
        let unknown = |doubt| Ending::Unknown { doubt, proof: None };
        let (atc, log) = match (self.stage, self.atc()) {
            (Stage::Paid, _) => return Ok(self.done()),
            (Stage::Asking, _) => return Ok(Ending::NotDone),
            (_, None) => return Ok(unknown(Doubt::NoEvidence)),
            (Stage::Loading, Some(atc)) => (atc, Log::Loads),
            (_, Some(atc)) => (atc, Log::Transactions),
        };
        let has_tc = log == Log::Transactions
            && (self.fetch_proof(channel, atc)? || self.data.get(tags::CRYPTOGRAM).is_some());
        let logged = match self.stage {
            Stage::Paid => Some(true),
            _ => is_logged(channel, fci, log, atc)?,
        };
        Ok(match (logged, self.stage) {
            (None, _) => unknown(Doubt::NoEvidence),
            (Some(false), _) => Ending::NotDone,
            (_, Stage::Loading) => self.done(),
            (_, Stage::DebitingUnchecked) => unknown(Doubt::WrongProof),
            _ if has_tc => {
                self.stage = Stage::Paid;
                self.done()
            }
            _ => unknown(Doubt::LoggedWithoutProof),
        })
    }

    fn fetch_proof(&mut self, channel: &mut Channel<'_>, atc: Counter) -> Result<bool, Fault> {
        let answer =
            if_offered(channel.call(&Instruction::GetTransactionProve.with(atc.to_wire())))?;
        let proof = answer.and_then(|answer| Generated::parse(&answer));
        let Some(proof) = proof.filter(|proof| proof.atc == atc && self.stage == Stage::Debiting)
        else {
            return Ok(false);
        };
        self.data.update(&proof.objects());
        (self.stage, self.balance) = (Stage::Paid, cash_in(&self.data).unwrap_or(self.balance));
        Ok(true)
    }
}

/// `None` if the log cannot be read, or has since been overwritten that far back.
fn is_logged(
    channel: &mut Channel<'_>,
    fci: &Objects,
    log: Log,
    atc: Counter,
) -> Result<Option<bool>, Fault> {
    let Some((records, is_full)) = channel.read_log(fci, log)? else { return Ok(None) };
    let counters = records.iter().map(|record| record.data.read(tags::ATC).ok());
    Ok(counters.collect::<Option<Vec<Counter>>>().and_then(|counters| {
        let reaches_back = !is_full || counters.iter().any(|&logged| logged <= atc);
        reaches_back.then(|| counters.contains(&atc))
    }))
}

/// The balance that came with a cryptogram.
pub(super) fn cash_in(data: &Objects) -> Option<Amount> {
    Some(Iad::of(data).ok()?.balance?.0)
}
