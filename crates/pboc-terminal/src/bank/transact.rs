//! A whole transaction: the kernel, with the journal and the issuer around it.

use alloc::{vec, vec::Vec};
use core::ops::ControlFlow;

use pboc_core::{Amount, CardLink, Random, tlv};
use pboc_crypto::Pin;
use pboc_proto::IssuerId;
use pboc_proto::bank::{
    Answer, Capabilities, CardNumber, Cid, CryptogramType, Path, Request, Transaction, tags,
};
use pboc_proto::issuer::{Doubt, Ending, IssuerError};

use super::inquiry::{LOG_MARKS, cash_in};
use super::recovery::{Arrival, Shown};
use super::work::{BankWork, Stage, purpose_of};
use super::{Conclusion, Kernel, Pause, PinEntry, Refusal, Settings};
use crate::admission::Presented;
use crate::journal::{CardId, Item, Purpose, Work};
use crate::retry::Wanted;
use crate::terminal::Application;
use crate::{Channel, Decline, Error, Fault, Journal, Outcome, Receipt, Recovered, Terminal};

/// What a bank card is presented for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// With electronic cash if card and terminal allow, or else online.
    Pay(Amount),
    /// Offline with electronic cash, or not at all.
    PayCash(Amount),
    /// Online, from the main account.
    PayAccount(Amount),
    /// From the main account to electronic cash.
    Load(Amount),
    /// Cash at the terminal, into the main account.
    Deposit(Amount),
    /// The main account's, in the receipt.
    Balance,
}

impl Order {
    fn terms(self) -> (Transaction, Amount) {
        match self {
            Self::Pay(amount) | Self::PayCash(amount) | Self::PayAccount(amount) => {
                (Transaction::Purchase, amount)
            }
            Self::Load(amount) => (Transaction::Load, amount),
            Self::Deposit(amount) => (Transaction::Deposit, amount),
            Self::Balance => (Transaction::Balance, Amount::ZERO),
        }
    }

    fn may_pay_cash(self) -> bool {
        matches!(self, Self::Pay(_) | Self::PayCash(_))
    }

    fn adjust(self, mut settings: Settings) -> Settings {
        // Clearing takes electronic cash only.
        settings.floor_limit = Amount::ZERO;
        match self {
            Self::PayCash(_) => {
                settings.terminal_type =
                    (settings.terminal_type & 0xF0) | if settings.is_attended() { 3 } else { 6 };
            }
            Self::PayAccount(_) => settings.cash_limit = Amount::ZERO,
            Self::Deposit(_) => {
                settings
                    .capabilities
                    .set(Capabilities::ONLINE_PIN | Capabilities::OFFLINE_PIN, false);
            }
            _ => {}
        }
        settings
    }
}

/// A transaction under way.
struct Tap<'a> {
    kernel: Kernel,
    card: &'a mut dyn CardLink,
    order: Order,
    pin: Option<&'a Pin>,
    /// Whether the card has had the PIN, and whether the issuer is to have it.
    tried_offline: bool,
    sends_pin: bool,
    item: Option<Item>,
    answer: Option<Result<Answer, IssuerError>>,
    /// What the card showed before this transaction, if a torn one has yet to be judged by that.
    shown: Shown,
    /// Whether settling a torn one has reset the card, which ends the kernel's transaction.
    was_reset: bool,
    /// For the unpredictable numbers that authenticate the card, should it come back after a tear.
    seed: [u8; 8],
    /// Its balance before a purchase that may be by qPBOC.
    before: Option<Amount>,
}

pub(super) fn id_of(card: CardNumber) -> CardId {
    CardId { issuer: IssuerId::default(), serial: card.serial() }
}

impl Terminal<'_, '_> {
    /// Runs a transaction with the card's bank application of the highest priority. `random` gives
    /// the unpredictable number.
    pub fn bank(
        &mut self,
        card: &mut dyn CardLink,
        order: Order,
        pin: Option<&Pin>,
        settings: &Settings,
        random: &mut dyn Random,
    ) -> Outcome {
        let (kind, amount) = order.terms();
        let mut kernel = Kernel::new(order.adjust(settings.clone()), kind, self.now(), random);
        kernel.set_amount(amount);
        kernel.pause_when_selected();
        let mut seed = [0; 8];
        if order.may_pay_cash() {
            random.fill(&mut seed);
        }
        let mut tap = Tap {
            kernel,
            card,
            order,
            pin,
            tried_offline: false,
            sends_pin: false,
            item: None,
            answer: None,
            shown: Shown::default(),
            was_reset: false,
            seed,
            before: None,
        };
        let outcome = Outcome::of(self.drive(&mut tap));
        self.chip_data = tap.kernel.field55();
        // What cannot be sent now waits in the journal.
        if !matches!(tap.answer, None | Some(Err(_))) {
            let _ = self.send_bank_advices();
        }
        outcome
    }

