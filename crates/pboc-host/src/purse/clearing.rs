//! Paying each verified offline transaction exactly once.

use std::borrow::Cow;
use std::collections::HashMap;

use pboc_core::wire::Wire;
use pboc_core::{Amount, Date, DateTime, Total};
use pboc_proto::ecard::{self, Unit};
use pboc_proto::issuer::{Record, Verdict};
use pboc_proto::purse::{self, Transaction};
use pboc_proto::{Counter, TerminalCounter, TerminalId, TransactionType};

use super::{doubts, verify::verify};
use crate::accounts::Dated;
use crate::cards::CardId;
use crate::credentials::Caller;
use crate::error::Result;
use crate::ledger::{self, Account, Entry, Purpose, Takings};
use crate::rejects::Reject;
use crate::store::{Param, ROWS_PER_STATEMENT, Tx, Value, big_endian, decimal, from_decimal};
use crate::{Book, Host};

/// What makes two records the same transaction: the card's keys, and all that the TAC covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Identity {
    pub(crate) card: CardId,
    pub(super) at: DateTime,
    pub(crate) terminal: TerminalId,
    terminal_counter: TerminalCounter,
    pub(crate) kind: TransactionType,
    pub(crate) amount: Amount,
}

/// An offline transaction as the ledger keeps it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Purchase {
    pub(crate) identity: Identity,
    pub(super) counter: Counter,
    pub(super) tac: [u8; 4],
}

impl From<&Record> for Purchase {
    fn from(record: &Record) -> Self {
        let Record { serial, counter, kind, amount, terminal, terminal_counter, at, .. } = *record;
        let card = CardId::of_either(serial, record.wallet);
        let identity = Identity { card, at, terminal, terminal_counter, kind, amount };
        Self { identity, counter, tac: record.tac.0 }
    }
}

/// For sorting on disk.
impl Wire for Purchase {
    const LEN: usize = 36;

    fn put(&self, out: &mut Vec<u8>) {
        let Identity { card, at, terminal, terminal_counter, kind, amount } = self.identity;
        let card = card.0.to_be_bytes();
        out.extend(pboc_core::join!(
            card,
            at,
            terminal,
            terminal_counter,
            kind,
            amount,
            self.counter,
            self.tac
        ));
    }

    fn take(bytes: &mut &[u8]) -> Option<Self> {
        let identity = Identity {
            card: CardId(i64::from_be_bytes(Wire::take(bytes)?)),
            at: Wire::take(bytes)?,
            terminal: Wire::take(bytes)?,
            terminal_counter: Wire::take(bytes)?,
            kind: Wire::take(bytes)?,
            amount: Wire::take(bytes)?,
        };
        Some(Self { identity, counter: Wire::take(bytes)?, tac: Wire::take(bytes)? })
    }
}

impl Identity {
    fn key(&self) -> [Value<'_>; 7] {
        [
            Value::Integer(decimal(&self.at.date().0)),
            self.card.value(),
            Value::Integer(decimal(&self.at.time())),
            self.terminal.value(),
            self.terminal_counter.0.value(),
            self.kind.value(),
            self.amount.value(),
        ]
    }

    pub(super) fn entry(&self) -> Entry {
        sale(self.card, self.kind, self.terminal, self.amount)
    }

    /// The batch that paid it, if any has.
    pub(super) fn batch(&self, tx: &mut Tx<'_>) -> Result<Option<i64>> {
        let key = self.key();
        tx.one(
            "SELECT batch FROM purchases WHERE day = ?1 AND card = ?2 AND time = ?3
             AND terminal = ?4 AND terminal_counter = ?5 AND type = ?6 AND amount = ?7",
            &key.each_ref().map(|value| value as &dyn Param),
        )
    }
}

/// The entry that a row of `purchases` stands for.
pub(super) fn sale(
    card: CardId,
    kind: TransactionType,
    terminal: TerminalId,
    amount: Amount,
) -> Entry {
    let account = Transaction::from_code(kind).map_or(purse::Account::Purse, Transaction::account);
    let sales = if card.unit() == Unit::Fen { Book::Sales } else { Book::UsesServed };
    let (from, to) = (Account::of_purse(account, card), Account::of_terminal(sales, terminal));
    let sale = Entry { purpose: Purpose::Purchase, from, to, amount };
    if kind == ecard::CANCEL { Entry { purpose: Purpose::Cancel, ..sale.reversed() } } else { sale }
}

/// A card's purchases, found by one look into each day that has had any sale.
pub(super) fn entries(tx: &mut Tx<'_>, account: Account) -> Result<Vec<Dated>> {
    let Some(card) = account.card() else { return Ok(Vec::new()) };
    let sql = "SELECT day, time, type, terminal, amount FROM purchases
               WHERE day IN (SELECT day FROM takings) AND card = ?1 ORDER BY day, time, counter";
    let dated = |(Date([a, b, c, d]), time, kind, terminal, amount)| {
        let [hour, minute, second] = from_decimal(time).unwrap_or_default();
        let at = DateTime([a, b, c, d, hour, minute, second]);
        (at, sale(card, kind, terminal, amount), format!("terminal {terminal}"))
    };
    let all = tx.all(sql, &[&card])?.into_iter().map(dated);
    Ok(all.filter(|(_, entry, _)| entry.shadow() == account).collect())
}

