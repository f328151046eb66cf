//! The record of an offline transaction: a row of a clearing file.

use pboc_core::{Amount, DateTime};
use pboc_crypto::{Cipher, Key, Mac};
use serde::{Deserialize, Serialize};

use super::Decline;
use crate::ecard::{Unit, WalletId};
use crate::purse::{Purchase, purchase_tac};
use crate::{Counter, KeyVersion, Serial, TerminalCounter, TerminalId, TransactionType};

/// An offline transaction, as a terminal claims it.
///
/// The TAC covers neither `counter` nor the first two bytes of `serial`, so neither may decide
/// whether two records are the same transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Record {
    pub serial: Serial,
    /// The card's value from before the debit.
    pub counter: Counter,
    #[serde(rename = "type")]
    pub kind: TransactionType,
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
    pub terminal: TerminalId,
    pub terminal_counter: TerminalCounter,
    pub at: DateTime,
    pub tac: Mac,
    /// Where these two are missing, the issuer looks the card up or tries its keys.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_version: Option<KeyVersion>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cipher: Option<Cipher>,
    /// For an E-Card Pass purchase or cancel.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wallet: Option<WalletId>,
    /// What the wallet counts. The issuer goes by it only for a wallet that it knows nothing of.
    #[serde(default, skip_serializing_if = "Unit::is_money")]
    pub unit: Unit,
}

impl Record {
    /// A record does not keep the card's random number, so any will do in `terms`.
    pub fn new(serial: Serial, terms: &Purchase, tac: Mac) -> Self {
        let Purchase { kind, amount, terminal, terminal_counter, at, counter, .. } = *terms;
        Self {
            serial,
            counter,
            kind,
            amount,
            terminal,
            terminal_counter,
            at,
            tac,
            key_version: None,
            cipher: None,
            wallet: None,
            unit: Unit::Fen,
        }
    }

    /// The TAC that a card with this TAC key gives for the transaction.
    pub fn expected_tac(&self, card_key: &Key) -> Mac {
        purchase_tac(
            card_key,
            self.amount,
            self.kind,
            self.terminal,
            self.terminal_counter,
            self.at,
        )
    }
}

/// What clearing made of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "verdict", content = "reason", rename_all = "snake_case")]
pub enum Verdict {
    /// Paid now.
    Accepted,
    /// Paid before, and not again.
    Duplicate,
    /// Not paid. The issuer keeps the record with its reason.
    Rejected(Decline),
}
