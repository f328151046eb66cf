//! The register of cards.

use std::fmt;

use pboc_core::{Amount, Date, bcd};
use pboc_crypto::{Cipher, Factor};
use pboc_proto::secure::Mode;
use pboc_proto::{IssuerId, KeyVersion, Serial};
use serde::Serialize;

use crate::Host;
use crate::error::{Result, error};
use crate::store::{FromRow, Row, Tx, column};

/// A card as its keys know it: the last eight bytes of its serial number, or their complement.
///
/// The complement gives the same 3DES key with its halves swapped, and so the very same TAC key.
/// The two are therefore one card, known by whichever has its first bit clear.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CardId(pub(crate) i64);

impl CardId {
    pub(crate) fn of(serial: Serial) -> Self {
        let factor = i64::from_be_bytes(serial.factor().0);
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
        let [a, b, c, d, e, f, g, h] = self.factor().0;
        Ok(self.find(tx)?.map_or(Serial([0, 0, a, b, c, d, e, f, g, h]), |card| card.serial))
    }

    pub(crate) fn find(self, tx: &mut Tx<'_>) -> Result<Option<Card>> {
        tx.one(&format!("SELECT {CARD_COLUMNS} FROM cards WHERE id = ?1"), &[&self])
    }
}

impl fmt::Display for CardId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.factor().fmt(f)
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

pub(crate) const CARD_COLUMNS: &str =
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
        let Card { serial, issuer, cipher, key_version, messaging, holder, ceiling, expiry } = card;
        let (id, holder) = (CardId::of(*serial), pboc_core::text::printable(holder));
        self.store().write(|tx| {
            match id.find(tx)?.map(|issued| issued.serial) {
                None => {}
                Some(issued) if issued == *serial => {
                    return Err(error!(Input, "card {serial} is already issued", "卡 {serial} 已发行"));
                }
                Some(issued) => {
                    return Err(error!(
                        Input,
                        "card {serial} would have the keys of card {issued}, which is already issued: only the last 16 digits make the keys",
                        "卡 {serial} 的密钥将与已发行的卡 {issued} 相同:密钥只由末 16 位数字分散"
                    ));
                }
            }
            tx.execute(
                "INSERT INTO cards VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, NULL, ?10)",
                &[&id, serial, issuer, cipher, key_version, messaging, &holder, ceiling, expiry, &self.now()],
            )
            .map(drop)
        })
    }

    /// Takes back the registration of a card whose personalisation failed. Refuses once anything
    /// has been booked for it.
    pub fn unregister_card(&self, serial: Serial) -> Result<()> {
        let id = CardId::of(serial);
        self.store().write(|tx| {
            let booked = tx.all("SELECT book, id FROM balances WHERE id = ?1", &[&id])?;
            if booked.into_iter().any(|account: crate::ledger::Account| account.card().is_some()) {
                return Err(error!(Input, "card {serial} has been used", "卡 {serial} 已有交易"));
            }
            tx.execute("DELETE FROM cards WHERE id = ?1 AND serial = ?2", &[&id, &serial]).map(drop)
        })
    }
}
