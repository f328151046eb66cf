//! Opening the books of a card that was in use before it was registered.

use std::collections::HashMap;

use pboc_core::{Amount, DateTime, Total};
use pboc_proto::Counter;

use super::{Account, Book, Entry, Purpose};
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
    /// Where the books of the cards from `first` to `last` were opened. Any other book began at zero.
    pub(crate) fn opened(
        tx: &mut Tx<'_>,
        first: CardId,
        last: CardId,
    ) -> Result<HashMap<Account, Self>> {
        let sql = "SELECT card, book, online_counter, offline_counter FROM openings
                   WHERE card BETWEEN ?1 AND ?2";
        let rows: Vec<Opened> = tx.all(sql, &[&first, &last])?;
        Ok(rows.into_iter().map(|row| (row.shadow, row.counters)).collect())
    }
}

impl Account {
    /// Brings a shadow to what its card holds. It has entries already if the card was used in the
    /// scheme before it was registered.
    pub(crate) fn open_at(
        self,
        tx: &mut Tx<'_>,
        now: DateTime,
        balance: Amount,
        counters: Counters,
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
            ],
        )?;
        let missing = Total::from(balance) - self.balance(tx)?;
        if missing == Total::ZERO {
            return Ok(());
        }
        let fen = u32::try_from(missing.fen().unsigned_abs()).map_err(|_| {
            error!(
                Input,
                "card {card} is {missing} from its books", "卡 {card} 与账本相差 {missing}"
            )
        })?;
        let entry = self.opening_entry(Amount::from_fen(fen));
        let entry = if missing > Total::ZERO { entry } else { entry.reversed() };
        entry.post(tx, now, "registration")
    }

    /// Adds to what a shadow held when its books were opened.
    pub(crate) fn opening_entry(self, amount: Amount) -> Entry {
        Entry { purpose: Purpose::Opening, from: Self::ISSUER, to: self, amount }
    }
}
