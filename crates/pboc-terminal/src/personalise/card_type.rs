//! The card type of a profile's purse.

use alloc::string::String;
use alloc::vec::Vec;

use pboc_core::text;
use pboc_proto::card_type::{CardFile, CardType, Files, Place, Selector, Template};
use pboc_proto::fmcos::{KeyType, Structure};
use pboc_proto::issuer::{Master, PurseKey};
use pboc_proto::{FileId, ecard, purse};

use super::profile::{Application, KeyFields};
use super::{Profile, Script};
use crate::purse::USUAL_FILES;

/// Each key that a type describes, as a profile names it.
const KEYS: [(PurseKey, KeyType); 8] = [
    (PurseKey::Purchase, KeyType::Purchase),
    (PurseKey::Load, KeyType::Load),
    (PurseKey::Unload, KeyType::Unload),
    (PurseKey::Update, KeyType::Update),
    (PurseKey::Tac, KeyType::Tac),
    (PurseKey::Maintenance, KeyType::Maintenance),
    (PurseKey::PinUnblock, KeyType::PinUnblock),
    (PurseKey::PinReload, KeyType::PinReload),
];

/// The purse that a [`Script`] makes, as terminals and the issuer must know it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct IssuedPurse {
    /// What the profile calls its type.
    pub name: String,
    /// Its type, which matches the issuer identifier of its file 15.
    pub card_type: CardType,
    /// Its binary files.
    pub files: Files,
    /// Whether the default type serves it as well.
    pub is_default: bool,
    id: FileId,
}

impl IssuedPurse {
    /// Whether a terminal that goes by this type would find the purse, and serve it rightly.
    pub fn is_served_by(&self, other: &CardType) -> bool {
        let is_selected = match (&other.selector, &self.card_type.selector) {
            (Selector::Fid(id), _) => *id == self.id,
            (Selector::Aid(start), Selector::Aid(name)) => name.starts_with(start),
            (Selector::Aid(_), Selector::Fid(_)) => false,
        };
        is_selected && other.works_as(&self.card_type)
    }
}

impl Script {
    /// `None` for a card with no purse or deposit.
    pub fn purse(&self) -> Option<IssuedPurse> {
        let application = self.profile().purse()?;
        let mut card_type = CardType::default();
        card_type.selector = Selector::Aid(application.name.clone());
        card_type.secure_messaging = self.profile().chip().secure_messaging;
        self.describe_keys(application, &mut card_type);

        let (files, serial) = self.binary_files(application);
        card_type.serial = serial.unwrap_or(Place::SERIAL).into();
        let serial_is_first = serial.is_some_and(|at| at.file == CardFile::ISSUER && at.offset < 8);
        if !serial_is_first && let Some(issuer) = files.get(Place::ISSUER) {
            card_type.matches.insert(Place::ISSUER, issuer);
        }
        let is_default =
            application.is_found_by_default() && card_type.works_as(&CardType::default());
        Some(IssuedPurse {
            name: application.type_name(),
            card_type,
            files,
            is_default,
            id: application.id,
        })
    }

    /// Whether the card's E-Card Pass gets the maintenance key that is its own, and not the purse's.
    pub fn gives_ecard_own_key(&self) -> bool {
        let profile = self.profile();
        let is_own_key = |entry: &KeyFields| {
            let factors = entry.factors.iter().map(|factor| factor.fill(profile.issuer));
            entry.kind == KeyType::Maintenance
                && entry.master == Some(Master::Purse(PurseKey::CardMaster))
                && factors.eq([ecard::MAINTENANCE_FACTOR])
        };
        let passes =
            profile.applications.iter().filter(|application| application.name == ecard::AID);
        passes.flat_map(|application| &application.keys).any(|entry| is_own_key(&entry.0))
    }

