//! Issuing a card by APDUs, so that one profile serves an image and a real blank FMCOS card.
//!
//! A [`Profile`] and a card's [`Particulars`] give a [`Script`]. Everything that can be wrong with
//! them is found while the script is made, before any card is touched.

mod bank;
mod card_type;
mod error;
mod factor;
mod profile;
mod script;
mod steps;
mod template;

pub use card_type::IssuedPurse;
pub use error::ProfileError;
pub use profile::{Kind, Profile};
pub use script::Script;
pub use template::Particulars;
