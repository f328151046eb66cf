//! What one purse, deposit or wallet has done, for the office that refunds and closes it.

use std::ops::Range;

use pboc_core::{Amount, DateTime, Total};
use pboc_crypto::Mac;
use pboc_proto::issuer::{Decline, OnlineRequest};
use pboc_proto::purse::Transaction;
use pboc_proto::{Counter, TerminalCounter, TerminalId, ecard};

use super::authorisation::{self, Authorisation};
use super::clearing::{Purchase, purchases_of};
use super::doubts::{self, Doubtful};
use super::inference::settle_earlier;
use crate::books::{Account, Book, Openings, Owed, Purpose};
use crate::error::Result;
use crate::register::CardId;
use crate::scheme::Host;
use crate::store::{Tx, from_row};

/// An offline purchase that its merchant has been paid for.
#[derive(Clone)]
pub(crate) struct Sale {
    pub(crate) shadow: Account,
    pub(crate) at: DateTime,
    pub(crate) terminal: TerminalId,
    pub(crate) terminal_counter: TerminalCounter,
    pub(crate) counter: Counter,
    pub(crate) amount: Amount,
    pub(crate) tac: Mac,
    /// The same whether its record has come, or only the operator's word.
    pub(crate) name: String,
    pub(crate) is_withdrawal: bool,
}

/// A load that its card has had.
#[derive(Clone, Copy)]
pub(crate) struct Load {
    pub(crate) at: Option<DateTime>,
    pub(crate) terminal: TerminalId,
    pub(crate) counter: Counter,
    pub(crate) amount: Amount,
    /// The cash, the account or the dues that paid for it.
    pub(crate) source: Account,
    /// What the card held, without any load that was to be undone.
    before: Total,
    is_subsidy: bool,
}

/// One shadow's transactions, each side in the order of its counter.
pub(crate) struct History {
    /// Without those that were cancelled, or that paid back a load.
    pub(crate) sales: Vec<Sale>,
    /// Without those that were undone.
    pub(crate) loads: Vec<Load>,
    opening: Total,
    /// The first offline counter of which the ledger has no record.
    first_gap: Counter,
}

/// A row of `undone_loads`.
struct Undone {
    counter: Counter,
    sale: Counter,
    until: u32,
}

from_row!(Undone { counter, sale, until });

impl Undone {
    /// Leaves the loads as they would be had this one never been made.
    fn take_out_of(&self, loads: &mut Vec<Load>) {
        let Some(index) = loads.iter().position(|load| load.counter == self.counter) else {
            return;
        };
        let amount = loads.remove(index).amount;
        for later in loads.iter_mut().skip(index) {
            if u32::from(later.counter.0) < self.until {
                later.before = later.before - amount;
            }
        }
    }
}

impl Sale {
    pub(super) fn of(Purchase { identity, counter, tac }: &Purchase) -> Self {
        Self {
            shadow: identity.entry().shadow(),
            at: identity.at,
            terminal: identity.terminal,
            terminal_counter: identity.terminal_counter,
            counter: *counter,
            amount: identity.amount,
            tac: Mac(*tac),
            name: identity.name(),
            is_withdrawal: identity.kind == Transaction::Withdraw.code(),
        }
    }

    /// The purchase that the operator has booked for a doubt.
    pub(crate) fn of_doubt(tx: &mut Tx<'_>, number: i64) -> Result<Option<Self>> {
        let sql = format!("{} WHERE id = ?1 AND state = 'done'", doubts::SELECT);
        let doubtful = tx.one::<Doubtful>(&sql, &[&number])?;
        let is_sale = |doubtful: &Doubtful| doubtful.purchase.identity.kind != ecard::CANCEL;
        Ok(doubtful.filter(is_sale).map(|doubtful| Self::of(&booked_for(&doubtful))))
    }
}

impl History {
    pub(crate) fn of(tx: &mut Tx<'_>, shadow: Account) -> Result<Self> {
        let card = CardId(shadow.id);
        let mut records = purchases_of(tx, card)?;
        let booked = format!("{} WHERE card = ?1 AND state = 'done'", doubts::SELECT);
        records.extend(tx.all::<Doubtful>(&booked, &[&card])?.iter().map(booked_for));
        records.retain(|record| record.identity.entry().shadow() == shadow);
        records.sort_by_key(|record| record.counter);

        let first = Openings::of_cards(tx, card, card)?.counters(shadow).offline;
        records.retain(|record| record.counter >= first);
        let mut first_gap = first;
        for record in &records {
            if record.counter == first_gap {
                first_gap = first_gap.next().unwrap_or(first_gap);
            }
        }

        let (mut sales, mut loads) = (standing_sales(&records), loads_of(tx, shadow)?);
        let sql = "SELECT counter, sale, until FROM undone_loads WHERE card = ?1 AND book = ?2";
        for undone in tx.all::<Undone>(sql, &[&card, &shadow.book])? {
            sales.retain(|sale| sale.counter != undone.sale);
            undone.take_out_of(&mut loads);
        }

        let entries = shadow.entries(tx)?.into_iter().map(|dated| dated.entry);
        let opened = entries.filter(|entry| entry.purpose == Purpose::Opening);
        let opening = opened.map(|entry| entry.change_of(shadow)).sum();
        Ok(Self { sales, loads, opening, first_gap })
    }

