//! What surrounds a sale: subsidies, refunds, lost and returned cards, corrections, payouts and
//! the accounts.
//!
//! Each is a [`Task`], which [`Host::perform`] carries out in the scheme's home, and
//! [`Remote::perform`](crate::Remote::perform) from a desk elsewhere.

mod adjustments;
mod clock;
mod dues;
mod expiry;
mod payouts;
mod pockets;
mod refunds;
mod replacements;
mod report;
mod returns;
mod spreadsheet;
mod subsidies;
mod undo;

pub use adjustments::{Adjust, Adjusted, Adjustment};
pub use clock::{Clock, ReadClock};
pub use dues::{FindPockets, Pockets};
pub use expiry::{Extend, RenewWallet, Secured};
pub use payouts::{Confirm, Confirmed, Paid, Payout};
use pboc_core::DateTime;
pub use pockets::Pocket;
pub(crate) use refunds::refund_doubt;
pub use refunds::{Refund, Refunded};
pub use replacements::{Replace, Replaced};
pub use report::{Accounts, KindLines, Lines, MerchantLines, MoneyKind, Period, TillLines};
pub use returns::{ProveBalances, Return, Returned};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
pub use spreadsheet::{Figure, Sheet};
pub use subsidies::{Grant, Granted, RefusedRow, Subsidy, SubsidyFile};
pub use undo::{UndoLoad, Undoing};

use crate::error::{HostError, Result, error};
use crate::names;
use crate::register::{Caller, Role};
use crate::scheme::Host;
use crate::store::{Json, Tx};

/// One piece of office work. Its serde form is the body of its operation in the HTTP API.
///
/// Each may be repeated: it has a reference, or its second run finds nothing left to do.
pub trait Task: Serialize + DeserializeOwned + sealed::Work<Self::Answer> {
    /// What it gives back.
    type Answer: Serialize + DeserializeOwned;
    /// Where it is posted.
    const PATH: &'static str;
    /// The least role that may ask for it.
    const ROLE: Role;
}

pub(crate) mod sealed {
    use super::{Caller, Host, Result};

    /// The host, and on whose behalf it works.
    pub struct Office<'a> {
        pub(crate) host: &'a Host,
        pub(crate) caller: Caller,
    }

    pub trait Work<Answer> {
        fn run(&self, office: Office<'_>) -> Result<Answer>;
    }
}

use sealed::{Office, Work};

/// Gives a task its answer, its path and its role.
macro_rules! task {
    ($task:ty => $answer:ty, $path:literal, $role:ident) => {
        impl $crate::office::Task for $task {
            type Answer = $answer;
            const PATH: &'static str = $path;
            const ROLE: $crate::register::Role = $crate::register::Role::$role;
        }
    };
}
use task;

impl Host {
    /// Carries out a task as the operator.
    pub fn perform<T: Task>(&self, task: &T) -> Result<T::Answer> {
        self.perform_for(Caller::EMBEDDED, task)
    }

    pub(crate) fn perform_for<T: Task>(&self, caller: Caller, task: &T) -> Result<T::Answer> {
        task.run(Office { host: self, caller })
    }
}

/// The answer to a task that has a reference.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Once<T> {
    /// What the first run did.
    #[serde(flatten)]
    pub answer: T,
    /// Whether an earlier run had this reference, so that this one did nothing.
    pub is_repeat: bool,
}

/// Runs `work`, unless this reference has been used in this scope. A failure does not use it up.
fn once<T: Serialize + DeserializeOwned>(
    tx: &mut Tx<'_>,
    now: DateTime,
    scope: &str,
    reference: &str,
    work: impl FnOnce(&mut Tx<'_>, &str) -> Result<T>,
) -> Result<Once<T>> {
    if let Some(earlier) = earlier_answer(tx, scope, reference)? {
        return Ok(earlier);
    }
    let reference = names::text(reference)?;
    let answer = work(tx, &reference)?;
    let json = serde_json::to_string(&answer).unwrap_or_default();
    tx.insert(
        "task_answers",
        &[("scope", &scope), ("reference", &reference), ("at", &now), ("answer", &json)],
    )?;
    Ok(Once { answer, is_repeat: false })
}

/// What the task that has used up this reference did.
fn earlier_answer<T: DeserializeOwned>(
    tx: &mut Tx<'_>,
    scope: &str,
    reference: &str,
) -> Result<Option<Once<T>>> {
    let reference = names::text(reference)?;
    if reference.is_empty() {
        return Err(error!(Input, "the reference is empty", "业务编号为空"));
    }
    let sql = "SELECT answer FROM task_answers WHERE scope = ?1 AND reference = ?2";
    Ok(tx.one(sql, &[&scope, &reference])?.map(|Json(answer)| Once { answer, is_repeat: true }))
}

fn no_amount() -> HostError {
    error!(Input, "the amount must be more than 0", "金额必须大于 0")
}
