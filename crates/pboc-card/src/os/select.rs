//! SELECT (6.2.13).

use alloc::vec::Vec;

use pboc_core::{Response, Status};
use pboc_proto::base::Selection;
use pboc_proto::chip::BlockedStatus;
use pboc_proto::fmcos::FciSource;
use pboc_proto::{FileId, fci};

use crate::card::{Card, require};
use crate::memory::{DfId, Ef, Life};
use crate::session::{Cursor, Transaction};

/// The most issuer data that leaves an FCI within one answer.
const MAX_ISSUER_DATA: usize = 200;

impl Card {
    pub(super) fn select(&mut self, how: Selection, data: &[u8]) -> Result<Response, Status> {
        let missing = self.chip().select_missing.status();
        let df = match (how, data) {
            (Selection::ById, []) => DfId::MF,
            (Selection::ById, &[high, low]) => {
                let id = FileId([high, low]);
                if let Some(file) = self.df().files.iter().position(|file| file.id == id) {
                    return self.select_file(file);
                }
                self.df_with_id(id).ok_or(missing)?
            }
            (Selection::ById, _) => return Err(Status::WRONG_LENGTH),
            (_, name) => {
                require((5..=16).contains(&name.len()), Status::WRONG_LENGTH)?;
                let eligible = |id| how == Selection::FirstNamed || id > self.session.df;
                let found =
                    self.memory.dfs().find(|&(id, df)| eligible(id) && df.name.starts_with(name));
                found.ok_or(missing)?.0
            }
        };
        // A blocked application is entered too: it must be current to be unblocked, and the search
        // for the next occurrence goes on from it.
        self.session.enter(df, &self.memory);
        match self.df().life {
            Life::Active => Ok(Response { data: self.fci(), status: Status::OK }),
            Life::Blocked if self.chip().select_blocked == BlockedStatus::Error => {
                Err(Status::NOT_SUPPORTED)
            }
            Life::Blocked => Ok(Response { data: self.fci(), status: Status::SELECTED_BLOCKED }),
            Life::BlockedForGood => Err(Status::BLOCKED_FOR_GOOD),
        }
    }

    fn select_file(&mut self, file: usize) -> Result<Response, Status> {
        match self.df().life {
            Life::Active => {}
            Life::Blocked => return Err(Status::NOT_SUPPORTED),
            Life::BlockedForGood => return Err(Status::BLOCKED_FOR_GOOD),
        }
        self.session.cursor = Cursor { file: Some(file), record: None };
        self.session.transaction = Transaction::Idle;
        Ok(Status::OK.into())
    }

    /// The MF, a child, a sibling (the current DF among them) or the parent.
    fn df_with_id(&self, id: FileId) -> Option<DfId> {
        let child =
            |parent| self.memory.children(parent).find(|(_, df)| df.id == id).map(|(at, _)| at);
        let parent = self.df().parent;
        (id == FileId::MF)
            .then_some(DfId::MF)
            .or_else(|| child(self.session.df))
            .or_else(|| child(parent?))
            .or_else(|| parent.filter(|&parent| self.memory.df(parent).id == id))
    }

    fn fci(&self) -> Vec<u8> {
        let df = self.df();
        // The FCI needs no right, so it may show only what a plain read would.
        let public = |file: &&Ef| {
            let readable = file.access.read.passes(0, 0) && !file.access.protect_reads;
            readable && file.is_binary() && file.bytes().len() <= MAX_ISSUER_DATA
        };
        match df.fci {
            FciSource::Directory(sfi) => fci::of_directory(&df.name, sfi),
            FciSource::IssuerData(sfi) if let Some(file) = df.file(sfi).filter(public) => {
                fci::of_application(&df.name, file.bytes())
            }
            _ if df.is_psam_application() => fci::of_psam(&df.name),
            _ => self.bank_fci().unwrap_or_else(|| fci::encode(&df.name, &[])),
        }
    }
}
