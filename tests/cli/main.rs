//! The command line, as a script uses it.

#![allow(clippy::unwrap_used, clippy::panic)]

mod bank;
mod card_types;
mod cards;
mod decisions;
mod ecard;
mod files;
mod fixtures;
mod habits;
mod home;
mod inspect;
mod iterm;
mod lab;
mod payments;
mod schemes;
mod tcp;
