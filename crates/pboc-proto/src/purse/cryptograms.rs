//! What each MAC and TAC covers, and under which key.
//!
//! Counters are the values that INITIALIZE returned, from before the transaction.

use alloc::vec::Vec;

use pboc_core::{Amount, DateTime, join};
use pboc_crypto::{Key, Mac};
use serde::{Deserialize, Serialize};

use super::Transaction;
use crate::{CardRandom, Counter, Limit, TerminalCounter, TerminalId, TransactionType};

/// The terms of an offline transaction: a purchase, a cash withdrawal or a composite purchase.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Purchase {
    #[serde(rename = "type")]
    pub kind: TransactionType,
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
    pub terminal: TerminalId,
    pub terminal_counter: TerminalCounter,
    pub at: DateTime,
    pub counter: Counter,
    pub random: CardRandom,
}

impl Purchase {
    /// From the card's purchase key.
    pub fn session_key(&self, key: &Key) -> Key {
        let [.., high, low] = self.terminal_counter.0.to_be_bytes();
        session_key(key, self.random, self.counter, [high, low])
    }

    /// The PSAM's MAC, which the card checks.
    pub fn mac1(&self, session: &Key) -> Mac {
        session.mac(&join!(self.amount, self.kind, self.terminal, self.at))
    }

    /// The card's MAC, which the PSAM checks.
    pub fn mac2(&self, session: &Key) -> Mac {
        session.mac(&self.amount.fen().to_be_bytes())
    }

    /// From the card's TAC key.
    pub fn tac(&self, key: &Key) -> Mac {
        purchase_tac(key, self.amount, self.kind, self.terminal, self.terminal_counter, self.at)
    }
}

/// The TAC of an offline transaction. It does not cover the card's counter.
pub fn purchase_tac(
    key: &Key,
    amount: Amount,
    kind: TransactionType,
    terminal: TerminalId,
    terminal_counter: TerminalCounter,
    at: DateTime,
) -> Mac {
    key.fold().mac(&join!(amount, kind, terminal, terminal_counter, at))
}

/// The terms of a load, an unload or an update of the overdraw limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Online {
    #[serde(rename = "type")]
    pub kind: Transaction,
    /// For an update, the new limit.
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
    pub terminal: TerminalId,
    /// Before the transaction. A deposit's includes its limit.
    #[serde(rename = "balance_fen")]
    pub balance: Amount,
    /// The old limit. Only an update reports and covers it; for the others it is zero.
    #[serde(rename = "limit_fen")]
    pub limit: Limit,
    pub counter: Counter,
    pub random: CardRandom,
}

impl Online {
    /// From the card's load, unload or update key.
    pub fn session_key(&self, key: &Key) -> Key {
        session_key(key, self.random, self.counter, [0x80, 0x00])
    }

    /// The card's MAC, which the issuer checks. An update's covers the old limit, and not the new.
    pub fn mac1(&self, session: &Key) -> Mac {
        let kind = self.kind.code();
        session.mac(&match self.kind {
            Transaction::UpdateLimit => join!(self.balance, self.limit, kind, self.terminal),
            _ => join!(self.balance, self.amount, kind, self.terminal),
        })
    }

    /// The issuer's MAC, which the card checks.
    pub fn mac2(&self, session: &Key, at: DateTime) -> Mac {
        session.mac(&self.approved(at))
    }

    /// `None` if the balance would leave its range, or the terms are not those of an online
    /// transaction.
    pub fn new_balance(&self) -> Option<Amount> {
        match self.kind {
            Transaction::Load(_) => self.balance.checked_add(self.amount),
            Transaction::Unload => self.balance.checked_sub(self.amount),
            Transaction::UpdateLimit => self
                .balance
                .checked_add(Limit::new(self.amount)?.amount())?
                .checked_sub(self.limit.amount()),
            _ => None,
        }
    }

    /// The card's proof that it acted: MAC3 under the session key for an unload, and else the TAC.
    /// `None` where [`Online::new_balance`] is.
    pub fn proof(&self, session: &Key, tac_key: &Key, at: DateTime) -> Option<Mac> {
        let covered = [join!(self.new_balance()?, self.counter), self.approved(at)].concat();
        Some(match self.kind {
            Transaction::Unload => session.mac(&covered),
            _ => tac_key.fold().mac(&covered),
        })
    }

    fn approved(&self, at: DateTime) -> Vec<u8> {
        let mut covered = join!(self.amount, self.kind.code(), self.terminal, at);
        if self.kind == Transaction::UpdateLimit {
            // A limit has three bytes.
            covered.remove(0);
        }
        covered
    }
}

/// The MAC of RELOAD PIN, over the packed PIN, from the card's PIN reload key.
pub fn reload_pin_mac(key: &Key, pin: &[u8]) -> Mac {
    key.fold().mac(pin)
}

fn session_key(key: &Key, random: CardRandom, counter: Counter, [y, z]: [u8; 2]) -> Key {
    let ([a, b, c, d], [high, low]) = (random.0, counter.0.to_be_bytes());
    key.session_key([a, b, c, d, high, low, y, z])
}
