//! The register of cards.

use std::{collections::BTreeMap, fmt};

use crate::keys::{Family, KeySet};
use pboc_core::wire::Wire;
use pboc_core::{Amount, Date, Total, bcd};
use pboc_crypto::{Cipher, Factor, Key};
use pboc_proto::ecard::{Unit, WalletId};
use pboc_proto::issuer::{Decline, PurseKey};
use pboc_proto::secure::Mode;
use pboc_proto::{IssuerId, KeyVersion, Serial};
use serde::{Serialize, Serializer};
use sha2::{Digest, Sha256};

use crate::error::{Result, error};
use crate::store::{FromRow, Row, Tx, column};
use crate::{Book, Host, bank, ecard, ledger::Account, names};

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
            return Ok(ecard::registered_serial(tx, self)?.unwrap_or_default());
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
        Ok(bank::other_names(tx, number)?.pop().unwrap_or(own))
    }

    pub(crate) fn find(self, tx: &mut Tx<'_>) -> Result<Option<Card>> {
        tx.one(&format!("SELECT {CARD_COLUMNS} FROM cards WHERE id = ?1"), &[&self])
    }

    pub(crate) fn registered(self, tx: &mut Tx<'_>) -> Result<Card> {
        Ok(self.find(tx)?.ok_or(Decline::UnknownCard)?)
    }

    pub(crate) fn is_hotlisted(self, tx: &mut Tx<'_>) -> Result<bool> {
        Ok(tx.one::<Self>("SELECT card FROM hotlist WHERE card = ?1", &[&self])?.is_some())
    }

    /// The card's accounts that have had an entry, with their balances.
    fn balances(self, tx: &mut Tx<'_>) -> Result<Vec<(Account, Total)>> {
        let mut all: Vec<(Account, Total)> =
            tx.all("SELECT book, id, balance FROM balances WHERE id = ?1", &[&self])?;
        all.retain(|(account, _)| account.card().is_some());
        all.sort_unstable();
        Ok(all)
    }

    pub(crate) fn shadows(self, tx: &mut Tx<'_>) -> Result<Vec<(Account, Total)>> {
        Ok(self.balances(tx)?.into_iter().filter(|(account, _)| account.book.is_shadow()).collect())
    }
}

impl fmt::Display for CardId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_wallet() { write!(f, "W{:016X}", self.0) } else { self.factor().fmt(f) }
    }
}

column!(CardId, Integer, |card| card.0, |number| Some(Self(number)));
column!(
    Mode,
    Text,
    |mode| match mode {
        Mode::ChallengeIv => "challenge-iv",
        Mode::SessionKey => "session-key",
    },
    |word| match word {
        "challenge-iv" => Some(Mode::ChallengeIv),
        "session-key" => Some(Mode::SessionKey),
        _ => None,
    }
);

/// What the issuer knows of a card. Start from [`Card::new`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Card {
    pub serial: Serial,
    pub issuer: IssuerId,
    pub cipher: Cipher,
    pub key_version: KeyVersion,
    pub messaging: Mode,
    pub holder: String,
    /// The most that the purse may hold.
    #[serde(rename = "ceiling_fen")]
    pub ceiling: Option<Amount>,
    /// The last day on which it may be loaded.
    pub expiry: Option<Date>,
}

/// A card with its standing in the books.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CardStatus {
    #[serde(flatten)]
    pub card: Card,
    /// The account behind its deposit.
    pub account: Option<String>,
    pub hotlisted: bool,
    /// Its shadow balances, suspense and overdraft. A book that has had no entry is left out.
    #[serde(serialize_with = "in_fen")]
    pub balances: BTreeMap<Book, Total>,
}

fn in_fen<S: Serializer>(balances: &BTreeMap<Book, Total>, to: S) -> Result<S::Ok, S::Error> {
    to.collect_map(balances.iter().map(|(book, sum)| (format!("{}_fen", book.name()), sum)))
}

const CARD_COLUMNS: &str =
    "serial, issuer, cipher, key_version, messaging, holder, ceiling, expiry";

