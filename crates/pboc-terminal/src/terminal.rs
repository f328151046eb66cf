//! The terminal, and the rules that every application's transactions share.

use alloc::{vec, vec::Vec};

use pboc_core::wire::Wire;
use pboc_core::{Amount, CardLink, Command, DateTime, Status};
use pboc_crypto::Pin;
use pboc_proto::issuer::{Doubt, Ending, Issuer};
use pboc_proto::purse::Proof;
use pboc_proto::{TerminalId, TransactionType};

use crate::journal::{CardId, Item, Journal, StoreError, Work};
use crate::{Channel, Decline, Error, Fault, Outcome, Psam, Receipt, Recovered, Resolution};

/// How many later transactions a torn one waits for its card (Q/CUP 019, B.2).
pub const KEPT_FOR: u64 = 50;

/// A terminal, put together from its parts for one transaction or for many.
///
/// Every transaction resets the card, and first settles whatever is pending for it. If that turns
/// out to be a completed transaction of the same type and amount, the tap ends there with its
/// receipt: the cardholder is not charged again.
pub struct Terminal<'a, 'psam> {
    pub(crate) id: TerminalId,
    pub(crate) journal: &'a mut Journal,
    pub(crate) psam: Option<&'a mut Psam<'psam>>,
    pub(crate) issuer: Option<&'a mut dyn Issuer>,
    clock: &'a dyn Fn() -> DateTime,
    attended: bool,
    recovered: Vec<Recovered>,
}

/// What the card said to the command that moves the money.
pub(crate) enum Commit<T> {
    Acted(T),
    Refused(Decline),
    Unknown(Fault),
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

    pub fn journal(&self) -> &Journal {
        self.journal
    }

    /// The torn transactions that have ended since the last call, at any tap or reset.
    pub fn take_recovered(&mut self) -> Vec<Recovered> {
        core::mem::take(&mut self.recovered)
    }

    /// Settles what is pending for this card, and moves no money. See [`Terminal::take_recovered`].
    ///
    /// The PIN is needed only where the card shows nothing without it.
    pub fn recover(&mut self, card: &mut dyn CardLink, pin: Option<&Pin>) -> Result<(), Error> {
        self.end_unreleased()?;
        Channel::new(card).reset()?;
        let absent_is_fine = |result| match result {
            Err(Error::Declined(Decline::NoApplication | Decline::NoSerial)) => Ok(()),
            result => result,
        };
        let is_bank = |item: &Item| matches!(item.work, Work::Bank(_));
        if self.is_pending(|item| item.wallet.is_none() && !is_bank(item)) {
            absent_is_fine(self.recover_purse(Channel::new(card), pin))?;
        }
        if self.is_pending(|item| item.wallet.is_some()) {
            absent_is_fine(self.recover_ecard(Channel::new(card)))?;
        }
        if self.is_pending(is_bank) {
            absent_is_fine(self.recover_bank(card))?;
        }
        Ok(())
    }

    fn is_pending(&self, wanted: impl Fn(&Item) -> bool) -> bool {
        self.journal.pending().iter().any(wanted)
    }

