//! The commands that move money: `load`, `pay`, `withdraw`, `unload` and `limit`.

use super::office::collect_after;
use std::time::Duration;

use clap::Args;
use pboc_core::{Amount, CardLink, Explain, hex};
use pboc_crypto::Pin;
use pboc_proto::ecard::Unit;
use pboc_proto::purse::Account;
use pboc_proto::{Limit, Sfi};
use pboc_terminal::bank::Order;
use pboc_terminal::ecard::Price;
use pboc_terminal::journal::{Item, Purpose, Reference};
use pboc_terminal::purse::CompositeRecord;
use pboc_terminal::{Fault, Outcome, Party, RETRY_WINDOW, Receipt, Recovered, Tearing, Terminal};
use serde_json::json;

use super::app::{App, AppArgs, ON_ACCOUNT, ON_THE_CARD};
use super::bank::BankArgs;
use super::journal::entry;
use super::presentation::{Presentation, Tapped};
use super::recover::describe;
use crate::args::{PinArg, positive, seconds, typed};
use crate::context::{Context, lang, tr};
use crate::devices::{CardName, Slot};
use crate::issuer::HostArgs;
use crate::report::{Exit, Failure, Report, Result, warn};
use crate::station::{Needs, StationArgs};

/// What every transaction takes.
#[derive(Args)]
pub(crate) struct Tap {
    /// Yuan, such as 12.50
    #[arg(value_parser = typed::<Amount>, allow_negative_numbers = true)]
    amount: Amount,
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT, or tcp:HOST:PORT
    #[arg(long)]
    card: CardName,
    #[command(flatten)]
    pin: PinArg,
    /// Take the card away at the Nth exchange with it, after it has acted and before it answers
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    tear_at: Option<u32>,
    /// Show the price on a Q/CUP 019 reader that takes display flag 00 for one, as ours does
    #[arg(long, env = "PBOC_SHOW_PRICE", value_parser = clap::builder::FalseyValueParser::new())]
    show_price: bool,
    /// For how long a tap for the same amount completes a torn transaction [default: 600]
    #[arg(long, env = "PBOC_RETRY_WINDOW", value_name = "SECONDS", value_parser = seconds)]
    retry_window: Option<Duration>,
    /// The transaction's reference, with what it is for.
    #[arg(skip)]
    named: Option<(Reference, Purpose)>,
    #[command(flatten)]
    pub(super) station: StationArgs,
}

#[derive(Args)]
struct ReferenceArg {
    /// Your own name for this transaction, such as an order's number. Run again with it, the command moves no more money
    #[arg(long, value_name = "TEXT", value_parser = typed::<Reference>)]
    reference: Option<Reference>,
}

impl ReferenceArg {
    fn of(&self, purpose: Purpose) -> Option<(Reference, Purpose)> {
        self.reference.clone().map(|reference| (reference, purpose))
    }
}

#[derive(Args)]
pub(crate) struct Load {
    #[command(flatten)]
    tap: Tap,
    #[command(flatten)]
    reference: ReferenceArg,
    #[command(flatten)]
    bank: BankArgs,
    #[command(flatten)]
    app: AppArgs,
}

#[derive(Args)]
pub(crate) struct Pay {
    #[command(flatten)]
    tap: Tap,
    #[command(flatten)]
    reference: ReferenceArg,
    /// Pay from the account at the issuer, and not from the money on the card
    #[arg(long)]
    online: bool,
    /// Make a composite purchase that writes this record: to a cyclic file, or over the record with its first byte
    ///
    /// SFI:N=HEX names the record by its number, from 1. SFI/ID=HEX names it by an identifier in
    /// hex, as a T-Union gate does with 1A/01=27017D...
    #[arg(long = "record", value_name = "SFI=HEX", value_parser = composite_record, conflicts_with_all = ["app", "online"])]
    records: Vec<CompositeRecord>,
    #[command(flatten)]
    bank: BankArgs,
    #[command(flatten)]
    app: AppArgs,
}

