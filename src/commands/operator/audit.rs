//! `pboc audit` and `pboc resolve`.

use clap::{Args, ValueEnum};
use pboc_core::Explain;
use pboc_host::{Cause, Decision, Exception};
use pboc_terminal::{Receipt, Resolution};
use serde_json::json;

use super::output::{or_blank, row, table};
use crate::commands::recover::kept;
use crate::context::{Context, lang, tr};
use crate::issuer::open_host;
use crate::report::{Exit, Failure, Report, Result};
use crate::station::open_journal;

#[derive(Args)]
pub(crate) struct Audit {
    /// Also exit with 1 if anything is open
    #[arg(long)]
    strict: bool,
}

#[derive(Args)]
pub(crate) struct Resolve {
    /// Its name in the audit, or in `pboc rejects`
    exception: String,
    /// What happened
    decision: Finding,
    /// Why, for the record
    #[arg(long, default_value = "", hide_default_value = true)]
    note: String,
}

#[derive(Clone, Copy, ValueEnum)]
enum Finding {
    /// The card did act: book the transaction
    Done,
    /// The card did not act: take back what is in suspense
    NotDone,
    /// It moves no money, and has been looked into
    Dismiss,
    /// The card paid, and then paid again: book the purchase, and refund it
    Refund,
}

impl Audit {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let host = open_host(context)?;
        let (mut torn, uncleared) = in_journal(context)?;
        let mut audit = host.audit()?;
        // A torn load is in the ledger too.
        torn.retain(|torn| !audit.exceptions.iter().any(|exception| is_about(exception, torn)));
        audit.open += torn.len() as u64;

        let mut json = json!(audit);
        (json["torn"], json["uncleared"]) = (torn.iter().map(kept).collect(), json!(uncleared));
        let report = Report::new(json, describe(&audit, &torn, uncleared));
        let fault = match audit.open {
            _ if !audit.balanced => tr!("the books do not balance", "账目不平"),
            open if open > 0 && self.strict => tr!("{open} open", "有 {open} 项未结"),
            _ => return Ok(report),
        };
        Ok(report.failing(Failure::new(Exit::Declined, fault)))
    }
}

/// The home's transactions whose outcome is not known, and how many payments await clearing.
fn in_journal(context: &Context) -> Result<(Vec<Receipt>, usize)> {
    if !context.home.join("journal").exists() {
        return Ok((Vec::new(), 0));
    }
    let journal = open_journal(context)?;
    let exceptions = journal
        .undelivered()
        .filter(|item| matches!(item.settlement(), Some(Resolution::Exception(_))));
    let torn = exceptions.chain(journal.pending()).map(|item| item.receipt()).collect();
    Ok((torn, journal.records().count() + journal.sales().count()))
}

fn is_about(exception: &Exception, torn: &Receipt) -> bool {
    exception.serial.map(|serial| serial.factor()) == Some(torn.serial.factor())
        && exception.terminal == Some(torn.terminal)
        && matches!(exception.cause, Cause::UnknownOutcome { transaction, counter, .. }
            if (transaction, counter) == (torn.kind, torn.counter))
}

fn describe(audit: &pboc_host::Audit, torn: &[Receipt], uncleared: usize) -> String {
    let totals = [
        row![tr!("Loaded", "圈存"), audit.loaded],
        row![tr!("Spent", "消费"), audit.spent],
        row![tr!("Unloaded", "圈提"), audit.unloaded],
        row![tr!("On cards", "卡内余额"), audit.on_cards],
        row![tr!("In accounts", "账户余额"), audit.in_accounts],
        row![tr!("In suspense", "挂账"), audit.suspense],
    ];
    let has_opening = audit.opening != pboc_core::Total::ZERO;
    let opening = has_opening.then(|| row![tr!("Opening balances", "期初余额"), audit.opening]);
    let has_holds = audit.held != pboc_core::Total::ZERO;
    let held = has_holds.then(|| row![tr!("Pre-authorised", "预授权冻结"), audit.held]);
    let has_dues = audit.owed != pboc_core::Total::ZERO;
    let owed = has_dues.then(|| row![tr!("Waiting for cards", "待领款项"), audit.owed]);
    let rows = opening.into_iter().chain(totals).chain(held).chain(owed);
    let mut lines = vec![table(&tr!("|>Yuan", "|>元"), rows)];
    lines.extend(audit.faults.iter().map(|fault| fault.explain(lang())));
    lines.extend(audit.exceptions.iter().map(|exception| {
        let Exception { id, cause, serial, terminal, amount, file, .. } = exception;
        let about = [
            serial.map(|serial| tr!("; card {serial}", "；卡片 {serial}")),
            terminal.map(|terminal| tr!("; terminal {terminal}", "；终端 {terminal}")),
            amount.map(|amount| tr!("; {amount}", "；{amount} 元")),
            file.as_ref().map(|file| tr!("; file {file}", "；文件 {file}")),
        ];
        format!("{id}\n  {}{}", cause.explain(lang()), about.map(or_blank).concat())
    }));
    lines.extend(torn.iter().map(|Receipt { serial, amount, unit, .. }| {
let amount = unit.show(*amount, lang());
        tr!(
            "The journal holds a torn transaction of {amount} with card {serial}: see `pboc journal`",
            "终端流水中有卡片 {serial} 的一笔中断交易，金额 {amount}：详见 `pboc journal`"
        )
    }));
    if uncleared > 0 {
        lines.push(tr!(
            "Payments in the journal that await `pboc clear`: {uncleared}",
            "终端流水中有 {uncleared} 笔支付待 `pboc clear` 清算"
        ));
    }
    let (open, rejected) = (audit.open, audit.rejected);
    if rejected > 0 {
        lines.push(tr!(
            "Rejected rows, which `pboc rejects` lists: {rejected}",
            "有 {rejected} 行被拒绝：详见 `pboc rejects`"
        ));
    }
    lines.push(match audit.balanced {
        true => tr!("The books balance; {open} open", "账目平衡；未结 {open} 项"),
        false => tr!("The books do NOT balance; {open} open", "账目不平；未结 {open} 项"),
    });
    lines.join("\n")
}

impl Resolve {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let decision = match self.decision {
            Finding::Done | Finding::Refund => Decision::Done,
            Finding::NotDone => Decision::NotDone,
            Finding::Dismiss => Decision::Dismiss,
        };
        let (id, host) = (&self.exception, open_host(context)?);
        if let Finding::Refund = self.decision {
            host.refund_doubt(id, &self.note)?;
            let text =
                tr!("Closed {id}: its refund waits for the card", "已结清 {id}：退款等待卡片领取");
            return Ok(Report::new(json!({ "id": id, "decision": "refund" }), text));
        }
        host.resolve(id, decision, &self.note)?;
        Ok(Report::new(
            json!({ "id": id, "decision": decision }),
            tr!("Closed {id}", "已结清 {id}"),
        ))
    }
}
