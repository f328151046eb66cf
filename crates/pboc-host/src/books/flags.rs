//! What clearing pays, and leaves for a person to see.

use std::collections::{BTreeMap, HashMap};

use pboc_core::{Date, DateTime, Explain, Lang, Total, say};
use pboc_proto::TerminalId;
use pboc_proto::ecard::Unit;
use serde::Serialize;

use super::{Auditor, Cause, Closing, Exception, ExceptionId};
use crate::error::Result;
use crate::register::{CardId, other_names};
use crate::store::{Tx, from_row, stored_enum};

/// How far ahead a right clock can be: the last zone's offset from UTC.
const LEEWAY_SECONDS: i64 = 14 * 3600;

stored_enum! {
    /// Why a sale is flagged.
    pub(crate) enum Flag {
        Future = "future",
        AfterListing = "listed",
    }
}

/// What is judged of an offline sale.
#[derive(Clone, Copy)]
pub(crate) struct PaidSale {
    pub(crate) card: CardId,
    pub(crate) terminal: TerminalId,
    pub(crate) at: DateTime,
    pub(crate) amount: Total,
}

/// What sales are held against.
pub(crate) struct Watch {
    /// The last moment that is not in the future.
    horizon: DateTime,
    listed: HashMap<CardId, DateTime>,
}

impl Watch {
    /// For the cards and wallets in a range. What a closed card spends is listed as a loss instead.
    pub(crate) fn over(
        tx: &mut Tx<'_>,
        now: DateTime,
        first: CardId,
        last: CardId,
    ) -> Result<Self> {
        let sql = "SELECT card, listed FROM hotlist
                   WHERE card BETWEEN ?1 AND ?2 AND card NOT IN (SELECT card FROM closed_cards)
                   UNION ALL
                   SELECT id, listed FROM wallets JOIN hotlist ON hotlist.serial = wallets.serial
                   WHERE id BETWEEN ?1 AND ?2 AND card NOT IN (SELECT card FROM closed_cards)";
        let listed = tx.all(sql, &[&as_registered(first), &last])?;
        Ok(Self::new(now, listed.into_iter().collect()))
    }

    /// For a bank card, which may be listed under its bare PAN.
    pub(crate) fn over_bank_card(tx: &mut Tx<'_>, now: DateTime, card: CardId) -> Result<Self> {
        let (serial, mut times) = (card.serial(tx)?, Vec::<DateTime>::new());
        if Closing::of(tx, card)?.is_none() {
            for name in other_names(tx, serial)?.into_iter().chain([card]) {
                times.extend(
                    tx.all::<DateTime>("SELECT listed FROM hotlist WHERE card = ?1", &[&name])?,
                );
            }
        }
        Ok(Self::new(now, times.into_iter().min().map(|first| (card, first)).into_iter().collect()))
    }

    fn new(now: DateTime, listed: HashMap<CardId, DateTime>) -> Self {
        let end_of_day = now.date().at(23, 59, 59);
        let horizon = end_of_day.max(now.plus_seconds(LEEWAY_SECONDS)).unwrap_or(now);
        Self { horizon, listed }
    }

    pub(crate) fn flags(&self, sale: &PaidSale) -> impl Iterator<Item = Flag> + use<> {
        let is_future = sale.at > self.horizon && sale.at.is_valid();
        let listed = self.listed.get(&as_registered(sale.card));
        let is_late = listed.is_some_and(|&listed| sale.at > listed);
        is_future.then_some(Flag::Future).into_iter().chain(is_late.then_some(Flag::AfterListing))
    }

