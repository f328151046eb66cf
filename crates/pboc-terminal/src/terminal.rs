//! The terminal, and the rules that every application's transactions share.

use alloc::{vec, vec::Vec};
use core::time::Duration;

use pboc_core::{Amount, CardLink, DateTime};
use pboc_crypto::Pin;
use pboc_proto::bank::Objects;
use pboc_proto::ecard::{Unit, WalletId};
use pboc_proto::issuer::{Doubt, Ending, Issuer};
use pboc_proto::purse::Proof;
use pboc_proto::{Serial, TerminalId};

use crate::commit::{Check, Commit};
use crate::journal::{CardId, Item, ItemId, Journal, Reference, StoreError, Work};
use crate::retry::RETRY_WINDOW;
use crate::{Channel, Decline, Error, Fault, Outcome, Psam, Receipt, Recovered, Resolution};

/// How many later transactions a torn one waits for its card (Q/CUP 019, B.2).
pub const KEPT_FOR: u64 = 50;

/// A terminal, put together from its parts for one transaction or for many.
///
/// Every transaction resets the card, and first settles whatever is pending for it. If that turns
/// out to be what the tap asks for, the tap ends there with its receipt: the cardholder is not
/// charged again. See [`Terminal::with_retry_window`] and [`Terminal::set_reference`].
pub struct Terminal<'a, 'psam> {
    pub(crate) id: TerminalId,
    pub(crate) journal: &'a mut Journal,
    pub(crate) psam: Option<&'a mut Psam<'psam>>,
    pub(crate) issuer: Option<&'a mut dyn Issuer>,
    pub(crate) attended: bool,
    pub(crate) serial: Option<Serial>,
    pub(crate) short_balance: Option<Amount>,
    pub(crate) chip_data: Objects,
    pub(crate) retry_window: Duration,
    pub(crate) reference: Option<Reference>,
    pub(crate) recovered: Vec<Recovered>,
    clock: &'a dyn Fn() -> DateTime,
}

/// The applications that each have their own way to settle a torn transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Application {
    Purse,
    Ecard,
    Bank,
}

impl Application {
    pub(crate) const ALL: [Self; 3] = [Self::Purse, Self::Ecard, Self::Bank];

    pub(crate) fn of(item: &Item) -> Self {
        if item.wallet.is_some() {
            return Self::Ecard;
        }
        if matches!(item.work, Work::Bank(_)) { Self::Bank } else { Self::Purse }
    }
}

impl<'a, 'psam> Terminal<'a, 'psam> {
    /// `id` is the terminal number for online transactions. Offline ones use the PSAM's.
    pub fn new(id: TerminalId, journal: &'a mut Journal, clock: &'a dyn Fn() -> DateTime) -> Self {
        Self {
            id,
            journal,
            psam: None,
            issuer: None,
            clock,
            attended: false,
            serial: None,
            short_balance: None,
            chip_data: Objects::default(),
            retry_window: RETRY_WINDOW,
            reference: None,
            recovered: Vec::new(),
        }
    }

    /// Offline transactions need one.
    #[must_use]
    pub fn with_psam(self, psam: &'a mut Psam<'psam>) -> Self {
        Self { psam: Some(psam), ..self }
    }

    /// Online transactions, uploads and the hotlist need one.
    #[must_use]
    pub fn with_issuer(self, issuer: &'a mut dyn Issuer) -> Self {
        Self { issuer: Some(issuer), ..self }
    }

    /// An attended terminal serves no other card while a torn one is pending (Q/CUP 019, B.2).
    #[must_use]
    pub fn attended(self, attended: bool) -> Self {
        Self { attended, ..self }
    }

    /// The serial number of a purse that has no file to tell its own.
    #[must_use]
    pub fn with_serial(self, serial: Option<Serial>) -> Self {
        Self { serial, ..self }
    }

    /// The journal that the terminal was made with.
    pub fn journal(&self) -> &Journal {
        self.journal
    }

