//! The register of terminals and their merchants.

use pboc_core::Total;
use pboc_proto::TerminalId;
use serde::Serialize;

use crate::error::{Result, error};
use crate::ledger::Account;
use crate::store::Tx;
use crate::{Host, names};

/// Someone who is paid for terminals' sales.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Merchant {
    pub id: String,
    pub name: String,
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

pub(crate) fn ensure_registered(tx: &mut Tx<'_>, terminal: TerminalId) -> Result<TerminalId> {
    let found = tx.one("SELECT id FROM terminals WHERE id = ?1", &[&terminal])?;
    found.ok_or_else(|| {
        error!(Input, "terminal {terminal} is not registered", "终端 {terminal} 未登记")
    })
}

impl Host {
    /// Enters a terminal before its PSAM is personalised. Refuses a number already issued.
    pub fn register_terminal(&self, terminal: TerminalId) -> Result<()> {
        let sql = "INSERT INTO terminals VALUES (?1, '', ?2) ON CONFLICT DO NOTHING";
        match self.store().write(|tx| tx.execute(sql, &[&terminal, &self.now()]))? {
            0 => Err(error!(
                Input,
                "terminal {terminal} is already issued", "终端 {terminal} 已发行"
            )),
            _ => Ok(()),
        }
    }

    /// Takes back the registration of a terminal whose PSAM could not be made. Refuses once
    /// anything has been booked for it.
    pub fn unregister_terminal(&self, terminal: TerminalId) -> Result<()> {
        self.store().write(|tx| {
            let booked = tx.all("SELECT book, id FROM balances WHERE id = ?1", &[&terminal])?;
            if booked.into_iter().any(|account: Account| account.terminal().is_some()) {
                return Err(error!(
                    Input,
                    "terminal {terminal} has been used", "终端 {terminal} 已有交易"
                ));
            }
            tx.execute("DELETE FROM credentials WHERE terminal = ?1", &[&terminal])?;
            tx.execute("DELETE FROM enterprise_terminals WHERE terminal = ?1", &[&terminal])?;
            tx.execute("DELETE FROM terminals WHERE id = ?1", &[&terminal]).map(drop)
        })
    }

    pub fn terminals(&self) -> Result<Vec<TerminalStatus>> {
        let sql = "SELECT id, NULLIF(merchant, ''),
                   COALESCE((SELECT balance FROM balances WHERE id = t.id AND book = 'sales'), 0),
                   COALESCE((SELECT -balance FROM balances WHERE id = t.id AND book = 'cash'), 0)
                   FROM terminals AS t ORDER BY id";
        let status =
            |(terminal, merchant, sales, cash)| TerminalStatus { terminal, merchant, sales, cash };
        Ok(self.store().read(|tx| tx.all(sql, &[]))?.into_iter().map(status).collect())
    }

    /// Adds a merchant under an id of the operator's choice.
    pub fn add_merchant(&self, id: &str, name: &str) -> Result<()> {
        let (id, name) = (names::id(id)?, names::text(name)?);
        let sql = "INSERT INTO merchants VALUES (?1, ?2) ON CONFLICT DO NOTHING";
        match self.store().write(|tx| tx.execute(sql, &[&id, &name]))? {
            0 => Err(error!(Input, "merchant {id} already exists", "商户 {id} 已存在")),
            _ => Ok(()),
        }
    }

    pub fn merchants(&self) -> Result<Vec<Merchant>> {
        let rows =
            self.store().read(|tx| tx.all("SELECT id, name FROM merchants ORDER BY id", &[]))?;
        Ok(rows.into_iter().map(|(id, name)| Merchant { id, name }).collect())
    }

    /// Gives the merchant what the terminal clears from now on, and what it cleared while it had
    /// no merchant. What was cleared for another merchant stays with that one.
    pub fn assign_terminal(&self, terminal: TerminalId, merchant: &str) -> Result<()> {
        let merchant = names::id(merchant)?;
        self.store().write(|tx| {
            ensure_registered(tx, terminal)?;
            if tx.one::<String>("SELECT id FROM merchants WHERE id = ?1", &[&merchant])?.is_none() {
                return Err(error!(
                    Input,
                    "there is no merchant {merchant}", "没有商户 {merchant}"
                ));
            }
            tx.execute(
                "UPDATE terminals SET merchant = ?2 WHERE id = ?1",
                &[&terminal, &merchant],
            )?;
            let sql = "UPDATE takings SET merchant = ?2 WHERE terminal = ?1 AND merchant = ''";
            tx.execute(sql, &[&terminal, &merchant]).map(drop)
        })
    }
}
