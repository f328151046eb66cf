//! Sales of electronic cash that a terminal could not settle, and the operator's word on them and
//! on loads.

use pboc_core::{Amount, DateTime};
use pboc_proto::bank::{Advice, tags};
use pboc_proto::issuer::{Decline, Doubt};
use pboc_proto::{Counter, TerminalId};
use sha2::{Digest, Sha256};

use super::clearing::pay;
use super::transaction::Transaction;
use crate::books::{Decision, Evidence, State, TransactionId};
use crate::error::Result;
use crate::register::CardId;
use crate::store::{Tx, from_row};

/// A row of `bank_doubts`. Nothing but the operator's word changes its state.
pub(super) struct DoubtfulSale {
    pub(super) name: TransactionId,
    pub(super) card: CardId,
    /// The card may have left before it told.
    atc: Option<Counter>,
    pub(super) terminal: TerminalId,
    pub(super) amount: Amount,
    pub(super) doubt: Doubt,
    state: State,
}

from_row!(DoubtfulSale { name, card, atc, terminal, amount, doubt, state });

const SELECT: &str = "SELECT name, card, atc, terminal, amount, doubt, state FROM bank_doubts d";

pub(super) fn keep(tx: &mut Tx<'_>, card: CardId, advice: &Advice, doubt: Doubt) -> Result<()> {
    let amount = advice.data.amount(tags::AMOUNT).map_err(Decline::from)?;
    let atc = advice.data.read::<Counter>(tags::ATC).ok();
    let hash =
        Sha256::new().chain_update(advice.terminal.0).chain_update(advice.data.encode()).finalize();
    let name = TransactionId::Cash { card, digest: std::array::from_fn(|index| hash[index]) };
    tx.insert_if_new(
        "bank_doubts",
        &[
            ("name", &name.to_string()),
            ("card", &card),
            ("atc", &atc),
            ("terminal", &advice.terminal),
            ("amount", &amount),
            ("doubt", &doubt),
            ("state", &State::Unknown),
        ],
    )
    .map(drop)
}

/// The doubts that neither the operator nor a cryptogram of their ATC has settled.
pub(super) fn open(tx: &mut Tx<'_>) -> Result<Vec<DoubtfulSale>> {
    let sql = format!(
        "{SELECT} WHERE state = 'unknown'
         AND NOT EXISTS (SELECT 1 FROM bank_transactions t WHERE t.card = d.card AND t.atc = d.atc)
         ORDER BY name"
    );
    tx.all(&sql, &[])
}

/// The operator may also correct an earlier decision.
pub(super) fn settle(
    tx: &mut Tx<'_>,
    now: DateTime,
    id: TransactionId,
    decision: Decision,
) -> Result<bool> {
    match id {
        TransactionId::Bank { card, atc } => {
            let found = Transaction::find(tx, card, atc)?;
            let Some(mut load) = found.filter(is_unproven_load) else { return Ok(false) };
            load.change(tx, now, State::decided(id, decision)?, Evidence::Operator)?;
            Ok(true)
        }
        TransactionId::Cash { .. } => {
            let sql = format!("{SELECT} WHERE name = ?1");
            let found: Option<DoubtfulSale> = tx.one(&sql, &[&id.to_string()])?;
            let Some(sale) = found else { return Ok(false) };
            sale.decide(tx, now, State::decided(id, decision)?)
        }
        _ => Ok(false),
    }
}

fn is_unproven_load(transaction: &Transaction) -> bool {
    let was_approved = transaction.reason.is_none();
    transaction.kind.is_load() && was_approved && transaction.belief.is_unproven()
}

impl DoubtfulSale {
    /// Says whether it was the operator's to decide.
    fn decide(&self, tx: &mut Tx<'_>, now: DateTime, state: State) -> Result<bool> {
        let is_decided = match self.atc {
            Some(atc) => self.decide_under(tx, now, atc, state)?,
            None => self.decide_unplaced(tx, now, state).map(|()| true)?,
        };
        if is_decided {
            let sql = "UPDATE bank_doubts SET state = ?2 WHERE name = ?1";
            tx.execute(sql, &[&self.name.to_string(), &state])?;
        }
        Ok(is_decided)
    }

    /// The sale is booked under its ATC, so that its TC is a duplicate if it ever comes.
    fn decide_under(
        &self,
        tx: &mut Tx<'_>,
        now: DateTime,
        atc: Counter,
        state: State,
    ) -> Result<bool> {
        let Some(booked) = Transaction::find(tx, self.card, atc)? else {
            if state == State::Done {
                pay(tx, now, self.as_sale(atc, now), Evidence::None)?;
            }
            return Ok(true);
        };
        // Anything else under that ATC is the card's own word, which the operator's cannot undo.
        let is_operators_own = self.state == State::Done && booked.is_unproven_sale();
        if !is_operators_own {
            return Ok(false);
        }
        if state == State::NotDone {
            booked.withdraw(tx, now)?;
        }
        Ok(true)
    }

    /// With no ATC, the sale has an entry but no row among the card's transactions.
    fn decide_unplaced(&self, tx: &mut Tx<'_>, now: DateTime, state: State) -> Result<()> {
        // Nothing is held for a sale in doubt, so its money is still on the card.
        let booked_as = if self.state == State::Done { State::Done } else { State::NotDone };
        self.as_sale(Counter(0), now).move_money(tx, now, booked_as, state)
    }

    fn as_sale(&self, atc: Counter, now: DateTime) -> Transaction {
        Transaction::offline(self.card, atc, self.terminal, self.amount, now.date())
    }
}
