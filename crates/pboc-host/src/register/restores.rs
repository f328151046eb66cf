//! How a ledger that was made from a backup is told from the one that it replaces.

use pboc_core::DateTime;
use pboc_proto::issuer::LedgerMark;

use crate::error::Result;
use crate::keys::random;
use crate::scheme::Host;
use crate::store::{Migration, Schema, Tx, column, decimal};

/// The tables of what tills keep for a ledger, and of the files that they send.
pub(crate) const SCHEMA: Schema = Schema {
    name: "tills",
    migrations: &[Migration { sql: include_str!("restores.sql"), append_only: &[] }],
};

column!(LedgerMark, Blob, |mark| &mark.0, |bytes| bytes.try_into().ok().map(Self));

/// The number after `last`, in a row that must go on rising through a restore. The ledger may have
/// lost later ones, so the clock counts too.
pub(crate) fn following(last: u64, now: DateTime) -> u64 {
    last.saturating_add(1).max(decimal(&now.0).try_into().unwrap_or_default())
}

/// For a ledger that has just been copied from another.
pub(crate) fn begin_era(tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
    let era = following(era(tx)?, now);
    tx.insert("restores", &[("era", &era), ("mark", &LedgerMark(random()?))])
}

pub(super) fn era(tx: &mut Tx<'_>) -> Result<u64> {
    Ok(tx.one("SELECT COALESCE(MAX(era), 0) FROM restores", &[])?.unwrap_or_default())
}

pub(super) fn mark(tx: &mut Tx<'_>) -> Result<Option<LedgerMark>> {
    tx.one("SELECT mark FROM restores ORDER BY era DESC LIMIT 1", &[])
}

impl Host {
    pub(crate) fn current_mark(&self) -> Result<Option<LedgerMark>> {
        self.store().read(mark)
    }
}
