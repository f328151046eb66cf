//! The issuer's side of the purse and the deposit, which E-Card Pass wallets share.

mod again;
mod audit;
mod authorisation;
mod clearing;
mod collection;
mod decisions;
mod doubts;
mod earlier;
mod genuine;
mod history;
mod inference;
mod maintenance;
mod online;

mod verify;

pub(crate) use clearing::{Purchase, pay};

pub(crate) use collection::against_paying;
pub(crate) use earlier::booked_before;
pub(crate) use genuine::ensure_genuine;
pub(crate) use history::{History, Load, Sale, in_flight};
pub(crate) use verify::verify;

use crate::books::Application;
use crate::store::{Migration, Schema};

pub(crate) const APPLICATION: Application = Application {
    schema: Schema {
        name: "purse",
        migrations: &[
            Migration { sql: include_str!("schema.sql"), append_only: &["purchases"] },
            Migration { sql: include_str!("dues.sql"), append_only: &[] },
        ],
    },
    audit: audit::audit,
    entries: clearing::entries,
    settle: decisions::settle,
};
