//! Versioned table definitions. Each application numbers its own.

use super::{Store, Tx, copy::MOVED};
use crate::error::{Result, error};
use crate::home::DATABASE_FILE;

/// One application's tables.
pub(crate) struct Schema {
    pub(crate) name: &'static str,
    /// Oldest first. One that has been released never changes.
    pub(crate) migrations: &'static [Migration],
}

pub(crate) struct Migration {
    /// Written for SQLite, with the types `INTEGER`, `TEXT` and `BLOB` only.
    pub(crate) sql: &'static str,
    /// New tables whose rows the database itself refuses to change or delete.
    pub(crate) append_only: &'static [&'static str],
}

impl Store {
    /// Brings the ledger up to date. Refuses one that is empty, or that a newer version has written.
    pub(crate) fn migrate(&self, schemas: &[&Schema]) -> Result<()> {
        let due = self.read(|tx| tx.due(schemas))?;
        if due.len() == schemas.len() && due.iter().all(|(_, applied)| *applied == 0) {
            return Err(error!(
                Storage,
                "the ledger is empty: restore it from a backup", "账本为空：请从备份恢复"
            ));
        }
        if due.is_empty() { Ok(()) } else { self.write(|tx| tx.migrate(schemas)) }
    }
}

impl Tx<'_> {
    pub(crate) fn tables(&mut self) -> Result<Vec<String>> {
        self.all(self.connection.list_tables(), &[])
    }

    pub(crate) fn migrate(&mut self, schemas: &[&Schema]) -> Result<()> {
        self.changing()?.define(
            "CREATE TABLE IF NOT EXISTS versions (name TEXT PRIMARY KEY, version INTEGER NOT NULL)",
        )?;
        for (schema, applied) in self.due(schemas)? {
            for migration in &schema.migrations[applied..] {
                self.connection.define(migration.sql)?;
                for table in migration.append_only {
                    self.connection.make_append_only(table)?;
                }
            }
            self.execute(
                "INSERT INTO versions VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET version = ?2",
                &[&schema.name, &(schema.migrations.len() as u32)],
            )?;
        }
        Ok(())
    }

    /// The schemas that are behind, each with the number of migrations that it has had.
    fn due<'s>(&mut self, schemas: &[&'s Schema]) -> Result<Vec<(&'s Schema, usize)>> {
        let mut due: Vec<_> = schemas.iter().map(|&schema| (schema, 0)).collect();
        if self.tables()?.iter().any(|table| table == "versions") {
            for (name, version) in self.all::<(String, u32)>("SELECT * FROM versions", &[])? {
                let version = version as usize;
                match due.iter_mut().find(|(schema, _)| schema.name == name) {
                    Some((schema, applied)) if version <= schema.migrations.len() => {
                        *applied = version;
                    }
                    _ if name == MOVED => {
                        return Err(error!(
                            Input,
                            "this ledger has moved to PostgreSQL: the home needs a {DATABASE_FILE} with its url",
                            "账本已迁移至 PostgreSQL：主目录中需要写有其 url 的 {DATABASE_FILE}"
                        ));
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
        }
        due.retain(|(schema, applied)| *applied < schema.migrations.len());
        Ok(due)
    }
}
