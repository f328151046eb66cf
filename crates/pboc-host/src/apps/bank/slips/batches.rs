//! The end of a terminal's day: its totals, the upload of its items, and the close of its batch.
//!
//! These messages carry no MAC, so they move no money. They show the operator where the terminal
//! and the books differ.

use pboc_core::{Amount, DateTime};
use pboc_proto::TerminalId;
use pboc_proto::bank::Pan;
use pboc_proto::bank::pos::{BatchTotals, Number, Reconciliation, Ticket, Totals};

use super::{OF_PAN, SELECT, Slip};
use crate::error::Result;
use crate::register::CardId;
use crate::store::{FromRow, Row, Tx};

/// A row of `pos_settlements`.
pub(crate) struct Settlement {
    pub(super) id: i64,
    pub(super) terminal: TerminalId,
    pub(super) batch: Number,
    /// The terminal's.
    pub(super) totals: BatchTotals,
    pub(super) agreed: bool,
    pub(super) closed: bool,
}

/// A transaction that a terminal has in its batch.
pub(crate) struct Uploaded {
    pub(crate) trace: Number,
    pub(crate) pan: Pan,
    pub(crate) amount: Amount,
}

pub(super) const SETTLEMENTS: &str =
    "SELECT id, terminal, batch, totals, agreed, closed FROM pos_settlements";

impl FromRow for Settlement {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            terminal: row.get("terminal")?,
            batch: row.get("batch")?,
            totals: BatchTotals::parse(&row.get::<String>("totals")?).unwrap_or_default(),
            agreed: row.get("agreed")?,
            closed: row.get("closed")?,
        })
    }
}

impl Settlement {
    /// Keeps a terminal's totals, and gives the host's with its verdict.
    pub(crate) fn take(
        tx: &mut Tx<'_>,
        now: DateTime,
        terminal: TerminalId,
        batch: Number,
        totals: BatchTotals,
    ) -> Result<BatchTotals> {
        Self::close_agreed(tx, terminal, Some(batch))?;
        let id = tx.next_id("pos_settlements")?;
        let mut new = Self { id, terminal, batch, totals, agreed: false, closed: false };
        match Self::latest(tx, terminal, batch)? {
            // A terminal may settle again until its upload has ended.
            Some(open) if !open.closed => new.id = open.id,
            Some(closed) if closed.totals == totals && new.slips(tx)?.is_empty() => {
                return closed.reconcile(tx);
            }
            Some(closed) if closed.is_continued_by(tx, &new)? => {
                closed.reopen(tx)?;
                new.id = closed.id;
            }
            _ => {}
        }
        let answer = new.reconcile(tx)?;
        tx.insert_then(
            "pos_settlements",
            &[
                ("id", &new.id),
                ("at", &now),
                ("terminal", &terminal),
                ("batch", &batch),
                ("totals", &totals.encode()),
                ("agreed", &answer.is_agreed()),
                ("closed", &false),
            ],
            "ON CONFLICT (id) DO UPDATE SET totals = excluded.totals, agreed = excluded.agreed",
        )?;
        Ok(answer)
    }

    /// Whether the new totals are of this batch and its later slips together. A terminal that missed
    /// the last answer goes on selling in the same batch.
    fn is_continued_by(&self, tx: &mut Tx<'_>, new: &Self) -> Result<bool> {
        let later = new.slips(tx)?;
        let together = totals_of(self.slips(tx)?.iter().chain(&later));
        let (given, _) = new.totals.domestic;
        Ok(together.agrees_with(given) && !totals_of(later.iter()).agrees_with(given))
    }

    fn reopen(&self, tx: &mut Tx<'_>) -> Result<()> {
        let sql = "UPDATE pos_slips SET settlement = NULL
                   WHERE terminal = ?1 AND batch = ?2 AND settlement = ?3";
        tx.execute(sql, &[&self.terminal, &self.batch, &self.id])?;
        tx.execute("UPDATE pos_settlements SET closed = 0 WHERE id = ?1", &[&self.id]).map(drop)
    }

    /// Some terminals send no end of the upload once the totals agree. They sign out, or go on to
    /// another batch than the settled one.
    pub(crate) fn close_agreed(
        tx: &mut Tx<'_>,
        terminal: TerminalId,
        current: Option<Number>,
    ) -> Result<()> {
        let sql = format!("{SETTLEMENTS} WHERE terminal = ?1 AND closed = 0 AND agreed = 1");
        for settlement in tx.all::<Self>(&sql, &[&terminal])? {
            if Some(settlement.batch) != current {
                settlement.close(tx)?;
            }
        }
        Ok(())
    }

    /// The settlement whose upload is under way.
    pub(crate) fn open(
        tx: &mut Tx<'_>,
        terminal: TerminalId,
        batch: Number,
    ) -> Result<Option<Self>> {
        Ok(Self::latest(tx, terminal, batch)?.filter(|settlement| !settlement.closed))
    }

