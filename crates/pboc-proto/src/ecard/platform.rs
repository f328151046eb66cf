//! What a terminal and the platform say to each other in an online purchase or cancel (7.3, 7.5).

use pboc_core::{Amount, DateTime};
use pboc_crypto::Mac;
use serde::{Deserialize, Serialize};

use super::{KEY_INDEX, OnAccount, OnlineCommand, Trace, WalletId};
use crate::{CardRandom, Serial, TerminalId, TransactionType};

/// 7.3 step 5, with the card's random number, which the session key needs. The card, the wallet
/// and that number identify the transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AccountRequest {
    pub serial: Serial,
    pub wallet: WalletId,
    /// [`ONLINE_PURCHASE`](super::ONLINE_PURCHASE) or [`ONLINE_CANCEL`](super::ONLINE_CANCEL).
    #[serde(rename = "type")]
    pub kind: TransactionType,
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
    pub terminal: TerminalId,
    /// A purchase's own number, or that of the purchase to cancel.
    pub trace: Trace,
    pub random: CardRandom,
}

/// 7.3 step 7. No money has moved yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AccountApproval {
    pub at: DateTime,
    pub random: CardRandom,
    pub mac1: Mac,
    /// What the account will hold if nothing else moves it first.
    #[serde(rename = "balance_fen")]
    pub balance: Amount,
}

impl AccountApproval {
    pub fn new(at: DateTime, random: CardRandom, mac1: Mac, balance: Amount) -> Self {
        Self { at, random, mac1, balance }
    }
}

impl AccountRequest {
    pub fn new(
        serial: Serial,
        wallet: WalletId,
        kind: TransactionType,
        amount: Amount,
        terminal: TerminalId,
        trace: Trace,
        random: CardRandom,
    ) -> Self {
        Self { serial, wallet, kind, amount, terminal, trace, random }
    }

    pub fn terms(&self, at: DateTime, platform_random: CardRandom) -> OnAccount {
        let Self { kind, amount, terminal, random, .. } = *self;
        OnAccount { kind, amount, terminal, at, card_random: random, platform_random }
    }

    /// The data of the command that takes the approval to the card.
    pub fn command(
        &self,
        &AccountApproval { at, random, mac1, .. }: &AccountApproval,
    ) -> OnlineCommand {
        let Self { wallet, amount, terminal, trace, .. } = *self;
        OnlineCommand {
            wallet,
            at,
            key_index: KEY_INDEX,
            amount,
            terminal,
            trace,
            platform_random: random,
            mac1,
        }
    }
}
