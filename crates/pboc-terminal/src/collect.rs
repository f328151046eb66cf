//! Putting on a card the money that waits for it.
//!
//! Each part is a load that names its due, so it has the journal and the recovery of any load.

use alloc::vec::Vec;

use pboc_core::{Amount, CardLink};
use pboc_crypto::Pin;
use pboc_proto::Serial;
use pboc_proto::issuer::{self, Due, IssuerError};
use pboc_proto::purse::Transaction;

use crate::ecard::{Price, WalletOrder};
use crate::{Decline, Error, Outcome, Receipt, Terminal};

/// What a card has collected at one tap.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
#[non_exhaustive]
pub struct Collection {
    /// Each load, with the due that it took from.
    pub collected: Vec<(Due, Receipt)>,
    /// What still waits, because the card is full or because of `trouble`.
    pub waiting: Vec<Due>,
    /// The first outcome that was no approval.
    pub trouble: Option<Outcome>,
}

impl Terminal<'_, '_> {
    /// Settles what is pending for a card, and loads all that the issuer owes to it. What would pass
    /// the card's ceiling goes on waiting. A purse that has a PIN needs it.
    pub fn collect(&mut self, card: &mut dyn CardLink, pin: Option<&Pin>) -> Collection {
        // A due is its own reference.
        let reference = self.reference.take();
        let mut collection = Collection::default();
        if let Err(error) = self.collect_into(&mut collection, card, pin) {
            collection.trouble.get_or_insert(Outcome::of(Err(error)));
        }
        self.reference = reference;
        collection
    }

    /// What waits for a card. An issuer that knows of no dues owes nothing.
    pub fn dues(&mut self, serial: Serial) -> Result<Vec<Due>, Error> {
        match self.issuer()?.dues(serial) {
            Err(IssuerError::Declined(issuer::Decline::NotSupported)) => Ok(Vec::new()),
            dues => Ok(dues?),
        }
    }

    fn collect_into(
        &mut self,
        collection: &mut Collection,
        card: &mut dyn CardLink,
        pin: Option<&Pin>,
    ) -> Result<(), Error> {
        self.issuer()?;
        if !self.journal.pending().is_empty() {
            self.recover(card, pin)?;
        }
        self.send_reports()?;
        for serial in self.identify(card)?.serials() {
            for due in self.dues(serial)? {
                if collection.trouble.as_ref().is_some_and(ends_the_tap) {
                    collection.waiting.push(due);
                } else {
                    self.collect_due(collection, card, serial, due, pin);
                }
            }
        }
        Ok(())
    }

    fn collect_due(
        &mut self,
        collection: &mut Collection,
        card: &mut dyn CardLink,
        serial: Serial,
        mut due: Due,
        pin: Option<&Pin>,
    ) {
        let mut outcome = self.load_due(card, &due, pin);
        // This MAC1 has shown that the card had some of it at another till, where it was torn.
        if outcome == Outcome::Declined(Decline::Issuer(issuer::Decline::NothingOwed)) {
            outcome = match self.dues(serial) {
                Ok(dues) => {
                    let Some(rest) = dues.into_iter().find(|rest| rest.id == due.id) else {
                        return;
                    };
                    due = rest;
                    self.load_due(card, &due, pin)
                }
                Err(error) => Outcome::of(Err(error)),
            };
        }
        match outcome {
            Outcome::Approved(receipt) => {
                collection.collected.push((due, receipt));
                due.amount = due.amount.checked_sub(receipt.amount).unwrap_or_default();
            }
            Outcome::Declined(Decline::OverCeiling) => {}
            trouble => drop(collection.trouble.get_or_insert(trouble)),
        }
        if due.amount > Amount::ZERO {
            collection.waiting.push(due);
        }
    }

    fn load_due(&mut self, card: &mut dyn CardLink, due: &Due, pin: Option<&Pin>) -> Outcome {
        Outcome::of(self.room_for(card, due, pin).and_then(|amount| {
            let Some(wallet) = due.wallet else {
                return self.online(
                    card,
                    Transaction::Load(due.account),
                    amount,
                    pin,
                    Some(due.id),
                );
            };
            let price = Price { money: Some(amount), uses: Some(amount.fen()) };
            self.load_wallet(card, &WalletOrder::only(wallet, due.unit), price, Some(due.id))
        }))
    }

    /// As much of a due as the card can take. A card does not tell its ceiling, but refuses to begin
    /// a load that would pass it.
    fn room_for(
        &mut self,
        card: &mut dyn CardLink,
        due: &Due,
        pin: Option<&Pin>,
    ) -> Result<Amount, Error> {
        let terminal = self.id;
        let mut pocket = self.open_pocket(card, due.account, due.wallet, pin)?;
        let mut fits = |fen: u32| match pocket.begin_load(Amount::from_fen(fen), terminal) {
            Ok(request) => {
                let after = request.terms.new_balance().map(|it| due.account.without_flag(it));
                Ok(after.is_some_and(|after| due.ceiling.is_none_or(|most| after <= most)))
            }
            Err(Error::Declined(Decline::OverCeiling)) => Ok(false),
            Err(error) => Err(error),
        };
        if fits(due.amount.fen())? {
            return Ok(due.amount);
        }
        let (mut taken, mut refused) = (0, due.amount.fen());
        while refused - taken > 1 {
            // A card that was filled at its last tap refuses one fen too.
            let next = if taken == 0 { 1 } else { taken.midpoint(refused) };
            if fits(next)? {
                taken = next;
            } else {
                refused = next;
            }
        }
        if taken == 0 {
            return Err(Decline::OverCeiling.into());
        }
        Ok(Amount::from_fen(taken))
    }
}

/// A wallet's own refusal leaves the card's other pockets to be tried. A wrong PIN must not be.
fn ends_the_tap(trouble: &Outcome) -> bool {
    let Outcome::Declined(decline) = trouble else { return true };
    !matches!(
        decline,
        Decline::NoWallet
            | Decline::WalletLocked
            | Decline::WalletExpired(_)
            | Decline::Issuer(issuer::Decline::WrongEnterprise | issuer::Decline::Locked)
    )
}
