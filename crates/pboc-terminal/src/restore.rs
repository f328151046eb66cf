//! Giving a restored ledger what it has lost: transactions, listings and revocations.

use alloc::{vec, vec::Vec};

use pboc_proto::issuer::{Decline, Ending, IssuerError, Message, Record, Verdict};

use crate::journal::{Age, Contact, Item, Reference, StoreError, Work};
use crate::{Error, Journal, Terminal};

/// How many messages go to the issuer in one call. It commits each online transaction by itself.
const MESSAGES_AT_A_TIME: usize = 200;
const NOTICES_AT_A_TIME: usize = 1000;

impl Terminal<'_, '_> {
    /// Sends all that the journal keeps of the last 60 days, whether or not the ledger has lost it,
    /// and gives the verdicts on the offline payments.
    ///
    /// [`Terminal::upload`] does this by itself for a ledger that was made from a backup.
    pub fn send_again(&mut self) -> Result<Vec<(Record, Verdict)>, Error> {
        self.hear_of_ledger()?;
        let mut messages = Vec::new();
        for item in self.journal.for_a_restored_ledger()? {
            let payment = item.listed_record();
            for message in item.messages() {
                let is_undoing = matches!(message, Message::Undone { .. });
                messages.push((payment.filter(|_| !is_undoing), message));
            }
        }
        let mut cleared = Vec::new();
        let mut is_forbidden = false;
        for batch in messages.chunks(MESSAGES_AT_A_TIME) {
            let (payments, batch): (Vec<_>, Vec<_>) = batch.iter().cloned().unzip();
            let verdicts = self.take_again(&batch)?;
            is_forbidden |= verdicts.contains(&Verdict::Rejected(Decline::Forbidden));
            for (payment, verdict) in payments.into_iter().zip(verdicts) {
                cleared.extend(payment.map(|record| (record, verdict)));
            }
        }
        // Another credential may be allowed to send the rest.
        if !is_forbidden {
            let contact = self.journal.contact();
            self.journal.set_contact(Contact { served: contact.heard, ..contact })?;
        }
        Ok(cleared)
    }

    /// Asks which ledger the issuer has, so that [`Journal::must_send_again`] is up to date.
    pub(crate) fn hear_of_ledger(&mut self) -> Result<(), Error> {
        let heard = match self.issuer()?.ledger_mark() {
            Err(IssuerError::Declined(Decline::NotSupported)) => return Ok(()),
            heard => heard?,
        };
        let contact = self.journal.contact().overtaking_replies();
        Ok(self.journal.set_contact(Contact { heard, ..contact })?)
    }

    /// Reports a transaction. A ledger that knows no such proof is shown its own approval too.
    pub(crate) fn report_or_restore(&mut self, item: &Item) -> Result<(), Error> {
        let Some(report) = item.report() else { return Ok(()) };
        let refusal = match self.issuer()?.report(&report) {
            Err(refusal @ IssuerError::Declined(Decline::WrongProof)) => refusal,
            answer => return Ok(answer?),
        };
        let is_done = matches!(item.ending, Some(Ending::Done { .. }));
        if !is_done {
            return Err(refusal.into());
        }
        match self.take_again(&item.messages()).as_deref() {
            Ok([Verdict::Accepted | Verdict::Duplicate]) => Ok(()),
            Ok(_) | Err(IssuerError::Declined(_)) => Err(refusal.into()),
            Err(unavailable) => Err(unavailable.clone().into()),
        }
    }

    /// Takes the issuer's notices, and gives back those that it has lost.
    pub(crate) fn exchange_notices(&mut self) -> Result<(), Error> {
        let bulletin = self.issuer()?.bulletin()?;
        let lost = self.journal.take_bulletin(&bulletin, Age::Latest)?;
        let contact = self.journal.contact().overtaking_replies();
        self.journal.set_contact(Contact { heard: bulletin.ledger, ..contact })?;
        for notices in lost.chunks(NOTICES_AT_A_TIME) {
            self.issuer()?.take_back(notices)?;
        }
        Ok(())
    }

    fn take_again(&mut self, messages: &[Message]) -> Result<Vec<Verdict>, IssuerError> {
        let issuer = self.issuer().map_err(|none| IssuerError::unavailable(&none))?;
        let verdicts = issuer.take_again(messages)?;
        if verdicts.len() != messages.len() {
            return Err(IssuerError::unavailable("it gave a wrong number of verdicts"));
        }
        Ok(verdicts)
    }
}

impl Journal {
    /// What a ledger may have had and lost, oldest first: all that is closed, and the online
    /// transactions that it approved and has not heard the end of.
    pub(crate) fn for_a_restored_ledger(&mut self) -> Result<Vec<Item>, StoreError> {
        let mut items = self.closed()?;
        let unsent = self.undelivered().filter(|item| !item.is_payment());
        items.extend(unsent.chain(self.pending()).cloned());
        items.sort_by_key(Item::number);
        Ok(items)
    }
}

impl Item {
    /// All that it takes for a ledger that knows nothing of this transaction to book it as it stands.
    pub(crate) fn messages(&self) -> Vec<Message> {
        if let Some(record) = self.record() {
            // Until it is closed, the desk has yet to tell the issuer itself.
            let load = self.closed.and(self.reference()).and_then(Reference::undone_load);
            let undone = load.map(|load| Message::Undone { record, load: load.into() });
            return [Message::Record(record)].into_iter().chain(undone).collect();
        }
        match (&self.work, self.ending, self.answer) {
            (Work::Bank(work), ending, _) => work.messages(ending),
            (Work::Online(work), outcome, _) if let Some(approval) = work.approval => {
                vec![Message::Online { request: work.request, approval, outcome }]
            }
            (Work::Account(work), Some(Ending::Done { .. }), Some(answer)) => {
                let (request, approval) = (work.request, work.approval);
                vec![Message::Account { request, approval, mac2: answer.mac, tac: answer.tac }]
            }
            _ => self.report().map(Message::Report).into_iter().collect(),
        }
    }
}
