//! `pboc pos`: a POS terminal for any host that speaks UnionPay's ISO 8583.

mod acquirer;
mod day;
mod issuer;
mod line;
mod memory;
mod requests;
mod sale;
mod sign_in;
mod slips;

use std::time::Duration;

use acquirer::{Acquirer, not_signed_in};
use clap::{Args, Subcommand};
use line::Line;
use memory::{Entry, Memory, Quote};
use pboc_core::Amount;
use pboc_proto::TerminalId;
use pboc_proto::bank::Pan;
use pboc_proto::bank::pos::{Number, Reconciliation};
use pboc_terminal::{Journal, Terminal};
use serde_json::json;

use super::operator::output::make_folder;
use crate::args::{PinArg, positive, seconds, typed};
use crate::context::{Context, tr};
use crate::report::{Exit, Failure, Report, Result, warn};
use crate::station::JOURNAL_FILE;

/// In the home. Its sales belong to another host, so it has a journal of its own.
const FOLDER: &str = "pos";
const MEMORY_FILE: &str = "terminal.json";
/// How long a customer waits for messages that a later command can send as well.
const BRIEF_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Args)]
pub(crate) struct Command {
    #[command(subcommand)]
    action: Action,
    /// How long to wait for each answer of the host
    #[arg(long, global = true, value_name = "SECONDS", value_parser = seconds, default_value = "60")]
    timeout: Duration,
    /// Print each message decoded on standard error, with its PIN block masked
    #[arg(long, global = true)]
    show: bool,
}

#[derive(Subcommand)]
enum Action {
    /// Fetch working keys, CA keys and AID parameters from the host
    SignIn(sign_in::SignIn),
    /// Sell with a bank card
    Sale(sale::Sale),
    /// Take back an online purchase of the open batch
    Void {
        /// The purchase's trace number
        #[arg(value_name = "TRACE", value_parser = trace_number)]
        purchase: Number,
        #[command(flatten)]
        pin: PinArg,
    },
    /// Give back all or part of any earlier sale
    Refund(Refund),
    /// Find out whether a torn card has paid
    Recover(sale::Recover),
    /// List the open batch
    List,
    /// Compare the batch's totals with the host's, upload it, and start the next
    Settle {
        /// Close the batch even if the host will not take a message, and list what it lacks
        #[arg(long)]
        force: bool,
    },
}

#[derive(Args)]
struct Refund {
    /// Yuan, such as 12.50
    #[arg(value_parser = typed::<Amount>, allow_negative_numbers = true)]
    amount: Amount,
    /// The card's number
    #[arg(long, value_parser = typed::<Pan>)]
    pan: Pan,
    /// The reference on the sale's receipt
    #[arg(long, value_parser = reference)]
    reference: String,
    /// The day of the sale
    #[arg(long, value_name = "MMDD", value_parser = month_and_day, default_value = "0000", hide_default_value = true)]
    date: String,
}

fn trace_number(text: &str) -> Result<Number, String> {
    Number::parse(text).ok_or_else(|| tr!("it has up to 6 digits", "应为不超过 6 位的数字"))
}

fn reference(text: &str) -> Result<String, String> {
    if text.len() != 12 || !text.is_ascii() {
        return Err(tr!("it has 12 characters", "应为 12 个字符"));
    }
    Ok(text.into())
}

fn month_and_day(text: &str) -> Result<String, String> {
    if text.len() != 4 || Number::parse(text).is_none() {
        return Err(tr!("write it as 1231", "请写成 1231 的形式"));
    }
    Ok(text.into())
}

/// The terminal for the length of one command. Its journal's lock keeps other commands waiting.
struct Pos {
    journal: Journal,
    acquirer: Acquirer,
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let pos = &mut self.open(context)?;
        match self.action {
            Action::SignIn(command) => command.run(pos),
            Action::Sale(command) => command.run(context, pos),
            Action::Recover(command) => command.run(context, pos),
            Action::Void { purchase, pin } => {
                pos.acquirer.ensure_open_batch()?;
                let voided = pos.acquirer.void(purchase, pin.given()?.as_ref());
                pos.send_due_or_warn(Ok(()));
                Ok(pos.report_slip(voided?))
            }
            Action::Refund(Refund { amount, pan, reference, date }) => {
                pos.acquirer.ensure_open_batch()?;
                let sale =
                    Quote { reference: Some(reference), date: Some(date), ..Quote::default() };
                let trace = pos.acquirer.refund(pan, positive(amount)?, sale)?;
                Ok(pos.report_slip(trace))
            }
            Action::List => Ok(pos.list()),
            Action::Settle { force } => pos.settle(force),
        }
    }

    fn open(&self, context: &Context) -> Result<Pos> {
        let folder = context.home.join(FOLDER);
        let path = folder.join(MEMORY_FILE);
        if !path.exists() && !matches!(self.action, Action::SignIn(_)) {
            return Err(not_signed_in());
        }
        make_folder(&folder)?;
        let journal = pboc_io::open_journal(&folder.join(JOURNAL_FILE))?;
        let kept = Memory::load(&path)?;
        let memory = match &self.action {
            Action::SignIn(sign_in) => sign_in.configure(kept)?,
            _ => kept.ok_or_else(not_signed_in)?,
        };
        let line = Line { patience: self.timeout, is_shown: self.show };
        let mut pos =
            Pos { journal, acquirer: Acquirer { memory, path, line, entry: Entry::Contact } };
        pos.take_from_journal()?;
        Ok(pos)
    }
}

