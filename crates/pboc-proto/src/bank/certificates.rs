//! Offline data authentication: the chain from a certification authority to a card's signature.
//!
//! RSA follows EMV Book 2, 5 and 6: a signature holds its own data. With SM2 the data is in clear,
//! and r and s follow it.

use alloc::{string::String, vec, vec::Vec};

use pboc_core::tlv::Tag;
use pboc_core::{Date, Explain, Hex, Lang, Random, explained_error, hex, say};
use pboc_crypto::{Cipher, PrivateKey, PublicKey, RsaPublicKey, Sm2PublicKey, sha1};
use serde::{Deserialize, Serialize};

use super::{Missing, Objects, Pan, tags};

/// The header, the hash and the trailer of an RSA signature.
const RSA_FRAME: usize = 22;
const RSA_HASH: usize = 20;
const SM2_SIGNATURE: usize = 64;
/// SM2's format bytes are RSA's plus this.
const SM2_FORMATS: u8 = 0x10;
const STATIC_FORMAT: u8 = 0x03;
pub(super) const DYNAMIC_FORMAT: u8 = 0x05;
/// The identifier of both SHA-1 and RSA.
const RSA_ALGORITHM: u8 = 0x01;
/// The signature algorithm, the encryption algorithm and the curve.
const SM2_ALGORITHMS: [u8; 3] = [0x04, 0x00, 0x11];

/// A certification authority's public key, as a terminal holds it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Authority {
    /// The first five bytes of the AIDs that it serves.
    #[serde(with = "hex")]
    pub rid: [u8; 5],
    /// The card's tag 8F.
    pub index: u8,
    /// The RSA modulus, or X and Y.
    #[serde(with = "hex")]
    pub key: Vec<u8>,
    /// Empty for SM2.
    #[serde(default, with = "hex")]
    pub exponent: Vec<u8>,
}

/// What the issuer certifies of one card.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Subject {
    pub pan: Pan,
    /// The certificates last to the end of this month.
    pub expiry: Date,
    /// The signed records, then the AIP.
    pub static_data: Vec<u8>,
}

impl Subject {
    pub fn new(pan: Pan, expiry: Date, static_data: Vec<u8>) -> Self {
        Self { pan, expiry, static_data }
    }
}

/// What a card needs for offline data authentication in one suite.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Credentials {
    /// The CA's index, both certificates with their exponents and remainders, and tag 93.
    pub objects: Objects,
    pub key: PrivateKey,
}

/// An issuer's key, which an [`Authority`] has vouched for.
#[derive(Clone, Debug)]
pub struct IssuerKey(PublicKey);

/// A card's key, which an [`IssuerKey`] has vouched for, together with the card's static data.
#[derive(Clone, Debug)]
pub struct CardKey(PublicKey);

/// What differs between the issuer's certificate and the card's.
struct Level {
    format: u8,
    owner_len: usize,
    certificate: Tag,
    remainder: Tag,
    exponent: Tag,
}

const ISSUER: Level = Level {
    format: 0x02,
    owner_len: 4,
    certificate: tags::ISSUER_CERTIFICATE,
    remainder: tags::ISSUER_REMAINDER,
    exponent: tags::ISSUER_EXPONENT,
};

const CARD: Level = Level {
    format: 0x04,
    owner_len: 10,
    certificate: tags::CARD_CERTIFICATE,
    remainder: tags::CARD_REMAINDER,
    exponent: tags::CARD_EXPONENT,
};

impl Authority {
    pub fn from_parts(rid: [u8; 5], index: u8, key: Vec<u8>, exponent: Vec<u8>) -> Self {
        Self { rid, index, key, exponent }
    }

    pub fn new(rid: [u8; 5], index: u8, key: &PublicKey) -> Self {
        let (key, exponent) = parts(key);
        Self { rid, index, key, exponent }
    }

    /// Checks the issuer's certificate among a card's objects (EMV Book 2, 6.3).
    pub fn issuer_key(&self, card: &Objects, today: Date) -> Result<IssuerKey, Invalid> {
        ISSUER.check(&self.public_key()?, card, &[], today).map(IssuerKey)
    }

    /// Checks what the issuer's certificate shows by itself, for a card that is not yet all read.
    ///
    /// That is its form, its owner and its expiry, but not what it signs. [`Invalid::Missing`] names
    /// the certificate, or a remainder that its key needs. No further record mends another error.
    pub fn preview_issuer(&self, card: &Objects, today: Date) -> Result<(), Invalid> {
        ISSUER.preview(&self.public_key()?, card, today)
    }

    fn public_key(&self) -> Result<PublicKey, Missing> {
        let suite = if self.exponent.is_empty() { Cipher::Sm4 } else { Cipher::TripleDes };
        from_parts(suite, &self.key, &self.exponent).ok_or(Missing(tags::CA_INDEX))
    }
}

