//! Telling a retry from a new transaction, so that the cardholder is charged once.
//!
//! A tap with a reference is a retry of the transaction with that reference, and of no other. A tap
//! with none is a retry of a torn transaction of its amount that began a short time ago.

use alloc::vec::Vec;
use core::ops::ControlFlow;
use core::time::Duration;

use pboc_core::{Amount, CardLink};
use pboc_crypto::Pin;
use pboc_proto::TransactionType;
use pboc_proto::ecard::Unit;
use pboc_proto::issuer::Doubt;

use crate::journal::{Item, Purpose, Reference};
use crate::terminal::Application;
use crate::{Channel, Decline, Error, Fault, Outcome, Receipt, Recovered, Resolution, Terminal};

/// For how long a tap completes a torn transaction, unless [`Terminal::with_retry_window`] is used.
pub const RETRY_WINDOW: Duration = Duration::from_secs(10 * 60);

/// What a card is presented for.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    pub(crate) application: Application,
    pub(crate) purpose: Purpose,
    /// The price of a sale that any application of the card may have paid.
    pub(crate) price: Option<Amount>,
}

impl Terminal<'_, '_> {
    /// For how long after a torn transaction began a tap for its amount completes it. A later tap
    /// still settles it, and then begins a new one.
    #[must_use]
    pub fn with_retry_window(mut self, window: Duration) -> Self {
        self.retry_window = window;
        self
    }

    /// Names the transaction of the taps that follow, until this is called again.
    ///
    /// If money has moved under the reference, a tap moves no more and gives that outcome again. If
    /// its transaction is torn, a tap settles it, however late. A new reference completes no torn
    /// transaction, and a declined tap leaves its reference unused.
    pub fn set_reference(&mut self, reference: Option<Reference>) {
        self.reference = reference;
    }

    /// The ended transaction that has used up the reference, if a tap would only repeat it.
    pub fn repeated(&mut self, purpose: Purpose) -> Result<Option<Item>, Error> {
        Ok(self.holder_of_reference(purpose)?.filter(|item| item.settlement().is_some()))
    }

    /// The first step of a tap. Breaks if what it asks for has been done already, under its
    /// reference or in another application of the card.
    pub(crate) fn begin_tap(
        &mut self,
        card: &mut dyn CardLink,
        wanted: Wanted,
        pin: Option<&Pin>,
    ) -> Result<ControlFlow<Outcome>, Error> {
        self.short_balance = None;
        self.journal.tidy()?;
        self.end_unreleased()?;
        let outcome = if self.reference.is_some() {
            self.resume_reference(card, wanted.purpose, pin)?
        } else {
            self.complete_sale_elsewhere(card, wanted, pin)?
        };
        Ok(outcome.map_or(ControlFlow::Continue(()), ControlFlow::Break))
    }

    /// Whether this tap may be a retry of `item`.
    pub(crate) fn may_retry(&self, item: &Item) -> bool {
        // It is a load to the card, but nobody has paid for it.
        if item.purpose() == Purpose::Collection {
            return false;
        }
        if self.reference.is_some() {
            return item.reference == self.reference;
        }
        if item.reference().and_then(Reference::undone_load).is_some() {
            return false;
        }
        let Some(begun) = item.begun_at() else { return false };
        let window = i64::try_from(self.retry_window.as_secs()).unwrap_or(i64::MAX);
        let now = self.now();
        // The clock may have been set back since, so the window reaches both ways.
        let is_late = begun.plus_seconds(window).is_some_and(|last| now > last);
        let is_early = begun.plus_seconds(-window).is_some_and(|first| now < first);
        !is_late && !is_early
    }

    fn holder_of_reference(&mut self, purpose: Purpose) -> Result<Option<Item>, Error> {
        let Some(reference) = &self.reference else { return Ok(None) };
        Ok(self.journal.holder_of(reference, purpose)?)
    }

