//! Versioned table definitions. Each application numbers its own.

use super::{Store, Tx};
use crate::error::{Result, error};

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
    /// Brings the ledger up to date, or refuses one that a newer version has written.
    pub(crate) fn migrate(&self, schemas: &[&Schema]) -> Result<()> {
        if self.read(|tx| Ok(tx.due(schemas)?.is_empty()))? {
            return Ok(());
        }
        self.write(|tx| tx.migrate(schemas))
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
                    _ => {
                        return Err(error!(
                            Input,
                            "a newer pboc wrote this ledger ({name} version {version}): upgrade pboc",
                            "账本由更新版本的 pboc 写入({name} 第 {version} 版):请升级 pboc"
                        ));
                    }
                }
            }
        }
        due.retain(|(schema, applied)| *applied < schema.migrations.len());
        Ok(due)
    }
}
