//! What a card's later MAC1 says of its earlier online transactions.
//!
//! A MAC1 proves that the card has used every counter below its own, and only this issuer's MAC2
//! can have made it do so. A MAC1 with the same counter settles nothing: it may be an older request
//! that was held up.

use pboc_core::DateTime;
use pboc_proto::purse::Online;

use super::authorisation::{Authorisation, award};
use crate::books::Evidence;
use crate::error::Result;
use crate::store::Tx;

/// Settles each counter below that of `later` on which only one claim can be true.
pub(super) fn settle_earlier(
    tx: &mut Tx<'_>,
    now: DateTime,
    history: &mut [Authorisation],
    later: &Online,
) -> Result<()> {
    for rivals in history.chunk_by_mut(|a, b| a.terms.counter == b.terms.counter) {
        let is_earlier = rivals[0].terms.counter < later.counter;
        if is_earlier && let Some(winner) = sole_explanation(rivals, later) {
            award(tx, now, rivals, winner, Evidence::Counter)?;
        }
    }
    Ok(())
}

/// Which of the claims on one counter took the card past it, if only one can have.
fn sole_explanation(rivals: &[Authorisation], later: &Online) -> Option<usize> {
    let is_settled = rivals.iter().any(|rival| rival.belief.evidence() >= Evidence::Counter);
    if is_settled {
        return None;
    }
    // A claim that no terminal has denied comes first.
    let is_open = |rival: &Authorisation| rival.belief.is_unproven() && is_possible(rival, later);
    if let Some(winner) = only(rivals, is_open) {
        return Some(winner);
    }
    // A terminal's word that nothing happened yields only to money that is on the card.
    only(rivals, |rival| {
        is_open(rival) || (is_possible(rival, later) && has_raised_balance(rival, later))
    })
}

fn is_possible(rival: &Authorisation, later: &Online) -> bool {
    // Without MAC2 the card cannot have acted.
    if rival.approved.is_none() {
        return false;
    }
    if !can_only_fall(rival, later) {
        return true;
    }
    rival.terms.new_balance().is_some_and(|after| after >= later.balance)
}

fn has_raised_balance(rival: &Authorisation, later: &Online) -> bool {
    can_only_fall(rival, later) && later.balance > rival.terms.balance
}

/// Between one online transaction and the next, a balance can only fall. A wallet's is the
/// exception, since a cancel raises it.
fn can_only_fall(rival: &Authorisation, later: &Online) -> bool {
    let is_next = rival.terms.counter.next() == Some(later.counter);
    is_next && !rival.card.is_wallet()
}

/// The place of the one rival that passes the test. `None` if none does, or several.
fn only(rivals: &[Authorisation], passes: impl Fn(&Authorisation) -> bool) -> Option<usize> {
    let mut passing = (0..rivals.len()).filter(|&index| passes(&rivals[index]));
    let first = passing.next()?;
    passing.next().is_none().then_some(first)
}