    /// The torn transactions that have ended since the last call, at any tap or reset.
    pub fn take_recovered(&mut self) -> Vec<Recovered> {
        core::mem::take(&mut self.recovered)
    }

    /// The money on the card that the last tap found too little, for a display (Q/CUP 019,
    /// Table 23). Of several wallets, the fullest. `None` if the card would not tell.
    pub fn short_balance(&self) -> Option<Amount> {
        self.short_balance
    }

    /// Field 55 as the last bank card left it, with its final cryptogram and its scripts' results.
    pub fn last_chip_data(&self) -> &Objects {
        &self.chip_data
    }

    /// Settles what is pending for this card, and moves no money. See [`Terminal::take_recovered`].
    ///
    /// The PIN is needed only where the card shows nothing without it.
    pub fn recover(&mut self, card: &mut dyn CardLink, pin: Option<&Pin>) -> Result<(), Error> {
        self.end_unreleased()?;
        Channel::new(card).reset()?;
        for application in Application::ALL {
            if self.has_pending(application) {
                self.recover_in(application, card, pin)?;
            }
        }
        Ok(())
    }

    /// Settles what is pending for one application of a card that has been reset.
    pub(crate) fn recover_in(
        &mut self,
        application: Application,
        card: &mut dyn CardLink,
        pin: Option<&Pin>,
    ) -> Result<(), Error> {
        let result = match application {
            Application::Purse => self.recover_purse(Channel::new(card), pin),
            Application::Ecard => self.recover_ecard(Channel::new(card)),
            Application::Bank => self.recover_bank(card),
        };
        match result {
            // What is pending in that application is another card's.
            Err(Error::Declined(Decline::NoApplication | Decline::NoSerial)) => Ok(()),
            result => result,
        }
    }

    fn has_pending(&self, application: Application) -> bool {
        self.journal.pending().iter().any(|item| Application::of(item) == application)
    }

    /// The cashier's reset: stops waiting, and makes each pending transaction an exception.
    pub fn reset(&mut self) -> Result<(), Error> {
        self.end_unreleased()?;
        let given_up = Ending::Unknown { doubt: Doubt::Reset, proof: None };
        self.end_all(given_up, |_, _| true)?;
        Ok(())
    }

    pub(crate) fn now(&self) -> DateTime {
        (self.clock)()
    }

