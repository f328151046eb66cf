//! A journal's archive, as an SQLite database beside it. The journal's lock covers it.

use std::path::{Path, PathBuf};

use pboc_core::{Date, say};
use pboc_proto::issuer::Notice;
use pboc_terminal::journal::{Archive, Item, Reference, Selection, StoreError};
use rusqlite::{Connection, OpenFlags, ToSql, Transaction};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::durable::{self, Cause, FileError};
use crate::journal::{checked_json, needs_newer_version, with_checksum};

const VERSION: u32 = 1;

/// `closed` is the day as `YYYY-MM-DD`. `item` and `notice` are lines as in the journal.
const SCHEMA: &str = "
    BEGIN;
    CREATE TABLE items (number INTEGER PRIMARY KEY, reference TEXT, closed TEXT, item TEXT NOT NULL);
    CREATE INDEX items_by_reference ON items (reference) WHERE reference IS NOT NULL;
    CREATE INDEX items_by_closed ON items (closed);
    CREATE TABLE notices (notice TEXT NOT NULL);
    PRAGMA user_version = 1;
    COMMIT;";

pub(crate) struct ArchiveFile {
    path: PathBuf,
    /// `None` until there is something to store.
    database: Option<Connection>,
}

impl ArchiveFile {
    /// Opens the archive of the journal at `journal`. `is_needed`: that journal has used one.
    pub(crate) fn beside(journal: &Path, is_needed: bool) -> Result<Self, FileError> {
        let mut name = journal.as_os_str().to_owned();
        name.push(".archive");
        let path = PathBuf::from(name);
        if path.exists() {
            let database = connect(&path).map_err(|cause| cause.at(&path))?;
            return Ok(Self { path, database: Some(database) });
        }
        if is_needed {
            return Err(missing().at(&path));
        }
        Ok(Self { path, database: None })
    }

    fn create(&self) -> Result<Connection, FileError> {
        // SQLite would let others read a file that it made itself.
        if !self.path.exists() {
            durable::create(&self.path, &[])?;
        }
        connect(&self.path).map_err(|cause| cause.at(&self.path))
    }

    /// Runs `work` in one transaction, and first makes the file if there is none.
    fn write(
        &mut self,
        work: impl FnOnce(&Transaction<'_>) -> Result<(), Cause>,
    ) -> Result<(), StoreError> {
        let database = match self.database.take() {
            Some(database) => database,
            None => self.create().map_err(|error| StoreError::new(&error))?,
        };
        let transaction = self.database.insert(database).transaction().map_err(Cause::from);
        let written = transaction.and_then(|transaction| {
            work(&transaction)?;
            Ok(transaction.commit()?)
        });
        written.map_err(|cause| self.failure(cause))
    }

    fn failure(&self, cause: Cause) -> StoreError {
        StoreError::new(&cause.at(&self.path))
    }
}

impl Archive for ArchiveFile {
    fn put(&mut self, items: &[Item]) -> Result<(), StoreError> {
        self.write(|transaction| insert(transaction, items))
    }

    fn notices(&mut self) -> Result<Vec<Notice>, StoreError> {
        let Some(database) = &self.database else { return Ok(Vec::new()) };
        read(database, "SELECT rowid, notice FROM notices", &[])
            .map_err(|cause| self.failure(cause))
    }

    fn set_notices(&mut self, notices: &[Notice]) -> Result<(), StoreError> {
        self.write(|transaction| {
            transaction.execute("DELETE FROM notices", [])?;
            let mut statement = transaction.prepare("INSERT INTO notices (notice) VALUES (?1)")?;
            for notice in notices {
                statement.execute([line(notice)?])?;
            }
            Ok(())
        })
    }

    fn get(&mut self, selection: Selection<'_>) -> Result<Vec<Item>, StoreError> {
        let Some(database) = &self.database else { return Ok(Vec::new()) };
        let items = match selection {
            Selection::Unsent => select(database, "WHERE closed IS NULL", &[]),
            Selection::Closed => select(database, "WHERE closed IS NOT NULL", &[]),
            Selection::Named(name) => select(database, "WHERE reference = ?1", &[&name.as_str()]),
            Selection::Latest(count) => {
                select(database, "ORDER BY number DESC LIMIT ?1", &[&count])
            }
        };
        items.map_err(|cause| self.failure(cause))
    }

    fn drop_closed_before(&mut self, day: Date) -> Result<(), StoreError> {
        let Some(database) = &self.database else { return Ok(()) };
        let dropped = database.execute("DELETE FROM items WHERE closed < ?1", [day.to_string()]);
        dropped.map(drop).map_err(|error| self.failure(error.into()))
    }
}

fn connect(path: &Path) -> Result<Connection, Cause> {
    let database = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    // The journal drops its copy next, so a commit must outlast a power cut.
    database.pragma_update(None, "synchronous", "EXTRA")?;
    match database.pragma_query_value(None, "user_version", |row| row.get(0))? {
        0 => database.execute_batch(SCHEMA)?,
        VERSION => {}
        _ => return Err(needs_newer_version()),
    }
    Ok(database)
}

fn line(value: &impl Serialize) -> Result<String, Cause> {
    let json = serde_json::to_string(value).map_err(|error| Cause::Writing(error.into()))?;
    Ok(with_checksum(&json))
}

fn insert(transaction: &Transaction<'_>, items: &[Item]) -> Result<(), Cause> {
    let sql = "REPLACE INTO items (number, reference, closed, item) VALUES (?1, ?2, ?3, ?4)";
    let mut statement = transaction.prepare(sql)?;
    for item in items {
        let reference = item.reference().map(Reference::as_str);
        let closed = item.closed_on().map(|day| day.to_string());
        let number = item.number().cast_signed();
        statement.execute((number, reference, closed, line(item)?))?;
    }
    Ok(())
}

fn select(database: &Connection, which: &str, values: &[&dyn ToSql]) -> Result<Vec<Item>, Cause> {
    read(database, &format!("SELECT number, item FROM items {which}"), values)
}

/// `sql` selects each row's number and its line.
fn read<T: DeserializeOwned>(
    database: &Connection,
    sql: &str,
    values: &[&dyn ToSql],
) -> Result<Vec<T>, Cause> {
    let mut statement = database.prepare(sql)?;
    let mut rows = statement.query(values)?;
    let mut items = Vec::new();
    while let Some(row) = rows.next()? {
        let (number, line): (i64, String) = (row.get(0)?, row.get(1)?);
        let json = checked_json(line.as_bytes()).ok_or_else(|| damaged(number))?;
        items.push(serde_json::from_slice(json).map_err(|_| needs_newer_version())?);
    }
    Ok(items)
}

fn damaged(number: i64) -> Cause {
    Cause::content(|lang| say!(lang, "row {number} is damaged", "第 {number} 条记录已损坏"))
}

fn missing() -> Cause {
    Cause::content(|lang| {
        say!(
            lang,
            "this file holds the journal's earlier payments, and is missing: put it back, or, if it is lost for good, put an empty file in its place",
            "该文件存放流水中较早的交易，现已缺失：请将其放回；若已无法找回，请在原处放一个空文件"
        )
    })
}

impl From<rusqlite::Error> for Cause {
    fn from(error: rusqlite::Error) -> Self {
        Self::Database(error)
    }
}
