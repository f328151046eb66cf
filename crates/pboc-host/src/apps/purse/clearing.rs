//! Paying each verified offline transaction exactly once.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use pboc_core::wire::Wire;
use pboc_core::{Amount, Date, DateTime, Hex};
use pboc_proto::ecard::{self, Unit};
use pboc_proto::issuer::{Record, Verdict};
use pboc_proto::purse::{self, Transaction};
use pboc_proto::{Counter, TerminalCounter, TerminalId, TransactionType};

use super::{doubts, verify::verify};
use crate::books::{
    Account, Book, Dated, Entry, Marks, OpenRejects, Openings, PaidSale, Purpose, Reject, Side,
    Watch, booking_time, post_sales, write_off,
};
use crate::error::Result;
use crate::register::{Caller, CardId, Recipes};
use crate::scheme::Host;
use crate::store::{
    FromRow, Param, ROWS_PER_STATEMENT, Row, Tx, Value, big_endian, decimal, from_decimal,
    low_bytes,
};

/// The latest open rejects that an upload can close. More would slow every till.
const CLOSABLE_REJECTS: u32 = 1000;

/// What makes two records the same transaction: the card's keys, and all that the TAC covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Identity {
    pub(crate) card: CardId,
    pub(super) at: DateTime,
    pub(crate) terminal: TerminalId,
    pub(super) terminal_counter: TerminalCounter,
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
        let card = CardId::of_either(serial, record.wallet).as_claimed(record.unit);
        let identity = Identity { card, at, terminal, terminal_counter, kind, amount };
        Self { identity, counter, tac: record.tac.0 }
    }
}

impl Purchase {
    pub(crate) fn marks(&self) -> Marks {
        let Identity { card, at, terminal, terminal_counter, .. } = self.identity;
        Marks::new((card, self.counter), (terminal, terminal_counter), at, self.tac)
    }

    /// `None` for a cancel.
    pub(crate) fn as_sale(&self) -> Option<PaidSale> {
        let Identity { card, at, terminal, kind, amount, .. } = self.identity;
        (kind != ecard::CANCEL).then_some(PaidSale { card, terminal, at, amount: amount.into() })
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

    /// The entry that its row of `purchases` stands for.
    pub(super) fn entry(&self) -> Entry {
        let Self { card, kind, terminal, amount, .. } = *self;
        let account =
            Transaction::from_code(kind).map_or(purse::Account::Purse, Transaction::account);
        let sales = if card.unit() == Unit::Fen { Book::Sales } else { Book::UsesServed };
        let (from, to) = (Account::of_purse(account, card), Account::of_terminal(sales, terminal));
        let sale = Entry { purpose: Purpose::Purchase, from, to, amount };
        if kind == ecard::CANCEL {
            Entry { purpose: Purpose::Cancel, ..sale.reversed() }
        } else {
            sale
        }
    }

    /// Tells it from the card's other transactions, in the table of refunds.
    pub(super) fn name(&self) -> String {
        let Self { at, terminal, terminal_counter, kind, amount, .. } = self;
        format!("{} {terminal} {terminal_counter} {kind} {}", Hex(&at.0), amount.fen())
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

pub(super) const SELECT: &str =
    "SELECT day, card, time, terminal, terminal_counter, type, amount, counter, tac FROM purchases";

impl FromRow for Purchase {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let Date([century, year, month, day]) = row.get("day")?;
        let [hour, minute, second] = from_decimal(row.get("time")?).unwrap_or_default();
        let identity = Identity {
            card: row.get("card")?,
            at: DateTime([century, year, month, day, hour, minute, second]),
            terminal: row.get("terminal")?,
            terminal_counter: TerminalCounter(row.get("terminal_counter")?),
            kind: row.get("type")?,
            amount: row.get("amount")?,
        };
        Ok(Self { identity, counter: row.get("counter")?, tac: low_bytes(row.get("tac")?) })
    }
}

/// A table `days` of each day that has had a purchase. It takes one look into the key for each.
pub(super) const SALE_DAYS: &str = "WITH RECURSIVE days (day) AS (
    SELECT MIN(day) FROM purchases
    UNION ALL
    SELECT (SELECT MIN(day) FROM purchases WHERE day > days.day) FROM days WHERE day IS NOT NULL
)";

/// A card's purchases, found by one look into each day that has had any.
pub(super) fn purchases_of(tx: &mut Tx<'_>, card: CardId) -> Result<Vec<Purchase>> {
    let sql = format!(
        "{SALE_DAYS} {SELECT} WHERE day IN (SELECT day FROM days) AND card = ?1
         ORDER BY day, time, counter"
    );
    tx.all(&sql, &[&card])
}

pub(super) fn entries(tx: &mut Tx<'_>, account: Account) -> Result<Vec<Dated>> {
    let Some(card) = account.card() else { return Ok(Vec::new()) };
    let dated = |Purchase { identity, .. }| Dated {
        at: identity.at,
        entry: identity.entry(),
        note: format!("terminal {}", identity.terminal),
    };
    let all = purchases_of(tx, card)?.into_iter().map(dated);
    Ok(all.filter(|dated| dated.entry.shadow() == account).collect())
}

impl Host {
    pub(crate) fn clear_records(&self, caller: Caller, records: &[Record]) -> Result<Vec<Verdict>> {
        let (keys, source) = (self.keys()?, &caller.source());
        let recipes = self.store().glance(|tx| Recipes::of_records(tx, records))?;
        let mut reasons = verify(&keys, &recipes, records)?;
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
                let open = OpenRejects::load(tx, CLOSABLE_REJECTS)?;
                open.close(tx, self.now(), good.iter().map(Purchase::marks))?;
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
        // Two copies of one record may differ in the unit that they claim, and must be paid once.
        let mut booked = HashMap::new();
        for Purchase { identity, .. } in purchases.to_mut() {
            let wallet = identity.card.as_claimed(Unit::Fen);
            identity.card = *booked.entry(wallet).or_insert(identity.card.as_booked(tx)?);
        }
    }
    let mut order: Vec<usize> = (0..purchases.len()).collect();
    drop_copies(tx, &purchases, &mut order)?;
    // In the table's order, and each identity once.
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
        let booked = booking_time(tx, now)?;
        tx.insert("batches", &[("id", &batch), ("at", &booked), ("source", &source)])?;
        let sale = |paid: &&Purchase| (paid.identity.at.into(), paid.identity.entry());
        post_sales(tx, now, paid.iter().map(sale))?;
        offset_earlier_sales(tx, now, &paid)?;
        doubts::resolve(tx, now, &paid)?;
        let cards = || paid.iter().map(|purchase| purchase.identity.card);
        if let Some((first, last)) = cards().min().zip(cards().max()) {
            write_off(tx, now, first, last)?;
            Watch::over(tx, now, first, last)?
                .keep(tx, paid.iter().filter_map(|it| it.as_sale()))?;
        }
    }
    Ok(new)
}

