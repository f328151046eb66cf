//! The register of card types.

use std::collections::HashMap;

use pboc_core::DateTime;
use pboc_proto::Serial;
use pboc_proto::card_type::{CardType, CardTypes, DEFAULT_NAME, NamedType};

use super::typed_cards::list_cards_open_to;
use crate::error::{HostError, Result, error};
use crate::names;
use crate::scheme::Host;
use crate::store::{FromRow, Json, Row, Tx};

/// A terminal tries each in turn, so more would slow a tap.
const MOST_TYPES: usize = 256;

impl FromRow for NamedType {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let Json(card_type) = row.get("definition")?;
        let mut named = Self::new(&row.get::<String>("name")?, card_type);
        named.by_list_only = row.get("by_list_only")?;
        Ok(named)
    }
}

/// The types without their lists of cards.
pub(crate) fn load_types(tx: &mut Tx<'_>) -> Result<CardTypes> {
    let mut types = CardTypes::default();
    for named in tx.all("SELECT name, definition, by_list_only FROM card_types", &[])? {
        types.insert(named);
    }
    Ok(types)
}

impl Host {
    /// Adds a card type. Cards that are registered already keep the type that they have.
    ///
    /// Refuses a type that ties with another, and a name that a different type has. Adding the same
    /// again changes nothing.
    pub fn add_card_type(&self, name: &str, card_type: &CardType) -> Result<()> {
        let name = names::id(name)?;
        card_type.check().map_err(|why| HostError::input(&why))?;
        self.store().write(|tx| {
            let types = load_types(tx)?;
            if types.named(&name).is_some_and(|known| known.card_type == *card_type) {
                return Ok(());
            }
            if is_taken(&types, &name) {
                return Err(error!(
                    Input,
                    "there is a different card type named {name}", "已有名为 {name} 的另一种卡类型"
                ));
            }
            if let Some(NamedType { name: rival, .. }) = rival_of(&types, card_type) {
                return Err(error!(
                    Input,
                    "a card could match both {name} and {rival}, and neither is more specific: tell them apart with match",
                    "同一张卡可能同时符合 {name} 和 {rival}，且二者同样具体：请用 match 加以区分"
                ));
            }
            insert(tx, self.now(), types, NamedType::new(&name, card_type.clone()))
        })
    }

    /// Removes a type that no registered card has.
    pub fn remove_card_type(&self, name: &str) -> Result<()> {
        let name = names::id(name)?;
        self.store().write(|tx| {
            if load_types(tx)?.named(&name).is_none() {
                return Err(error!(
                    Input,
                    "no card type {name} has been added", "没有添加过卡类型 {name}"
                ));
            }
            if !remove_if_unused(tx, &name)? {
                return Err(error!(
                    Input,
                    "registered cards have the type {name}", "已有登记的卡片属于类型 {name}"
                ));
            }
            Ok(())
        })
    }

    /// The added types with their lists of cards, as terminals get them.
    pub fn card_types(&self) -> Result<CardTypes> {
        self.store().read(|tx| {
            let mut types = load_types(tx)?;
            let mut lists: HashMap<String, Vec<Serial>> = HashMap::new();
            tx.each("SELECT type, serial FROM listed_cards", &[], |(name, serial)| {
                lists.entry(name).or_default().push(serial);
                Ok(())
            })?;
            let mut cards_of = |name: &str| lists.remove(name).into_iter().flatten().collect();
            types.default_cards = cards_of(DEFAULT_NAME);
            for named in &mut types.types {
                named.cards = cards_of(&named.name);
            }
            let sql = "SELECT serial FROM cards WHERE messaging = 'session-key'
                       AND NOT EXISTS (SELECT 1 FROM typed_cards WHERE card = id)";
            types.session_key_cards = tx.all::<Serial>(sql, &[])?.into_iter().collect();
            Ok(types)
        })
    }
}

/// Adds a profile's own type under a name that is free, and gives that name.
///
/// Issuing is never refused for a tie: the type is then one that only listed cards have.
pub(crate) fn add_own_type(
    tx: &mut Tx<'_>,
    now: DateTime,
    wanted: &str,
    card_type: &CardType,
) -> Result<String> {
    let types = load_types(tx)?;
    let stem = names::id(wanted).unwrap_or_else(|_| "profile".into());
    let mut name = stem.clone();
    for number in 2.. {
        if !is_taken(&types, &name) {
            break;
        }
        name = format!("{stem}-{number}");
    }
    let mut named = NamedType::new(&name, card_type.clone());
    named.by_list_only = rival_of(&types, card_type).is_some();
    insert(tx, now, types, named).map(|()| name)
}

/// Says whether it was removed.
pub(crate) fn remove_if_unused(tx: &mut Tx<'_>, name: &str) -> Result<bool> {
    if tx.exists("SELECT card FROM typed_cards WHERE type = ?1 LIMIT 1", &[&name])? {
        return Ok(false);
    }
    tx.execute("DELETE FROM card_types WHERE name = ?1", &[&name])?;
    if !tx.exists("SELECT name FROM card_types", &[])? {
        tx.execute("DELETE FROM listed_cards", &[])?;
    }
    Ok(true)
}

fn is_taken(types: &CardTypes, name: &str) -> bool {
    name == DEFAULT_NAME || types.named(name).is_some()
}

fn rival_of<'a>(types: &'a CardTypes, card_type: &CardType) -> Option<&'a NamedType> {
    types.matchable().find(|known| known.card_type.ties_with(card_type))
}

fn insert(tx: &mut Tx<'_>, now: DateTime, mut types: CardTypes, new: NamedType) -> Result<()> {
    if types.types.len() >= MOST_TYPES {
        return Err(error!(
            Input,
            "a scheme has at most {MOST_TYPES} card types", "一个系统最多有 {MOST_TYPES} 种卡类型"
        ));
    }
    let definition = serde_json::json!(new.card_type).to_string();
    tx.insert(
        "card_types",
        &[
            ("name", &new.name),
            ("definition", &definition),
            ("by_list_only", &new.by_list_only),
            ("added", &now),
        ],
    )?;
    types.insert(new);
    list_cards_open_to(tx, &types)
}