    /// How much of this balance is subsidy, in a purse that holds the holder's own money too.
    pub(crate) fn subsidy_in(&self, balance: Total) -> Total {
        let received: Total = self.loads.iter().map(|load| load.amount).sum();
        let spent = self.opening + received - balance;
        self.subsidy_between(spent..spent + balance)
    }

    /// How much of a sale was paid with subsidy.
    pub(crate) fn subsidy_spent_on(&self, sale: &Sale) -> Total {
        let earlier = self.sales.iter().filter(|other| other.counter < sale.counter);
        let start: Total = earlier.map(|other| other.amount).sum();
        // Sales that tills have yet to send would put it later. No subsidy may come back as the
        // holder's own, so it counts as much as it could.
        let end = if self.first_gap < sale.counter {
            Total::from_fen(i64::MAX)
        } else {
            start + sale.amount
        };
        self.subsidy_between(start..end).min(sale.amount.into())
    }

    /// The subsidy in one stretch of all that the purse spends in its life. Subsidy is spent first,
    /// from the moment that it is loaded, and each load's MAC1 tells how much had been spent by then.
    fn subsidy_between(&self, stretch: Range<Total>) -> Total {
        let (mut received, mut subsidy_end) = (self.opening, Total::ZERO);
        let mut within = Total::ZERO;
        for load in &self.loads {
            if load.is_subsidy {
                let start = subsidy_end.max(received - load.before);
                subsidy_end = start + load.amount;
                let overlap = subsidy_end.min(stretch.end) - start.max(stretch.start);
                within = within + overlap.max(Total::ZERO);
            }
            received = received + load.amount;
        }
        within
    }
}

/// The TAC that a card offered for a doubt may be another sale's, and so must not name this one.
fn booked_for(doubtful: &Doubtful) -> Purchase {
    Purchase { tac: [0; 4], ..doubtful.purchase }
}

/// A cancel takes back the purchase just before it, and has the next counter.
fn standing_sales(records: &[Purchase]) -> Vec<Sale> {
    let is_cancel = |record: &Purchase| record.identity.kind == ecard::CANCEL;
    let is_cancelled = |sale: &Purchase| {
        records.iter().any(|other| is_cancel(other) && Some(other.counter) == sale.counter.next())
    };
    records
        .iter()
        .filter(|record| !is_cancel(record) && !is_cancelled(record))
        .map(Sale::of)
        .collect()
}

fn loads_of(tx: &mut Tx<'_>, shadow: Account) -> Result<Vec<Load>> {
    let sql =
        format!("{} WHERE card = ?1 AND state = 'done' ORDER BY counter", authorisation::SELECT);
    let mut loads = Vec::new();
    for done in tx.all::<Authorisation>(&sql, &[&shadow.id])? {
        let (entry, terms) = (done.entry(), done.terms);
        if entry.to != shadow || !matches!(terms.kind, Transaction::Load(_)) {
            continue;
        }
        let due = done.due.map(|id| Owed::find(tx, id)).transpose()?.flatten();
        loads.push(Load {
            at: done.approved,
            terminal: terms.terminal,
            counter: terms.counter,
            amount: terms.amount,
            source: entry.from,
            before: terms.kind.account().without_flag(terms.balance).into(),
            is_subsidy: due.is_some_and(|due| due.is_subsidy),
        });
    }
    Ok(loads)
}

/// What the collections that are in suspense have taken from each due of a card.
pub(crate) fn in_flight(tx: &mut Tx<'_>, shadow: Account) -> Result<Vec<(Owed, Amount)>> {
    let sql = format!("{} WHERE card = ?1 AND state = 'unknown'", authorisation::SELECT);
    let mut taken = Vec::new();
    for open in tx.all::<Authorisation>(&sql, &[&shadow.id])? {
        let due = open.due.map(|id| Owed::find(tx, id)).transpose()?.flatten();
        taken.extend(due.filter(|due| due.shadow == shadow).map(|due| (due, open.terms.amount)));
    }
    Ok(taken)
}

/// A card's answer to INITIALIZE FOR LOAD, whose MAC1 is right.
pub(crate) struct StatedBalance(super::genuine::Genuine);

impl Host {
    pub(crate) fn check_balance(&self, request: &OnlineRequest) -> Result<StatedBalance> {
        if !matches!(request.terms.kind, Transaction::Load(_)) {
            return Err(Decline::Malformed.into());
        }
        self.check_mac1(&*self.keys()?, request).map(StatedBalance)
    }
}

impl StatedBalance {
    /// Settles the loads that it tells of, and gives its shadow and its balance. One from before a
    /// later load is a replay.
    pub(crate) fn take(&self, tx: &mut Tx<'_>, now: DateTime) -> Result<(Account, Amount)> {
        let stated = self.0.as_booked(tx)?;
        let (mut history, terms) = (stated.history(tx)?, stated.terms);
        if history.iter().any(|known| super::online::has_passed(known, &terms)) {
            return Err(Decline::Replayed.into());
        }
        settle_earlier(tx, now, &mut history, &terms)?;
        let account = terms.kind.account();
        let shadow = Account::of_purse(account, stated.card);
        let is_wallet = matches!(shadow.book, Book::Wallet | Book::Uses);
        Ok((shadow, if is_wallet { terms.balance } else { account.without_flag(terms.balance) }))
    }
}
