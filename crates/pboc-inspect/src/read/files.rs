//! Reading one file, where a refusal only means that the card does not show it.

use pboc_core::{Command, Response, Status};
use pboc_proto::base::{self, FileRef, Instruction, Position, RecordRef};
use pboc_proto::{FileId, Sfi};
use pboc_terminal::{Channel, Error, Fault, Selected};

use super::Reader;
use crate::records::is_filling;

/// A refusal or a garbled answer means that the card does not show this.
pub(super) fn offered<T>(result: Result<T, Error>) -> Result<Option<T>, Fault> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(Error::Declined(_) | Error::Fault(Fault::BadAnswer { .. })) => Ok(None),
        Err(Error::Fault(fault)) => Err(fault),
    }
}

impl Reader<'_> {
    pub(super) fn channel(&mut self) -> Channel<'_> {
        Channel::new(self.card)
    }

    pub(super) fn select(&mut self, command: &Command) -> Result<Option<Selected>, Fault> {
        Ok(offered(self.channel().select(command))?.flatten())
    }

    /// Whether the card lets the MF be selected.
    pub(super) fn enter_mf(&mut self) -> Result<bool, Fault> {
        Ok(self.select(&base::select_id(FileId::MF))?.is_some())
    }

    /// A garbled answer is given as a missing file.
    pub(super) fn send(&mut self, command: &Command) -> Result<Response, Fault> {
        let missing = Response { data: Vec::new(), status: Status::FILE_NOT_FOUND };
        Ok(offered(self.channel().exchange(command))?.unwrap_or(missing))
    }

    /// Some cards refuse to give "all that there is", and must be asked for a length.
    pub(super) fn file(&mut self, sfi: Sfi, length: usize) -> Result<Vec<u8>, Fault> {
        if let Some(whole) = offered(self.channel().read_binary(sfi))? {
            return Ok(whole);
        }
        let read = Instruction::ReadBinary(Position::InShort(sfi, 0)).command();
        Ok(offered(self.channel().call(&read.with_le(length as u8)))?.unwrap_or_default())
    }

    /// Adds the records up to the first that the card refuses, and gives that refusal. Those that
    /// came before a fault stay in `records`.
    pub(super) fn read_records(
        &mut self,
        sfi: Sfi,
        records: &mut Vec<Vec<u8>>,
    ) -> Result<Status, Fault> {
        for number in 1..=u8::MAX {
            let read = Instruction::ReadRecord(FileRef::Short(sfi), RecordRef::Number(number));
            match self.send(&read.command())? {
                Response { data, status: Status::OK } => records.push(data),
                Response { status, .. } => return Ok(status),
            }
        }
        Ok(Status::RECORD_NOT_FOUND)
    }

    /// Gives `take` each record that is not just filling, with its number, even if the link then drops.
    pub(super) fn each_record(
        &mut self,
        sfi: Sfi,
        mut take: impl FnMut(u8, &[u8]),
    ) -> Result<(), Fault> {
        let mut records = Vec::new();
        let ending = self.read_records(sfi, &mut records);
        for (number, record) in (1..=u8::MAX).zip(&records) {
            if !is_filling(record) {
                take(number, record);
            }
        }
        ending.map(drop)
    }

    /// The records that are not just filling.
    pub(super) fn records(&mut self, sfi: Sfi) -> Result<Vec<Vec<u8>>, Fault> {
        let mut records = Vec::new();
        self.each_record(sfi, |_, record| records.push(record.to_vec()))?;
        Ok(records)
    }
}
