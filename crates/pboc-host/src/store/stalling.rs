//! For tests: a writer that stops for good in the middle of its work, to be killed there.

use super::{Access, Connection, EachRow, Store, Value};
use crate::error::Result;
use crate::sync::lock;

struct Stalling {
    inner: Box<dyn Connection>,
    changes_left: usize,
    stall: fn(),
}

impl Store {
    /// Calls `stall` once the writer has made this many changes, before its next one or its commit.
    pub(crate) fn stall_after(&self, changes: usize, stall: fn()) -> Result<()> {
        let inner = self.location.connect()?;
        lock(&self.writer).connection =
            Some(Box::new(Stalling { inner, changes_left: changes, stall }));
        Ok(())
    }
}

impl Stalling {
    fn changing(&mut self) -> &mut dyn Connection {
        match self.changes_left.checked_sub(1) {
            Some(left) => self.changes_left = left,
            None => (self.stall)(),
        }
        &mut *self.inner
    }
}

impl Connection for Stalling {
    fn begin(&mut self, access: Access) -> Result<()> {
        self.inner.begin(access)
    }

    fn script(&mut self, sql: &str) -> Result<()> {
        self.changing().script(sql)
    }

    fn define(&mut self, schema: &str) -> Result<()> {
        self.changing().define(schema)
    }

    fn make_append_only(&mut self, table: &str) -> Result<()> {
        self.changing().make_append_only(table)
    }

    fn list_tables(&self) -> &'static str {
        self.inner.list_tables()
    }

    fn list_columns(&self) -> &'static str {
        self.inner.list_columns()
    }

    fn execute(&mut self, sql: &str, params: &[Value<'_>]) -> Result<usize> {
        self.changing().execute(sql, params)
    }

    fn query(&mut self, sql: &str, params: &[Value<'_>], each: EachRow<'_>) -> Result<()> {
        self.inner.query(sql, params, each)
    }
}
