//! Which of a purse's keys a cryptogram is under, by the card's type.

use pboc_crypto::{Cipher, Factor};
use pboc_proto::card_type::{CardType, Files};
use pboc_proto::issuer::{Master, PurseKey};
use pboc_proto::{KeyVersion, ecard};

use super::{Follower, Step};
use crate::diagnose::KeyName;
use crate::{Party, Scheme};

impl Follower {
    /// The added type of the purse that a step goes to, with what is known of its files.
    pub(super) fn card_type(&self, step: &Step<'_>) -> Option<(&CardType, Files)> {
        let (keys, session) = (self.keys.as_ref()?, step.session);
        let is_other = matches!(session.scheme, Scheme::Ecard | Scheme::Bank | Scheme::Psam);
        if is_other || step.party != Party::Card {
            return None;
        }
        session.card.typed(keys.types(), session.serial.or(keys.serial()))
    }

    /// `cipher` and `version` are what the card has said, or the usual ones.
    pub(super) fn purse_key(
        &self,
        key: PurseKey,
        cipher: Cipher,
        version: Option<KeyVersion>,
        step: &Step<'_>,
    ) -> KeyName {
        let serial = if step.party == Party::Card { step.session.serial } else { None };
        let mut name = self.key(Master::Purse(key), serial, cipher, version);
        if key == PurseKey::Maintenance
            && step.session.scheme == Scheme::Ecard
            && ecard::has_own_maintenance_key(&step.session.card.file_15())
        {
            name.source = Master::Purse(PurseKey::CardMaster);
            name.factors.insert(0, ecard::MAINTENANCE_FACTOR);
        }
        let Some((card_type, files)) = self.card_type(step) else { return name };

        name.version = card_type.key_version.or(version);
        let given = self.keys.as_ref().and_then(|keys| keys.serial());
        name.serial = card_type.serial_in(&files).or(given);
        let levels = card_type.levels_of(key);
        let files = match name.serial {
            Some(serial) => card_type.implied_files(serial).overlaid_with(&files),
            None if levels.is_empty() => files,
            None => return KeyName { factors: Vec::new(), ..name },
        };
        let serial = name.serial.unwrap_or_default();
        let factors =
            levels.iter().map(|level| level.fill(serial, &files)?.try_into().ok().map(Factor));
        let factors: Option<Vec<Factor>> = factors.collect();
        KeyName { is_typed: factors.is_some(), factors: factors.unwrap_or_default(), ..name }
    }

    /// The cipher that the card's type names for a key.
    pub(super) fn cipher_of(&self, key: PurseKey, step: &Step<'_>) -> Option<Cipher> {
        self.card_type(step)?.0.cipher_of(key)
    }
}
