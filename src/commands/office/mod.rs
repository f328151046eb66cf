//! The commands that surround a sale. Each works in the scheme's home, or with `--host` from a desk.

mod accounts;
mod cards;
mod collect;
mod counter;
mod refund;
mod subsidy;
mod unfinished;

pub(super) use accounts::Confirm;
pub(super) use cards::Command as CardCommand;
use clap::Subcommand;
pub(super) use collect::collect_after;
use pboc_core::{Hex, Random};
use pboc_io::SystemRandom;

use crate::context::{Context, tr};
use crate::report::{Report, Result};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Put on a card all the money that waits for it
    Collect(collect::Collect),
    /// Give back all or part of a sale, at its merchant's cost
    Refund(refund::Refund),
    /// Take a wrong load off a card
    UndoLoad(refund::UndoLoad),
    /// Grant subsidies, which cards then collect
    #[command(subcommand)]
    Subsidy(subsidy::Command),
    /// Correct the books, with a reason
    Adjust(accounts::Adjust),
    /// Record a payment to a merchant
    Payout(accounts::Payout),
    /// Show the accounts of a period, by kind of money, merchant and till
    Report(accounts::Accounts),
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Collect(command) => command.run(context),
            Self::Refund(command) => command.run(context),
            Self::UndoLoad(command) => command.run(context),
            Self::Subsidy(command) => command.run(context),
            Self::Adjust(command) => command.run(context),
            Self::Payout(command) => command.run(context),
            Self::Report(command) => command.run(context),
        }
    }
}

/// For a task that was given none. It makes the request safe to send again.
fn fresh_reference() -> String {
    let mut bytes = [0; 12];
    SystemRandom.fill(&mut bytes);
    Hex(&bytes).to_string()
}

/// The last line for a reference that has been used.
fn repeat_note() -> String {
    tr!(
        "An earlier run did that: nothing was booked now.",
        "以上是此前一次运行的结果，本次未再入账。"
    )
}
