//! A file's content as a profile writes it: hex, with placeholders for what is the holder's own.

use std::ops::Range;

use pboc_core::wire::Wire;
use pboc_proto::Sfi;
use pboc_proto::purse::{self, Holder};

use crate::Scheme;
use crate::exchange::hex;
use crate::records::{Kind, TollRecord, is_filling, place_of};
use crate::scheme::TollData;

/// Fewer bytes than this turn up anywhere by chance.
const SHORTEST_SECRET: usize = 4;
/// A shorter run of 00 or FF is written out.
const SHORTEST_RUN: usize = 8;
/// A toll card's copy of record AA, without that record's head.
const TOLL_ENTRY_FILE: Sfi = Sfi(0x12);
const TOLL_HEAD: usize = 3;

/// Bytes, some of which are replaced.
pub(super) struct Template<'a> {
    bytes: &'a [u8],
    holes: Vec<(Range<usize>, String)>,
}

impl<'a> Template<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, holes: Vec::new() }
    }

    /// Puts `{name}` in place of a range, unless that is past the end or partly replaced already.
    pub(super) fn replace(&mut self, range: Range<usize>, name: &str) {
        let overlaps = |(taken, _): &(Range<usize>, String)| {
            taken.start < range.end && range.start < taken.end
        };
        let fits = !range.is_empty() && range.end <= self.bytes.len();
        if fits && !self.holes.iter().any(overlaps) {
            self.holes.push((range, format!("{{{name}}}")));
        }
    }

    /// Takes the holder's name, identity number and plate out of a binary file that has them.
    pub(super) fn mask_file(&mut self, scheme: Scheme, file: Sfi) {
        let toll_plate = place_of(TollRecord::PARTS, "plate");
        match (scheme, file) {
            (_, purse::HOLDER_FILE) if self.bytes.len() >= Holder::LEN => {
                self.mask(place_of(Holder::PARTS, "name"), "name");
                // The last byte is the identity number's type.
                self.mask(Holder::LEN..(self.bytes.len() - 1).min(Holder::LEN + 32), "id_number");
            }
            (Scheme::Toll, purse::ISSUER_FILE) => {
                self.mask(place_of(TollData::PARTS, "plate"), "zeros")
            }
            (Scheme::Toll, TOLL_ENTRY_FILE) => {
                self.mask(toll_plate.start - TOLL_HEAD..toll_plate.end - TOLL_HEAD, "zeros");
            }
            _ => {}
        }
    }

    /// Takes the plate out of a toll record.
    pub(super) fn mask_record(&mut self, scheme: Scheme, file: Sfi) {
        if Kind::of(scheme, file, self.bytes) == Some(Kind::Toll) {
            self.mask(place_of(TollRecord::PARTS, "plate"), "zeros");
        }
    }

    /// Puts zeros wherever else one of these stands.
    pub(super) fn mask_copies(&mut self, personal: &[Vec<u8>]) {
        for secret in personal.iter().filter(|secret| is_telling(secret)) {
            for (at, window) in self.bytes.windows(secret.len()).enumerate() {
                if window == secret {
                    self.mask(at..at + secret.len(), "zeros");
                }
            }
        }
    }

    fn mask(&mut self, range: Range<usize>, name: &str) {
        // FF stays, since a placeholder fills with zeros.
        let is_unwritten = |bytes: &[u8]| bytes.iter().all(|&byte| byte == 0xFF);
        if !self.bytes.get(range.clone()).is_none_or(is_unwritten) {
            self.replace(range.clone(), &format!("{name}:{}", range.len()));
        }
    }

    pub(super) fn text(mut self) -> String {
        self.holes.sort_by_key(|(range, _)| range.start);
        let (mut pieces, mut done) = (Vec::new(), 0);
        for (range, placeholder) in self.holes {
            pieces.extend(literal(&self.bytes[done..range.start]));
            pieces.push(placeholder);
            done = range.end;
        }
        pieces.extend(literal(&self.bytes[done..]));
        pieces.join(" ")
    }
}

/// Whether finding these bytes somewhere else means that they were copied there.
pub(super) fn is_telling(secret: &[u8]) -> bool {
    secret.len() >= SHORTEST_SECRET && !is_filling(secret)
}

/// Hex, with long runs of filling counted.
fn literal(bytes: &[u8]) -> Vec<String> {
    let mut pieces: Vec<String> = Vec::new();
    let runs = bytes.chunk_by(|a, b| a == b).flat_map(|run| run.chunks(u8::MAX.into()));
    for run in runs {
        match (run[0], pieces.last_mut()) {
            (0x00, _) if run.len() >= SHORTEST_RUN => {
                pieces.push(format!("{{zeros:{}}}", run.len()))
            }
            (0xFF, _) if run.len() >= SHORTEST_RUN => pieces.push(format!("{{ff:{}}}", run.len())),
            (_, Some(last)) if !last.ends_with('}') => last.push_str(&hex(run)),
            _ => pieces.push(hex(run)),
        }
    }
    pieces
}
