//! What a certificate's extensions allow (RFC 5280, 4.2).

use alloc::vec::Vec;
use core::fmt;

use der::asn1::ObjectIdentifier as Oid;
use der::oid::AssociatedOid;
use x509_cert::ext::pkix::{
    BasicConstraints, CertificatePolicies, ExtendedKeyUsage, KeyUsage, KeyUsages, SubjectAltName,
};
use x509_cert::{TbsCertificate, Version};

use super::{PkiError, Role};

/// Those that may be critical. No party here goes by other names, or demands a policy.
const UNDERSTOOD: [Oid; 5] = [
    BasicConstraints::OID,
    KeyUsage::OID,
    ExtendedKeyUsage::OID,
    SubjectAltName::OID,
    CertificatePolicies::OID,
];

const ANY_PURPOSE: Oid = Oid::new_unwrap("2.5.29.37.0");
const SERVER: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.3.1");
const CLIENT: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.3.2");

/// An extension's object identifier. It displays with dots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ExtensionId(Oid);

impl fmt::Display for ExtensionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A certificate's extensions. One that is malformed or repeated allows nothing.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Extensions {
    pub(super) is_authority: bool,
    /// How many CAs may stand below this one. `None` for any number.
    pub(super) levels_below: Option<u8>,
    /// `None` allows every use.
    usage: Option<KeyUsage>,
    /// Those of a critical extended key usage. The standard has no purpose of its own, so one that
    /// is not critical is passed over.
    purposes: Option<Vec<Oid>>,
    unknown: Option<ExtensionId>,
}

impl Extensions {
    pub(super) fn of(body: &TbsCertificate) -> Self {
        let nothing = KeyUsage(Default::default());
        let (constraints, usage) =
            match (body.get_extension::<BasicConstraints>(), body.get_extension::<KeyUsage>()) {
                (Ok(constraints), Ok(usage)) => {
                    (constraints.map(|found| found.1), usage.map(|found| found.1))
                }
                _ => (None, Some(nothing)),
            };
        let purposes = match body.get_extension::<ExtendedKeyUsage>() {
            Ok(Some((true, ExtendedKeyUsage(purposes)))) => Some(purposes),
            Ok(_) => None,
            Err(_) => Some(Vec::new()),
        };
        let mut all = body.extensions().into_iter().flatten();
        let unknown = all.find(|one| one.critical && !UNDERSTOOD.contains(&one.extn_id));
        // Version 1 has no extensions, so such a root is known by having signed itself.
        let is_old_root = body.version() == Version::V1 && body.issuer() == body.subject();
        Self {
            is_authority: is_old_root || constraints.as_ref().is_some_and(|basic| basic.ca),
            levels_below: constraints.and_then(|basic| basic.path_len_constraint),
            usage,
            purposes,
            unknown: unknown.map(|extension| ExtensionId(extension.extn_id)),
        }
    }

    /// Refuses a certificate whose extensions keep it from `role`.
    pub(super) fn allow(&self, role: Role) -> Result<(), PkiError> {
        if let Some(extension) = self.unknown {
            return Err(PkiError::UnknownExtension(extension));
        }
        let (any_of, purpose) = match role {
            Role::Root | Role::SecondRoot => (KeyUsages::KeyCertSign.into(), ANY_PURPOSE),
            Role::Terminal => (KeyUsages::DigitalSignature.into(), CLIENT),
            Role::Channel => (KeyUsages::KeyEncipherment.into(), SERVER),
            // CAs seldom grant the first, and a PIN block is as short as a key.
            Role::Pin => (KeyUsages::DataEncipherment | KeyUsages::KeyEncipherment, SERVER),
        };
        let has_usage = self.usage.is_none_or(|usage| !usage.0.is_disjoint(any_of));
        let has_purpose = self
            .purposes
            .as_ref()
            .is_none_or(|all| all.contains(&purpose) || all.contains(&ANY_PURPOSE));
        if has_usage && has_purpose { Ok(()) } else { Err(PkiError::WrongUsage(role)) }
    }
}
