//! A key's diversification factor in a profile: hex, with the profile's issuer or parts of it.

use alloc::{format, string::String, vec::Vec};

use pboc_core::hex;
use pboc_crypto::Factor;
use pboc_proto::IssuerId;
use serde::Deserialize;

/// A level above the serial number, so it is the same for every card of a profile.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct FactorTemplate([Source; 8]);

/// Where one byte of a factor comes from.
#[derive(Clone, Copy, Debug)]
enum Source {
    Literal(u8),
    /// The issuer's byte at this offset, which is below 8.
    Issuer(usize),
}

impl FactorTemplate {
    pub(super) fn fill(self, issuer: IssuerId) -> Factor {
        Factor(self.0.map(|source| match source {
            Source::Literal(byte) => byte,
            Source::Issuer(offset) => issuer.0[offset],
        }))
    }
}

impl TryFrom<String> for FactorTemplate {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let mut pieces = text.split('{');
        let mut sources = literal(pieces.next().unwrap_or_default())?;
        for piece in pieces {
            let (placeholder, rest) = piece.split_once('}').ok_or("a { has no }")?;
            let part = issuer_part(placeholder).ok_or_else(|| {
                format!(
                    "a factor takes hex, {{issuer}} and {{issuer:OFFSET:LENGTH}} within the \
                     issuer's 8 bytes, and not {{{placeholder}}}"
                )
            })?;
            sources.extend(part.map(Source::Issuer));
            sources.extend(literal(rest)?);
        }
        let length = sources.len();
        sources.try_into().map(Self).map_err(|_| format!("a factor has 8 bytes, not {length}"))
    }
}

fn literal(text: &str) -> Result<Vec<Source>, String> {
    let bytes = hex::decode(text).map_err(|error| format!("{error}"))?;
    Ok(bytes.into_iter().map(Source::Literal).collect())
}

/// The offsets that `issuer` or `issuer:OFFSET:LENGTH` stands for.
fn issuer_part(placeholder: &str) -> Option<core::ops::Range<usize>> {
    if placeholder == "issuer" {
        return Some(0..8);
    }
    let (offset, length) = placeholder.strip_prefix("issuer:")?.split_once(':')?;
    let start: usize = offset.parse().ok()?;
    let end = start.checked_add(length.parse().ok()?)?;
    (end <= 8).then_some(start..end)
}
