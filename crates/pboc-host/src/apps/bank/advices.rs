//! Reversals, script notices and doubts. Each may come twice, and a reversal may come first.

use pboc_proto::Counter;
use pboc_proto::bank::{Advice, Event, ScriptResult, tags};
use pboc_proto::issuer::Decline;

use super::doubts;
use super::transaction::{SELECT, Transaction};
use crate::books::{Evidence, State};
use crate::error::Result;
use crate::register::{Caller, CardId};
use crate::scheme::Host;
use crate::store::Tx;

const BY_ATC: &str = "atc";
const BY_TRACE: &str = "trace";

impl Host {
    /// `trace` names the original where the advice has no ATC, as POS terminals' reversals do not.
    pub(crate) fn take_advice(
        &self,
        caller: Caller,
        advice: &Advice,
        trace: Option<u64>,
    ) -> Result<()> {
        caller.acts_for(advice.terminal)?;
        let (card, atc) =
            (CardId::of(advice.card.serial()), advice.data.read::<Counter>(tags::ATC).ok());
        if let Event::OfflineDoubt { doubt } = advice.event {
            return self.store().write(|tx| doubts::keep(tx, card, advice, doubt));
        }
        let (named_by, number) = match (atc, trace) {
            (Some(atc), _) => (BY_ATC, atc.0.into()),
            (None, Some(trace)) => (BY_TRACE, trace.cast_signed()),
            (None, None) => return Err(Decline::Malformed.into()),
        };
        let sql = format!(
            "{SELECT} WHERE card = ?1 AND terminal = ?2 AND {named_by} = ?3 AND account IS NOT NULL
             ORDER BY atc DESC LIMIT 1"
        );
        self.store().write(|tx| match tx.one(&sql, &[&card, &advice.terminal, &number])? {
            Some(mut original) => {
                let Some(state) = verdict(advice, &original) else { return Ok(()) };
                original.change(tx, self.now(), state, Evidence::Terminal)
            }
            None if advice.event == Event::Reversal => tx
                .insert_if_new(
                    "bank_reversals",
                    &[
                        ("card", &card),
                        ("terminal", &advice.terminal),
                        ("named_by", &named_by),
                        ("number", &number),
                    ],
                )
                .map(drop),
            None => Ok(()),
        })
    }
}

/// What an advice makes of its original. Once a terminal has seen the card take a load, no reversal
/// undoes it.
fn verdict(advice: &Advice, original: &Transaction) -> Option<State> {
    let results =
        || ScriptResult::all_in(advice.data.get(tags::SCRIPT_RESULTS).unwrap_or_default());
    let is_reversal = advice.event == Event::Reversal;
    if !original.kind.is_load() {
        return is_reversal.then_some(State::NotDone);
    }
    if results().any(ScriptResult::is_done) {
        return Some(State::Done);
    }
    let was_seen =
        original.belief.state() == State::Done && original.belief.evidence() == Evidence::Terminal;
    (!was_seen && (is_reversal || results().any(ScriptResult::has_failed)))
        .then_some(State::NotDone)
}

/// Whether a reversal of this new transaction came before it. Trace numbers come round again, so the
/// reversal is used up.
pub(super) fn is_reversed(tx: &mut Tx<'_>, new: &Transaction) -> Result<bool> {
    let sql = "DELETE FROM bank_reversals WHERE card = ?1 AND terminal = ?2
               AND ((named_by = ?3 AND number = ?4) OR (named_by = ?5 AND number = ?6))";
    Ok(tx.execute(sql, &[&new.card, &new.terminal, &BY_ATC, &new.atc, &BY_TRACE, &new.trace])? > 0)
}
