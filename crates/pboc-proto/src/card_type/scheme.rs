//! All of a scheme's card types, and which one a card has.
//!
//! A card that a list names has that list's type. Any other has the most specific type that it
//! matches, or else the default one. The issuer lists a card only if matching might go wrong for it.

use alloc::{string::String, vec::Vec};
use core::cmp::Reverse;

use pboc_core::bcd;
use pboc_crypto::Factor;
use serde::{Deserialize, Serialize};

use super::{CardType, Files, Selector};
use crate::Serial;

/// The name of [`CardType::default`], which every scheme has.
pub const DEFAULT_NAME: &str = "default";

/// The types that a scheme has added, as its issuer gives them to terminals.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CardTypes {
    /// In the order in which they are tried.
    pub types: Vec<NamedType>,
    /// The cards that keep the default type, although an added one may match them.
    #[serde(default)]
    pub default_cards: CardList,
    /// The cards of the default type whose secure messaging has session keys all the same.
    #[serde(default)]
    pub session_key_cards: CardList,
}

/// One of a scheme's types.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NamedType {
    /// The operator's name for it.
    pub name: String,
    /// What it says.
    #[serde(rename = "type")]
    pub card_type: CardType,
    /// Whether only listed cards have it. A profile's type is so if it ties with another.
    #[serde(default)]
    pub by_list_only: bool,
    /// The cards that have it whatever they match.
    #[serde(default)]
    pub cards: CardList,
}

/// Cards by the last 16 digits of their serial numbers, as runs from a first to a last.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CardList(Vec<(Factor, Factor)>);

impl NamedType {
    /// With no listed card.
    pub fn new(name: &str, card_type: CardType) -> Self {
        Self { name: name.into(), card_type, by_list_only: false, cards: CardList::default() }
    }

    /// Whether its list names the card that has these files. `given` is the serial number of a card
    /// whose files lack it.
    pub fn lists(&self, selector: Option<&Selector>, files: &Files, given: Option<Serial>) -> bool {
        let card_type = &self.card_type;
        if selector.is_some_and(|selector| !selector.may_coincide(&card_type.selector)) {
            return false;
        }
        // Few digits, or none from the card, may give a listed number on a card of another type.
        let bytes_read: u8 = card_type.serial.places().map(|place| place.length).sum();
        if bytes_read == 0 || (bytes_read < 8 && card_type.is_contradicted_by(files)) {
            return false;
        }
        card_type.serial_in(files).or(given).is_some_and(|serial| self.cards.contains(serial))
    }
}

impl CardTypes {
    /// Whether every card has the default type.
    pub fn is_empty(&self) -> bool {
        self.types.is_empty()
    }

    /// Adds a type in its place: after those that are more specific.
    pub fn insert(&mut self, new: NamedType) {
        self.types.push(new);
        self.types.sort_by_cached_key(|named| {
            let NamedType { name, card_type, .. } = named;
            (Reverse(card_type.specificity()), card_type.selector.clone(), name.clone())
        });
    }

    /// One type alone, which every card that answers to its selector then has.
    pub fn only(name: &str, card_type: &CardType) -> Self {
        let card_type = CardType { matches: Default::default(), ..card_type.clone() };
        Self { types: alloc::vec![NamedType::new(name, card_type)], ..Self::default() }
    }

    /// The added type of this name.
    pub fn named(&self, name: &str) -> Option<&NamedType> {
        self.types.iter().find(|named| named.name == name)
    }

    /// The types that a card can have by matching, in order.
    pub fn matchable(&self) -> impl Iterator<Item = &NamedType> {
        self.types.iter().filter(|named| !named.by_list_only)
    }

    /// The added type of a card whose files are known, as they are from a log. `None` for the
    /// default one. Without a selector, the card is taken to answer to any.
    pub fn of_card(&self, selector: Option<&Selector>, files: &Files) -> Option<&NamedType> {
        self.of_card_answering(|own| selector.is_none_or(|used| used.may_coincide(own)), files)
    }

    /// As [`CardTypes::of_card`], for a caller that knows which selectors enter the purse.
    pub fn of_card_answering(
        &self,
        is_selected_by: impl Fn(&Selector) -> bool,
        files: &Files,
    ) -> Option<&NamedType> {
        let usual_serial = CardType::default().serial_in(files);
        if usual_serial.is_some_and(|serial| self.default_cards.contains(serial)) {
            return None;
        }
        let mut selected =
            self.types.iter().filter(|named| is_selected_by(&named.card_type.selector));
        if let Some(listed) = selected.find(|named| named.lists(None, files, None)) {
            return Some(listed);
        }
        self.matchable().find(|NamedType { card_type, .. }| {
            is_selected_by(&card_type.selector) && card_type.is_matched_by(files)
        })
    }
}

impl CardList {
    /// Whether it names no card.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// No MAC covers a serial's first two bytes, so they do not count.
    pub fn contains(&self, serial: Serial) -> bool {
        let card = serial.factor();
        let run = self.0.get(self.0.partition_point(|&(_, last)| last < card));
        // A run counts in decimal, so it holds no number with other digits but its own.
        run.is_some_and(|&(first, _)| first == card || (first < card && number(card).is_some()))
    }
}

impl FromIterator<Serial> for CardList {
    fn from_iter<T: IntoIterator<Item = Serial>>(serials: T) -> Self {
        let mut cards: Vec<Factor> = serials.into_iter().map(Serial::factor).collect();
        cards.sort_unstable();
        cards.dedup();
        let mut runs: Vec<(Factor, Factor)> = Vec::new();
        for card in cards {
            match runs.last_mut() {
                Some((_, last)) if follows(*last, card) => *last = card,
                _ => runs.push((card, card)),
            }
        }
        Self(runs)
    }
}

fn follows(last: Factor, next: Factor) -> bool {
    number(last).is_some_and(|last| number(next) == Some(last + 1))
}

fn number(card: Factor) -> Option<u64> {
    bcd::decode(&card.0)
}
