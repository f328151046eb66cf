//! Which type each card has, and which cards terminals must be told of.

use pboc_proto::card_type::{
    CardFile, CardType, CardTypes, DEFAULT_NAME, Factors, Files, NamedType, Place, Selector,
};
use pboc_proto::issuer::PurseKey;
use pboc_proto::{IssuerId, Serial};

use super::{Card, CardId, load_types};
use crate::error::{Result, error};
use crate::names;
use crate::scheme::Host;
use crate::store::{Tx, from_row};

/// A card with its type, and all that is known of its files.
pub(crate) struct Typing {
    pub(crate) serial: Serial,
    /// `None` for the default type.
    pub(crate) named: Option<NamedType>,
    pub(crate) files: Files,
    /// How its purse is selected. The default type has several ways, so it may be unknown.
    pub(crate) selector: Option<Selector>,
}

impl Typing {
    pub(crate) fn by_default(card: &Card) -> Self {
        Self::of_untyped(card.serial, card.issuer)
    }

    fn of_untyped(serial: Serial, issuer: IssuerId) -> Self {
        let mut files = Files::default();
        // The register has zeros where it was not told.
        if issuer != IssuerId::default() {
            files.put(Place::ISSUER, &issuer.0);
        }
        Self { serial, named: None, files, selector: None }
    }

    /// A card of the named type. `files` are what the card or the operator has told.
    pub(crate) fn of(types: &CardTypes, name: &str, serial: Serial, files: &Files) -> Result<Self> {
        let name = names::id(name)?;
        if name == DEFAULT_NAME {
            return Ok(Self { serial, named: None, files: files.clone(), selector: None });
        }
        let named = types
            .named(&name)
            .ok_or_else(|| error!(Input, "there is no card type {name}", "没有卡类型 {name}"))?;
        let selector = Some(named.card_type.selector.clone());
        let files = named.card_type.implied_files(serial).overlaid_with(files);
        Ok(Self { serial, named: Some(named.clone()), files, selector })
    }

    pub(crate) fn name(&self) -> &str {
        self.named.as_ref().map_or(DEFAULT_NAME, |named| &named.name)
    }

    pub(crate) fn card_type(&self) -> CardType {
        self.named.as_ref().map(|named| named.card_type.clone()).unwrap_or_default()
    }

    pub(crate) fn factors(&self) -> Result<Factors> {
        let (card_type, name, serial) = (self.card_type(), self.name(), self.serial);
        if let Some(own) = card_type.serial_in(&self.files)
            && CardId::of(own) != CardId::of(serial)
        {
            return Err(error!(
                Input,
                "by type {name}, these are the files of card {own}, and not of {serial}",
                "按类型 {name}，这些文件属于卡 {own}，而不是 {serial}"
            ));
        }
        card_type.factors(serial, &self.files).ok_or_else(|| {
            let missing = card_type.factor_places().filter(|&place| self.files.get(place).is_none());
            let missing = missing.map(|place| place.to_string()).collect::<Vec<_>>().join(" ");
            error!(
                Input,
                "type {name} makes its keys from {missing}: give the card's file 15, or register the card itself",
                "类型 {name} 的密钥由 {missing} 分散：请提供卡片的 15 文件，或直接读卡登记"
            )
        })
    }

    /// Keeps the card's type and its factors, in place of any that it had.
    pub(crate) fn enter(&self, tx: &mut Tx<'_>) -> Result<()> {
        let card = CardId::of(self.serial);
        tx.execute("DELETE FROM typed_cards WHERE card = ?1", &[&card])?;
        tx.execute("DELETE FROM listed_cards WHERE card = ?1", &[&card])?;
        if self.named.is_some() {
            let factors = self.factors()?;
            let shares_tac_key = !factors.is_own(PurseKey::Tac, self.serial);
            let factors = serde_json::json!(factors).to_string();
            let file15 = self.files.start_of(CardFile::ISSUER);
            tx.insert(
                "typed_cards",
                &[
                    ("card", &card),
                    ("type", &self.name()),
                    ("factors", &factors),
                    ("file15", &file15),
                    ("shares_tac_key", &shares_tac_key),
                ],
            )?;
        }
        if self.may_be_mistaken(&load_types(tx)?) {
            self.list(tx)?;
        }
        Ok(())
    }

