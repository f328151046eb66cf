//! One face for the databases.
//!
//! Writers take turns, across all processes that share a ledger, so code inside [`Store::write`]
//! needs no locks of its own. Writers that are waiting when one finishes join its transaction, and
//! all of them share one sync to disk.

mod copy;
mod migrate;
mod postgres;
mod row;
mod sqlite;
#[cfg(test)]
mod stalling;
mod tx;
mod value;

use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use self::postgres::Postgres;
pub(crate) use migrate::{Migration, Schema};
pub(crate) use row::{FromRow, Row, from_row};
use sqlite::Sqlite;
use tx::Undo;
pub(crate) use tx::{ROWS_PER_STATEMENT, Tx};
pub(crate) use value::{
    Column, Json, Param, Value, big_endian, column, decimal, from_decimal, low_bytes, stored_enum,
};

use crate::error::{ErrorKind, Result, error};
use crate::sync::lock;

/// The file of a home that names its PostgreSQL database. With SQLite there is none.
pub(crate) const DATABASE_FILE: &str = "database.toml";

/// The most writers that share one commit.
const GROUP: usize = 32;

/// Where a ledger is.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Location {
    Memory,
    File(PathBuf),
    Postgres(String),
}

impl Location {
    pub(crate) fn postgres(url: &str) -> Result<Self> {
        postgres::configure(url).map(|_| Self::Postgres(url.into()))
    }

    fn connect(&self) -> Result<Box<dyn Connection>> {
        Ok(match self {
            Self::Memory => Box::new(Sqlite::in_memory()?),
            Self::File(path) => Box::new(Sqlite::open(path)?),
            Self::Postgres(url) => Box::new(Postgres::connect(url)?),
        })
    }
}

#[derive(Clone, Copy)]
enum Access {
    /// Sees one moment of the ledger, and holds up no writer.
    Read,
    /// Waits until no other transaction is writing.
    Write,
}

