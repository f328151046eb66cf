//! What `balance`, `load`, `pay` and `card issue` do with a bank card.

use std::path::Path;

use clap::Args;
use pboc_core::{Amount, CardLink};
use pboc_crypto::Pin;
use pboc_host::Host;
use pboc_io::SystemRandom;
use pboc_proto::bank::certificates::Authority;
use pboc_proto::issuer::Issuer;
use pboc_terminal::bank::{Bank, Order, Refusal, Settings};
use pboc_terminal::{Error, Fault, Outcome, Party, Terminal};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::app::App;
use super::operator::save;
use crate::context::{Context, tr};
use crate::devices::CardName;
use crate::issuer::HostArgs;
use crate::report::{Failure, Report, Result, warn};

const AUTHORITIES_FILE: &str = "bank-authorities.json";
const FORMAT: u32 = 1;
const LONGEST_FILE: usize = 1 << 20;

#[derive(Args)]
pub(crate) struct BankArgs {
    /// Bank cards: use qPBOC [default: for a card in a reader's field]
    #[arg(long)]
    contactless: bool,
    /// Bank cards: use the contact flow, whatever the reader shows
    #[arg(long, conflicts_with = "contactless")]
    contact: bool,
}

/// The CA keys that a terminal keeps, for when it cannot ask the issuer.
#[derive(Serialize, Deserialize)]
struct Kept {
    format: u32,
    #[serde(default)]
    authorities: Vec<Authority>,
}

impl BankArgs {
    /// Runs one transaction. The issuer is asked for its CA keys first, where there is one to ask.
    pub(super) fn transact(
        &self,
        (context, host, name): (&Context, &HostArgs, &CardName),
        terminal: &mut Terminal<'_, '_>,
        card: &mut dyn CardLink,
        order: Order,
        pin: Option<&Pin>,
    ) -> Outcome {
        if host.is_remote() {
            // The terminal's own link knows how long this transaction may wait for the server.
            add_authorities(&context.home, terminal.fetch_authorities().unwrap_or_default());
        } else if Host::exists(&context.home)
            && let Ok(mut issuer) = host.connect(context)
        {
            keep_authorities(&context.home, &mut *issuer);
        }
        let mut settings = Settings::default();
        settings.authorities = kept_authorities(&context.home).unwrap_or_else(|failure| {
            warn(failure.message);
            Vec::new()
        });
        settings.contactless = match self.is_contactless(name, card) {
            Ok(is_contactless) => is_contactless,
            Err(fault) => return Outcome::Failed(fault),
        };
        terminal.bank(card, order, pin, &settings, &mut SystemRandom)
    }

    /// Resets the card, since its ATR tells whether it is in a reader's field.
    pub(super) fn is_contactless(
        &self,
        name: &CardName,
        card: &mut dyn CardLink,
    ) -> Result<bool, Fault> {
        let atr = card.reset().map_err(|error| Fault::Link(Party::Card, error))?;
        let is_in_field = match name {
            CardName::Serial(_, slot) => *slot == pboc_reader::Slot::CONTACTLESS,
            _ => pboc_io::is_contactless_atr(&atr),
        };
        Ok(self.contactless || (is_in_field && !self.contact))
    }
}

pub(super) fn kept_authorities(home: &Path) -> Result<Vec<Authority>> {
    let path = home.join(AUTHORITIES_FILE);
    if !path.exists() {
        return Ok(Vec::new());
    }
    match serde_json::from_str(&pboc_io::read_text(&path, LONGEST_FILE)?) {
        Ok(Kept { format: ..=FORMAT, authorities }) => Ok(authorities),
        Ok(_) => {
            Err(Failure::input(tr!("its format needs a newer pboc", "其格式需要更新版本的 pboc")))
        }
        Err(cause) => Err(Failure::input(cause.to_string())),
    }
    .map_err(|failure| failure.at(path.display()))
}

/// Adds the issuer's CA keys to those in a home.
pub(super) fn keep_authorities(home: &Path, issuer: &mut dyn Issuer) {
    add_authorities(home, issuer.bank_authorities().unwrap_or_default());
}

/// Adds CA keys to those in a home. Others, and a file that cannot be read, stay.
pub(super) fn add_authorities(home: &Path, new: Vec<Authority>) {
    let Ok(mut authorities) = kept_authorities(home) else { return };
    if new.iter().all(|key| authorities.contains(key)) {
        return;
    }
    authorities.retain(|old| new.iter().all(|new| (new.rid, new.index) != (old.rid, old.index)));
    authorities.extend(new);
    let kept = json!(Kept { format: FORMAT, authorities });
    if let Err(failure) =
        save(&home.join(AUTHORITIES_FILE), true, |file| writeln!(file, "{kept:#}"))
    {
        warn(failure.message);
    }
}

pub(super) fn cash_balance(card: &mut dyn CardLink) -> Result<(Amount, Report), Error> {
    Ok(report_balance(App::Ecash, Bank::open(card)?.cash()?.balance))
}

pub(super) fn account_balance(outcome: Outcome) -> Result<(Amount, Report), Error> {
    match outcome {
        Outcome::Approved(receipt) if receipt.balance_unknown => Err(Refusal::NoBalance.into()),
        Outcome::Approved(receipt) | Outcome::Alarm(receipt) => {
            Ok(report_balance(App::Account, receipt.balance))
        }
        Outcome::Declined(decline) => Err(decline.into()),
        Outcome::Failed(fault) | Outcome::Unknown(fault) => Err(fault.into()),
    }
}

fn report_balance(app: App, balance: Amount) -> (Amount, Report) {
    let text = tr!("Balance {balance}", "余额 {balance}");
    (balance, Report::new(json!({ "app": app, "balance_fen": balance }), text))
}