impl Host {
    pub(super) fn clear_records(&self, caller: Caller, records: &[Record]) -> Result<Vec<Verdict>> {
        let (keys, source) = (self.keys()?, &caller.source());
        let mut reasons = verify(&keys, records)?;
        for (reason, record) in reasons.iter_mut().zip(records) {
            *reason = caller.acts_for(record.terminal).err().or(*reason);
        }
        let judged = || records.iter().zip(&reasons);
        let good: Vec<Purchase> = judged().filter(|j| j.1.is_none()).map(|j| j.0.into()).collect();
        let rejects: Vec<_> = judged()
            .filter_map(|(record, reason)| {
                Some(Reject::of_record(source, None, record, (*reason)?))
            })
            .collect();
        let mut new = self
            .store()
            .write(|tx| {
                Reject::keep(tx, self.now(), &keys, &rejects)?;
                pay(tx, self.now(), source, &good)
            })?
            .into_iter();
        let verdict = |reason: Option<_>| match reason {
            Some(reason) => Verdict::Rejected(reason),
            None if new.next() == Some(true) => Verdict::Accepted,
            None => Verdict::Duplicate,
        };
        Ok(reasons.into_iter().map(verdict).collect())
    }
}

/// Books those of the verified purchases that are new, and says of each whether it was.
pub(crate) fn pay(
    tx: &mut Tx<'_>,
    now: DateTime,
    source: &str,
    purchases: &[Purchase],
) -> Result<Vec<bool>> {
    let mut purchases = Cow::Borrowed(purchases);
    if purchases.iter().any(|purchase| purchase.identity.card.is_wallet()) {
        for Purchase { identity, .. } in purchases.to_mut() {
            identity.card = crate::ecard::booked_as(tx, identity.card)?;
        }
    }
    // In the table's order, and each identity once.
    let mut order: Vec<usize> = (0..purchases.len()).collect();
    order.sort_by_key(|&index| (purchases[index].identity.at.date(), purchases[index].identity));
    order.dedup_by_key(|index| purchases[*index].identity);
    let batch = tx.next_id("batches")?;
    let mut new = vec![false; purchases.len()];
    for chunk in order.chunks(ROWS_PER_STATEMENT) {
        let inserted = insert(tx, batch, chunk.iter().map(|&index| &purchases[index]))?;
        for &index in chunk {
            new[index] = inserted == chunk.len()
                || (inserted > 0 && purchases[index].identity.batch(tx)? == Some(batch));
        }
    }
    let paid: Vec<_> = purchases.iter().zip(&new).filter(|pair| *pair.1).map(|p| p.0).collect();
    if !paid.is_empty() {
        tx.execute("INSERT INTO batches VALUES (?1, ?2, ?3)", &[&batch, &now, &source])?;
        add_up(tx, now, &paid)?;
        doubts::resolve(tx, now, &paid)?;
    }
    Ok(new)
}

fn insert<'a>(
    tx: &mut Tx<'_>,
    batch: i64,
    purchases: impl ExactSizeIterator<Item = &'a Purchase>,
) -> Result<usize> {
    const WIDTH: usize = 10;
    let mut values = Vec::with_capacity(purchases.len() * WIDTH);
    for Purchase { identity, counter, tac } in purchases {
        values.extend(identity.key());
        values.extend([counter.value(), Value::Integer(big_endian(tac)), Value::Integer(batch)]);
    }
    tx.execute_rows("INSERT INTO purchases VALUES {rows} ON CONFLICT DO NOTHING", WIDTH, &values)
}

/// Brings the balances and the day's takings up to date.
fn add_up(tx: &mut Tx<'_>, now: DateTime, paid: &[&Purchase]) -> Result<()> {
    let mut changes = Vec::with_capacity(paid.len());
    let mut takings: HashMap<_, Takings> = HashMap::new();
    for Purchase { identity, .. } in paid {
        let (day, entry) = (identity.at.date(), identity.entry());
        changes.extend(entry.changes().into_iter().filter(|change| change.0 == entry.shadow()));
        if let Some(new) = Takings::of(day, &entry) {
            takings.entry((day, identity.terminal)).and_modify(|sum| sum.join(&new)).or_insert(new);
        }
    }
    for sum in takings.into_values() {
        let sums = [(Book::Sales, sum.amount), (Book::UsesServed, sum.uses)];
        let moved =
            sums.into_iter().filter(|&(book, sum)| book == Book::Sales || sum != Total::ZERO);
        changes
            .extend(moved.map(|(book, change)| (Account::of_terminal(book, sum.terminal), change)));
        sum.add(tx, now.date())?;
    }
    ledger::add_to_balances(tx, changes)
}
