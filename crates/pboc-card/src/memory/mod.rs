//! What the card keeps without power.
//!
//! The serde form of these types is the card image. A new field needs `#[serde(default)]`, and no
//! name may change.

mod ef;
mod keys;

use alloc::{vec, vec::Vec};

pub(crate) use ef::Ef;
pub(crate) use keys::{KeyFile, Secret, StoredKey};
use pboc_core::hex;
use pboc_proto::chip::Chip;
use pboc_proto::fmcos::{FciSource, Right};
use pboc_proto::{FileId, Sfi, base};
use serde::{Deserialize, Serialize};

use crate::{bank, ecard, psam, purse};

/// What a file's header costs in its DF.
pub(crate) const FILE_OVERHEAD: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Memory {
    pub(crate) chip: Chip,
    /// By CARD BLOCK.
    pub(crate) blocked: bool,
    /// In order of creation, so the MF is first and a parent comes before its children.
    dfs: Vec<Df>,
    #[serde(skip)]
    revision: u64,
}

/// A DF's place in [`Memory`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct DfId(usize);

impl DfId {
    pub(crate) const MF: Self = Self(0);
}

/// The MF, a DDF or an ADF.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Df {
    pub(crate) id: FileId,
    #[serde(with = "hex")]
    pub(crate) name: Vec<u8>,
    pub(crate) parent: Option<DfId>,
    pub(crate) size: u16,
    pub(crate) create: Right,
    pub(crate) erase: Right,
    pub(crate) fci: FciSource,
    pub(crate) life: Life,
    pub(crate) keys: Option<KeyFile>,
    pub(crate) files: Vec<Ef>,
    pub(crate) purses: purse::Stored,
    pub(crate) psam: psam::Stored,
    #[serde(default)]
    pub(crate) wallets: Vec<ecard::Wallet>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) bank: Option<bank::Stored>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Life {
    Active,
    Blocked,
    BlockedForGood,
}

impl Memory {
    pub(crate) fn blank(chip: Chip) -> Self {
        let mut mf = Df::new(FileId::MF, base::PSE.to_vec(), None, chip.capacity);
        mf.fci = FciSource::Directory(Sfi(1));
        mf.keys = Some(KeyFile::from_the_factory());
        Self { chip, blocked: false, dfs: vec![mf], revision: 0 }
    }

    /// Whether an image upholds what [`Memory::df`] and the walks over parents rely on.
    pub(crate) fn is_consistent(&self) -> bool {
        let in_order =
            |(id, df): (DfId, &Df)| df.parent.map_or(id == DfId::MF, |parent| parent < id);
        !self.dfs.is_empty() && self.dfs().all(in_order)
    }

    pub(crate) fn revision(&self) -> u64 {
        self.revision
    }

    pub(crate) fn df(&self, id: DfId) -> &Df {
        &self.dfs[id.0]
    }

    pub(crate) fn df_mut(&mut self, id: DfId) -> &mut Df {
        self.revision += 1;
        &mut self.dfs[id.0]
    }

    pub(crate) fn dfs(&self) -> impl Iterator<Item = (DfId, &Df)> {
        self.dfs.iter().enumerate().map(|(index, df)| (DfId(index), df))
    }

    pub(crate) fn children(&self, parent: DfId) -> impl Iterator<Item = (DfId, &Df)> {
        self.dfs().filter(move |(_, df)| df.parent == Some(parent))
    }

    /// A key file with no keys does not count: power lost just after its creation would otherwise
    /// leave rights that nothing can pass.
    pub(crate) fn is_empty(&self, id: DfId) -> bool {
        let df = self.df(id);
        df.keys.as_ref().is_none_or(|file| file.keys.is_empty())
            && df.files.is_empty()
            && df.bank.is_none()
            && df.purses.sizes().chain(df.psam.key_sizes()).next().is_none()
            && self.children(id).next().is_none()
    }

    /// 0 for the MF.
    pub(crate) fn depth(&self, id: DfId) -> usize {
        core::iter::successors(self.df(id).parent, |&parent| self.df(parent).parent).count()
    }

    pub(crate) fn free_space(&self, id: DfId) -> usize {
        let df = self.df(id);
        let sizes = (self.children(id).map(|(_, child)| child.size.into()))
            .chain(df.keys.iter().map(|keys| keys.size.into()))
            .chain(df.files.iter().map(Ef::size))
            .chain(df.bank.iter().map(bank::Stored::size))
            .chain(df.purses.sizes());
        usize::from(df.size).saturating_sub(sizes.map(|size| size + FILE_OVERHEAD).sum())
    }

    pub(crate) fn block(&mut self) {
        self.revision += 1;
        self.blocked = true;
    }

    pub(crate) fn add(&mut self, df: Df) {
        self.revision += 1;
        self.dfs.push(df);
    }

    /// Empties a DF. Its own [`DfId`] stays valid, since only later DFs can be inside it.
    pub(crate) fn erase(&mut self, id: DfId) {
        let df = self.df_mut(id);
        let empty = Df::new(df.id, core::mem::take(&mut df.name), df.parent, df.size);
        *df = Df { create: df.create, erase: df.erase, fci: df.fci, ..empty };
        // The MF's rights came with its key file. With no key left, nothing could pass them.
        if id == DfId::MF {
            (df.create, df.erase) = (Right::ALWAYS, Right::ALWAYS);
        }

        let mut moved_to: Vec<Option<DfId>> = Vec::new();
        let mut kept = 0;
        self.dfs.retain_mut(|df| {
            let new_parent =
                df.parent.filter(|&parent| parent != id).and_then(|parent| moved_to[parent.0]);
            let keep = df.parent.is_none() || new_parent.is_some();
            df.parent = new_parent;
            moved_to.push(keep.then_some(DfId(kept)));
            kept += usize::from(keep);
            keep
        });
    }
}

impl Df {
    pub(crate) fn new(id: FileId, name: Vec<u8>, parent: Option<DfId>, size: u16) -> Self {
        Self {
            id,
            name,
            parent,
            size,
            create: Right::ALWAYS,
            erase: Right::ALWAYS,
            fci: FciSource::NameOnly,
            life: Life::Active,
            keys: None,
            files: Vec::new(),
            purses: purse::Stored::default(),
            psam: psam::Stored::default(),
            bank: None,
            wallets: Vec::new(),
        }
    }

    /// Whether it has both a PSAM's master keys and the file that describes them.
    pub(crate) fn is_psam_application(&self) -> bool {
        let has_masters = self.psam.key_sizes().next().is_some();
        has_masters && self.file(pboc_proto::psam::APPLICATION_FILE).is_some()
    }

    /// Adds a record to a transaction log, if the DF has such a file.
    pub(crate) fn log(&mut self, sfi: Sfi, record: Vec<u8>) {
        let file = self.files.iter_mut().find(|file| file.id.sfi() == sfi);
        if let Some(file) =
            file.filter(|file| file.is_cyclic() && file.check_fit(None, &record).is_ok())
        {
            file.store(None, record);
        }
    }

    pub(crate) fn file_index(&self, sfi: Sfi) -> Option<usize> {
        self.files.iter().position(|file| file.id.sfi() == sfi)
    }

    pub(crate) fn file(&self, sfi: Sfi) -> Option<&Ef> {
        self.files.get(self.file_index(sfi)?)
    }
}
