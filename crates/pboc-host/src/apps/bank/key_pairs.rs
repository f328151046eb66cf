//! The scheme's CA and issuer key pairs for offline data authentication, made on first need.

use pboc_core::Random;
use pboc_crypto::{Cipher, Factor, Key, PrivateKey, pad};
use pboc_proto::KeyVersion;
use pboc_proto::bank::AID_PREFIX;
use pboc_proto::bank::certificates::{Authority, Credentials, Subject};
use pboc_proto::issuer::{BankKey, Decline};
use zeroize::Zeroizing;

use crate::error::{HostError, Result, error};
use crate::keys::{Family, fresh_random};
use crate::scheme::Host;

/// RSA lengths. A longer key of the card's would not leave fDDA room in one answer.
const CA_BITS: usize = 1984;
const ISSUER_BITS: usize = 1408;
const CARD_BITS: usize = 1024;

/// Neither it nor its complement is decimal, so no card has this key.
const WRAPPING: Factor = Factor(*b"KEYPAIRS");

/// Tag 8F, far from the indices of UnionPay's own keys.
fn index(suite: Cipher) -> u8 {
    match suite {
        Cipher::TripleDes => 0xF1,
        Cipher::Sm4 => 0xF2,
    }
}

impl Host {
    /// The CA keys under which cards have been issued.
    pub(crate) fn authorities(&self) -> Result<Vec<Authority>> {
        let rid = AID_PREFIX.first_chunk().copied().unwrap_or_default();
        let mut all = Vec::new();
        for suite in Cipher::ALL {
            let sql = "SELECT public_key, exponent FROM bank_key_pairs WHERE name = ?1";
            let row = self.store().look_up(sql, &[&format!("ca.{suite}")])?;
            all.extend(
                row.map(|(key, exponent)| Authority::from_parts(rid, index(suite), key, exponent)),
            );
        }
        Ok(all)
    }

    /// The RSA one, which is made if no card has needed it yet.
    pub(super) fn rsa_authority(&self) -> Result<Authority> {
        let find = || {
            Ok::<_, HostError>(self.authorities()?.into_iter().find(|key| !key.exponent.is_empty()))
        };
        if find()?.is_none() {
            self.key_pair("ca", Cipher::TripleDes, CA_BITS)?;
        }
        Ok(find()?.ok_or(Decline::UnknownKey)?)
    }

    pub(crate) fn certify_card(&self, suite: Cipher, card: &Subject) -> Result<Credentials> {
        let authority = self.key_pair("ca", suite, CA_BITS)?;
        let issuer = self.key_pair("issuer", suite, ISSUER_BITS)?;
        with_random(|random| {
            let key = PrivateKey::generate(suite, CARD_BITS, random)?;
            Credentials::issue((index(suite), &authority), &issuer, key, card, random)
        })
    }

    /// Of two processes that make one at once, both use the first to be stored.
    pub(crate) fn key_pair(&self, role: &str, suite: Cipher, bits: usize) -> Result<PrivateKey> {
        let name = format!("{role}.{suite}");
        let sql = "SELECT key_version, private_key FROM bank_key_pairs WHERE name = ?1";
        let stored = || self.store().look_up::<(KeyVersion, Vec<u8>)>(sql, &[&name]);
        if stored()?.is_none() {
            self.store_key_pair(
                &name,
                &with_random(|random| PrivateKey::generate(suite, bits, random))?,
            )?;
        }
        let (version, wrapped) = stored()?.ok_or(Decline::UnknownKey)?;
        let padded = self.wrapping_key(version)?.decrypt(&wrapped).unwrap_or_default();
        let secret = padded.iter().rposition(|&byte| byte == 0x80).map(|end| &padded[..end]);
        secret.and_then(|secret| PrivateKey::from_bytes(suite, secret)).ok_or_else(|| {
            error!(
                Storage,
                "the ledger's key pair {name} is damaged", "账本中的密钥对 {name} 已损坏"
            )
        })
    }

    fn store_key_pair(&self, name: &str, key: &PrivateKey) -> Result<()> {
        let version = self.first_bank_version()?;
        let wrapped =
            self.wrapping_key(version)?.encrypt_zero_filled(&Zeroizing::new(pad(&key.expose(), 8)));
        let Authority { key, exponent, .. } = Authority::new([0; 5], 0, &key.public());
        self.store()
            .write(|tx| {
                tx.insert_if_new(
                    "bank_key_pairs",
                    &[
                        ("name", &name),
                        ("key_version", &version),
                        ("public_key", &key),
                        ("exponent", &exponent),
                        ("private_key", &wrapped),
                    ],
                )
            })
            .map(drop)
    }

    fn wrapping_key(&self, version: KeyVersion) -> Result<Key> {
        self.bank_key(version, Cipher::TripleDes, BankKey::Enc, WRAPPING)
    }

    /// The version that new ones leave as it is.
    pub(super) fn first_bank_version(&self) -> Result<KeyVersion> {
        let first = self.keys()?.versions(Family::Bank, BankKey::Enc.name()).next();
        Ok(first.ok_or(Decline::UnknownKey)?.set.version)
    }
}

fn with_random<T>(make: impl FnOnce(&mut dyn Random) -> Option<T>) -> Result<T> {
    make(&mut fresh_random()?).ok_or_else(|| {
        error!(Storage, "a key or a certificate could not be made", "无法生成密钥或证书")
    })
}
