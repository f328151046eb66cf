//! The X.509 certificates of chapter 7.
//!
//! A certificate is valid in one [`Role`]. A CA's basic constraints give its role, and any other's
//! organisational unit does, which is the field that the standard has the terminal extract (D.3.7).

mod authority;
mod certificate;
mod encoding;
mod error;
mod request;

pub use authority::Authority;
pub(crate) use certificate::Body;
pub use certificate::{Certificate, Role, Trust};
pub(crate) use encoding::{der_length, key_from_der, key_to_der};
pub use error::PkiError;
pub use request::Request;

/// The longest certificate that a terminal takes: ADD CERTIFICATE has a 12-bit offset (D.3.1).
pub(crate) const MAX_CERTIFICATE_LEN: usize = 4096;
