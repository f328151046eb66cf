//! The only place where money moves. It checks the books' invariants first, and a broken one
//! fails the whole transaction:
//!
//! - An entry is between two different accounts, which count the same unit.
//! - An entry that touches a terminal's sales also changes its day's takings, and no other does.
//! - Nothing is booked on a day that has ended.
//! - No more leaves suspense, or a hold, than went in.

use std::collections::HashMap;

use pboc_core::{Date, DateTime, Total};
use pboc_proto::TerminalId;

use super::{Account, Book, Entry, Purpose, booking_time};
use crate::error::{HostError, Result, error};
use crate::store::{Param, Tx, Value, from_row};

impl Entry {
    /// Books an entry that is no sale.
    pub(crate) fn post(self, tx: &mut Tx<'_>, now: DateTime, note: &str) -> Result<()> {
        if self.till().is_some() {
            return Err(self.breaks("a sale needs its day", "消费缺少交易日期"));
        }
        self.ensure_sound()?;
        if self.from.book.is_parked() && self.from.balance(tx)? < self.amount.into() {
            return Err(self.breaks("suspense does not hold that much", "挂账余额不足"));
        }
        self.append(tx, now, note)?;
        add_to_balances(tx, self.changes().into())
    }

    /// Books a sale that was made at `time`, or takes one back.
    pub(crate) fn post_sale(
        self,
        tx: &mut Tx<'_>,
        now: DateTime,
        time: impl Into<SaleTime>,
        note: &str,
    ) -> Result<()> {
        post_sales(tx, now, [(time.into(), self)])?;
        self.append(tx, now, note)
    }

    fn append(self, tx: &mut Tx<'_>, now: DateTime, note: &str) -> Result<()> {
        let Self { purpose, from, to, amount } = self;
        let now = booking_time(tx, now)?;
        tx.execute(
            "INSERT INTO entries (id, at, kind, from_book, from_id, to_book, to_id, amount, note)
             VALUES ((SELECT COALESCE(MAX(id), 0) + 1 FROM entries), ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)",
            &[&now, &purpose, &from.book, &from.id, &to.book, &to.id, &amount, &note],
        )
        .map(drop)
    }

    /// The terminal's side, if the entry is a sale or takes one back.
    fn till(self) -> Option<Account> {
        let is_sales = |account: &Account| matches!(account.book, Book::Sales | Book::UsesServed);
        [self.to, self.from].into_iter().find(is_sales)
    }

    fn ensure_sound(self) -> Result<()> {
        if self.from == self.to {
            return Err(self.breaks("both sides are one account", "借贷双方是同一账户"));
        }
        if self.from.holds_money() != self.to.holds_money() {
            return Err(self.breaks("uses are not money", "次数不是金额"));
        }
        Ok(())
    }

    fn breaks(self, en: &str, zh: &str) -> HostError {
        let (amount, from, to) = (self.amount, self.from.book.name(), self.to.book.name());
        error!(
            Storage,
            "the ledger refused to move {amount} from {from} to {to}: {en}. Run pboc audit",
            "账本拒绝将 {amount} 从 {from} 转入 {to}：{zh}。请运行 pboc audit"
        )
    }
}

/// When a sale counts, and when it was made. The second tells whose it is.
#[derive(Clone, Copy)]
pub(crate) struct SaleTime {
    day: Date,
    made: DateTime,
}

impl SaleTime {
    /// A refund counts on its own day, at the cost of the merchant who made the sale.
    pub(crate) fn refund_of(sale: DateTime, now: DateTime) -> Self {
        Self { day: now.date(), made: sale }
    }
}

impl From<DateTime> for SaleTime {
    fn from(made: DateTime) -> Self {
        Self { day: made.date(), made }
    }
}

/// A sale with no time of day belongs to the merchant who had its terminal when that day ended.
impl From<Date> for SaleTime {
    fn from(day: Date) -> Self {
        let Date([century, year, month, day]) = day;
        DateTime([century, year, month, day, 0x23, 0x59, 0x59]).into()
    }
}

/// A row of `former_merchants`.
struct FormerMerchant {
    terminal: TerminalId,
    merchant: String,
    until: DateTime,
}

from_row!(FormerMerchant { terminal, merchant, until });

/// A terminal's sales of one day, for one merchant.
#[derive(Default)]
struct Takings {
    count: i64,
    amount: Total,
    refunded: Total,
    uses: Total,
}

