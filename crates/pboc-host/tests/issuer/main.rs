//! The issuer, through its public interface.
//!
//! The ledgers are SQLite files, or, if `PBOC_TEST_POSTGRES` is a database's URL, new schemas in it.

#![allow(clippy::unwrap_used, clippy::panic)]

mod books;
mod clearing;
mod files;
mod issuing;
mod keys;
mod layout;
mod offline;
mod online;
mod server;
mod world;
