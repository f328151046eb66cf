//! The register of E-Card Pass wallets, each of which the books take for a card.

use pboc_core::{Amount, text};
use pboc_proto::ecard::{EnterpriseId, NewWallet, Unit, WalletId};
use pboc_proto::{KeyVersion, Limit, Serial};

use super::CardId;
use crate::error::Result;
use crate::store::{FromRow, Row, Tx};

/// What the platform knows of a wallet. Start from [`Wallet::new`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Wallet {
    pub serial: Serial,
    pub id: WalletId,
    pub unit: Unit,
    pub limit: Limit,
    pub key_version: KeyVersion,
    /// The employee's id within the enterprise.
    pub employee: String,
}

impl Wallet {
    /// From what the card is given.
    pub fn new(
        serial: Serial,
        NewWallet { record, limit }: &NewWallet,
        key_version: KeyVersion,
    ) -> Self {
        let (unit, employee) =
            (Unit::of_type(record.wallet_type), text::from_gbk(&record.employee.id));
        Self { serial, id: record.id(), unit, limit: *limit, key_version, employee }
    }
}

/// A row of `wallets`.
pub(crate) struct RegisteredWallet {
    pub(crate) id: CardId,
    pub(crate) wallet: Wallet,
    /// The number of the employee's account on the platform. A wallet of uses has none.
    pub(crate) account: Option<i64>,
}

const SELECT: &str = "SELECT id, serial, enterprise, sub_application, uses, overdraw_limit,
    key_version, employee, account FROM wallets";

impl FromRow for RegisteredWallet {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let wallet = Wallet {
            serial: row.get("serial")?,
            id: WalletId {
                enterprise: row.get("enterprise")?,
                sub_application: row.get("sub_application")?,
            },
            unit: if row.get("uses")? { Unit::Uses } else { Unit::Fen },
            limit: row.get("overdraw_limit")?,
            key_version: row.get("key_version")?,
            employee: row.get("employee")?,
        };
        Ok(Self { id: row.get("id")?, wallet, account: row.get("account")? })
    }
}

impl RegisteredWallet {
    pub(crate) fn find(tx: &mut Tx<'_>, id: CardId) -> Result<Option<Self>> {
        tx.one(&format!("{SELECT} WHERE id = ?1"), &[&id.counting(Unit::Fen)])
    }

    pub(crate) fn of_card(tx: &mut Tx<'_>, serial: Serial) -> Result<Vec<Self>> {
        tx.all(
            &format!("{SELECT} WHERE serial = ?1 ORDER BY enterprise, sub_application"),
            &[&serial],
        )
    }

    pub(crate) fn of_employee(
        tx: &mut Tx<'_>,
        enterprise: EnterpriseId,
        employee: &str,
    ) -> Result<Vec<Self>> {
        let sql = format!(
            "{SELECT} WHERE enterprise = ?1 AND employee = ?2 ORDER BY serial, sub_application"
        );
        tx.all(&sql, &[&enterprise, &employee])
    }

    /// Every wallet as the books know it, with its overdraw limit.
    pub(crate) fn limits(tx: &mut Tx<'_>) -> Result<Vec<(CardId, Amount)>> {
        tx.all("SELECT id + uses, overdraw_limit FROM wallets", &[])
    }

    pub(crate) fn insert(&self, tx: &mut Tx<'_>) -> Result<()> {
        let Wallet { serial, id, unit, limit, key_version, employee } = &self.wallet;
        tx.insert(
            "wallets",
            &[
                ("id", &self.id),
                ("serial", serial),
                ("enterprise", &id.enterprise),
                ("sub_application", &id.sub_application),
                ("uses", &(*unit == Unit::Uses)),
                ("overdraw_limit", limit),
                ("key_version", key_version),
                ("employee", employee),
                ("account", &self.account),
            ],
        )
    }
}