impl IssuerKey {
    pub fn key(&self) -> &PublicKey {
        &self.0
    }

    /// SDA (EMV Book 2, 5.4). Gives the data authentication code.
    pub fn check_static(&self, card: &Objects, static_data: &[u8]) -> Result<[u8; 2], Invalid> {
        let tag = tags::STATIC_SIGNATURE;
        let body = open_data(&self.0, STATIC_FORMAT, card, tag, static_data)?;
        body.first_chunk().copied().ok_or(Invalid::Signature(tag))
    }

    /// Checks the card's certificate (EMV Book 2, 6.4).
    pub fn card_key(
        &self,
        card: &Objects,
        static_data: &[u8],
        today: Date,
    ) -> Result<CardKey, Invalid> {
        CARD.check(&self.0, card, static_data, today).map(CardKey)
    }

    /// As [`Authority::preview_issuer`], for the card's certificate.
    pub fn preview_card(&self, card: &Objects, today: Date) -> Result<(), Invalid> {
        CARD.preview(&self.0, card, today)
    }
}

impl CardKey {
    pub fn key(&self) -> &PublicKey {
        &self.0
    }

    /// DDA (EMV Book 2, 6.5): checks tag 9F4B against what the terminal sent, and gives the card's
    /// dynamic number.
    pub fn check_dynamic(&self, card: &Objects, challenge: &[u8]) -> Result<Vec<u8>, Invalid> {
        let tag = tags::DYNAMIC_SIGNATURE;
        let body = open_data(&self.0, DYNAMIC_FORMAT, card, tag, challenge)?;
        counted(&body).and_then(counted).map(Vec::from).ok_or(Invalid::Signature(tag))
    }
}

/// The value of tag 9F4B, with the ATC as the card's dynamic number.
pub fn sign_dynamic(
    key: &PrivateKey,
    atc: crate::Counter,
    challenge: &[u8],
    random: &mut dyn Random,
) -> Option<Vec<u8>> {
    sign_data(key, DYNAMIC_FORMAT, &pboc_core::join!([3, 2], atc), challenge, random)
}

/// What fDDA signs: the unpredictable number, and in version 01 the amount, the currency and tag
/// 9F69 too.
pub fn fast_challenge(data: &Objects) -> Vec<u8> {
    let all = [tags::UNPREDICTABLE, tags::AMOUNT, tags::CURRENCY, tags::CARD_AUTHENTICATION];
    let is_01 = matches!(data.get(tags::CARD_AUTHENTICATION), Some([0x01, ..]));
    let signed = if is_01 { &all[..] } else { &all[..1] };
    signed.iter().filter_map(|&tag| data.get(tag)).flatten().copied().collect()
}

impl Credentials {
    pub fn new(objects: Objects, key: PrivateKey) -> Self {
        Self { objects, key }
    }

    /// Certifies `key`. `None` unless the three keys are of one suite, and of sizes that fit.
    pub fn issue(
        (index, authority): (u8, &PrivateKey),
        issuer: &PrivateKey,
        key: PrivateKey,
        subject: &Subject,
        random: &mut dyn Random,
    ) -> Option<Self> {
        let (pan, signed) = (subject.pan.filled(), &subject.static_data[..]);
        let validity = [subject.expiry.0[2], subject.expiry.0[1], 0x00, 0x00, 0x01];
        let of_issuer = [&pan[..3], &[0xFF], &validity].concat();
        let mut objects = Objects::from([(tags::CA_INDEX, &[index][..])]);
        objects.update(&ISSUER.certify(authority, &of_issuer, &issuer.public(), &[], random)?);
        let of_card = [&pan[..], &validity].concat();
        objects.update(&CARD.certify(issuer, &of_card, &key.public(), signed, random)?);
        let signature = sign_data(issuer, STATIC_FORMAT, &[0xDA, 0xC1], signed, random)?;
        objects.set(tags::STATIC_SIGNATURE, signature);
        Some(Self { objects, key })
    }
}

impl Level {
    /// `identity` is the owner, the expiry and the serial number.
    fn certify(
        &self,
        signer: &PrivateKey,
        identity: &[u8],
        key: &PublicKey,
        static_data: &[u8],
        random: &mut dyn Random,
    ) -> Option<Objects> {
        let (bytes, exponent) = parts(key);
        let length = u8::try_from(bytes.len()).ok()?;
        let (description, room) = match (signer.public(), key) {
            (PublicKey::Rsa(signer), PublicKey::Rsa(_)) => (
                [RSA_ALGORITHM, RSA_ALGORITHM, length, exponent.len() as u8],
                signer.size().checked_sub(RSA_FRAME + 1 + identity.len() + 4)?,
            ),
            (PublicKey::Sm2(_), PublicKey::Sm2(_)) => {
                let [signature, encryption, curve] = SM2_ALGORITHMS;
                ([signature, encryption, curve, length], bytes.len())
            }
            _ => return None,
        };
        let (inside, remainder) = bytes.split_at(room.min(bytes.len()));
        let (body, also) = (
            [identity, &description, inside].concat(),
            [remainder, &exponent, static_data].concat(),
        );
        Some(Objects::from([
            (self.certificate, &sign(signer, self.format, &body, &also, random)?[..]),
            (self.remainder, remainder),
            (self.exponent, &exponent),
        ]))
    }

