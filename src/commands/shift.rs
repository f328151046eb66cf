//! `pboc shift`.

use clap::Args;
use pboc_core::Total;
use pboc_proto::ecard::Unit;
use pboc_terminal::Error;
use pboc_terminal::journal::{Purpose, Shift, ShiftTotal};
use serde_json::json;

use super::operator::{row, table};
use crate::context::{Context, tr};
use crate::report::{Failure, Report, Result};
use crate::station::open_journal_for_sales;

#[derive(Args)]
pub(crate) struct Totals {
    /// Close the shift, and begin the next from nothing
    #[arg(long)]
    close: bool,
    /// Show the shift that was closed last
    #[arg(long, conflicts_with = "close")]
    last: bool,
}

impl Totals {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let mut journal = open_journal_for_sales(context)?;
        let shift = if self.close {
            journal.close_shift(crate::clock::now()).map_err(Error::from)?
        } else if self.last {
            let none = || Failure::input(tr!("no shift has been closed yet", "尚未结过班"));
            journal.last_shift().cloned().ok_or_else(none)?
        } else {
            journal.shift().clone()
        };
        Ok(report(&shift, journal.pending().len()))
    }
}

fn report(shift: &Shift, torn: usize) -> Report {
    let [sales, cancels, loads] =
        [Purpose::Sale, Purpose::Cancel, Purpose::Load].map(|purpose| money(shift, purpose));
    let mut json = json!(shift);
    json["sales_fen"] = json!(sales);
    json["cancels_fen"] = json!(cancels);
    json["loads_fen"] = json!(loads);
    json["torn"] = json!(torn);

    let opened = shift.opened.map_or_else(|| tr!("the start", "启用"), |at| at.to_string());
    let closed = shift.closed.map_or_else(|| tr!("now", "现在"), |at| at.to_string());
    let mut lines = vec![tr!("Shift from {opened} to {closed}", "班次：{opened} 至 {closed}")];
    if !shift.totals.is_empty() {
        let rows =
            shift.totals.iter().map(|sum| row![kind(sum), place(sum), sum.count, amount(sum)]);
        let heads = tr!("Kind|Application|>Count|>Amount", "类别|应用|>笔数|>金额");
        lines.push(table(&heads, rows).trim_end().into());
    }
    lines.push(tr!(
        "Sales {sales}, cancels {cancels}, loads {loads}",
        "消费 {sales}，撤销 {cancels}，圈存 {loads}"
    ));
    if torn > 0 {
        lines.push(tr!(
            "Torn, and counted in the shift that settles them: {torn}",
            "另有 {torn} 笔中断的交易，将计入其处理完成时的班次"
        ));
    }
    Report::new(json, lines.join("\n"))
}

/// What is known to have moved, without the wallets that count uses.
fn money(shift: &Shift, purpose: Purpose) -> Total {
    let counts = |sum: &&ShiftTotal| sum.purpose == purpose && sum.unit == Unit::Fen;
    shift.totals.iter().filter(counts).filter(|sum| !sum.exception).map(|sum| sum.amount).sum()
}

fn kind(sum: &ShiftTotal) -> String {
    let name = match sum.purpose {
        Purpose::Sale => tr!("sales", "消费"),
        Purpose::Cancel => tr!("cancels", "撤销"),
        Purpose::Load => tr!("loads", "圈存"),
        Purpose::Withdrawal => tr!("withdrawals", "取现"),
        Purpose::Unload => tr!("unloads", "圈提"),
        Purpose::Collection => tr!("collections", "领取"),
        Purpose::Limit => tr!("new limits", "修改透支限额"),
        _ => tr!("others", "其他"),
    };
    if sum.exception { tr!("{name} in doubt", "{name}（差错）") } else { name }
}

fn place(sum: &ShiftTotal) -> String {
    let pocket = json!(sum.pocket);
    let name = pocket.as_str().unwrap_or_default();
    sum.wallet.map_or_else(|| name.into(), |wallet| format!("{name} {wallet}"))
}

fn amount(sum: &ShiftTotal) -> String {
    match sum.unit {
        Unit::Fen => sum.amount.to_string(),
        Unit::Uses => tr!("{} uses", "{} 次", sum.amount.fen()),
    }
}