type EachRow<'a> = &'a mut dyn FnMut(&Row<'_>) -> Result<()>;

/// All that differs between the databases.
trait Connection: Send {
    fn begin(&mut self, access: Access) -> Result<()>;
    /// Runs statements that take no parameters.
    fn script(&mut self, sql: &str) -> Result<()>;
    /// Runs table definitions that are written for SQLite.
    fn define(&mut self, schema: &str) -> Result<()>;
    fn make_append_only(&mut self, table: &str) -> Result<()>;
    /// The query for the names of the ledger's tables.
    fn list_tables(&self) -> &'static str;
    /// The query for the names of the columns of table `?1`.
    fn list_columns(&self) -> &'static str;
    fn execute(&mut self, sql: &str, params: &[Value<'_>]) -> Result<usize>;
    fn query(&mut self, sql: &str, params: &[Value<'_>], each: EachRow<'_>) -> Result<()>;
}

pub(crate) struct Store {
    location: Location,
    /// The tables as this program knows them.
    schemas: Vec<Schema>,
    writer: Mutex<Writer>,
    /// Writers that wait for their turn.
    waiting: AtomicUsize,
    /// Connections that no reader is using.
    idle: Mutex<Vec<Box<dyn Connection>>>,
}

#[derive(Default)]
struct Writer {
    connection: Option<Box<dyn Connection>>,
    /// The writers in the open transaction.
    members: usize,
    /// How that transaction ended, which all of them wait to learn.
    commit: Arc<OnceLock<Result<()>>>,
}

impl Store {
    /// Connects when first used.
    pub(crate) fn new(location: Location, schemas: Vec<Schema>) -> Self {
        Self {
            location,
            schemas,
            writer: Mutex::default(),
            waiting: 0.into(),
            idle: Mutex::default(),
        }
    }

    /// Runs `work` whole or not at all, and returns once its changes are durable.
    pub(crate) fn write<T>(&self, work: impl FnOnce(&mut Tx<'_>) -> Result<T>) -> Result<T> {
        self.take_turn(|tx| {
            // No other process can migrate the ledger between the writers of one transaction.
            let is_first = tx.undo == Undo::Rollback;
            if is_first {
                self.ensure_same_version(tx)?;
            }
            work(tx)
        })
    }

    fn take_turn<T>(&self, work: impl FnOnce(&mut Tx<'_>) -> Result<T>) -> Result<T> {
        self.waiting.fetch_add(1, SeqCst);
        let mut turn = Turn { writer: lock(&self.writer), store: self, sound: false };
        self.waiting.fetch_sub(1, SeqCst);
        let commit = Arc::clone(&turn.writer.commit);
        let result = turn.run(work);
        drop(turn);
        // Even a refusal waits: it may rest on what an earlier member wrote.
        let committed = commit.wait().clone();
        match result {
            Err(fault) if fault.kind() == ErrorKind::Storage => Err(fault),
            result => committed.and(result),
        }
    }

    /// Runs `work` on one moment of the ledger.
    pub(crate) fn read<T>(&self, work: impl FnOnce(&mut Tx<'_>) -> Result<T>) -> Result<T> {
        if self.location == Location::Memory {
            return self.write(work);
        }
        let idle = lock(&self.idle).pop();
        let mut connection = self.begin(idle, Access::Read)?;
        let result = work(&mut Tx { connection: &mut *connection, undo: Undo::Rollback });
        if connection.script("ROLLBACK").is_ok() {
            lock(&self.idle).push(connection);
        }
        result
    }

    /// The row of one query, which needs no transaction around it.
    pub(crate) fn look_up<T: FromRow>(
        &self,
        sql: &str,
        params: &[&dyn Param],
    ) -> Result<Option<T>> {
        self.glance(|tx| tx.one(sql, params))
    }

    /// Runs queries that need not see one moment of the ledger, and so need no transaction.
    pub(crate) fn glance<T>(&self, work: impl Fn(&mut Tx<'_>) -> Result<T>) -> Result<T> {
        if self.location == Location::Memory {
            return self.write(work);
        }
        let idle = lock(&self.idle).pop();
        let (connection, found) =
            self.first_use(idle, |connection| work(&mut Tx { connection, undo: Undo::Rollback }))?;
        lock(&self.idle).push(connection);
        Ok(found)
    }

    /// A store of the same tables in another place.
    pub(crate) fn elsewhere(&self, location: Location) -> Self {
        Self::new(location, self.schemas.clone())
    }

    pub(crate) fn location(&self) -> &Location {
        &self.location
    }

    fn begin(
        &self,
        old: Option<Box<dyn Connection>>,
        access: Access,
    ) -> Result<Box<dyn Connection>> {
        Ok(self.first_use(old, |connection| connection.begin(access))?.0)
    }

    /// Tries the old connection, then a new one if PostgreSQL has dropped that.
    fn first_use<T>(
        &self,
        old: Option<Box<dyn Connection>>,
        work: impl Fn(&mut dyn Connection) -> Result<T>,
    ) -> Result<(Box<dyn Connection>, T)> {
        if let Some(mut connection) = old {
            match work(&mut *connection) {
                Err(_) if matches!(self.location, Location::Postgres(_)) => {}
                result => return Ok((connection, result?)),
            }
        }
        let mut connection = self.location.connect()?;
        work(&mut *connection).map(|result| (connection, result))
    }
}

/// One writer's turn. However it ends, even by a panic, the transaction is committed, rolled back,
/// or left to a writer that is waiting.
struct Turn<'a> {
    writer: MutexGuard<'a, Writer>,
    store: &'a Store,
    /// Whether the transaction holds only whole pieces of work.
    sound: bool,
}

impl Turn<'_> {
    fn run<T>(&mut self, work: impl FnOnce(&mut Tx<'_>) -> Result<T>) -> Result<T> {
        let writer = &mut *self.writer;
        let (connection, undo) = match writer.connection.take() {
            Some(connection) if writer.members > 0 => (connection, Undo::Nothing),
            old => (self.store.begin(old, Access::Write)?, Undo::Rollback),
        };
        let mut tx = Tx { connection: &mut **writer.connection.insert(connection), undo };
        writer.members += 1;
        let result = work(&mut tx);
        match (&result, tx.undo) {
            (Err(fault), _) if fault.kind() == ErrorKind::Storage => return result,
            (Ok(_), _) | (Err(_), Undo::Nothing) => {}
            (Err(_), Undo::ToSavepoint) => tx.connection.script("ROLLBACK TO writer")?,
            (Err(_), Undo::Rollback) => {
                tx.connection.script("ROLLBACK")?;
                writer.members = 0;
            }
        }
        self.sound = true;
        result
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let writer = &mut *self.writer;
        let joinable = (1..GROUP).contains(&writer.members);
        if self.sound && joinable && self.store.waiting.load(SeqCst) > 0 {
            return;
        }
        let ended = match &mut writer.connection {
            Some(connection) if self.sound && writer.members > 0 => connection.script("COMMIT"),
            _ if self.sound => Ok(()),
            _ => Err(error!(Storage, "the ledger failed: try again", "账本出错：请重试")),
        };
        if let (Err(_), Some(connection)) = (&ended, &mut writer.connection) {
            // This fails only where the database has already ended the transaction.
            connection.script("ROLLBACK").ok();
        }
        writer.members = 0;
        std::mem::take(&mut writer.commit).get_or_init(|| ended);
    }
}
