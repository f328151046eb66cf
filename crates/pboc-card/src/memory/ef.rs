//! An elementary file: binary, or fixed, variable or cyclic records.

use alloc::{vec, vec::Vec};

use pboc_core::{Status, hex};
use pboc_proto::FileId;
use pboc_proto::base::RecordRef;
use pboc_proto::fmcos::{Access, Structure};
use pboc_proto::transit::RecordHead;
use serde::{Deserialize, Serialize};

use crate::card::require;

/// Record numbers are one byte, and 00 and FF are taken.
const MAX_RECORDS: usize = 254;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Ef {
    pub(crate) id: FileId,
    pub(crate) structure: Structure,
    pub(crate) access: Access,
    /// A binary file's content.
    #[serde(with = "hex")]
    bytes: Vec<u8>,
    records: Vec<Record>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
struct Record(#[serde(with = "hex")] Vec<u8>);

impl Ef {
    pub(crate) fn new(id: FileId, structure: Structure, access: Access) -> Self {
        let bytes = if let Structure::Binary { size } = structure {
            vec![0; size.into()]
        } else {
            Vec::new()
        };
        Self { id, structure, access, bytes, records: Vec::new() }
    }

    /// The space that the file takes in its DF.
    pub(crate) fn size(&self) -> usize {
        match self.structure {
            Structure::Binary { size } | Structure::Variable { size } => size.into(),
            Structure::Fixed { records, length } | Structure::Cyclic { records, length } => {
                usize::from(records) * (usize::from(length) + 1)
            }
        }
    }

    pub(crate) fn is_binary(&self) -> bool {
        matches!(self.structure, Structure::Binary { .. })
    }

    pub(crate) fn is_cyclic(&self) -> bool {
        matches!(self.structure, Structure::Cyclic { .. })
    }

    /// Empty for a file of records.
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn write(&mut self, offset: usize, data: &[u8]) {
        self.bytes.iter_mut().skip(offset).zip(data).for_each(|(byte, new)| *byte = *new);
    }

    pub(crate) fn record_count(&self) -> usize {
        self.records.len()
    }

    /// The index and content of a record, given the index of the current one.
    pub(crate) fn find(
        &self,
        wanted: RecordRef,
        current: Option<usize>,
    ) -> Result<(usize, &[u8]), Status> {
        let all = self.records.iter().map(|record| &record.0[..]).enumerate();
        let tagged = |tag| all.clone().filter(move |(_, record)| tag == 0 || has_tag(record, tag));
        match wanted {
            RecordRef::Number(0) => current.and_then(|index| tagged(0).nth(index)),
            RecordRef::Number(number) => tagged(0).nth(usize::from(number) - 1),
            RecordRef::First { tag } => tagged(tag).next(),
            RecordRef::Last { tag } => tagged(tag).next_back(),
            RecordRef::Next { tag } => {
                tagged(tag).find(|&(index, _)| current.is_none_or(|at| index > at))
            }
            RecordRef::Previous { tag } => {
                tagged(tag).rfind(|&(index, _)| current.is_none_or(|at| index < at))
            }
        }
        .ok_or(Status::RECORD_NOT_FOUND)
    }

    /// Whether `record` can replace the record at `index`, or be added if there is no index.
    pub(crate) fn check_fit(&self, index: Option<usize>, record: &[u8]) -> Result<(), Status> {
        let others = || self.records.iter().enumerate().filter(|&(at, _)| Some(at) != index);
        match self.structure {
            Structure::Binary { .. } => Err(Status::WRONG_FILE_STRUCTURE),
            Structure::Fixed { length, .. } | Structure::Cyclic { length, .. }
                if record.len() != length.into() =>
            {
                Err(Status::WRONG_LENGTH)
            }
            Structure::Fixed { records, .. } => {
                require(others().count() < records.into(), Status::NO_SPACE)
            }
            Structure::Cyclic { .. } => Ok(()),
            Structure::Variable { size } => {
                let used: usize = others().map(|(_, other)| other.0.len() + 1).sum();
                require(
                    used + record.len() < size.into() && others().count() < MAX_RECORDS,
                    Status::NO_SPACE,
                )
            }
        }
    }

    /// Stores a record that passed [`Ef::check_fit`], and gives its index.
    pub(crate) fn store(&mut self, index: Option<usize>, record: Vec<u8>) -> usize {
        match (index.filter(|&index| index < self.records.len()), self.structure) {
            (Some(index), _) => {
                self.records[index] = Record(record);
                index
            }
            (None, Structure::Cyclic { records, .. }) => {
                self.records.insert(0, Record(record));
                self.records.truncate(records.into());
                0
            }
            (None, _) => {
                self.records.push(Record(record));
                self.records.len() - 1
            }
        }
    }
}

/// A T-Union record also goes by its second byte.
fn has_tag(record: &[u8], tag: u8) -> bool {
    record.first() == Some(&tag)
        || RecordHead::of(record).is_some_and(|head| head.identifier == tag)
}
