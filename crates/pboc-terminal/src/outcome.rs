//! What became of the money.

use pboc_core::{Amount, DateTime};
use pboc_crypto::Mac;
use pboc_proto::ecard::{Trace, Unit, WalletId};
use pboc_proto::issuer::Doubt;
use pboc_proto::purse::Transaction;
use pboc_proto::{Counter, Serial, TerminalCounter, TerminalId, TransactionType};
use serde::Serialize;

use crate::journal::{ItemId, Pocket, Purpose};
use crate::{Decline, Error, Fault};

/// How a transaction ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum Outcome {
    /// The money moved, once.
    Approved(Receipt),
    /// The card says that the money moved, but its MAC is wrong. The record is kept for the issuer.
    Alarm(Receipt),
    /// No money moved.
    Declined(Decline),
    /// No money moved.
    Failed(Fault),
    /// The money may have moved. The journal holds the transaction until the card comes back.
    Unknown(Fault),
}

impl Outcome {
    /// For a flow in which `?` stops before the money can move.
    pub(crate) fn of(flow: Result<Self, Error>) -> Self {
        match flow {
            Ok(outcome) => outcome,
            Err(Error::Declined(decline)) => Self::Declined(decline),
            Err(Error::Fault(fault)) => Self::Failed(fault),
        }
    }

    /// The receipt, if the transaction was approved.
    pub fn approved(self) -> Option<Receipt> {
        match self {
            Self::Approved(receipt) => Some(receipt),
            _ => None,
        }
    }
}

/// The facts of one transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Receipt {
    pub serial: Serial,
    /// For E-Card Pass.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wallet: Option<WalletId>,
    /// What `amount` and `balance` count.
    pub unit: Unit,
    /// The number of an online E-Card Pass purchase.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<Trace>,
    #[serde(rename = "type")]
    pub kind: TransactionType,
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
    /// Just after the transaction. A purse's is without its overdraw limit.
    #[serde(rename = "balance_fen")]
    pub balance: Amount,
    /// Whether neither a bank card nor its issuer told the balance. `balance` is then zero.
    #[serde(skip_serializing_if = "core::ops::Not::not")]
    pub balance_unknown: bool,
    /// How far a purse is then overdrawn. Its `balance` is zero.
    #[serde(rename = "overdrawn_fen", skip_serializing_if = "Option::is_none")]
    pub overdrawn: Option<Amount>,
    /// The card's value from before the transaction.
    pub counter: Counter,
    pub terminal: TerminalId,
    /// The PSAM's, for an offline transaction.
    pub terminal_counter: Option<TerminalCounter>,
    /// `None` until the issuer has approved an online transaction.
    pub at: Option<DateTime>,
    /// The TAC, or MAC3 for an unload. `None` if the card has not given it.
    pub tac: Option<Mac>,
    /// Whether the PSAM or the issuer has checked the card's answer yet.
    pub verified: bool,
    /// Whether this tap only completed a transaction that was torn before, or repeated a reference.
    pub recovered: bool,
}

impl Receipt {
    /// For a composite purchase, whether this tap wrote its records. `None` for any other type.
    ///
    /// A tap that only completed a torn purchase did not: the card holds the records of that one,
    /// which was made at [`Receipt::at`]. The two taps' records are never compared, since they hold
    /// the time and so differ on every honest retry. A gate that takes this tap for a new passage
    /// runs the purchase again.
    pub fn record_written(&self) -> Option<bool> {
        let is_composite = self.kind == Transaction::Composite.code();
        is_composite.then_some(!self.recovered)
    }
}

/// A torn transaction, and what the terminal made of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Recovered {
    #[serde(flatten)]
    pub receipt: Receipt,
    #[serde(flatten)]
    pub settlement: Resolution,
    /// What it was for.
    #[serde(skip)]
    pub purpose: Purpose,
    /// Where its money lies.
    #[serde(skip)]
    pub pocket: Pocket,
    #[serde(skip)]
    pub(crate) id: ItemId,
    /// Whether the tap that settled it may be its retry.
    #[serde(skip)]
    pub(crate) may_be_retried: bool,
}

/// The end of a torn transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "settlement", content = "doubt", rename_all = "snake_case")]
pub enum Resolution {
    Done,
    NotDone,
    /// It goes to the issuer's list of exceptions.
    Exception(Doubt),
}
