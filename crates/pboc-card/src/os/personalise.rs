//! FMCOS 2.0's ERASE DF, CREATE FILE, WRITE KEY and APPEND RECORD.

use alloc::vec::Vec;

use pboc_core::Status;
use pboc_proto::fmcos::{
    FciSource, FileSpec, Instruction, KeySpec, KeyType, Protection, Structure,
};
use pboc_proto::{FileId, KeyIndex};
use zeroize::Zeroizing;

use crate::card::{Answer, Card, Request, require};
use crate::memory::{Df, DfId, Ef, FILE_OVERHEAD, KeyFile, Secret, StoredKey};
use crate::purse;

/// FMCOS has three levels: the MF, a DDF and an ADF.
const MAX_DEPTH: usize = 2;
/// FMCOS's answer to a file or a key that already exists.
const EXISTS: Status = Status::WRONG_P1_P2;

impl Card {
    pub(crate) fn personalise(
        &mut self,
        instruction: Instruction,
        request: &Request<'_>,
    ) -> Answer {
        match instruction {
            Instruction::EraseDf => self.erase_df(request),
            Instruction::CreateFile(id) => {
                self.create_file(id, FileSpec::parse(&request.command.data)?)
            }
            Instruction::AddKey(index) => self.add_key(index, request),
            Instruction::ChangeKey(kind, index) => self.change_key(kind, index, request),
            Instruction::AppendRecord(file) => return self.append_record(file, request),
            _ => Err(Status::UNKNOWN_INSTRUCTION),
        }
        .map(|()| Vec::new())
    }

    fn erase_df(&mut self, request: &Request<'_>) -> Result<(), Status> {
        request.no_data()?;
        self.check_right(self.df().erase)?;
        self.memory.erase(self.session.df);
        self.session.enter(self.session.df, &self.memory);
        Ok(())
    }

    fn create_file(&mut self, id: FileId, spec: FileSpec) -> Result<(), Status> {
        self.check_right(self.df().create)?;
        // A DF needs no key file. Real scripts make DFs in an MF that has none.
        let exists = match spec {
            FileSpec::Keys { .. } => self.df().keys.is_some(),
            _ => self.is_taken(id),
        };
        require(!exists, EXISTS)?;
        match spec {
            FileSpec::Keys { size, fci, add } => {
                self.create_key_file(KeyFile { size, add, keys: Vec::new() }, fci)
            }
            FileSpec::Df { size, create, erase, fci, name } => self.create_df(Df {
                create,
                erase,
                fci,
                ..Df::new(id, name, Some(self.session.df), size)
            }),
            FileSpec::Ef { structure, access } => self.create_ef(Ef::new(id, structure, access)),
            FileSpec::Purse { usage, tac_key, log } => {
                self.check_space(purse::FILE_SIZE)?;
                let account = purse::Stored::account_of(id).ok_or(Status::WRONG_P1_P2)?;
                self.df_mut().purses.create(account, usage, tac_key, log);
                Ok(())
            }
            _ => Err(Status::WRONG_DATA),
        }
    }

    fn create_key_file(&mut self, keys: KeyFile, fci: FciSource) -> Result<(), Status> {
        self.check_space(keys.size.into())?;
        let is_mf = self.session.df == DfId::MF;
        let df = self.df_mut();
        // No CREATE FILE makes the MF, so it takes its rights and its FCI from its key file.
        if is_mf {
            (df.create, df.erase) = (keys.add, keys.add);
        }
        if is_mf || df.fci == FciSource::NameOnly {
            df.fci = fci;
        }
        df.keys = Some(keys);
        Ok(())
    }

    fn create_df(&mut self, df: Df) -> Result<(), Status> {
        require(self.memory.depth(self.session.df) < MAX_DEPTH, Status::CONDITIONS_NOT_SATISFIED)?;
        require(
            df.name.is_empty() || self.memory.dfs().all(|(_, other)| other.name != df.name),
            EXISTS,
        )?;
        self.check_space(df.size.into())?;
        self.memory.add(df);
        Ok(())
    }

