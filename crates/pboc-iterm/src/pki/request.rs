//! What a CA is asked to certify.

use alloc::{string::String, vec, vec::Vec};

use der::asn1::{Any, ObjectIdentifier as Oid, Utf8StringRef};
use der::{Decode, Encode};
use pboc_crypto::PublicKey;
use x509_cert::attr::AttributeTypeAndValue as Attribute;
use x509_cert::name::{Name, RelativeDistinguishedName};
use x509_cert::request::CertReqInfo;

use super::certificate::common_name;
use super::encoding::{self, Signed};
use super::{PkiError, Role};

const COMMON_NAME: Oid = Oid::new_unwrap("2.5.4.3");
const UNIT: Oid = Oid::new_unwrap("2.5.4.11");

/// A name and a public key.
#[derive(Clone, Debug)]
pub struct Request {
    name: String,
    key: PublicKey,
    /// The rest of the subject, such as its country and organisation.
    others: Vec<Attribute>,
}

impl Request {
    pub fn new(name: &str, key: PublicKey) -> Self {
        Self { name: name.into(), key, others: Vec::new() }
    }

    /// From a PKCS #10 file in PEM or DER, which the key must have signed. The organisational units
    /// and the extensions that it asks for are dropped, since the CA decides the role.
    pub fn from_file(file: &[u8]) -> Result<Self, PkiError> {
        let der = encoding::unwrap_file(file, "CERTIFICATE REQUEST").ok_or(PkiError::NotRequest)?;
        let signed = Signed::from_der(&der).map_err(|_| PkiError::NotRequest)?;
        let body = signed.body.to_der().map_err(|_| PkiError::NotRequest)?;
        let info = CertReqInfo::from_der(&body).map_err(|_| PkiError::NotRequest)?;
        let (key, signature) = (encoding::key_of(&info.public_key)?, signed.signature.raw_bytes());
        // OpenSSL 3.0 signs with an empty identifier unless it is told the standard one.
        let is_anonymous = || match (&key, encoding::r_and_s(signature)) {
            (PublicKey::Sm2(key), Some(rs)) => key.verify_as("", &body, &rs),
            _ => false,
        };
        if !encoding::verifies(&key, signed.algorithm.oid, &body, signature) && !is_anonymous() {
            return Err(PkiError::WrongSignature);
        }
        let others = info.subject.iter().filter(|part| ![COMMON_NAME, UNIT].contains(&part.oid));
        Ok(Self { name: common_name(&info.subject)?, key, others: others.cloned().collect() })
    }

    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    pub(super) fn subject(&self, role: Role) -> der::Result<Name> {
        let part = |oid, text| {
            der::Result::Ok(Attribute { oid, value: Any::from(Utf8StringRef::new(text)?) })
        };
        let own = [part(UNIT, role.name())?, part(COMMON_NAME, self.name.as_str())?];
        let parts = self.others.iter().cloned().chain(own);
        let parts = parts.map(|part| RelativeDistinguishedName::try_from(vec![part]));
        Name::from_der(&parts.collect::<der::Result<Vec<_>>>()?.to_der()?)
    }
}
