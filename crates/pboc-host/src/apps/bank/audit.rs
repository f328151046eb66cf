//! The bank card's part of the audit.

use super::slips;
use std::collections::{BTreeMap, HashMap, HashSet};

use pboc_core::Total;
use pboc_proto::bank::Transaction as Kind;

use super::doubts::{self, DoubtfulSale};
use super::transaction::{SELECT, Transaction};
use crate::books::{Account, Auditor, Book, Cause, Exception, ExceptionId, State};
use crate::error::Result;
use crate::register::CardId;
use crate::store::Tx;

pub(super) fn audit(tx: &mut Tx<'_>, auditor: &mut Auditor) -> Result<()> {
    let mut cards_in_doubt = HashSet::new();
    let open_loads = format!("{SELECT} WHERE state = 'unknown' ORDER BY card, atc");
    for load in tx.all::<Transaction>(&open_loads, &[])? {
        raise_load(auditor, &load);
        cards_in_doubt.insert(load.card);
    }
    for sale in doubts::open(tx)? {
        raise_sale(auditor, &sale);
        cards_in_doubt.insert(sale.card);
    }
    for (card, more) in differences(tx)? {
        // A card's open transaction is the likely reason, and it is listed already.
        if !cards_in_doubt.contains(&card) {
            raise_difference(auditor, card, more);
        }
    }
    raise_overdrawn(tx, auditor)?;
    slips::audit(tx, auditor)
}

/// A reversal takes money back from an account even if it has been spent since.
fn raise_overdrawn(tx: &mut Tx<'_>, auditor: &mut Auditor) -> Result<()> {
    let sql = "SELECT MIN(card), MIN(balance) FROM balances
               JOIN cards ON account = balances.id JOIN bank_cards ON card = cards.id
               WHERE book = 'account' AND balance < 0 GROUP BY account ORDER BY 1";
    for (card, balance) in tx.all::<(CardId, Total)>(sql, &[])? {
        let book = Book::Account;
        let id = ExceptionId::Negative { card, book, balance };
        let mut exception = Exception::new(id, Cause::NegativeBalance { book });
        exception.amount = Some(balance);
        auditor.raise(Some(card), exception);
    }
    Ok(())
}

fn raise_load(auditor: &mut Auditor, load: &Transaction) {
    let amount = load.amount.into();
    auditor.hold(Account::of_card(Book::Suspense, load.card), amount);
    let cause =
        Cause::UnknownOutcome { transaction: load.kind.code(), counter: load.atc, doubt: None };
    let mut exception = Exception::new(load.id(), cause);
    exception.terminal = Some(load.terminal);
    exception.amount = Some(amount);
    auditor.raise(Some(load.card), exception);
}

fn raise_sale(auditor: &mut Auditor, sale: &DoubtfulSale) {
    let cause = Cause::DoubtfulPurchase { transaction: Kind::Purchase.code(), doubt: sale.doubt };
    let mut exception = Exception::new(sale.name, cause);
    exception.terminal = Some(sale.terminal);
    exception.amount = Some(sale.amount.into());
    auditor.raise(Some(sale.card), exception);
}

fn raise_difference(auditor: &mut Auditor, card: CardId, more: Total) {
    let book = Book::Ecash;
    let id = ExceptionId::Differs { card, book, more };
    let mut exception = Exception::new(id, Cause::BalanceDiffers { book });
    exception.amount = Some(more);
    auditor.raise(Some(card), exception);
}

/// Each cryptogram states the card's electronic cash. This finds the cards whose last statement is
/// not their loads less their sales, and by how much it is more.
fn differences(tx: &mut Tx<'_>) -> Result<BTreeMap<CardId, Total>> {
    let unplaced = unplaced_sales(tx)?;
    let mut found = BTreeMap::new();
    let mut cash = RunningCash::default();
    tx.each(&format!("{SELECT} ORDER BY card, atc"), &[], |transaction: Transaction| {
        let card = transaction.card;
        let expected = cash.follow(&transaction);
        let Some(stated) = transaction.cash else { return Ok(()) };
        let unplaced = unplaced.get(&card).copied().unwrap_or_default();
        let more = unexplained(stated.into(), expected, unplaced);
        if more == Total::ZERO {
            found.remove(&card);
            return Ok(());
        }
        // Less money than expected may be sales that no terminal has sent yet. As with a purse's
        // gaps, they are missed only once a later sale has come.
        if more > Total::ZERO || transaction.is_offline_sale() {
            found.insert(card, more);
        }
        Ok(())
    })?;
    Ok(found)
}

/// For each card, the sum of the sales that the operator has booked without their ATC.
fn unplaced_sales(tx: &mut Tx<'_>) -> Result<HashMap<CardId, Total>> {
    let sql = "SELECT card, CAST(SUM(amount) AS BIGINT) FROM bank_doubts
               WHERE state = 'done' AND atc IS NULL GROUP BY card";
    Ok(tx.all(sql, &[])?.into_iter().collect())
}

/// How much more a card states than the books expect. Its unplaced sales may have come before the
/// statement or after it, so they explain a shortfall up to their sum.
fn unexplained(stated: Total, expected: Total, unplaced: Total) -> Total {
    let more = stated - expected;
    if more >= Total::ZERO {
        return more;
    }
    (more + unplaced).min(Total::ZERO)
}

/// One card's electronic cash by the books, as its transactions are read in order.
#[derive(Default)]
struct RunningCash {
    card: Option<CardId>,
    balance: Total,
}

impl RunningCash {
    /// Takes the next transaction in, and gives the balance that its cryptogram should state.
    fn follow(&mut self, transaction: &Transaction) -> Total {
        if self.card != Some(transaction.card) {
            *self = Self { card: Some(transaction.card), balance: Total::ZERO };
        }
        let is_done = transaction.belief.state() == State::Done;
        // A sale's cryptogram states the balance after it, and a load's the balance before.
        if is_done && transaction.is_offline_sale() {
            self.balance = self.balance - transaction.amount;
        }
        let stated = self.balance;
        if is_done && transaction.kind.is_load() {
            self.balance = self.balance + transaction.amount;
        }
        stated
    }
}
