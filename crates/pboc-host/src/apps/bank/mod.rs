//! The issuer's side of debit/credit and electronic cash.

mod advices;
mod audit;
mod authorise;
mod cards;
mod clearing;
mod doubts;
mod key_pairs;
mod pos;

mod transaction;

pub(crate) use cards::NewBankCard;

use crate::books::Application;
use crate::store::{Migration, Schema};

pub(crate) const APPLICATION: Application = Application {
    schema: Schema {
        name: "bank",
        migrations: &[Migration {
            sql: include_str!("schema.sql"),
            append_only: &["bank_key_pairs"],
        }],
    },
    audit: audit::audit,
    entries: |_, _| Ok(Vec::new()),
    settle: doubts::settle,
};
