//! Rows that clearing did not pay, kept with their line and reason.

use std::fmt;

use pboc_core::{DateTime, Explain, Hex, Lang, say};
use pboc_proto::issuer::{Decline, Record};
use serde::Serialize;
use sha2::{Digest, Sha256};

use crate::error::{ErrorKind, HostError, Result};
use crate::keys::Keys;
use crate::names;
use crate::scheme::Host;
use crate::store::{FromRow, Row, Tx};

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
            tx.insert_if_new(
                "rejects",
                &[
                    ("digest", &digest),
                    ("at", &now),
                    ("source", source),
                    ("line", &line),
                    ("reason", reason),
                    ("cause_en", &en),
                    ("cause_zh", &zh),
                    ("content", content),
                ],
            )?;
        }
        Ok(())
    }
}

impl Host {
    /// The rows that clearing has rejected: the latest run's first, and at most `limit`.
    pub fn rejects(&self, limit: u32) -> Result<Vec<Reject>> {
        let sql = "SELECT source, line, reason, cause_en, cause_zh, content FROM rejects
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
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let (reason, line) = (row.get("reason")?, row.get("line")?);
        let (en, zh): (String, String) = (row.get("cause_en")?, row.get("cause_zh")?);
        Ok(Self {
            source: row.get("source")?,
            line: (line != 0).then_some(line),
            reason,
            cause: HostError::new(ErrorKind::Declined(reason), |lang| lang.pick(&en, &zh).clone()),
            content: row.get("content")?,
        })
    }
}

/// Displays a record as its row of a clearing file.
pub(crate) struct CsvRow<'a>(pub(crate) &'a Record);

impl fmt::Display for CsvRow<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Record { serial, counter, kind, amount, terminal, terminal_counter, at, tac, .. } =
            self.0;
        write!(f, "{serial},{counter},{kind},{},{terminal},{terminal_counter},", amount.fen())?;
        write!(f, "{},{},{tac}", Hex(&at.date().0), Hex(&at.time()))?;
        self.0
            .wallet
            .map_or(Ok(()), |wallet| write!(f, ",{},{}", wallet.enterprise, wallet.sub_application))
    }
}
