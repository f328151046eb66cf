//! What each slip does to the cardholder's account and to the merchant's sales.

use pboc_core::{Amount, DateTime, Total};
use pboc_proto::bank::pos::Kind;

use super::{SELECT, Slip, is_completion, is_void};
use crate::apps::bank::transaction::Transaction;
use crate::books::{Account, Book, Entry, Evidence, Purpose, State};
use crate::error::Result;
use crate::store::Tx;

/// UnionPay's pre-authorisations last for 30 days.
const HOLD_SECONDS: i64 = 30 * 24 * 60 * 60;

impl Slip {
    /// Books a follow-up that has been approved and stored.
    pub(super) fn book(&self, tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
        self.move_money(tx, now, self.entry())
    }

    /// Takes it out of the books. Its voids and refunds go first, or the cardholder would be paid
    /// back twice. A completion outlives its pre-authorisation.
    pub(crate) fn undo(&self, tx: &mut Tx<'_>, now: DateTime, evidence: Evidence) -> Result<()> {
        if !self.stands {
            return Ok(());
        }
        if self.kind != Kind::Hold {
            for follow_up in self.follow_ups(tx)? {
                follow_up.undo(tx, now, evidence)?;
            }
        }
        tx.execute("UPDATE pos_slips SET stands = 0 WHERE id = ?1", &[&self.id])?;
        if let Some(atc) = self.atc
            && let Some(mut transaction) = Transaction::find(tx, self.card, atc)?
        {
            transaction.change(tx, now, State::NotDone, evidence)?;
        }
        self.move_money(tx, now, self.entry().map(Entry::reversed))
    }

    /// The entry of a follow-up. A cryptogram's entry belongs to its transaction.
    fn entry(&self) -> Option<Entry> {
        let sales = Account::of_terminal(Book::Sales, self.terminal);
        let (purpose, from, to) = match self.kind {
            Kind::Completion | Kind::CompletionAdvice => (Purpose::Purchase, self.account, sales),
            Kind::Void | Kind::CompletionVoid => (Purpose::Cancel, sales, self.account),
            Kind::Refund | Kind::CashRefund => (Purpose::Refund, sales, self.account),
            _ => return None,
        };
        Some(Entry { purpose, from, to, amount: self.amount })
    }

    /// A hold is lifted before the account pays, and taken again only after the account is paid.
    fn move_money(&self, tx: &mut Tx<'_>, now: DateTime, entry: Option<Entry>) -> Result<()> {
        if entry.is_some_and(|entry| entry.from == self.account) {
            self.adjust_hold(tx, now)?;
        }
        if let Some(entry) = entry {
            entry.post_sale(tx, now, self.at, &self.name().to_string())?;
        }
        self.adjust_hold(tx, now)
    }

    /// Brings the pre-authorisation that this slip rests on, if any, into line with its follow-ups.
    pub(super) fn adjust_hold(&self, tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
        if self.kind != Kind::Hold {
            return self.original(tx)?.map_or(Ok(()), |original| original.adjust_hold(tx, now));
        }
        // This copy may be older than the row.
        let Some(hold) = Self::find(tx, self.id)? else { return Ok(()) };
        if !hold.is_open_hold(tx, now)? {
            return hold.release(tx, now);
        }
        if hold.held == Amount::ZERO {
            return hold.take_hold(tx, now);
        }
        Ok(())
    }

    /// Whether this pre-authorisation can be completed. Voiding its completion opens it again.
    pub(super) fn is_open_hold(&self, tx: &mut Tx<'_>, now: DateTime) -> Result<bool> {
        let has_expired = self.at.plus_seconds(HOLD_SECONDS).is_some_and(|end| now > end);
        Ok(self.stands && !has_expired && !self.is_used_up(tx)?)
    }

    /// Whether this pre-authorisation has been voided or completed.
    pub(super) fn is_used_up(&self, tx: &mut Tx<'_>) -> Result<bool> {
        for slip in self.follow_ups(tx)? {
            if is_void(slip.kind) || (is_completion(slip.kind) && !slip.is_voided(tx)?) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A hold that opens again gets what the account still has, and never overdraws it.
    fn take_hold(&self, tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
        let free = self.account.balance(tx)?.clamp(Total::ZERO, self.amount.into());
        let amount = Amount::from_fen(free.fen().try_into().unwrap_or_default());
        let to = Account::of_card(Book::Held, self.card);
        self.post_hold(tx, now, Entry { purpose: Purpose::Hold, from: self.account, to, amount })
    }

    fn release(&self, tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
        let from = Account::of_card(Book::Held, self.card);
        let entry = Entry { purpose: Purpose::Release, from, to: self.account, amount: self.held };
        self.post_hold(tx, now, entry)
    }

    fn post_hold(&self, tx: &mut Tx<'_>, now: DateTime, entry: Entry) -> Result<()> {
        if entry.amount == Amount::ZERO {
            return Ok(());
        }
        entry.post(tx, now, &self.name().to_string())?;
        let held = if entry.purpose == Purpose::Hold { entry.amount } else { Amount::ZERO };
        tx.execute("UPDATE pos_slips SET held = ?2 WHERE id = ?1", &[&self.id, &held]).map(drop)
    }
}

/// Gives back the money of expired pre-authorisations: one account's, or everyone's.
pub(crate) fn release_expired_holds(
    tx: &mut Tx<'_>,
    now: DateTime,
    account: Option<Account>,
) -> Result<()> {
    let oldest = now.plus_seconds(-HOLD_SECONDS);
    let expired = format!("{SELECT} WHERE held > 0 AND at < ?1");
    let holds: Vec<Slip> = match account {
        Some(account) => tx.all(&format!("{expired} AND account = ?2"), &[&oldest, &account.id])?,
        None => tx.all(&expired, &[&oldest])?,
    };
    holds.iter().try_for_each(|hold| hold.release(tx, now))
}
