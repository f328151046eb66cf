//! Rows that clearing did not pay, kept with their line and reason.

use std::fmt;

use pboc_core::{DateTime, Explain, Hex, Lang, hex, say};
use pboc_proto::issuer::{Decline, Record};
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::Decision;
use crate::error::{ErrorKind, HostError, Result, error};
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
    /// The cells of a malformed row that could be read, as [`CsvRow`] would write them.
    #[serde(skip)]
    pub(crate) readable: Option<String>,
}

const ID_PREFIX: &str = "reject-";
const DIGEST_LEN: usize = 16;
/// The bytes of its digest that name a reject.
const ID_LEN: usize = 8;

impl Reject {
    /// The name by which [`Host::resolve`] dismisses it.
    pub fn id(&self) -> String {
        format!("{ID_PREFIX}{}", Hex(&self.digest()[..ID_LEN]))
    }

    pub(super) fn digest(&self) -> Vec<u8> {
        let Self { source, line, content, .. } = self;
        let line = line.unwrap_or(0);
        Sha256::digest(format!("{source}\n{line}\n{content}"))[..DIGEST_LEN].to_vec()
    }

    /// Closes the same row from the same sender, if that was rejected before it was booked. The
    /// reason need not be the same.
    pub(crate) fn close(&self, tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
        close(tx, now, &self.digest())
    }

    /// The digest of the open reject with this name, if there is one.
    pub(crate) fn find_open(tx: &mut Tx<'_>, id: &str) -> Result<Option<Vec<u8>>> {
        let start = id.strip_prefix(ID_PREFIX).map(hex::decode_array::<ID_LEN>);
        let Some(Ok(start)) = start else { return Ok(None) };
        let [first, last] = [0x00, 0xFF].map(|fill| [start, [fill; ID_LEN]].concat());
        let sql = "SELECT digest FROM rejects WHERE digest BETWEEN ?1 AND ?2 AND closed IS NULL";
        tx.one(sql, &[&first, &last])
    }

    pub(crate) fn of_record(
        source: &str,
        line: Option<u64>,
        record: &Record,
        reason: Decline,
    ) -> Self {
        let (source, content) = (source.into(), CsvRow(record).to_string());
        Self { source, line, reason, cause: reason.into(), content, readable: None }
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
        for reject in rejects {
            let Self { source, line, reason, cause, content, readable } = reject;
            let (line, digest) = (line.unwrap_or(0), reject.digest());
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
                    ("readable", readable),
                ],
            )?;
        }
        Ok(())
    }
}

pub(crate) fn close(tx: &mut Tx<'_>, now: DateTime, digest: &[u8]) -> Result<()> {
    let sql = "UPDATE rejects SET closed = ?2 WHERE digest = ?1 AND closed IS NULL";
    tx.execute(sql, &[&digest.to_vec(), &now]).map(drop)
}

impl Host {
    /// The rows that clearing has rejected, and that are neither paid nor dismissed since: the latest
    /// run's first, and at most `limit`.
    pub fn rejects(&self, limit: u32) -> Result<Vec<Reject>> {
        let sql = "SELECT source, line, reason, cause_en, cause_zh, content, readable FROM rejects
                   WHERE closed IS NULL ORDER BY at DESC, source, line LIMIT ?1";
        self.store().read(|tx| tx.all(sql, &[&limit]))
    }

    /// Dismisses every open reject of one file or sender, and gives their number. The decision is
    /// kept with its note.
    pub fn dismiss_rejects(&self, source: &str, note: &str) -> Result<usize> {
        let (source, note, now) = (names::excerpt(source), names::text(note)?, self.now());
        self.store().write(|tx| {
            let sql = "UPDATE rejects SET closed = ?2 WHERE source = ?1 AND closed IS NULL";
            let count = tx.execute(sql, &[&source, &now])?;
            if count == 0 {
                return Err(error!(
                    Input,
                    "{source} has no open reject", "{source} 没有未结的拒绝记录"
                ));
            }
            Decision::Dismiss.record(tx, now, &format!("rejects of {source}"), &note)?;
            Ok(count)
        })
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
            readable: row.get("readable")?,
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
