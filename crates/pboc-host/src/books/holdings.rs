//! What each registered card and terminal has in the books.

use std::collections::BTreeMap;

use pboc_core::{DateTime, Total};
use pboc_proto::{Serial, TerminalId};
use serde::{Serialize, Serializer};

use super::ledger::Balance;
use super::{Account, Book};
use crate::error::{Result, error};
use crate::names;
use crate::register::{Card, CardId, other_names, terminals};
use crate::scheme::Host;
use crate::store::{Tx, from_row};

/// A card with its standing in the books.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CardStatus {
    #[serde(flatten)]
    pub card: Card,
    /// The name of its card type.
    #[serde(rename = "type")]
    pub card_type: String,
    /// The account behind its deposit.
    pub account: Option<String>,
    pub hotlisted: bool,
    /// Its shadow balances, suspense and overdraft. A book that has had no entry is left out.
    #[serde(serialize_with = "in_fen")]
    pub balances: BTreeMap<Book, Total>,
}

fn in_fen<S: Serializer>(balances: &BTreeMap<Book, Total>, to: S) -> Result<S::Ok, S::Error> {
    to.collect_map(balances.iter().map(|(book, sum)| (format!("{}_fen", book.name()), sum)))
}

/// A registered terminal, and all that it has taken.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TerminalStatus {
    pub terminal: TerminalId,
    pub merchant: Option<String>,
    #[serde(rename = "sales_fen")]
    pub sales: Total,
    /// Cash taken for loads, less cash paid for unloads.
    #[serde(rename = "cash_fen")]
    pub cash: Total,
}

from_row!(TerminalStatus { terminal, merchant, sales, cash });

impl CardId {
    /// The card's accounts that have had an entry.
    fn balances(self, tx: &mut Tx<'_>) -> Result<Vec<Balance>> {
        let mut all: Vec<Balance> =
            tx.all("SELECT book, id, balance FROM balances WHERE id = ?1", &[&self])?;
        all.retain(|known| known.account.card().is_some());
        all.sort_unstable_by_key(|known| known.account);
        Ok(all)
    }

    /// The accounts that a statement shows: its shadows, and what waits for it.
    pub(crate) fn stated_accounts(self, tx: &mut Tx<'_>) -> Result<Vec<Account>> {
        let accounts = self.balances(tx)?.into_iter().map(|known| known.account);
        Ok(accounts.filter(|it| it.book.is_shadow() || it.book == Book::Owed).collect())
    }
}

pub(crate) fn withdraw_card(tx: &mut Tx<'_>, serial: Serial) -> Result<()> {
    let id = CardId::of(serial);
    let in_replacement = "SELECT old FROM replacements WHERE old = ?1 OR new = ?1";
    if !id.balances(tx)?.is_empty() || tx.exists(in_replacement, &[&id])? {
        return Err(error!(Input, "card {serial} has been used", "卡 {serial} 已有交易"));
    }
    if tx.execute("DELETE FROM cards WHERE id = ?1 AND serial = ?2", &[&id, &serial])? > 0 {
        for table in ["typed_cards", "listed_cards", "openings", "own_ecard_keys", "issued_cards"] {
            tx.execute(&format!("DELETE FROM {table} WHERE card = ?1"), &[&id])?;
        }
    }
    Ok(())
}

pub(crate) fn withdraw_terminal(tx: &mut Tx<'_>, terminal: TerminalId) -> Result<()> {
    let booked: Vec<Account> =
        tx.all("SELECT book, id FROM balances WHERE id = ?1", &[&terminal])?;
    if booked.iter().any(|account| account.terminal().is_some()) {
        return Err(error!(Input, "terminal {terminal} has been used", "终端 {terminal} 已有交易"));
    }
    tx.execute("DELETE FROM credentials WHERE terminal = ?1", &[&terminal])?;
    tx.execute("DELETE FROM enterprise_terminals WHERE terminal = ?1", &[&terminal])?;
    tx.execute("DELETE FROM terminals WHERE id = ?1", &[&terminal]).map(drop)
}

impl Host {
    /// A registered card. A bank card is also found by its bare PAN.
    pub fn card(&self, serial: Serial) -> Result<CardStatus> {
        let account =
            "SELECT name FROM accounts WHERE id = (SELECT account FROM cards WHERE id = ?1)";
        self.store().read(|tx| {
            let id = CardId::named(tx, serial)?;
            let mut hotlisted = CardId::of(serial).is_hotlisted(tx)?;
            for name in other_names(tx, serial)? {
                hotlisted |= name.is_hotlisted(tx)?;
            }
            let balances = id.balances(tx)?.into_iter();
            Ok(CardStatus {
                card: id.registered(tx)?,
                card_type: id.type_name(tx)?,
                account: tx.one(account, &[&id])?,
                hotlisted,
                balances: balances.map(|known| (known.account.book, known.balance)).collect(),
            })
        })
    }

    /// Every registered terminal.
    pub fn terminals(&self) -> Result<Vec<TerminalStatus>> {
        let sql = "SELECT id AS terminal, NULLIF(merchant, '') AS merchant,
            COALESCE((SELECT balance FROM balances WHERE id = t.id AND book = 'sales'), 0) AS sales,
            COALESCE((SELECT -balance FROM balances WHERE id = t.id AND book = 'cash'), 0) AS cash
            FROM terminals AS t ORDER BY id";
        self.store().read(|tx| tx.all(sql, &[]))
    }

    /// Takes back the registration of a terminal whose PSAM could not be made. Refuses once
    /// anything has been booked for it.
    pub fn unregister_terminal(&self, terminal: TerminalId) -> Result<()> {
        self.store().write(|tx| withdraw_terminal(tx, terminal))
    }

    /// Gives the merchant what the terminal sells from this second on, and what it sold while it had
    /// no merchant. What it sold for another merchant stays with that one, however late it is cleared.
    pub fn assign_terminal(&self, terminal: TerminalId, merchant: &str) -> Result<()> {
        self.assign_terminal_since(terminal, merchant, self.now())
    }

    /// The same from an earlier time on, for sales that have yet to be cleared.
    pub fn assign_terminal_since(
        &self,
        terminal: TerminalId,
        merchant: &str,
        since: DateTime,
    ) -> Result<()> {
        let merchant = names::id(merchant)?;
        if since > self.now() {
            return Err(error!(Input, "{since} has not come yet", "{since} 尚未到来"));
        }
        self.store().write(|tx| {
            terminals::ensure_registered(tx, terminal)?;
            if tx.one::<String>("SELECT id FROM merchants WHERE id = ?1", &[&merchant])?.is_none() {
                return Err(error!(
                    Input,
                    "there is no merchant {merchant}", "没有商户 {merchant}"
                ));
            }
            let id = tx.next_id("former_merchants")?;
            tx.execute(
                "INSERT INTO former_merchants (id, terminal, merchant, until)
                 SELECT ?3, id, merchant, ?4 FROM terminals WHERE id = ?1 AND merchant NOT IN ('', ?2)",
                &[&terminal, &merchant, &id, &since],
            )?;
            tx.execute(
                "UPDATE terminals SET merchant = ?2 WHERE id = ?1",
                &[&terminal, &merchant],
            )?;
            let sql = "UPDATE takings SET merchant = ?2 WHERE terminal = ?1 AND merchant = ''";
            tx.execute(sql, &[&terminal, &merchant]).map(drop)
        })
    }
}
