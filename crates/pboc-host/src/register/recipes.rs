//! How a purse's keys come from the masters. Requests and clearing rows name only its serial number.

use std::collections::HashMap;
use std::sync::Arc;

use pboc_crypto::{Cipher, Key};
use pboc_proto::card_type::{CardType, Factors};
use pboc_proto::issuer::{PurseKey, Record};
use pboc_proto::{KeyVersion, Serial};

use super::{CardId, EnterpriseCodes, load_types};
use crate::error::{Result, error};
use crate::keys::{KeySet, Keys};
use crate::store::{FromRow, Json, Row, Tx};

/// One card's type and factors.
#[derive(Clone)]
pub(crate) struct Recipe {
    pub(crate) card_type: Arc<CardType>,
    pub(crate) factors: Factors,
}

impl Recipe {
    pub(crate) fn by_default(serial: Serial) -> Self {
        Self { card_type: Arc::default(), factors: Factors::of_serial(serial) }
    }

    /// The version and the cipher are the card's word, and give way to the type's.
    pub(crate) fn key(
        &self,
        keys: &Keys,
        key: PurseKey,
        version: KeyVersion,
        cipher: Cipher,
    ) -> Result<Key> {
        let version = self.card_type.key_version.unwrap_or(version);
        let cipher = self.card_type.cipher_of(key).unwrap_or(cipher);
        keys.derive_by(KeySet::purse(version, cipher).slot(key.name()), self.factors.of(key))
    }
}

/// The recipes of some cards. Empty in a scheme that has only the default type.
#[derive(Default)]
pub(crate) struct Recipes {
    types: Vec<(String, Arc<CardType>)>,
    cards: HashMap<CardId, Recipe>,
    /// What a wallet's record lacks, as a purse's lacks its factors.
    pub(crate) type_codes: EnterpriseCodes,
}

struct TypedCard {
    card: CardId,
    type_name: String,
    factors: Factors,
}

impl FromRow for TypedCard {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let Json(factors) = row.get("factors")?;
        Ok(Self { card: row.get("card")?, type_name: row.get("type")?, factors })
    }
}

const SELECT: &str = "SELECT card, type, factors FROM typed_cards";

impl Recipes {
    pub(crate) fn of_all(tx: &mut Tx<'_>) -> Result<Self> {
        let mut recipes = Self::of_types(tx)?;
        tx.each(SELECT, &[], |card| recipes.insert(card))?;
        recipes.type_codes = EnterpriseCodes::load(tx)?;
        Ok(recipes)
    }

    /// All that it takes to check the TACs of these records.
    pub(crate) fn of_records(tx: &mut Tx<'_>, records: &[Record]) -> Result<Self> {
        let mut recipes = Self::of(tx, records.iter().map(|record| record.serial))?;
        if records.iter().any(|record| record.wallet.is_some()) {
            recipes.type_codes = EnterpriseCodes::load(tx)?;
        }
        Ok(recipes)
    }

    pub(crate) fn of(tx: &mut Tx<'_>, serials: impl IntoIterator<Item = Serial>) -> Result<Self> {
        let mut recipes = Self::of_types(tx)?;
        if recipes.is_empty() {
            return Ok(recipes);
        }
        let sql = format!("{SELECT} WHERE card = ?1");
        for serial in serials {
            tx.each(&sql, &[&CardId::of(serial)], |card| recipes.insert(card))?;
        }
        Ok(recipes)
    }

    fn of_types(tx: &mut Tx<'_>) -> Result<Self> {
        let types = load_types(tx)?.types.into_iter();
        let types = types.map(|named| (named.name, Arc::new(named.card_type))).collect();
        Ok(Self { types, ..Self::default() })
    }

    fn insert(&mut self, TypedCard { card, type_name, factors }: TypedCard) -> Result<()> {
        let (_, card_type) =
            self.types.iter().find(|known| known.0 == type_name).ok_or_else(|| {
                error!(
                    Storage,
                    "the ledger lacks card type {type_name}", "账本中缺少卡类型 {type_name}"
                )
            })?;
        self.cards.insert(card, Recipe { card_type: Arc::clone(card_type), factors });
        Ok(())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.types.is_empty()
    }

    /// The recipe of a card that is registered with an added type.
    pub(crate) fn registered(&self, serial: Serial) -> Option<&Recipe> {
        self.cards.get(&CardId::of(serial))
    }

    /// For any other card, each added type whose factors follow from the serial number and from what
    /// the type matches. `key` must depend on the serial number, or one card's MAC would pass for
    /// another's.
    pub(crate) fn guesses(&self, serial: Serial, key: PurseKey) -> impl Iterator<Item = Recipe> {
        self.types.iter().filter_map(move |(_, card_type)| {
            let factors = card_type.factors(serial, &card_type.implied_files(serial))?;
            factors
                .is_own(key, serial)
                .then(|| Recipe { card_type: Arc::clone(card_type), factors })
        })
    }

    /// Every recipe that a card may have, the likeliest first.
    pub(crate) fn candidates(&self, serial: Serial, key: PurseKey) -> Vec<Recipe> {
        match self.registered(serial) {
            Some(own) => vec![own.clone()],
            None => {
                [Recipe::by_default(serial)].into_iter().chain(self.guesses(serial, key)).collect()
            }
        }
    }
}
