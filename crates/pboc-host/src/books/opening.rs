//! Opening the books of a card that was in use before it was registered.

use std::collections::HashMap;

use pboc_core::{Amount, DateTime, Total};
use pboc_proto::Counter;

use super::{Account, Book, Entry, Purpose, Side};
use crate::error::{Result, error};
use crate::register::CardId;
use crate::store::{FromRow, Row, Tx};

/// The next values of one book's two counters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counters {
    pub(crate) online: Counter,
    pub(crate) offline: Counter,
}

struct Opened {
    shadow: Account,
    counters: Counters,
}

impl FromRow for Opened {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let counters =
            Counters { online: row.get("online_counter")?, offline: row.get("offline_counter")? };
        Ok(Self { shadow: Account::of_card(row.get("book")?, row.get("card")?), counters })
    }
}

impl Counters {
    /// Whether a transaction with this counter came before them.
    pub(crate) fn follow(self, side: Side, counter: Counter) -> bool {
        counter < self.of(side)
    }

    pub(crate) fn of(self, side: Side) -> Counter {
        match side {
            Side::Online => self.online,
            Side::Offline => self.offline,
        }
    }
}

/// Where some cards' books were opened.
pub(crate) struct Openings(HashMap<Account, Counters>);

impl Openings {
    pub(crate) fn of_cards(tx: &mut Tx<'_>, first: CardId, last: CardId) -> Result<Self> {
        let sql = "SELECT card, book, online_counter, offline_counter FROM openings
                   WHERE card BETWEEN ?1 AND ?2";
        let rows: Vec<Opened> = tx.all(sql, &[&first, &last])?;
        Ok(Self(rows.into_iter().map(|row| (row.shadow, row.counters)).collect()))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A book that was not opened began at zero.
    pub(crate) fn counters(&self, shadow: Account) -> Counters {
        self.0.get(&shadow).copied().unwrap_or_default()
    }

    /// For an entry that has just been posted. If its transaction came before the books were opened,
    /// the opening balance holds it already. So that balance takes the change, and the shadow stays
    /// equal to the card.
    pub(crate) fn offset(
        &self,
        tx: &mut Tx<'_>,
        now: DateTime,
        entry: Entry,
        side: Side,
        counter: Counter,
    ) -> Result<()> {
        let shadow = entry.shadow();
        if !self.counters(shadow).follow(side, counter) {
            return Ok(());
        }
        shadow.add_to_opening(
            tx,
            now,
            -entry.change_of(shadow),
            "a transaction before registration",
        )
    }
}

impl Account {
    /// Opens a shadow at the balance that its card had at `counters`. `booked` is what the ledger has
    /// already of the card's transactions before those. The audit lets the shadow go
    /// `overdraw_limit` below zero.
    pub(crate) fn open_at(
        self,
        tx: &mut Tx<'_>,
        now: DateTime,
        counters: Counters,
        balance: Total,
        overdraw_limit: Amount,
        booked: Total,
    ) -> Result<()> {
        let card = CardId(self.id);
        if Self::of_card(Book::Suspense, card).balance(tx)? != Total::ZERO {
            return Err(error!(
                Input,
                "card {card} has a load whose outcome is unknown: settle it first, as pboc audit lists it",
                "卡 {card} 有结果未知的圈存：请先按 pboc audit 所列处理"
            ));
        }
        tx.insert(
            "openings",
            &[
                ("card", &card),
                ("book", &self.book),
                ("online_counter", &counters.online),
                ("offline_counter", &counters.offline),
                ("overdraw_limit", &overdraw_limit),
            ],
        )?;
        self.add_to_opening(tx, now, balance - booked, "registration")
    }

    /// Books as much of a deposit's overdraw limit as the ledger has not seen granted.
    pub(crate) fn open_limit(self, tx: &mut Tx<'_>, now: DateTime, limit: Amount) -> Result<()> {
        let from = Self::of_card(Book::Overdraft, CardId(self.id));
        let unseen = Total::from(limit) + from.balance(tx)?;
        let Ok(fen @ 1..) = u32::try_from(unseen.fen()) else { return Ok(()) };
        let amount = Amount::from_fen(fen);
        Entry { purpose: Purpose::Limit, from, to: self, amount }.post(tx, now, "registration")
    }

    fn add_to_opening(self, tx: &mut Tx<'_>, now: DateTime, more: Total, note: &str) -> Result<()> {
        if more == Total::ZERO {
            return Ok(());
        }
        let card = CardId(self.id);
        let fen = u32::try_from(more.fen().unsigned_abs()).map_err(|_| {
            error!(Input, "card {card} is {more} from its books", "卡 {card} 与账本相差 {more}")
        })?;
        let amount = Amount::from_fen(fen);
        let entry = Entry { purpose: Purpose::Opening, from: Self::ISSUER, to: self, amount };
        if more > Total::ZERO { entry } else { entry.reversed() }.post(tx, now, note)
    }
}
