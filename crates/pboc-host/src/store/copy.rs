//! Copying a whole ledger, between any two databases.

use super::{FromRow, Row, Tx, Value};
use crate::error::Result;

/// The name in `versions` that marks a ledger as replaced by its copy.
pub(super) const MOVED: &str = "moved";

const VALUES_AT_A_TIME: usize = 16_384;

enum Owned {
    Null,
    Integer(i64),
    Text(String),
    Blob(Vec<u8>),
}

impl super::Column for Owned {
    fn read(value: Value<'_>) -> Option<Self> {
        Some(match value {
            Value::Null => Self::Null,
            Value::Integer(number) => Self::Integer(number),
            Value::Text(text) => Self::Text(text.into()),
            Value::Blob(bytes) => Self::Blob(bytes.into()),
        })
    }
}

impl Owned {
    fn value(&self) -> Value<'_> {
        match self {
            Self::Null => Value::Null,
            Self::Integer(number) => Value::Integer(*number),
            Self::Text(text) => Value::Text(text),
            Self::Blob(bytes) => Value::Blob(bytes),
        }
    }
}

struct WholeRow(Vec<Owned>);

impl FromRow for WholeRow {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        (0..row.names.len()).map(|index| row.at(index)).collect::<Result<_>>().map(Self)
    }
}

impl Tx<'_> {
    /// Fills this ledger, which is migrated and empty, from another of the same version.
    pub(crate) fn copy_from(&mut self, source: &mut Tx<'_>) -> Result<()> {
        self.data_tables()?.iter().try_for_each(|table| self.copy_table(source, table))
    }

    fn copy_table(&mut self, source: &mut Tx<'_>, table: &str) -> Result<()> {
        let names: Vec<String> = self.all(self.connection.list_columns(), &[&table])?;
        let columns = names.join(", ");
        let insert = format!("INSERT INTO {table} ({columns}) VALUES {{rows}}");
        let mut flush = |pending: &mut Vec<Owned>| {
            let values: Vec<_> = pending.iter().map(Owned::value).collect();
            self.execute_rows(&insert, names.len(), &values).map(|_| pending.clear())
        };
        let mut pending = Vec::new();
        source.each(&format!("SELECT {columns} FROM {table}"), &[], |WholeRow(row)| {
            pending.extend(row);
            if pending.len() < VALUES_AT_A_TIME { Ok(()) } else { flush(&mut pending) }
        })?;
        flush(&mut pending)
    }

    /// Renames every table, so that a process that still has this ledger open can book nothing.
    pub(crate) fn retire(&mut self) -> Result<()> {
        for table in self.data_tables()? {
            self.changing()?.script(&format!("ALTER TABLE {table} RENAME TO moved_{table}"))?;
        }
        self.insert("versions", &[("name", &MOVED), ("version", &1_u32)])
    }

    fn data_tables(&mut self) -> Result<Vec<String>> {
        Ok(self.tables()?.into_iter().filter(|table| table != "versions").collect())
    }
}
