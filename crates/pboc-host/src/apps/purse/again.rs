//! A load, an unload or a change of limit that comes with its approval, since a restore may have
//! lost it.

use pboc_core::DateTime;
use pboc_crypto::Key;
use pboc_proto::issuer::{Decline, Ending, OnlineRequest, Verdict};
use pboc_proto::purse::Approval;

use super::authorisation::Authorisation;
use super::genuine::Genuine;
use super::inference::settle_earlier;
use super::online::{account_behind, conclude};
use crate::books::{Belief, Evidence, State};
use crate::error::Result;
use crate::register::Caller;
use crate::scheme::Host;
use crate::store::Tx;

impl Host {
    /// Only the issuer can have made MAC2, so the rules that it passed then are not applied again.
    pub(crate) fn take_online_again(
        &self,
        caller: Caller,
        request: &OnlineRequest,
        approval: Approval,
        outcome: Option<Ending>,
    ) -> Result<Verdict> {
        caller.acts_for(request.terms.terminal)?;
        let keys = self.keys()?;
        let request = self.check_mac1(&keys, request)?;
        if request.terms.mac2(&request.session, approval.at) != approval.mac2 {
            return Err(Decline::WrongMac.into());
        }
        let tac_key = request.tac_key(&keys)?;
        self.store().write(|tx| {
            let request = request.as_booked(tx)?;
            book(tx, self.now(), &request, &tac_key, approval.at, outcome)
        })
    }
}

fn book(
    tx: &mut Tx<'_>,
    now: DateTime,
    request: &Genuine,
    tac_key: &Key,
    approved: DateTime,
    outcome: Option<Ending>,
) -> Result<Verdict> {
    let was_lost = restore_approval(tx, now, request, approved)?;
    if let Some(outcome) = outcome {
        conclude(tx, now, request, tac_key, outcome)?;
    }
    if !was_lost {
        return Ok(Verdict::Duplicate);
    }
    hold_if_open(tx, now, request)?;
    Ok(Verdict::Accepted)
}

/// Enters the approval and moves no money. Says whether the ledger lacked it.
fn restore_approval(
    tx: &mut Tx<'_>,
    now: DateTime,
    request: &Genuine,
    approved: DateTime,
) -> Result<bool> {
    let Genuine { card, terms, .. } = *request;
    let mut history = request.history(tx)?;
    if let Some(known) = history.iter().find(|known| known.is(&terms)) {
        if known.approved.is_some() || known.terms != terms {
            return Ok(false);
        }
        // Its report came first, without the approval.
        let sql = "UPDATE authorisations SET approved = ?5
                   WHERE card = ?1 AND counter = ?2 AND type = ?3 AND random = ?4";
        tx.execute(sql, &[&card, &terms.counter, &terms.kind, &terms.random, &approved])?;
        return Ok(true);
    }
    settle_earlier(tx, now, &mut history, &terms)?;
    let mut new = Authorisation::new(card, terms);
    new.approved = Some(approved);
    new.due = request.due();
    if new.due.is_none() {
        new.account = account_behind(tx, card, terms.kind)?;
    }
    new.save(tx)?;
    Ok(true)
}

/// With no word of its end, its money waits in suspense, unless another has used its counter.
fn hold_if_open(tx: &mut Tx<'_>, now: DateTime, request: &Genuine) -> Result<()> {
    let mut rivals = request.history(tx)?;
    rivals.retain(|rival| rival.terms.counter == request.terms.counter);
    if rivals.iter().any(|rival| rival.belief.evidence() == Evidence::Proof) {
        return Ok(());
    }
    match rivals.iter_mut().find(|own| own.is(&request.terms)) {
        Some(own) if own.belief == Belief::UNTOUCHED => {
            own.change(tx, now, State::Unknown, Evidence::None)
        }
        _ => Ok(()),
    }
}
