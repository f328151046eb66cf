//! Card, PSAM, terminal and issuer together.
//!
//! The ledgers are in memory, or, if `PBOC_TEST_POSTGRES` is a database's URL, new schemas in it.

#![allow(clippy::unwrap_used, clippy::panic)]

mod admission;
mod bank;
mod ecard;
mod habits;
mod iterm;
mod journal;
mod ledger;
mod personalise;
mod purse;
mod restore;
mod scheme;
mod schemes;
mod simulation;
mod sweep;
mod tear;
