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

const WRONG_PROOF: Error = Error::Declined(crate::Decline::Issuer(Decline::WrongProof));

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
    ///
    /// A ledger that has been restored since the last upload is first sent again what it may have
    /// lost, and the verdicts on those payments come first.
    pub fn upload(&mut self) -> Result<Vec<(Record, Verdict)>, Error> {
        self.issuer()?;
        self.end_unreleased()?;
        self.journal.recall()?;
        let heard = self.hear_of_ledger();
        // With nothing to send, an issuer that is out of reach is no failure.
        if self.journal.must_send_again() || self.journal.undelivered().next().is_some() {
            heard?;
        }
        let mut cleared = Vec::new();
        if self.journal.must_send_again() {
            cleared = self.send_again()?;
        }
        self.send_reports()?;
        let due: Vec<_> =
            self.journal.undelivered().filter_map(|item| Some((item.id, item.record()?))).collect();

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
    ///
    /// The journal also keeps the issuer's notices of listings, removals and revocations, and gives
    /// back those that a restore has lost. No card leaves the list because of a restore.
    pub fn fetch_hotlist(&mut self) -> Result<usize, Error> {
        let hotlist = self.issuer()?.hotlist()?;
        self.take_hotlist(&hotlist)?;
        self.fetch_card_types()?;
        Ok(self.journal.hotlist_len())
    }

    /// As [`Terminal::fetch_hotlist`], before a sale: the notices are left alone unless the list has
    /// changed.
    pub fn refresh_hotlist(&mut self) -> Result<(), Error> {
        let hotlist = self.issuer()?.hotlist()?;
        if !self.journal.has_hotlist(&hotlist) {
            self.take_hotlist(&hotlist)?;
        }
        self.fetch_card_types()
    }

    fn take_hotlist(&mut self, hotlist: &[Serial]) -> Result<(), Error> {
        match self.exchange_notices() {
            Ok(()) => Ok(()),
            Err(Error::Declined(crate::Decline::Issuer(Decline::NotSupported))) => {
                Ok(self.journal.set_hotlist(hotlist)?)
            }
            // Only a notice can take a card off the list, but a new listing need not wait for one.
            Err(error) => {
                self.journal.extend_hotlist(hotlist)?;
                Err(error)
            }
        }
    }

    /// Tells the issuer that this till has nothing left to send, if that is so, and which replaced
    /// cards it refuses. Their money waits for that word from every till. Fetch the hotlist first.
    pub fn check_in(&mut self) -> Result<(), Error> {
        self.journal.recall()?;
        self.hear_of_ledger()?;
        if self.journal.must_send_again() || self.journal.undelivered().next().is_some() {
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
        if item.report().is_none() {
            return Ok(());
        }
        match (self.report_or_restore(item), item.ending) {
            (Err(WRONG_PROOF), Some(Ending::Done { proof })) => {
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
        if done.report().is_none() {
            return Ok(Check::NotMade);
        }
        match self.report_or_restore(&done) {
            Ok(()) => Ok(Check::Passed),
            Err(WRONG_PROOF) => Ok(Check::Failed),
            Err(Error::Declined(_)) => Ok(Check::NotMade),
            Err(Error::Fault(fault)) => Err(fault),
        }
    }
}
