//! PostgreSQL. An advisory lock makes writers take turns, as they do in SQLite.

use std::collections::HashMap;
use std::error::Error;
use std::net::IpAddr;
use std::time::Duration;

use postgres::config::{Host, SslMode};
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::{ToSql, Type};
use postgres::{Client, Config, NoTls, Statement};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{Access, Connection, EachRow, Row, Value};
use crate::error::{HostError, Result, error};
use crate::tls;

/// A commit is durable whatever the cluster's default, and a writer that stalls or vanishes cannot
/// hold up the others for long. Plans are made once, maybe while a table is empty, so a writer
/// is told to use indexes. A ledger has a lock of its own in each schema.
const BEGIN_WRITE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;
    SET LOCAL enable_seqscan = off;
    SELECT pg_advisory_xact_lock(1885499235, hashtext(current_schema()))";
const SESSION: &str = "SET lock_timeout = '30s'; SET idle_in_transaction_session_timeout = '5min';
    SET jit = off; SET client_min_messages = warning;
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'";

pub(super) struct Postgres {
    client: Client,
    statements: HashMap<String, Statement>,
}

/// Reads a URL. The error does not quote it, since it may hold a password.
pub(super) fn configure(url: &str) -> Result<Config> {
    let is_url = ["postgres://", "postgresql://"].iter().any(|scheme| url.starts_with(scheme));
    let mut config: Config = url.parse().ok().filter(|_| is_url).ok_or_else(|| {
        error!(
            Input,
            "a database is named as postgres://USER:PASSWORD@HOST:PORT/NAME, with sslmode=require or disable if any",
            "数据库地址的格式为 postgres://用户:密码@主机:端口/库名，sslmode 只能是 require 或 disable"
        )
    })?;
    let local = |host: &Host| match host {
        Host::Tcp(name) => {
            name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
        }
        #[cfg(unix)]
        Host::Unix(_) => true,
    };
    if config.get_ssl_mode() == SslMode::Prefer {
        let private = config.get_hosts().iter().all(local) && config.get_hostaddrs().is_empty();
        config.ssl_mode(if private { SslMode::Disable } else { SslMode::Require });
    }
    if config.get_connect_timeout().is_none() {
        config.connect_timeout(Duration::from_secs(10));
    }
    config.application_name("pboc").keepalives_idle(Duration::from_secs(30));
    Ok(config)
}

impl Postgres {
    pub(super) fn connect(url: &str) -> Result<Self> {
        let config = configure(url)?;
        let mut client = match config.get_ssl_mode() {
            SslMode::Disable => config.connect(NoTls).map_err(failed)?,
            _ => config.connect(MakeRustlsConnect::new(tls::client(None)?)).map_err(failed)?,
        };
        client.batch_execute(SESSION).map_err(failed)?;
        Ok(Self { client, statements: HashMap::new() })
    }

    fn prepared(&mut self, sql: &str, params: &[Value<'_>]) -> Result<Statement> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        let type_of = |param: &Value<'_>| match param {
            Value::Null => Type::UNKNOWN,
            Value::Integer(_) => Type::INT8,
            Value::Text(_) => Type::TEXT,
            Value::Blob(_) => Type::BYTEA,
        };
        let types: Vec<_> = params.iter().map(type_of).collect();
        let statement = self.client.prepare_typed(&numbered(sql), &types).map_err(failed)?;
        self.statements.insert(sql.into(), statement.clone());
        Ok(statement)
    }
}

/// `?3` becomes `$3`, and a bare `?` the next number.
fn numbered(sql: &str) -> String {
    let mut parts = sql.split('?');
    let mut text = parts.next().unwrap_or_default().to_owned();
    for (index, part) in parts.enumerate() {
        text.push('$');
        if !part.starts_with(|c: char| c.is_ascii_digit()) {
            text += &(index + 1).to_string();
        }
        text += part;
    }
    text
}

fn bind<'a>(statement: &Statement, params: &'a [Value<'a>]) -> Vec<&'a (dyn ToSql + Sync)> {
    let bind = |(param, kind): (&'a Value<'a>, &Type)| -> &'a (dyn ToSql + Sync) {
        match param {
            Value::Integer(number) => number,
            Value::Text(text) => text,
            Value::Blob(bytes) => bytes,
            Value::Null if *kind == Type::INT8 => &None::<i64>,
            Value::Null if *kind == Type::BYTEA => &None::<&[u8]>,
            Value::Null => &None::<&str>,
        }
    };
    params.iter().zip(statement.params()).map(bind).collect()
}

fn column(row: &postgres::Row, index: usize) -> Option<Value<'_>> {
    let value = match *row.columns().get(index)?.type_() {
        Type::INT8 => row.try_get::<_, Option<_>>(index).ok()?.map(Value::Integer),
        // A literal number in a query.
        Type::INT4 => row.try_get::<_, Option<i32>>(index).ok()?.map(|n| Value::Integer(n.into())),
        Type::BYTEA => row.try_get::<_, Option<_>>(index).ok()?.map(Value::Blob),
        _ => row.try_get::<_, Option<_>>(index).ok()?.map(Value::Text),
    };
    Some(value.unwrap_or(Value::Null))
}

impl Connection for Postgres {
    fn begin(&mut self, access: Access) -> Result<()> {
        self.script(match access {
            Access::Read => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
            Access::Write => BEGIN_WRITE,
        })
    }

    fn script(&mut self, sql: &str) -> Result<()> {
        self.client.batch_execute(sql).map_err(failed)
    }

    fn define(&mut self, schema: &str) -> Result<()> {
        let words = [
            (" INTEGER", " BIGINT"),
            (" BLOB", " BYTEA"),
            (" TEXT", " TEXT COLLATE \"C\""),
            (" WITHOUT ROWID", ""),
        ];
        self.script(&words.iter().fold(schema.to_owned(), |sql, (from, to)| sql.replace(from, to)))
    }

    fn make_append_only(&mut self, table: &str) -> Result<()> {
        self.script(&format!(
            "CREATE OR REPLACE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql
             AS 'BEGIN RAISE EXCEPTION ''the ledger is append-only''; END';
             CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table}
             EXECUTE FUNCTION refuse_change()"
        ))
    }

    fn list_tables(&self) -> &'static str {
        "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
    }

    fn list_columns(&self) -> &'static str {
        "SELECT CAST(column_name AS TEXT) FROM information_schema.columns
         WHERE table_schema = current_schema() AND table_name = ?1"
    }

    fn execute(&mut self, sql: &str, params: &[Value<'_>]) -> Result<usize> {
        let statement = self.prepared(sql, params)?;
        Ok(self.client.execute(&statement, &bind(&statement, params)).map_err(failed)? as usize)
    }

    fn query(&mut self, sql: &str, params: &[Value<'_>], each: EachRow<'_>) -> Result<()> {
        let statement = self.prepared(sql, params)?;
        let names: Vec<String> =
            statement.columns().iter().map(|column| column.name().into()).collect();
        let mut rows =
            self.client.query_raw(&statement, bind(&statement, params)).map_err(failed)?;
        while let Some(row) = rows.next().map_err(failed)? {
            each(&Row { names: &names, value: &|index| column(&row, index) })?;
        }
        Ok(())
    }
}

fn failed(fault: postgres::Error) -> HostError {
    let cause = match (fault.as_db_error(), fault.source()) {
        (Some(refusal), _) => refusal.message().into(),
        (None, Some(source)) => format!("{fault}: {source}"),
        (None, None) => fault.to_string(),
    };
    error!(Storage, "PostgreSQL failed: {cause}", "PostgreSQL 出错：{cause}")
}