    fn create_ef(&mut self, file: Ef) -> Result<(), Status> {
        let no_room_for_data = matches!(
            file.structure,
            Structure::Fixed { length: 0, .. } | Structure::Cyclic { length: 0, .. }
        );
        require(file.size() > 0 && !no_room_for_data, Status::WRONG_DATA)?;
        self.check_space(file.size())?;
        self.df_mut().files.push(file);
        Ok(())
    }

    fn is_taken(&self, id: FileId) -> bool {
        let df = self.df();
        [FileId::MF, FileId([0, 0]), df.id].contains(&id)
            || df.files.iter().any(|file| file.id == id)
            || df.purses.has_file(id)
            || self.memory.children(self.session.df).any(|(_, child)| child.id == id)
    }

    fn check_space(&self, size: usize) -> Result<(), Status> {
        require(size + FILE_OVERHEAD <= self.memory.free_space(self.session.df), Status::NO_SPACE)
    }

    fn add_key(&mut self, index: KeyIndex, request: &Request<'_>) -> Result<(), Status> {
        self.check_right(self.key_file()?.add)?;
        let key = checked_key(index, &KeySpec::parse(&self.key_data(request, Protection::None)?)?)?;
        require(self.key_file()?.position(key.kind, index).is_none(), EXISTS)?;
        self.check_key_space(&key.secret, 0)?;
        self.push_key(key);
        Ok(())
    }

    /// The data is a whole description, or a new value alone. The type never changes (8.1.2).
    fn change_key(
        &mut self,
        kind: KeyType,
        index: KeyIndex,
        request: &Request<'_>,
    ) -> Result<(), Status> {
        let slot = self.find_key(self.session.df, kind, index).ok_or(Status::DATA_NOT_FOUND)?;
        let old = self.stored(slot)?;
        self.check_right(old.change)?;
        let data = self.key_data(request, old.protection)?;
        let StoredKey { protection, usage, change, traits, .. } = *old;
        let spec = match data.len() {
            8 | 16 if kind != KeyType::Pin => {
                KeySpec { kind, protection, usage, change, traits, value: data }
            }
            _ => KeySpec::parse(&data)?,
        };
        require(spec.kind == kind, Status::WRONG_DATA)?;
        let new = checked_key(index, &spec)?;
        self.check_key_space(&new.secret, old.secret.size())?;
        self.edit_key(slot, |key| *key = new);
        Ok(())
    }

    /// WRITE KEY's data in clear. Under a MAC, data of whole blocks is encrypted too.
    pub(crate) fn key_data(
        &self,
        request: &Request<'_>,
        least: Protection,
    ) -> Result<Zeroizing<Vec<u8>>, Status> {
        let command = request.command;
        let encrypted = command.is_secured() && command.data.len() % 8 == 4;
        let protection = if encrypted { Protection::Encrypted } else { least };
        self.unwrap(request, protection, (KeyType::External, KeyIndex(0)))
    }

    pub(crate) fn key_file(&self) -> Result<&KeyFile, Status> {
        self.df().keys.as_ref().ok_or(Status::NO_KEY_FILE)
    }

    pub(crate) fn check_key_space(&self, new: &Secret, freed: usize) -> Result<(), Status> {
        let file = self.key_file()?;
        let used: usize =
            file.keys.iter().map(|key| key.secret.size()).chain(self.df().psam.key_sizes()).sum();
        require(used + new.size() <= usize::from(file.size) + freed, Status::NO_SPACE)
    }

    pub(crate) fn push_key(&mut self, key: StoredKey) {
        if let Some(file) = &mut self.df_mut().keys {
            file.keys.push(key);
        }
    }
}

/// Refuses a key whose length does not suit its cipher.
fn checked_key(index: KeyIndex, spec: &KeySpec) -> Result<StoredKey, Status> {
    let key = StoredKey::new(index, spec);
    if key.kind != KeyType::Pin {
        key.secret.key()?;
    }
    Ok(key)
}