    fn check(
        &self,
        signer: &PublicKey,
        card: &Objects,
        static_data: &[u8],
        today: Date,
    ) -> Result<PublicKey, Invalid> {
        let (tag, suite) = (self.certificate, signer.suite());
        let [remainder, exponent] = match suite {
            Cipher::TripleDes => [
                card.get(self.remainder).unwrap_or_default(),
                card.get(self.exponent).ok_or(Missing(self.exponent))?,
            ],
            Cipher::Sm4 => [&[][..]; 2],
        };
        let (certificate, wrong) = (card.get(tag).ok_or(Missing(tag))?, Invalid::Signature(tag));
        let also = [remainder, exponent, static_data].concat();
        let body = open(signer, self.format, certificate, &also).ok_or(wrong)?;
        let (inside, length) = self.read_body(&body, suite, card, today)?;
        let key = [inside, remainder].concat();
        key.get(..length).and_then(|key| from_parts(suite, key, exponent)).ok_or(wrong)
    }

    fn preview(&self, signer: &PublicKey, card: &Objects, today: Date) -> Result<(), Invalid> {
        let certificate = card.get(self.certificate).ok_or(Missing(self.certificate))?;
        let wrong = Invalid::Signature(self.certificate);
        let (body, _) = take_apart(signer, self.format, certificate).ok_or(wrong)?;
        let (inside, length) = self.read_body(&body, signer.suite(), card, today)?;
        if inside.len() >= length {
            return Ok(());
        }
        match signer.suite() {
            Cipher::TripleDes if card.get(self.remainder).is_some() => Ok(()),
            Cipher::TripleDes => Err(Invalid::Missing(self.remainder)),
            Cipher::Sm4 => Err(wrong),
        }
    }

    /// Checks the owner and the expiry. Gives the part of the key that is inside, and the length of
    /// the whole key.
    fn read_body<'a>(
        &self,
        body: &'a [u8],
        suite: Cipher,
        card: &Objects,
        today: Date,
    ) -> Result<(&'a [u8], usize), Invalid> {
        let (tag, wrong) = (self.certificate, Invalid::Signature(self.certificate));
        let (owner, rest) = body.split_at_checked(self.owner_len).ok_or(wrong)?;
        let (&[month, year, _, _, _, ref description @ ..], inside) =
            rest.split_first_chunk::<9>().ok_or(wrong)?;
        if !self.is_for(owner, card.card_number()?.pan) {
            return Err(Invalid::OtherCard(tag));
        }
        if [if year < 0x50 { 0x20 } else { 0x19 }, year, month][..] < today.0[..3] {
            return Err(Invalid::Expired(tag));
        }
        match (suite, *description) {
            (Cipher::TripleDes, [RSA_ALGORITHM, RSA_ALGORITHM, length, _])
            | (Cipher::Sm4, [0x04, _, _, length]) => Ok((inside, usize::from(length))),
            _ => Err(wrong),
        }
    }

    /// An issuer is named by three to eight leading digits, and a card by all of them.
    fn is_for(&self, owner: &[u8], pan: Pan) -> bool {
        let (named, digits) = (alloc::format!("{}", Hex(owner)), String::from(pan));
        match named.trim_end_matches('F') {
            issuer if self.format == ISSUER.format => {
                issuer.len() >= 3 && digits.starts_with(issuer)
            }
            card => card == digits,
        }
    }
}

fn parts(key: &PublicKey) -> (Vec<u8>, Vec<u8>) {
    match key {
        PublicKey::Rsa(key) => (key.modulus(), key.exponent()),
        PublicKey::Sm2(key) => (key.xy().into(), Vec::new()),
    }
}

fn from_parts(suite: Cipher, key: &[u8], exponent: &[u8]) -> Option<PublicKey> {
    match suite {
        Cipher::TripleDes => RsaPublicKey::new(key, exponent).map(PublicKey::Rsa),
        Cipher::Sm4 => Sm2PublicKey::new(key).map(PublicKey::Sm2),
    }
}

/// What follows a length byte.
pub(super) fn counted(bytes: &[u8]) -> Option<&[u8]> {
    let (&length, rest) = bytes.split_first()?;
    rest.get(..length.into())
}

