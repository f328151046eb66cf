//! Keys and signatures in DER, as RFC 3279 and GB/T 35276 have them.

use alloc::vec::Vec;

use der::asn1::{Any, AnyRef, BitString, BitStringRef, ObjectIdentifier as Oid, UintRef};
use der::{Decode, Encode, Header, Reader, Sequence, SliceReader};
use pboc_core::Random;
use pboc_crypto::{Hash, PrivateKey, PublicKey, RsaPublicKey, Sm2PublicKey};
use x509_cert::spki::{
    AlgorithmIdentifierOwned as Algorithm, SubjectPublicKeyInfoOwned as KeyInfo,
};

use super::PkiError;
use crate::Suite;

pub(super) const RSA: Oid = Oid::new_unwrap("1.2.840.113549.1.1.1");
pub(super) const ELLIPTIC: Oid = Oid::new_unwrap("1.2.840.10045.2.1");
pub(super) const SM2: Oid = Oid::new_unwrap("1.2.156.10197.1.301");

/// The signature algorithms. SM3 goes with SM2, and the others with PKCS #1 v1.5.
const SIGNATURES: [(Hash, Oid); 5] = [
    (Hash::Sha1, Oid::new_unwrap("1.2.840.113549.1.1.5")),
    (Hash::Sha256, Oid::new_unwrap("1.2.840.113549.1.1.11")),
    (Hash::Sha384, Oid::new_unwrap("1.2.840.113549.1.1.12")),
    (Hash::Sha512, Oid::new_unwrap("1.2.840.113549.1.1.13")),
    (Hash::Sm3, Oid::new_unwrap("1.2.156.10197.1.501")),
];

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

pub(super) fn signature_algorithm(hash: Hash) -> Option<Algorithm> {
    let (_, oid) = SIGNATURES.into_iter().find(|known| known.0 == hash)?;
    Some(Algorithm { oid, parameters: (hash != Hash::Sm3).then(Any::null) })
}

pub(super) fn hash_of(algorithm: Oid) -> Option<Hash> {
    SIGNATURES.into_iter().find(|known| known.1 == algorithm).map(|known| known.0)
}

/// `body` with its signature.
pub(super) fn sign(
    key: &PrivateKey,
    hash: Hash,
    body: &[u8],
    random: &mut dyn Random,
) -> Option<Vec<u8>> {
    let mut signature = key.sign(hash, body, random)?;
    if hash == Hash::Sm3 {
        let (r, s) = signature.split_at(32);
        signature = pair(r, s).ok()?;
    }
    let (body, signature) =
        (AnyRef::from_der(body).ok()?, BitStringRef::from_bytes(&signature).ok()?);
    Signed { body, algorithm: signature_algorithm(hash)?, signature }.to_der().ok()
}

pub(super) fn verifies(key: &PublicKey, algorithm: Oid, body: &[u8], signature: &[u8]) -> bool {
    match (key, hash_of(algorithm)) {
        (PublicKey::Sm2(key), Some(Hash::Sm3)) => {
            // OpenSSL 3.0 signs with an empty identifier unless it is told the standard one.
            r_and_s(signature)
                .is_some_and(|rs| key.verify(body, &rs) || key.verify_as("", body, &rs))
        }
        (PublicKey::Rsa(_), Some(hash)) => key.verify(hash, body, signature),
        _ => false,
    }
}

fn r_and_s(signature: &[u8]) -> Option<[u8; 64]> {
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

/// What a sequence, a set or an explicit tag holds.
pub(super) fn elements(outer: AnyRef<'_>) -> Option<Vec<AnyRef<'_>>> {
    let (mut reader, mut all) = (SliceReader::new(outer.value()).ok()?, Vec::new());
    while !reader.is_finished() {
        all.push(AnyRef::decode(&mut reader).ok()?);
    }
    Some(all)
}
