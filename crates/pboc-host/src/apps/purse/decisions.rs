//! The operator's word on a transaction whose outcome is unknown. Any later evidence overrules it.

use pboc_core::DateTime;

use super::authorisation::{self, Authorisation};
use super::doubts::{self, Doubtful};
use crate::books::{Decision, Evidence, State, TransactionId, write_off};
use crate::error::{Result, error};
use crate::store::Tx;

pub(super) fn settle(
    tx: &mut Tx<'_>,
    now: DateTime,
    id: TransactionId,
    decision: Decision,
) -> Result<bool> {
    match id {
        TransactionId::Online { card, kind, counter, random } => {
            let sql = format!(
                "{} WHERE card = ?1 AND counter = ?2 AND type = ?3 AND random = ?4",
                authorisation::SELECT
            );
            let found: Option<Authorisation> = tx.one(&sql, &[&card, &counter, &kind, &random])?;
            let Some(mut online) = found.filter(|online| online.belief.is_unproven()) else {
                return Ok(false);
            };
            online.change(tx, now, State::decided(id, decision)?, Evidence::Operator)?;
        }
        TransactionId::Purchase(number) => {
            let sql = format!("{} WHERE id = ?1", doubts::SELECT);
            let found: Option<Doubtful> = tx.one(&sql, &[&number])?;
            let Some(mut doubtful) = found.filter(|doubtful| doubtful.belief.is_unproven()) else {
                return Ok(false);
            };
            let identity = doubtful.purchase.identity;
            let refunds = "SELECT id FROM refunds WHERE card = ?1 AND sale = ?2";
            if tx.exists(refunds, &[&identity.card, &identity.name()])? {
                return Err(error!(Input, "{id} has been refunded", "{id} 已退款"));
            }
            doubtful.change(tx, now, State::decided(id, decision)?, Evidence::Operator)?;
            write_off(tx, now, identity.card, identity.card)?;
        }
        _ => return Ok(false),
    }
    Ok(true)
}
