//! Reversals, script notices and doubts. Each may come twice, and a reversal may come first.

use pboc_core::DateTime;
use pboc_proto::Counter;
use pboc_proto::bank::{Advice, Event, ScriptResult, tags};
use pboc_proto::issuer::Decline;

use super::doubts;
use super::reversals::{EarlyReversal, Name, Terms};
use super::slips::Slip;
use super::transaction::{SELECT, Transaction};
use crate::books::{Evidence, State};
use crate::error::Result;
use crate::register::{Caller, CardId};
use crate::scheme::Host;
use crate::store::Tx;

/// What came of an advice. None is a reason to send it again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Advised {
    Taken,
    /// A reversal has the number of a transaction, but not its type and its amount.
    Mismatched,
}

impl Host {
    /// `trace` names the original where the advice has no ATC, as POS terminals' reversals do not.
    pub(crate) fn take_advice(
        &self,
        caller: Caller,
        advice: &Advice,
        trace: Option<u64>,
    ) -> Result<Advised> {
        caller.acts_for(advice.terminal)?;
        let card = CardId::of(advice.card.serial());
        if let Event::OfflineDoubt { doubt } = advice.event {
            self.store().write(|tx| doubts::keep(tx, card, advice, doubt))?;
            return Ok(Advised::Taken);
        }
        let name = match (advice.data.read::<Counter>(tags::ATC), trace) {
            (Ok(atc), _) => Name::Atc(atc),
            (Err(_), Some(trace)) => Name::Trace(trace.cast_signed()),
            (Err(_), None) => return Err(Decline::Malformed.into()),
        };
        self.store().write(|tx| {
            let named = named(tx, card, advice, name)?;
            if advice.event == Event::Reversal {
                return reverse(tx, self.now(), card, advice, name, named);
            }
            if let Some(original) = named.into_iter().next() {
                apply(tx, self.now(), advice, original)?;
            }
            Ok(Advised::Taken)
        })
    }
}

/// The online transactions that have this name at the advice's terminal, newest first.
fn named(tx: &mut Tx<'_>, card: CardId, advice: &Advice, name: Name) -> Result<Vec<Transaction>> {
    let (column, number) = name.columns();
    let sql = format!(
        "{SELECT} WHERE card = ?1 AND terminal = ?2 AND {column} = ?3 AND account IS NOT NULL
         ORDER BY atc DESC"
    );
    tx.all(&sql, &[&card, &advice.terminal, &number])
}

/// A reversal undoes only the transaction whose type and amount it names.
fn reverse(
    tx: &mut Tx<'_>,
    now: DateTime,
    card: CardId,
    advice: &Advice,
    name: Name,
    mut named: Vec<Transaction>,
) -> Result<Advised> {
    let terms = Terms {
        kind: advice.data.read(tags::TYPE).ok(),
        amount: advice.data.amount(tags::AMOUNT).ok(),
    };
    // A terminal may start its numbers again, so they never name a sale that it has settled.
    if let Name::Trace(_) = name {
        named = unsettled(tx, named)?;
    }
    let is_known_name = !named.is_empty();
    let fits = |original: &Transaction| terms.fit(original.kind.code(), original.amount);
    if let Some(original) = named.into_iter().find(fits) {
        apply(tx, now, advice, original)?;
        return Ok(Advised::Taken);
    }
    EarlyReversal { card, terminal: advice.terminal, name, terms }.keep(tx)?;
    if is_known_name {
        tracing::warn!(terminal = %advice.terminal, "a reversal differs from its original");
        return Ok(Advised::Mismatched);
    }
    Ok(Advised::Taken)
}

fn unsettled(tx: &mut Tx<'_>, transactions: Vec<Transaction>) -> Result<Vec<Transaction>> {
    let mut unsettled = Vec::new();
    for transaction in transactions {
        let slip = Slip::of_cryptogram(tx, transaction.card, transaction.atc)?;
        if slip.is_none_or(|slip| slip.settlement.is_none()) {
            unsettled.push(transaction);
        }
    }
    Ok(unsettled)
}

fn apply(tx: &mut Tx<'_>, now: DateTime, advice: &Advice, mut original: Transaction) -> Result<()> {
    let Some(state) = verdict(advice, &original) else { return Ok(()) };
    // A slip has voids, refunds or a hold to take with it.
    if let Some(slip) = Slip::of_cryptogram(tx, original.card, original.atc)? {
        return slip.undo(tx, now, Evidence::Terminal);
    }
    original.change(tx, now, state, Evidence::Terminal)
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

/// Whether a reversal of this new transaction came before it.
pub(super) fn is_reversed(tx: &mut Tx<'_>, new: &Transaction) -> Result<bool> {
    let terms = Terms { kind: Some(new.kind.code()), amount: Some(new.amount) };
    let mut is_reversed = false;
    for name in [Name::Atc(new.atc), Name::Trace(new.trace)] {
        is_reversed |=
            EarlyReversal { card: new.card, terminal: new.terminal, name, terms }.take(tx)?;
    }
    Ok(is_reversed)
}
