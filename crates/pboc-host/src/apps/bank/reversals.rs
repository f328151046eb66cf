//! Reversals that overtook their requests. Each waits for the one request that it names.

use pboc_core::Amount;
use pboc_proto::bank::pos::{Kind, Ticket};
use pboc_proto::{Counter, TerminalId, TransactionType};

use crate::error::Result;
use crate::register::CardId;
use crate::store::Tx;

/// How a reversal names its original, among one card's transactions at one terminal.
#[derive(Clone, Copy)]
pub(super) enum Name {
    Atc(Counter),
    /// The terminal's own number for a request that has an ARQC.
    Trace(i64),
    /// A void or a completion, in which the card takes no part.
    Slip(Kind, Ticket),
}

/// What a reversal says of its original. It may leave either part out.
#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub(super) kind: Option<TransactionType>,
    pub(super) amount: Option<Amount>,
}

/// A row of `bank_reversals`.
pub(super) struct EarlyReversal {
    pub(super) card: CardId,
    pub(super) terminal: TerminalId,
    pub(super) name: Name,
    pub(super) terms: Terms,
}

impl Name {
    /// Its `named_by` and its `number`. Without a slip, the first is a column of `bank_transactions`.
    pub(super) fn columns(self) -> (&'static str, i64) {
        match self {
            Self::Atc(atc) => ("atc", atc.0.into()),
            Self::Trace(trace) => ("trace", trace),
            Self::Slip(kind, ticket) => (kind.word(), ticket.as_number().cast_signed()),
        }
    }
}

impl Terms {
    pub(super) fn fit(self, kind: TransactionType, amount: Amount) -> bool {
        self.kind.is_none_or(|own| own == kind) && self.amount.is_none_or(|own| own == amount)
    }
}

impl EarlyReversal {
    pub(super) fn keep(&self, tx: &mut Tx<'_>) -> Result<()> {
        let (named_by, number) = self.name.columns();
        tx.insert_then(
            "bank_reversals",
            &[
                ("card", &self.card),
                ("terminal", &self.terminal),
                ("named_by", &named_by),
                ("number", &number),
                ("type", &self.terms.kind),
                ("amount", &self.terms.amount),
            ],
            "ON CONFLICT (card, terminal, named_by, number)
             DO UPDATE SET type = excluded.type, amount = excluded.amount",
        )
        .map(drop)
    }

    /// Whether such a reversal is waiting. Trace numbers come round again, so it is used up.
    pub(super) fn take(&self, tx: &mut Tx<'_>) -> Result<bool> {
        let sql = "DELETE FROM bank_reversals
                   WHERE card = ?1 AND terminal = ?2 AND named_by = ?3 AND number = ?4
                     AND (type IS NULL OR type = ?5) AND (amount IS NULL OR amount = ?6)";
        let ((named_by, number), Terms { kind, amount }) = (self.name.columns(), self.terms);
        Ok(tx.execute(sql, &[&self.card, &self.terminal, &named_by, &number, &kind, &amount])? > 0)
    }
}
