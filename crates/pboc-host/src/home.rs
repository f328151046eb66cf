//! A scheme's files.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::HostError;
use crate::error::{Result, error};
use crate::store::Location;

pub(crate) const KEY_FILE: &str = "keys.toml";
pub(crate) const LEDGER_FILE: &str = "ledger.sqlite";

#[derive(Clone)]
pub(crate) struct Home(pub(crate) PathBuf);

impl Home {
    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub(crate) fn has_scheme(&self) -> bool {
        [KEY_FILE, LEDGER_FILE].iter().any(|name| self.file(name).exists())
    }

    /// Makes the folder, unless it holds a scheme.
    pub(crate) fn prepare(&self) -> Result<()> {
        if self.has_scheme() {
            let home = self.0.display();
            return Err(error!(
                Input,
                "{home} already holds a scheme, which is never overwritten",
                "{home} 中已有系统,不会被覆盖"
            ));
        }
        let mut folder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
        folder.recursive(true).create(&self.0).map_err(|e| HostError::writing(&self.0, &e))
    }

    pub(crate) fn ledger(&self) -> Result<Location> {
        if !self.has_scheme() {
            let home = self.0.display();
            return Err(error!(
                Input,
                "{home} holds no scheme: run pboc init", "{home} 中没有系统:请先运行 pboc init"
            ));
        }
        Ok(Location::File(self.file(LEDGER_FILE)))
    }

    /// Writes a new file that only its owner can read, whole or not at all.
    pub(crate) fn create(&self, name: &str, content: &str) -> Result<()> {
        let path = self.file(name);
        let write = || {
            let mut draft = tempfile::NamedTempFile::new_in(&self.0)?;
            draft.write_all(content.as_bytes())?;
            draft.as_file().sync_all()?;
            draft.persist_noclobber(&path)?;
            sync_folder(&self.0)
        };
        write().map_err(|cause| HostError::writing(&path, &cause))
    }
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { fs::File::open(folder)?.sync_all() } else { Ok(()) }
}
