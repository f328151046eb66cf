//! `pboc journal`.

use clap::Args;
use pboc_terminal::journal::{Item, Reference};
use pboc_terminal::{Error, Resolution};
use serde_json::{Value, json};

use super::recover::{fate, kept, summary};
use crate::args::typed;
use crate::context::{Context, tr};
use crate::report::{Report, Result};
use crate::station::{open_journal, open_journal_for_sales};

#[derive(Args)]
pub(crate) struct List {
    /// Of the last N transactions, show also those that are done with
    #[arg(long, value_name = "N", default_value_t = 10)]
    last: u32,
    /// Show only what became of the transactions with this reference
    #[arg(long, value_name = "TEXT", value_parser = typed::<Reference>, conflicts_with = "last")]
    reference: Option<Reference>,
}

impl List {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let Some(reference) = &self.reference else {
            let mut journal = open_journal(context)?;
            let mut items = journal.latest(self.last).map_err(Error::from)?;
            items.retain(|item| item.closed_on().is_some());
            items.extend(journal.undelivered().chain(journal.pending()).cloned());
            return Ok(report(&items));
        };
        let items = open_journal_for_sales(context)?.named(reference).map_err(Error::from)?;
        let mut report = report(&items);
        if items.is_empty() {
            report.text = tr!(
                "The journal has no transaction with this reference",
                "流水中没有使用该业务编号的交易"
            );
        }
        Ok(report)
    }
}

fn report(items: &[Item]) -> Report {
    let [mut closed, mut unsent, mut exceptions, mut torn] = [const { Vec::new() }; 4];
    for item in items {
        match item.settlement() {
            _ if item.closed_on().is_some() => closed.push(item),
            None => torn.push(item),
            Some(Resolution::Exception(_)) => exceptions.push(item),
            Some(_) => unsent.push(item),
        }
    }
    let in_order = closed.iter().chain(&unsent).chain(&exceptions).chain(&torn);
    let mut lines: Vec<String> = in_order.map(|item| line(item)).collect();
    lines.push(tr!(
        "{} pending, {} exceptions and {} other results for `pboc clear` to send",
        "待处理 {} 笔；差错 {} 笔及其他结果 {} 笔待 `pboc clear` 上送",
        torn.len(),
        exceptions.len(),
        unsent.len()
    ));
    let entries = |items: &[&Item]| items.iter().map(|item| entry(item)).collect::<Vec<_>>();
    let json = json!({
        "torn": entries(&torn),
        "exceptions": entries(&exceptions),
        "unsent": entries(&unsent),
        "closed": entries(&closed),
    });
    Report::new(json, lines.join("\n"))
}

fn line(item: &Item) -> String {
    let (summary, fate) = (summary(&item.receipt()), fate(item.settlement()));
    let mut line = tr!("Transaction {summary}: {fate}", "交易 {summary}：{fate}");
    if let Some(reference) = item.reference() {
        line += &tr!("; reference {reference}", "；业务编号 {reference}");
    }
    if let Some(day) = item.closed_on() {
        line += &tr!("; closed on {day}", "；{day} 已了结");
    }
    line
}

/// A transaction's receipt, with what else the journal knows of it.
pub(super) fn entry(item: &Item) -> Value {
    let mut json = kept(&item.receipt());
    json["app"] = json!(item.pocket());
    json["purpose"] = json!(item.purpose());
    if let Some(reference) = item.reference() {
        json["reference"] = json!(reference);
    }
    if let (Some(fields), Value::Object(ending)) = (json.as_object_mut(), json!(item.settlement()))
    {
        fields.extend(ending);
    }
    json
}
