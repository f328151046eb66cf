//! Which application on the card a command means.

use clap::{Args, ValueEnum};
use pboc_terminal::journal::Pocket;
use pboc_terminal::{Decline, Error, Outcome};
use serde::Serialize;

use super::ecard::WalletArgs;
use crate::context::tr;
use crate::report::Failure;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum App {
    Purse,
    Deposit,
    /// China Mobile's E-Card Pass
    Ecard,
    /// A bank card's electronic cash
    Ecash,
    /// A bank card's main account, at the issuer
    Account,
}

impl From<Pocket> for App {
    fn from(pocket: Pocket) -> Self {
        match pocket {
            Pocket::Deposit => Self::Deposit,
            Pocket::Ecard => Self::Ecard,
            Pocket::Ecash => Self::Ecash,
            Pocket::Account => Self::Account,
            _ => Self::Purse,
        }
    }
}

#[derive(Args)]
pub(crate) struct AppArgs {
    /// The application [default: the purse, or else what the card has]
    #[arg(long)]
    app: Option<App>,
    #[command(flatten)]
    pub(super) wallets: WalletArgs,
}

/// A result that can say that the card lacks the application.
pub(super) trait Attempt {
    fn found_nothing(&self) -> bool;
}

impl Attempt for Outcome {
    fn found_nothing(&self) -> bool {
        *self == Self::Declined(Decline::NoApplication)
    }
}

impl<T> Attempt for Result<T, Error> {
    fn found_nothing(&self) -> bool {
        matches!(self, Err(Error::Declined(Decline::NoApplication)))
    }
}

impl AppArgs {
    pub(super) fn named(&self) -> Option<App> {
        self.app.or(self.wallets.are_given().then_some(App::Ecard))
    }

    /// Refuses wallets beside another application, which would pass them over in silence.
    pub(super) fn check(&self) -> Result<(), Failure> {
        if self.wallets.are_given() && self.app.is_some_and(|app| app != App::Ecard) {
            return Err(Failure::input(tr!(
                "--wallet and --enterprise are for --app ecard",
                "--wallet 和 --enterprise 仅适用于 --app ecard"
            )));
        }
        Ok(())
    }

    /// Runs `attempt` on the named application, or else on each of `usual` until the card has one.
    pub(super) fn on_first_present<T: Attempt>(
        &self,
        (first, others): (App, &[App]),
        mut attempt: impl FnMut(App) -> T,
    ) -> (App, T) {
        let others = if self.named().is_some() { &[] } else { others };
        let mut attempt = |app| (app, attempt(app));
        let start = attempt(self.named().unwrap_or(first));
        others
            .iter()
            .fold(start, |last, &app| if last.1.found_nothing() { attempt(app) } else { last })
    }
}

/// The applications that hold money on the card, in the order in which they are tried.
pub(super) const ON_THE_CARD: (App, &[App]) = (App::Purse, &[App::Ecard, App::Ecash]);
/// Those that pay from an account at the issuer.
pub(super) const ON_ACCOUNT: (App, &[App]) = (App::Ecard, &[App::Account]);
