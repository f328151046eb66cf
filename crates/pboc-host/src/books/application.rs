//! What a card application adds to the books.

use pboc_core::DateTime;

use super::{Account, Auditor, Dated, Decision, TransactionId};
use crate::error::Result;
use crate::store::{Schema, Tx};

pub(crate) struct Application {
    pub(crate) schema: Schema,
    /// Shows the auditor the entries that its own tables hold, and its open exceptions.
    pub(crate) audit: fn(&mut Tx<'_>, &mut Auditor) -> Result<()>,
    /// The entries of one account that its own tables hold.
    pub(crate) entries: fn(&mut Tx<'_>, Account) -> Result<Vec<Dated>>,
    /// Carries out the operator's decision, and says whether it had such a transaction to decide.
    pub(crate) settle: fn(&mut Tx<'_>, DateTime, TransactionId, Decision) -> Result<bool>,
}