    pub(crate) fn psam(&mut self) -> Result<&mut Psam<'psam>, Decline> {
        self.psam.as_deref_mut().ok_or(Decline::NoPsam)
    }

    pub(crate) fn issuer(&mut self) -> Result<&mut (dyn Issuer + 'a), Decline> {
        self.issuer.as_deref_mut().ok_or(Decline::NoIssuer)
    }

    pub(crate) fn pending_for(&self, card: CardId) -> Vec<Item> {
        self.journal.pending().iter().filter(|item| item.card == card).cloned().collect()
    }

    /// Writes down a new transaction.
    pub(crate) fn begin(&mut self, card: CardId, work: Work) -> Result<Item, StoreError> {
        self.begin_in(card, None, work, None)
    }

    /// As [`Terminal::begin`], for a wallet, or with the card's answer already in hand.
    pub(crate) fn begin_in(
        &mut self,
        card: CardId,
        wallet: Option<(WalletId, Unit)>,
        work: Work,
        answer: Option<Proof>,
    ) -> Result<Item, StoreError> {
        let (wallet, unit) = wallet.unzip();
        self.journal.begin(Item {
            id: ItemId::default(),
            card,
            wallet,
            unit: unit.unwrap_or_default(),
            work,
            answer,
            ending: None,
            begun: Some(self.now()),
            reference: self.reference.clone(),
            closed: None,
        })
    }

    /// Notes that the issuer has taken these.
    pub(crate) fn acknowledge(&mut self, ids: Vec<ItemId>) -> Result<(), StoreError> {
        self.journal.acknowledge(ids, self.now().date())
    }

    /// Ends what a crash left between asking the issuer and storing its approval.
    pub(crate) fn end_unreleased(&mut self) -> Result<(), StoreError> {
        self.end_all(Ending::NotDone, |_, item| !item.work.may_have_reached_card())
    }

    /// Gives `ending` to each pending transaction that is due, oldest first.
    pub(crate) fn end_all(
        &mut self,
        ending: Ending,
        is_due: impl Fn(&Journal, &Item) -> bool,
    ) -> Result<(), StoreError> {
        let pending = self.journal.pending().iter();
        let due: Vec<Item> = pending.filter(|item| is_due(self.journal, item)).cloned().collect();
        for item in due {
            // A transaction whose answer was stored took place, whatever becomes of the others.
            let ending = match item.known_proof() {
                Some(proof) => Ending::Done { proof },
                None => ending,
            };
            self.end_torn(&item, ending, Check::NotMade)?;
        }
        Ok(())
    }

    /// Ends a transaction that an earlier tap left pending.
    pub(crate) fn end_torn(
        &mut self,
        item: &Item,
        ending: Ending,
        check: Check,
    ) -> Result<Recovered, StoreError> {
        let mut receipt = self.end(item, ending, check)?;
        receipt.recovered = true;
        let recovered = Recovered {
            receipt,
            settlement: Resolution::of(ending),
            id: item.id,
            purpose: item.purpose(),
            pocket: item.pocket(),
            // A reference's own transaction is resumed before the card is admitted.
            may_be_retried: self.reference.is_none() && self.may_retry(item),
        };
        self.recovered.push(recovered);
        Ok(recovered)
    }

    /// Ends the current transaction with what its card said.
    pub(crate) fn conclude(
        &mut self,
        item: &Item,
        commit: Commit<Proof>,
        check_answer: impl FnOnce(&mut Self, Proof) -> Check,
    ) -> Outcome {
        match commit {
            Commit::Acted(answer) => match self.accept(item, answer, check_answer) {
                Ok(outcome) => outcome,
                // The money has moved, and the journal still has the transaction as pending.
                Err(error) => Outcome::Unknown(Fault::Journal(error)),
            },
            Commit::Refused(decline) => {
                // If this write fails the item stays pending, and the card will show that it never ran.
                let _ = self.end(item, Ending::NotDone, Check::NotMade);
                Outcome::Declined(decline)
            }
            Commit::Unknown(fault) => Outcome::Unknown(fault),
        }
    }

    /// Ends a transaction that the card says it has made.
    fn accept(
        &mut self,
        item: &Item,
        answer: Proof,
        check_answer: impl FnOnce(&mut Self, Proof) -> Check,
    ) -> Result<Outcome, StoreError> {
        // The answer is stored at once, so that its TAC survives a crash.
        self.journal.answer(item.id, answer)?;
        // The transaction is still pending, so a tap after a crash here completes it.
        let check = check_answer(self, answer);
        let proof = item.work.part_of(answer);
        let receipt = self.end(item, Ending::Done { proof }, check)?;
        if check == Check::Failed {
            return Ok(Outcome::Alarm(receipt));
        }
        Ok(Outcome::Approved(receipt))
    }

    /// Writes a transaction's ending, and tells the issuer if it must know and can be reached.
    pub(crate) fn end(
        &mut self,
        item: &Item,
        ending: Ending,
        check: Check,
    ) -> Result<Receipt, StoreError> {
        self.journal.end(item.id, ending)?;
        let item = item.ended(ending);
        let verified = check == Check::Passed;

        // The issuer checks a proof by taking its report, so that report is delivered.
        let issuer_has_report = verified && item.report().is_some();
        // What fails here stays in the journal, and goes with the next reports.
        if issuer_has_report {
            let _ = self.acknowledge(vec![item.id]);
        } else {
            let _ = self.send_report(&item);
        }
        Ok(Receipt { verified, ..item.receipt() })
    }
}
