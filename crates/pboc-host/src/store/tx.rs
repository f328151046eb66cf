//! Statements inside a transaction.
//!
//! A query is written once, in the SQL that both databases share: parameters are `?1`, `?2`..., and
//! a sum is `CAST(SUM(x) AS BIGINT)`. It names every column that it reads or writes, so that a
//! migration can add more.

use super::{Connection, FromRow, Param, Value};
use crate::error::Result;

/// The most rows in one statement of [`Tx::execute_rows`].
pub(crate) const ROWS_PER_STATEMENT: usize = 128;

type Params<'a> = &'a [&'a dyn Param];
/// A new row: each column's name with its value.
type NewRow<'a> = &'a [(&'static str, &'a dyn Param)];

pub(crate) struct Tx<'a> {
    pub(super) connection: &'a mut dyn Connection,
    pub(super) undo: Undo,
}

/// How one writer's changes are taken back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Undo {
    /// It has the transaction to itself so far.
    Rollback,
    /// It follows other writers, and has changed nothing yet.
    Nothing,
    ToSavepoint,
}

impl Tx<'_> {
    /// Runs a statement, and gives the number of rows that it changed.
    pub(crate) fn execute(&mut self, sql: &str, params: Params<'_>) -> Result<usize> {
        self.changing()?.execute(sql, &values(params))
    }

    pub(crate) fn insert(&mut self, table: &str, row: NewRow<'_>) -> Result<()> {
        self.insert_then(table, row, "").map(drop)
    }

    /// Leaves the table as it is if the row's key is taken. Says whether the row was new.
    pub(crate) fn insert_if_new(&mut self, table: &str, row: NewRow<'_>) -> Result<bool> {
        Ok(self.insert_then(table, row, "ON CONFLICT DO NOTHING")? > 0)
    }

    /// Inserts a row, with an `ON CONFLICT` clause in which `excluded` is that row.
    pub(crate) fn insert_then(
        &mut self,
        table: &str,
        row: NewRow<'_>,
        clause: &str,
    ) -> Result<usize> {
        let (names, params): (Vec<&str>, Vec<&dyn Param>) = row.iter().copied().unzip();
        let places = vec!["?"; row.len()].join(", ");
        let sql = format!("INSERT INTO {table} ({}) VALUES ({places}) {clause}", names.join(", "));
        self.execute(&sql, &params)
    }

    /// Streams a query's rows.
    pub(crate) fn each<T: FromRow>(
        &mut self,
        sql: &str,
        params: Params<'_>,
        mut each: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        self.connection.query(sql, &values(params), &mut |row| each(T::from_row(row)?))
    }

    pub(crate) fn all<T: FromRow>(&mut self, sql: &str, params: Params<'_>) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        self.each(sql, params, |row| {
            rows.push(row);
            Ok(())
        })?;
        Ok(rows)
    }

    /// The row of a query that gives at most one.
    pub(crate) fn one<T: FromRow>(&mut self, sql: &str, params: Params<'_>) -> Result<Option<T>> {
        Ok(self.all(sql, params)?.pop())
    }

    /// Whether a query gives any row.
    pub(crate) fn exists(&mut self, sql: &str, params: Params<'_>) -> Result<bool> {
        let mut found = false;
        self.connection.query(sql, &values(params), &mut |_| {
            found = true;
            Ok(())
        })?;
        Ok(found)
    }

    /// The next number for a table's `id` column. Writers take turns, so no other can take it.
    pub(crate) fn next_id(&mut self, table: &str) -> Result<i64> {
        let last: Option<Option<i64>> = self.one(&format!("SELECT MAX(id) FROM {table}"), &[])?;
        Ok(last.flatten().unwrap_or(0) + 1)
    }

    /// Runs a statement for many rows of `width` values, several at a time. `{rows}` stands for
    /// `(?, ?), (?, ?)...`.
    pub(crate) fn execute_rows(
        &mut self,
        sql: &str,
        width: usize,
        values: &[Value<'_>],
    ) -> Result<usize> {
        let mut changed = 0;
        in_statements(sql, width, values, |sql, values| {
            changed += self.changing()?.execute(sql, values)?;
            Ok(())
        })?;
        Ok(changed)
    }

    pub(super) fn changing(&mut self) -> Result<&mut dyn Connection> {
        if self.undo == Undo::Nothing {
            self.connection.script("SAVEPOINT writer")?;
            self.undo = Undo::ToSavepoint;
        }
        Ok(self.connection)
    }
}

fn values<'a>(params: Params<'a>) -> Vec<Value<'a>> {
    params.iter().map(|param| param.value()).collect()
}

/// Cuts the rows into powers of two, so that a few prepared statements serve any number of them.
fn in_statements(
    template: &str,
    width: usize,
    mut values: &[Value<'_>],
    mut run: impl FnMut(&str, &[Value<'_>]) -> Result<()>,
) -> Result<()> {
    let row = format!(",(?{})", ",?".repeat(width - 1));
    let (mut sql, mut sql_rows) = (String::new(), 0);
    while let Some(power) = (values.len() / width).checked_ilog2() {
        let rows = ROWS_PER_STATEMENT.min(1 << power);
        if rows != sql_rows {
            (sql, sql_rows) = (template.replace("{rows}", &row.repeat(rows)[1..]), rows);
        }
        let (now, later) = values.split_at(rows * width);
        run(&sql, now)?;
        values = later;
    }
    Ok(())
}