impl Card {
    /// A card with no holder, ceiling or expiry, and real cards' secure messaging.
    pub fn new(serial: Serial, cipher: Cipher, key_version: KeyVersion) -> Self {
        Self {
            serial,
            issuer: IssuerId::default(),
            cipher,
            key_version,
            messaging: Mode::default(),
            holder: String::new(),
            ceiling: None,
            expiry: None,
        }
    }
}

impl FromRow for Card {
    fn from_row(row: &mut Row<'_>) -> Result<Self> {
        let (serial, issuer, cipher, key_version) = FromRow::from_row(row)?;
        let (messaging, holder, ceiling, expiry) = FromRow::from_row(row)?;
        Ok(Self { serial, issuer, cipher, key_version, messaging, holder, ceiling, expiry })
    }
}

impl Host {
    /// Enters a card before it is personalised. Refuses one whose keys an issued card has.
    pub fn register_card(&self, card: &Card) -> Result<()> {
        self.store().write(|tx| self.enter_card(tx, card))
    }

    pub(crate) fn enter_card(&self, tx: &mut Tx<'_>, card: &Card) -> Result<()> {
        let Card { serial, issuer, cipher, key_version, messaging, holder, ceiling, expiry } = card;
        let (id, holder) = (CardId::of(*serial), names::text(holder)?);
        match id.find(tx)?.map(|issued| issued.serial) {
            None => {}
            Some(issued) if issued == *serial => {
                return Err(error!(Input, "card {serial} is already issued", "卡 {serial} 已发行"));
            }
            Some(issued) => {
                return Err(error!(
                    Input,
                    "card {serial} would have the keys of card {issued}, which is already issued: only the last 16 digits make the keys",
                    "卡 {serial} 的密钥将与已发行的卡 {issued} 相同：密钥只由末 16 位数字分散"
                ));
            }
        }
        tx.execute(
            "INSERT INTO cards VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, NULL, ?10)",
            &[
                &id,
                serial,
                issuer,
                cipher,
                key_version,
                messaging,
                &holder,
                ceiling,
                expiry,
                &self.now(),
            ],
        )
        .map(drop)
    }

    /// A registered card. A bank card is also found by its bare PAN.
    pub fn card(&self, serial: Serial) -> Result<CardStatus> {
        let account =
            "SELECT name FROM accounts WHERE id = (SELECT account FROM cards WHERE id = ?1)";
        self.store().read(|tx| {
            let id = CardId::named(tx, serial)?;
            let by_pan = bank::other_names(tx, serial)?;
            let hotlisted = (by_pan.into_iter().chain([CardId::of(serial)]))
                .try_fold(false, |found, name| {
                    name.is_hotlisted(tx).map(|listed| found || listed)
                })?;
            Ok(CardStatus {
                card: id.registered(tx)?,
                account: tx.one(account, &[&id])?,
                hotlisted,
                balances: id.balances(tx)?.into_iter().map(|(a, sum)| (a.book, sum)).collect(),
            })
        })
    }

    /// The master key of a registered card's applications, under which its wallets are managed.
    pub fn card_master(&self, serial: Serial) -> Result<Key> {
        let version = self.store().read(|tx| CardId::of(serial).registered(tx))?.key_version;
        let set = KeySet { family: Family::Purse, version, cipher: Cipher::TripleDes };
        self.keys()?.derive(set.slot(PurseKey::CardMaster.name()), serial.factor())
    }

    /// Every registered card.
    pub fn cards(&self) -> Result<Vec<Card>> {
        let sql = format!("SELECT {CARD_COLUMNS} FROM cards ORDER BY serial");
        self.store().read(|tx| tx.all(&sql, &[]))
    }

    /// Takes back the registration of a card whose personalisation failed. Refuses once anything
    /// has been booked for it.
    pub fn unregister_card(&self, serial: Serial) -> Result<()> {
        let id = CardId::of(serial);
        self.store().write(|tx| {
            if !id.balances(tx)?.is_empty() {
                return Err(error!(Input, "card {serial} has been used", "卡 {serial} 已有交易"));
            }
            tx.execute("DELETE FROM cards WHERE id = ?1 AND serial = ?2", &[&id, &serial]).map(drop)
        })
    }
}
