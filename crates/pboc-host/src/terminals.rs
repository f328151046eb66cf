//! The register of terminals and their merchants.

use pboc_proto::TerminalId;

use crate::Host;
use crate::error::{Result, error};
use crate::ledger::Account;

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
            tx.execute("DELETE FROM terminals WHERE id = ?1", &[&terminal]).map(drop)
        })
    }
}
