//! One transaction in the books, and the evidence that moves its money.

use pboc_core::{Amount, Date, DateTime, Total};
use pboc_proto::bank::Transaction as Kind;
use pboc_proto::issuer::Decline;
use pboc_proto::{Counter, TerminalId};

use super::cards::Verified;
use crate::books::{Account, Belief, Book, Entry, Evidence, Purpose, State, TransactionId};
use crate::error::Result;
use crate::register::CardId;
use crate::store::{FromRow, Row, Tx};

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
    pub(super) belief: Belief,
    /// Why it was declined.
    pub(super) reason: Option<Decline>,
    pub(super) trace: i64,
    /// Of the request, by which a repeat is told from a replay.
    pub(super) digest: Vec<u8>,
}

pub(super) const SELECT: &str =
    "SELECT card, atc, type, terminal, amount, account, day, cash, scripts,
    state, evidence, reason, trace, digest FROM bank_transactions";

impl FromRow for Transaction {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        Ok(Self {
            kind: row.get("type")?,
            belief: Belief::from_row(row)?,
            card: row.get("card")?,
            atc: row.get("atc")?,
            terminal: row.get("terminal")?,
            amount: row.get("amount")?,
            account: row.get("account")?,
            day: row.get("day")?,
            cash: row.get("cash")?,
            scripts: row.get("scripts")?,
            reason: row.get("reason")?,
            trace: row.get("trace")?,
            digest: row.get("digest")?,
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
            belief: Belief::UNTOUCHED,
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
    pub(super) fn id(&self) -> TransactionId {
        TransactionId::Bank { card: self.card, atc: self.atc }
    }

    /// Stores a new transaction in `state`.
    pub(super) fn insert(
        &mut self,
        tx: &mut Tx<'_>,
        now: DateTime,
        state: State,
        evidence: Evidence,
    ) -> Result<()> {
        self.revise(tx, now, state, evidence)?;
        tx.insert(
            "bank_transactions",
            &[
                ("card", &self.card),
                ("atc", &self.atc),
                ("type", &self.kind),
                ("terminal", &self.terminal),
                ("amount", &self.amount),
                ("account", &self.account),
                ("day", &self.day),
                ("cash", &self.cash),
                ("scripts", &self.scripts),
                ("state", &self.belief.state()),
                ("evidence", &self.belief.evidence()),
                ("reason", &self.reason),
                ("trace", &self.trace),
                ("digest", &self.digest),
            ],
        )
    }

    pub(super) fn is_offline_sale(&self) -> bool {
        self.account.is_none()
    }

    /// Whether it is an offline purchase that rests on the operator's word alone.
    pub(super) fn is_unproven_sale(&self) -> bool {
        self.is_offline_sale() && self.belief.evidence() < Evidence::Proof
    }

    /// Takes back an unproven sale and frees its ATC, so that a TC which comes later is paid.
    pub(super) fn withdraw(mut self, tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
        self.revise(tx, now, State::NotDone, Evidence::Operator)?;
        let sql = "DELETE FROM bank_transactions WHERE card = ?1 AND atc = ?2";
        tx.execute(sql, &[&self.card, &self.atc]).map(drop)
    }

    /// Changes a stored transaction, unless it was declined or stronger evidence has settled it.
    pub(super) fn change(
        &mut self,
        tx: &mut Tx<'_>,
        now: DateTime,
        state: State,
        evidence: Evidence,
    ) -> Result<()> {
        if self.reason.is_some() {
            return Ok(());
        }
        self.revise(tx, now, state, evidence)?;
        let sql =
            "UPDATE bank_transactions SET state = ?3, evidence = ?4 WHERE card = ?1 AND atc = ?2";
        tx.execute(sql, &[&self.card, &self.atc, &self.belief.state(), &self.belief.evidence()])
            .map(drop)
    }

    /// Where the money is while the transaction is in this state.
    fn place(&self, state: State) -> Account {
        let (card, till) = (
            |book| Account::of_card(book, self.card),
            |book| Account::of_terminal(book, self.terminal),
        );
        let own = self.account.map_or(card(Book::Ecash), Account::of_holder);
        match (state, self.kind) {
            (State::Unknown, _) => card(Book::Suspense),
            (State::NotDone, Kind::Deposit | Kind::CashLoad) => till(Book::Cash),
            (State::Done, Kind::Purchase) => till(Book::Sales),
            (State::Done, Kind::Load | Kind::CashLoad) => card(Book::Ecash),
            _ => own,
        }
    }

    fn revise(
        &mut self,
        tx: &mut Tx<'_>,
        now: DateTime,
        state: State,
        evidence: Evidence,
    ) -> Result<()> {
        match self.belief.revise(state, evidence) {
            Some(revision) => self.move_money(tx, now, revision.from, revision.to),
            None => Ok(()),
        }
    }

    /// Takes the money from where one state has it to where another has it.
    pub(super) fn move_money(
        &self,
        tx: &mut Tx<'_>,
        now: DateTime,
        old: State,
        new: State,
    ) -> Result<()> {
        let (from, to) = (self.place(old), self.place(new));
        if from == to {
            return Ok(());
        }
        let entry = |purpose| Entry { purpose, from, to, amount: self.amount };
        let note = self.id().to_string();
        match self.kind {
            Kind::Purchase => entry(Purpose::Purchase).post_sale(tx, now, self.day, &note),
            Kind::Deposit => entry(Purpose::Funding).post(tx, now, &note),
            _ => entry(Purpose::Load).post(tx, now, &note),
        }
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
        let spent = if self.is_offline_sale() { self.amount } else { Amount::ZERO };
        let (before, after) =
            (Total::from(load.cash.unwrap_or_default()), Total::from(stated) + spent);
        if after > before {
            load.change(tx, now, State::Done, Evidence::Proof)
        } else if after == before && load.atc.next() == Some(self.atc) {
            load.change(tx, now, State::NotDone, Evidence::Proof)
        } else if self.scripts == Some(0) && load.belief.state() == State::Unknown {
            load.change(tx, now, State::NotDone, Evidence::Terminal)
        } else {
            Ok(())
        }
    }
}
