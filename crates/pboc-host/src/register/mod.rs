//! Who and what the scheme knows: cards, wallets, terminals, the hotlist and credentials.

mod card_id;
mod cards;
mod credentials;
mod hotlist;
pub(crate) mod terminals;
mod wallets;

pub(crate) use card_id::{CardId, other_names};
pub use cards::Card;
pub(crate) use credentials::Caller;
pub use credentials::{Credential, Role, Token};
pub use hotlist::Listing;
pub use terminals::Merchant;
pub(crate) use wallets::RegisteredWallet;
pub use wallets::Wallet;
