//! Reading and writing elementary files.

use alloc::vec::Vec;

use pboc_core::{Response, Status};
use pboc_proto::base::{FileRef, Position, RecordRef};
use pboc_proto::fmcos::{Access, KeyType, Protection};
use pboc_proto::secure::Envelope;

use crate::card::{Answer, Card, Request, require};
use crate::memory::Ef;
use crate::session::Cursor;

/// The most data that still fits one answer after encryption and a MAC.
const MAX_SECURED_READ: usize = 239;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Binary,
    Records,
}

impl Card {
    /// 6.2.11.
    pub(super) fn read_binary(
        &mut self,
        position: Position,
        request: &Request<'_>,
    ) -> Result<Response, Status> {
        let (cursor, file) = self.locate(position.file(), Kind::Binary)?;
        let envelope = self.admit_read(file.access, request)?;
        let rest = file
            .bytes()
            .get(position.offset()..)
            .filter(|rest| !rest.is_empty())
            .ok_or(Status::WRONG_OFFSET)?;
        let most = if envelope.is_some() { MAX_SECURED_READ } else { 256 };
        let le = request.command.le.map_or(0, usize::from);
        let length = rest.len().min(if le == 0 { most } else { le });

        let data = protect(&rest[..length], file.access, envelope)?;
        self.session.cursor = cursor;
        Ok(Response { data, status: if le > length { Status::END_OF_FILE } else { Status::OK } })
    }

    /// 6.2.12.
    pub(super) fn read_record(
        &mut self,
        file: FileRef,
        wanted: RecordRef,
        request: &Request<'_>,
    ) -> Answer {
        let (cursor, file) = self.locate(file, Kind::Records)?;
        let envelope = self.admit_read(file.access, request)?;
        let (index, record) = file.find(wanted, cursor.record)?;
        let data = protect(record, file.access, envelope)?;
        self.session.cursor = Cursor { record: Some(index), ..cursor };
        Ok(data)
    }

    /// 6.2.14.
    pub(super) fn update_binary(&mut self, position: Position, request: &Request<'_>) -> Answer {
        let (cursor, file) = self.locate(position.file(), Kind::Binary)?;
        let data = self.admit_write(file.access, request)?;
        let room = file.bytes().len().saturating_sub(position.offset());
        require(room > 0, Status::WRONG_OFFSET)?;
        require(data.len() <= room, Status::WRONG_LENGTH)?;

        self.edit_file(cursor, |file| file.write(position.offset(), &data));
        self.session.cursor = cursor;
        Ok(Vec::new())
    }

    /// 6.2.15.
    pub(super) fn update_record(
        &mut self,
        file: FileRef,
        wanted: RecordRef,
        request: &Request<'_>,
    ) -> Answer {
        let (cursor, file) = self.locate(file, Kind::Records)?;
        let record = self.admit_write(file.access, request)?;
        let appends = match wanted {
            // ISO/IEC 7816-4: in a cyclic file the previous record is the next to be overwritten.
            RecordRef::Previous { .. } => file.is_cyclic(),
            // FMCOS scripts fill a new file this way, and may write its first record much later.
            RecordRef::Number(number) => {
                let is_next = usize::from(number) == file.record_count() + 1;
                is_next && (number == 1 || self.session.personalising)
            }
            _ => false,
        };
        let index = if appends { None } else { Some(file.find(wanted, cursor.record)?.0) };
        file.check_fit(index, &record)?;
        self.store_record(cursor, index, record)
    }

    pub(super) fn append_record(&mut self, file: FileRef, request: &Request<'_>) -> Answer {
        let (cursor, file) = self.locate(file, Kind::Records)?;
        let record = self.admit_write(file.access, request)?;
        file.check_fit(None, &record)?;
        self.store_record(cursor, None, record)
    }

    fn store_record(&mut self, cursor: Cursor, index: Option<usize>, record: Vec<u8>) -> Answer {
        let record = self.edit_file(cursor, |file| file.store(index, record));
        self.session.cursor = Cursor { record, ..cursor };
        Ok(Vec::new())
    }

    /// The file that a command names, and the cursor that would make it current.
    pub(crate) fn locate(&self, file: FileRef, kind: Kind) -> Result<(Cursor, &Ef), Status> {
        let current = self.session.cursor;
        let index = match file {
            FileRef::Current => current.file.ok_or(Status::NO_CURRENT_FILE)?,
            FileRef::Short(sfi) => self.df().file_index(sfi).ok_or(Status::FILE_NOT_FOUND)?,
        };
        let file = self.df().files.get(index).ok_or(Status::FILE_NOT_FOUND)?;
        require(file.is_binary() == (kind == Kind::Binary), Status::WRONG_FILE_STRUCTURE)?;
        let record = current.record.filter(|_| current.file == Some(index));
        Ok((Cursor { file: Some(index), record }, file))
    }

    pub(crate) fn edit_file<T>(
        &mut self,
        at: Cursor,
        edit: impl FnOnce(&mut Ef) -> T,
    ) -> Option<T> {
        self.df_mut().files.get_mut(at.file?).map(edit)
    }

    /// Gives the envelope for the answer, if the read is a secured one.
    fn admit_read(
        &self,
        access: Access,
        request: &Request<'_>,
    ) -> Result<Option<Envelope>, Status> {
        if !request.command.is_secured() {
            request.no_data()?;
            self.check_right(access.read)?;
            return require(!access.protect_reads, Status::SECURITY_NOT_SATISFIED).map(|()| None);
        }
        request.data::<[u8; 4]>()?;
        self.check_right(access.read)?;
        let key = self.find_key(self.session.df, KeyType::Maintenance, access.read_key);
        let envelope = self.envelope(key.ok_or(Status::DATA_NOT_FOUND)?, request)?;
        envelope.verify(request.command)?;
        Ok(Some(envelope))
    }

    fn admit_write(&self, access: Access, request: &Request<'_>) -> Answer {
        require(!request.command.data.is_empty(), Status::WRONG_LENGTH)?;
        self.check_right(access.write)?;
        let data =
            self.unwrap(request, access.protection, (KeyType::Maintenance, access.write_key))?;
        require(!data.is_empty(), Status::WRONG_LENGTH)?;
        Ok(data.to_vec())
    }
}

/// The answer to a secured read is the data, encrypted if the file says so, and then its MAC.
fn protect(data: &[u8], access: Access, envelope: Option<Envelope>) -> Answer {
    let Some(envelope) = envelope else { return Ok(data.to_vec()) };
    require(data.len() <= MAX_SECURED_READ, Status::WRONG_LENGTH)?;
    let encrypted = access.protect_reads && access.protection == Protection::Encrypted;
    let mut answer = if encrypted { envelope.encrypt(data) } else { data.to_vec() };
    answer.extend(envelope.mac(&answer).0);
    Ok(answer)
}
