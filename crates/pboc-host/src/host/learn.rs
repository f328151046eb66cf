//! Finding a card's type from what it shows, and from the scheme's master keys.

use std::sync::Arc;

use pboc_proto::card_type::{CardType, Place, Template};
use pboc_proto::issuer::{OnlineRequest, PurseKey};
use pboc_proto::{KeyIndex, KeyVersion};
use pboc_terminal::purse::Clues;

use crate::apps::purse::ensure_genuine;
use crate::error::{ErrorKind, Result};
use crate::keys::{Family, Keys};
use crate::register::Recipe;
use crate::scheme::Host;

/// A way in which issuers diversify their keys.
struct Custom {
    factors: &'static [&'static str],
    /// The part of file 15 that tells the issuer's cards from others'.
    issuer: Place,
}

const CUSTOMS: [Custom; 5] = [
    Custom { factors: &["{serial:8}"], issuer: Place::ISSUER },
    // T-Union.
    Custom { factors: &["{15:0:8}", "{serial:8}"], issuer: Place::ISSUER },
    // City Union, by the city.
    Custom { factors: &["{15:2:2} FF 0000000000", "{serial:8}"], issuer: Place::in_file_15(0, 4) },
    // Toll cards, by the region.
    Custom { factors: &["{15:0:4}{15:0:4}", "{serial:8}"], issuer: Place::in_file_15(0, 4) },
    Custom { factors: &[], issuer: Place::ISSUER },
];

impl Host {
    /// The type under which the MAC1 of one of the card's loads is right. `None` if there is none.
    ///
    /// Only the load key is proved. The other keys are taken to have the same factors, and the secure
    /// messaging to be the usual one.
    pub fn learn_card_type(&self, clues: &Clues) -> Result<Option<CardType>> {
        let keys = self.keys()?;
        for (index, load) in &clues.loads {
            for custom in &CUSTOMS {
                let mut card_type = custom.describe(clues, *index);
                let Some(version) = proving_version(&keys, clues, &card_type, load)? else {
                    continue;
                };
                card_type.key_version = (version != load.key_version).then_some(version);
                return Ok(Some(card_type));
            }
        }
        Ok(None)
    }
}

impl Custom {
    fn describe(&self, clues: &Clues, load_key: KeyIndex) -> CardType {
        let mut card_type = CardType::default();
        card_type.selector = clues.selector.clone();
        card_type.serial = clues.serial_place.unwrap_or(Place::SERIAL).into();
        card_type.diversify =
            self.factors.iter().filter_map(|factor| factor.parse::<Template>().ok()).collect();
        card_type.matches.extend(clues.files.get(self.issuer).map(|bytes| (self.issuer, bytes)));
        card_type.set_key_index(PurseKey::Load, load_key);
        // Keys with the same index usually belong together.
        let purchase_key = clues.purchase_keys.iter().min_by_key(|&&index| index != load_key);
        if let Some(&index) = purchase_key {
            card_type.set_key_index(PurseKey::Purchase, index);
        }
        card_type
    }
}

/// The version of the load master that gives this MAC1. The one that the card reports comes first.
fn proving_version(
    keys: &Keys,
    clues: &Clues,
    card_type: &CardType,
    load: &OnlineRequest,
) -> Result<Option<KeyVersion>> {
    let Some(factors) = card_type.factors(clues.serial, &clues.files) else { return Ok(None) };
    let recipe = Recipe { card_type: Arc::new(card_type.clone()), factors };
    let mut masters: Vec<_> = keys.versions(Family::Purse, PurseKey::Load.name()).collect();
    masters.retain(|slot| slot.set.cipher == load.cipher);
    // A master in an HSM cannot be on a card.
    masters.retain(|&slot| !card_type.diversify.is_empty() || !keys.is_in_hsm(slot));
    masters.sort_by_key(|slot| slot.set.version != load.key_version);
    for master in masters {
        let mut claimed = *load;
        claimed.key_version = master.set.version;
        match ensure_genuine(keys, &claimed, recipe.clone()) {
            Ok(()) => return Ok(Some(master.set.version)),
            Err(fault) if fault.kind() == ErrorKind::Storage => return Err(fault),
            Err(_) => {}
        }
    }
    Ok(None)
}
