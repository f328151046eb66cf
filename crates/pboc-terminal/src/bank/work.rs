//! A bank card's transaction in the journal, and what the issuer is told of it.

use alloc::{vec, vec::Vec};

use pboc_core::{Amount, DateTime};
use pboc_crypto::Mac;
use pboc_proto::bank::{
    Advice, CardNumber, Event, Objects, Request, Sale, ScriptResult, Transaction, tags,
};
use pboc_proto::issuer::{Decline, Ending, IssuerError, Message, Record, Verdict};
use pboc_proto::purse::Purchase;
use pboc_proto::{Counter, TerminalId};
use serde::{Deserialize, Serialize};

use super::evidence::{Kind, Torn};
use super::inquiry::{Seen, cash_in};
use super::kernel::{Challenge, Unchecked};
use crate::journal::{Item, Pocket, Purpose, Work};
use crate::{Error, Fault, Receipt, Terminal};

/// How many sales go to the issuer in one call.
const BATCH: usize = 500;

/// The serde form is stored. A new field needs `#[serde(default)]`, and no name may change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct BankWork {
    pub(super) card: CardNumber,
    pub(super) terminal: TerminalId,
    pub(super) at: DateTime,
    pub(super) kind: Transaction,
    #[serde(rename = "amount_fen")]
    pub(super) amount: Amount,
    /// Of electronic cash after the transaction, where that moves.
    #[serde(rename = "balance_fen")]
    pub(super) balance: Amount,
    pub(super) stage: Stage,
    /// Field 55.
    pub(super) data: Objects,
    /// The balance that the card showed just before a qPBOC purchase.
    #[serde(default, rename = "before_fen", skip_serializing_if = "Option::is_none")]
    pub(super) before: Option<Amount>,
    /// What can authenticate the card, at [`Stage::DebitingUnchecked`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) unchecked: Option<Unchecked>,
    /// What can authenticate the card that comes back after a tear in an offline purchase.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) challenge: Option<Challenge>,
    /// Where that card stood when the last try at authenticating it began.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) seen: Option<Seen>,
    /// What the card's log would show of a purchase whose ATC the card has not told.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) log_marks: Option<Objects>,
    /// Whether `balance` is zero only because the card has told none.
    #[serde(default, skip_serializing_if = "core::ops::Not::not")]
    pub(super) lacks_balance: bool,
    /// Tag 91 of the issuer's approval, which a ledger that has lost the transaction asks for.
    #[serde(default, with = "pboc_core::hex", skip_serializing_if = "Vec::is_empty")]
    pub(super) approval: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Stage {
    /// The card is being asked to pay offline.
    Debiting,
    /// The same, before its signature could be checked.
    DebitingUnchecked,
    /// It has paid, and the data has its TC.
    Paid,
    /// The issuer may have approved. Unless the terminal gets further, that is reversed.
    Asking,
    /// The card may have been given the script of a load.
    Loading,
}

impl BankWork {
    pub(super) fn of(item: &Item) -> Option<&Self> {
        if let Work::Bank(work) = &item.work { Some(work) } else { None }
    }

    pub(super) fn atc(&self) -> Option<Counter> {
        self.data.read(tags::ATC).ok()
    }

    /// Whether this is a qPBOC purchase that awaits its debit. No other has its cryptogram by then.
    pub(super) fn is_quick(&self) -> bool {
        let is_debiting = matches!(self.stage, Stage::Debiting | Stage::DebitingUnchecked);
        is_debiting && self.data.get(tags::IAD).is_some()
    }

    /// What a recovery looks for. `None` if the card did not tell its ATC.
    pub(super) fn torn(&self) -> Option<Torn> {
        let kind = if self.kind.is_load() { Kind::Load } else { Kind::Purchase };
        Some(Torn { kind, atc: self.atc()?, amount: self.amount, before: self.balance_before() })
    }

    /// The balance that a torn transaction started from.
    pub(super) fn balance_before(&self) -> Option<Amount> {
        let stated = cash_in(&self.data);
        if self.kind.is_load() {
            return stated;
        }
        // A qPBOC cryptogram states the balance after the debit.
        if self.is_quick() {
            return self.before.or(stated.and_then(|after| after.checked_add(self.amount)));
        }
        if self.lacks_balance { None } else { self.balance.checked_add(self.amount) }
    }

    /// The card has passed fDDA or CDA after all.
    pub(super) fn note_authentic(&mut self) {
        self.stage = Stage::Debiting;
        self.unchecked = None;
    }

    /// The left half of the cryptogram stands for a TAC.
    pub(super) fn tac(&self) -> Mac {
        let left = self.data.get(tags::CRYPTOGRAM).and_then(<[u8]>::first_chunk);
        Mac(left.copied().unwrap_or_default())
    }

    pub(super) fn done(&self) -> Ending {
        Ending::Done { proof: self.tac() }
    }

    pub(crate) fn may_have_reached_card(&self) -> bool {
        self.stage != Stage::Asking
    }

    pub(crate) fn purpose(&self) -> Purpose {
        purpose_of(self.kind)
    }

    pub(crate) fn pocket(&self) -> Pocket {
        let is_of_account = self.stage == Stage::Asking && !self.kind.is_load();
        if is_of_account { Pocket::Account } else { Pocket::Ecash }
    }

