//! `pboc adjust`, `pboc payout`, `pboc ledger confirm` and `pboc report`.

use std::path::PathBuf;

use clap::{ArgGroup, Args};
use pboc_core::{Amount, Date, Total};
use pboc_host::office::{self, Adjustment, Figure, Paid, Period, Sheet};
use pboc_proto::ecard::SubApplication;
use pboc_proto::{Serial, TerminalId};
use serde_json::json;

use super::{fresh_reference, repeat_note};
use crate::args::{positive, typed};
use crate::commands::operator::output::{aligned, save};
use crate::commands::operator::{serial, terminal};
use crate::context::{Context, lang, tr};
use crate::issuer::HostArgs;
use crate::report::{Report, Result};

#[derive(Args)]
#[command(group(ArgGroup::new("target").required(true)))]
pub(crate) struct Adjust {
    /// Yuan that the card, the account or the till gains, such as 12.50, or loses, such as -12.50
    #[arg(value_parser = signed, allow_negative_numbers = true)]
    amount: Total,
    /// The number of the card for which the money waits
    #[arg(long, value_name = "DIGITS", value_parser = serial, group = "target")]
    serial: Option<Serial>,
    /// Its wallet [default: wallet 01 of an E-Card Pass, or else the purse]
    #[arg(long, value_name = "HEX", value_parser = typed::<SubApplication>, requires = "serial")]
    wallet: Option<SubApplication>,
    /// A holder's account
    #[arg(long, value_name = "ID", group = "target")]
    account: Option<String>,
    /// The till whose merchant is owed more, or less
    #[arg(long, value_name = "NUMBER", value_parser = terminal, group = "target")]
    terminal: Option<TerminalId>,
    /// Why. It stays in the books
    #[arg(long, value_name = "TEXT")]
    reason: String,
    /// Your own name for this entry. Run again with it, the command posts nothing more
    #[arg(long, value_name = "TEXT")]
    reference: Option<String>,
    #[command(flatten)]
    host: HostArgs,
}

#[derive(Args)]
pub(crate) struct Payout {
    /// The merchant's id
    merchant: String,
    /// The bank's, for example. Run again with it, the command records nothing more
    #[arg(long, value_name = "TEXT")]
    reference: String,
    /// Yuan [default: all that the merchant is owed]
    #[arg(long, value_parser = typed::<Amount>, allow_negative_numbers = true)]
    amount: Option<Amount>,
    #[command(flatten)]
    host: HostArgs,
}

#[derive(Args)]
pub(crate) struct Confirm {
    #[command(flatten)]
    host: HostArgs,
}

#[derive(Args)]
pub(crate) struct Accounts {
    /// The first day [default: the scheme's first]
    #[arg(long, value_name = "DATE", value_parser = typed::<Date>)]
    from: Option<Date>,
    /// The last day [default: today]
    #[arg(long, value_name = "DATE", value_parser = typed::<Date>)]
    to: Option<Date>,
    /// Also write it as CSV for a spreadsheet
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Also write it as a workbook
    #[arg(long, value_name = "FILE")]
    xlsx: Option<PathBuf>,
    /// Overwrite those files
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    host: HostArgs,
}

fn signed(text: &str) -> Result<Total, String> {
    match text.trim().strip_prefix('-') {
        Some(size) => typed::<Amount>(size).map(|size| -Total::from(size)),
        None => typed::<Amount>(text.trim().trim_start_matches('+')).map(Total::from),
    }
}

impl Adjust {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let (target, figure) = match (self.serial, self.account) {
            (Some(serial), _) => (
                Adjustment::Card { serial, wallet: self.wallet },
                tr!("What waits for card {serial}", "卡 {serial} 的待领款项"),
            ),
            (_, Some(id)) => {
                let figure = tr!("Account {id}", "账户 {id} 的余额");
                (Adjustment::Account { id }, figure)
            }
            _ => {
                let terminal = self.terminal.unwrap_or_default();
                let figure = tr!("What terminal {terminal} has sold", "终端 {terminal} 的营业款");
                (Adjustment::Sales { terminal }, figure)
            }
        };
        let reference = self.reference.unwrap_or_else(fresh_reference);
        let task = office::Adjust::new(target, self.amount, &self.reason, &reference);
        let done = self.host.office(context)?.perform(&task)?;

        let balance = done.answer.balance;
        let mut lines = vec![tr!("{figure} is now {balance}", "{figure}现为 {balance}")];
        lines.extend(done.is_repeat.then(repeat_note));
        let json = json!({ "balance_fen": balance, "repeated": done.is_repeat });
        Ok(Report::new(json, lines.join("\n")))
    }
}

impl Payout {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let mut task = office::Payout::new(&self.merchant, &self.reference);
        task.amount = self.amount.map(positive).transpose()?;
        let done = self.host.office(context)?.perform(&task)?;

        let (Paid { paid, owed, .. }, merchant) = (done.answer, &self.merchant);
        let mut lines = vec![tr!(
            "Recorded a payout of {paid} to {merchant}, who is then owed {owed}",
            "已记录向商户 {merchant} 付款 {paid}，此后尚应付 {owed}"
        )];
        lines.extend(done.is_repeat.then(repeat_note));
        // A script that pays out `paid_fen` must not pay a second time.
        let paid_now = if done.is_repeat { Amount::ZERO } else { paid };
        let json = json!({
            "merchant": merchant,
            "paid_fen": paid_now,
            "recorded_fen": paid,
            "owed_fen": owed,
            "repeated": done.is_repeat,
        });
        Ok(Report::new(json, lines.join("\n")))
    }
}

impl Confirm {
    pub(crate) fn run(self, context: &Context) -> Result<Report> {
        let confirmed = self.host.office(context)?.perform(&office::Confirm::default())?;
        let mut lines = vec![if confirmed.was_unconfirmed {
            tr!("The ledger is confirmed", "账本已确认")
        } else {
            tr!("The ledger needed no confirming", "账本无需确认")
        }];
        if !confirmed.silent.is_empty() {
            let tills = Vec::from_iter(confirmed.silent.iter().map(ToString::to_string)).join(", ");
            lines.push(tr!(
                "These tills have yet to run `pboc clear`: {tills}",
                "以下终端尚未运行 `pboc clear`：{tills}"
            ));
        }
        Ok(Report::new(confirmed, lines.join("\n")))
    }
}

impl Accounts {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let period = Period { from: self.from, to: self.to };
        let accounts = self.host.office(context)?.perform(&period)?;
        if let Some(path) = &self.csv {
            save(path, self.force, |file| accounts.write_csv(lang(), file))?;
        }
        if let Some(path) = &self.xlsx {
            save(path, self.force, |file| accounts.write_xlsx(lang(), file))?;
        }
        let text = accounts.sheets(lang()).map(show).join("\n\n");
        Ok(Report::new(accounts, text))
    }
}

fn show(Sheet { title, headings, rows, .. }: Sheet) -> String {
    let is_number = |column| {
        matches!(
            rows.first().and_then(|row| row.get(column)),
            Some(Figure::Yuan(_) | Figure::Count(_))
        )
    };
    let heading =
        |(column, name)| if is_number(column) { format!(">{name}") } else { String::from(name) };
    let header = Vec::from_iter(headings.into_iter().enumerate().map(heading)).join("|");
    let cells = rows.iter().map(|row| row.iter().map(Figure::to_string).collect());
    format!("{title}\n{}", aligned(&header, cells))
}