impl Pos {
    fn terminal(&mut self) -> Terminal<'_, 'static> {
        Terminal::new(TerminalId::default(), &mut self.journal, &crate::clock::now)
            .with_issuer(&mut self.acquirer)
    }

    /// Moves what has ended from the journal to the batch. A sale that a crash cut short ends here.
    fn take_from_journal(&mut self) -> Result<()> {
        self.terminal().upload()?;
        Ok(())
    }

    /// What cannot be sent now waits in the batch. `kept` is how storing it went.
    fn send_due_or_warn(&mut self, kept: Result<()>) {
        let line = &mut self.acquirer.line;
        line.patience = line.patience.min(BRIEF_PATIENCE);
        if let Err(failure) = kept.and_then(|()| self.acquirer.send_due()) {
            let remedy = tr!("The next command tries again.", "下一条命令会再次尝试。");
            warn(failure.at(tr!("not yet sent", "尚未上送")).advise(remedy).message);
        }
    }

    fn report_slip(&self, trace: Number) -> Report {
        let memory = &self.acquirer.memory;
        match memory.slip(trace) {
            Some(slip) => Report::new(slips::json(memory, slip), slips::receipt(memory, slip)),
            None => Report::printed(),
        }
    }

    fn list(&self) -> Report {
        let memory = &self.acquirer.memory;
        let (batch, totals, torn) = (memory.batch, memory.totals(), self.journal.pending().len());
        let mut lines = vec![
            slips::list(memory.slips.iter()),
            slips::totals(&[(tr!("Batch {batch}", "批次 {batch}"), totals)]),
        ];
        if torn > 0 {
            lines.push(torn_sales(torn));
        }
        let slips: Vec<_> = memory.slips.iter().map(|slip| slips::json(memory, slip)).collect();
        let json = json!({ "batch": batch, "slips": slips, "totals": totals, "torn": torn });
        Report::new(json, lines.join("\n\n"))
    }

    fn settle(&mut self, by_force: bool) -> Result<Report> {
        match self.acquirer.send_due() {
            Err(failure) if by_force => warn(failure.at(tr!("not sent", "未能上送")).message),
            sent => sent?,
        }
        let memory = &self.acquirer.memory;
        let (batch, own) = (memory.batch, memory.totals());
        let unshown = memory.slips.iter().filter(|slip| slip.is_unshown && slip.took_place());
        let mut lines = Vec::from_iter(unshown.map(|slip| slips::receipt(memory, slip)));
        let open = || memory.slips.iter().filter(|slip| slip.needs_a_person());
        let (listing, open) =
            (slips::list(open()), Vec::from_iter(open().map(|slip| slips::json(memory, slip))));

        let (hosts, result) = self.acquirer.settle(by_force)?.domestic;
        let agreed = result == Reconciliation::Agreed;
        let parties = [(tr!("Terminal", "终端"), own), (tr!("Host", "主机"), hosts)];
        lines.push(slips::totals(&parties[..if agreed { 1 } else { 2 }]));
        let torn = self.journal.pending().len();
        if torn > 0 {
            lines.push(torn_sales(torn));
        }
        if !open.is_empty() {
            lines.push(tr!(
                "Take these up with the acquirer:\n{listing}",
                "以下交易请与收单机构核对：\n{listing}"
            ));
        }
        lines.push(tr!("Batch {batch} is closed", "批次 {batch} 已结算"));
        let json = json!({
            "batch": batch,
            "agreed": agreed,
            "totals": own,
            "host_totals": hosts,
            "open": open,
            "torn": torn,
        });
        let report = Report::new(json, lines.join("\n"));
        if agreed {
            return Ok(report);
        }
        let differ =
            tr!("the host's totals differ, so the batch was uploaded", "对账不平，已批上送");
        Ok(report.failing(Failure::new(Exit::Declined, differ)))
    }
}

fn torn_sales(count: usize) -> String {
    tr!("Torn sales that wait for their cards: {count}", "有 {count} 笔中断的交易在等待卡片")
}
