//! The keys and MACs of E-Card Pass. An offline purchase and a load use the purse's
//! [`Purchase`](crate::purse::Purchase) and [`Online`].

use pboc_core::{Amount, DateTime, join};
use pboc_crypto::{Factor, Key, Mac};

use super::{CANCEL, SubApplication, TypeCodes};
use crate::purse::{Online, purchase_tac};
use crate::secure::{Challenge, Envelope};
use crate::{
    CardRandom, Counter, KeyVersion, Serial, TerminalCounter, TerminalId, TransactionType,
};

/// The two factors of a wallet's keys, in a PSAM's order: the card's, then the wallet's, which is
/// applied first. Only the last seven bytes of the serial number count.
pub fn factors(
    serial: Serial,
    wallet: SubApplication,
    KeyVersion(version): KeyVersion,
) -> [Factor; 2] {
    let [_, _, _, a, b, c, d, e, f, g] = serial.0;
    [Factor([a, b, c, d, e, f, g, version]), Factor([wallet.0, version, 0x80, 0, 0, 0, 0, 0])]
}

/// A load alone has a session key of 16 bytes.
pub fn load_session_key(key: &Key, terms: &Online) -> Key {
    key.diversify(Factor(counted(terms.random, terms.counter)))
}

/// What secures the commands that manage wallets: a key derived from the challenge, and an IV of zeros.
pub fn management_envelope(key: &Key, challenge: Challenge) -> Envelope {
    let [a, b, c, d, ..] = challenge.bytes();
    Envelope::without_iv(key.diversify(Factor([a, b, c, d, 0x80, 0, 0, 0])))
}

fn counted(CardRandom([a, b, c, d]): CardRandom, counter: Counter) -> [u8; 8] {
    let [high, low] = counter.0.to_be_bytes();
    [a, b, c, d, high, low, 0x80, 0x00]
}

/// The terms of an offline cancel (5.2.4, 5.2.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cancel {
    pub amount: Amount,
    pub terminal: TerminalId,
    /// Before the cancel.
    pub balance: Amount,
    /// The wallet's current value, and not the purchase's.
    pub counter: Counter,
    pub random: CardRandom,
}

impl Cancel {
    /// From the wallet's cancel key.
    pub fn session_key(&self, key: &Key) -> Key {
        key.session_key(counted(self.random, self.counter))
    }

    /// The same terms, for a card with these type codes.
    pub fn coded(self, codes: TypeCodes) -> CodedCancel {
        CodedCancel { terms: self, kind: codes.on_card(CANCEL) }
    }

    /// [`CodedCancel::mac1`] under the usual type code.
    pub fn mac1(&self, session: &Key) -> Mac {
        self.coded(TypeCodes::default()).mac1(session)
    }

    /// [`CodedCancel::mac2`] under the usual type code.
    pub fn mac2(&self, session: &Key, at: DateTime) -> Mac {
        self.coded(TypeCodes::default()).mac2(session, at)
    }

    /// [`CodedCancel::tac`] under the usual type code.
    pub fn tac(&self, key: &Key, terminal_counter: TerminalCounter, at: DateTime) -> Mac {
        self.coded(TypeCodes::default()).tac(key, terminal_counter, at)
    }
}

/// A [`Cancel`] with the type code that its MACs cover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CodedCancel {
    terms: Cancel,
    kind: TransactionType,
}

impl CodedCancel {
    /// The card's MAC, which the PSAM checks.
    pub fn mac1(&self, session: &Key) -> Mac {
        let Cancel { balance, amount, terminal, .. } = self.terms;
        session.mac(&join!(balance, amount, self.kind, terminal))
    }

    /// The PSAM's MAC, which the card checks.
    pub fn mac2(&self, session: &Key, at: DateTime) -> Mac {
        let Cancel { amount, terminal, .. } = self.terms;
        session.mac(&join!(amount, self.kind, terminal, at))
    }

    /// It covers neither the card's counter nor the purchase that is cancelled.
    pub fn tac(&self, key: &Key, terminal_counter: TerminalCounter, at: DateTime) -> Mac {
        let Cancel { amount, terminal, .. } = self.terms;
        purchase_tac(key, amount, self.kind, terminal, terminal_counter, at)
    }
}

/// The terms of an online purchase or cancel, which moves the platform's account only (5.2.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OnAccount {
    pub kind: TransactionType,
    pub amount: Amount,
    pub terminal: TerminalId,
    /// The platform's.
    pub at: DateTime,
    pub card_random: CardRandom,
    pub platform_random: CardRandom,
}

impl OnAccount {
    /// From the wallet's online key.
    pub fn session_key(&self, key: &Key) -> Key {
        let ([a, b, c, d], [e, f, g, h]) = (self.card_random.0, self.platform_random.0);
        key.session_key([a, b, c, d, e, f, g, h])
    }

    /// The platform's MAC, which the card checks.
    pub fn mac1(&self, session: &Key) -> Mac {
        session.mac(&join!(self.amount, self.kind, self.terminal, self.at))
    }

    /// The card's MAC, which the platform checks. It alone ties the answer to one transaction.
    pub fn mac2(&self, session: &Key) -> Mac {
        session.mac(&self.amount.fen().to_be_bytes())
    }

    /// Two transactions of one amount in one second have the same TAC.
    pub fn tac(&self, key: &Key) -> Mac {
        key.fold().mac(&join!(self.amount, self.kind, self.terminal, self.at))
    }
}