    fn describe_keys(&self, application: &Application, card_type: &mut CardType) {
        let (issuer, cipher) = (self.profile().issuer, self.particulars().cipher);
        let levels = |entry: &KeyFields| -> Vec<Template> {
            let upper = entry.factors.iter().rev().map(|factor| factor.fill(issuer).into());
            upper.chain([Template::SERIAL_FACTOR]).collect()
        };
        let entries: Vec<(PurseKey, &KeyFields)> = (KEYS.into_iter())
            .filter_map(|(key, kind)| {
                let entries = application.keys.iter().map(|entry| &entry.0);
                let own = entries
                    .filter(|entry| entry.kind == kind && entry.master == Some(Master::Purse(key)));
                // Of a key that the card has in both ciphers, the one that it was issued with.
                own.min_by_key(|entry| entry.cipher_on(cipher) != cipher).map(|entry| (key, entry))
            })
            .collect();
        if let Some((_, first)) = entries.first() {
            card_type.diversify = levels(first);
        }
        for (key, entry) in entries {
            if matches!(
                key,
                PurseKey::Purchase | PurseKey::Load | PurseKey::Unload | PurseKey::Update
            ) {
                card_type.set_key_index(key, entry.index);
            }
            if levels(entry) != card_type.diversify {
                card_type.keys.entry(key).or_default().diversify = Some(levels(entry));
            }
            if entry.cipher_on(cipher) != cipher {
                card_type.keys.entry(key).or_default().cipher = Some(entry.cipher_on(cipher));
                // What INITIALIZE says of one key then tells nothing of the others.
                card_type.cipher = Some(cipher);
            }
        }
    }

    /// The content of the purse's binary files, and where the serial number stands in them or in
    /// the MF's. File 15 is preferred.
    fn binary_files(&self, application: &Application) -> (Files, Option<Place>) {
        let (profile, card) = (self.profile(), self.particulars());
        let own =
            application.files.iter().map(|entry| (CardFile::Own(entry.fields.id.sfi()), entry));
        let of_mf =
            profile.mf.files.iter().map(|entry| (CardFile::OfMf(entry.fields.id.sfi()), entry));
        let (mut files, mut serials) = (Files::default(), Vec::new());
        for (file, entry) in own.chain(of_mf) {
            let Structure::Binary { size } = entry.structure else { continue };
            // The script was made from the same template, so this cannot fail.
            let mut content = entry.fields.data.fill(profile.issuer, card).unwrap_or_default();
            content.resize(size.into(), 0);
            files.insert(file, &content);
            let serial = entry.fields.data.serial_at(profile.issuer, card);
            serials.extend(serial.map(|(offset, length)| Place { file, offset, length }));
        }
        // The usual place also serves where zeros stand before a shorter number.
        if files.get(Place::SERIAL).is_some_and(|bytes| bytes == card.serial.0) {
            return (files, Some(Place::SERIAL));
        }
        (files, serials.into_iter().min_by_key(|place| place.file != CardFile::ISSUER))
    }
}

impl Profile {
    /// The purse that a terminal finds first.
    fn purse(&self) -> Option<&Application> {
        let purses =
            self.applications.iter().filter(|application| !application.accounts.is_empty());
        purses.min_by_key(|own| (own.name != purse::AID, own.name != purse::T_UNION_AID))
    }

    /// Gives a PSAM's masters as many levels as the keys of a card type have.
    #[must_use]
    pub fn for_card_type(mut self, card_type: &CardType) -> Self {
        for entry in self.applications.iter_mut().flat_map(|application| &mut application.masters) {
            if let Master::Purse(key) = entry.master {
                entry.levels = card_type.levels_of(key).len() as u8;
            }
        }
        self
    }
}

impl Application {
    fn is_found_by_default(&self) -> bool {
        let has_usual_name = self.name == purse::AID || self.name == purse::T_UNION_AID;
        has_usual_name || self.label.is_some() || USUAL_FILES.contains(&self.id)
    }

    fn type_name(&self) -> String {
        let label = || text::from_gbk(self.label.as_deref().unwrap_or_default()).to_lowercase();
        self.card_type.clone().unwrap_or_else(label)
    }
}
