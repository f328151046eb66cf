//! The E-Card Pass platform: enterprises, their employees, wallets and accounts.
//!
//! A wallet's loads, purchases, cancels and doubts go through the purse's tables, in which each
//! wallet is a card of its own. Only the online purchase and cancel have a table here.

mod account;
mod enterprises;

mod wallets;

pub(crate) use account::{AccountSale, account_sales};
pub use enterprises::{Employee, Enterprise, WalletStatus};
pub(crate) use wallets::{enter_wallet, vet_load, withdraw_wallet};

use crate::books::Application;
use crate::store::{Migration, Schema};

pub(crate) const APPLICATION: Application = Application {
    schema: Schema {
        name: "ecard",
        migrations: &[
            Migration { sql: include_str!("schema.sql"), append_only: &[] },
            Migration { sql: include_str!("type_codes.sql"), append_only: &[] },
            Migration { sql: include_str!("by_card.sql"), append_only: &[] },
        ],
    },
    audit: account::audit,
    entries: |_, _| Ok(Vec::new()),
    settle: account::settle,
};
