//! Rows that clearing did not pay, kept with their line and reason.

use pboc_core::{DateTime, Explain, Lang};
use pboc_proto::issuer::{Decline, Record};
use sha2::{Digest, Sha256};

use crate::HostError;
use crate::error::Result;
use crate::store::{Param, Tx};

pub(crate) struct Reject {
    source: String,
    line: u64,
    reason: Decline,
    cause: HostError,
    content: String,
}

impl Reject {
    pub(crate) fn of_record(source: &str, record: &Record, reason: Decline) -> Self {
        let content = serde_json::to_string(record).unwrap_or_default();
        Self { source: source.into(), line: 0, reason, cause: reason.into(), content }
    }

    /// Keeps each once, however often its file is cleared.
    pub(crate) fn keep(tx: &mut Tx<'_>, now: DateTime, rejects: &[Self]) -> Result<()> {
        for Self { source, line, reason, cause, content } in rejects {
            let digest = Sha256::digest(format!("{source}\n{line}\n{content}"))[..16].to_vec();
            let [en, zh] = [Lang::En, Lang::Zh].map(|lang| cause.explain(lang));
            let row: [&dyn Param; _] =
                [&digest, &now, source, line, &reason.code(), &en, &zh, content];
            let sql = "INSERT INTO rejects VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8) ON CONFLICT DO NOTHING";
            tx.execute(sql, &row)?;
        }
        Ok(())
    }
}
