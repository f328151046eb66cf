//! `pboc card replace`, `pboc card return` and `pboc card extend`.

use clap::Subcommand;
use pboc_core::{Command as Apdu, Date, Total};
use pboc_host::office::{
    Extend, FindPockets, ProveBalances, RenewWallet, Replace, Return, Returned,
};
use pboc_proto::Serial;
use pboc_proto::ecard::WalletId;
use pboc_proto::issuer::{self, OnlineRequest};
use pboc_terminal::ecard::Ecard;
use pboc_terminal::{Decline, Error};
use serde_json::json;

use super::counter::{Counter, CounterArgs};
use super::fresh_reference;
use crate::args::typed;
use crate::commands::operator::serial;
use crate::context::{Context, tr};
use crate::issuer::{HostArgs, Office};
use crate::report::{Exit, Failure, Report, Result};
use crate::station::check_in;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Hotlist a lost card, and have its money wait for another
    Replace {
        /// The lost card's number
        #[arg(value_parser = serial)]
        old: Serial,
        /// The number of its successor, which is already issued
        #[arg(value_parser = serial)]
        new: Serial,
        /// Do not wait for the tills. What the lost card turns out to have spent is then a loss
        #[arg(long)]
        now: bool,
        #[command(flatten)]
        host: HostArgs,
    },
    /// Take a card back: block it, and pay out its holder's own money
    Return {
        #[command(flatten)]
        counter: CounterArgs,
    },
    /// Give a card and its wallets a new expiry date
    Extend {
        /// Its new last day
        #[arg(long, value_name = "DATE", value_parser = typed::<Date>)]
        expiry: Date,
        #[command(flatten)]
        counter: CounterArgs,
    },
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Replace { old, new, now, host } => {
                let mut task = Replace::new(old, new);
                task.now = now;
                replace(context, &host, &task)
            }
            Self::Return { counter } => {
                let office = counter.office(context)?;
                counter.serve(context, |counter| take_back(counter, &office))
            }
            Self::Extend { expiry, counter } => {
                let office = counter.office(context)?;
                counter.serve(context, |counter| extend(counter, &office, expiry))
            }
        }
    }
}

fn replace(context: &Context, host: &HostArgs, task: &Replace) -> Result<Report> {
    let office = host.office(context)?;
    let mut replaced = office.perform(task).map_err(|failure| match failure.exit {
        Exit::Declined => failure.advise(tr!(
            "`pboc hotlist add` stops a lost card meanwhile.",
            "可先用 `pboc hotlist add` 将丢失的卡列入黑名单。"
        )),
        _ => failure,
    })?;
    // The desk is a till too, and must refuse the card at once.
    if check_in(context, host) {
        replaced = office.perform(task)?;
    }
    let (old, new, waiting) = (task.old, task.new, replaced.waiting);
    let text = if replaced.awaited.is_empty() {
        tr!(
            "Card {old} is on the hotlist, and {waiting} waits for card {new}: `pboc collect` puts it there",
            "卡 {old} 已列入黑名单，{waiting} 等待卡 {new} 领取：可运行 `pboc collect`"
        )
    } else {
        let tills = Vec::from_iter(replaced.awaited.iter().map(ToString::to_string)).join(", ");
        tr!(
            "Card {old} is on the hotlist. Its money moves to card {new} once these tills have run `pboc clear`: {tills}\nA till that has a torn sale of the card needs `pboc recover --reset` first.",
            "卡 {old} 已列入黑名单。以下终端运行 `pboc clear` 后，余额即可由卡 {new} 领取：{tills}\n存有该卡中断交易的终端须先运行 `pboc recover --reset`。"
        )
    };
    Ok(Report::new(replaced, text))
}

