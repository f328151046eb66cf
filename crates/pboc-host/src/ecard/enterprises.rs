//! Enterprises, their terminals and their employees.

use pboc_core::{Amount, Date, Total};
use pboc_proto::ecard::{EnterpriseId, SubApplication, Unit};
use pboc_proto::{Serial, TerminalId};
use serde::ser::{Serialize, SerializeStruct, Serializer};

use super::wallets::{Registered, account_name};
use crate::error::{Result, error};
use crate::ledger::Account;
use crate::{DayOf, Host, Settlement, names, terminals};

/// An enterprise that has keys in the scheme.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Enterprise {
    pub id: EnterpriseId,
    pub name: String,
}

/// An employee, with the wallets of all their cards.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Employee {
    pub id: String,
    pub name: String,
    /// A locked employee can neither load nor pay online.
    pub locked: bool,
    pub wallets: Vec<WalletStatus>,
}

/// A wallet's standing in the books.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WalletStatus {
    pub serial: Serial,
    pub sub_application: SubApplication,
    pub unit: Unit,
    /// The shadow balance, in `unit` and without the overdraw limit.
    pub balance: Total,
    /// The account on the platform. A wallet of uses has none.
    pub account: Option<Total>,
}

/// The name of its balance gives the unit.
impl Serialize for WalletStatus {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut fields = to.serialize_struct("WalletStatus", 4)?;
        fields.serialize_field("serial", &self.serial)?;
        fields.serialize_field("sub_application", &self.sub_application)?;
        let name = if self.unit == Unit::Uses { "balance_uses" } else { "balance_fen" };
        fields.serialize_field(name, &self.balance)?;
        fields.serialize_field("account_fen", &self.account)?;
        fields.end()
    }
}

impl Host {
    /// In the key file's order.
    pub fn enterprises(&self) -> Result<Vec<Enterprise>> {
        let names: Vec<(EnterpriseId, String)> =
            self.store().read(|tx| tx.all("SELECT * FROM enterprises", &[]))?;
        let name = |id| {
            names
                .iter()
                .find(|named| named.0 == id)
                .map(|named| named.1.clone())
                .unwrap_or_default()
        };
        Ok(self.keys()?.enterprises().map(|id| Enterprise { id, name: name(id) }).collect())
    }

    /// Names an enterprise, and generates its master keys if it has none.
    pub fn add_enterprise(&self, id: EnterpriseId, name: &str) -> Result<()> {
        let name = names::text(name)?;
        self.change_keys(|keys| keys.add_enterprise(id))?;
        let sql =
            "INSERT INTO enterprises VALUES (?1, ?2) ON CONFLICT (id) DO UPDATE SET name = ?2";
        self.store().write(|tx| tx.execute(sql, &[&id, &name]).map(drop))
    }

    /// Fails unless the scheme has this enterprise.
    pub fn ensure_enterprise(&self, id: EnterpriseId) -> Result<()> {
        let known = self.keys()?.enterprises().any(|known| known == id);
        known
            .then_some(())
            .ok_or_else(|| error!(Input, "there is no enterprise {id}", "没有企业 {id}"))
    }

    /// Lets a registered terminal serve one enterprise, for good.
    pub fn bind_terminal(&self, terminal: TerminalId, enterprise: EnterpriseId) -> Result<()> {
        self.ensure_enterprise(enterprise)?;
        self.store().write(|tx| {
            terminals::ensure_registered(tx, terminal)?;
            tx.execute(
                "INSERT INTO enterprise_terminals VALUES (?1, ?2) ON CONFLICT DO NOTHING",
                &[&terminal, &enterprise],
            )?;
            match tx.one(
                "SELECT enterprise FROM enterprise_terminals WHERE terminal = ?1",
                &[&terminal],
            )? {
                Some(own) if enterprise != own => Err(error!(
                    Input,
                    "terminal {terminal} belongs to enterprise {own}",
                    "终端 {terminal} 属于企业 {own}"
                )),
                _ => Ok(()),
            }
        })
    }

    pub fn employees(&self, enterprise: EnterpriseId) -> Result<Vec<Employee>> {
        self.ensure_enterprise(enterprise)?;
        self.store().read(|tx| {
            let mut employees = Vec::new();
            for (id, name, locked) in tx.all("SELECT id, name, locked FROM employees WHERE enterprise = ?1 ORDER BY id", &[&enterprise])? {
                let sql = "SELECT * FROM wallets WHERE enterprise = ?1 AND employee = ?2 ORDER BY serial, sub_application";
                let mut wallets = Vec::new();
                for Registered { id: card, wallet, account } in tx.all(sql, &[&enterprise, &id])? {
                    let balance = Account::of_purse(Default::default(), card.counting(wallet.unit)).balance(tx)?;
                    let account = account.map(|account| account.balance(tx)).transpose()?;
                    let (serial, sub_application) = (wallet.serial, wallet.id.sub_application);
                    wallets.push(WalletStatus { serial, sub_application, unit: wallet.unit, balance, account });
                }
                employees.push(Employee { id, name, locked, wallets });
            }
            Ok(employees)
        })
    }

    /// As [`Host::fund_account`], for the account behind one of an employee's wallets.
    pub fn fund_employee(
        &self,
        enterprise: EnterpriseId,
        employee: &str,
        wallet: SubApplication,
        amount: Amount,
        reference: Option<&str>,
    ) -> Result<Total> {
        self.fund_account(&account_name(enterprise, employee, wallet)?, amount, reference)
    }

    pub fn lock_employee(
        &self,
        enterprise: EnterpriseId,
        employee: &str,
        locked: bool,
    ) -> Result<()> {
        let (id, sql) = (
            names::id(employee)?,
            "UPDATE employees SET locked = ?3 WHERE enterprise = ?1 AND id = ?2",
        );
        match self.store().write(|tx| tx.execute(sql, &[&enterprise, &id, &locked]))? {
            0 => Err(error!(
                Input,
                "enterprise {enterprise} has no employee {id}", "企业 {enterprise} 没有员工 {id}"
            )),
            _ => Ok(()),
        }
    }

    /// As [`Host::settlement`], for one enterprise's terminals.
    pub fn enterprise_settlement(
        &self,
        enterprise: EnterpriseId,
        from: Option<Date>,
        to: Option<Date>,
        by: DayOf,
    ) -> Result<Vec<Settlement>> {
        self.ensure_enterprise(enterprise)?;
        self.settlement_of(Some(enterprise), from, to, by)
    }
}
