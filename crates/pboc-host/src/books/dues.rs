//! Money that the scheme owes to a card, until a load puts it there.

use pboc_core::{Amount, Date, DateTime, Total};
use pboc_proto::issuer::{DueId, DueKind};
use sha2::{Digest, Sha256};

use super::{Account, Book, Entry, Purpose};
use crate::error::Result;
use crate::register::CardId;
use crate::store::{FromRow, Row, Tx, column};

const KINDS: [(DueKind, &str); 4] = [
    (DueKind::Subsidy, "subsidy"),
    (DueKind::Replacement, "replacement"),
    (DueKind::Refund, "refund"),
    (DueKind::Adjustment, "adjustment"),
];

column!(DueId, Blob, |id| &id.0, |bytes| bytes.try_into().ok().map(Self));
column!(
    DueKind,
    Text,
    |kind| KINDS.iter().find(|row| row.0 == *kind).map_or("adjustment", |row| row.1),
    |word| KINDS.iter().find(|row| row.1 == word).map(|row| row.0)
);

/// A row of `dues`.
#[derive(Clone)]
pub(crate) struct Owed {
    pub(crate) id: DueId,
    /// Where it goes.
    pub(crate) shadow: Account,
    pub(crate) kind: DueKind,
    pub(crate) is_subsidy: bool,
    /// Below zero only if a card has had it twice.
    pub(crate) waiting: Total,
    pub(crate) expires: Option<Date>,
    /// Its cause, for statements. No two dues of one shadow have the same.
    pub(crate) note: String,
}

const SELECT: &str = "SELECT id, card, book, kind, is_subsidy, waiting, expires, note FROM dues";

impl FromRow for Owed {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            shadow: Account::of_card(row.get("book")?, row.get("card")?),
            kind: row.get("kind")?,
            is_subsidy: row.get("is_subsidy")?,
            waiting: row.get("waiting")?,
            expires: row.get("expires")?,
            note: row.get("note")?,
        })
    }
}

impl Owed {
    /// A due of nothing yet. [`Owed::open`] gives it its money.
    pub(crate) fn new(shadow: Account, kind: DueKind, is_subsidy: bool, note: String) -> Self {
        let cause = format!("{} {} {is_subsidy} {note}", shadow.id, shadow.book.name());
        let digest = Sha256::digest(cause);
        let id = DueId(std::array::from_fn(|index| digest[index]));
        Self { id, shadow, kind, is_subsidy, waiting: Total::ZERO, expires: None, note }
    }

    /// The account that holds all of a card's dues.
    pub(crate) fn account(&self) -> Account {
        Account::of_card(Book::Owed, CardId(self.shadow.id))
    }

    /// Stores it, or adds to it, and gives the entry that the caller must post.
    pub(crate) fn open(
        &self,
        tx: &mut Tx<'_>,
        now: DateTime,
        purpose: Purpose,
        from: Account,
        amount: Amount,
    ) -> Result<Entry> {
        let count = "SELECT COUNT(*) FROM dues WHERE card = ?1";
        let number: i64 = tx.one(count, &[&self.shadow.id])?.unwrap_or_default();
        tx.insert_then(
            "dues",
            &[
                ("id", &self.id),
                ("number", &number),
                ("at", &now),
                ("card", &self.shadow.id),
                ("book", &self.shadow.book),
                ("kind", &self.kind),
                ("is_subsidy", &self.is_subsidy),
                ("amount", &amount),
                ("waiting", &amount),
                ("expires", &self.expires),
                ("note", &self.note),
            ],
            "ON CONFLICT (id) DO UPDATE SET amount = dues.amount + excluded.amount,
                                            waiting = dues.waiting + excluded.waiting,
                 kind = excluded.kind, is_subsidy = excluded.is_subsidy, expires = excluded.expires,
                 note = excluded.note",
        )?;
        Ok(Entry { purpose, from, to: self.account(), amount })
    }

