//! Keys and signatures in DER, as RFC 3279 and GB/T 35276 have them.

use alloc::{string::String, vec::Vec};

use der::asn1::{Any, AnyRef, BitString, BitStringRef, ObjectIdentifier as Oid, UintRef};
use der::{Decode, Encode, Header, Reader, Sequence, SliceReader, pem};
use pboc_core::{Random, text};
use pboc_crypto::{Hash, PrivateKey, PublicKey, RsaPublicKey, Sm2PublicKey};
use x509_cert::spki::{
    AlgorithmIdentifierOwned as Algorithm, SubjectPublicKeyInfoOwned as KeyInfo,
};

use super::PkiError;
use crate::Suite;

const RSA: Oid = Oid::new_unwrap("1.2.840.113549.1.1.1");
const RSA_SHA1: Oid = Oid::new_unwrap("1.2.840.113549.1.1.5");
const RSA_SHA256: Oid = Oid::new_unwrap("1.2.840.113549.1.1.11");
const ELLIPTIC: Oid = Oid::new_unwrap("1.2.840.10045.2.1");
const SM2: Oid = Oid::new_unwrap("1.2.156.10197.1.301");
const SM2_SM3: Oid = Oid::new_unwrap("1.2.156.10197.1.501");

/// An RSA public key, or an SM2 signature.
#[derive(Sequence)]
struct Pair<'a> {
    first: UintRef<'a>,
    second: UintRef<'a>,
}

fn pair(first: &[u8], second: &[u8]) -> der::Result<Vec<u8>> {
    Pair { first: UintRef::new(first)?, second: UintRef::new(second)? }.to_der()
}

/// A certificate or a request.
#[derive(Sequence)]
pub(super) struct Signed<'a> {
    pub(super) body: AnyRef<'a>,
    pub(super) algorithm: Algorithm,
    pub(super) signature: BitStringRef<'a>,
}

pub(super) fn key_info(key: &PublicKey) -> der::Result<KeyInfo> {
    let (oid, parameters, bits) = match key {
        PublicKey::Rsa(key) => (RSA, Any::null(), pair(&key.modulus(), &key.exponent())?),
        PublicKey::Sm2(key) => (ELLIPTIC, SM2.into(), [&[0x04], &key.xy()[..]].concat()),
    };
    let algorithm = Algorithm { oid, parameters: Some(parameters) };
    Ok(KeyInfo { algorithm, subject_public_key: BitString::from_bytes(&bits)? })
}

pub(super) fn key_of(info: &KeyInfo) -> Result<PublicKey, PkiError> {
    let bits = info.subject_public_key.raw_bytes();
    let key = match (info.algorithm.oid, bits) {
        (RSA, _) => Pair::from_der(bits).ok().and_then(|Pair { first, second }| {
            RsaPublicKey::new(first.as_bytes(), second.as_bytes()).map(PublicKey::Rsa)
        }),
        // A point of another curve is not on this one.
        (ELLIPTIC | SM2, [0x04, xy @ ..]) => Sm2PublicKey::new(xy).map(PublicKey::Sm2),
        _ => None,
    };
    key.filter(|key| Suite::of(key).is_some()).ok_or(PkiError::UnsupportedKey)
}

pub(crate) fn key_to_der(key: &PublicKey) -> Option<Vec<u8>> {
    key_info(key).and_then(|info| info.to_der()).ok()
}

pub(crate) fn key_from_der(der: &[u8]) -> Option<PublicKey> {
    key_of(&KeyInfo::from_der(der).ok()?).ok()
}

/// What a key signs certificates with.
pub(super) fn signature_algorithm(key: &PrivateKey) -> Algorithm {
    match key {
        PrivateKey::Rsa(_) => Algorithm { oid: RSA_SHA256, parameters: Some(Any::null()) },
        PrivateKey::Sm2(_) => Algorithm { oid: SM2_SM3, parameters: None },
    }
}

/// `body` with its signature.
pub(super) fn sign(key: &PrivateKey, body: &[u8], random: &mut dyn Random) -> Option<Vec<u8>> {
    let signature = match key {
        PrivateKey::Rsa(_) => key.sign(Hash::Sha256, body, random)?,
        PrivateKey::Sm2(key) => key.sign(body).and_then(|rs| pair(&rs[..32], &rs[32..]).ok())?,
    };
    let (body, signature) =
        (AnyRef::from_der(body).ok()?, BitStringRef::from_bytes(&signature).ok()?);
    Signed { body, algorithm: signature_algorithm(key), signature }.to_der().ok()
}

pub(super) fn verifies(key: &PublicKey, algorithm: Oid, body: &[u8], signature: &[u8]) -> bool {
    match algorithm {
        RSA_SHA1 => key.verify(Hash::Sha1, body, signature),
        RSA_SHA256 => key.verify(Hash::Sha256, body, signature),
        SM2_SM3 => r_and_s(signature).is_some_and(|rs| key.verify(Hash::Sm3, body, &rs)),
        _ => false,
    }
}

pub(super) fn r_and_s(signature: &[u8]) -> Option<[u8; 64]> {
    let (Pair { first, second }, mut rs) = (Pair::from_der(signature).ok()?, [0; 64]);
    for (half, number) in rs.chunks_mut(32).zip([first.as_bytes(), second.as_bytes()]) {
        half[32usize.checked_sub(number.len())?..].copy_from_slice(number);
    }
    Some(rs)
}

/// The length of the whole object that `start` begins. `None` until its header is complete.
pub(crate) fn der_length(start: &[u8]) -> Option<usize> {
    let mut reader = SliceReader::new(start).ok()?;
    let length = Header::decode(&mut reader).ok()?.length();
    (reader.position() + length).and_then(usize::try_from).ok()
}

/// The DER in a file: all of it, or its first PEM block whose label ends in `label`. Mail and editors
/// change the encoding, the line ends and the indentation, and OpenSSL puts text in front.
pub(super) fn unwrap_file(file: &[u8], label: &str) -> Option<Vec<u8>> {
    if file.first() == Some(&0x30) && der_length(file) == Some(file.len()) {
        return Some(file.into());
    }
    let text = text::from_file(file);
    let mut parts = text.split("-----");
    parts.find(|part| part.starts_with("BEGIN ") && part.ends_with(label))?;
    let digits: Vec<u8> = parts.next()?.bytes().filter(u8::is_ascii_graphic).collect();
    let mut der = Vec::new();
    pem::Base64Decoder::new(&digits).ok()?.decode_to_end(&mut der).ok()?;
    Some(der)
}

pub(super) fn to_pem(label: &str, der: &[u8]) -> String {
    pem::encode_string(label, pem::LineEnding::LF, der).unwrap_or_default()
}
