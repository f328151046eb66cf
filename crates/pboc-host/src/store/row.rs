//! Reading a query's rows. A struct takes its columns by name, so a table can gain more.

use super::{Column, Value};
use crate::error::{HostError, Result, error};

/// What a row can be read as: a struct, a lone [`Column`], or a pair of them.
pub(crate) trait FromRow: Sized {
    fn from_row(row: &Row<'_>) -> Result<Self>;
}

/// One row of a query.
pub(crate) struct Row<'a> {
    pub(super) names: &'a [String],
    /// The value at an index, or `None` if it is of a kind that the ledger never stores.
    pub(super) value: &'a dyn Fn(usize) -> Option<Value<'a>>,
}

impl Row<'_> {
    pub(crate) fn get<T: Column>(&self, name: &str) -> Result<T> {
        let index = self.names.iter().position(|known| known == name).ok_or_else(|| {
            error!(Storage, "the query has no column {name}", "查询结果中没有 {name} 列")
        })?;
        self.at(index)
    }

    pub(super) fn at<T: Column>(&self, index: usize) -> Result<T> {
        (self.value)(index).and_then(T::read).ok_or_else(damaged)
    }
}

fn damaged() -> HostError {
    error!(Storage, "the ledger holds a damaged value", "账本中有损坏的数据")
}

impl<T: Column> FromRow for T {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        row.at(0)
    }
}

impl<K: Column, V: Column> FromRow for (K, V) {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        Ok((row.at(0)?, row.at(1)?))
    }
}

/// Reads a struct whose fields are named as the query's columns are.
macro_rules! from_row {
    ($name:ident { $($field:ident),+ $(,)? }) => {
        impl $crate::store::FromRow for $name {
            fn from_row(row: &$crate::store::Row<'_>) -> $crate::error::Result<Self> {
                Ok(Self { $($field: row.get(stringify!($field))?),+ })
            }
        }
    };
}
pub(crate) use from_row;
