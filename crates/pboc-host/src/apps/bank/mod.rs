//! The issuer's side of debit/credit and electronic cash.

mod advices;
mod again;
mod audit;
mod authorise;
mod cards;
mod clearing;
mod codes;
mod doubts;
mod key_pairs;
mod pos;
mod reversals;
mod slips;
mod transaction;

pub(crate) use cards::NewBankCard;
pub(crate) use clearing::reject as reject_of_sale;

use crate::books::{Application, TransactionId};
use crate::store::{Migration, Schema};

pub(crate) const APPLICATION: Application = Application {
    schema: Schema {
        name: "bank",
        migrations: &[
            Migration { sql: include_str!("schema.sql"), append_only: &["bank_key_pairs"] },
            Migration { sql: include_str!("pos.sql"), append_only: &[] },
        ],
    },
    audit: audit::audit,
    entries: |_, _| Ok(Vec::new()),
    settle: |tx, now, id, decision| match id {
        TransactionId::Slip(number) => slips::settle(tx, now, number, decision),
        _ => doubts::settle(tx, now, id, decision),
    },
};
