//! The electronic purse and deposit.
//!
//! [`Purse`] reads and maintains one. The transactions are methods of
//! [`Terminal`](crate::Terminal), since they need its journal.

mod application;
mod funds;
mod maintain;
mod offline;
mod online;
mod recovery;
mod search;
mod survey;
mod tap;

pub use application::Purse;
pub(crate) use application::status_of;
pub use funds::{Currency, Funds, at_least_nothing};
pub use offline::CompositeRecord;
pub(crate) use recovery::{Inquiry, offered_proof};
pub(crate) use search::USUAL_FILES;
pub use survey::{AccountSurvey, Clues};