    /// Keeps those that are flagged. A till with a wrong clock makes one exception for each day.
    pub(crate) fn keep(
        &self,
        tx: &mut Tx<'_>,
        sales: impl IntoIterator<Item = PaidSale>,
    ) -> Result<()> {
        let mut groups = BTreeMap::<_, (i64, Total)>::new();
        for sale in sales {
            for flag in self.flags(&sale) {
                let card = if flag == Flag::Future { CardId(0) } else { sale.card };
                let key = (flag.name(), sale.terminal, sale.at.date(), card);
                let (count, amount) = groups.entry(key).or_default();
                *count += 1;
                if sale.card.unit() == Unit::Fen {
                    *amount = *amount + sale.amount;
                }
            }
        }
        for ((kind, terminal, day, card), (count, amount)) in groups {
            tx.execute(
                "INSERT INTO flagged_sales (kind, terminal, day, card, count, amount)
                 VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT (kind, terminal, day, card)
                 DO UPDATE SET count = flagged_sales.count + ?5, amount = flagged_sales.amount + ?6",
                &[&kind, &terminal, &day, &card, &count, &amount],
            )?;
        }
        Ok(())
    }
}

/// The register has a wallet under one id, whatever it counts.
fn as_registered(card: CardId) -> CardId {
    if card.is_wallet() { card.counting(Unit::Fen) } else { card }
}

/// A clearing file's row of totals that disagrees with its other rows. Some may be missing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct WrongTotal {
    /// The file.
    pub source: String,
    /// Counted from 1.
    pub line: u64,
    /// What the row says.
    #[serde(rename = "stated_fen")]
    pub stated: Total,
    /// What the rows add up to.
    #[serde(rename = "found_fen")]
    pub found: Total,
}

from_row!(WrongTotal { source, line, stated, found });

impl WrongTotal {
    /// Keeps it once, however often its file is cleared.
    pub(crate) fn keep(&self, tx: &mut Tx<'_>) -> Result<()> {
        let (Self { source, line, stated, found }, id) = (self, tx.next_id("wrong_totals")?);
        tx.insert_if_new(
            "wrong_totals",
            &[
                ("id", &id),
                ("source", source),
                ("line", line),
                ("stated", stated),
                ("found", found),
            ],
        )
        .map(drop)
    }

    fn cause(&self) -> Cause {
        Cause::TotalsDiffer { line: self.line, stated: self.stated, found: self.found }
    }
}

impl Explain for WrongTotal {
    fn explain(&self, lang: Lang) -> String {
        let (source, cause) = (&self.source, self.cause().explain(lang));
        say!(lang, "{source}: {cause}", "{source}：{cause}")
    }
}

/// A row of `flagged_sales`.
struct FlaggedSales {
    kind: Flag,
    terminal: TerminalId,
    day: Date,
    card: CardId,
    count: u64,
    amount: Total,
}

from_row!(FlaggedSales { kind, terminal, day, card, count, amount });

pub(super) fn review(tx: &mut Tx<'_>, auditor: &mut Auditor) -> Result<()> {
    let sql = "SELECT kind, terminal, day, card, count, amount FROM flagged_sales
               ORDER BY kind, terminal, day, card";
    for FlaggedSales { kind, terminal, day, card, count, amount } in tx.all(sql, &[])? {
        let (card, exception) = match kind {
            Flag::Future => {
                let id = ExceptionId::Future { terminal, day, count };
                (None, Exception::new(id, Cause::DatedInFuture { day, count }))
            }
            Flag::AfterListing => {
                let id = ExceptionId::Listed { card, terminal, day, count };
                (Some(card), Exception::new(id, Cause::AfterListing { day, count }))
            }
        };
        auditor
            .raise(card, Exception { terminal: Some(terminal), amount: Some(amount), ..exception });
    }
    let numbers: Vec<i64> = tx.all("SELECT id FROM wrong_totals ORDER BY id", &[])?;
    let sql = "SELECT source, line, stated, found FROM wrong_totals ORDER BY id";
    for (number, wrong) in numbers.into_iter().zip(tx.all::<WrongTotal>(sql, &[])?) {
        let exception = Exception::new(ExceptionId::Totals(number), wrong.cause());
        auditor.raise(None, Exception { file: Some(wrong.source), ..exception });
    }
    Ok(())
}
