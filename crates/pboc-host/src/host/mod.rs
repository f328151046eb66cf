//! The host as a whole: the one list of applications, and all that spans them.

mod books;
mod card_file;
mod existing;
mod issuer;
mod issuing;
mod learn;
mod messages;
#[cfg(test)]
mod migration_tests;
mod open;
mod parcels;
mod reissue;

pub use card_file::Registered;
pub use existing::{ExistingCard, Opening};
pub use parcels::Answered;
pub use reissue::{Detail, EarlierIssue};

use crate::apps::{bank, ecard, iterm, purse};
use crate::books::Application;
use crate::store::Schema;

const APPLICATIONS: &[Application] =
    &[purse::APPLICATION, ecard::APPLICATION, bank::APPLICATION, iterm::APPLICATION];

fn schemas() -> Vec<Schema> {
    let of_applications = APPLICATIONS.iter().map(|application| application.schema);
    [crate::books::SCHEMA, crate::register::SCHEMA].into_iter().chain(of_applications).collect()
}
