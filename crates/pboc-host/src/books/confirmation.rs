//! A ledger that may lack payments which have been made, until the operator says otherwise.

use pboc_core::DateTime;
use pboc_proto::issuer::Decline;

use crate::error::Result;
use crate::store::Tx;

pub(crate) fn is_confirmed(tx: &mut Tx<'_>) -> Result<bool> {
    Ok(!tx.exists("SELECT id FROM unconfirmed", &[])?)
}

/// For whatever might pay a second time.
pub(crate) fn ensure_confirmed(tx: &mut Tx<'_>) -> Result<()> {
    if !is_confirmed(tx)? {
        return Err(Decline::Unconfirmed.into());
    }
    Ok(())
}

/// What tills had sent before now proves nothing of a restored ledger.
pub(crate) fn mark_restored(tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
    tx.execute("DELETE FROM check_ins", &[])?;
    tx.insert_if_new("unconfirmed", &[("id", &1_i64), ("since", &now)]).map(drop)
}
