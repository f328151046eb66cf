//! The X.509 certificates of chapter 7.
//!
//! A CA's basic constraints give its [`Role`]. Any other certificate's organisational unit does,
//! which is the field that the standard has the terminal extract (D.3.7). [`Units`] says which unit
//! goes with which role, and [`Trust`] checks a certificate for a role.

mod authority;
mod certificate;
mod encoding;
mod error;
mod extensions;
mod fields;
mod files;
mod private_key;
mod request;
mod trust;

pub use authority::Authority;
pub(crate) use certificate::Body;
pub use certificate::{Certificate, Role};
pub(crate) use encoding::{der_length, key_from_der, key_to_der};
pub use error::PkiError;
pub use extensions::ExtensionId;
pub(crate) use fields::Fields;
pub use private_key::private_key_from_file;
pub use request::Request;
pub use trust::{Trust, Units};

/// The longest certificate that a terminal takes: ADD CERTIFICATE has a 12-bit offset (D.3.1).
pub(crate) const MAX_CERTIFICATE_LEN: usize = 4096;
