//! The operator's word on a transaction whose outcome is unknown. Any later evidence overrules it.

use pboc_core::DateTime;

use super::authorisation::Authorisation;
use super::doubts::{self, Doubtful};
use super::{Evidence, State};
use crate::Decision;
use crate::cards::CardId;
use crate::error::{Result, error};
use crate::store::Tx;

pub(super) fn settle(tx: &mut Tx<'_>, now: DateTime, id: &str, decision: Decision) -> Result<bool> {
    let state = || State::decided(id, decision);
    if let Some(mut online) = find_online(tx, id)? {
        online.change(tx, now, state()?, Evidence::Operator)?;
    } else if let Some(mut doubtful) = find_doubt(tx, id)? {
        doubtful.change(tx, now, state()?, Evidence::Operator)?;
    } else {
        return Ok(false);
    }
    Ok(true)
}

/// The operator may also correct an earlier decision.
const UNPROVEN: &str = "evidence IN ('none', 'operator')";

fn find_online(tx: &mut Tx<'_>, id: &str) -> Result<Option<Authorisation>> {
    let card = id.strip_prefix("online-").and_then(|rest| CardId::parse(rest.split('-').next()?));
    let Some(card) = card else { return Ok(None) };
    let sql = format!("SELECT * FROM authorisations WHERE card = ?1 AND {UNPROVEN}");
    Ok(tx.all::<Authorisation>(&sql, &[&card])?.into_iter().find(|online| online.id() == id))
}

fn find_doubt(tx: &mut Tx<'_>, id: &str) -> Result<Option<Doubtful>> {
    let Some(Ok(number)) = id.strip_prefix("purchase-").map(str::parse::<i64>) else {
        return Ok(None);
    };
    tx.one(&format!("{} WHERE id = ?1 AND {UNPROVEN}", doubts::SELECT), &[&number])
}

impl State {
    /// What the operator's decision on exception `id` makes of its transaction.
    pub(crate) fn decided(id: &str, decision: Decision) -> Result<Self> {
        match decision {
            Decision::Done => Ok(Self::Done),
            Decision::NotDone => Ok(Self::NotDone),
            Decision::Dismiss => Err(error!(
                Input,
                "{id} has money at stake: say whether it was done",
                "{id} 涉及资金：请说明交易是否已完成"
            )),
        }
    }
}