    fn resume_reference(
        &mut self,
        card: &mut dyn CardLink,
        purpose: Purpose,
        pin: Option<&Pin>,
    ) -> Result<Option<Outcome>, Error> {
        let Some(holder) = self.holder_of_reference(purpose)? else { return Ok(None) };
        if holder.settlement().is_some() {
            return Ok(holder.repeated_outcome());
        }
        let known = self.recovered.len();
        Channel::new(card).reset()?;
        self.recover_in(Application::of(&holder), card, pin)?;
        if self.journal.pending().iter().any(|item| item.id == holder.id) {
            return Err(Decline::WaitingFor(holder.card.serial).into());
        }
        let own = self.recovered[known..].iter().find(|torn| torn.id == holder.id);
        Ok(own.and_then(|torn| outcome_under_reference(torn.settlement, torn.receipt)))
    }

    /// The card's applications need not share a number, so each that has a torn sale of this price
    /// is asked whether the sale is its own. The wanted one is asked later, in any case.
    fn complete_sale_elsewhere(
        &mut self,
        card: &mut dyn CardLink,
        wanted: Wanted,
        pin: Option<&Pin>,
    ) -> Result<Option<Outcome>, Error> {
        let Some(price) = wanted.price else { return Ok(None) };
        let suspects = self.journal.pending().iter().filter(|item| {
            let is_sale = item.purpose() == Purpose::Sale && item.unit == Unit::Fen;
            is_sale && item.receipt().amount == price && self.may_retry(item)
        });
        let suspected: Vec<Application> = suspects.map(Application::of).collect();

        for application in Application::ALL {
            if application == wanted.application || !suspected.contains(&application) {
                continue;
            }
            let known = self.recovered.len();
            Channel::new(card).reset()?;
            let asked = self.recover_in(application, card, pin);
            let mut settled = self.recovered[known..].iter();
            if let Some(outcome) = settled.find_map(|torn| torn.completes_sale(price)) {
                return Ok(Some(outcome));
            }
            match asked {
                Err(Error::Declined(decline)) if !wants_pin(&decline) => {}
                // The sale may be this card's, and the next tap may show whether it took place.
                asked => asked?,
            }
        }
        Ok(None)
    }
}

fn wants_pin(decline: &Decline) -> bool {
    matches!(decline, Decline::PinNeeded | Decline::WrongPin { .. })
}

impl Item {
    /// The outcome of a tap that repeats this transaction's reference. `None` while it is pending,
    /// and if it did not take place.
    pub fn repeated_outcome(&self) -> Option<Outcome> {
        let receipt = Receipt { recovered: true, ..self.receipt() };
        outcome_under_reference(self.settlement()?, receipt)
    }
}

/// Money that may have moved under a reference does not move again.
fn outcome_under_reference(settlement: Resolution, receipt: Receipt) -> Option<Outcome> {
    let paid = outcome_if_paid(settlement, receipt);
    match settlement {
        Resolution::Exception(doubt) if paid.is_none() => {
            Some(Outcome::Unknown(Fault::InDoubt(doubt)))
        }
        _ => paid,
    }
}

fn outcome_if_paid(settlement: Resolution, receipt: Receipt) -> Option<Outcome> {
    match settlement {
        Resolution::Done => Some(Outcome::Approved(receipt)),
        // The card has paid. That its proof is gone is no reason to charge it again.
        Resolution::Exception(Doubt::LoggedWithoutProof) => Some(Outcome::Approved(receipt)),
        Resolution::Exception(Doubt::WrongProof) => Some(Outcome::Alarm(receipt)),
        Resolution::Exception(_) | Resolution::NotDone => None,
    }
}

impl Recovered {
    /// The outcome of a tap that asks for what this transaction turns out to have done already.
    pub(crate) fn completes(&self, kind: TransactionType, amount: Amount) -> Option<Outcome> {
        let receipt = self.receipt;
        if !self.may_be_retried || receipt.kind != kind || receipt.amount != amount {
            return None;
        }
        outcome_if_paid(self.settlement, receipt)
    }

    /// The same for a sale, from whichever of the card's money this one was paid.
    pub(crate) fn completes_sale(&self, price: Amount) -> Option<Outcome> {
        if self.purpose != Purpose::Sale || self.receipt.unit != Unit::Fen {
            return None;
        }
        self.completes(self.receipt.kind, price)
    }
}
