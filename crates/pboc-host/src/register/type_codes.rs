//! The type codes that each enterprise's cards have in their MACs.

use std::collections::HashMap;

use pboc_proto::ecard::{self, EnterpriseId, TypeCodes};

use crate::error::{Result, error};
use crate::scheme::Host;
use crate::store::{FromRow, Row, Tx};

/// The codes of every enterprise. One that the ledger does not name has the usual ones.
#[derive(Default)]
pub(crate) struct EnterpriseCodes(HashMap<EnterpriseId, TypeCodes>);

struct Coded {
    enterprise: EnterpriseId,
    codes: TypeCodes,
}

impl FromRow for Coded {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let enterprise = row.get("id")?;
        let codes = TypeCodes::new(
            row.get("online_purchase_type")?,
            row.get("cancel_type")?,
            row.get("online_cancel_type")?,
        );
        let codes = codes.ok_or_else(|| {
            error!(
                Storage,
                "the ledger gives enterprise {enterprise} one type code twice",
                "账本中企业 {enterprise} 的交易类型标识有重复"
            )
        })?;
        Ok(Self { enterprise, codes })
    }
}

impl EnterpriseCodes {
    pub(crate) fn load(tx: &mut Tx<'_>) -> Result<Self> {
        let sql =
            "SELECT id, online_purchase_type, cancel_type, online_cancel_type FROM enterprises";
        let rows: Vec<Coded> = tx.all(sql, &[])?;
        Ok(Self(rows.into_iter().map(|row| (row.enterprise, row.codes)).collect()))
    }

    pub(crate) fn of(&self, enterprise: EnterpriseId) -> TypeCodes {
        self.0.get(&enterprise).copied().unwrap_or_default()
    }
}

impl Host {
    /// The type codes under which the MACs of an enterprise's cards are made and checked.
    pub fn type_codes(&self, enterprise: EnterpriseId) -> Result<TypeCodes> {
        Ok(self.store().glance(EnterpriseCodes::load)?.of(enterprise))
    }

    /// Sets them. Cards that have other codes can then neither pay online nor have a cancel cleared.
    pub fn set_type_codes(&self, enterprise: EnterpriseId, codes: TypeCodes) -> Result<()> {
        self.ensure_enterprise(enterprise)?;
        self.store().write(|tx| {
            tx.insert_then(
                "enterprises",
                &[
                    ("id", &enterprise),
                    ("name", &""),
                    ("online_purchase_type", &codes.on_card(ecard::ONLINE_PURCHASE)),
                    ("cancel_type", &codes.on_card(ecard::CANCEL)),
                    ("online_cancel_type", &codes.on_card(ecard::ONLINE_CANCEL)),
                ],
                "ON CONFLICT (id) DO UPDATE
                 SET online_purchase_type = excluded.online_purchase_type,
                     cancel_type = excluded.cancel_type,
                     online_cancel_type = excluded.online_cancel_type",
            )
            .map(drop)
        })
    }
}