/// A purchase from before a card's books were opened is paid too, out of its opening balance.
fn offset_earlier_sales(tx: &mut Tx<'_>, now: DateTime, paid: &[&Purchase]) -> Result<()> {
    let cards = || paid.iter().map(|purchase| purchase.identity.card);
    let (Some(first), Some(last)) = (cards().min(), cards().max()) else { return Ok(()) };
    let openings = Openings::of_cards(tx, first, last)?;
    if openings.is_empty() {
        return Ok(());
    }
    for Purchase { identity, counter, .. } in paid {
        openings.offset(tx, now, identity.entry(), Side::Offline, *counter)?;
    }
    Ok(())
}

/// Drops from `order` each purchase whose TAC has been paid for. Where cards share a
/// TAC key, one sale's record would otherwise be good for each of them.
fn drop_copies(tx: &mut Tx<'_>, purchases: &[Purchase], order: &mut Vec<usize>) -> Result<()> {
    let cards = || purchases.iter().map(|purchase| purchase.identity.card);
    let sql = "SELECT card FROM typed_cards WHERE shares_tac_key = 1 AND card BETWEEN ?1 AND ?2";
    let sharing: HashSet<CardId> =
        tx.all(sql, &[&cards().min(), &cards().max()])?.into_iter().collect();
    if sharing.is_empty() {
        return Ok(());
    }
    let mut copies = HashSet::new();
    for (index, Purchase { identity, tac, .. }) in purchases.iter().enumerate() {
        if !sharing.contains(&identity.card) {
            continue;
        }
        let (counter, tac) = (identity.terminal_counter.0, big_endian(tac));
        let is_first = tx.insert_if_new(
            "shared_tacs",
            &[
                ("at", &identity.at),
                ("terminal", &identity.terminal),
                ("terminal_counter", &counter),
                ("tac", &tac),
                ("card", &identity.card),
            ],
        )?;
        if !is_first {
            copies.insert(index);
        }
    }
    order.retain(|index| !copies.contains(index));
    Ok(())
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
    let sql = "INSERT INTO purchases
               (day, card, time, terminal, terminal_counter, type, amount, counter, tac, batch)
               VALUES {rows} ON CONFLICT DO NOTHING";
    tx.execute_rows(sql, WIDTH, &values)
}
