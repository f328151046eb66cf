//! Reading and checking certificates.

use alloc::{string::String, vec::Vec};
use core::{fmt, ops::RangeInclusive};

use der::asn1::ObjectIdentifier;
use der::{Decode, Encode};
use pboc_core::{Date, Hex, hex, text};
use pboc_crypto::PublicKey;
use serde::{Deserialize, Serialize, de};
use x509_cert::ext::pkix::BasicConstraints;
use x509_cert::{TbsCertificate, name::Name, time::Time};

use super::encoding::{self, Signed};
use super::{MAX_CERTIFICATE_LEN, PkiError};

const LABEL: &str = "CERTIFICATE";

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
    /// As the subject's organisational unit has it.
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
    algorithm: ObjectIdentifier,
    role: Option<Role>,
    serial: Vec<u8>,
    days: RangeInclusive<Date>,
}

impl Body {
    pub(crate) fn parse(der: Vec<u8>) -> Result<Self, PkiError> {
        let body = TbsCertificate::from_der(&der).map_err(|_| PkiError::NotCertificate)?;
        let (subject, validity) = (body.subject(), body.validity());
        Ok(Self {
            name: common_name(subject)?,
            key: encoding::key_of(body.subject_public_key_info())?,
            subject: subject.clone(),
            issuer: body.issuer().clone(),
            algorithm: body.signature().oid,
            role: role_of(&body),
            serial: body.serial_number().as_bytes().into(),
            days: day_of(validity.not_before)?..=day_of(validity.not_after)?,
            der,
        })
    }

    fn is_signed_by(&self, issuer: &Certificate, signature: &[u8]) -> bool {
        self.issuer == issuer.body.subject
            && encoding::verifies(&issuer.body.key, self.algorithm, &self.der, signature)
    }
}

pub(super) fn common_name(subject: &Name) -> Result<String, PkiError> {
    let name = subject.common_name().ok().flatten().map(|name| text::printable(&name.value()));
    name.filter(|name| (1..=64).contains(&name.chars().count())).ok_or(PkiError::NoName)
}

fn role_of(body: &TbsCertificate) -> Option<Role> {
    if body.get_extension::<BasicConstraints>().ok()?.is_some_and(|(_, constraints)| constraints.ca)
    {
        return Some(if body.issuer() == body.subject() { Role::Root } else { Role::SecondRoot });
    }
    let unit = body.subject().organization_unit().ok()??;
    [Role::Terminal, Role::Channel, Role::Pin].into_iter().find(|role| unit.value() == role.name())
}

fn day_of(time: Time) -> Result<Date, PkiError> {
    let time = time.to_date_time();
    Date::new(time.year().into(), time.month().into(), time.day().into())
        .ok_or(PkiError::NotCertificate)
}

/// A well-formed certificate. Only [`Trust::check`] tells whether to believe it. It serialises as DER.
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

    /// From a file's bytes, in PEM or DER.
    pub fn from_file(file: &[u8]) -> Result<Self, PkiError> {
        Self::from_der(&encoding::unwrap_file(file, LABEL).ok_or(PkiError::NotCertificate)?)
    }

    pub fn der(&self) -> &[u8] {
        &self.der
    }

    pub fn to_pem(&self) -> String {
        encoding::to_pem(LABEL, &self.der)
    }

    /// The subject's common name.
    pub fn name(&self) -> &str {
        &self.body.name
    }

    pub fn role(&self) -> Option<Role> {
        self.body.role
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

/// The roots that a party believes. The second counts only while the first vouches for it.
#[derive(Clone, Copy, Debug)]
pub struct Trust<'a> {
    pub root: &'a Certificate,
    pub second: Option<&'a Certificate>,
}

impl Trust<'_> {
    /// Checks the role and the chain, and with `today` the dates along it. A terminal has no clock.
    pub fn check(
        self,
        certificate: &Certificate,
        role: Role,
        today: Option<Date>,
    ) -> Result<(), PkiError> {
        self.check_body(&certificate.body, &certificate.signature, role, today)
    }

    pub(crate) fn check_body(
        self,
        body: &Body,
        signature: &[u8],
        role: Role,
        today: Option<Date>,
    ) -> Result<(), PkiError> {
        if body.role != Some(role) {
            return Err(PkiError::WrongRole(role));
        }
        if !body.is_signed_by(self.root, signature) {
            let is_leaf = !matches!(role, Role::Root | Role::SecondRoot);
            let second =
                self.second.filter(|second| is_leaf && body.is_signed_by(second, signature));
            self.check(second.ok_or(PkiError::WrongSignature)?, Role::SecondRoot, today)?;
        }
        let is_current = |body: &Body| today.is_none_or(|today| body.days.contains(&today));
        (is_current(body) && is_current(&self.root.body)).then_some(()).ok_or(PkiError::Expired)
    }
}
