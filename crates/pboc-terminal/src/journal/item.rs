//! One transaction in the journal.
//!
//! The serde form of these types is stored. A new field needs `#[serde(default)]`, and no name may
//! change.

use pboc_core::{Amount, Date, DateTime, Total};
use pboc_crypto::Mac;
use pboc_proto::ecard::{self, AccountApproval, AccountRequest, Unit, WalletId};
use pboc_proto::issuer::{Ending, OnlineRequest, Record, Report};
use pboc_proto::purse::{Approval, Online, Proof, Purchase, Transaction};
use pboc_proto::{Algorithm, IssuerId, KeyIndex, KeyVersion, Serial, TransactionType};
use serde::{Deserialize, Serialize};

use super::{Reference, Stamp};
use crate::purse::at_least_nothing;
use crate::{Receipt, Resolution};

/// How a terminal knows a card again (Q/CUP 019, B.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CardId {
    pub issuer: IssuerId,
    pub serial: Serial,
}

/// Counts every transaction that the terminal has begun.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct ItemId(pub(super) u64);

impl ItemId {
    pub(super) fn following(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

/// A transaction that is pending, that the issuer has yet to hear of, or that is kept for a time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Item {
    pub(crate) id: ItemId,
    pub(crate) card: CardId,
    /// For E-Card Pass.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) wallet: Option<WalletId>,
    #[serde(default, skip_serializing_if = "is_money")]
    pub(crate) unit: Unit,
    pub(crate) work: Work,
    /// What the card answered, stored before anyone checks it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) answer: Option<Proof>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) ending: Option<Ending>,
    /// By the terminal's clock. An online transaction's own time is the issuer's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) begun: Option<DateTime>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) reference: Option<Reference>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) closed: Option<Date>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Work {
    Purchase(PurchaseWork),
    Online(OnlineWork),
    Account(AccountWork),
    Bank(alloc::boxed::Box<crate::bank::BankWork>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PurchaseWork {
    pub(crate) terms: Purchase,
    #[serde(rename = "balance_fen")]
    pub(crate) balance: Amount,
    /// The part of the balance that is a purse's overdraw limit.
    #[serde(default, rename = "lent_fen", skip_serializing_if = "is_nothing")]
    pub(crate) lent: Amount,
    pub(crate) key_index: KeyIndex,
    pub(crate) key_version: KeyVersion,
    pub(crate) algorithm: Algorithm,
    /// The card's code for this type, where that is not the one in `terms`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) type_on_card: Option<TransactionType>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct OnlineWork {
    pub(crate) request: OnlineRequest,
    /// The part of the balance that is a purse's overdraw limit.
    #[serde(default, rename = "lent_fen", skip_serializing_if = "is_nothing")]
    pub(crate) lent: Amount,
    pub(crate) key_index: KeyIndex,
    /// Stored before it goes to the card. Without it, the card cannot have acted.
    pub(crate) approval: Option<Approval>,
}

fn is_nothing(amount: &Amount) -> bool {
    *amount == Amount::ZERO
}

/// An online E-Card Pass transaction that the card has answered.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct AccountWork {
    pub(crate) request: AccountRequest,
    pub(crate) approval: AccountApproval,
}

fn is_money(unit: &Unit) -> bool {
    *unit == Unit::Fen
}

impl Item {
    pub fn card(&self) -> CardId {
        self.card
    }

    /// Its place among all that the terminal has begun, from 1.
    pub fn number(&self) -> u64 {
        self.id.following().0
    }

    /// The caller's name for it.
    pub fn reference(&self) -> Option<&Reference> {
        self.reference.as_ref()
    }

    /// The day from which the issuer has had it, or has had no need of it.
    pub fn closed_on(&self) -> Option<Date> {
        self.closed
    }

    /// A journal of version 0.1 has only the transaction's own time.
    pub(crate) fn begun_at(&self) -> Option<DateTime> {
        self.begun.or_else(|| self.receipt_as_reported().at)
    }

    /// `None` while it is pending.
    pub fn settlement(&self) -> Option<Resolution> {
        self.ending.map(Resolution::of)
    }

    /// The transaction as it would be, or was, completed.
    pub fn receipt(&self) -> Receipt {
        let receipt = self.receipt_as_reported();
        let (before, lent) = match self.work {
            Work::Purchase(work) => (work.balance, work.lent),
            Work::Online(work) => (work.request.terms.balance, work.lent),
            Work::Account(_) | Work::Bank(_) => return receipt,
        };
        let kind = Transaction::from_code(receipt.kind).filter(|_| self.wallet.is_none());
        let Some(account) = kind.map(Transaction::account) else { return receipt };
        let flag = Total::from(before) - account.without_flag(before);
        let own = Total::from(receipt.balance) - flag - lent;
        let overdrawn = (own < Total::ZERO).then(|| at_least_nothing(-own));
        Receipt { balance: at_least_nothing(own), overdrawn, ..receipt }
    }

    /// With the balance as the card would report it: any flag and overdraw limit are in it.
    pub(crate) fn receipt_as_reported(&self) -> Receipt {
        let tac = if let Some(Ending::Done { proof }) = self.ending { Some(proof) } else { None };
        let (kind, amount, counter, terminal, terminal_counter, at, trace, balance) =
            Default::default();
        let Self { card: CardId { serial, .. }, wallet, unit, .. } = *self;
        let blank = Receipt {
            serial,
            wallet,
            unit,
            trace,
            kind,
            amount,
            balance,
            balance_unknown: false,
            overdrawn: None,
            counter,
            terminal,
            terminal_counter,
            at,
            tac,
            verified: false,
            recovered: false,
        };
        match self.work {
            Work::Bank(ref work) => work.receipt(),
            Work::Purchase(PurchaseWork { terms, balance, .. }) => {
                let Purchase { kind, amount, counter, terminal, .. } = terms;
                let after = if kind == ecard::CANCEL {
                    balance.checked_add(amount)
                } else {
                    balance.checked_sub(amount)
                };
                let (terminal_counter, at, balance) =
                    (Some(terms.terminal_counter), Some(terms.at), after.unwrap_or_default());
                Receipt { kind, amount, balance, counter, terminal, terminal_counter, at, ..blank }
            }
            Work::Online(OnlineWork { request: OnlineRequest { terms, .. }, approval, .. }) => {
                let (Online { amount, counter, terminal, .. }, at) =
                    (terms, approval.map(|approval| approval.at));
                let (kind, balance) = (terms.kind.code(), terms.new_balance().unwrap_or_default());
                Receipt { kind, amount, balance, counter, terminal, at, ..blank }
            }
            Work::Account(AccountWork {
                request: AccountRequest { kind, amount, terminal, trace, .. },
                approval,
            }) => Receipt {
                kind,
                amount,
                terminal,
                trace: Some(trace),
                balance: approval.balance,
                at: Some(approval.at),
                ..blank
            },
        }
    }

    pub(crate) fn ended(&self, ending: Ending) -> Self {
        Self { ending: Some(ending), ..self.clone() }
    }

    /// What goes to clearing, for an offline payment that took place.
    pub fn record(&self) -> Option<Record> {
        match (&self.work, self.ending?) {
            (Work::Purchase(work), Ending::Done { proof }) => Some(work.record(self, proof)),
            _ => None,
        }
    }

    /// As [`Item::record`], with a purchase of electronic cash in the same terms.
    pub(crate) fn listed_record(&self) -> Option<Record> {
        match &self.work {
            Work::Bank(work) if self.ending.is_some() => self.sale().map(|_| work.record()),
            _ => self.record(),
        }
    }

    /// What the issuer must be told otherwise.
    pub(crate) fn report(&self) -> Option<Report> {
        match (&self.work, self.ending?) {
            (Work::Bank(_), _) => None,
            (Work::Online(work), outcome) => {
                Some(Report::Online { request: work.request, outcome })
            }
            (Work::Purchase(work), Ending::Unknown { doubt, proof }) => Some(Report::Offline {
                record: work.record(self, proof.unwrap_or_default()),
                doubt,
            }),
            (Work::Purchase(_), _) | (Work::Account(_), Ending::NotDone) => None,
            (Work::Account(work), ending) => {
                let doubt =
                    if let Ending::Unknown { doubt, .. } = ending { Some(doubt) } else { None };
                self.answer.map(|Proof { mac, tac }| Report::Account {
                    request: work.request,
                    mac2: mac,
                    tac,
                    doubt,
                })
            }
        }
    }

    /// The card's answer, if that alone shows that the money moved.
    pub(crate) fn known_proof(&self) -> Option<Mac> {
        self.answer
            .filter(|_| !matches!(self.work, Work::Account(_)))
            .map(|answer| self.work.part_of(answer))
    }

    /// The issuer never knew of an offline payment that did not take place.
    pub(super) fn concerns_the_issuer(&self) -> bool {
        if let (Work::Bank(work), Some(ending)) = (&self.work, self.ending) {
            return work.concerns_the_issuer(ending);
        }
        !matches!(
            (&self.work, self.ending),
            (Work::Purchase(_) | Work::Account(_), Some(Ending::NotDone))
        )
    }
}

impl Work {
    /// The half of a proof that the issuer checks.
    pub(crate) fn part_of(&self, proof: Proof) -> Mac {
        match self {
            Self::Online(work) if work.request.terms.kind == Transaction::Unload => proof.mac,
            _ => proof.tac,
        }
    }

    /// Whether the card may have been given what it needs to move the money.
    pub(crate) fn may_have_reached_card(&self) -> bool {
        if let Self::Bank(work) = self {
            return work.may_have_reached_card();
        }
        !matches!(self, Self::Online(OnlineWork { approval: None, .. }))
    }

    pub(crate) fn approve(&mut self, approval: Approval) {
        if let Self::Online(work) = self {
            work.approval = Some(approval);
        }
    }

    pub(super) fn stamp(&self) -> Option<Stamp> {
        let Self::Purchase(PurchaseWork { terms, .. }) = self else { return None };
        Some(Stamp { terminal: terms.terminal, counter: terms.terminal_counter, at: terms.at })
    }
}

impl PurchaseWork {
    fn record(&self, item: &Item, tac: Mac) -> Record {
        let mut record = Record::new(item.card.serial, &self.terms, tac);
        record.wallet = item.wallet;
        record.unit = item.unit;
        (record.key_version, record.cipher) =
            (Some(self.key_version), Some(self.algorithm.cipher()));
        record
    }
}

impl Resolution {
    pub(crate) fn of(ending: Ending) -> Self {
        match ending {
            Ending::Done { .. } => Self::Done,
            Ending::NotDone => Self::NotDone,
            Ending::Unknown { doubt, .. } => Self::Exception(doubt),
        }
    }
}
