//! The keys of the card under test.

use pboc_core::say;
use pboc_core::wire::Wire;
use pboc_crypto::{Cipher, Factor, Key};
use pboc_proto::card_type::CardFile;
use pboc_proto::issuer::{Master, PurseKey};
use pboc_proto::purse::IssuerData;
use pboc_proto::{KeyVersion, Serial, ecard};

use super::probe::{Probe, Stop};
use crate::Scheme;

impl Probe<'_> {
    /// The card's own, or else the one that was given with the keys.
    pub(super) fn serial(&self) -> Result<Serial, Stop> {
        let files = &self.found.files;
        let data = IssuerData::take(&mut &files.start_of(CardFile::ISSUER)[..]);
        let own = match (&self.found.card_type, self.found.application.scheme) {
            (Some(card_type), _) => card_type.serial_in(files),
            (None, Scheme::Ecard) => data.map(|data| ecard::issuer_data(data).serial),
            (None, _) => data.map(|data| data.serial),
        };
        let serial = own.or(self.suite.keys.serial());
        self.needs(serial, ("the card does not show its serial number", "卡片未给出序列号"))
    }

    /// The key that was given under this name, as the card holds it.
    pub(super) fn given_key(&self, name: Master, cipher: Cipher) -> Option<Key> {
        Key::new(cipher, self.suite.keys.named(name)?.expose()).ok()
    }

    pub(super) fn derived_key(
        &self,
        master: Master,
        cipher: Cipher,
        version: KeyVersion,
        factors: &[Factor],
    ) -> Result<Key, Stop> {
        let lacking =
            || Stop::Skip(say!(self.suite.lang, "it needs the key {master}", "需要密钥 {master}"));
        self.suite.keys.derive(master, cipher, version, factors).ok_or_else(lacking)
    }

    /// One of a purse's keys. `cipher` and `version` serve unless the card's type names others.
    pub(super) fn purse_key(
        &self,
        key: PurseKey,
        cipher: Cipher,
        version: KeyVersion,
    ) -> Result<Key, Stop> {
        let card_type = self.found.card_type.clone().unwrap_or_default();
        let cipher = card_type.cipher_of(key).unwrap_or(cipher);
        if let Some(given) = self.given_key(Master::Purse(key), cipher) {
            return Ok(given);
        }
        let version = card_type.key_version.unwrap_or(version);
        if card_type.levels_of(key).is_empty() {
            return self.derived_key(Master::Purse(key), cipher, version, &[]);
        }
        let factors = self.needs(
            card_type.factors(self.serial()?, &self.found.files),
            ("the card does not show the file that has its factors", "无法读取分散因子所在的文件"),
        )?;
        self.derived_key(Master::Purse(key), cipher, version, factors.of(key))
    }
}
