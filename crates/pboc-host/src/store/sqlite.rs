//! SQLite, in WAL mode with every commit synced.

use std::{path::Path, thread, time::Duration};

use rusqlite::types::ValueRef;
use rusqlite::{CachedStatement, ErrorCode, OpenFlags};

use super::{Access, Connection, EachRow, Row, Value};
use crate::error::{HostError, Result, error};

/// How many milliseconds a writer waits for another process's commit.
const PATIENCE: i32 = 30_000;

/// Asks often, so as to get a turn between the commits of a long clearing run.
fn wait_for_turn(tries: i32) -> bool {
    thread::sleep(Duration::from_millis(1));
    tries < PATIENCE
}

pub(super) struct Sqlite(rusqlite::Connection);

impl Sqlite {
    /// The file must exist: a ledger that has gone missing is never replaced by an empty one.
    pub(super) fn open(path: &Path) -> Result<Self> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let mut connection = rusqlite::Connection::open_with_flags(path, flags).map_err(failed)?;
        connection.busy_handler(Some(wait_for_turn)).map_err(failed)?;
        connection
            .execute_batch(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
             PRAGMA cache_size = -32768; PRAGMA temp_store = MEMORY;
             PRAGMA journal_size_limit = 67108864",
            )
            .map_err(failed)?;
        Ok(Self::over(connection))
    }

    pub(super) fn in_memory() -> Result<Self> {
        Ok(Self::over(rusqlite::Connection::open_in_memory().map_err(failed)?))
    }

    fn over(connection: rusqlite::Connection) -> Self {
        connection.set_prepared_statement_cache_capacity(128);
        Self(connection)
    }

    fn bound(&self, sql: &str, params: &[Value<'_>]) -> Result<CachedStatement<'_>> {
        let mut statement = self.0.prepare_cached(sql).map_err(failed)?;
        for (index, param) in params.iter().enumerate() {
            let value = match *param {
                Value::Null => ValueRef::Null,
                Value::Integer(number) => ValueRef::Integer(number),
                Value::Text(text) => ValueRef::Text(text.as_bytes()),
                Value::Blob(bytes) => ValueRef::Blob(bytes),
            };
            statement.raw_bind_parameter(index + 1, value).map_err(failed)?;
        }
        Ok(statement)
    }
}

impl Connection for Sqlite {
    fn begin(&mut self, access: Access) -> Result<()> {
        self.script(match access {
            Access::Read => "BEGIN",
            Access::Write => "BEGIN IMMEDIATE",
        })
    }

    fn script(&mut self, sql: &str) -> Result<()> {
        self.0.execute_batch(sql).map_err(failed)
    }

    fn define(&mut self, schema: &str) -> Result<()> {
        self.script(schema)
    }

    fn make_append_only(&mut self, table: &str) -> Result<()> {
        ["UPDATE", "DELETE"].into_iter().try_for_each(|change| {
            self.script(&format!(
                "CREATE TRIGGER {table}_no_{change} BEFORE {change} ON {table}
                 BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END"
            ))
        })
    }

    fn list_tables(&self) -> &'static str {
        "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
    }

    fn list_columns(&self) -> &'static str {
        "SELECT name FROM pragma_table_info(?1)"
    }

    fn execute(&mut self, sql: &str, params: &[Value<'_>]) -> Result<usize> {
        self.bound(sql, params)?.raw_execute().map_err(failed)
    }

    fn query(&mut self, sql: &str, params: &[Value<'_>], each: EachRow<'_>) -> Result<()> {
        let mut statement = self.bound(sql, params)?;
        let names: Vec<String> = statement.column_names().map(String::from).collect();
        let mut rows = statement.raw_query();
        while let Some(row) = rows.next().map_err(failed)? {
            each(&Row { names: &names, value: &|index| column(row, index) })?;
        }
        Ok(())
    }
}

fn column<'a>(row: &'a rusqlite::Row<'_>, index: usize) -> Option<Value<'a>> {
    match row.get_ref(index).ok()? {
        ValueRef::Null => Some(Value::Null),
        ValueRef::Integer(number) => Some(Value::Integer(number)),
        ValueRef::Text(text) => str::from_utf8(text).ok().map(Value::Text),
        ValueRef::Blob(bytes) => Some(Value::Blob(bytes)),
        ValueRef::Real(_) => None,
    }
}

fn failed(cause: rusqlite::Error) -> HostError {
    match cause.sqlite_error_code() {
        // SQLite says no more than this when it cannot make the files of its log.
        Some(ErrorCode::CannotOpen | ErrorCode::SystemIoFailure) => error!(
            Storage,
            "the ledger failed: {cause} (is it missing, or its disk full or read-only?)",
            "账本出错：{cause}（请检查账本是否存在，磁盘是否已满或只读）"
        ),
        _ => error!(Storage, "the ledger failed: {cause}", "账本出错：{cause}"),
    }
}
