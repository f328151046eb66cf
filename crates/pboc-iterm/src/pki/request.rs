//! What a CA is asked to certify.

use alloc::{string::String, vec, vec::Vec};

use der::asn1::{Any, ObjectIdentifier as Oid, Utf8StringRef};
use der::{Decode, Encode};
use pboc_crypto::PublicKey;
use x509_cert::attr::AttributeTypeAndValue as Attribute;
use x509_cert::name::{Name, RelativeDistinguishedName};
use x509_cert::request::CertReqInfo;

use super::certificate::{UNIT, common_name};
use super::encoding::{self, Signed};
use super::{PkiError, Role, files};

const COMMON_NAME: Oid = Oid::new_unwrap("2.5.4.3");

/// A name and a public key.
#[derive(Clone, Debug)]
pub struct Request {
    name: String,
    key: PublicKey,
    /// The rest of the subject, such as its country and organisation.
    others: Vec<Attribute>,
    /// In place of the role's name.
    unit: Option<String>,
}

impl Request {
    pub fn new(name: &str, key: PublicKey) -> Self {
        Self { name: name.into(), key, others: Vec::new(), unit: None }
    }

    /// From a PKCS #10 file in PEM or DER, which the key must have signed. The organisational units
    /// and the extensions that it asks for are dropped, since the CA decides the role.
    pub fn from_file(file: &[u8]) -> Result<Self, PkiError> {
        let objects = files::objects_in(file, &["CERTIFICATE REQUEST"]).unwrap_or_default();
        let der = objects.first().ok_or(PkiError::NotRequest)?;
        let signed = Signed::from_der(der).map_err(|_| PkiError::NotRequest)?;
        let body = signed.body.to_der().map_err(|_| PkiError::NotRequest)?;
        let info = CertReqInfo::from_der(&body).map_err(|_| PkiError::NotRequest)?;
        let (key, signature) = (encoding::key_of(&info.public_key)?, signed.signature.raw_bytes());
        if !encoding::verifies(&key, signed.algorithm.oid, &body, signature) {
            return Err(PkiError::WrongSignature);
        }
        let others = info.subject.iter().filter(|part| ![COMMON_NAME, UNIT].contains(&part.oid));
        let others = others.cloned().collect();
        Ok(Self { name: common_name(&info.subject)?, key, others, unit: None })
    }

    /// The CA's choice of an organisational unit other than the role's name.
    #[must_use]
    pub fn in_unit(self, unit: &str) -> Self {
        Self { unit: Some(unit.into()), ..self }
    }

    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    pub(super) fn subject(&self, role: Role) -> der::Result<Name> {
        let part = |oid, text| {
            der::Result::Ok(Attribute { oid, value: Any::from(Utf8StringRef::new(text)?) })
        };
        let unit = self.unit.as_deref().unwrap_or(role.name());
        let own = [part(UNIT, unit)?, part(COMMON_NAME, self.name.as_str())?];
        let parts = self.others.iter().cloned().chain(own);
        let parts = parts.map(|part| RelativeDistinguishedName::try_from(vec![part]));
        Name::from_der(&parts.collect::<der::Result<Vec<_>>>()?.to_der()?)
    }
}
