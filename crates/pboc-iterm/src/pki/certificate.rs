//! Reading certificates.

use alloc::{string::String, vec::Vec};
use core::{fmt, ops::RangeInclusive};

use der::asn1::ObjectIdentifier;
use der::{Decode, Encode};
use pboc_core::{Date, Hex, hex, text};
use pboc_crypto::{Hash, PublicKey};
use serde::{Deserialize, Serialize, de};
use x509_cert::ext::pkix::name::DirectoryString;
use x509_cert::{TbsCertificate, name::Name, time::Time};

use super::encoding::{self, Signed};
use super::extensions::Extensions;
use super::{MAX_CERTIFICATE_LEN, PkiError, files};

const LABEL: &str = "CERTIFICATE";
/// The attribute of an organisational unit.
pub(super) const UNIT: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.4.11");

/// What a certificate is for (7.4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// The first-level CA, which signs itself.
    Root,
    /// The second-level CA, which the first signs.
    SecondRoot,
    Terminal,
    /// A processing centre's, for the handshake.
    Channel,
    /// A processing centre's, for online PINs.
    Pin,
}

impl Role {
    /// As the subject's organisational unit has it, unless a CA has other [`Units`](super::Units).
    pub const fn name(self) -> &'static str {
        match self {
            Self::Root => "root",
            Self::SecondRoot => "second-root",
            Self::Terminal => "terminal",
            Self::Channel => "channel",
            Self::Pin => "pin",
        }
    }
}

/// The signed part of a certificate, which is how a terminal is given the channel certificate.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Body {
    pub(crate) der: Vec<u8>,
    pub(crate) name: String,
    pub(crate) key: PublicKey,
    pub(super) subject: Name,
    issuer: Name,
    pub(super) units: Vec<String>,
    pub(super) extensions: Extensions,
    algorithm: ObjectIdentifier,
    serial: Vec<u8>,
    pub(super) days: RangeInclusive<Date>,
}

impl Body {
    pub(crate) fn parse(der: Vec<u8>) -> Result<Self, PkiError> {
        let body = TbsCertificate::from_der(&der).map_err(|_| PkiError::NotCertificate)?;
        let (subject, validity) = (body.subject(), body.validity());
        let extensions = Extensions::of(&body);
        let name = match common_name(subject) {
            Err(why) if extensions.is_authority => organisation(subject).ok_or(why)?,
            name => name?,
        };
        Ok(Self {
            name,
            key: encoding::key_of(body.subject_public_key_info())?,
            subject: subject.clone(),
            issuer: body.issuer().clone(),
            algorithm: body.signature().oid,
            units: units_of(subject),
            extensions,
            serial: body.serial_number().as_bytes().into(),
            days: day_of(validity.not_before)?..=day_of(validity.not_after)?,
            der,
        })
    }

    /// Whether it is signed with the hash that P2 of HASH SERVER CERTIFICATE names (Table D.24).
    pub(crate) fn has_printed_hash(&self) -> bool {
        matches!(encoding::hash_of(self.algorithm), Some(Hash::Sha1 | Hash::Sm3))
    }

    /// `None` unless it is a CA's.
    pub(super) fn authority_role(&self) -> Option<Role> {
        let role = if self.issuer == self.subject { Role::Root } else { Role::SecondRoot };
        self.extensions.is_authority.then_some(role)
    }

    pub(super) fn is_signed_by(&self, issuer: &Certificate, signature: &[u8]) -> bool {
        self.issuer == issuer.body.subject
            && encoding::verifies(&issuer.body.key, self.algorithm, &self.der, signature)
    }
}

pub(super) fn common_name(subject: &Name) -> Result<String, PkiError> {
    let name = subject.common_name().ok().flatten().map(|name| text::printable(&name.value()));
    name.filter(|name| (1..=64).contains(&name.chars().count())).ok_or(PkiError::NoName)
}

/// Some CAs go by their organisation alone.
fn organisation(subject: &Name) -> Option<String> {
    Some(text::printable(&subject.organization().ok()??.value()))
}

