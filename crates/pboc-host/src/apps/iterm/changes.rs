//! What the centres are to change in their terminals (6.3).

use pboc_core::Status;
use pboc_iterm::Change;
use pboc_iterm::pki::{Certificate, PkiError, Role, Trust, Units};
use pboc_proto::TerminalId;

use crate::error::{HostError, Result, error};
use crate::scheme::Host;
use crate::store::{FromRow, Row};

/// A change for a terminal, and what became of it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct QueuedChange {
    pub terminal: TerminalId,
    pub centre: String,
    pub change: Change,
    /// The terminal's answer, or 6985 if the certificate was no longer good. `None` until the terminal
    /// visits that centre.
    pub status: Option<Status>,
}

/// A row of `terminal_changes`.
pub(super) struct StoredChange {
    pub(super) number: i64,
    pub(super) queued: QueuedChange,
}

impl FromRow for StoredChange {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let number = row.get("id")?;
        let change = serde_json::from_str(&row.get::<String>("change")?).map_err(|_| {
            error!(
                Storage,
                "change {number} in the ledger is damaged", "账本中的变更 {number} 已损坏"
            )
        })?;
        let status = row.get::<Option<u32>>("status")?.map(|word| Status(word as u16));
        let queued = QueuedChange {
            terminal: row.get("terminal")?,
            centre: row.get("centre")?,
            change,
            status,
        };
        Ok(Self { number, queued })
    }
}

impl Host {
    /// Has the named centre make a change in a terminal, at its next visit.
    pub fn queue_change(&self, terminal: TerminalId, centre: &str, change: &Change) -> Result<()> {
        if let (own, Change::Add(new) | Change::Update(new)) =
            (self.certificate_of(terminal)?, change)
        {
            self.check_for_terminal(&own, new)?;
        }
        let change = serde_json::json!(change).to_string();
        self.store().write(|tx| {
            let id = tx.next_id("terminal_changes")?;
            tx.insert(
                "terminal_changes",
                &[("id", &id), ("terminal", &terminal), ("centre", &centre), ("change", &change)],
            )
        })
    }

    /// Only the centre that is given an outside CA's roots can check its certificates. It does so at
    /// the visit.
    fn check_for_terminal(&self, own: &Certificate, new: &Certificate) -> Result<()> {
        let roots = self.roots(self.suite_over(own)?)?;
        if roots.trust().has_signed(own) {
            let mut units = Units::default();
            // The centre has the setting that says whether another unit is a PIN certificate's.
            if let (None, [unit]) = (new.role(), new.units()) {
                units.pin.clone_from(unit);
            }
            return self.vouch_for_change(roots.trust(), &units, new);
        }
        if new.key().suite() != own.key().suite() {
            return Err(HostError::input(&PkiError::WrongSuite));
        }
        Ok(())
    }

    /// Refuses a certificate that is no root or PIN certificate under `trust`, or is revoked. Another
    /// CA's root would lock the terminal out of this scheme for good.
    pub(super) fn vouch_for_change(
        &self,
        trust: Trust<'_>,
        units: &Units,
        new: &Certificate,
    ) -> Result<()> {
        let role = new.role().filter(|role| matches!(role, Role::Root | Role::SecondRoot));
        self.vouch_for(trust, units, new, role.unwrap_or(Role::Pin))
    }

    /// Refuses a certificate that is not valid today in `role`, or that the scheme's own CA signed
    /// and no longer stands by.
    pub(super) fn vouch_for(
        &self,
        trust: Trust<'_>,
        units: &Units,
        certificate: &Certificate,
        role: Role,
    ) -> Result<()> {
        trust
            .check_in(units, certificate, role, Some(self.now().date()))
            .map_err(|why| HostError::input(&why).at(|_| certificate.name().into()))?;
        if self.registered(trust.root)?.is_some() {
            self.standing_of(certificate)?;
        }
        Ok(())
    }

    /// Oldest first.
    pub fn queued_changes(&self, terminal: TerminalId) -> Result<Vec<QueuedChange>> {
        Ok(self.changes_for(terminal)?.into_iter().map(|stored| stored.queued).collect())
    }

    pub(super) fn changes_for(&self, terminal: TerminalId) -> Result<Vec<StoredChange>> {
        let sql = "SELECT id, terminal, centre, change, status FROM terminal_changes
                   WHERE terminal = ?1 ORDER BY id";
        self.store().read(|tx| tx.all(sql, &[&terminal]))
    }

    pub(super) fn record_change(&self, id: i64, status: Status) -> Result<()> {
        let sql = "UPDATE terminal_changes SET status = ?2 WHERE id = ?1";
        self.store().write(|tx| tx.execute(sql, &[&id, &u32::from(status.0)])).map(drop)
    }
}
