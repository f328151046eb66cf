//! Money that waits for a card, and what a till tells the issuer so that a lost card's can move.

use alloc::vec::Vec;

use pboc_core::{Amount, Date, byte_field};
use serde::{Deserialize, Serialize};

use crate::ecard::{Unit, WalletId};
use crate::purse::Account;
use crate::{Serial, TerminalId};

byte_field! {
    /// Names a [`Due`]. It comes from the due's cause, so a restored ledger gives the same one again.
    pub struct DueId([u8; 8]);
}

/// An amount that the issuer owes to a card. A load that names it puts it there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Due {
    /// For [`OnlineRequest::due`](super::OnlineRequest::due).
    pub id: DueId,
    /// Why it is owed.
    pub kind: DueKind,
    /// Where it goes, unless it has a wallet.
    pub account: Account,
    /// For E-Card Pass.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wallet: Option<WalletId>,
    /// What the amounts count.
    pub unit: Unit,
    /// What the card is not known to have had yet. A load may take a part.
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
    /// The most that the card may hold there, if the issuer knows.
    #[serde(rename = "ceiling_fen")]
    pub ceiling: Option<Amount>,
    /// The last day on which it can be collected.
    pub expires: Option<Date>,
}

impl Due {
    /// One for a purse, in fen, with no ceiling and no end.
    pub fn new(id: DueId, kind: DueKind, amount: Amount) -> Self {
        let (account, unit) = (Account::Purse, Unit::Fen);
        Self { id, kind, account, wallet: None, unit, amount, ceiling: None, expires: None }
    }
}

/// Why a card is owed money.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DueKind {
    /// An employer's or a school's grant.
    Subsidy,
    /// The balance of a card that this one replaces.
    Replacement,
    /// For a sale.
    Refund,
    /// The operator's correction, or a cause that only a newer issuer knows.
    #[serde(other)]
    Adjustment,
}

/// A till's word that it has sent all that it holds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CheckIn {
    /// A till's credential names its terminal, so it may leave this out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub terminal: Option<TerminalId>,
    /// The awaited cards that its hotlist has, and of which it holds no transaction.
    #[serde(default)]
    pub listed: Vec<Serial>,
}
