//! Holders' accounts with the issuer, from which deposits are loaded, and statements.

use pboc_core::{Amount, DateTime, Total};
use pboc_proto::Serial;
use serde::Serialize;

use crate::application::APPLICATIONS;
use crate::cards::CardId;
use crate::error::{Result, error};
use crate::ledger::{Account, Entry, Purpose};
use crate::store::Tx;
use crate::{Book, Host, names};

const ISSUER: Account = Account { book: Book::Issuer, id: 0 };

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
    pub purpose: Purpose,
    /// Negative where money left.
    #[serde(rename = "amount_fen")]
    pub amount: Total,
    /// The book's balance after it.
    #[serde(rename = "balance_fen")]
    pub balance: Total,
    pub note: String,
}

/// An entry with its time and its note.
pub(crate) type Dated = (DateTime, Entry, String);

impl Host {
    /// Opens an empty account under an id of the operator's choice.
    pub fn open_account(&self, id: &str, holder: &str) -> Result<()> {
        let (id, holder) = (names::id(id)?, names::text(holder)?);
        self.store().write(|tx| {
            let number = tx.next_id("accounts")?;
            let sql = "INSERT INTO accounts VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO NOTHING";
            match tx.execute(sql, &[&number, &id, &holder, &self.now()])? {
                0 => Err(error!(Input, "account {id} is already open", "账户 {id} 已存在")),
                _ => Ok(()),
            }
        })
    }

    /// Books money that the holder has paid in, and gives the new balance. A payment with a
    /// `reference` is booked once, however often it is sent.
    pub fn fund_account(&self, id: &str, amount: Amount, reference: Option<&str>) -> Result<Total> {
        self.transfer(id, reference, |to| Entry {
            purpose: Purpose::Funding,
            from: ISSUER,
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
            to: ISSUER,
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
            let account = find(tx, id)?;
            let entry = entry(account);
            if entry.amount == Amount::ZERO {
                return Err(error!(Input, "the amount must be more than 0", "金额必须大于 0"));
            }
            let same =
                |(_, old, old_note): &Dated| old.purpose == entry.purpose && *old_note == note;
            let earlier =
                if note.is_empty() { None } else { posted(tx, account)?.into_iter().find(same) };
            match earlier {
                None => entry.post(tx, self.now(), &note)?,
                Some((_, old, _)) if old.amount == entry.amount => {}
                Some((_, Entry { amount, .. }, _)) => {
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
            let (account, card) = (find(tx, id)?, CardId::of(serial));
            card.registered(tx)?;
            tx.execute("UPDATE cards SET account = ?2 WHERE id = ?1", &[&card, &account.id])
                .map(drop)
        })
    }

    pub fn accounts(&self) -> Result<Vec<HolderAccount>> {
        let sql = "SELECT name, holder, COALESCE(balance, 0) FROM accounts
                   LEFT JOIN balances ON balances.id = accounts.id AND book = 'account' ORDER BY name";
        let rows = self.store().read(|tx| tx.all(sql, &[]))?.into_iter();
        Ok(rows.map(|(id, holder, balance)| HolderAccount { id, holder, balance }).collect())
    }

    /// Every entry of an account, oldest first.
    pub fn account_statement(&self, id: &str) -> Result<Vec<StatementLine>> {
        self.store().read(|tx| {
            let account = find(tx, id)?;
            Ok(statement(account, posted(tx, account)?))
        })
    }

    /// Every entry of each of a card's shadow balances, oldest first.
    pub fn card_statement(&self, serial: Serial) -> Result<Vec<StatementLine>> {
        self.store().read(|tx| {
            let mut lines = Vec::new();
            for (account, _) in CardId::named(tx, serial)?.shadows(tx)? {
                let mut entries = posted(tx, account)?;
                for application in APPLICATIONS {
                    entries.extend((application.entries)(tx, account)?);
                }
                entries.sort_by_key(|entry| entry.0);
                lines.extend(statement(account, entries));
            }
            Ok(lines)
        })
    }
}

fn find(tx: &mut Tx<'_>, id: &str) -> Result<Account> {
    let id = names::id(id)?;
    let account = tx.one("SELECT 'account', id FROM accounts WHERE name = ?1", &[&id])?;
    account.ok_or_else(|| error!(Input, "there is no account {id}", "没有账户 {id}"))
}

fn posted(tx: &mut Tx<'_>, account: Account) -> Result<Vec<Dated>> {
    tx.all(
        "SELECT at, kind, from_book, from_id, to_book, to_id, amount, note FROM entries
         WHERE (from_id = ?1 AND from_book = ?2) OR (to_id = ?1 AND to_book = ?2) ORDER BY id",
        &[&account.id, &account.book],
    )
}

fn statement(account: Account, entries: Vec<Dated>) -> Vec<StatementLine> {
    let mut balance = Total::ZERO;
    let line = |(at, entry, note): Dated| {
        let ours = entry.changes().into_iter().filter(|change| change.0 == account);
        let amount = ours.map(|change| change.1).sum();
        balance = balance + amount;
        StatementLine { at, book: account.book, purpose: entry.purpose, amount, balance, note }
    };
    entries.into_iter().map(line).collect()
}
