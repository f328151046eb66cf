//! What a transaction is for and where its money lies, in words that every application shares.

use pboc_proto::ecard;
use pboc_proto::purse::{Account, Transaction};
use serde::{Deserialize, Serialize};

use super::{Item, Work};

/// What a transaction is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Purpose {
    /// The cardholder pays, offline or online.
    Sale,
    /// E-Card Pass takes a sale back.
    Cancel,
    /// Money goes onto the card, or into its account.
    Load,
    /// Cash from a deposit, offline.
    Withdrawal,
    /// Money leaves a deposit for the issuer.
    Unload,
    /// A deposit gets a new overdraw limit.
    Limit,
    /// The card takes money that waited for it. No cash comes in.
    Collection,
}

/// Where the money of a transaction lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Pocket {
    /// The electronic purse.
    Purse,
    /// The electronic deposit.
    Deposit,
    /// A wallet of E-Card Pass, or its account on the platform.
    Ecard,
    /// A bank card's electronic cash.
    Ecash,
    /// A bank card's main account.
    Account,
}

impl Purpose {
    pub(crate) fn of_purse(kind: Transaction) -> Self {
        match kind {
            Transaction::Load(_) => Self::Load,
            Transaction::Withdraw => Self::Withdrawal,
            Transaction::Unload => Self::Unload,
            Transaction::UpdateLimit => Self::Limit,
            _ => Self::Sale,
        }
    }

    pub(crate) fn of_ecard(kind: pboc_proto::TransactionType) -> Self {
        match kind {
            ecard::LOAD => Self::Load,
            ecard::CANCEL | ecard::ONLINE_CANCEL => Self::Cancel,
            _ => Self::Sale,
        }
    }
}

impl Item {
    /// What it is for.
    pub fn purpose(&self) -> Purpose {
        match &self.work {
            Work::Bank(work) => work.purpose(),
            Work::Account(work) => Purpose::of_ecard(work.request.kind),
            Work::Online(work) if work.request.due.is_some() => Purpose::Collection,
            Work::Online(work) => Purpose::of_purse(work.request.terms.kind),
            Work::Purchase(work) if self.wallet.is_some() => Purpose::of_ecard(work.terms.kind),
            Work::Purchase(work) => {
                Transaction::from_code(work.terms.kind).map_or(Purpose::Sale, Purpose::of_purse)
            }
        }
    }

    /// Where its money lies.
    pub fn pocket(&self) -> Pocket {
        if self.wallet.is_some() {
            return Pocket::Ecard;
        }
        let kind = match &self.work {
            Work::Bank(work) => return work.pocket(),
            Work::Account(_) => return Pocket::Ecard,
            Work::Online(work) => Some(work.request.terms.kind),
            Work::Purchase(work) => Transaction::from_code(work.terms.kind),
        };
        match kind.map(Transaction::account) {
            Some(Account::Deposit) => Pocket::Deposit,
            Some(Account::Purse) | None => Pocket::Purse,
        }
    }
}