#[derive(Args)]
pub(crate) struct Withdraw {
    #[command(flatten)]
    tap: Tap,
}

#[derive(Args)]
pub(crate) struct Unload {
    #[command(flatten)]
    tap: Tap,
}

#[derive(Args)]
pub(crate) struct SetLimit {
    #[command(flatten)]
    tap: Tap,
}

impl Load {
    pub(super) fn run(mut self, context: &Context) -> Result<Report> {
        self.tap.named = self.reference.of(Purpose::Load);
        self.app.check()?;
        let (amount, wallets) = (self.tap.positive_amount()?, &self.app.wallets);
        let (order, place) = (wallets.load_order()?, self.tap.place(context));
        self.tap.run(context, Needs::Issuer, &tr!("Loaded", "已圈存"), |terminal, card, pin| {
            self.app.on_first_present(ON_THE_CARD, |app| match app {
                App::Purse => terminal.load(card, Account::Purse, amount, pin),
                App::Deposit => terminal.load(card, Account::Deposit, amount, pin),
                App::Ecash => self.bank.transact(place, terminal, card, Order::Load(amount), pin),
                App::Account => {
                    self.bank.transact(place, terminal, card, Order::Deposit(amount), pin)
                }
                App::Ecard => terminal.ecard_load(card, &order, wallets.price(amount)),
            })
        })
    }
}

impl Pay {
    pub(super) fn run(mut self, context: &Context) -> Result<Report> {
        self.tap.named = self.reference.of(Purpose::Sale);
        self.app.check()?;
        let (done, place) = (tr!("Paid", "已支付"), self.tap.place(context));
        if !self.records.is_empty() {
            let (amount, records) = (self.tap.amount, &self.records);
            return self.tap.run(context, Needs::Psam, &done, |terminal, card, _| {
                (App::Purse, terminal.composite_purchase(card, amount, records))
            });
        }
        if self.online && matches!(self.app.named(), Some(App::Purse | App::Deposit | App::Ecash)) {
            return Err(Failure::input(tr!(
                "a purse, a deposit or electronic cash pays offline only",
                "电子钱包、电子存折和电子现金只能脱机消费"
            )));
        }
        let (amount, wallets) = (self.tap.positive_amount()?, &self.app.wallets);
        let is_online = self.online || self.app.named() == Some(App::Account);
        let (needs, usual) =
            if is_online { (Needs::Issuer, ON_ACCOUNT) } else { (Needs::Psam, ON_THE_CARD) };
        self.tap.run(context, needs, &done, |terminal, card, pin| {
            self.app.on_first_present(usual, |app| match app {
                App::Purse => terminal.purchase(card, Account::Purse, amount, pin),
                App::Deposit => terminal.purchase(card, Account::Deposit, amount, pin),
                App::Ecash => {
                    self.bank.transact(place, terminal, card, Order::PayCash(amount), pin)
                }
                App::Account => {
                    self.bank.transact(place, terminal, card, Order::PayAccount(amount), pin)
                }
                App::Ecard if self.online => {
                    terminal.ecard_online_purchase(card, &wallets.order(), Price::money(amount))
                }
                App::Ecard => {
                    terminal.ecard_purchase(card, &wallets.order(), wallets.price(amount))
                }
            })
        })
    }
}

impl Withdraw {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let (amount, done) = (self.tap.positive_amount()?, tr!("Withdrew", "已取现"));
        self.tap.run(context, Needs::Psam, &done, |terminal, card, pin| {
            (App::Deposit, terminal.withdraw(card, amount, pin))
        })
    }
}

impl Unload {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let (amount, done) = (self.tap.positive_amount()?, tr!("Unloaded", "已圈提"));
        self.tap.run(context, Needs::Issuer, &done, |terminal, card, pin| {
            (App::Deposit, terminal.unload(card, amount, pin))
        })
    }
}

