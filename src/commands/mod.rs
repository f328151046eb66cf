//! The commands. Each takes the [`Context`] and gives a [`Report`].

mod apdu;
mod app;
mod balance;
mod bank;
mod calc;
mod card;
mod decode;
mod ecard;
pub(crate) mod iterm;
mod journal;
mod maintain;
mod manual;
mod office;
mod operator;
mod pos;
mod presentation;
mod quickstart;
mod reader;
mod recover;
mod shift;
pub(crate) mod tour;
mod transact;

use std::ffi::OsString;

use clap::{Parser, Subcommand};
pub(crate) use operator::serial;

use crate::context::Context;
use crate::report::{Failure, Report, Result};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// The whole life of a card in the home, each step shown as the command that it runs
    Quickstart,
    /// Serve the browser lab: the whole system on one page
    Lab(crate::lab::Lab),
    /// Issue, read, test and serve cards, and keep their register
    #[command(subcommand)]
    Card(card::Command),
    /// Send commands to a card, one a line, and print each answer
    Apdu(apdu::Apdu),
    /// Show a card's balance
    Balance(balance::Balance),
    /// Put money on a card
    Load(transact::Load),
    /// Pay with a card
    Pay(transact::Pay),
    /// Take cash from a card's deposit, offline
    Withdraw(transact::Withdraw),
    /// Move money from a card's deposit back to the issuer
    Unload(transact::Unload),
    /// Set the overdraw limit of a card's deposit
    Limit(transact::SetLimit),
    /// Settle the torn transactions of a card
    Recover(recover::Recover),
    /// List what the home's terminal holds: torn transactions, exceptions, uncleared payments and the latest that were sent
    Journal(journal::List),
    /// Show the totals of the home's terminal since its shift began, or close the shift
    Shift(shift::Totals),
    /// Check, change, reload or unblock a purse's PIN
    #[command(subcommand)]
    Pin(maintain::PinCommand),
    /// Block a card's purse or E-Card Pass, or the whole card
    Block(maintain::Block),
    /// Lift a temporary block from a purse, an E-Card Pass or a PSAM
    Unblock(maintain::Unblock),
    #[command(flatten)]
    Ecard(ecard::Command),
    #[command(flatten)]
    Office(office::Command),
    #[command(flatten)]
    Operator(operator::Command),
    /// Serve a Q/CUP 019 reader, or send a command to one
    #[command(subcommand)]
    Reader(reader::Command),
    /// A POS terminal for any host that speaks UnionPay's ISO 8583
    Pos(pos::Command),
    /// The JR/T 0025.16 internet terminal, its processing centre and the PC between them
    #[command(subcommand)]
    Iterm(iterm::Command),
    /// The CA of the internet terminals and their centres
    #[command(subcommand)]
    Ca(iterm::CaCommand),
    /// List the PC/SC readers and the serial ports
    Readers,
    /// Explain a log or a trace field by field, and find out why a MAC is wrong
    Decode(decode::Decode),
    /// Compute keys and MACs
    Calc(calc::Calc),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the man page
    Man {
        /// Write a page for every command into this folder
        #[arg(long, value_name = "DIR")]
        out: Option<std::path::PathBuf>,
    },
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Quickstart => quickstart::run(context),
            Self::Lab(command) => command.run(context),
            Self::Card(command) => command.run(context),
            Self::Apdu(command) => command.run(context),
            Self::Balance(command) => command.run(context),
            Self::Load(command) => command.run(context),
            Self::Pay(command) => command.run(context),
            Self::Withdraw(command) => command.run(context),
            Self::Unload(command) => command.run(context),
            Self::Limit(command) => command.run(context),
            Self::Recover(command) => command.run(context),
            Self::Journal(command) => command.run(context),
            Self::Shift(command) => command.run(context),
            Self::Pin(command) => command.run(context),
            Self::Block(command) => command.run(context),
            Self::Unblock(command) => command.run(context),
            Self::Ecard(command) => command.run(context),
            Self::Office(command) => command.run(context),
            Self::Operator(command) => command.run(context),
            Self::Reader(command) => command.run(context),
            Self::Pos(command) => command.run(context),
            Self::Iterm(command) => command.run(context),
            Self::Ca(command) => command.run(context),
            Self::Readers => reader::list(context),
            Self::Decode(command) => command.run(context),
            Self::Calc(command) => command.run(),
            Self::Completions { shell } => manual::completions(shell),
            Self::Man { out } => manual::man(out.as_deref()),
        }
    }
}

/// Runs a command as if these words had followed `pboc`.
pub(crate) fn run_words(
    context: &Context,
    words: impl IntoIterator<Item = impl Into<OsString>>,
) -> Result<Report> {
    let arguments = std::iter::once("pboc".into()).chain(words.into_iter().map(Into::into));
    let parsed =
        crate::Cli::try_parse_from(arguments).map_err(|error| Failure::input(error.to_string()))?;
    parsed.command.run(context)
}
