//! The slips' part of the audit, and the operator's word on them.

use pboc_core::{Amount, DateTime, Total};
use pboc_proto::bank::pos::{BatchTotals, Kind, Number};

use super::batches::{SETTLEMENTS, Settlement};
use super::{SELECT, Slip};
use crate::books::{
    Account, Auditor, Book, Cause, Decision, Evidence, Exception, ExceptionId, State, TransactionId,
};
use crate::error::{Result, error};
use crate::register::CardId;
use crate::store::{Tx, from_row};

/// A row of `pos_strays`.
struct Stray {
    trace: Number,
    card: Option<CardId>,
    amount: Amount,
}

from_row!(Stray { trace, card, amount });

pub(crate) fn audit(tx: &mut Tx<'_>, auditor: &mut Auditor) -> Result<()> {
    for hold in tx.all::<Slip>(&format!("{SELECT} WHERE held > 0"), &[])? {
        auditor.hold(Account::of_card(Book::Held, hold.card), hold.held.into());
    }
    for settlement in tx.all::<Settlement>(&format!("{SETTLEMENTS} ORDER BY id"), &[])? {
        if let Some(more) = settlement.difference(tx)? {
            raise_batch(tx, auditor, &settlement, more)?;
        }
    }
    Ok(())
}

/// Lists the difference, and the items that may explain it.
fn raise_batch(
    tx: &mut Tx<'_>,
    auditor: &mut Auditor,
    settlement: &Settlement,
    more: Total,
) -> Result<()> {
    let batch = settlement.batch;
    let mut raise = |card, id: ExceptionId, cause, amount: Total| {
        let mut exception = Exception::new(id, cause);
        exception.terminal = Some(settlement.terminal);
        exception.amount = Some(amount);
        auditor.raise(card, exception);
    };
    let id = ExceptionId::Batch { settlement: settlement.id, more };
    raise(None, id, Cause::BatchDiffers { batch }, more);

    let strays = "SELECT trace, card, amount FROM pos_strays WHERE settlement = ?1 ORDER BY trace";
    for Stray { trace, card, amount } in tx.all(strays, &[&settlement.id])? {
        let id = ExceptionId::Stray { settlement: settlement.id, trace };
        raise(card, id, Cause::NotBooked { batch, trace }, amount.into());
    }
    for slip in settlement.slips(tx)?.iter().filter(|slip| slip.is_missed_by_upload()) {
        let cause = Cause::NotUploaded { transaction: slip.kind, batch, trace: slip.ticket.trace };
        raise(Some(slip.card), slip.name().into(), cause, slip.amount.into());
    }
    Ok(())
}

impl Settlement {
    /// How much more the terminal's totals come to than the books', if they differ at all.
    fn difference(&self, tx: &mut Tx<'_>) -> Result<Option<Total>> {
        // A terminal that missed the answer goes on selling in this batch, and settles again.
        if self.agreed && !self.closed {
            return Ok(None);
        }
        let booked = self.reconcile(tx)?;
        if booked.is_agreed() {
            return Ok(None);
        }
        let net = |totals: BatchTotals| totals.domestic.0.net() + totals.foreign.0.net();
        Ok(Some(net(self.totals) - net(booked)))
    }
}

impl Slip {
    /// Terminals leave some kinds out of an upload, so this is a lead and proves nothing. An
    /// offline sale has its TC for proof.
    fn is_missed_by_upload(&self) -> bool {
        let counts = self.kind.is_debit() || self.kind.is_credit();
        let is_proven = self.confirmed || self.kind == Kind::OfflineSale;
        self.stands && self.settlement.is_some() && counts && !is_proven
    }

    fn is_listed(&self, tx: &mut Tx<'_>) -> Result<bool> {
        if !self.is_missed_by_upload() {
            return Ok(false);
        }
        let sql = format!("{SETTLEMENTS} WHERE id = ?1");
        let Some(settlement) = tx.one::<Settlement>(&sql, &[&self.settlement])? else {
            return Ok(false);
        };
        Ok(settlement.difference(tx)?.is_some())
    }
}

/// The operator keeps a slip that the audit lists, or undoes it as its lost reversal would have.
pub(crate) fn settle(
    tx: &mut Tx<'_>,
    now: DateTime,
    number: i64,
    decision: Decision,
) -> Result<bool> {
    let Some(slip) = Slip::find(tx, number)? else { return Ok(false) };
    if !slip.is_listed(tx)? {
        return Ok(false);
    }
    let id = TransactionId::Slip(number);
    if State::decided(id, decision)? == State::Done {
        tx.execute("UPDATE pos_slips SET confirmed = 1 WHERE id = ?1", &[&number])?;
        return Ok(true);
    }
    if slip.would_complete_twice_if_undone(tx)? {
        return Err(error!(
            Input,
            "{id} cannot be undone: its pre-authorisation has been completed or voided since",
            "{id} 无法撤回：其预授权此后已被完成或撤销"
        ));
    }
    slip.undo(tx, now, Evidence::Operator)?;
    Ok(true)
}
