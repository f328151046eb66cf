//! The issuer, through its public interface.

#![allow(clippy::unwrap_used, clippy::panic)]

mod keys;
mod online;
mod world;