    /// Keeps a place for a due that a restore has lost, and that its card has collected. When its
    /// cause is entered again, nothing is left to collect.
    pub(crate) fn stand_in(
        tx: &mut Tx<'_>,
        now: DateTime,
        id: DueId,
        shadow: Account,
    ) -> Result<()> {
        if Self::find(tx, id)?.is_some() {
            return Ok(());
        }
        let note = "collected before a restore".into();
        let lost = Self { id, ..Self::new(shadow, DueKind::Adjustment, true, note) };
        lost.open(tx, now, Purpose::Adjustment, Account::ISSUER, Amount::ZERO).map(drop)
    }

    pub(crate) fn find(tx: &mut Tx<'_>, id: DueId) -> Result<Option<Self>> {
        tx.one(&format!("{SELECT} WHERE id = ?1"), &[&id])
    }

    /// The two dues of one cause, each with its part of `whole`, unless that is nothing.
    ///
    /// A cause that is entered again after a restore may find another `subsidy` than it first did.
    /// What the card has collected already then keeps its due, and so is not collected again.
    pub(crate) fn divide(
        tx: &mut Tx<'_>,
        [of_subsidy, of_own]: [Self; 2],
        whole: Total,
        subsidy: Total,
    ) -> Result<Vec<(Self, Amount)>> {
        let mut ahead = |due: &Self| -> Result<Total> {
            Ok(Self::find(tx, due.id)?.map_or(Total::ZERO, |known| -known.waiting).max(Total::ZERO))
        };
        let subsidy = subsidy.min(whole - ahead(&of_own)?).max(ahead(&of_subsidy)?).min(whole);
        let parts = [(of_subsidy, payable(subsidy)), (of_own, payable(whole - subsidy))];
        Ok(parts.into_iter().filter(|(_, part)| *part > Amount::ZERO).collect())
    }

    /// All that it has been given, collected or not.
    pub(crate) fn ever_owed(&self, tx: &mut Tx<'_>) -> Result<Total> {
        Ok(tx.one("SELECT amount FROM dues WHERE id = ?1", &[&self.id])?.unwrap_or_default())
    }

    /// Those of one shadow that have money waiting, oldest first.
    pub(crate) fn waiting_for(tx: &mut Tx<'_>, shadow: Account) -> Result<Vec<Self>> {
        let sql = format!("{SELECT} WHERE card = ?1 AND book = ?2 AND waiting > 0 ORDER BY number");
        tx.all(&sql, &[&shadow.id, &shadow.book])
    }

    /// Every due that is not exactly used up.
    pub(crate) fn all_open(tx: &mut Tx<'_>) -> Result<Vec<Self>> {
        tx.all(&format!("{SELECT} WHERE waiting <> 0 ORDER BY card, number"), &[])
    }

    /// Follows an entry that has taken from the due, or given back to it.
    pub(crate) fn add(tx: &mut Tx<'_>, id: DueId, change: Total) -> Result<()> {
        tx.execute("UPDATE dues SET waiting = waiting + ?2 WHERE id = ?1", &[&id, &change])
            .map(drop)
    }

    /// Takes some of its money elsewhere than to its card.
    pub(crate) fn withdraw(
        &self,
        tx: &mut Tx<'_>,
        now: DateTime,
        purpose: Purpose,
        to: Account,
        amount: Amount,
    ) -> Result<()> {
        Entry { purpose, from: self.account(), to, amount }.post(tx, now, &self.note)?;
        Self::add(tx, self.id, -Total::from(amount))
    }

    pub(crate) fn has_expired(&self, today: Date) -> bool {
        self.expires.is_some_and(|last| today > last)
    }

    /// Gives back every subsidy whose last day has passed.
    pub(crate) fn lapse_expired(tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
        let sql = format!("{SELECT} WHERE waiting > 0 AND expires < ?1 ORDER BY card, number");
        for due in tx.all::<Self>(&sql, &[&now.date()])? {
            due.withdraw(tx, now, Purpose::Lapse, Account::SUBSIDY, payable(due.waiting))?;
        }
        Ok(())
    }
}

/// As much of a balance as one entry can take from it.
pub(crate) fn payable(balance: Total) -> Amount {
    Amount::from_fen(balance.fen().clamp(0, u32::MAX.into()).try_into().unwrap_or_default())
}
