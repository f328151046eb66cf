//! The money: double entry, what rests on which evidence, the audit and settlement.

mod accounts;
mod application;
mod audit;
mod closing;
mod confirmation;
mod days;
mod dues;
mod evidence;
mod exception;
mod exception_id;
mod flags;
mod holdings;
mod ledger;
mod opening;
mod posting;
mod reject_marks;
mod rejects;
mod settlement;

pub(crate) use accounts::{Dated, find_account, open_account};
pub use accounts::{HolderAccount, StatementLine};
pub(crate) use application::Application;
pub(crate) use audit::Auditor;
pub use audit::{Audit, Imbalance};
pub(crate) use closing::{Closing, is_return_lost, write_off};
pub(crate) use confirmation::{ensure_confirmed, is_confirmed, mark_restored};
pub(crate) use days::{booking_time, open_day};
pub(crate) use dues::{Owed, payable};
pub(crate) use evidence::{Belief, Evidence, State};
pub use exception::{Cause, Decision, Exception};
pub(crate) use exception_id::{ExceptionId, Side, TransactionId};
pub use flags::WrongTotal;
pub(crate) use flags::{PaidSale, Watch};
pub use holdings::{CardStatus, TerminalStatus};
pub(crate) use holdings::{withdraw_card, withdraw_terminal};
pub(crate) use ledger::{Account, Entry};
pub use ledger::{Book, Purpose};
pub(crate) use opening::{Counters, Openings};
pub(crate) use posting::{SaleTime, post_sales};
pub(crate) use reject_marks::{Marks, OpenRejects};
pub use rejects::Reject;
pub(crate) use rejects::{CsvRow, close as close_reject};
pub use settlement::{DayOf, Settlement};

use crate::store::{Migration, Schema};

/// The tables of the books and of the register.
pub(crate) const SCHEMA: Schema = Schema {
    name: "ledger",
    migrations: &[
        Migration {
            sql: include_str!("schema.sql"),
            append_only: &["entries", "decisions", "batches"],
        },
        Migration { sql: include_str!("card_types.sql"), append_only: &[] },
        Migration { sql: include_str!("month.sql"), append_only: &["refunds", "payouts"] },
    ],
};
