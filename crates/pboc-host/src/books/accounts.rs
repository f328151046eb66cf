//! Holders' accounts with the issuer, from which deposits are loaded, and statements.

use pboc_core::{Amount, DateTime, Total};
use pboc_proto::Serial;
use pboc_proto::ecard::{Unit, WalletId};
use serde::Serialize;

use super::{Account, Book, Entry, Purpose};
use crate::error::{Result, error};
use crate::names;
use crate::register::CardId;
use crate::scheme::Host;
use crate::store::{FromRow, Row, Tx, from_row};

/// A holder's account.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct HolderAccount {
    pub id: String,
    pub holder: String,
    #[serde(rename = "balance_fen")]
    pub balance: Total,
}

/// One entry, as one of its two accounts sees it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct StatementLine {
    pub at: DateTime,
    pub book: Book,
    /// The E-Card Pass wallet whose book it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wallet: Option<WalletId>,
    /// What the amounts count. It is left out for fen.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<Unit>,
    pub purpose: Purpose,
    /// Negative where money left.
    #[serde(rename = "amount_fen")]
    pub amount: Total,
    /// The book's balance after it.
    #[serde(rename = "balance_fen")]
    pub balance: Total,
    pub note: String,
}

from_row!(HolderAccount { id, holder, balance });

/// An entry with its time and its note.
pub(crate) struct Dated {
    pub(crate) at: DateTime,
    pub(crate) entry: Entry,
    pub(crate) note: String,
}

impl FromRow for Dated {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        Ok(Self { at: row.get("at")?, entry: Entry::from_row(row)?, note: row.get("note")? })
    }
}

/// The account of this name, which is opened if it is new.
pub(crate) fn open_account(
    tx: &mut Tx<'_>,
    now: DateTime,
    name: &str,
    holder: &str,
) -> Result<Account> {
    if let Some(account) = named(tx, name)? {
        return Ok(account);
    }
    let number = tx.next_id("accounts")?;
    tx.insert(
        "accounts",
        &[("id", &number), ("name", &name), ("holder", &holder), ("opened", &now)],
    )?;
    Ok(Account::of_holder(number))
}

impl Host {
    /// Opens an empty account under an id of the operator's choice.
    pub fn open_account(&self, id: &str, holder: &str) -> Result<()> {
        let (id, holder) = (names::id(id)?, names::text(holder)?);
        self.store().write(|tx| {
            if named(tx, &id)?.is_some() {
                return Err(error!(Input, "account {id} is already open", "账户 {id} 已存在"));
            }
            open_account(tx, self.now(), &id, &holder).map(drop)
        })
    }

    /// Books money that the holder has paid in, and gives the new balance. A payment with a
    /// `reference` is booked once, however often it is sent.
    pub fn fund_account(&self, id: &str, amount: Amount, reference: Option<&str>) -> Result<Total> {
        self.transfer(id, reference, |to| Entry {
            purpose: Purpose::Funding,
            from: Account::ISSUER,
            to,
            amount,
        })
    }

    /// The reverse of [`Host::fund_account`]. An account cannot be overdrawn.
    pub fn refund_account(
        &self,
        id: &str,
        amount: Amount,
        reference: Option<&str>,
    ) -> Result<Total> {
        self.transfer(id, reference, |from| Entry {
            purpose: Purpose::Refund,
            from,
            to: Account::ISSUER,
            amount,
        })
    }

    fn transfer(
        &self,
        id: &str,
        reference: Option<&str>,
        entry: impl FnOnce(Account) -> Entry,
    ) -> Result<Total> {
        let note = names::text(reference.unwrap_or_default())?;
        self.store().write(|tx| {
            let account = find_account(tx, id)?;
            let entry = entry(account);
            if entry.amount == Amount::ZERO {
                return Err(error!(Input, "the amount must be more than 0", "金额必须大于 0"));
            }
            let same = |old: &Dated| old.entry.purpose == entry.purpose && old.note == note;
            let earlier =
                if note.is_empty() { None } else { account.entries(tx)?.into_iter().find(same) };
            match earlier.map(|old| old.entry.amount) {
                None => entry.post(tx, self.now(), &note)?,
                Some(amount) if amount == entry.amount => {}
                Some(amount) => {
                    return Err(error!(
                        Input,
                        "reference {note} has been used for {amount}",
                        "参考号 {note} 已用于金额 {amount}"
                    ));
                }
            }
            match account.balance(tx)? {
                balance if balance < Total::ZERO && entry.from == account => {
                    Err(pboc_proto::issuer::Decline::InsufficientFunds.into())
                }
                balance => Ok(balance),
            }
        })
    }

    /// From now on the card's deposit is loaded from the account and unloaded to it, and not in cash.
    pub fn link_card(&self, serial: Serial, id: &str) -> Result<()> {
        self.store().write(|tx| {
            let (account, card) = (find_account(tx, id)?, CardId::of(serial));
            card.registered(tx)?;
            tx.execute("UPDATE cards SET account = ?2 WHERE id = ?1", &[&card, &account.id])
                .map(drop)
        })
    }

    pub fn accounts(&self) -> Result<Vec<HolderAccount>> {
        let sql = "SELECT name AS id, holder, COALESCE(balance, 0) AS balance FROM accounts
                   LEFT JOIN balances ON balances.id = accounts.id AND book = 'account' ORDER BY name";
        self.store().read(|tx| tx.all(sql, &[]))
    }

    /// Every entry of an account, oldest first.
    pub fn account_statement(&self, id: &str) -> Result<Vec<StatementLine>> {
        self.store().read(|tx| {
            let account = find_account(tx, id)?;
            Ok(account.statement(account.entries(tx)?))
        })
    }
}

fn named(tx: &mut Tx<'_>, name: &str) -> Result<Option<Account>> {
    Ok(tx.one("SELECT id FROM accounts WHERE name = ?1", &[&name])?.map(Account::of_holder))
}

pub(crate) fn find_account(tx: &mut Tx<'_>, id: &str) -> Result<Account> {
    let id = names::id(id)?;
    named(tx, &id)?.ok_or_else(|| error!(Input, "there is no account {id}", "没有账户 {id}"))
}

impl Account {
    /// Its rows of `entries`, oldest first.
    pub(crate) fn entries(self, tx: &mut Tx<'_>) -> Result<Vec<Dated>> {
        tx.all(
            "SELECT at, kind, from_book, from_id, to_book, to_id, amount, note FROM entries
             WHERE (from_id = ?1 AND from_book = ?2) OR (to_id = ?1 AND to_book = ?2) ORDER BY id",
            &[&self.id, &self.book],
        )
    }

    pub(crate) fn statement(self, entries: Vec<Dated>) -> Vec<StatementLine> {
        let mut balance = Total::ZERO;
        let line = |Dated { at, entry, note }| {
            let amount = entry.change_of(self);
            balance = balance + amount;
            let (book, purpose) = (self.book, entry.purpose);
            let unit = (!self.holds_money()).then_some(Unit::Uses);
            StatementLine { at, book, wallet: None, unit, purpose, amount, balance, note }
        };
        entries.into_iter().map(line).collect()
    }
}
