//! Rows that clearing did not pay, kept with their line and reason.

use pboc_core::{DateTime, Explain, Lang, say};
use pboc_proto::issuer::{Decline, Record};
use serde::Serialize;
use sha2::{Digest, Sha256};

use crate::clearing::CsvRow;
use crate::error::Result;
use crate::store::{FromRow, Param, Row, Tx, column};
use crate::{ErrorKind, Host, HostError, Keys, names};

/// A row or an uploaded record that was not paid. It explains itself with its place and cause.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Reject {
    /// The file, or who uploaded it.
    pub source: String,
    /// Counted from 1. An uploaded record has none.
    pub line: Option<u64>,
    pub reason: Decline,
    pub cause: HostError,
    /// The row, or as much of it as is kept.
    pub content: String,
}

impl Reject {
    pub(crate) fn of_record(
        source: &str,
        line: Option<u64>,
        record: &Record,
        reason: Decline,
    ) -> Self {
        let (source, content) = (source.into(), CsvRow(record).to_string());
        Self { source, line, reason, cause: reason.into(), content }
    }

    /// Keeps each once, however often its file is cleared.
    pub(crate) fn keep(
        tx: &mut Tx<'_>,
        now: DateTime,
        keys: &Keys,
        rejects: &[Self],
    ) -> Result<()> {
        if !rejects.is_empty() {
            keys.ensure_current(tx)?;
        }
        for Self { source, line, reason, cause, content } in rejects {
            let line = line.unwrap_or(0);
            let digest = Sha256::digest(format!("{source}\n{line}\n{content}"))[..16].to_vec();
            let [en, zh] = [Lang::En, Lang::Zh].map(|lang| names::excerpt(&cause.explain(lang)));
            let row: [&dyn Param; _] = [&digest, &now, source, &line, reason, &en, &zh, content];
            let sql = "INSERT INTO rejects VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8) ON CONFLICT DO NOTHING";
            tx.execute(sql, &row)?;
        }
        Ok(())
    }
}

impl Host {
    /// The rows that clearing has rejected: the latest run's first, and at most `limit`.
    pub fn rejects(&self, limit: u32) -> Result<Vec<Reject>> {
        let sql = "SELECT source, NULLIF(line, 0), reason, cause_en, cause_zh, content FROM rejects
                   ORDER BY at DESC, source, line LIMIT ?1";
        self.store().read(|tx| tx.all(sql, &[&limit]))
    }
}

impl Explain for Reject {
    fn explain(&self, lang: Lang) -> String {
        let (source, cause) = (&self.source, self.cause.explain(lang));
        match self.line {
            Some(line) => {
                say!(lang, "{source}, line {line}: {cause}", "{source} 第 {line} 行：{cause}")
            }
            None => say!(lang, "{source}, {}: {cause}", "{source}，{}：{cause}", self.content),
        }
    }
}

impl FromRow for Reject {
    fn from_row(row: &mut Row<'_>) -> Result<Self> {
        let (source, line, reason, en, zh, content) = FromRow::from_row(row)?;
        let cause =
            HostError::new(ErrorKind::Declined(reason), |lang| String::clone(lang.pick(&en, &zh)));
        Ok(Self { source, line, reason, cause, content })
    }
}

column!(Decline, Text, |reason| reason.code(), |code| Some(Self::from_code(code)));