/// In their order. One that is no string has a text that no setting names.
fn units_of(subject: &Name) -> Vec<String> {
    let units = subject.iter().filter(|attribute| attribute.oid == UNIT);
    let units = units.map(|unit| DirectoryString::try_from(&unit.value));
    units.map(|unit| unit.map(|unit| unit.value().into()).unwrap_or_default()).collect()
}

fn day_of(time: Time) -> Result<Date, PkiError> {
    let time = time.to_date_time();
    Date::new(time.year().into(), time.month().into(), time.day().into())
        .ok_or(PkiError::NotCertificate)
}

/// A well-formed certificate. Only [`Trust`](super::Trust) tells whether to believe it. It serialises
/// as DER.
#[derive(Clone, PartialEq, Eq)]
pub struct Certificate {
    der: Vec<u8>,
    pub(crate) body: Body,
    pub(crate) signature: Vec<u8>,
}

impl Certificate {
    pub fn from_der(der: &[u8]) -> Result<Self, PkiError> {
        if der.len() > MAX_CERTIFICATE_LEN {
            return Err(PkiError::TooLong);
        }
        let signed = Signed::from_der(der).map_err(|_| PkiError::NotCertificate)?;
        let body = Body::parse(signed.body.to_der().map_err(|_| PkiError::NotCertificate)?)?;
        Ok(Self { der: der.into(), body, signature: signed.signature.raw_bytes().into() })
    }

    /// The first in a file that [`Certificate::all_in_file`] reads.
    pub fn from_file(file: &[u8]) -> Result<Self, PkiError> {
        Self::from_der(certificates_in(file).first().ok_or(PkiError::NotCertificate)?)
    }

    /// The one or more in a file of PEM, DER or bare Base64, which may hold a PKCS #7 bundle.
    pub fn all_in_file(file: &[u8]) -> Result<Vec<Self>, PkiError> {
        let all = certificates_in(file);
        if all.is_empty() {
            return Err(PkiError::NotCertificate);
        }
        all.iter().map(|der| Self::from_der(der)).collect()
    }

    pub fn der(&self) -> &[u8] {
        &self.der
    }

    pub fn to_pem(&self) -> String {
        files::to_pem(LABEL, &self.der)
    }

    /// The subject's common name, or the organisation of a CA that has none.
    pub fn name(&self) -> &str {
        &self.body.name
    }

    /// Its role under the default [`Units`](super::Units).
    pub fn role(&self) -> Option<Role> {
        let is_named = |role: &Role| self.body.units.iter().any(|unit| unit == role.name());
        let by_unit = || [Role::Terminal, Role::Channel, Role::Pin].into_iter().find(is_named);
        self.body.authority_role().or_else(by_unit)
    }

    /// The subject's organisational units.
    pub fn units(&self) -> &[String] {
        &self.body.units
    }

    /// The SHA-256 of the signed part. Unlike a serial number, it tells apart those of two CAs.
    pub fn fingerprint(&self) -> Vec<u8> {
        Hash::Sha256.of(&[&self.body.der])
    }

    /// Whether both have one subject and one issuer, as a certificate and its renewal do.
    pub fn has_holder_of(&self, other: &Self) -> bool {
        self.body.subject == other.body.subject && self.body.issuer == other.body.issuer
    }

    pub fn serial(&self) -> &[u8] {
        &self.body.serial
    }

    pub fn key(&self) -> &PublicKey {
        &self.body.key
    }

    /// The first and the last day on which it is valid.
    pub fn days(&self) -> RangeInclusive<Date> {
        self.body.days.clone()
    }
}

fn certificates_in(file: &[u8]) -> Vec<Vec<u8>> {
    let objects = files::objects_in(file, &[LABEL, "PKCS7"]).unwrap_or_default();
    objects.iter().flat_map(|der| files::unbundle(der)).collect()
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Certificate({:?}, {:?}, {})", self.role(), self.name(), Hex(self.serial()))
    }
}

impl Serialize for Certificate {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        hex::serialize(&self.der, to)
    }
}

impl<'de> Deserialize<'de> for Certificate {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::from_der(&hex::deserialize::<_, Vec<u8>>(from)?).map_err(de::Error::custom)
    }
}
