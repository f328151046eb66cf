//! The card, driven by bytes alone.
//!
//! Expected status words are the standard's. Cryptograms are from published transcripts where a
//! test says so, and otherwise were computed from the formulas with OpenSSL 3.0's ciphers.

#![allow(clippy::unwrap_used)]

mod bench;
mod ecard;
mod files;
mod image;
mod psam;
mod published;
mod purse;
mod random_commands;
mod security;