    pub(crate) fn receipt(&self) -> Receipt {
        Receipt {
            serial: self.card.serial(),
            wallet: None,
            unit: pboc_proto::ecard::Unit::Fen,
            trace: None,
            kind: self.kind.code(),
            amount: self.amount,
            balance: self.balance,
            balance_unknown: self.lacks_balance,
            overdrawn: None,
            counter: self.atc().unwrap_or_default(),
            terminal: self.terminal,
            terminal_counter: None,
            at: Some(self.at),
            tac: None,
            verified: false,
            recovered: false,
        }
    }

    pub(crate) fn concerns_the_issuer(&self, ending: Ending) -> bool {
        self.stage == Stage::Paid || self.advice(ending).is_some()
    }

    /// All that a ledger which knows nothing of it needs. `ending` is `None` while it is torn.
    pub(crate) fn messages(&self, ending: Option<Ending>) -> Vec<Message> {
        let stands = match (self.stage, ending) {
            (Stage::Paid, Some(_)) => {
                return vec![Message::Sale(Sale::new(self.card, self.terminal, self.data.clone()))];
            }
            (Stage::Asking, ending) => matches!(ending, Some(Ending::Done { .. })),
            (Stage::Loading, ending) => ending != Some(Ending::NotDone),
            _ => false,
        };
        let mut messages = Vec::new();
        if stands && !self.approval.is_empty() {
            let request = Request::new(self.card, self.terminal, self.data.clone(), None);
            messages.push(Message::Bank { request, approval: self.approval.clone() });
        }
        messages.extend(ending.and_then(|ending| self.advice(ending)).map(Message::Advice));
        messages
    }

    fn advice(&self, ending: Ending) -> Option<Advice> {
        let mut data = self.data.clone();
        let event = match (self.stage, ending) {
            (Stage::Debiting | Stage::DebitingUnchecked, Ending::Unknown { doubt, .. }) => {
                Event::OfflineDoubt { doubt }
            }
            (Stage::Asking | Stage::Loading, Ending::NotDone) => Event::Reversal,
            (Stage::Loading, Ending::Done { .. }) => {
                data.set(tags::SCRIPT_RESULTS, ScriptResult::done([0; 4]).0);
                Event::ScriptNotice
            }
            (Stage::Loading, _) => Event::ScriptNotice,
            _ => return None,
        };
        Some(Advice::new(self.card, self.terminal, event, data))
    }

    /// The sale in the terms of a purse's record, by which clearing's verdicts are listed.
    pub(crate) fn record(&self) -> Record {
        let terms = Purchase {
            kind: self.kind.code(),
            amount: self.amount,
            terminal: self.terminal,
            terminal_counter: pboc_proto::TerminalCounter(0),
            at: self.at,
            counter: self.atc().unwrap_or_default(),
            random: pboc_proto::CardRandom::default(),
        };
        Record::new(self.card.serial(), &terms, self.tac())
    }
}

/// For a transaction that moves money.
pub(super) fn purpose_of(kind: Transaction) -> Purpose {
    if kind.is_load() || kind == Transaction::Deposit { Purpose::Load } else { Purpose::Sale }
}

impl Item {
    /// The name of the application whose last record this torn purchase waits to read again.
    pub(crate) fn owing_last_record(&self) -> Option<&[u8]> {
        let work = BankWork::of(self)?;
        work.unchecked.as_ref()?.last_record()?;
        work.data.get(tags::DF_NAME)
    }

    /// A purchase with electronic cash, as the issuer clears it.
    pub fn sale(&self) -> Option<Sale> {
        let work = BankWork::of(self).filter(|work| work.stage == Stage::Paid)?;
        Some(Sale::new(work.card, work.terminal, work.data.clone()))
    }
}

impl Terminal<'_, '_> {
    /// Sends the reversals, the script notices and the doubts. What is refused stays in the journal.
    pub(crate) fn send_bank_advices(&mut self) -> Result<(), Fault> {
        let advice = |item: &Item| Some((item.id, BankWork::of(item)?.advice(item.ending?)?));
        for (id, advice) in self.journal.undelivered().filter_map(advice).collect::<Vec<_>>() {
            match self.issuer().map(|issuer| issuer.advise_bank(&advice)) {
                Ok(Ok(())) => self.acknowledge(vec![id]).map_err(Fault::Journal)?,
                Ok(Err(IssuerError::Declined(_))) | Err(_) => {}
                Ok(Err(error)) => return Err(Fault::Issuer(error)),
            }
        }
        Ok(())
    }

    /// Has the issuer clear the purchases with electronic cash.
    pub(crate) fn upload_bank(&mut self) -> Result<Vec<(Record, Verdict)>, Error> {
        let paid = |item: &Item| Some((item.id, BankWork::of(item)?.record(), item.sale()?));
        let mut cleared = Vec::new();
        for batch in self.journal.undelivered().filter_map(paid).collect::<Vec<_>>().chunks(BATCH) {
            let sales: Vec<Sale> = batch.iter().map(|(.., sale)| sale.clone()).collect();
            let verdicts = self.issuer()?.clear_bank(&sales)?;
            // One without a verdict stays, as does one that this credential may not send.
            let judged = batch.iter().zip(verdicts);
            let taken = judged.clone().filter(|row| row.1 != Verdict::Rejected(Decline::Forbidden));
            self.acknowledge(taken.map(|((id, ..), _)| *id).collect())?;
            cleared.extend(judged.map(|((_, record, _), verdict)| (*record, verdict)));
        }
        Ok(cleared)
    }
}