/// The card is blocked before any money moves, and each step may be run again.
fn take_back(counter: &mut Counter<'_, '_>, office: &Office) -> Result<Report> {
    let (serial, desk) = (counter.catch_up()?, counter.terminal.id());
    // A run that was cut short may have blocked it, and a blocked card proves nothing.
    let (was_blocked, balances) = match counter.terminal.unblock_all(counter.card) {
        Err(Error::Declined(Decline::Issuer(issuer::Decline::Closed))) => (true, Ok(Vec::new())),
        was_blocked => (was_blocked?, state_balances(counter, office, serial)),
    };
    let proved = balances.and_then(|it| office.perform(&ProveBalances::new(serial, desk, it)));
    if proved.is_ok() || was_blocked {
        counter.terminal.block_all(counter.card)?;
    }
    let mut returned = proved?;
    if returned.paid_before.is_none() {
        returned = office.perform(&Return::new(serial, desk, &fresh_reference()))?.answer;
    }
    // The desk keeps the issuer's notice of the return, for a ledger that may lose it.
    let _ = counter.terminal.fetch_hotlist();
    let mut json = json!(returned);
    json["serial"] = json!(serial);
    Ok(Report::new(json, describe_return(serial, returned)))
}

fn state_balances(
    counter: &mut Counter<'_, '_>,
    office: &Office,
    serial: Serial,
) -> Result<Vec<OnlineRequest>> {
    let mut balances = Vec::new();
    for pocket in office.perform(&FindPockets::new(serial))?.pockets {
        match counter.state_balance(pocket)? {
            // The ledger declines the return if it has money there.
            Err(Error::Declined(Decline::NoApplication | Decline::NoWallet)) => {}
            stated => balances.push(stated?),
        }
    }
    Ok(balances)
}

fn describe_return(serial: Serial, Returned { paid, lapsed, paid_before, .. }: Returned) -> String {
    if let Some(before) = paid_before {
        return tr!(
            "Card {serial} has been returned before, for {before}: pay nothing more",
            "卡 {serial} 此前已退卡，退款 {before}：请勿再次付款"
        );
    }
    let mut text = tr!(
        "Card {serial} is blocked: pay its holder {paid}",
        "卡 {serial} 已锁定：请付给持卡人 {paid}"
    );
    if lapsed > Total::ZERO {
        text += &tr!("\n{lapsed} of subsidy has lapsed", "\n补贴 {lapsed} 已收回");
    }
    text
}

fn extend(counter: &mut Counter<'_, '_>, office: &Office, expiry: Date) -> Result<Report> {
    let serial = counter.terminal.identify(counter.card)?.serial();
    let pockets = office.perform(&Extend::new(serial, expiry))?.pockets;
    counter.terminal.write_expiry(counter.card, expiry)?;
    for wallet in pockets.iter().filter_map(|pocket| pocket.wallet) {
        renew_wallet(counter, office, serial, wallet)?;
    }
    let written = counter.terminal.identify(counter.card)?;
    if written.purse.iter().chain(&written.ecard).any(|data| data.expiry != expiry) {
        let why = tr!("the card still shows its old date", "卡片仍显示原有效期");
        return Err(Failure::new(Exit::Declined, why));
    }
    Ok(Report::new(
        json!({ "serial": serial, "expiry": expiry }),
        tr!("Card {serial} is valid until {expiry}", "卡 {serial} 的有效期已改为 {expiry}"),
    ))
}

fn renew_wallet(
    counter: &mut Counter<'_, '_>,
    office: &Office,
    serial: Serial,
    wallet: WalletId,
) -> Result<()> {
    let mut ecard = Ecard::open(counter.card)?;
    let record = ecard.wallet(wallet).map_err(|error| Failure::from(error).at(wallet))?;
    let challenge = ecard.channel().challenge()?;
    let secured = office.perform(&RenewWallet::new(serial, &record, challenge))?;
    let command =
        Apdu::parse(&secured.command).map_err(|error| Failure::of(Exit::Fault, &error))?;
    ecard.channel().call(&command).map_err(|error| Failure::from(error).at(wallet))?;
    Ok(())
}