    fn drive(&mut self, tap: &mut Tap<'_>) -> Result<Outcome, Error> {
        if !tap.order.may_pay_cash() {
            self.issuer()?;
        }
        let (kind, amount) = tap.order.terms();
        let purpose = purpose_of(kind);
        let price = (purpose == Purpose::Sale).then_some(amount);
        let wanted = Wanted { application: Application::Bank, purpose, price };
        if kind == Transaction::Balance {
            self.end_unreleased()?;
        } else if let ControlFlow::Break(outcome) = self.begin_tap(tap.card, wanted, tap.pin)? {
            return Ok(outcome);
        }
        let unstarted = tap.kernel.clone();
        loop {
            if core::mem::take(&mut tap.was_reset) {
                tap.kernel = unstarted.clone();
            }
            match tap.kernel.advance(tap.card)? {
                Pause::Choice => tap.kernel.choose(0),
                Pause::Selected => {
                    if let Some(outcome) = self.complete_torn(tap)? {
                        return Ok(outcome);
                    }
                    if !tap.was_reset {
                        tap.read_balance()?;
                    }
                }
                Pause::Amount => tap.kernel.set_amount(tap.order.terms().1),
                Pause::Identified => {
                    if let ControlFlow::Break(outcome) = self.admit(tap)? {
                        return Ok(outcome);
                    }
                    if !tap.was_reset {
                        self.require_cash_if_ordered(tap)?;
                    }
                }
                Pause::OfflinePin { tries_left } => tap.give_offline_pin(tries_left)?,
                Pause::OnlinePin => {
                    tap.sends_pin = tap.pin.map(|_| true).ok_or(Decline::PinNeeded)?;
                    tap.kernel.give_pin(PinEntry::Online);
                }
                Pause::Debit => self.begin_debit(tap)?,
                Pause::Issuer => self.go_online(tap)?,
                Pause::Finished(conclusion) => return Ok(self.conclude_bank(tap, conclusion)),
            }
        }
    }

    /// Settles the card's torn transactions before it begins another. Gives the tap's outcome if
    /// one of them is what it asks for.
    fn complete_torn(&mut self, tap: &mut Tap<'_>) -> Result<Option<Outcome>, Error> {
        self.short_balance = None;
        let settled = match self.settle_selected(&tap.kernel, tap.card)? {
            Arrival::Settled(settled) => settled,
            Arrival::Deferred(shown) => {
                tap.shown = shown;
                return Ok(None);
            }
        };
        tap.was_reset = settled.was_reset;
        if !settled.recovered.is_empty() {
            // What cannot be sent now waits in the journal.
            let _ = self.send_bank_advices();
        }
        Ok(settled.recovered.iter().find_map(|torn| tap.completed_by(torn)))
    }

    /// Declines an order for electronic cash alone that the card would not pay that way.
    fn require_cash_if_ordered(&mut self, tap: &mut Tap<'_>) -> Result<(), Error> {
        let Order::PayCash(amount) = tap.order else { return Ok(()) };
        if tap.pays_cash() {
            return Ok(());
        }
        let balance = tap.kernel.cash(tap.card)?.balance;
        if balance < amount {
            self.short_balance = Some(balance);
            return Err(Decline::InsufficientFunds.into());
        }
        Err(Refusal::CashNotAllowed.into())
    }

    fn begin_debit(&mut self, tap: &mut Tap<'_>) -> Result<(), Error> {
        if tap.kernel.path() == Path::Standard {
            return Err(Refusal::MustGoOnline.into());
        }
        let is_unchecked = tap.kernel.pays_unchecked();
        self.write_down(tap, if is_unchecked { Stage::DebitingUnchecked } else { Stage::Debiting })
    }

