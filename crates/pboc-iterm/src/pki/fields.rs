//! Where the fields that a terminal extracts lie in a certificate's body (D.3.7).

use alloc::vec::Vec;
use core::ops::Range;

use der::asn1::{AnyRef, ObjectIdentifier as Oid};
use der::{Decode, Tagged};

use super::Body;
use super::certificate::UNIT;
use super::encoding::elements;

/// Ranges of a body's bytes. Each begins at a tag.
pub(crate) struct Fields {
    /// The string of one of the subject's organisational units.
    pub(crate) unit: Option<Range<usize>>,
    /// The SubjectPublicKeyInfo.
    pub(crate) key: Range<usize>,
}

impl Fields {
    /// Of several units it takes `wanted`, or else the first.
    pub(crate) fn of(body: &Body, wanted: &str) -> Option<Self> {
        let mut parts = elements(AnyRef::from_der(&body.der).ok()?)?;
        // The version is optional (RFC 5280, 4.1).
        parts.retain(|part| !part.tag().is_context_specific());
        let [_serial, _algorithm, _issuer, _validity, subject, key, ..] = parts[..] else {
            return None;
        };
        let index = body.units.iter().position(|unit| unit == wanted).unwrap_or(0);
        let unit = units_in(subject)?.get(index).and_then(|&unit| place_in(&body.der, unit));
        Some(Self { unit, key: place_in(&body.der, key)? })
    }
}

fn units_in(name: AnyRef<'_>) -> Option<Vec<AnyRef<'_>>> {
    let mut units = Vec::new();
    for set in elements(name)? {
        for attribute in elements(set)? {
            let [kind, value] = elements(attribute)?[..] else { return None };
            if kind.decode_as::<Oid>().ok()? == UNIT {
                units.push(value);
            }
        }
    }
    Some(units)
}

/// `part` borrows its value from `whole`.
fn place_in(whole: &[u8], part: AnyRef<'_>) -> Option<Range<usize>> {
    let end = part.value().as_ptr_range().end.addr().checked_sub(whole.as_ptr().addr())?;
    let length = usize::try_from(der::Encode::encoded_len(&part).ok()?).ok()?;
    Some(end.checked_sub(length)?..end)
}
