//! How the centre gives a terminal its channel certificate (8.2.2 d), D.3.7, D.3.8).

use alloc::{vec, vec::Vec};
use core::ops::Range;

use pboc_core::tlv::{self, Tag};

use super::link::{PIECE, Wire};
use super::{Identity, Plain, Result};
use crate::command::{FIRST_PIECE, HAS_KEY, HAS_UNIT, LAST_PIECE};
use crate::pki::{Fields, PkiError};
use crate::{Instruction, Suite};

const BIT_STRING: Tag = Tag(0x03);

/// A field that a piece's offset points at, with the flag that says so.
type Mark = (Range<usize>, u8);

impl Plain<'_> {
    /// The certificate's body, and then its signature as a BIT STRING.
    pub(super) fn present(&mut self, identity: &Identity, suite: Suite) -> Result<()> {
        let (channel, sm) = (&identity.channel.certificate, suite == Suite::Sm2);
        let fields =
            Fields::of(&channel.body, &identity.units.channel).ok_or(PkiError::NotCertificate)?;
        let mut marks = Vec::from_iter(fields.unit.map(|unit| (unit, HAS_UNIT)));
        marks.push((fields.key, HAS_KEY));
        for piece in pieces(&channel.body.der, &marks) {
            self.call(Instruction::HashServerCertificate { sm }, &piece)?;
        }

        let bits = tlv::encode(BIT_STRING, &[&[0], &channel.signature[..]].concat());
        let value = bits.len() - channel.signature.len();
        for piece in pieces(&bits, &[(value..value + 1, 0)]) {
            self.call(Instruction::VerifyServerCertificate { sm }, &piece)?;
        }
        Ok(())
    }
}

/// Each command's data: flags, an offset, and a piece of `whole`. A piece has one offset, and so at
/// most one of the `marks`, which are in order. A field that can lie in one piece does.
fn pieces(whole: &[u8], mut marks: &[Mark]) -> Vec<Vec<u8>> {
    let (mut all, mut start) = (Vec::new(), 0);
    while start < whole.len() {
        let mut end = whole.len().min(start + PIECE);
        let mut head = vec![0, 0];
        if let Some(((field, flag), later)) = marks.split_first() {
            if field.end <= end || field.start == start {
                head = vec![*flag, (field.start - start) as u8];
                marks = later;
            }
            // The next field waits for a piece of its own.
            end = marks.first().map_or(end, |(next, _)| end.min(next.start));
        }
        if start == 0 {
            head[0] |= FIRST_PIECE;
        }
        if end == whole.len() {
            head[0] |= LAST_PIECE;
        }
        all.push([&head, &whole[start..end]].concat());
        start = end;
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_field_is_pointed_at_wherever_it_lies() {
        let whole: Vec<u8> = (0..1000).map(|index| (index % 251) as u8).collect();
        for (start, key_len) in (1..500).flat_map(|start| [91, 162, 294].map(|len| (start, len))) {
            let (unit, key) = (start..start + 13, start + 40..start + 40 + key_len);
            let marks = [(unit, HAS_UNIT), (key, HAS_KEY)];
            let (mut joined, mut found) = (Vec::<u8>::new(), Vec::new());
            for piece in pieces(&whole, &marks) {
                let (flag, offset) = (piece[0] & 0x30, usize::from(piece[1]));
                if let Some((field, _)) = marks.iter().find(|mark| mark.1 == flag) {
                    assert_eq!(joined.len() + offset, field.start);
                    assert!(piece.len() - 2 - offset >= field.len().min(PIECE));
                    found.push(flag);
                }
                assert_eq!(piece[0] & FIRST_PIECE != 0, joined.is_empty());
                joined.extend(&piece[2..]);
                assert_eq!(piece[0] & LAST_PIECE != 0, joined.len() == whole.len());
            }
            assert_eq!((joined, found), (whole.clone(), vec![HAS_UNIT, HAS_KEY]));
        }
    }
}
