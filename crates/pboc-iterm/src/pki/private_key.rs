//! Private keys that were made elsewhere.

use alloc::vec::Vec;

use der::asn1::{AnyRef, ObjectIdentifier as Oid, UintRef};
use der::{Decode, Tag, Tagged};
use pboc_core::text;
use pboc_crypto::{PrivateKey, RsaPrivateKey, Sm2PrivateKey};
use zeroize::Zeroizing;

use super::encoding::{ELLIPTIC, RSA, SM2, elements};
use super::{PkiError, files};
use crate::Suite;

/// In the header of an encrypted PEM block (RFC 1421, 4.6.1.1).
const ENCRYPTED_HEADER: &str = "4,ENCRYPTED";

/// The first private key in a file of PEM or DER: PKCS #8, PKCS #1 or SEC 1, and not encrypted.
pub fn private_key_from_file(file: &[u8]) -> Result<PrivateKey, PkiError> {
    if Zeroizing::new(text::from_file(file)).contains(ENCRYPTED_HEADER) {
        return Err(PkiError::Encrypted);
    }
    let objects = files::objects_in(file, &["PRIVATE KEY"]).ok_or(PkiError::NotKey)?;
    let der = objects.first().ok_or(PkiError::NotKey)?;
    let parts = parts_of(der).ok_or(PkiError::NotKey)?;
    let tags: Vec<Tag> = parts.iter().map(Tagged::tag).collect();
    let key = match tags[..] {
        [Tag::Integer, Tag::Sequence, Tag::OctetString, ..] => from_pkcs8(parts[1], parts[2]),
        [Tag::Integer, Tag::Integer, ..] => from_pkcs1(&parts),
        [Tag::Integer, Tag::OctetString, ..] => from_sec1(&parts),
        // Encrypted PKCS #8, and PKCS #12.
        [Tag::Sequence, Tag::OctetString] | [Tag::Integer, Tag::Sequence, ..] => {
            return Err(PkiError::Encrypted);
        }
        _ => return Err(PkiError::NotKey),
    };
    key.filter(|key| Suite::of(&key.public()).is_some()).ok_or(PkiError::UnsupportedKey)
}

fn parts_of(der: &[u8]) -> Option<Vec<AnyRef<'_>>> {
    elements(AnyRef::from_der(der).ok()?)
}

/// RFC 5208, 5.
fn from_pkcs8(algorithm: AnyRef<'_>, key: AnyRef<'_>) -> Option<PrivateKey> {
    let (algorithm, key) = (elements(algorithm)?, parts_of(key.value())?);
    let oid = |index: usize| algorithm.get(index)?.decode_as::<Oid>().ok();
    match (oid(0)?, oid(1)) {
        (RSA, _) => from_pkcs1(&key),
        (ELLIPTIC, Some(SM2)) | (SM2, _) => from_sec1(&key),
        _ => None,
    }
}

/// RFC 8017, A.1.2. Version 1 has more than two primes.
fn from_pkcs1(parts: &[AnyRef<'_>]) -> Option<PrivateKey> {
    let [version, _modulus, exponent, _private, p, q, ..] = *parts else { return None };
    if version.value() != [0] {
        return None;
    }
    let [p, q, exponent] = [p, q, exponent].map(|number| number.decode_as::<UintRef<'_>>().ok());
    RsaPrivateKey::from_primes(p?.as_bytes(), q?.as_bytes(), exponent?.as_bytes())
        .map(PrivateKey::Rsa)
}

/// RFC 5915, 3. Some programs write the scalar as a number, so that it is not always 32 bytes.
fn from_sec1(parts: &[AnyRef<'_>]) -> Option<PrivateKey> {
    let [_version, scalar, ref optional @ ..] = *parts else { return None };
    let curve = optional.iter().find_map(|part| Oid::from_der(part.value()).ok());
    if curve.is_some_and(|curve| curve != SM2) {
        return None;
    }
    let scalar = UintRef::new(scalar.value()).ok()?.as_bytes();
    let mut whole = Zeroizing::new([0; 32]);
    whole[32usize.checked_sub(scalar.len())?..].copy_from_slice(scalar);
    Sm2PrivateKey::from_bytes(&*whole).map(PrivateKey::Sm2)
}
