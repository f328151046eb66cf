//! The files that certificates, requests and keys come in.

use alloc::{string::String, vec, vec::Vec};

use der::asn1::{AnyRef, ObjectIdentifier as Oid};
use der::{Decode, Encode, Tagged, pem};
use pboc_core::text;
use zeroize::Zeroizing;

use super::encoding::{der_length, elements};

const SEQUENCE: u8 = 0x30;
/// PKCS #7's signed data, and the same in GB/T 35275.
const SIGNED_DATA: [Oid; 2] =
    [Oid::new_unwrap("1.2.840.113549.1.7.2"), Oid::new_unwrap("1.2.156.10197.6.1.4.2.2")];

/// It may be a private key.
pub(super) type Der = Zeroizing<Vec<u8>>;

/// The objects in a file of DER, of bare Base64, or of PEM. Of PEM, only the blocks count whose label
/// ends in one of `labels`. `None` if one of those is damaged.
///
/// Mail and editors change the encoding, the line ends and the indentation, and OpenSSL puts text in
/// front of a block.
pub(super) fn objects_in(file: &[u8], labels: &[&str]) -> Option<Vec<Der>> {
    if let Some(objects) = whole_objects(file) {
        return Some(objects);
    }
    let text = Zeroizing::new(text::from_file(file));
    if !text.contains("-----BEGIN ") {
        return whole_objects(&from_base64(&text)?);
    }
    let is_wanted =
        |part: &str| part.starts_with("BEGIN ") && labels.iter().any(|label| part.ends_with(label));
    let (mut parts, mut objects) = (text.split("-----"), Vec::new());
    while parts.any(is_wanted) {
        let mut der = from_base64(parts.next()?)?;
        // OpenSSL's TRUSTED CERTIFICATE has settings of its own after the certificate.
        let length = der_length(&der)?;
        der.truncate(length);
        objects.push(der);
    }
    Some(objects)
}

/// `None` unless the bytes are one or more DER sequences, and nothing else.
fn whole_objects(mut bytes: &[u8]) -> Option<Vec<Der>> {
    let mut objects = Vec::new();
    while bytes.first() == Some(&SEQUENCE) {
        let (object, rest) = bytes.split_at_checked(der_length(bytes)?)?;
        objects.push(Zeroizing::new(object.into()));
        bytes = rest;
    }
    (bytes.is_empty() && !objects.is_empty()).then_some(objects)
}

fn from_base64(text: &str) -> Option<Der> {
    let mut digits = Zeroizing::new(Vec::with_capacity(text.len()));
    digits.extend(text.bytes().filter(u8::is_ascii_graphic));
    let mut der = Zeroizing::new(Vec::with_capacity(digits.len()));
    pem::Base64Decoder::new(&digits).ok()?.decode_to_end(&mut der).ok()?;
    Some(der)
}

/// The certificates of a PKCS #7 bundle (RFC 2315, 9.1). Anything else is taken for one certificate.
pub(super) fn unbundle(der: &[u8]) -> Vec<Vec<u8>> {
    bundled(der).unwrap_or_else(|| vec![der.into()])
}

fn bundled(der: &[u8]) -> Option<Vec<Vec<u8>>> {
    let [kind, content] = elements(AnyRef::from_der(der).ok()?)?[..] else { return None };
    if !SIGNED_DATA.contains(&kind.decode_as().ok()?) {
        return None;
    }
    let signed_data = elements(*elements(content)?.first()?)?;
    let certificates = signed_data.into_iter().find(|part| part.tag().is_context_specific())?;
    elements(certificates)?.iter().map(|certificate| certificate.to_der().ok()).collect()
}

pub(super) fn to_pem(label: &str, der: &[u8]) -> String {
    pem::encode_string(label, pem::LineEnding::LF, der).unwrap_or_default()
}