    /// The cashier's reset: stops waiting, and makes each pending transaction an exception.
    pub fn reset(&mut self) -> Result<(), Error> {
        self.end_unreleased()?;
        Ok(self.end_all(Ending::Unknown { doubt: Doubt::Reset, proof: None }, |_, _| true)?)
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

    /// Ends what a crash left between asking the issuer and storing its approval.
    pub(crate) fn end_unreleased(&mut self) -> Result<(), StoreError> {
        self.end_all(Ending::NotDone, |_, item| !item.work.may_have_reached_card())
    }

    /// Call before a new transaction, once this card's own torn ones are settled.
    pub(crate) fn make_way(&mut self) -> Result<(), Error> {
        if let Some(held) = self.journal.pending().first().filter(|_| self.attended) {
            return Err(Decline::WaitingFor(held.card.serial).into());
        }
        let never_returned = Ending::Unknown { doubt: Doubt::CardNeverReturned, proof: None };
        Ok(self.end_all(never_returned, |journal, item| journal.age(item) >= KEPT_FOR)?)
    }

    /// A transaction whose answer was stored took place, whatever `ending` the others get.
    fn end_all(
        &mut self,
        ending: Ending,
        due: impl Fn(&Journal, &Item) -> bool,
    ) -> Result<(), StoreError> {
        while let Some(item) =
            self.journal.pending().iter().find(|item| due(self.journal, item)).cloned()
        {
            let done = item.known_proof().map(|proof| Ending::Done { proof });
            self.end_torn(&item, done.unwrap_or(ending), None)?;
        }
        Ok(())
    }

    /// Ends a transaction that an earlier tap left pending.
    pub(crate) fn end_torn(
        &mut self,
        item: &Item,
        ending: Ending,
        verdict: Option<bool>,
    ) -> Result<Recovered, StoreError> {
        let receipt = Receipt { recovered: true, ..self.end(item, ending, verdict)? };
        let recovered = Recovered { receipt, settlement: Resolution::of(ending) };
        self.recovered.push(recovered);
        Ok(recovered)
    }

    /// Ends the current transaction with what its card said.
    ///
    /// An answer is stored at once, so that its TAC survives a crash. The transaction stays pending
    /// while `check` runs, so that a tap after a crash there completes it and does not repeat it.
    pub(crate) fn conclude(
        &mut self,
        item: &Item,
        commit: Commit<Proof>,
        check: impl FnOnce(&mut Self, Proof) -> Option<bool>,
    ) -> Outcome {
        match commit {
            Commit::Acted(answer) => {
                let stored = self.journal.answer(item.id, answer);
                let ended = stored.and_then(|()| {
                    let verdict = check(self, answer);
                    Ok((
                        self.end(item, Ending::Done { proof: item.work.part_of(answer) }, verdict)?,
                        verdict,
                    ))
                });
                match ended {
                    Ok((receipt, Some(false))) => Outcome::Alarm(receipt),
                    Ok((receipt, _)) => Outcome::Approved(receipt),
                    Err(error) => Outcome::Unknown(Fault::Journal(error)),
                }
            }
            Commit::Refused(decline) => {
                // If this write fails the item stays pending, and the card will show that it never ran.
                let _ = self.end(item, Ending::NotDone, None);
                Outcome::Declined(decline)
            }
            Commit::Unknown(fault) => Outcome::Unknown(fault),
        }
    }

    /// `verdict` is that of the PSAM or the issuer on the card's proof, if one could be had.
    pub(crate) fn end(
        &mut self,
        item: &Item,
        ending: Ending,
        verdict: Option<bool>,
    ) -> Result<Receipt, StoreError> {
        self.journal.end(item.id, ending)?;
        let item = item.ended(ending);
        // What fails here stays in the journal, and goes with the next reports.
        match (verdict, item.report()) {
            (Some(true), Some(_)) => drop(self.journal.forget(vec![item.id])),
            _ => drop(self.send_report(&item)),
        }
        Ok(Receipt { verified: verdict == Some(true), ..item.receipt() })
    }
}

impl Recovered {
    /// The outcome of a tap that asks for what this transaction turns out to have done already.
    pub(crate) fn completes(&self, kind: TransactionType, amount: Amount) -> Option<Outcome> {
        let receipt = Some(self.receipt)
            .filter(|receipt| (receipt.kind, receipt.amount) == (kind, amount))?;
        match self.settlement {
            Resolution::Done | Resolution::Exception(Doubt::LoggedWithoutProof) => {
                Some(Outcome::Approved(receipt))
            }
            Resolution::Exception(Doubt::WrongProof) => Some(Outcome::Alarm(receipt)),
            _ => None,
        }
    }
}

impl<T> Commit<T> {
    /// Only a plain refusal shows that the money did not move.
    pub(crate) fn of(answer: Result<T, Error>) -> Self {
        let is_plain = |status: Status| {
            matches!(status.to_bytes()[0], 0x67 | 0x69 | 0x6A | 0x6D | 0x6E | 0x93 | 0x94)
        };
        match answer {
            Ok(answer) => Self::Acted(answer),
            Err(Error::Fault(fault)) => Self::Unknown(fault),
            Err(Error::Declined(decline)) => match decline.status() {
                Some(status) if !is_plain(status) => Self::Unknown(Fault::Inconclusive(status)),
                _ => Self::Refused(decline),
            },
        }
    }

    pub(crate) fn map<U>(self, change: impl FnOnce(T) -> U) -> Commit<U> {
        match self {
            Self::Acted(answer) => Commit::Acted(change(answer)),
            Self::Refused(decline) => Commit::Refused(decline),
            Self::Unknown(fault) => Commit::Unknown(fault),
        }
    }
}

impl Channel<'_> {
    /// Sends the command that moves the money.
    pub(crate) fn commit<T: Wire>(&mut self, command: &Command) -> Commit<T> {
        Commit::of(self.ask(command))
    }
}
