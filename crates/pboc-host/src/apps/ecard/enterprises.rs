//! Enterprises, their terminals and their employees.

use pboc_core::{Amount, Date, Total};
use pboc_proto::Serial;
use pboc_proto::ecard::{EnterpriseId, SubApplication, TypeCodes, Unit};
use serde::ser::{Serialize, SerializeStruct, Serializer};

use super::wallets::account_name;
use crate::books::{Account, DayOf, Settlement};
use crate::error::{Result, error};
use crate::names;
use crate::register::{EnterpriseCodes, RegisteredWallet, Wallet};
use crate::scheme::Host;
use crate::store::{FromRow, Row, Tx};

/// An enterprise that has keys in the scheme.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Enterprise {
    pub id: EnterpriseId,
    pub name: String,
    /// What its cards have in their MACs.
    pub type_codes: TypeCodes,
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

/// Without the wallets.
impl FromRow for Employee {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            name: row.get("name")?,
            locked: row.get("locked")?,
            wallets: Vec::new(),
        })
    }
}

impl WalletStatus {
    fn read(tx: &mut Tx<'_>, known: &RegisteredWallet) -> Result<Self> {
        let Wallet { serial, id, unit, .. } = known.wallet;
        let shadow = Account::of_purse(Default::default(), known.id.counting(unit));
        let account = known.account.map(Account::of_holder);
        Ok(Self {
            serial,
            sub_application: id.sub_application,
            unit,
            balance: shadow.balance(tx)?,
            account: account.map(|account| account.balance(tx)).transpose()?,
        })
    }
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
            self.store().read(|tx| tx.all("SELECT id, name FROM enterprises", &[]))?;
        let name = |id| {
            names
                .iter()
                .find(|named| named.0 == id)
                .map(|named| named.1.clone())
                .unwrap_or_default()
        };
        let codes = self.store().read(EnterpriseCodes::load)?;
        let enterprise = |id| Enterprise { id, name: name(id), type_codes: codes.of(id) };
        Ok(self.keys()?.enterprises().map(enterprise).collect())
    }

    /// Names an enterprise, and generates its master keys if it has none.
    pub fn add_enterprise(&self, id: EnterpriseId, name: &str) -> Result<()> {
        let name = names::text(name)?;
        self.change_keys(|keys| keys.add_enterprise(id))?;
        let rename = "ON CONFLICT (id) DO UPDATE SET name = excluded.name";
        self.store()
            .write(|tx| tx.insert_then("enterprises", &[("id", &id), ("name", &name)], rename))
            .map(drop)
    }

    /// An enterprise's employees, in the order of their ids.
    pub fn employees(&self, enterprise: EnterpriseId) -> Result<Vec<Employee>> {
        self.ensure_enterprise(enterprise)?;
        self.store().read(|tx| {
            let sql = "SELECT id, name, locked FROM employees WHERE enterprise = ?1 ORDER BY id";
            let mut employees: Vec<Employee> = tx.all(sql, &[&enterprise])?;
            for employee in &mut employees {
                for known in RegisteredWallet::of_employee(tx, enterprise, &employee.id)? {
                    employee.wallets.push(WalletStatus::read(tx, &known)?);
                }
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
