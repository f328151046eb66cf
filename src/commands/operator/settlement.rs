//! `pboc settlement`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use pboc_core::{Date, Total};
use pboc_host::DayOf;
use serde_json::json;

use super::output::{or_blank, row, save, table};
use crate::args::typed;
use crate::context::{Context, lang, tr};
use crate::issuer::open_host;
use crate::report::{Report, Result};

#[derive(Args)]
pub(crate) struct Settlement {
    /// This day only [default: every day]
    #[arg(long, value_name = "DATE", value_parser = typed::<Date>, conflicts_with_all = ["from", "to"])]
    day: Option<Date>,
    /// The first day
    #[arg(long, value_name = "DATE", value_parser = typed::<Date>)]
    from: Option<Date>,
    /// The last day
    #[arg(long, value_name = "DATE", value_parser = typed::<Date>)]
    to: Option<Date>,
    /// The day under which a sale counts
    #[arg(long, default_value = "sale")]
    by: By,
    /// Only this enterprise's terminals
    #[arg(long, value_name = "ID", value_parser = crate::commands::ecard::enterprise)]
    enterprise: Option<pboc_proto::ecard::EnterpriseId>,
    /// Also write it as CSV for a spreadsheet
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Overwrite the CSV file
    #[arg(long, requires = "csv")]
    force: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum By {
    /// The day of the sale: a late upload changes a past day
    Sale,
    /// The day it was cleared: a past day never changes, so pay merchants by this
    Clearing,
}

impl Settlement {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let by = match self.by {
            By::Sale => DayOf::Sale,
            By::Clearing => DayOf::Clearing,
        };
        let (host, from, to) = (open_host(context)?, self.day.or(self.from), self.day.or(self.to));
        if from.zip(to).is_some_and(|(from, to)| from > to) {
            return Err(crate::report::Failure::input(tr!(
                "--to is before --from",
                "--to 早于 --from"
            )));
        }
        let rows = match self.enterprise {
            Some(enterprise) => host.enterprise_settlement(enterprise, from, to, by),
            None => host.settlement(from, to, by),
        }?;
        if let Some(path) = &self.csv {
            save(path, self.force, |file| pboc_host::Settlement::write_csv(&rows, lang(), file))?;
        }
        let count: i64 = rows.iter().map(|row| row.count).sum();
        let amount: Total = rows.iter().map(|row| row.amount).sum();
        let uses: i64 = rows.iter().map(|row| row.uses).sum();
        let lines = rows.iter().map(|day| {
            let unassigned =
                day.terminal.map(|terminal| tr!("(terminal {terminal})", "(终端 {terminal})"));
            let name = or_blank(day.name.clone().or(unassigned));
            row![day.day, or_blank(day.merchant.as_ref()), name, day.count, day.amount, day.uses]
        });
        let header =
            tr!("Day|Merchant|Name|>Sales|>Yuan|>Uses", "日期|商户号|名称|>笔数|>金额|>次数");
        let text =
            table(&header, lines.chain([row![tr!("Total", "合计"), "", "", count, amount, uses]]));
        Ok(Report::new(
            json!({ "rows": rows, "count": count, "amount_fen": amount, "uses": uses }),
            text,
        ))
    }
}
