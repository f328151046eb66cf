//! Versioned table definitions. Each application numbers its own.

use super::copy::MOVED;
use super::{DATABASE_FILE, Store, Tx};
use crate::error::{HostError, Result, error};

/// One application's tables.
#[derive(Clone, Copy)]
pub(crate) struct Schema {
    pub(crate) name: &'static str,
    /// Oldest first. One that has been released never changes. A later one may add tables, columns
    /// and indexes, but users read the tables, so what exists keeps its name and its meaning.
    pub(crate) migrations: &'static [Migration],
}

#[derive(Clone, Copy)]
pub(crate) struct Migration {
    /// Written for SQLite, with the types `INTEGER`, `TEXT` and `BLOB` only.
    pub(crate) sql: &'static str,
    /// New tables whose rows the database itself refuses to change or delete.
    pub(crate) append_only: &'static [&'static str],
}

/// A schema of which the ledger has had only the first few migrations.
struct Behind {
    schema: Schema,
    applied: usize,
}

impl Store {
    /// Makes a ledger's tables in an empty database, and lets `fill` write its first rows.
    pub(crate) fn found<T>(&self, fill: impl FnOnce(&mut Tx<'_>) -> Result<T>) -> Result<T> {
        self.take_turn(|tx| {
            if !tx.tables()?.is_empty() {
                return Err(error!(
                    Input,
                    "the database is not empty, and is never overwritten",
                    "数据库不为空，不会被覆盖"
                ));
            }
            tx.changing()?.define(
                "CREATE TABLE versions (name TEXT PRIMARY KEY, version INTEGER NOT NULL)",
            )?;
            tx.migrate(&self.schemas)?;
            fill(tx)
        })
    }

    /// Brings the ledger up to date in one transaction. Refuses one that is empty, or that a newer
    /// version has written.
    pub(crate) fn migrate(&self) -> Result<()> {
        let is_current = self.read(|tx| {
            if !tx.is_founded()? {
                return Err(error!(
                    Storage,
                    "the ledger is empty: restore it from a backup", "账本为空：请从备份恢复"
                ));
            }
            Ok(tx.behind(&self.schemas)?.is_empty())
        })?;
        if is_current {
            return Ok(());
        }
        self.take_turn(|tx| tx.migrate(&self.schemas))
    }

    /// Fails unless the ledger is of this program's version. Another process may have migrated it
    /// since it was opened, and only that version knows how to keep its books.
    pub(crate) fn ensure_same_version(&self, tx: &mut Tx<'_>) -> Result<()> {
        if !tx.behind(&self.schemas).map_err(HostError::into_fault)?.is_empty() {
            return Err(error!(
                Storage,
                "an older ledger has taken this one's place: start pboc again",
                "账本已被旧版本的账本替换：请重新启动 pboc"
            ));
        }
        Ok(())
    }
}

impl Tx<'_> {
    pub(crate) fn tables(&mut self) -> Result<Vec<String>> {
        self.all(self.connection.list_tables(), &[])
    }

    fn is_founded(&mut self) -> Result<bool> {
        let has_versions = self.tables()?.iter().any(|table| table == "versions");
        Ok(has_versions && self.exists("SELECT name FROM versions", &[])?)
    }

    fn migrate(&mut self, schemas: &[Schema]) -> Result<()> {
        for Behind { schema, applied } in self.behind(schemas)? {
            for migration in &schema.migrations[applied..] {
                self.changing()?.define(migration.sql)?;
                for table in migration.append_only {
                    self.connection.make_append_only(table)?;
                }
            }
            self.insert_then(
                "versions",
                &[("name", &schema.name), ("version", &(schema.migrations.len() as u32))],
                "ON CONFLICT (name) DO UPDATE SET version = excluded.version",
            )?;
        }
        Ok(())
    }

    /// Fails if the ledger is ahead of any schema.
    fn behind(&mut self, schemas: &[Schema]) -> Result<Vec<Behind>> {
        let mut all: Vec<_> = schemas.iter().map(|&schema| Behind { schema, applied: 0 }).collect();
        for (name, version) in
            self.all::<(String, u32)>("SELECT name, version FROM versions", &[])?
        {
            if name == MOVED {
                return Err(error!(
                    Input,
                    "this ledger has moved to PostgreSQL: the home needs a {DATABASE_FILE} with its url",
                    "账本已迁移至 PostgreSQL：主目录中需要写有其 url 的 {DATABASE_FILE}"
                ));
            }
            match all.iter_mut().find(|known| known.schema.name == name) {
                Some(known) if version as usize <= known.schema.migrations.len() => {
                    known.applied = version as usize;
                }
                _ => {
                    return Err(error!(
                        Input,
                        "a newer pboc wrote this ledger ({name} version {version}): upgrade pboc",
                        "账本由更新版本的 pboc 写入（{name} 第 {version} 版）：请升级 pboc"
                    ));
                }
            }
        }
        all.retain(|known| known.applied < known.schema.migrations.len());
        Ok(all)
    }
}
