//! Who and what the scheme knows: cards and their types, wallets, terminals, hotlist, credentials.

mod card_id;
mod card_types;
mod cards;
mod credentials;
pub(crate) mod hotlist;
mod notices;
mod recipes;
mod restores;
pub(crate) mod terminals;
mod type_codes;
mod typed_cards;
mod wallets;

pub(crate) use card_id::{CardId, other_names};
pub(crate) use card_types::{add_own_type, load_types, remove_if_unused};
pub use cards::Card;
pub(crate) use credentials::{Caller, fingerprint};
pub use credentials::{Credential, Role, Token};
pub use hotlist::Listing;
pub(crate) use notices::HMAC_BLOCK;
pub(crate) use recipes::{Recipe, Recipes};
pub(crate) use restores::{SCHEMA, begin_era, following};
pub use terminals::Merchant;
pub(crate) use type_codes::EnterpriseCodes;
pub(crate) use typed_cards::Typing;
pub(crate) use wallets::RegisteredWallet;
pub use wallets::Wallet;
