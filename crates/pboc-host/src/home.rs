//! A scheme's files.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use pboc_core::text;
use serde::Deserialize;
use zeroize::Zeroizing;

use crate::HostError;
use crate::error::{Result, error};
use crate::store::Location;

pub(crate) const KEY_FILE: &str = "keys.toml";
const LEDGER_FILE: &str = "ledger.sqlite";
/// Present only where the ledger is in PostgreSQL.
pub(crate) const DATABASE_FILE: &str = "database.toml";
/// Of keys, certificates or settings, in bytes.
const LARGEST_FILE: u64 = 16 << 20;

#[derive(Clone)]
pub(crate) struct Home(pub(crate) PathBuf);

#[derive(Deserialize)]
struct DatabaseFile {
    format: Option<u32>,
    url: String,
}

impl Home {
    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub(crate) fn has_scheme(&self) -> bool {
        [KEY_FILE, LEDGER_FILE, DATABASE_FILE].iter().any(|name| self.file(name).exists())
    }

    pub(crate) fn ensure_free(&self) -> Result<()> {
        if self.has_scheme() {
            let home = self.0.display();
            return Err(error!(
                Input,
                "{home} already holds a scheme, which is never overwritten",
                "{home} 中已有系统，不会被覆盖"
            ));
        }
        Ok(())
    }

    /// Writes a new scheme's files, then lets `fill` make its ledger. If that fails, they go again.
    pub(crate) fn establish<T>(
        &self,
        keys: &str,
        database: Option<&str>,
        fill: impl FnOnce(Location) -> Result<T>,
    ) -> Result<T> {
        let mut folder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
        folder.recursive(true).create(&self.0).map_err(|e| HostError::writing(&self.0, &e))?;
        // Of two processes, only one gets past this.
        self.write(KEY_FILE, keys, false)?;
        let ledger = database
            .map_or_else(|| self.write(LEDGER_FILE, "", false), |url| self.use_database(url));
        ledger.and_then(|()| fill(self.ledger()?)).inspect_err(|_| {
            for name in [LEDGER_FILE, DATABASE_FILE, KEY_FILE] {
                fs::remove_file(self.file(name)).ok();
            }
        })
    }

    pub(crate) fn use_database(&self, url: &str) -> Result<()> {
        self.replace(DATABASE_FILE, &format!("format = 1\nurl = {}\n", quoted(url)))
    }

    pub(crate) fn ensure_scheme(&self) -> Result<()> {
        let home = self.0.display();
        self.has_scheme().then_some(()).ok_or_else(|| {
            error!(
                Input,
                "{home} holds no scheme: run pboc init", "{home} 中没有系统：请先运行 pboc init"
            )
        })
    }

    pub(crate) fn ledger(&self) -> Result<Location> {
        self.ensure_scheme()?;
        let path = self.file(DATABASE_FILE);
        if !path.exists() {
            return Ok(Location::File(self.file(LEDGER_FILE)));
        }
        match toml::from_str(&read_secret(&path)?) {
            Ok(DatabaseFile { format: None | Some(1), url }) => Location::postgres(&url),
            _ => Err(error!(
                Input,
                "this pboc needs format = 1 and url = \"postgres://...\"",
                "此版本的 pboc 需要 format = 1 和 url = \"postgres://...\""
            )),
        }
        .map_err(|error| error.at(|_| path.display().to_string()))
    }

    pub(crate) fn replace(&self, name: &str, content: &str) -> Result<()> {
        self.write(name, content, true)
    }

    /// Writes a file that only its owner can read, whole or not at all.
    fn write(&self, name: &str, content: &str, overwrite: bool) -> Result<()> {
        let path = self.file(name);
        let write = || {
            let mut draft = tempfile::NamedTempFile::new_in(&self.0)?;
            draft.write_all(content.as_bytes())?;
            draft.as_file().sync_all()?;
            if overwrite { draft.persist(&path) } else { draft.persist_noclobber(&path) }?;
            sync_folder(&self.0)
        };
        write().map_err(|cause| HostError::writing(&path, &cause))
    }
}

/// A TOML string, which JSON's escapes also make.
pub(crate) fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { fs::File::open(folder)?.sync_all() } else { Ok(()) }
}

/// The text of a file that may hold a key or a password, in any encoding.
pub(crate) fn read_secret(path: &Path) -> Result<Zeroizing<String>> {
    let unreadable = |cause| HostError::reading(path, &cause);
    let file = fs::File::open(path).map_err(unreadable)?;
    // Room for it all, so that growing leaves no copy behind.
    let room = file.metadata().map_err(unreadable)?.len().min(LARGEST_FILE) + 1;
    let mut bytes = Zeroizing::new(Vec::with_capacity(room as usize));
    if file.take(LARGEST_FILE + 1).read_to_end(&mut bytes).map_err(unreadable)? as u64
        > LARGEST_FILE
    {
        return Err(error!(
            Input,
            "{}: the file is larger than the limit of {LARGEST_FILE} bytes",
            "{}：文件超过 {LARGEST_FILE} 字节的上限",
            path.display()
        ));
    }
    Ok(Zeroizing::new(text::from_file(&bytes)))
}
