//! One transaction in the books, and the evidence that moves its money.

use pboc_core::{Amount, Date, DateTime, Total};
use pboc_proto::bank::Transaction as Kind;
use pboc_proto::issuer::Decline;
use pboc_proto::{Counter, TerminalId, TransactionType};

use super::cards::Verified;
use crate::Book;
use crate::cards::CardId;
use crate::error::Result;
use crate::ledger::{Account, Entry, Purpose, Takings};
use crate::purse::{Evidence, State};
use crate::store::{FromRow, Param, Row, Tx};

/// A row of `bank_transactions`.
#[derive(Clone)]
pub(super) struct Transaction {
    pub(super) card: CardId,
    pub(super) atc: Counter,
    pub(super) kind: Kind,
    pub(super) terminal: TerminalId,
    pub(super) amount: Amount,
    /// The main account's number. An offline purchase has none.
    pub(super) account: Option<i64>,
    pub(super) day: Date,
    pub(super) cash: Option<Amount>,
    pub(super) scripts: Option<u32>,
    pub(super) state: State,
    pub(super) evidence: Evidence,
    /// Why it was declined.
    pub(super) reason: Option<Decline>,
    pub(super) trace: i64,
    /// Of the request, by which a repeat is told from a replay.
    pub(super) digest: Vec<u8>,
}

pub(super) const SELECT: &str = "SELECT * FROM bank_transactions";

impl FromRow for Transaction {
    fn from_row(row: &mut Row<'_>) -> Result<Self> {
        let (card, atc, code, terminal, amount): (_, _, TransactionType, _, _) =
            FromRow::from_row(row)?;
        let (account, day, cash, scripts) = FromRow::from_row(row)?;
        let (state, evidence, reason, trace, digest) = FromRow::from_row(row)?;
        let kind = Kind::from_code(code).ok_or(Decline::NotSupported)?;
        Ok(Self {
            card,
            atc,
            kind,
            terminal,
            amount,
            account,
            day,
            cash,
            scripts,
            state,
            evidence,
            reason,
            trace,
            digest,
        })
    }
}

impl Transaction {
    /// An offline purchase that has moved no money yet.
    pub(super) fn offline(
        card: CardId,
        atc: Counter,
        terminal: TerminalId,
        amount: Amount,
        day: Date,
    ) -> Self {
        Self {
            card,
            atc,
            kind: Kind::Purchase,
            terminal,
            amount,
            account: None,
            day,
            cash: None,
            scripts: None,
            state: State::NotDone,
            evidence: Evidence::None,
            reason: None,
            trace: 0,
            digest: Vec::new(),
        }
    }

    /// The same, with what a cryptogram says of the card.
    pub(super) fn of(proof: &Verified, terminal: TerminalId, amount: Amount, day: Date) -> Self {
        let blank = Self::offline(proof.holder.id, proof.atc, terminal, amount, day);
        Self { cash: proof.cash, scripts: proof.scripts(), ..blank }
    }

    pub(super) fn find(tx: &mut Tx<'_>, card: CardId, atc: Counter) -> Result<Option<Self>> {
        tx.one(&format!("{SELECT} WHERE card = ?1 AND atc = ?2"), &[&card, &atc])
    }

    /// The name by which the operator knows it.
    pub(super) fn id(&self) -> String {
        format!("bank-{}-{}", self.card, self.atc)
    }

