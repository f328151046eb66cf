//! `pboc recover`.

use clap::Args;
use pboc_core::Explain;

use pboc_terminal::{Party, Receipt, Recovered, Resolution};
use serde_json::{Value, json};

use crate::args::PinArg;
use crate::context::{Context, lang, tr};
use crate::devices::{CardName, Slot};
use crate::report::{Exit, Failure, Report, Result};
use crate::station::{Needs, StationArgs};

#[derive(Args)]
pub(crate) struct Recover {
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT, or tcp:HOST:PORT
    #[arg(long, required_unless_present = "reset")]
    card: Option<CardName>,
    /// The cashier's reset: stop waiting for every torn card, and list their transactions as exceptions
    #[arg(long, conflicts_with = "card")]
    reset: bool,
    #[command(flatten)]
    pin: PinArg,
    #[command(flatten)]
    station: StationArgs,
}

impl Recover {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let mut station = self.station.open(context, Needs::Neither)?;
        let mut terminal = station.terminal();
        let result = match &self.card {
            Some(card) => {
                let mut card = Slot::open(context, card, Party::Card)?;
                self.pin.attempt(|pin| terminal.recover(&mut card, pin))?
            }
            None => terminal.reset(),
        };
        let sent = terminal.send_reports();
        let settled = terminal.take_recovered();

        let mut lines: Vec<String> = settled.iter().map(describe).collect();
        if lines.is_empty() && result.is_ok() {
            lines.push(tr!("Nothing is pending", "没有待处理的交易"));
        }
        let undecided = !self.reset
            && settled.iter().any(|torn| matches!(torn.settlement, Resolution::Exception(_)));
        let exception = || {
            Failure::new(
                Exit::Fault,
                tr!(
                    "the outcome is not known: the journal lists the exception until `pboc clear` hands it to the audit",
                    "交易结果未知：该差错记在终端流水中，`pboc clear` 上送后由审计列出"
                ),
            )
        };
        let failure =
            result.and(sent).err().map(Failure::from).or_else(|| undecided.then(exception));
        Ok(failure
            .into_iter()
            .fold(Report::new(json!({ "settled": settled }), lines.join("\n")), Report::failing))
    }
}

pub(super) fn describe(Recovered { receipt, settlement, .. }: &Recovered) -> String {
    tr!("Torn transaction {}: {}", "中断的交易 {}：{}", summary(receipt), fate(Some(*settlement)))
}

pub(super) fn summary(Receipt { kind, amount, unit, serial, counter, .. }: &Receipt) -> String {
    let amount = unit.show(*amount, lang());
    tr!(
        "of {amount} (type {kind}, card {serial}, counter {counter})",
        "金额 {amount}（类型 {kind}，卡片 {serial}，序号 {counter}）"
    )
}

pub(super) fn fate(settlement: Option<Resolution>) -> String {
    match settlement {
        None => tr!("waiting for the card", "等待卡片"),
        Some(Resolution::Done) => tr!("it took place", "已完成"),
        Some(Resolution::NotDone) => {
            tr!("it did not take place, and no money moved", "未发生，资金未变动")
        }
        Some(Resolution::Exception(doubt)) => {
            tr!("an exception: {}", "差错：{}", doubt.explain(lang()))
        }
    }
}

/// A receipt from the journal, which does not keep how the tap itself went.
pub(super) fn kept(receipt: &Receipt) -> Value {
    let mut json = json!(receipt);
    if let Some(fields) = json.as_object_mut() {
        fields.retain(|name, _| !["verified", "recovered"].contains(&name.as_str()));
    }
    json
}
