//! The register of cards.

use pboc_core::{Amount, Date, DateTime};
use pboc_crypto::{Cipher, Key};
use pboc_proto::issuer::PurseKey;
use pboc_proto::secure::Mode;
use pboc_proto::{IssuerId, KeyVersion, Serial};
use serde::Serialize;

use super::{CardId, Typing};
use crate::error::{Result, error};
use crate::keys::KeySet;
use crate::names;
use crate::scheme::Host;
use crate::store::{Tx, from_row};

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

pub(super) const SELECT: &str =
    "SELECT serial, issuer, cipher, key_version, messaging, holder, ceiling, expiry FROM cards";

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

    pub(crate) fn enter(&self, tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
        let Card { serial, issuer, cipher, key_version, messaging, holder, ceiling, expiry } = self;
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
        tx.insert(
            "cards",
            &[
                ("id", &id),
                ("serial", serial),
                ("issuer", issuer),
                ("cipher", cipher),
                ("key_version", key_version),
                ("messaging", messaging),
                ("holder", &holder),
                ("ceiling", ceiling),
                ("expiry", expiry),
                ("issued", &now),
            ],
        )
    }
}

from_row!(Card { serial, issuer, cipher, key_version, messaging, holder, ceiling, expiry });

impl Host {
    /// Enters a card of the default type before it is personalised. Refuses one whose keys an
    /// issued card has.
    pub fn register_card(&self, card: &Card) -> Result<()> {
        self.store().write(|tx| {
            card.enter(tx, self.now())?;
            Typing::by_default(card).enter(tx)
        })
    }

    /// The master key of a registered card's applications, under which its wallets are managed.
    pub fn card_master(&self, serial: Serial) -> Result<Key> {
        let version = self.store().read(|tx| CardId::of(serial).registered(tx))?.key_version;
        let set = KeySet::purse(version, Cipher::TripleDes);
        self.keys()?.derive(set.slot(PurseKey::CardMaster.name()), serial.factor())
    }

    /// Every registered card.
    pub fn cards(&self) -> Result<Vec<Card>> {
        let sql = format!("{SELECT} ORDER BY serial");
        self.store().read(|tx| tx.all(&sql, &[]))
    }
}