    fn go_online(&mut self, tap: &mut Tap<'_>) -> Result<(), Error> {
        let (kind, _) = tap.order.terms();
        self.issuer()?;
        if kind != Transaction::Balance {
            self.write_down(tap, Stage::Asking)?;
        }
        let pin = tap.pin.filter(|_| tap.sends_pin).cloned();
        let mut request =
            Request::new(tap.kernel.card_number()?, self.id, tap.kernel.field55(), pin);
        request.particulars = tap.kernel.objects(&[tags::TRACK2, tags::EXPIRY]);
        let answer = match self.issuer()?.authorise_bank(&request) {
            Err(IssuerError::Declined(why)) => Ok(Answer::declined(why)),
            answer => answer,
        };
        let is_approved = answer.as_ref().is_ok_and(|answer| answer.code.approves());
        tap.answer = Some(answer.clone());
        if is_approved && kind != Transaction::Balance {
            self.write_down(tap, if kind.is_load() { Stage::Loading } else { Stage::Asking })?;
        }
        tap.kernel.give_answer(answer.ok());
        Ok(())
    }

    /// Puts the transaction in the journal as it stands.
    fn write_down(&mut self, tap: &mut Tap<'_>, stage: Stage) -> Result<(), Error> {
        let work = self.work_of(tap, stage)?;
        let (id, work) = (id_of(work.card), Work::Bank(work.into()));
        match &mut tap.item {
            Some(item) => self.journal.revise(item, work)?,
            None => tap.item = Some(self.begin(id, work)?),
        }
        Ok(())
    }

    fn work_of(&self, tap: &Tap<'_>, stage: Stage) -> Result<BankWork, Error> {
        let ((kind, amount), data) = (tap.order.terms(), tap.kernel.field55());
        let read = tap.kernel.objects(&[tags::CASH_BALANCE]).amount(tags::CASH_BALANCE).ok();
        let read = read.or(tap.before);
        let balance = match stage {
            Stage::Asking | Stage::Loading => {
                cash_in(&data).and_then(|old| old.checked_add(amount))
            }
            _ => cash_in(&data).or(read.and_then(|old| old.checked_sub(amount))),
        };
        // A transaction of the account leaves electronic cash alone.
        let balance = if kind.is_load() || stage != Stage::Asking { balance } else { None };
        let mut work = BankWork {
            card: tap.kernel.card_number()?,
            terminal: self.id,
            at: self.now(),
            kind,
            amount,
            balance: balance.unwrap_or_default(),
            lacks_balance: balance.is_none(),
            stage,
            data,
            before: None,
            unchecked: None,
            challenge: None,
            seen: None,
            log_marks: None,
            approval: tap.issuer_authentication().unwrap_or_default(),
        };
        if matches!(stage, Stage::Debiting | Stage::DebitingUnchecked) {
            tap.prepare_for_tear(&mut work);
        }
        Ok(work)
    }

    fn conclude_bank(&mut self, tap: &mut Tap<'_>, conclusion: Conclusion) -> Outcome {
        let Conclusion { result, reversal_due, in_doubt } = conclusion;
        let result = match &tap.answer {
            Some(Err(unavailable)) => Err(unavailable.clone().into()),
            _ => result,
        };
        let Some(item) = tap.item.clone() else {
            return Outcome::of(result.and_then(|()| self.approve(tap)));
        };
        match result {
            Ok(()) => match self.approve(tap) {
                Err(Error::Fault(fault)) => Outcome::Unknown(fault),
                outcome => Outcome::of(outcome),
            },
            Err(Error::Fault(fault)) if in_doubt => Outcome::Unknown(fault),
            Err(Error::Declined(_)) if in_doubt => {
                let ending = Ending::Unknown { doubt: Doubt::WrongProof, proof: None };
                let ended = self.journal.end(item.id, ending).map_err(Fault::Journal);
                ended.map_or_else(Outcome::Unknown, |()| Outcome::Alarm(item.receipt()))
            }
            // If this write fails the item stays pending, and is reversed or found not to have run.
            Err(error) if reversal_due => {
                let _ = self.journal.end(item.id, Ending::NotDone);
                Outcome::of(Err(error))
            }
            Err(error) => {
                let _ = self.journal.forget(vec![item.id]);
                Outcome::of(Err(error))
            }
        }
    }

