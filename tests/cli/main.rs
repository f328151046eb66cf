//! The command line, as a script uses it.

#![allow(clippy::unwrap_used, clippy::panic)]

mod bank;
mod card_types;
mod cards;
mod days;
mod decisions;
mod ecard;
mod files;
mod fixtures;
mod flags;
mod habits;
mod home;
mod inspect;
mod iterm;
mod lab;
mod office;
mod payments;
mod pos;
mod reading;
mod restore;
mod rosters;
mod schemes;
mod stand_in;
mod tcp;
mod till;
mod till_files;
mod typed_checks;