impl SetLimit {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let most = Limit::MAX.amount();
        let limit = Limit::new(self.tap.amount).ok_or_else(|| {
            Failure::input(tr!("the largest overdraw limit is {most}", "透支限额最大为 {most}"))
        })?;
        let done = tr!("Set the overdraw limit to", "透支限额已改为");
        self.tap.run(context, Needs::Issuer, &done, |terminal, card, pin| {
            (App::Deposit, terminal.update_limit(card, limit, pin))
        })
    }
}

impl Tap {
    pub(super) fn positive_amount(&self) -> Result<Amount> {
        positive(self.amount)
    }

    fn place<'a>(&'a self, context: &'a Context) -> (&'a Context, &'a HostArgs, &'a CardName) {
        (context, &self.station.host, &self.card)
    }

    /// Sets up the terminal and the card, runs `flow`, and reports. `done` starts the line of success.
    pub(super) fn run(
        &self,
        context: &Context,
        needs: Needs,
        done: &str,
        flow: impl Fn(&mut Terminal<'_, '_>, &mut dyn CardLink, Option<&Pin>) -> (App, Outcome),
    ) -> Result<Report> {
        self.pin.given()?;
        let mut station = self.station.open(context, needs)?;
        let mut terminal = station.terminal().with_retry_window(self.retry_window(context));
        if let Some((reference, purpose)) = &self.named {
            terminal.set_reference(Some(reference.clone()));
            if let Some(first) = terminal.repeated(*purpose)? {
                // The first run may have been killed before it told the issuer.
                let _ = terminal.send_reports();
                return Ok(self.report_repeat(&first, done));
            }
        }
        let mut slot = Slot::open(context, &self.card, Party::Card)?;
        if needs == Needs::Psam {
            slot.set_price(self.amount);
        }
        if self.show_price {
            slot.announce();
        }
        let mut card = Tearing::at(self.tear_at.unwrap_or(u32::MAX), &mut slot);
        let presentation = Presentation { card: &self.card, pin: &self.pin, flow: &flow };
        let mut tapped = presentation.once(&mut terminal, &mut card);
        if self.station.attended && !context.wait.is_zero() {
            tapped = presentation.await_if_torn(tapped, context.wait, &mut terminal, &mut slot);
        }
        let Tapped { app, outcome, pin_prompt } = tapped;
        slot.conclude(&outcome, terminal.short_balance());
        // What cannot be sent now waits in the journal.
        let _ = terminal.send_reports();
        if matches!(outcome, Outcome::Failed(_)) && !terminal.journal().pending().is_empty() {
            warn(tr!(
                "an earlier transaction is still torn, and may have moved money: see `pboc journal`",
                "此前有一笔中断的交易尚未处理，资金可能已变动：详见 `pboc journal`"
            ));
        }
        pin_prompt?;
        let mut report = report(app, &outcome, done, terminal.take_recovered());
        if let (Some(json), Some((reference, _))) = (&mut report.json, &self.named) {
            (json["reference"], json["repeated"]) = (json!(reference), json!(false));
        }
        if let (Needs::Issuer, Outcome::Approved(receipt)) = (needs, &outcome)
            && matches!(app, App::Purse | App::Deposit | App::Ecard)
        {
            collect_after(&mut report, terminal, &mut slot, receipt.serial, &self.pin);
        }
        Ok(report)
    }

    /// A command that waits for its own torn card completes that transaction however long it waits.
    fn retry_window(&self, context: &Context) -> Duration {
        let window = self.retry_window.unwrap_or(RETRY_WINDOW);
        if self.station.attended { window.saturating_add(context.wait) } else { window }
    }

    /// For a reference that `first` has used up.
    fn report_repeat(&self, first: &Item, done: &str) -> Report {
        let receipt = first.receipt();
        if receipt.unit == Unit::Fen && receipt.amount != self.amount {
            let (used, asked) = (receipt.amount, self.amount);
            warn(tr!(
                "this reference was used for {used}, not for {asked}: a new transaction needs a new one",
                "该业务编号已用于金额 {used} 的交易，而不是 {asked}：新的交易须使用新的编号"
            ));
        }
        let outcome = first.repeated_outcome().unwrap_or(Outcome::Approved(receipt));
        let (name, _, failure) = verdict(&outcome, "pboc recover");
        let mut json = entry(first);
        (json["outcome"], json["repeated"]) = (json!(name), json!(true));
        json["settled"] = json!([]);
        if let Some(failure) = failure {
            return Report::new(json, "").failing(failure);
        }
        let line = receipt_line(first.pocket().into(), done, &receipt);
        let text = tr!(
            "{line}\nThat was the first run with this reference: no money moved now.",
            "{line}\n以上是首次使用该业务编号的结果，本次资金未变动。"
        );
        Report::new(json, text)
    }
}

