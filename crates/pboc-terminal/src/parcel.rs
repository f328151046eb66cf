//! A till with no network: a [`Parcel`] goes to the issuer, and a [`Reply`] comes back.
//!
//! Either may be lost, late or repeated. The caller authenticates both.

use alloc::collections::BTreeSet;
use alloc::vec::Vec;

use pboc_core::{bcd, wire::Wire};
use pboc_proto::issuer::{Doubt, Ending, Label, Parcel, Reply};

use crate::journal::{Age, Contact, Item};
use crate::{Error, Terminal};

/// What a [`Reply`] did at its till.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Received {
    /// How many transactions it closed.
    pub acknowledged: usize,
    /// Whether it is the issuer's latest word. If not, its card types were not taken, and the caller
    /// should not take its CA keys.
    pub is_latest: bool,
}

impl Terminal<'_, '_> {
    /// All that the issuer has yet to acknowledge. It stays in the journal until a reply does.
    ///
    /// What is closed goes too if the ledger is known to have been restored, or if `again` is set.
    pub fn pack(&mut self, again: bool) -> Result<Parcel, Error> {
        self.end_unreleased()?;
        self.journal.recall()?;
        let mut items = Vec::new();
        if again || self.journal.must_send_again() {
            items = self.journal.closed()?;
        }
        items.extend(self.journal.undelivered().chain(self.journal.pending()).cloned());
        items.sort_by_key(Item::number);

        let mut parcel = Parcel::default();
        for item in &items {
            let mut messages = item.messages();
            let last = messages.pop();
            parcel.messages.extend(messages.into_iter().map(|message| (None, message)));
            parcel.messages.extend(last.map(|message| (item.label(), message)));
        }
        parcel.notices = self.journal.notices()?;
        parcel.torn = self.journal.pending().iter().map(|item| item.card.serial).collect();

        let contact = self.journal.contact();
        // With the time in it, the number goes on rising after a journal has been lost.
        let now = bcd::decode(&self.now().0).unwrap_or_default();
        parcel.number = contact.sent.saturating_add(1).max(now);
        parcel.ledger = contact.heard;
        self.journal.set_contact(Contact { sent: parcel.number, ..contact })?;
        Ok(parcel)
    }

    /// Takes the issuer's reply to any earlier parcel. An old one undoes nothing.
    pub fn receive(&mut self, reply: &Reply) -> Result<Received, Error> {
        let numbers = (reply.parcel, reply.number);
        let contact = self.journal.contact();
        let is_latest = numbers >= contact.latest;
        let age = if is_latest { Age::Latest } else { Age::Overtaken };
        self.journal.take_bulletin(&reply.bulletin, age)?;
        if is_latest {
            self.journal.replace_card_types(reply.card_types.clone())?;
            let heard = reply.bulletin.ledger;
            let served = if reply.is_complete { heard } else { contact.served };
            self.journal.set_contact(Contact { latest: numbers, heard, served, ..contact })?;
        }

        self.journal.recall()?;
        for item in self.labelled(&reply.disproved) {
            if let Some(Ending::Done { proof }) = item.ending {
                let ending = Ending::Unknown { doubt: Doubt::WrongProof, proof: Some(proof) };
                self.journal.end(item.id, ending)?;
            }
        }
        let taken: Vec<_> = self.labelled(&reply.taken).iter().map(|item| item.id).collect();
        let acknowledged = taken.len();
        self.acknowledge(taken)?;
        Ok(Received { acknowledged, is_latest })
    }

    fn labelled(&self, labels: &[Label]) -> Vec<Item> {
        let labels: BTreeSet<&Label> = labels.iter().collect();
        let is_named = |item: &&Item| item.label().is_some_and(|label| labels.contains(&label));
        self.journal.undelivered().filter(is_named).cloned().collect()
    }
}

impl Item {
    /// `None` unless it waits to be acknowledged. Its number would not do: a journal that was lost
    /// gives its numbers out again, and an item that becomes an exception must be sent again.
    fn label(&self) -> Option<Label> {
        if self.closed.is_some() {
            return None;
        }
        let (state, proof) = match self.ending? {
            Ending::Done { proof } => (0, Some(proof)),
            Ending::NotDone => (1, None),
            Ending::Unknown { proof, .. } => (2, proof),
        };
        let receipt = self.receipt();
        let digest = pboc_crypto::sm3(&[
            &self.number().to_be_bytes(),
            &[state],
            &proof.unwrap_or_default().0,
            &receipt.serial.0,
            &receipt.counter.to_wire(),
            &receipt.amount.fen().to_be_bytes(),
            &self.begun_at().map(|at| at.0).unwrap_or_default(),
        ]);
        Some(Label(core::array::from_fn(|index| digest[index])))
    }
}
