//! Issuing certificates.

use alloc::{vec, vec::Vec};
use core::ops::RangeInclusive;

use der::asn1::OctetString;
use der::oid::AssociatedOid;
use der::{Encode, Sequence};
use pboc_core::{Date, Random, bcd};
use pboc_crypto::{Hash, PrivateKey, PublicKey, sha1};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::{
    AuthorityKeyIdentifier, BasicConstraints, KeyUsage, KeyUsages, SubjectKeyIdentifier,
};
use x509_cert::spki::{AlgorithmIdentifierOwned, SubjectPublicKeyInfoOwned};
use x509_cert::time::{Time, Validity};
use x509_cert::{Version, name::Name, serial_number::SerialNumber};

use super::{Certificate, PkiError, Request, Role, encoding};

/// RFC 5280, 4.1. The library's own type can be built only through its signers.
#[derive(Sequence)]
struct ToSign {
    #[asn1(context_specific = "0")]
    version: Version,
    serial: SerialNumber,
    algorithm: AlgorithmIdentifierOwned,
    issuer: Name,
    validity: Validity,
    subject: Name,
    key: SubjectPublicKeyInfoOwned,
    #[asn1(context_specific = "3")]
    extensions: Vec<Extension>,
}

/// A CA of either level.
#[derive(Clone, Copy, Debug)]
pub struct Authority<'a> {
    pub key: &'a PrivateKey,
    /// `None` for a root that is to sign its own.
    pub certificate: Option<&'a Certificate>,
}

impl Authority<'_> {
    /// A certificate that is valid in `role` alone, from the start of the first day to the end of
    /// the last, in UTC. An RSA key signs it with SHA-256.
    pub fn issue(
        self,
        request: &Request,
        role: Role,
        days: RangeInclusive<Date>,
        random: &mut dyn Random,
    ) -> Result<Certificate, PkiError> {
        self.issue_with(Hash::Sha256, request, role, days, random)
    }

    /// As [`Authority::issue`], where an RSA key signs with `rsa_hash`. An SM2 key always signs with SM3.
    pub fn issue_with(
        self,
        rsa_hash: Hash,
        request: &Request,
        role: Role,
        days: RangeInclusive<Date>,
        random: &mut dyn Random,
    ) -> Result<Certificate, PkiError> {
        if request.key().suite() != self.key.public().suite() {
            return Err(PkiError::WrongSuite);
        }
        let hash = if matches!(self.key, PrivateKey::Sm2(_)) { Hash::Sm3 } else { rsa_hash };
        let algorithm = encoding::signature_algorithm(hash).ok_or(PkiError::UnsupportedKey)?;
        let mut serial = [0; 16];
        random.fill(&mut serial);
        // Positive, and always of one length.
        serial[0] = (serial[0] & 0x3F) | 0x40;
        let (from, to) = (time(*days.start(), [0, 0, 0])?, time(*days.end(), [23, 59, 59])?);
        let body = self
            .body(request, role, algorithm, &serial, Validity::new(from, to))
            .map_err(|_| PkiError::TooLong)?;
        Certificate::from_der(
            &encoding::sign(self.key, hash, &body, random).ok_or(PkiError::UnsupportedKey)?,
        )
    }

    fn body(
        self,
        request: &Request,
        role: Role,
        algorithm: AlgorithmIdentifierOwned,
        serial: &[u8],
        validity: Validity,
    ) -> der::Result<Vec<u8>> {
        let subject = request.subject(role)?;
        let issuer = self.certificate.map_or(&subject, |own| &own.body.subject).clone();
        ToSign {
            version: Version::V3,
            serial: SerialNumber::new(serial)?,
            algorithm,
            issuer,
            validity,
            subject,
            key: encoding::key_info(request.key())?,
            extensions: extensions(role, request.key(), &self.key.public())?,
        }
        .to_der()
    }
}

fn time(date: Date, [hour, minute, second]: [u8; 3]) -> Result<Time, PkiError> {
    let digits = bcd::decode(&date.0).ok_or(PkiError::Expired)?;
    let (year, month, day) =
        ((digits / 10_000) as u16, (digits / 100 % 100) as u8, (digits % 100) as u8);
    der::DateTime::new(year, month, day, hour, minute, second)
        .map(Time::from)
        .map_err(|_| PkiError::Expired)
}

fn extensions(role: Role, key: &PublicKey, signer: &PublicKey) -> der::Result<Vec<Extension>> {
    let (usage, levels_below) = match role {
        Role::Root => (KeyUsages::KeyCertSign, Some(1)),
        Role::SecondRoot => (KeyUsages::KeyCertSign, Some(0)),
        Role::Terminal => (KeyUsages::DigitalSignature, None),
        Role::Channel => (KeyUsages::KeyEncipherment, None),
        Role::Pin => (KeyUsages::DataEncipherment, None),
    };
    let id =
        |key| OctetString::new(sha1(&[encoding::key_info(key)?.subject_public_key.raw_bytes()]));
    let signer = AuthorityKeyIdentifier { key_identifier: Some(id(signer)?), ..Default::default() };
    Ok(vec![
        extension(
            true,
            &BasicConstraints { ca: levels_below.is_some(), path_len_constraint: levels_below },
        )?,
        extension(true, &KeyUsage(usage.into()))?,
        extension(false, &SubjectKeyIdentifier(id(key)?))?,
        extension(false, &signer)?,
    ])
}

fn extension<T: AssociatedOid + Encode>(critical: bool, value: &T) -> der::Result<Extension> {
    Ok(Extension { extn_id: T::OID, critical, extn_value: OctetString::new(value.to_der()?)? })
}