/// An outcome's name in JSON, its receipt, and why it is no success. `recover` is the command that
/// settles a torn transaction.
pub(super) fn verdict<'a>(
    outcome: &'a Outcome,
    recover: &str,
) -> (&'static str, Option<&'a Receipt>, Option<Failure>) {
    match outcome {
        Outcome::Approved(receipt) => ("approved", Some(receipt), None),
        Outcome::Alarm(receipt) => {
            let alarm = tr!(
                "ALARM: the card's MAC or signature is wrong; the record is kept for the issuer",
                "报警：卡片的 MAC 或签名错误，记录已保留供发卡方核查"
            );
            ("alarm", Some(receipt), Some(Failure::new(Exit::Declined, alarm)))
        }
        Outcome::Declined(decline) => (
            "declined",
            None,
            Some(Failure::from(decline.clone()).at(tr!("declined", "交易被拒绝"))),
        ),
        Outcome::Failed(fault) => (
            "failed",
            None,
            Some(Failure::from(fault.clone()).at(tr!("no money moved", "资金未变动"))),
        ),
        Outcome::Unknown(fault @ Fault::InDoubt(_)) => {
            let remedy = tr!(
                "No money moved now. `pboc clear` hands the exception to the audit, and a new reference begins a new transaction.",
                "本次资金未变动。`pboc clear` 会将该差错交由审计处理；新的交易请使用新的业务编号。"
            );
            let failure = Failure::from(fault.clone()).at(tr!("outcome unknown", "交易结果未知"));
            ("unknown", None, Some(failure.advise(remedy)))
        }
        Outcome::Unknown(fault) => {
            let remedy = tr!(
                "Present the card again: `{recover}`, or this command again, settles it.",
                "请重新放卡：运行 `{recover}` 或重复此命令即可完成处理。"
            );
            (
                "unknown",
                None,
                Some(
                    Failure::from(fault.clone())
                        .at(tr!("outcome unknown", "交易结果未知"))
                        .advise(remedy),
                ),
            )
        }
    }
}

fn report(app: App, outcome: &Outcome, done: &str, mut earlier: Vec<Recovered>) -> Report {
    let (name, receipt, failure) = verdict(outcome, "pboc recover");
    // The torn sale that a tap completes may be of another application.
    let completed = earlier.iter().find(|torn| Some(&torn.receipt) == receipt);
    let app = completed.map_or(app, |torn| torn.pocket.into());
    earlier.retain(|torn| Some(&torn.receipt) != receipt);
    let mut lines: Vec<String> = earlier.iter().map(describe).collect();
    lines.extend(receipt.filter(|_| failure.is_none()).map(|receipt| success(app, done, receipt)));

    let mut json = receipt.map_or_else(|| json!({}), |receipt| json!(receipt));
    if receipt.is_some() {
        json["app"] = json!(app);
    }
    if let Some(written) = receipt.and_then(Receipt::record_written) {
        json["record_written"] = json!(written);
    }
    (json["outcome"], json["settled"]) = (json!(name), json!(earlier));
    failure.into_iter().fold(Report::new(json, lines.join("\n")), Report::failing)
}

