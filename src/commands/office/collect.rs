//! `pboc collect`, and the same at the end of any other online tap.

use clap::Args;
use pboc_core::{CardLink, Total};
use pboc_proto::Serial;
use pboc_proto::ecard::Unit;
use pboc_proto::issuer::{Due, DueKind};
use pboc_terminal::{Collection, Decline, Outcome, Receipt, Terminal};
use serde_json::{Value, json};

use super::counter::{Counter, CounterArgs};
use crate::args::PinArg;
use crate::commands::app::App;
use crate::commands::recover::describe;
use crate::commands::transact::{receipt_line, verdict};
use crate::context::{Context, lang, tr};
use crate::report::{Failure, Report, Result, warn};

#[derive(Args)]
pub(crate) struct Collect {
    #[command(flatten)]
    counter: CounterArgs,
}

/// A collection, as it is reported.
pub(super) struct Collected {
    pub(super) lines: Vec<String>,
    /// An object, whose fields go into the command's own.
    pub(super) json: Value,
    pub(super) failure: Option<Failure>,
}

impl Collect {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let mut collected = self.counter.serve(context, |counter| counter.collect())?;
        if collected.lines.is_empty() && collected.failure.is_none() {
            collected.lines.push(tr!("Nothing waits for this card", "该卡没有待领款项"));
        }
        let report = Report::new(collected.json, collected.lines.join("\n"));
        Ok(collected.failure.into_iter().fold(report, Report::failing))
    }
}

/// Lets a card collect once its own transaction has been approved. Nothing here can fail that.
pub(in crate::commands) fn collect_after(
    report: &mut Report,
    mut terminal: Terminal<'_, 'static>,
    card: &mut dyn CardLink,
    serial: Serial,
    pin: &PinArg,
) {
    if terminal.dues(serial).unwrap_or_default().is_empty() {
        return;
    }
    let failure = match Counter::over(terminal, card, pin).and_then(|mut it| it.collect()) {
        Ok(collected) => {
            collected.lines.iter().for_each(|line| report.text += &format!("\n{line}"));
            if let Some(json) = &mut report.json {
                json["collection"] = Report::new(collected.json, "").json.unwrap_or_default();
            }
            collected.failure
        }
        Err(failure) => Some(failure),
    };
    if let Some(failure) = failure {
        warn(failure.at(tr!("money waits for this card", "该卡有待领款项")).message);
    }
}

impl Counter<'_, '_> {
    pub(super) fn collect(&mut self) -> Result<Collected> {
        let wants_pin = |collection: &Collection| {
            collection.trouble == Some(Outcome::Declined(Decline::PinNeeded))
        };
        let Collection { collected, waiting, trouble, .. } =
            self.with_pin(wants_pin, |terminal, card, pin| terminal.collect(card, pin))?;
        let settled = self.settled();

        let mut lines = Vec::from_iter(settled.iter().map(describe));
        lines.extend(collected.iter().map(|(due, receipt)| collected_line(due, receipt)));
        if trouble.is_none() {
            lines.extend(waiting.iter().map(waiting_line));
        }
        let (outcome, _, failure) = match &trouble {
            Some(trouble) => verdict(trouble, "pboc collect"),
            None => ("approved", None, None),
        };
        let receipts = collected.iter().map(|(due, receipt)| {
            let mut entry = json!(receipt);
            entry["kind"] = json!(due.kind);
            entry
        });
        let json = json!({
            "outcome": outcome,
            "collected_fen": in_fen(collected.iter().map(|(_, it)| (it.unit, it.amount.into()))),
            "waiting_fen": in_fen(waiting.iter().map(|due| (due.unit, due.amount.into()))),
            "collected": Vec::from_iter(receipts),
            "waiting": waiting,
            "settled": settled,
        });
        Ok(Collected { lines, json, failure })
    }
}

fn in_fen(amounts: impl Iterator<Item = (Unit, Total)>) -> Total {
    amounts.filter(|(unit, _)| *unit == Unit::Fen).map(|(_, amount)| amount).sum()
}

fn collected_line(due: &Due, receipt: &Receipt) -> String {
    let kind = kind_name(due.kind);
    receipt_line(App::Purse, &tr!("Collected {kind} of", "已领取{kind}"), receipt)
}

fn waiting_line(due: &Due) -> String {
    let (kind, amount) = (kind_name(due.kind), due.unit.show(due.amount, lang()));
    tr!(
        "The card is full: {amount} of {kind} goes on waiting",
        "卡内余额已达上限：{kind} {amount} 留待下次领取"
    )
}

fn kind_name(kind: DueKind) -> String {
    match kind {
        DueKind::Subsidy => tr!("a subsidy", "补贴"),
        DueKind::Replacement => tr!("the old card's balance", "原卡余额"),
        DueKind::Refund => tr!("a refund", "退款"),
        _ => tr!("a correction", "调账款"),
    }
}
