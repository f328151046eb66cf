//! Telling the issuer what the journal holds. Everything here can be repeated after a crash.

use alloc::{vec, vec::Vec};
use pboc_proto::{Serial, TerminalId};

use pboc_proto::bank::certificates::Authority;
use pboc_proto::issuer::{CheckIn, Decline, Doubt, Ending, IssuerError, Record, Verdict};
use pboc_proto::purse::Proof;

use crate::commit::Check;
use crate::journal::Item;
use crate::{Error, Fault, Terminal};

/// How many records go to the issuer in one call.
const BATCH: usize = 500;

impl Terminal<'_, '_> {
    /// Sends the outcomes of online transactions, and the exceptions. What the issuer refuses stays
    /// in the journal.
    pub fn send_reports(&mut self) -> Result<(), Error> {
        self.end_unreleased()?;
        self.send_bank_advices()?;
        let due: Vec<Item> =
            self.journal.undelivered().filter(|item| item.report().is_some()).cloned().collect();
        for item in due {
            if let Err(Error::Fault(fault)) = self.send_report(&item) {
                return Err(fault.into());
            }
        }
        Ok(())
    }

    /// Sends the reports, then has the issuer clear the offline payments, and gives its verdicts.
    pub fn upload(&mut self) -> Result<Vec<(Record, Verdict)>, Error> {
        self.issuer()?;
        self.send_reports()?;
        self.journal.recall()?;
        let due: Vec<_> =
            self.journal.undelivered().filter_map(|item| Some((item.id, item.record()?))).collect();
        let mut cleared = Vec::with_capacity(due.len());
        for batch in due.chunks(BATCH) {
            let records: Vec<Record> = batch.iter().map(|&(_, record)| record).collect();
            let verdicts = self.issuer()?.upload(&records)?;
            if verdicts.len() != records.len() {
                return Err(Fault::Issuer(IssuerError::unavailable(
                    "it gave a wrong number of verdicts",
                ))
                .into());
            }
            // The issuer keeps a rejected record, but not one that this credential may not send.
            let taken = batch
                .iter()
                .zip(&verdicts)
                .filter(|(_, verdict)| **verdict != Verdict::Rejected(Decline::Forbidden));
            self.acknowledge(taken.map(|(&(id, _), _)| id).collect())?;
            cleared.extend(records.into_iter().zip(verdicts));
        }
        cleared.extend(self.upload_bank()?);
        Ok(cleared)
    }

    /// Stores the issuer's hotlist and its card types in the journal, and gives the list's length.
    pub fn fetch_hotlist(&mut self) -> Result<usize, Error> {
        let hotlist = self.issuer()?.hotlist()?;
        self.journal.set_hotlist(&hotlist)?;
        self.fetch_card_types()?;
        Ok(hotlist.len())
    }

    /// Tells the issuer that this till has nothing left to send, if that is so, and which replaced
    /// cards it refuses. Their money waits for that word from every till. Fetch the hotlist first.
    pub fn check_in(&mut self) -> Result<(), Error> {
        self.journal.recall()?;
        if self.journal.undelivered().next().is_some() {
            return Ok(());
        }
        let mut check_in = CheckIn::default();
        check_in.terminal = (self.id != TerminalId::default()).then_some(self.id);
        let awaited = match self.issuer()?.check_in(&check_in) {
            Err(IssuerError::Declined(Decline::NotSupported)) => return Ok(()),
            awaited => awaited?,
        };
        let is_torn_here = |serial: &Serial| {
            self.journal.pending().iter().any(|item| item.card.serial.factor() == serial.factor())
        };
        let is_refused =
            |serial: &Serial| self.journal.is_hotlisted(*serial) && !is_torn_here(serial);
        check_in.listed = awaited.into_iter().filter(is_refused).collect();
        if !check_in.listed.is_empty() {
            self.issuer()?.check_in(&check_in)?;
        }
        Ok(())
    }

    /// Stores the issuer's card types in the journal. An issuer that knows of none changes nothing.
    pub fn fetch_card_types(&mut self) -> Result<(), Error> {
        match self.issuer()?.card_types() {
            Err(IssuerError::Declined(Decline::NotSupported)) => Ok(()),
            types => Ok(self.journal.set_card_types(types?)?),
        }
    }

    /// The issuer's CA keys, for [`Settings::authorities`](crate::bank::Settings::authorities).
    pub fn fetch_authorities(&mut self) -> Result<Vec<Authority>, Error> {
        Ok(self.issuer()?.bank_authorities()?)
    }

    /// A proof that the issuer finds wrong makes the item an exception, which is sent in its turn.
    pub(crate) fn send_report(&mut self, item: &Item) -> Result<(), Error> {
        let Some(report) = item.report() else { return Ok(()) };
        match (self.issuer()?.report(&report), item.ending) {
            (Err(IssuerError::Declined(Decline::WrongProof)), Some(Ending::Done { proof })) => {
                let ending = Ending::Unknown { doubt: Doubt::WrongProof, proof: Some(proof) };
                self.journal.end(item.id, ending)?;
                self.send_report(&item.ended(ending))
            }
            (answer, _) => {
                answer?;
                Ok(self.acknowledge(vec![item.id])?)
            }
        }
    }

    /// Reports an online transaction as done, and gives the issuer's verdict on the proof.
    pub(crate) fn ask_issuer(&mut self, item: &Item, proof: Proof) -> Result<Check, Fault> {
        let done = item.ended(Ending::Done { proof: item.work.part_of(proof) });
        let Some(report) = done.report() else { return Ok(Check::NotMade) };
        let Ok(issuer) = self.issuer() else { return Ok(Check::NotMade) };
        match issuer.report(&report) {
            Ok(()) => Ok(Check::Passed),
            Err(IssuerError::Declined(Decline::WrongProof)) => Ok(Check::Failed),
            Err(IssuerError::Declined(_)) => Ok(Check::NotMade),
            Err(unavailable) => Err(Fault::Issuer(unavailable)),
        }
    }
}
