//! The application's open exceptions, and the operator's word on them.

use std::collections::{BTreeMap, HashMap, HashSet};

use pboc_core::{Amount, DateTime, Total};
use pboc_proto::bank::Transaction as Kind;
use pboc_proto::issuer::Doubt;
use pboc_proto::{Counter, TerminalId};

use super::clearing::pay;
use super::transaction::{SELECT, Transaction};
use crate::audit::Auditor;
use crate::cards::CardId;
use crate::error::Result;
use crate::ledger::Account;
use crate::purse::{Evidence, State};
use crate::store::Tx;
use crate::{Book, Cause, Decision, Exception};

/// The doubts that neither the operator nor a cryptogram of their ATC has settled.
const OPEN_DOUBTS: &str = "SELECT name, card, atc, terminal, amount, doubt FROM bank_doubts d
    WHERE state = 'unknown'
    AND NOT EXISTS (SELECT 1 FROM bank_transactions t WHERE t.card = d.card AND t.atc = d.atc)";

type Doubtful = (String, CardId, Option<Counter>, TerminalId, Amount, Doubt);

pub(super) fn audit(tx: &mut Tx<'_>, auditor: &mut Auditor) -> Result<()> {
    let exception = |id, cause, terminal, amount: Amount| Exception {
        terminal: Some(terminal),
        amount: Some(amount.into()),
        ..Exception::new(id, cause)
    };
    let mut in_doubt = HashSet::new();
    for load in
        tx.all::<Transaction>(&format!("{SELECT} WHERE state = 'unknown' ORDER BY card, atc"), &[])?
    {
        auditor.hold(Account::of_card(Book::Suspense, load.card), load.amount.into());
        let cause =
            Cause::UnknownOutcome { transaction: load.kind.code(), counter: load.atc, doubt: None };
        auditor.raise(Some(load.card), exception(load.id(), cause, load.terminal, load.amount));
        in_doubt.insert(load.card);
    }
    for (name, card, _, terminal, amount, doubt) in
        tx.all::<Doubtful>(&format!("{OPEN_DOUBTS} ORDER BY name"), &[])?
    {
        let cause = Cause::DoubtfulPurchase { transaction: Kind::Purchase.code(), doubt };
        auditor.raise(Some(card), exception(name, cause, terminal, amount));
        in_doubt.insert(card);
    }
    // Where a card has an open transaction, that is the likely reason, and it is listed already.
    for (card, more) in differences(tx)?.into_iter().filter(|(card, _)| !in_doubt.contains(card)) {
        // With the amount in its name, it comes back if it changes after being dismissed.
        let id = format!("differs-{card}-ecash{:+}", more.fen());
        let exception = Exception::new(id, Cause::BalanceDiffers { book: Book::Ecash });
        auditor.raise(Some(card), Exception { amount: Some(more), ..exception });
    }
    Ok(())
}

/// Each cryptogram states the card's electronic cash. This finds the cards whose last statement is
/// not their loads less their sales, and by how much it is more.
fn differences(tx: &mut Tx<'_>) -> Result<BTreeMap<CardId, Total>> {
    let sql = "SELECT card, CAST(SUM(amount) AS BIGINT) FROM bank_doubts
               WHERE state = 'done' AND atc IS NULL GROUP BY card";
    let unplaced: HashMap<CardId, Total> = tx.all(sql, &[])?.into_iter().collect();
    let (mut found, mut walk) = (BTreeMap::new(), None);
    tx.each(&format!("{SELECT} ORDER BY card, atc"), &[], |row: Transaction| {
        let before = walk.filter(|&(card, _)| card == row.card).map_or(Total::ZERO, |(_, sum)| sum);
        let moved = if row.state == State::Done { row.amount.into() } else { Total::ZERO };
        let is_sale = row.account.is_none();
        // A sale's cryptogram states the balance after it, and a load's the balance before.
        let expected = if is_sale { before + -moved } else { before };
        walk = Some((row.card, if row.kind.is_load() { expected + moved } else { expected }));
        let Some(stated) = row.cash else { return Ok(()) };
        let more = Total::from(stated) + -expected;
        // Sales that the operator has booked without their ATC may have come before it, or after.
        let slack = unplaced.get(&row.card).copied().unwrap_or_default();
        let more = if more < Total::ZERO { Total::ZERO.min(more + slack) } else { more };
        // As with a purse's gaps, sales that no terminal has sent yet count only before one that has come.
        if more == Total::ZERO {
            found.remove(&row.card);
        } else if more > Total::ZERO || is_sale {
            found.insert(row.card, more);
        }
        Ok(())
    })?;
    Ok(found)
}

pub(super) fn settle(tx: &mut Tx<'_>, now: DateTime, id: &str, decision: Decision) -> Result<bool> {
    let state = || State::decided(id, decision);
    if let Some(mut load) = find_load(tx, id)? {
        return load.change(tx, now, state()?, Evidence::Operator).map(|()| true);
    }
    let sql = "SELECT card, atc, terminal, amount, state FROM bank_doubts WHERE name = ?1";
    let found: Option<(_, _, _, _, State)> = tx.one(sql, &[&id])?;
    let Some((card, atc, terminal, amount, earlier)) = found else {
        return Ok(false);
    };
    let offline = |atc| Transaction::offline(card, atc, terminal, amount, now.date());
    // The operator may also correct an earlier decision.
    match (atc, state()?) {
        (None, state) => {
            let was = if earlier == State::Done { State::Done } else { State::NotDone };
            Transaction { state: was, ..offline(Counter(0)) }.move_money(tx, now, state)?;
        }
        (Some(atc), state) => match (Transaction::find(tx, card, atc)?, state) {
            // Under its ATC, so that its TC is a duplicate if it ever comes.
            (None, State::Done) => pay(tx, now, offline(atc)).map(drop)?,
            (None, _) => {}
            (Some(sale), _) if earlier != State::Done || !sale.is_unproven_sale() => {
                return Ok(false);
            }
            (Some(_), State::Done) => {}
            (Some(sale), _) => sale.withdraw(tx, now)?,
        },
    }
    tx.execute("UPDATE bank_doubts SET state = ?2 WHERE name = ?1", &[&id, &state()?]).map(|_| true)
}

/// A load that nothing but the operator has settled.
fn find_load(tx: &mut Tx<'_>, id: &str) -> Result<Option<Transaction>> {
    let name = id.strip_prefix("bank-").and_then(|name| name.split_once('-'));
    let Some((Some(card), Ok(atc))) = name.map(|(card, atc)| (CardId::parse(card), atc.parse()))
    else {
        return Ok(None);
    };
    let is_open = |load: &Transaction| {
        load.kind.is_load() && load.reason.is_none() && load.evidence <= Evidence::Operator
    };
    Ok(Transaction::find(tx, card, Counter(atc))?.filter(is_open))
}