/// Brings the balances and the takings up to date with sales, each with its time. The caller keeps
/// the entries themselves, as rows of its own table.
pub(crate) fn post_sales(
    tx: &mut Tx<'_>,
    now: DateTime,
    sales: impl IntoIterator<Item = (SaleTime, Entry)>,
) -> Result<()> {
    let mut changes = Vec::new();
    let sql = "SELECT terminal, merchant, until FROM former_merchants ORDER BY id";
    let mut former: HashMap<TerminalId, Vec<FormerMerchant>> = HashMap::new();
    for row in tx.all::<FormerMerchant>(sql, &[])? {
        former.entry(row.terminal).or_default().push(row);
    }
    let mut days: HashMap<(Date, Account, Option<&str>), Takings> = HashMap::new();
    for (SaleTime { day, made }, entry) in sales {
        entry.ensure_sound()?;
        let till = entry.till().ok_or_else(|| entry.breaks("it is no sale", "该分录不是消费"))?;
        let [from, to] = entry.changes();
        let (count, payer, (_, earned)) =
            if till == entry.to { (1, from, to) } else { (-1, to, from) };
        changes.push(payer);
        let mut earlier = till.terminal().and_then(|id| former.get(&id)).into_iter().flatten();
        let merchant = earlier.find(|row| made < row.until).map(|row| row.merchant.as_str());
        let takings = days.entry((day, till, merchant)).or_default();
        match entry.purpose {
            // A refund may be of a part, so its sale still counts.
            Purpose::Refund if till.holds_money() => takings.refunded = takings.refunded - earned,
            Purpose::Refund | Purpose::Adjustment => {}
            _ => takings.count += count,
        }
        let sum = if till.holds_money() { &mut takings.amount } else { &mut takings.uses };
        *sum = *sum + earned;
    }
    let cleared = booking_time(tx, now)?.date();
    for ((day, till, merchant), takings) in days {
        changes.push((till, takings.amount + takings.uses));
        takings.add(tx, cleared, day, till.terminal().unwrap_or_default(), merchant)?;
    }
    add_to_balances(tx, changes)
}

impl Takings {
    /// Adds them to the settlement of the day `cleared`. Without a former merchant, they are the
    /// present one's.
    fn add(
        &self,
        tx: &mut Tx<'_>,
        cleared: Date,
        day: Date,
        terminal: TerminalId,
        former: Option<&str>,
    ) -> Result<()> {
        let Self { count, amount, refunded, uses } = self;
        tx.execute(
            "INSERT INTO takings (cleared, day, terminal, merchant, count, amount, uses, refunded)
             VALUES (?1, ?2, ?3, COALESCE(?8, (SELECT merchant FROM terminals WHERE id = ?3), ''),
                     ?4, ?5, ?6, ?7)
             ON CONFLICT (cleared, day, terminal, merchant)
             DO UPDATE SET count = takings.count + ?4, amount = takings.amount + ?5,
                           uses = takings.uses + ?6, refunded = takings.refunded + ?7",
            &[&cleared, &day, &terminal, count, amount, uses, refunded, &former],
        )
        .map(drop)
    }
}

fn add_to_balances(tx: &mut Tx<'_>, mut changes: Vec<(Account, Total)>) -> Result<()> {
    changes.sort_unstable_by_key(|change| change.0);
    let mut values = Vec::with_capacity(changes.len() * 3);
    for same in changes.chunk_by(|a, b| a.0 == b.0) {
        let account = &same[0].0;
        let sum: Total = same.iter().map(|change| change.1).sum();
        values.extend([account.book.value(), account.id.value(), Value::Integer(sum.fen())]);
    }
    let sql = "INSERT INTO balances (book, id, balance) VALUES {rows}
               ON CONFLICT (id, book) DO UPDATE SET balance = balances.balance + excluded.balance";
    tx.execute_rows(sql, 3, &values).map(drop)
}

#[cfg(test)]
mod tests {
    use pboc_core::Amount;

    use super::*;
    use crate::books::SCHEMA;
    use crate::store::{Location, Store};

    const NOW: DateTime = DateTime([0x20, 0x26, 0x12, 0x20, 0x08, 0x15, 0x30]);

    fn entry(from: Book, to: Book, fen: u32) -> Entry {
        let [from, to] = [from, to].map(|book| Account { book, id: 1 });
        Entry { purpose: Purpose::Load, from, to, amount: Amount::from_fen(fen) }
    }

    #[test]
    fn an_entry_that_breaks_an_invariant_moves_nothing() {
        let store = Store::new(Location::Memory, vec![SCHEMA]);
        store.found(|tx| entry(Book::Cash, Book::Suspense, 100).post(tx, NOW, "")).unwrap();
        let refusal =
            |entry: Entry| store.write(|tx| entry.post(tx, NOW, "")).unwrap_err().to_string();

        assert!(
            refusal(entry(Book::Suspense, Book::Purse, 101)).contains("suspense does not hold")
        );
        assert!(refusal(entry(Book::Purse, Book::Purse, 1)).contains("one account"));
        assert!(refusal(entry(Book::UsesGranted, Book::Purse, 1)).contains("uses are not money"));
        assert!(refusal(entry(Book::Purse, Book::Sales, 1)).contains("needs its day"));
        let no_sale = entry(Book::Cash, Book::Purse, 1);
        assert!(store.write(|tx| no_sale.post_sale(tx, NOW, NOW.date(), "")).is_err());

        let entries = store.read(|tx| tx.one::<u32>("SELECT COUNT(*) FROM entries", &[]));
        assert_eq!(entries.unwrap(), Some(1));
        store.write(|tx| entry(Book::Suspense, Book::Purse, 100).post(tx, NOW, "")).unwrap();
    }
}
