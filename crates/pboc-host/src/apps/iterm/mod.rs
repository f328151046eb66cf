//! The CA and the processing centre of JR/T 0025.16. The money moves in the bank application.

mod ca;
mod centre;
mod changes;
mod outside;
mod register;
mod terminals;

pub use ca::{CaLevel, NewCertificate};
pub use centre::{Centre, Ending, Visit};
pub use changes::QueuedChange;
pub use outside::OutsideCa;
pub use register::Issued;
pub use terminals::NewIterm;

use crate::books::Application;
use crate::store::{Migration, Schema};

pub(crate) const APPLICATION: Application = Application {
    schema: Schema {
        name: "iterm",
        migrations: &[
            Migration { sql: include_str!("schema.sql"), append_only: &[] },
            Migration { sql: include_str!("outside.sql"), append_only: &[] },
        ],
    },
    audit: |_, _| Ok(()),
    entries: |_, _| Ok(Vec::new()),
    settle: |_, _, _, _| Ok(false),
};