    fn latest(tx: &mut Tx<'_>, terminal: TerminalId, batch: Number) -> Result<Option<Self>> {
        let sql =
            format!("{SETTLEMENTS} WHERE terminal = ?1 AND batch = ?2 ORDER BY id DESC LIMIT 1");
        tx.one(&sql, &[&terminal, &batch])
    }

    /// The slips that stand in its batch. A batch number that is used again starts afresh.
    pub(super) fn slips(&self, tx: &mut Tx<'_>) -> Result<Vec<Slip>> {
        let sql = format!(
            "{SELECT} WHERE terminal = ?1 AND batch = ?2 AND stands = 1
             AND COALESCE(settlement, 0) = ?3 ORDER BY id"
        );
        let settlement = if self.closed { self.id } else { 0 };
        tx.all(&sql, &[&self.terminal, &self.batch, &settlement])
    }

    /// The books' totals as they are now, each with whether the terminal's agree.
    pub(super) fn reconcile(&self, tx: &mut Tx<'_>) -> Result<BatchTotals> {
        let booked = totals_of(self.slips(tx)?.iter());
        let judge = |own: Totals, (given, _): (Totals, Reconciliation)| {
            let agrees = own.agrees_with(given);
            (own, if agrees { Reconciliation::Agreed } else { Reconciliation::Differs })
        };
        // The host serves its own cards only, and none is foreign.
        Ok(BatchTotals {
            domestic: judge(booked, self.totals.domestic),
            foreign: judge(Totals::default(), self.totals.foreign),
        })
    }

    /// Notes that the terminal has this item, whether the books have it or not.
    pub(crate) fn take_item(&self, tx: &mut Tx<'_>, item: &Uploaded) -> Result<()> {
        let (pan, amount) = (item.pan.to_string(), item.amount);
        let confirm = format!(
            "UPDATE pos_slips SET confirmed = 1 WHERE {OF_PAN} AND terminal = ?2 AND batch = ?3
             AND trace = ?4 AND amount = ?5 AND stands = 1"
        );
        if tx.execute(&confirm, &[&pan, &self.terminal, &self.batch, &item.trace, &amount])? > 0 {
            return Ok(());
        }
        // A load has no slip.
        let load = format!(
            "SELECT atc FROM bank_transactions WHERE {OF_PAN} AND terminal = ?2 AND trace = ?3
             AND amount = ?4 AND state <> 'not_done'"
        );
        let number = Ticket { batch: self.batch, trace: item.trace }.as_number();
        if tx.exists(&load, &[&pan, &self.terminal, &number, &amount])? {
            return Ok(());
        }
        let card = "SELECT card FROM bank_cards WHERE pan = ?1 ORDER BY psn DESC LIMIT 1";
        let card: Option<CardId> = tx.one(card, &[&pan])?;
        tx.insert_if_new(
            "pos_strays",
            &[
                ("settlement", &self.id),
                ("trace", &item.trace),
                ("card", &card),
                ("amount", &amount),
            ],
        )
        .map(drop)
    }

    /// The upload has ended. Nothing in the batch can be voided any more.
    pub(crate) fn close(&self, tx: &mut Tx<'_>) -> Result<()> {
        let sql = "UPDATE pos_slips SET settlement = ?3
                   WHERE terminal = ?1 AND batch = ?2 AND settlement IS NULL";
        tx.execute(sql, &[&self.terminal, &self.batch, &self.id])?;
        tx.execute("UPDATE pos_settlements SET closed = 1 WHERE id = ?1", &[&self.id]).map(drop)
    }
}

fn totals_of<'a>(slips: impl Iterator<Item = &'a Slip>) -> Totals {
    let mut totals = Totals::default();
    for slip in slips {
        totals.add(slip.kind, slip.amount);
    }
    totals
}

/// The batch of a terminal's newest slip. Zeros if it has none.
pub(crate) fn latest_batch(tx: &mut Tx<'_>, terminal: TerminalId) -> Result<Number> {
    let sql = "SELECT batch FROM pos_slips WHERE terminal = ?1 ORDER BY id DESC LIMIT 1";
    Ok(tx.one(sql, &[&terminal])?.unwrap_or_default())
}

/// The batch that a sign-in gives. A terminal keeps its own, unless that is closed: one that has
/// lost its memory goes on after its last closed batch.
pub(crate) fn batch_to_use(tx: &mut Tx<'_>, terminal: TerminalId, own: Number) -> Result<Number> {
    Settlement::close_agreed(tx, terminal, Some(own))?;
    let is_closed = Settlement::latest(tx, terminal, own)?.is_some_and(|latest| latest.closed);
    if !is_closed && own != Number::default() {
        return Ok(own);
    }
    let sql = "SELECT batch FROM pos_settlements WHERE terminal = ?1 AND closed = 1
               ORDER BY id DESC LIMIT 1";
    Ok(tx.one::<Number>(sql, &[&terminal])?.map_or(own, Number::next))
}
