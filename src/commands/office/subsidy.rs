//! `pboc subsidy`.

use std::path::PathBuf;

use clap::Subcommand;
use pboc_core::{Date, Explain};
use pboc_host::office::{Grant, Granted, RefusedRow, SubsidyFile};
use serde_json::json;

use super::repeat_note;
use crate::args::typed;
use crate::context::{Context, lang, tr};
use crate::issuer::HostArgs;
use crate::report::{Failure, Report, Result, warn_of_hidden};

/// The most wrong rows that are printed.
const LISTED: usize = 100;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Have each card of a list owed a subsidy. One wrong row stops them all
    Grant {
        /// CSV or xlsx, with the columns number and amount (yuan)
        file: PathBuf,
        /// The list's name, such as the month. Run again with it, the command grants nothing more
        #[arg(long, value_name = "TEXT")]
        reference: String,
        /// The last day on which it can be collected [default: none]
        #[arg(long, value_name = "DATE", value_parser = typed::<Date>)]
        expires: Option<Date>,
        #[command(flatten)]
        host: HostArgs,
    },
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let Self::Grant { file, reference, expires, host } = self;
        let SubsidyFile { rows, unreadable, hidden_sheets, .. } = Grant::read_rows(&file)?;
        warn_of_hidden(&hidden_sheets);
        if !unreadable.is_empty() {
            return Ok(refusal(&unreadable));
        }
        let mut grant = Grant::new(&reference, rows);
        grant.expires = expires;
        let done = host.office(context)?.perform(&grant)?;

        let Granted { granted, amount, refused, .. } = &done.answer;
        if !refused.is_empty() {
            return Ok(refusal(refused));
        }
        if *granted == 0 {
            let why = tr!("it has no row with an amount", "其中没有带金额的行");
            return Err(Failure::input(why).at(file.display()));
        }
        let mut lines = vec![tr!(
            "Subsidies granted: {granted}, for {amount} in all",
            "已发放补贴 {granted} 笔，合计 {amount}"
        )];
        lines.extend(done.is_repeat.then(repeat_note));
        let mut json = json!(done.answer);
        json["repeated"] = json!(done.is_repeat);
        Ok(Report::new(json, lines.join("\n")))
    }
}

fn refusal(rows: &[RefusedRow]) -> Report {
    let lines = Vec::from_iter(rows.iter().take(LISTED).map(|row| row.explain(lang())));
    let count = rows.len();
    let why = tr!(
        "nothing was granted; rows to correct: {count}",
        "未发放任何补贴：有 {count} 行需要更正"
    );
    let json = json!({ "granted": 0, "amount_fen": 0, "refused": rows });
    Report::new(json, lines.join("\n")).failing(Failure::input(why))
}