    /// Stores a new transaction in `state`.
    pub(super) fn insert(&mut self, tx: &mut Tx<'_>, now: DateTime, state: State) -> Result<()> {
        self.move_money(tx, now, state)?;
        let Self { card, atc, kind, terminal, amount, account, day, cash, scripts, .. } = &*self;
        let row: [&dyn Param; _] = [
            card,
            atc,
            &kind.code(),
            terminal,
            amount,
            account,
            day,
            cash,
            scripts,
            &self.state,
            &self.evidence,
            &self.reason,
            &self.trace,
            &self.digest,
        ];
        let sql = "INSERT INTO bank_transactions
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14)";
        tx.execute(sql, &row).map(drop)
    }

    /// Whether it is an offline purchase that rests on the operator's word alone.
    pub(super) fn is_unproven_sale(&self) -> bool {
        self.account.is_none() && self.evidence < Evidence::Proof
    }

    /// Takes its money back and frees its ATC, so that a TC which comes later is paid.
    pub(super) fn withdraw(mut self, tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
        self.move_money(tx, now, State::NotDone)?;
        let sql = "DELETE FROM bank_transactions WHERE card = ?1 AND atc = ?2";
        tx.execute(sql, &[&self.card, &self.atc]).map(drop)
    }

    /// Takes no notice of evidence that is weaker than what it has.
    pub(super) fn change(
        &mut self,
        tx: &mut Tx<'_>,
        now: DateTime,
        state: State,
        evidence: Evidence,
    ) -> Result<()> {
        if evidence < self.evidence || self.reason.is_some() {
            return Ok(());
        }
        self.move_money(tx, now, state)?;
        self.evidence = evidence;
        let sql =
            "UPDATE bank_transactions SET state = ?3, evidence = ?4 WHERE card = ?1 AND atc = ?2";
        tx.execute(sql, &[&self.card, &self.atc, &self.state, &self.evidence]).map(drop)
    }

    /// Where the money is while the transaction is in this state.
    fn place(&self, state: State) -> Account {
        let (card, till) = (
            |book| Account::of_card(book, self.card),
            |book| Account::of_terminal(book, self.terminal),
        );
        let own = self.account.map_or(card(Book::Ecash), |id| Account { book: Book::Account, id });
        match (state, self.kind) {
            (State::Unknown, _) => card(Book::Suspense),
            (State::NotDone, Kind::Deposit | Kind::CashLoad) => till(Book::Cash),
            (State::Done, Kind::Purchase) => till(Book::Sales),
            (State::Done, Kind::Load | Kind::CashLoad) => card(Book::Ecash),
            _ => own,
        }
    }

    pub(super) fn move_money(
        &mut self,
        tx: &mut Tx<'_>,
        now: DateTime,
        state: State,
    ) -> Result<()> {
        let (from, to, amount) = (self.place(self.state), self.place(state), self.amount);
        self.state = state;
        if from == to {
            return Ok(());
        }
        let purpose = match self.kind {
            Kind::Purchase => Purpose::Purchase,
            Kind::Deposit => Purpose::Funding,
            _ => Purpose::Load,
        };
        Entry { purpose, from, to, amount }.post(tx, now, &self.id())?;
        if purpose == Purpose::Purchase {
            let count = if state == State::Done { 1 } else { -1 };
            let amount = Total::from_fen(count * i64::from(amount.fen()));
            Takings { day: self.day, terminal: self.terminal, count, amount, uses: Total::ZERO }
                .add(tx, now.date())?;
        }
        Ok(())
    }

    /// The first balance that the card states after a load tells whether it took the load.
    ///
    /// More than it had before proves that it did. No more than before proves that it did not only
    /// if nothing can have been spent between the two. Otherwise the load waits for the TCs of those
    /// purchases, each of which states a balance too.
    pub(super) fn settle_last_load(&self, tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
        let sql = format!(
            "{SELECT} WHERE card = ?1 AND atc < ?2 AND cash IS NOT NULL ORDER BY atc DESC LIMIT 1"
        );
        let Some(stated) = self.cash else { return Ok(()) };
        let last = tx.one::<Self>(&sql, &[&self.card, &self.atc])?;
        let Some(mut load) = last.filter(|last| last.kind.is_load()) else { return Ok(()) };
        let spent = if self.account.is_none() { self.amount } else { Amount::ZERO };
        let (before, after) =
            (Total::from(load.cash.unwrap_or_default()), Total::from(stated) + spent);
        if after > before {
            load.change(tx, now, State::Done, Evidence::Proof)
        } else if after == before && load.atc.next() == Some(self.atc) {
            load.change(tx, now, State::NotDone, Evidence::Proof)
        } else if self.scripts == Some(0) && load.state == State::Unknown {
            load.change(tx, now, State::NotDone, Evidence::Terminal)
        } else {
            Ok(())
        }
    }
}
