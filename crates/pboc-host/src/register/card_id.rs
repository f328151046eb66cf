//! The number by which the ledger knows a card or a wallet.

use std::fmt;

use pboc_core::bcd;
use pboc_core::wire::Wire;
use pboc_crypto::Factor;
use pboc_proto::Serial;
use pboc_proto::bank::CardNumber;
use pboc_proto::ecard::{Unit, WalletId};
use pboc_proto::issuer::Decline;
use sha2::{Digest, Sha256};

use super::cards::SELECT;
use super::{Card, RegisteredWallet};
use crate::error::Result;
use crate::store::{Tx, column};

/// A card as its keys know it: the last eight bytes of its serial number, or their complement.
///
/// The complement gives the same 3DES key with its halves swapped, and so the very same TAC key.
/// The two are therefore one card, known by whichever has its first bit clear.
///
/// An E-Card Pass wallet has keys and counters of its own, so the books take it for a card too.
/// Its id is negative, and odd if it counts uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CardId(pub(crate) i64);

impl CardId {
    pub(crate) fn of(serial: Serial) -> Self {
        Self::of_factor(serial.factor())
    }

    /// From all that a wallet's keys depend on, which takes more bits than an id has.
    pub(crate) fn of_wallet(serial: Serial, wallet: WalletId) -> Self {
        let digest =
            Sha256::new().chain_update(&serial.0[3..]).chain_update(wallet.to_wire()).finalize();
        Self(i64::from_be_bytes(std::array::from_fn(|i| digest[i])) | i64::MIN).counting(Unit::Fen)
    }

    pub(crate) fn of_either(serial: Serial, wallet: Option<WalletId>) -> Self {
        wallet.map_or_else(|| Self::of(serial), |wallet| Self::of_wallet(serial, wallet))
    }

    pub(crate) fn is_wallet(self) -> bool {
        self.0 < 0
    }

    pub(crate) fn unit(self) -> Unit {
        if self.is_wallet() && self.0 & 1 == 1 { Unit::Uses } else { Unit::Fen }
    }

    /// A wallet's id under that unit.
    pub(crate) fn counting(self, unit: Unit) -> Self {
        Self(self.0 & !1 | i64::from(unit == Unit::Uses))
    }

    /// The reverse of `Display`.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        match text.strip_prefix('W') {
            Some(wallet) => wallet.parse().ok().map(|Factor(id)| Self(i64::from_be_bytes(id))),
            None => text.parse().ok().map(Self::of_factor),
        }
    }

    fn of_factor(factor: Factor) -> Self {
        let factor = i64::from_be_bytes(factor.0);
        Self(factor.max(!factor))
    }

    /// Whichever of the two factors is decimal, as a serial number is.
    fn factor(self) -> Factor {
        let [clear, set] = [self.0, !self.0].map(i64::to_be_bytes);
        let decimal = |bytes: &[u8]| bcd::decode(bytes).is_some();
        Factor(if decimal(&set) && !decimal(&clear) { set } else { clear })
    }

    /// The registered serial number, or else the factor after two zero bytes.
    pub(crate) fn serial(self, tx: &mut Tx<'_>) -> Result<Serial> {
        if self.is_wallet() {
            let known = RegisteredWallet::find(tx, self)?;
            return Ok(known.map(|known| known.wallet.serial).unwrap_or_default());
        }
        let [a, b, c, d, e, f, g, h] = self.factor().0;
        Ok(self.find(tx)?.map_or(Serial([0, 0, a, b, c, d, e, f, g, h]), |card| card.serial))
    }

    /// The card with this serial number, or else the bank card with this PAN.
    pub(crate) fn named(tx: &mut Tx<'_>, number: Serial) -> Result<Self> {
        let own = Self::of(number);
        if own.find(tx)?.is_some() {
            return Ok(own);
        }
        Ok(other_names(tx, number)?.pop().unwrap_or(own))
    }

    pub(crate) fn find(self, tx: &mut Tx<'_>) -> Result<Option<Card>> {
        tx.one(&format!("{SELECT} WHERE id = ?1"), &[&self])
    }

    pub(crate) fn registered(self, tx: &mut Tx<'_>) -> Result<Card> {
        Ok(self.find(tx)?.ok_or(Decline::UnknownCard)?)
    }

    pub(crate) fn is_hotlisted(self, tx: &mut Tx<'_>) -> Result<bool> {
        tx.exists("SELECT card FROM hotlist WHERE card = ?1", &[&self])
    }

    /// Counting what a terminal says that it counts, if it is a wallet.
    pub(crate) fn as_claimed(self, unit: Unit) -> Self {
        if self.is_wallet() { self.counting(unit) } else { self }
    }

    /// No MAC covers what a wallet counts, so the register says. A wallet that it lacks, as after a
    /// restore, goes on counting what it was first booked in, and until then what is claimed.
    pub(crate) fn as_booked(self, tx: &mut Tx<'_>) -> Result<Self> {
        if !self.is_wallet() {
            return Ok(self);
        }
        if let Some(known) = RegisteredWallet::find(tx, self)? {
            return Ok(self.counting(known.wallet.unit));
        }
        let sql = "SELECT id FROM balances WHERE id IN (?1, ?2) ORDER BY id LIMIT 1";
        let booked = tx.one(sql, &[&self.counting(Unit::Fen), &self.counting(Unit::Uses)])?;
        Ok(booked.unwrap_or(self))
    }
}

impl fmt::Display for CardId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_wallet() { write!(f, "W{:016X}", self.0) } else { self.factor().fmt(f) }
    }
}

column!(CardId, Integer, |card| card.0, |number| Some(Self(number)));

/// A bank card has two names, as [`CardNumber::listed_as`] says. Given either, this finds the other.
pub(crate) fn other_names(tx: &mut Tx<'_>, name: Serial) -> Result<Vec<CardId>> {
    let (id, digits) = (CardId::of(name), name.to_string().trim_start_matches('0').to_owned());
    let sql = "SELECT pan, psn FROM bank_cards WHERE card = ?1 OR pan = ?2 ORDER BY psn";
    let found = tx.all::<(String, u32)>(sql, &[&id, &digits])?.into_iter();
    let numbers =
        found.filter_map(|(pan, psn)| Some(CardNumber { pan: pan.parse().ok()?, psn: psn as u8 }));
    Ok(numbers
        .flat_map(CardNumber::listed_as)
        .map(CardId::of)
        .filter(|&other| other != id)
        .collect())
}
