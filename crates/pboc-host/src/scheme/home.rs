//! A scheme's files.

use std::fs;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::error::{HostError, Result, error};
use crate::files::{quoted, read_secret};
use crate::keys::Keys;
use crate::store::{DATABASE_FILE, Location};

pub(crate) const KEY_FILE: &str = "keys.toml";
const LEDGER_FILE: &str = "ledger.sqlite";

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
        pboc_io::write_file(&path, overwrite, |file| file.write_all(content.as_bytes()))
            .map_err(|cause| HostError::writing(&path, &cause))
    }
}

impl Keys {
    /// Reads the key file of the scheme in the folder `home`, and leaves its ledger alone.
    pub fn of_home(home: &Path) -> Result<Self> {
        let home = Home(home.into());
        home.ensure_scheme()?;
        Self::read(&home.file(KEY_FILE))
    }
}
