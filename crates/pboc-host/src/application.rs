//! What a card application adds to the host. Each has a folder, and one line in [`APPLICATIONS`].

use pboc_core::DateTime;

use crate::accounts::Dated;
use crate::audit::Auditor;
use crate::error::Result;
use crate::ledger::Account;
use crate::server::Route;
use crate::store::{Schema, Tx};
use crate::{Decision, bank, ecard, iterm, ledger, purse};

pub(crate) const APPLICATIONS: &[Application] =
    &[purse::APPLICATION, ecard::APPLICATION, bank::APPLICATION, iterm::APPLICATION];

pub(crate) struct Application {
    pub(crate) schema: Schema,
    /// Shows the auditor the entries that its own tables hold, and its open exceptions.
    pub(crate) audit: fn(&mut Tx<'_>, &mut Auditor) -> Result<()>,
    /// The entries of one account that its own tables hold.
    pub(crate) entries: fn(&mut Tx<'_>, Account) -> Result<Vec<Dated>>,
    /// Carries out the operator's decision, and says whether the exception was one of its own.
    pub(crate) settle: fn(&mut Tx<'_>, DateTime, &str, Decision) -> Result<bool>,
    pub(crate) routes: &'static [Route],
}

pub(crate) fn schemas() -> Vec<&'static Schema> {
    [&ledger::SCHEMA].into_iter().chain(APPLICATIONS.iter().map(|app| &app.schema)).collect()
}