    /// Whether a terminal that goes by matching alone might give the card another type.
    fn may_be_mistaken(&self, types: &CardTypes) -> bool {
        if let Some(own) = &self.named
            && (own.by_list_only || !own.card_type.is_matched_by(&self.files))
        {
            return true;
        }
        let mut tried_earlier = types.matchable().take_while(|other| other.name != self.name());
        tried_earlier.any(|other| self.may_match(&other.card_type))
    }

    fn may_match(&self, other: &CardType) -> bool {
        let may_be_selected =
            self.selector.as_ref().is_none_or(|own| own.may_coincide(&other.selector));
        may_be_selected && !other.is_contradicted_by(&self.files)
    }

    fn list(&self, tx: &mut Tx<'_>) -> Result<()> {
        tx.insert(
            "listed_cards",
            &[("card", &CardId::of(self.serial)), ("serial", &self.serial), ("type", &self.name())],
        )
    }
}

/// Once a type has been added, lists each registered card that it might take from its own.
pub(super) fn list_cards_open_to(tx: &mut Tx<'_>, types: &CardTypes) -> Result<()> {
    struct Unlisted {
        serial: Serial,
        issuer: IssuerId,
        type_name: Option<String>,
        file15: Option<Vec<u8>>,
    }
    from_row!(Unlisted { serial, issuer, type_name, file15 });

    let sql = "SELECT serial, issuer, type AS type_name, file15
               FROM cards LEFT JOIN typed_cards ON card = id
               WHERE NOT EXISTS (SELECT 1 FROM listed_cards l WHERE l.card = id)
                 AND NOT EXISTS (SELECT 1 FROM bank_cards b WHERE b.card = id)";
    for Unlisted { serial, issuer, type_name, file15 } in tx.all(sql, &[])? {
        let card = match type_name {
            Some(name) => {
                Typing::of(types, &name, serial, &Files::of_file_15(&file15.unwrap_or_default()))?
            }
            None => Typing::of_untyped(serial, issuer),
        };
        if card.may_be_mistaken(types) {
            card.list(tx)?;
        }
    }
    Ok(())
}

impl CardId {
    pub(crate) fn type_name(self, tx: &mut Tx<'_>) -> Result<String> {
        let name = tx.one("SELECT type FROM typed_cards WHERE card = ?1", &[&self])?;
        Ok(name.unwrap_or_else(|| DEFAULT_NAME.into()))
    }
}

impl Host {
    /// Gives a registered card another type, as when it was registered under the wrong one. `files`
    /// are needed only where the type's factors come from a part that the register does not know.
    pub fn assign_card_type(&self, serial: Serial, name: &str, files: &Files) -> Result<()> {
        self.store().write(|tx| {
            let id = CardId::of(serial);
            let card = id.registered(tx)?;
            let mut known = Typing::by_default(&card).files;
            let file15: Option<Vec<u8>> =
                tx.one("SELECT file15 FROM typed_cards WHERE card = ?1", &[&id])?;
            known.insert(CardFile::ISSUER, &file15.unwrap_or_default());
            let typing =
                Typing::of(&load_types(tx)?, name, card.serial, &known.overlaid_with(files))?;
            // A card of the default type may have been issued with either secure messaging.
            if id.type_name(tx)? != DEFAULT_NAME || typing.named.is_some() {
                let messaging = typing.card_type().secure_messaging;
                tx.execute("UPDATE cards SET messaging = ?2 WHERE id = ?1", &[&id, &messaging])?;
            }
            typing.enter(tx)
        })
    }
}
