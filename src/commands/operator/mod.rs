//! The operator's commands.

mod accounts;
mod audit;
mod cards;
mod clear;
mod clock;
mod hotlist;
mod keys;
pub(super) mod output;
mod roster;
mod scheme;
mod serve;
mod settlement;
mod terminals;
mod till_files;

pub(crate) use cards::{Command as CardCommand, mistyped};
use clap::Subcommand;
pub(super) use output::{progress, row, save, table};
use pboc_proto::{Serial, TerminalId};

use crate::context::{Context, tr};
use crate::report::{Report, Result};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Make a new scheme in the home, with a terminal of its own
    Init(scheme::Init),
    /// Verify offline payments and pay each once: from files, or else from the home's journal
    Clear(clear::Clear),
    /// List or dismiss the rows that clearing has rejected
    Rejects(clear::Rejects),
    /// Recompute the books, and list what is open
    Audit(audit::Audit),
    /// Close an exception that the audit lists
    Resolve(audit::Resolve),
    /// Show each merchant's sales, day by day
    Settlement(settlement::Settlement),
    /// Open, fund and list the accounts at the issuer
    #[command(subcommand)]
    Account(accounts::Command),
    /// Add and list merchants
    #[command(subcommand)]
    Merchant(terminals::MerchantCommand),
    /// Add terminals, and give them to merchants
    #[command(subcommand)]
    Terminal(terminals::TerminalCommand),
    /// Issue and revoke credentials for the server
    #[command(subcommand)]
    Credential(terminals::CredentialCommand),
    /// Keep the list of lost cards
    #[command(subcommand)]
    Hotlist(hotlist::Command),
    /// List and rotate the master keys, or move them to an HSM
    #[command(subcommand)]
    Keys(keys::Command),
    /// Back up, restore or move the ledger, and set its time zone
    #[command(subcommand)]
    Ledger(scheme::LedgerCommand),
    /// Run the issuer as a server
    #[command(subcommand)]
    Host(serve::Command),
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Init(command) => command.run(context),
            Self::Clear(command) => command.run(context),
            Self::Rejects(command) => command.run(context),
            Self::Audit(command) => command.run(context),
            Self::Resolve(command) => command.run(context),
            Self::Settlement(command) => command.run(context),
            Self::Account(command) => command.run(context),
            Self::Merchant(command) => command.run(context),
            Self::Terminal(command) => command.run(context),
            Self::Credential(command) => command.run(context),
            Self::Hotlist(command) => command.run(context),
            Self::Keys(command) => command.run(context),
            Self::Ledger(command) => command.run(context),
            Self::Host(command) => command.run(context),
        }
    }
}

/// As it was issued, or as the hex that a listing shows.
pub(crate) fn serial(text: &str) -> Result<Serial, String> {
    Serial::from_digits(text).or_else(|| text.parse().ok()).ok_or_else(|| {
        tr!("a serial number of 1 to 20 digits is needed", "需要 1 至 20 位数字的序列号")
    })
}

pub(crate) fn terminal(text: &str) -> Result<TerminalId, String> {
    TerminalId::from_digits(text).or_else(|| text.parse().ok()).ok_or_else(|| {
        tr!("a terminal number of 1 to 12 digits is needed", "需要 1 至 12 位数字的终端号")
    })
}
