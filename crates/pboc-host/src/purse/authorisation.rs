//! An online transaction in the ledger, and where its money stands in each state.

use pboc_core::{Amount, DateTime};
use pboc_crypto::Mac;
use pboc_proto::issuer::Doubt;
use pboc_proto::purse::{self, Online, Transaction};
use pboc_proto::{Counter, Limit};

use super::{Evidence, State};
use crate::Book;
use crate::cards::CardId;
use crate::error::Result;
use crate::ledger::{Account, Entry, Purpose};
use crate::store::{FromRow, Row, Tx, column};

#[derive(Clone, Copy)]
pub(super) struct Authorisation {
    pub(super) card: CardId,
    pub(super) terms: Online,
    /// The holder's account on the other side. Without one, the other side is cash.
    pub(super) account: Option<i64>,
    /// The time in MAC2, if that was released.
    pub(super) approved: Option<DateTime>,
    pub(super) state: State,
    pub(super) evidence: Evidence,
    pub(super) doubt: Option<Doubt>,
    pub(super) proof: Option<Mac>,
}

impl Authorisation {
    /// One that was never approved.
    pub(super) fn new(card: CardId, terms: Online) -> Self {
        let (state, evidence) = (State::NotDone, Evidence::None);
        Self {
            card,
            terms,
            account: None,
            approved: None,
            state,
            evidence,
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
        tx.all(
            "SELECT * FROM authorisations
             WHERE card = ?1 AND (type = 2) = (?2 = 1) AND counter >= COALESCE((
                 SELECT counter FROM authorisations
                 WHERE card = ?1 AND (type = 2) = (?2 = 1) AND counter <= ?3 AND evidence = 'proof'
                 ORDER BY counter DESC LIMIT 1
             ), 0)
             ORDER BY counter",
            &[&card, &on_purse, &counter],
        )
    }

    /// Whether the card, type, counter and random number are those of `terms`.
    pub(super) fn is(&self, terms: &Online) -> bool {
        let identity = |terms: &Online| (terms.kind, terms.counter, terms.random);
        identity(&self.terms) == identity(terms)
    }

    pub(super) fn id(&self) -> String {
        let Online { kind, counter, random, .. } = self.terms;
        format!("online-{}-{}-{counter}-{random}", self.card, kind.code())
    }

    /// The whole movement, from where the money starts to where it ends.
    pub(super) fn entry(&self) -> Entry {
        let Online { kind, amount, terminal, limit, .. } = self.terms;
        let card = Account::of_purse(kind.account(), self.card);
        let source = if card.holds_money() { Book::Cash } else { Book::UsesGranted };
        let holder = self.account.map_or(Account::of_terminal(source, terminal), |id| Account {
            book: Book::Account,
            id,
        });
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
            _ => Entry { purpose: Purpose::Load, from: holder, to: card, amount },
        }
    }

    /// Moves the money to where `state` has it, and saves the transaction.
    pub(super) fn change(
        &mut self,
        tx: &mut Tx<'_>,
        now: DateTime,
        state: State,
        evidence: Evidence,
    ) -> Result<()> {
        let whole = self.entry();
        let [from, to] = [self.state, state].map(|state| match state {
            State::NotDone => whole.from,
            State::Unknown => Account::of_card(Book::Suspense, self.card),
            State::Done => whole.to,
        });
        if from != to {
            Entry { from, to, ..whole }.post(tx, now, &self.id())?;
        }
        (self.state, self.evidence) = (state, evidence);
        self.save(tx)
    }

    pub(super) fn save(&self, tx: &mut Tx<'_>) -> Result<()> {
        let Self { card, terms, account, approved, state, evidence, doubt, proof } = self;
        let Online { kind, amount, terminal, balance, limit, counter, random } = terms;
        tx.execute(
            "INSERT INTO authorisations
             VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14)
             ON CONFLICT (card, counter, type, random)
             DO UPDATE SET state = ?11, evidence = ?12, doubt = ?13, proof = ?14",
            &[
                card, counter, kind, random, amount, terminal, balance, limit, account, approved,
                state, evidence, doubt, proof,
            ],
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
        if rival.evidence < evidence {
            let state = if index == winner { State::Done } else { State::NotDone };
            rival.change(tx, now, state, evidence)?;
        }
    }
    Ok(())
}

impl FromRow for Authorisation {
    fn from_row(row: &mut Row<'_>) -> Result<Self> {
        let (card, counter, kind, random) = FromRow::from_row(row)?;
        let (amount, terminal, balance, limit) = FromRow::from_row(row)?;
        let (account, approved, state, evidence, doubt, proof) = FromRow::from_row(row)?;
        let terms = Online { kind, amount, terminal, balance, limit, counter, random };
        Ok(Self { card, terms, account, approved, state, evidence, doubt, proof })
    }
}

const DOUBTS: [(Doubt, &str); 5] = [
    (Doubt::LoggedWithoutProof, "logged_without_proof"),
    (Doubt::NoEvidence, "no_evidence"),
    (Doubt::WrongProof, "wrong_proof"),
    (Doubt::CardNeverReturned, "card_never_returned"),
    (Doubt::Reset, "reset"),
];

column!(
    Doubt,
    Text,
    |doubt| DOUBTS.iter().find(|row| row.0 == *doubt).map_or("no_evidence", |row| row.1),
    |word| DOUBTS.iter().find(|row| row.1 == word).map(|row| row.0)
);
column!(Transaction, Integer, |kind| kind.code().0.into(), |code| {
    Self::from_code(pboc_proto::TransactionType(code.try_into().ok()?))
});
column!(Limit, Integer, |limit| limit.amount().fen().into(), |fen| {
    Self::new(Amount::from_fen(fen.try_into().ok()?))
});
