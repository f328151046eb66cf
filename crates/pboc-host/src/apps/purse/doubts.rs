//! Offline transactions that a terminal could not settle.

use std::collections::HashMap;

use pboc_core::DateTime;
use pboc_proto::issuer::{Decline, Doubt, Record};

use super::clearing::{Purchase, pay};
use super::verify::verify;
use crate::books::{Belief, Evidence, Openings, Side, State, TransactionId};
use crate::error::Result;
use crate::register::Recipes;
use crate::scheme::Host;
use crate::store::{FromRow, Json, Row, Tx, big_endian};

const DAY: i64 = 86_400;

pub(super) struct Doubtful {
    pub(super) number: i64,
    pub(super) purchase: Purchase,
    pub(super) doubt: Doubt,
    pub(super) belief: Belief,
}

pub(super) const SELECT: &str = "SELECT id, record, doubt, state, evidence, card FROM doubts";

impl Host {
    pub(crate) fn report_offline(&self, source: &str, record: &Record, doubt: Doubt) -> Result<()> {
        let (keys, purchase) = (self.keys()?, Purchase::from(record));
        let recipes = self.store().glance(|tx| Recipes::of_records(tx, &[*record]))?;
        match verify(&keys, &recipes, &[*record])?[..] {
            [None] => self.store().write(|tx| pay(tx, self.now(), source, &[purchase]).map(drop)),
            [Some(Decline::Malformed)] => Err(Decline::Malformed.into()),
            _ => self
                .store()
                .write(|tx| keys.ensure_current(tx).and_then(|()| raise(tx, record, doubt))),
        }
    }
}

fn raise(tx: &mut Tx<'_>, record: &Record, doubt: Doubt) -> Result<()> {
    let mut purchase = Purchase::from(record);
    let card = purchase.identity.card.as_booked(tx)?;
    purchase.identity.card = card;
    let known: Vec<Doubtful> = tx.all(&format!("{SELECT} WHERE card = ?1"), &[&card])?;
    if known.iter().any(|known| known.purchase.identity == purchase.identity)
        || purchase.identity.batch(tx)?.is_some()
        || (doubt != Doubt::LoggedWithoutProof && counter_taken(tx, &purchase)?)
    {
        return Ok(());
    }
    let (id, record) = (tx.next_id("doubts")?, serde_json::to_string(record).unwrap_or_default());
    tx.insert(
        "doubts",
        &[
            ("id", &id),
            ("card", &card),
            ("record", &record),
            ("doubt", &doubt),
            ("state", &State::Unknown),
            ("evidence", &Evidence::None),
        ],
    )
}

/// Whether a purchase already cleared has both the counter and the TAC that the card offered.
fn counter_taken(tx: &mut Tx<'_>, purchase: &Purchase) -> Result<bool> {
    let Purchase { identity, counter, tac } = purchase;
    // It came later, though by another terminal's clock.
    for days in -1..=60 {
        let Some(day) = identity.at.plus_seconds(days * DAY).map(DateTime::date) else { break };
        let sql = "SELECT batch FROM purchases WHERE day = ?1 AND card = ?2 AND counter = ?3 AND tac = ?4";
        if tx.one::<i64>(sql, &[&day, &identity.card, counter, &big_endian(tac)])?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Closes the doubts that newly paid purchases answer, and takes back what the operator paid for
/// them.
pub(super) fn resolve(tx: &mut Tx<'_>, now: DateTime, paid: &[&Purchase]) -> Result<()> {
    let cards = || paid.iter().map(|purchase| purchase.identity.card);
    let sql = format!("{SELECT} WHERE card BETWEEN ?1 AND ?2 AND evidence <> 'proof'");
    let mut watched: HashMap<_, Vec<Doubtful>> = HashMap::new();
    for doubtful in tx.all::<Doubtful>(&sql, &[&cards().min(), &cards().max()])? {
        watched.entry(doubtful.purchase.identity.card).or_default().push(doubtful);
    }
    for real in paid {
        let Some(doubts) = watched.get_mut(&real.identity.card) else { continue };
        for mut answered in doubts.extract_if(.., |doubtful| doubtful.is_answered_by(real)) {
            answered.change(tx, now, State::NotDone, Evidence::Proof)?;
        }
    }
    Ok(())
}

impl Doubtful {
    pub(super) fn id(&self) -> TransactionId {
        TransactionId::Purchase(self.number)
    }

    /// No TAC covers a counter, so a record's claim to this one proves nothing by itself. The card
    /// must also have offered that record's TAC when asked for the counter.
    fn is_answered_by(&self, real: &Purchase) -> bool {
        let ours = &self.purchase;
        let displaced = (ours.counter, ours.tac) == (real.counter, real.tac);
        ours.identity == real.identity || (displaced && self.doubt != Doubt::LoggedWithoutProof)
    }

    /// A doubt is [`State::Done`] only while the operator's entry stands in for its record.
    pub(super) fn change(
        &mut self,
        tx: &mut Tx<'_>,
        now: DateTime,
        state: State,
        evidence: Evidence,
    ) -> Result<()> {
        let Some(revision) = self.belief.revise(state, evidence) else { return Ok(()) };
        let identity = self.purchase.identity;
        let (was_paid, is_paid) = (revision.from == State::Done, revision.to == State::Done);
        if was_paid != is_paid {
            let entry = if is_paid { identity.entry() } else { identity.entry().reversed() };
            entry.post_sale(tx, now, identity.at, &self.id().to_string())?;
            let openings = Openings::of_cards(tx, identity.card, identity.card)?;
            openings.offset(tx, now, entry, Side::Offline, self.purchase.counter)?;
        }
        let sql = "UPDATE doubts SET state = ?2, evidence = ?3 WHERE id = ?1";
        tx.execute(sql, &[&self.number, &state, &evidence]).map(drop)
    }
}

impl FromRow for Doubtful {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let mut purchase = Purchase::from(&row.get::<Json<Record>>("record")?.0);
        purchase.identity.card = row.get("card")?;
        Ok(Self {
            number: row.get("id")?,
            purchase,
            doubt: row.get("doubt")?,
            belief: Belief::from_row(row)?,
        })
    }
}