/// Signs data as opposed to a key. Under RSA the hash's identifier comes first.
pub(super) fn sign_data(
    key: &PrivateKey,
    format: u8,
    data: &[u8],
    also: &[u8],
    random: &mut dyn Random,
) -> Option<Vec<u8>> {
    let hash = if matches!(key, PrivateKey::Rsa(_)) { &[RSA_ALGORITHM][..] } else { &[] };
    sign(key, format, &[hash, data].concat(), also, random)
}

pub(super) fn open_data(
    key: &PublicKey,
    format: u8,
    card: &Objects,
    tag: Tag,
    also: &[u8],
) -> Result<Vec<u8>, Invalid> {
    match (key, open(key, format, card.get(tag).ok_or(Missing(tag))?, also).as_deref()) {
        (PublicKey::Rsa(_), Some([RSA_ALGORITHM, data @ ..])) | (PublicKey::Sm2(_), Some(data)) => {
            Ok(data.into())
        }
        _ => Err(Invalid::Signature(tag)),
    }
}

/// A signature that carries `body`, and covers `also` without carrying it.
fn sign(
    key: &PrivateKey,
    format: u8,
    body: &[u8],
    also: &[u8],
    random: &mut dyn Random,
) -> Option<Vec<u8>> {
    match key {
        PrivateKey::Rsa(key) => {
            let filler = key.public().size().checked_sub(RSA_FRAME + 1 + body.len())?;
            let carried = [&[format], body, &vec![0xBB; filler]].concat();
            key.sign_raw(
                &[&[0x6A], &carried[..], &sha1(&[&carried, also]), &[0xBC]].concat(),
                random,
            )
        }
        PrivateKey::Sm2(key) => {
            let carried = [&[format + SM2_FORMATS], body].concat();
            let signature = key.sign(&[&carried, also].concat())?;
            Some([&carried[..], &signature].concat())
        }
    }
}

/// The body of a right signature, with RSA's filler still on it.
fn open(key: &PublicKey, format: u8, signature: &[u8], also: &[u8]) -> Option<Vec<u8>> {
    let (body, seal) = take_apart(key, format, signature)?;
    let is_right = match key {
        PublicKey::Rsa(_) => sha1(&[&[format], &body, also])[..] == seal,
        PublicKey::Sm2(key) => {
            let signed = [&[format + SM2_FORMATS], &body[..], also].concat();
            key.verify(&signed, seal.first_chunk::<SM2_SIGNATURE>()?)
        }
    };
    is_right.then_some(body)
}

/// The body of a well-formed signature, and what vouches for it: RSA's hash, or SM2's r and s.
fn take_apart(key: &PublicKey, format: u8, signature: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
    match key {
        PublicKey::Rsa(key) => {
            let block = key.recover(signature)?;
            let [0x6A, inner @ .., 0xBC] = &block[..] else { return None };
            let (carried, hash) = inner.split_last_chunk::<RSA_HASH>()?;
            Some((carried.strip_prefix(&[format])?.into(), hash.into()))
        }
        PublicKey::Sm2(_) => {
            let (carried, seal) = signature.split_last_chunk::<SM2_SIGNATURE>()?;
            Some((carried.strip_prefix(&[format + SM2_FORMATS])?.into(), seal.into()))
        }
    }
}

/// Why offline data authentication failed. Each names the object at fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Invalid {
    Missing(Tag),
    /// The terminal has no key of the CA with this index.
    UnknownAuthority(u8),
    Signature(Tag),
    OtherCard(Tag),
    Expired(Tag),
    /// CDA's signature is right, but it is of other data than the transaction's.
    TransactionHash,
}

impl From<Missing> for Invalid {
    fn from(Missing(tag): Missing) -> Self {
        Self::Missing(tag)
    }
}

impl Explain for Invalid {
    fn explain(&self, lang: Lang) -> String {
        match *self {
            Self::Missing(tag) => Missing(tag).explain(lang),
            Self::UnknownAuthority(index) => say!(
                lang,
                "the terminal has no CA key of index {index:02X}",
                "终端没有索引为 {index:02X} 的认证中心公钥"
            ),
            Self::Signature(tag) => {
                say!(lang, "the signature in object {tag} is wrong", "数据对象 {tag} 的签名错误")
            }
            Self::OtherCard(tag) => {
                say!(lang, "certificate {tag} is for another card number", "证书 {tag} 与卡号不符")
            }
            Self::Expired(tag) => say!(lang, "certificate {tag} has expired", "证书 {tag} 已过期"),
            Self::TransactionHash => say!(
                lang,
                "the transaction hash in object 9F4B is wrong",
                "数据对象 9F4B 中的交易数据哈希值错误"
            ),
        }
    }
}

explained_error!(Invalid);