pub(super) fn receipt_line(app: App, done: &str, receipt: &Receipt) -> String {
    let ([amount, balance], serial) = (
        [receipt.amount, receipt.balance].map(|held| receipt.unit.show(held, lang())),
        receipt.serial,
    );
    let balance = match receipt.overdrawn {
        Some(debt) => format!("-{debt}"),
        None if receipt.balance_unknown => tr!("not known", "未知"),
        None => balance,
    };
    let place = match (receipt.wallet.map(|wallet| wallet.sub_application), receipt.trace) {
        (Some(index), Some(trace)) => tr!(
            "in account {index} of card {serial}; purchase number {trace}",
            "卡片 {serial} 的平台账户 {index}，交易流水号 {trace}"
        ),
        (Some(index), None) => {
            tr!("in wallet {index} of card {serial}", "卡片 {serial} 的钱包 {index}")
        }
        (None, _) if app == App::Account => {
            tr!("in the account of card {serial}", "卡片 {serial} 的主账户")
        }
        (None, _) => tr!("on card {serial}", "卡片 {serial}"),
    };
    let mut line = tr!(
        "{done} {amount}; balance {balance} {place}",
        "{done} {amount}；余额 {balance}，{place}"
    );
    line.extend(receipt.tac.map(|tac| format!(" (TAC {tac})")));
    line
}

fn success(app: App, done: &str, receipt: &Receipt) -> String {
    let mut line = receipt_line(app, done, receipt);
    if receipt.recovered {
        line += &tr!(
            "\nThis completed the torn transaction: no money moved a second time.",
            "\n本次刷卡完成了此前中断的交易，资金没有再次变动。"
        );
        if !receipt.balance_unknown {
            line += &tr!(" The balance is from just after it.", "所示余额为该笔交易后的余额。");
        }
        if receipt.record_written() == Some(false) {
            let at = receipt.at.map(|at| at.to_string()).unwrap_or_default();
            line += &tr!(
                "\nThis tap's record was not written: the card holds that of the torn purchase, made at {at}. If this is a new passage, tap again.",
                "\n本次刷卡的记录未写入：卡内是 {at} 那笔中断交易的记录。如果这是一次新的通行，请再次刷卡。"
            );
        }
    } else if !receipt.verified {
        line += &tr!(
            "\nThe card's answer has not been checked yet: `pboc clear` sends it to the issuer.",
            "\n卡片的应答尚未校验：`pboc clear` 会将其送交发卡方。"
        );
    }
    line
}

/// `SFI=HEX`, `SFI:NUMBER=HEX` or `SFI/IDENTIFIER=HEX`.
fn composite_record(text: &str) -> Result<CompositeRecord, String> {
    let (place, data) = text.split_once('=').ok_or_else(|| {
        tr!(
            "write it as 1A=013E00..., 1A:1=013E00... or 1A/01=27017D...",
            "请写成 1A=013E00...、1A:1=013E00... 或 1A/01=27017D... 的形式"
        )
    })?;
    let data = hex::decode(data).map_err(|error| error.explain(lang()))?;
    if let Some((file, number)) = place.split_once(':') {
        let Ok(number @ 1..=254) = number.trim().parse() else {
            return Err(tr!("a record's number is 1 to 254", "记录号应为 1 至 254"));
        };
        return Ok(CompositeRecord::by_number(typed::<Sfi>(file)?, number, data));
    }
    if let Some((file, identifier)) = place.split_once('/') {
        let identifier = hex::decode(identifier).map_err(|error| error.explain(lang()))?;
        let [identifier] = identifier[..] else {
            return Err(tr!("a record's identifier is one byte", "记录标识应为 1 字节"));
        };
        return Ok(CompositeRecord::by_identifier(typed::<Sfi>(file)?, identifier, data));
    }
    Ok(CompositeRecord::by_first_byte(typed::<Sfi>(place)?, data))
}
