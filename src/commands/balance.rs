//! `pboc balance`.

use clap::Args;
use pboc_core::{Amount, CardLink, Total};
use pboc_crypto::Pin;
use pboc_inspect::{Privacy, Scheme, read_card};
use pboc_proto::card_type::CardTypes;
use pboc_proto::purse::Account;
use pboc_terminal::bank::Order;
use pboc_terminal::purse::{Currency, Purse, at_least_nothing};
use pboc_terminal::{Decline, Error, Party};
use serde_json::json;

use super::app::{App, AppArgs, ON_THE_CARD};
use super::bank::{self, BankArgs};
use crate::args::PinArg;
use crate::context::{Context, lang, tr};
use crate::devices::{CardName, OneReset, Slot};
use crate::report::{Report, Result};
use crate::station::{Needs, StationArgs};

#[derive(Args)]
pub(crate) struct Balance {
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT, or tcp:HOST:PORT
    #[arg(long)]
    card: CardName,
    #[command(flatten)]
    pin: PinArg,
    #[command(flatten)]
    app: AppArgs,
    #[command(flatten)]
    station: StationArgs,
    #[command(flatten)]
    bank: BankArgs,
}

impl Balance {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        self.app.check()?;
        // Only the main account's balance is the issuer's to tell.
        let is_online = self.app.named() == Some(App::Account);
        let mut station =
            is_online.then(|| self.station.open(context, Needs::Issuer)).transpose()?;
        let types = crate::card_types::stored(context)?;
        let mut card = Slot::open(context, &self.card, Party::Card)?;
        let (balance, report) = self.pin.attempt(|pin| {
            let mut card = OneReset::new(&self.card, &mut card);
            let (_, found) = self.app.on_first_present(ON_THE_CARD, |app| match app {
                App::Purse => of_purse(&mut card, &types, Account::Purse, None),
                App::Deposit => of_purse(&mut card, &types, Account::Deposit, pin),
                App::Ecard => self.app.wallets.balance(&mut card),
                App::Ecash => bank::cash_balance(&mut card),
                App::Account => {
                    let terminal = &mut station.as_mut().ok_or(Decline::NoIssuer)?.terminal();
                    let place = (context, &self.station.host, &self.card);
                    bank::account_balance(self.bank.transact(
                        place,
                        terminal,
                        &mut card,
                        Order::Balance,
                        pin,
                    ))
                }
            });
            let may_be_purse = matches!(self.app.named(), None | Some(App::Purse));
            match found {
                Err(Error::Declined(Decline::NoApplication)) if may_be_purse => {
                    of_local_purse(&mut card)
                }
                found => found,
            }
        })??;
        card.show_balance(balance);
        Ok(report)
    }
}

fn of_purse(
    card: &mut dyn CardLink,
    types: &CardTypes,
    account: Account,
    pin: Option<&Pin>,
) -> Result<(Amount, Report), Error> {
    let mut purse = Purse::open_among(card, types, None)?;
    pin.map_or(Ok(()), |pin| purse.verify(pin))?;
    let funds = purse.funds(account)?;
    Ok(report(account, funds.balance, funds.overdraw_limit, funds.currency))
}

/// A city's own purse that only `card read` looks for, since no terminal here can take its money.
fn of_local_purse(card: &mut dyn CardLink) -> Result<(Amount, Report), Error> {
    let applications = read_card(card, Privacy::Masked, lang())?.applications;
    let mut purses = applications.iter().filter(|one| one.scheme != Scheme::Bank);
    let found = purses.find_map(|purse| {
        Some(report(Account::Purse, purse.balance?, purse.overdraw_limit, purse.currency))
    });
    Ok(found.ok_or(Decline::NoApplication)?)
}

/// With the amount for a reader's display, which has no sign.
fn report(
    account: Account,
    balance: Total,
    overdraw_limit: Option<Amount>,
    currency: Currency,
) -> (Amount, Report) {
    let mut json = json!({ "app": account, "balance_fen": balance, "currency": currency });
    let prefix = currency.prefix();
    let mut text = tr!("Balance {prefix}{balance}", "余额 {prefix}{balance}");
    if let Some(limit) = overdraw_limit {
        json["limit_fen"] = json!(limit);
        if limit > Amount::ZERO {
            text += &tr!(", with an overdraw limit of {limit}", "，透支限额 {limit}");
        }
    }
    (at_least_nothing(balance), Report::new(json, text))
}
