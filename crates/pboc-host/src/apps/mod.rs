//! The card applications, each with its own tables. The purse's also hold E-Card Pass wallets, and
//! the internet terminal's money moves in the bank's.

pub(crate) mod bank;
pub(crate) mod ecard;
pub(crate) mod iterm;
pub(crate) mod purse;
