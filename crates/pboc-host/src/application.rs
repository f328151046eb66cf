//! What a card application adds to the host. Each has a folder, and one line in [`APPLICATIONS`].

use crate::audit::Auditor;
use crate::error::Result;
use crate::store::{Schema, Tx};
use crate::{ledger, purse};

pub(crate) const APPLICATIONS: &[Application] = &[purse::APPLICATION];

pub(crate) struct Application {
    pub(crate) schema: Schema,
    /// Shows the auditor the entries that its own tables hold, and its open exceptions.
    pub(crate) audit: fn(&mut Tx<'_>, &mut Auditor) -> Result<()>,
}

pub(crate) fn schemas() -> Vec<&'static Schema> {
    [&ledger::SCHEMA].into_iter().chain(APPLICATIONS.iter().map(|app| &app.schema)).collect()
}
