//! Card, PSAM, terminal and issuer together, in memory.

#![allow(clippy::unwrap_used, clippy::panic)]

mod bank;
mod ecard;
mod iterm;
mod personalise;
mod purse;
mod scheme;
mod tear;
