//! Cards that have been replaced or returned. What one spends afterwards is the issuer's loss.

use pboc_core::{DateTime, Total};

use super::dues::payable;
use super::{Account, Auditor, Cause, Entry, Exception, ExceptionId, Purpose};
use crate::error::Result;
use crate::register::CardId;
use crate::store::{Tx, stored_enum};

stored_enum! {
    /// Where a card's money went.
    pub(crate) enum Closing {
        Replaced = "replaced",
        Returned = "returned",
    }
}

impl Closing {
    pub(crate) fn of(tx: &mut Tx<'_>, card: CardId) -> Result<Option<Self>> {
        tx.one("SELECT reason FROM closed_cards WHERE card = ?1", &[&card])
    }

    pub(crate) fn enter(
        self,
        tx: &mut Tx<'_>,
        now: DateTime,
        card: CardId,
        paid: Total,
    ) -> Result<()> {
        let row: [(_, &dyn crate::store::Param); 4] =
            [("card", &card), ("reason", &self), ("at", &now), ("paid", &paid)];
        tx.insert_if_new("closed_cards", &row).map(drop)
    }
}

/// Whether a till has said that the card was returned before a restore.
pub(crate) fn is_return_lost(tx: &mut Tx<'_>, card: CardId) -> Result<bool> {
    tx.exists("SELECT card FROM lost_returns WHERE card = ?1", &[&card])
}

/// Lists the lost returns that have not been entered again.
pub(super) fn review(tx: &mut Tx<'_>, auditor: &mut Auditor) -> Result<()> {
    let sql = "SELECT card FROM lost_returns WHERE card NOT IN (SELECT card FROM closed_cards)
               ORDER BY card";
    for card in tx.all(sql, &[])? {
        auditor.raise(Some(card), Exception::new(ExceptionId::Returned(card), Cause::LostReturn));
    }
    Ok(())
}

/// Makes good what the closed cards in this range have overspent, so that no holder seems to owe it.
pub(crate) fn write_off(tx: &mut Tx<'_>, now: DateTime, first: CardId, last: CardId) -> Result<()> {
    let sql = "SELECT book, id FROM closed_cards JOIN balances ON id = card
               WHERE card BETWEEN ?1 AND ?2 AND balance < 0 ORDER BY id, book";
    for shadow in tx.all::<Account>(sql, &[&first, &last])? {
        if shadow.book.is_shadow() && shadow.holds_money() {
            let amount = payable(-shadow.balance(tx)?);
            let entry = Entry { purpose: Purpose::Loss, from: Account::ISSUER, to: shadow, amount };
            entry.post(tx, now, "spent after the card was closed")?;
        }
    }
    Ok(())
}
