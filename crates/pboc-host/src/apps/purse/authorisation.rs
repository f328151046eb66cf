//! An online transaction in the ledger, and where its money stands in each state.

use pboc_core::{Amount, DateTime};
use pboc_crypto::Mac;
use pboc_proto::Counter;
use pboc_proto::issuer::{Doubt, DueId};
use pboc_proto::purse::{self, Online, Transaction};

use crate::books::{
    Account, Belief, Book, Entry, Evidence, Openings, Owed, Purpose, Side, State, TransactionId,
};
use crate::error::Result;
use crate::register::CardId;
use crate::store::{FromRow, Row, Tx};

#[derive(Clone, Copy)]
pub(super) struct Authorisation {
    pub(super) card: CardId,
    pub(super) terms: Online,
    /// The holder's account on the other side. Without one, the other side is cash.
    pub(super) account: Option<i64>,
    /// What a load collects, in place of both.
    pub(super) due: Option<DueId>,
    /// The time in MAC2, if that was released.
    pub(super) approved: Option<DateTime>,
    pub(super) belief: Belief,
    pub(super) doubt: Option<Doubt>,
    pub(super) proof: Option<Mac>,
}

pub(super) const SELECT: &str = "SELECT card, counter, type, random, amount, terminal, balance,
    old_limit, account, due, approved, state, evidence, doubt, proof FROM authorisations";

impl Authorisation {
    /// One that was never approved.
    pub(super) fn new(card: CardId, terms: Online) -> Self {
        let belief = Belief::UNTOUCHED;
        Self {
            card,
            terms,
            account: None,
            due: None,
            approved: None,
            belief,
            doubt: None,
            proof: None,
        }
    }

    /// The transactions that may have used one of the card's online counters, in order. They start
    /// at the last that the card is known to have made, or at `counter` if that is earlier.
    pub(super) fn since(
        tx: &mut Tx<'_>,
        card: CardId,
        account: purse::Account,
        counter: Counter,
    ) -> Result<Vec<Self>> {
        // The purse has one online transaction, its load. All the others are the deposit's.
        let on_purse = i64::from(account == purse::Account::Purse);
        let sql = format!(
            "{SELECT}
             WHERE card = ?1 AND (type = 2) = (?2 = 1) AND counter >= COALESCE((
                 SELECT counter FROM authorisations
                 WHERE card = ?1 AND (type = 2) = (?2 = 1) AND counter <= ?3 AND evidence = 'proof'
                 ORDER BY counter DESC LIMIT 1
             ), 0)
             ORDER BY counter"
        );
        tx.all(&sql, &[&card, &on_purse, &counter])
    }

    /// Whether the card, type, counter and random number are those of `terms`.
    pub(super) fn is(&self, terms: &Online) -> bool {
        let identity = |terms: &Online| (terms.kind, terms.counter, terms.random);
        identity(&self.terms) == identity(terms)
    }

    pub(super) fn id(&self) -> TransactionId {
        let Online { kind, counter, random, .. } = self.terms;
        TransactionId::Online { card: self.card, kind: kind.code(), counter, random }
    }

    /// The whole movement, from where the money starts to where it ends.
    pub(super) fn entry(&self) -> Entry {
        let Online { kind, amount, terminal, limit, .. } = self.terms;
        let card = Account::of_purse(kind.account(), self.card);
        let source = if card.holds_money() { Book::Cash } else { Book::UsesGranted };
        let holder =
            self.account.map_or(Account::of_terminal(source, terminal), Account::of_holder);
        match kind {
            Transaction::Unload => {
                Entry { purpose: Purpose::Unload, from: card, to: holder, amount }
            }
            Transaction::UpdateLimit => {
                let change = Amount::from_fen(amount.fen().abs_diff(limit.amount().fen()));
                let from = Account::of_card(Book::Overdraft, self.card);
                let raise = Entry { purpose: Purpose::Limit, from, to: card, amount: change };
                if amount < limit.amount() { raise.reversed() } else { raise }
            }
            _ if self.due.is_some() => {
                let from = Account::of_card(Book::Owed, self.card);
                Entry { purpose: Purpose::Collection, from, to: card, amount }
            }
            _ => Entry { purpose: Purpose::Load, from: holder, to: card, amount },
        }
    }

    /// Moves the money to where `state` has it and saves the transaction, unless stronger evidence
    /// has settled it.
    pub(super) fn change(
        &mut self,
        tx: &mut Tx<'_>,
        now: DateTime,
        state: State,
        evidence: Evidence,
    ) -> Result<()> {
        let Some(revision) = self.belief.revise(state, evidence) else { return Ok(()) };
        let whole = self.entry();
        let place = |state| match state {
            State::NotDone => whole.from,
            State::Unknown => Account::of_card(Book::Suspense, self.card),
            State::Done => whole.to,
        };
        if revision.from != revision.to {
            let step = Entry { from: place(revision.from), to: place(revision.to), ..whole };
            step.post(tx, now, &self.id().to_string())?;
            if let Some(due) = self.due {
                Owed::stand_in(tx, now, due, whole.to)?;
                Owed::add(tx, due, step.change_of(whole.from))?;
            }
            // Books are never opened while money is in suspense, so only a verdict that is overruled
            // can be of a transaction from before then.
            if revision.from != State::Unknown && revision.to != State::Unknown {
                let openings = Openings::of_cards(tx, self.card, self.card)?;
                openings.offset(tx, now, step, Side::Online, self.terms.counter)?;
            }
        }
        self.save(tx)
    }

    pub(super) fn save(&self, tx: &mut Tx<'_>) -> Result<()> {
        tx.insert_then(
            "authorisations",
            &[
                ("card", &self.card),
                ("counter", &self.terms.counter),
                ("type", &self.terms.kind),
                ("random", &self.terms.random),
                ("amount", &self.terms.amount),
                ("terminal", &self.terms.terminal),
                ("balance", &self.terms.balance),
                ("old_limit", &self.terms.limit),
                ("account", &self.account),
                ("due", &self.due),
                ("approved", &self.approved),
                ("state", &self.belief.state()),
                ("evidence", &self.belief.evidence()),
                ("doubt", &self.doubt),
                ("proof", &self.proof),
            ],
            "ON CONFLICT (card, counter, type, random)
             DO UPDATE SET state = excluded.state, evidence = excluded.evidence,
                           doubt = excluded.doubt, proof = excluded.proof",
        )
        .map(drop)
    }
}

/// Records that `rivals[winner]` used the counter that they all claim, so that no other did.
pub(super) fn award(
    tx: &mut Tx<'_>,
    now: DateTime,
    rivals: &mut [Authorisation],
    winner: usize,
    evidence: Evidence,
) -> Result<()> {
    for (index, rival) in rivals.iter_mut().enumerate() {
        // A copied card can prove two claims on one counter. Both stand, and the audit lists them.
        if rival.belief.evidence() < evidence {
            let state = if index == winner { State::Done } else { State::NotDone };
            rival.change(tx, now, state, evidence)?;
        }
    }
    Ok(())
}

impl FromRow for Authorisation {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let terms = Online {
            kind: row.get("type")?,
            amount: row.get("amount")?,
            terminal: row.get("terminal")?,
            balance: row.get("balance")?,
            limit: row.get("old_limit")?,
            counter: row.get("counter")?,
            random: row.get("random")?,
        };
        Ok(Self {
            card: row.get("card")?,
            terms,
            account: row.get("account")?,
            due: row.get("due")?,
            approved: row.get("approved")?,
            belief: Belief::from_row(row)?,
            doubt: row.get("doubt")?,
            proof: row.get("proof")?,
        })
    }
}
