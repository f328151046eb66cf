//! `pboc card`.

mod issue;
mod read;
mod register;
mod renew;
mod serve;
mod test;
mod types;

use clap::Subcommand;
pub(crate) use issue::{Target, issue, issue_own_psam, load_profile, numbered};
pub(crate) use renew::renew_psam;

use crate::context::Context;
use crate::report::{Report, Result};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Personalise a new card image, or a blank card on a reader
    Issue(issue::Issue),
    /// Print a built-in profile to copy and edit, or list them
    Profile {
        /// The profile to print [default: list them]
        name: Option<String>,
    },
    /// Show everything that can be read with no key
    Read(read::Read),
    /// Check a card against JR/T 0025.1 and the E-Card Pass standard
    Test(test::Test),
    /// Serve a card image over TCP, or to every PC/SC program through vpcd
    Serve(serve::Serve),
    /// Enter a card that was personalised elsewhere with the scheme's keys, or a file of such cards
    Register(register::Register),
    /// Describe the card products that the scheme serves
    #[command(subcommand)]
    Type(types::Command),
    #[command(flatten)]
    Office(super::office::CardCommand),
    #[command(flatten)]
    Operator(super::operator::CardCommand),
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Issue(command) => command.run(context),
            Self::Profile { name } => issue::print_profile(name.as_deref()),
            Self::Read(command) => command.run(context),
            Self::Test(command) => command.run(context),
            Self::Serve(command) => command.run(context),
            Self::Register(command) => command.run(context),
            Self::Type(command) => command.run(context),
            Self::Office(command) => command.run(context),
            Self::Operator(command) => command.run(context),
        }
    }
}
