//! The application's open exceptions, and the operator's word on them.

use pboc_core::{Amount, DateTime};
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
    for load in
        tx.all::<Transaction>(&format!("{SELECT} WHERE state = 'unknown' ORDER BY card, atc"), &[])?
    {
        auditor.hold(Account::of_card(Book::Suspense, load.card), load.amount.into());
        let cause =
            Cause::UnknownOutcome { transaction: load.kind.code(), counter: load.atc, doubt: None };
        auditor.raise(Some(load.card), exception(load.id(), cause, load.terminal, load.amount));
    }
    for (name, card, _, terminal, amount, doubt) in
        tx.all::<Doubtful>(&format!("{OPEN_DOUBTS} ORDER BY name"), &[])?
    {
        auditor.raise(
            Some(card),
            exception(name, Cause::DoubtfulPurchase { doubt }, terminal, amount),
        );
    }
    Ok(())
}

pub(super) fn settle(tx: &mut Tx<'_>, now: DateTime, id: &str, decision: Decision) -> Result<bool> {
    let state = || State::decided(id, decision);
    if let Some(mut load) = find_load(tx, id)? {
        return load.change(tx, now, state()?, Evidence::Operator).map(|()| true);
    }
    let doubtful = tx.one::<Doubtful>(&format!("{OPEN_DOUBTS} AND name = ?1"), &[&id])?;
    let Some((_, card, atc, terminal, amount, _)) = doubtful else { return Ok(false) };
    let state = state()?;
    let mut sale =
        Transaction::offline(card, atc.unwrap_or_default(), terminal, amount, now.date());
    match (state, atc) {
        // Under its ATC, so that its TC is a duplicate if it ever comes.
        (State::Done, Some(_)) => pay(tx, now, sale).map(drop)?,
        _ => sale.move_money(tx, now, state)?,
    }
    tx.execute("UPDATE bank_doubts SET state = ?2 WHERE name = ?1", &[&id, &state]).map(|_| true)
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
