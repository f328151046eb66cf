//! What the application keeps without power.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use pboc_core::dol::Dol;
use pboc_core::tlv::{self, Tag};
use pboc_core::wire::Wire;
use pboc_core::{Amount, Status, hex};
use pboc_crypto::{Cipher, Key, Pin, PrivateKey};
use pboc_proto::bank::{
    Afl, Aip, Cvr, Group, Objects, Path, Version, amount_digits, pin_block, pin_of_block, tags,
};
use pboc_proto::{Counter, KeyVersion, Sfi};
use serde::{Deserialize, Serialize};
use zeroize::Zeroize;

use super::NOT_NOW;
use super::last_record::KeptRecord;
use super::logs::Logs;
use crate::card::require;

/// The most that a try counter's four bits in 63Cx can tell.
const MOST_TRIES: u8 = 15;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Stored {
    /// What STORE DATA gave, by identifier.
    groups: BTreeMap<u16, Bytes>,
    /// What GET DATA reads: the ATC, the balance, the limits and the PIN's tries.
    pub(super) objects: Objects,
    /// The bits of the CVR that tell of earlier transactions.
    pub(super) history: Cvr,
    /// Spent offline from the main account since the last approval online.
    pub(super) offline_total: Amount,
    pub(super) logs: Logs,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) last_record: Option<KeptRecord>,
}

/// Bytes that may be a key or a PIN, and so wipe themselves.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Bytes(#[serde(with = "hex")] pub(super) Vec<u8>);

impl Drop for Bytes {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

/// One suite's symmetric keys.
pub(super) struct Keys {
    pub(super) key_version: KeyVersion,
    pub(super) version: Version,
    pub(super) ac: Key,
    pub(super) mac: Key,
    pub(super) encryption: Key,
}

impl Keys {
    fn parse(cipher: Cipher, bytes: &[u8]) -> Option<Self> {
        let (&[key_version, version], keys) = bytes.split_first_chunk()?;
        let (&[ac, mac, encryption], []) = keys.as_chunks() else { return None };
        let [ac, mac, encryption] = [ac, mac, encryption].map(|key| Key::double(cipher, key));
        let (key_version, version) = (KeyVersion(key_version), Version::from_byte(version)?);
        Some(Self { key_version, version, ac, mac, encryption })
    }
}

fn parse_options(bytes: &[u8]) -> Option<(Aip, &[u8])> {
    let (&aip, afl) = bytes.split_first_chunk()?;
    Afl::parse(afl).map(|_| (Aip(aip), afl))
}

fn parse_pin(bytes: &[u8]) -> Option<(u8, Pin)> {
    let [limit @ 1..=MOST_TRIES, ref block @ ..] = *bytes else { return None };
    Some((limit, pin_of_block(block, None)?))
}

impl Stored {
    /// The space that it takes in its DF.
    pub(crate) fn size(&self) -> usize {
        self.groups.values().map(|group| group.0.len()).sum()
    }

    /// Refuses data that later commands could not use.
    pub(super) fn store(&mut self, group: Group, data: &[u8]) -> Result<(), Status> {
        let is_usable = match group {
            Group::Keys(cipher) => Keys::parse(cipher, data).is_some(),
            Group::PrivateKey(cipher) => PrivateKey::from_bytes(cipher, data).is_some(),
            Group::Pin => parse_pin(data).is_some(),
            Group::Options(..) => parse_options(data).is_some() && data.len() <= 64,
            Group::Fci { .. } => Objects::parse(data).is_ok() && data.len() <= 228,
            _ => Objects::parse(data).is_ok() && !data.is_empty(),
        };
        require(is_usable, Status::WRONG_DATA)?;
        self.groups.insert(group.id(), Bytes(data.into()));
        match group {
            Group::Objects => self.objects.update(&Objects::parse(data).unwrap_or_default()),
            Group::Pin => self.restore_pin_tries(),
            _ => {}
        }
        Ok(())
    }

    pub(super) fn group(&self, group: Group) -> Option<&[u8]> {
        self.groups.get(&group.id()).map(|bytes| &bytes.0[..])
    }

    pub(super) fn fci(&self, contactless: bool) -> Option<&[u8]> {
        self.group(Group::Fci { contactless }).or(self.group(Group::Fci { contactless: false }))
    }

    pub(super) fn keys(&self, cipher: Cipher) -> Result<Keys, Status> {
        self.group(Group::Keys(cipher)).and_then(|keys| Keys::parse(cipher, keys)).ok_or(NOT_NOW)
    }

    pub(super) fn private_key(&self, cipher: Cipher) -> Option<PrivateKey> {
        PrivateKey::from_bytes(cipher, self.group(Group::PrivateKey(cipher))?)
    }

    /// The AIP and the AFL.
    pub(super) fn options(&self, cipher: Cipher, path: Path) -> Option<(Aip, &[u8])> {
        parse_options(self.group(Group::Options(cipher, path))?)
    }

    /// A data object list from the records that a terminal on this path reads.
    pub(super) fn dol(&self, cipher: Cipher, path: Path, tag: Tag) -> Option<Dol> {
        let Afl(records) = Afl::parse(self.options(cipher, path)?.1)?;
        let find = |&(sfi, number, _): &(Sfi, u8, bool)| {
            tlv::find(self.group(Group::Record(sfi, number))?, tag).ok()?
        };
        Dol::parse(records.iter().find_map(find)?).ok()
    }

    pub(super) fn has_file(&self, Sfi(sfi): Sfi) -> bool {
        self.groups.keys().any(|id| id >> 8 == sfi.into())
    }

    /// Zero until it is first written.
    pub(super) fn counter(&self, tag: Tag) -> Counter {
        self.objects.read(tag).unwrap_or_default()
    }

    pub(super) fn set_counter(&mut self, tag: Tag, counter: Counter) {
        self.objects.set(tag, counter.to_wire());
    }

    /// `None` on a card without electronic cash.
    pub(super) fn balance(&self) -> Option<Amount> {
        self.objects.amount(tags::CASH_BALANCE).ok()
    }

    pub(super) fn set_balance(&mut self, balance: Amount) {
        self.objects.set(tags::CASH_BALANCE, amount_digits(balance));
    }

    pub(super) fn pin(&self) -> Option<Pin> {
        Some(parse_pin(self.group(Group::Pin)?)?.1)
    }

    pub(super) fn set_pin(&mut self, pin: &Pin) -> Result<(), Status> {
        let limit = self.group(Group::Pin).and_then(<[u8]>::first).ok_or(NOT_NOW)?;
        self.store(Group::Pin, &Bytes([&[*limit][..], &*pin_block(pin, None)].concat()).0)
    }

    pub(super) fn restore_pin_tries(&mut self) {
        if let Some(&[limit, ..]) = self.group(Group::Pin) {
            self.objects.set(tags::PIN_TRIES, [limit]);
        }
    }

    pub(super) fn pin_is_blocked(&self) -> bool {
        self.objects.get(tags::PIN_TRIES) == Some(&[0])
    }
}