    /// An offline purchase's TC is stored before it ends, so that a crash cannot lose it.
    fn approve(&mut self, tap: &mut Tap<'_>) -> Result<Outcome, Error> {
        let answer = tap.answer.clone().and_then(Result::ok);
        if answer.is_none() {
            self.write_down(tap, Stage::Paid)?;
        }
        let work = match tap.item.as_ref().and_then(BankWork::of) {
            Some(work) => work.clone(),
            None => self.work_of(tap, Stage::Asking)?,
        };
        if let Some(item) = &tap.item {
            self.journal.end(item.id, work.done())?;
        }
        let account =
            answer.as_ref().filter(|_| !work.kind.is_load()).and_then(|answer| answer.balance);
        let clamp = |fen: i64| Amount::from_fen(fen.max(0).try_into().unwrap_or(u32::MAX));
        let balance = account.map_or(work.balance, |total| clamp(total.fen()));
        let balance_unknown = account.is_none() && work.lacks_balance;
        let verified = answer.is_some();
        Ok(Outcome::Approved(Receipt { balance, balance_unknown, verified, ..work.receipt() }))
    }
}

impl Presented for Tap<'_> {
    fn settle(&mut self, terminal: &mut Terminal<'_, '_>) -> Result<Vec<Recovered>, Error> {
        let shown = core::mem::take(&mut self.shown);
        let settled = terminal.settle_identified(&self.kernel, self.card, shown)?;
        self.was_reset = settled.was_reset;
        // A reversal frees money that this transaction may need.
        let _ = terminal.send_bank_advices();
        Ok(settled.recovered)
    }

    fn completed_by(&self, torn: &Recovered) -> Option<Outcome> {
        let (kind, amount) = self.order.terms();
        torn.completes(kind.code(), amount)
    }

    fn is_hotlisted(&self, journal: &Journal) -> bool {
        // A card with no number has already failed to settle.
        let Ok(number) = self.kernel.card_number() else { return false };
        number.listed_as().into_iter().any(|serial| journal.is_hotlisted(serial))
    }

    /// Only the issuer's script can block a bank card, so one that may go online is sent there.
    fn stop_hotlisted(&mut self, _: &mut Terminal<'_, '_>) -> Result<(), Decline> {
        self.kernel.set_hotlisted();
        if matches!(self.order, Order::PayCash(_)) {
            return Err(Decline::Hotlisted { blocked: false });
        }
        Ok(())
    }
}

impl Tap<'_> {
    /// A qPBOC card need not state its balance with its TC, and once it has given that, GET DATA
    /// may show the balance from before or from after. So it is asked first.
    fn read_balance(&mut self) -> Result<(), Fault> {
        if self.kernel.is_quick_allowed() && self.order.may_pay_cash() {
            self.before = Channel::new(self.card).cash_balance()?;
        }
        Ok(())
    }

    /// Adds what it takes to settle an offline purchase, should it be torn.
    fn prepare_for_tear(&self, work: &mut BankWork) {
        work.before = self.before;
        work.challenge = self.kernel.challenge_for_return(self.seed);
        if work.stage == Stage::DebitingUnchecked {
            work.unchecked = self.kernel.unchecked();
        }
        if work.atc().is_none() {
            work.log_marks = Some(self.kernel.objects(&LOG_MARKS));
        }
    }

    /// The card is given a PIN once, so that one mistake costs one try.
    fn give_offline_pin(&mut self, tries_left: Option<u8>) -> Result<(), Decline> {
        if core::mem::replace(&mut self.tried_offline, true) {
            return Err(Decline::WrongPin { tries_left: tries_left.unwrap_or_default() });
        }
        self.kernel.give_pin(PinEntry::Offline(self.pin.ok_or(Decline::PinNeeded)?.clone()));
        Ok(())
    }

    /// Tag 91 of the issuer's answer.
    fn issuer_authentication(&self) -> Option<Vec<u8>> {
        let answer = self.answer.as_ref()?.as_ref().ok()?;
        Some(tlv::find(&answer.data, tags::ISSUER_AUTHENTICATION).ok()??.into())
    }

    fn pays_cash(&self) -> bool {
        match self.kernel.path() {
            Path::Quick => self.kernel.get(tags::CID) == Some(&Cid::of(CryptogramType::Tc).0),
            path => path == Path::Cash,
        }
    }
}
