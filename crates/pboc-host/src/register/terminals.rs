//! The register of terminals and their merchants.

use pboc_core::DateTime;
use pboc_proto::TerminalId;
use pboc_proto::ecard::EnterpriseId;
use serde::Serialize;

use crate::error::{Result, error};
use crate::names;
use crate::scheme::Host;
use crate::store::{Tx, from_row};

/// Someone who is paid for terminals' sales.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Merchant {
    pub id: String,
    pub name: String,
}

from_row!(Merchant { id, name });

pub(crate) fn ensure_registered(tx: &mut Tx<'_>, terminal: TerminalId) -> Result<TerminalId> {
    let found = tx.one("SELECT id FROM terminals WHERE id = ?1", &[&terminal])?;
    found.ok_or_else(|| {
        error!(Input, "terminal {terminal} is not registered", "终端 {terminal} 未登记")
    })
}

pub(crate) fn enter(tx: &mut Tx<'_>, now: DateTime, terminal: TerminalId) -> Result<()> {
    let is_new = tx.insert_if_new(
        "terminals",
        &[("id", &terminal), ("merchant", &""), ("registered", &now)],
    )?;
    if !is_new {
        return Err(error!(
            Input,
            "terminal {terminal} is already issued", "终端 {terminal} 已发行"
        ));
    }
    Ok(())
}

pub(crate) fn bind(tx: &mut Tx<'_>, terminal: TerminalId, enterprise: EnterpriseId) -> Result<()> {
    ensure_registered(tx, terminal)?;
    tx.insert_if_new(
        "enterprise_terminals",
        &[("terminal", &terminal), ("enterprise", &enterprise)],
    )?;
    let sql = "SELECT enterprise FROM enterprise_terminals WHERE terminal = ?1";
    match tx.one(sql, &[&terminal])? {
        Some(own) if enterprise != own => Err(error!(
            Input,
            "terminal {terminal} belongs to enterprise {own}", "终端 {terminal} 属于企业 {own}"
        )),
        _ => Ok(()),
    }
}

impl Host {
    /// Enters a terminal before its PSAM is personalised. Refuses a number already issued.
    pub fn register_terminal(&self, terminal: TerminalId) -> Result<()> {
        self.store().write(|tx| enter(tx, self.now(), terminal))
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
        self.store().write(|tx| bind(tx, terminal, enterprise))
    }

    /// Adds a merchant under an id of the operator's choice.
    pub fn add_merchant(&self, id: &str, name: &str) -> Result<()> {
        let (id, name) = (names::id(id)?, names::text(name)?);
        let is_new = self
            .store()
            .write(|tx| tx.insert_if_new("merchants", &[("id", &id), ("name", &name)]))?;
        if !is_new {
            return Err(error!(Input, "merchant {id} already exists", "商户 {id} 已存在"));
        }
        Ok(())
    }

    pub fn merchants(&self) -> Result<Vec<Merchant>> {
        self.store().read(|tx| tx.all("SELECT id, name FROM merchants ORDER BY id", &[]))
    }
}
