//! `pboc clear` and `pboc rejects`.

use pboc_host::office::ReadClock;
use std::path::{Path, PathBuf};

use clap::Args;
use pboc_core::Explain;
use pboc_host::{Cleared, Clearing, Keys, Reject, write_clearing_file};

use pboc_terminal::Terminal;
use serde_json::json;

use super::output::{progress, save};
use super::till_files;
use crate::context::{Context, lang, tr};
use crate::issuer::{HostArgs, open_host};
use crate::report::{Exit, Failure, Report, Result, warn};
use crate::station::{open_journal, own_terminal};

const JOURNAL: &str = "journal";

#[derive(Args)]
pub(crate) struct Clear {
    /// Clearing files, as CSV or xlsx, or a till's file from --send [default: the home's journal]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Verify the TACs and write nothing
    #[arg(long)]
    check_only: bool,
    /// Check with this key file, and no home
    #[arg(long, value_name = "FILE", requires = "check_only")]
    keys: Option<PathBuf>,
    /// Write the journal's payments as a clearing file, and leave them in the journal
    #[arg(long, value_name = "FILE", group = "written", conflicts_with_all = ["files", "check_only"])]
    export: Option<PathBuf>,
    /// At a till with no network: write all that it has for the issuer
    #[arg(long, value_name = "FILE", group = "written", conflicts_with_all = ["files", "check_only"])]
    send: Option<PathBuf>,
    /// At the issuer, with a till's file: write what goes back to that till
    #[arg(
        long,
        value_name = "FILE",
        group = "written",
        requires = "files",
        conflicts_with = "check_only"
    )]
    reply: Option<PathBuf>,
    /// At the till again: take the issuer's reply
    #[arg(long, value_name = "FILE", conflicts_with_all = ["files", "check_only", "written"])]
    receive: Option<PathBuf>,
    /// Also send all that the issuer has acknowledged in the last 60 days. After `ledger restore`, a till does so by itself
    #[arg(long, conflicts_with_all = ["files", "check_only", "export", "receive"])]
    again: bool,
    /// Overwrite the file of --export, --send or --reply
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    host: HostArgs,
}

#[derive(Args)]
pub(crate) struct Rejects {
    /// Show at most this many, from the latest run back
    #[arg(long, value_name = "N", default_value_t = 100)]
    limit: u32,
    /// Dismiss every reject of this file or sender, named as it is listed. For one, use `pboc resolve`
    #[arg(long, value_name = "SOURCE")]
    dismiss: Option<String>,
    /// Why, for the record
    #[arg(long, requires = "dismiss")]
    note: Option<String>,
}

impl Clear {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        if let Some(path) = &self.export {
            return export(context, path, self.force);
        }
        if let Some(path) = &self.send {
            return till_files::send(context, &self.host, path, self.again, self.force);
        }
        if let Some(path) = &self.receive {
            return till_files::receive(context, &self.host, path);
        }
        if let Some(path) = self.file_of_till()? {
            return self.answer(context, path);
        }
        let cleared = match (self.check_only, &self.keys) {
            (true, Some(keys)) => self.read(context, Clearing::check_only(Keys::read(keys)?)),
            (true, None) => self.read(context, check_in_home(context)?),
            (false, _) if self.files.is_empty() => self.upload(context),
            (false, _) if self.host.is_remote() => Err(not_with_host()),
            (false, _) => self.read(context, open_host(context)?.clearing()?),
        }?;
        Ok(self.report(&cleared))
    }

    /// The file from `--send`, if that is what is to be cleared.
    fn file_of_till(&self) -> Result<Option<&Path>> {
        let is_of_till = |path: &PathBuf| till_files::direction_of(path).is_some();
        if self.reply.is_none() && !self.files.iter().any(is_of_till) {
            return Ok(None);
        }
        match &self.files[..] {
            [path] if !self.check_only => Ok(Some(path)),
            _ => Err(Failure::input(tr!(
                "a till's file is cleared by itself, without --check-only: `pboc clear FILE --reply FILE`",
                "终端的文件须单独清算，且不能加 --check-only：`pboc clear FILE --reply FILE`"
            ))),
        }
    }

    fn answer(&self, context: &Context, path: &Path) -> Result<Report> {
        if self.host.is_remote() {
            return Err(not_with_host());
        }
        let answered = till_files::answer(context, path, self.reply.as_deref(), self.force)?;
        let mut report = self.report(&answered.cleared);
        if let Some(json) = &mut report.json {
            json["terminal"] = json!(answered.credential.terminal);
            json["must_send_again"] = json!(answered.must_send_again);
        }
        Ok(report)
    }

    fn read(&self, context: &Context, mut run: Clearing) -> Result<Cleared> {
        if self.files.is_empty() {
            run.read_records(JOURNAL, &records_of(&open_journal(context)?))?;
        }
        for file in &self.files {
            run.read_file(file, progress(tr!("Checking {}", "正在校验 {}", file.display())))?;
        }
        Ok(run.finish(progress(tr!("Clearing", "正在清算")))?)
    }

    /// Sends all that the journal holds, and brings the hotlist back.
    fn upload(&self, context: &Context) -> Result<Cleared> {
        let mut journal = open_journal(context)?;
        let mut issuer = self.host.connect(context)?;

        let mut terminal = Terminal::new(
            own_terminal(context).unwrap_or_default(),
            &mut journal,
            &crate::clock::now,
        )
        .with_issuer(&mut *issuer);

        let mut verdicts = if self.again { terminal.send_again()? } else { Vec::new() };
        verdicts.extend(terminal.upload()?);
        if let Err(error) = terminal.fetch_hotlist() {
            warn(tr!("the hotlist was not updated: {}", "黑名单未更新：{}", error.explain(lang())));
        }
        // A till with no PSAM image and no credential has no number to check in with.
        let _ = terminal.check_in();
        crate::commands::bank::keep_authorities(&context.home, &mut *issuer);
        // A server of release 0.1 has no zone to tell.
        if self.host.is_remote()
            && let Ok(clock) = self.host.office(context)?.perform(&ReadClock::default())
        {
            crate::clock::follow(&context.home, &clock.time_zone);
        }
        Ok(Cleared::of_upload(JOURNAL, &verdicts, |_| false))
    }

    fn report(&self, cleared: &Cleared) -> Report {
        let Cleared { accepted, duplicate, rejected, flagged, amount, rejects, .. } = cleared;
        let mut lines: Vec<_> = rejects.iter().map(|reject| reject.explain(lang())).collect();
        let unlisted = rejected - rejects.len() as u64;
        if unlisted > 0 {
            lines.push(tr!("... and {unlisted} more", "……另有 {unlisted} 行"));
        }
        lines.extend(cleared.wrong_totals.iter().map(|wrong| wrong.explain(lang())));
        // Only the ledger knows which wallets count uses, so a check gives no sum.
        let sum =
            if self.check_only { String::new() } else { tr!(" ({amount})", "（{amount}）") };
        lines.push(tr!(
            "{accepted} accepted{sum}, {duplicate} duplicate, {rejected} rejected",
            "接受 {accepted} 笔{sum}，重复 {duplicate} 笔，拒绝 {rejected} 笔"
        ));
        if *flagged > 0 {
            lines.push(tr!(
                "{flagged} came from a card or terminal that is not registered, or are dated in the future or after a listing: `pboc audit` lists them",
                "其中 {flagged} 笔来自未登记的卡片或终端，或日期在未来、在列入黑名单之后：详见 `pboc audit`"
            ));
        }
        let mut json = json!(cleared);
        if let Some(fields) = json.as_object_mut().filter(|_| self.check_only) {
            fields.shift_remove("accepted_fen");
            lines.push(tr!("Checked only: nothing was paid", "仅校验：未入账"));
        }
        let report = Report::new(json, lines.join("\n"));
        match rejected {
            0 => report,
            _ => report.failing(Failure::new(
                Exit::Declined,
                tr!("{rejected} rejected and not paid", "{rejected} 笔被拒绝，未入账"),
            )),
        }
    }
}

fn not_with_host() -> Failure {
    Failure::input(tr!(
        "files are cleared in the scheme's home, without --host",
        "清算文件须在系统主目录中处理，不能使用 --host"
    ))
}

/// The ledger is opened only for the factors of cards of added types.
fn check_in_home(context: &Context) -> Result<Clearing> {
    let keys = Keys::of_home(&context.home)?;
    if crate::card_types::stored(context)?.is_empty() {
        return Ok(Clearing::check_only(keys));
    }
    Ok(open_host(context)?.checking()?)
}

/// What a clearing file can hold. The rest is not left out in silence.
fn records_of(journal: &pboc_terminal::Journal) -> Vec<pboc_proto::issuer::Record> {
    if let count @ 1.. = journal.sales().count() {
        warn(tr!(
            "electronic cash purchases that are left out, for `pboc clear` to send: {count}",
            "有 {count} 笔电子现金消费未包含在内，需用 `pboc clear` 上送"
        ));
    }
    if let count @ 1.. =
        journal.undelivered().count() - journal.records().count() - journal.sales().count()
    {
        warn(tr!(
            "exceptions and other results that are left out, for `pboc clear` to send: {count}",
            "有 {count} 笔差错或其他结果未包含在内，需用 `pboc clear` 上送"
        ));
    }
    journal.records().collect()
}

fn export(context: &Context, path: &Path, overwrite: bool) -> Result<Report> {
    let journal = open_journal(context)?;
    save(path, overwrite, |file| write_clearing_file(records_of(&journal), file))?;
    let (count, path) = (journal.records().count(), path.display());
    Ok(Report::new(
        json!({ "exported": count }),
        tr!("Payments written to {path}: {count}", "已将 {count} 笔支付写入 {path}"),
    ))
}

impl Rejects {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let host = open_host(context)?;
        if let Some(source) = &self.dismiss {
            let count = host.dismiss_rejects(source, self.note.as_deref().unwrap_or_default())?;
            let text = tr!("Rejects dismissed: {count}", "已忽略 {count} 条拒绝记录");
            return Ok(Report::new(json!({ "dismissed": count }), text));
        }
        let rejects = host.rejects(self.limit)?;
        let lines = rejects.iter().map(|reject| {
            format!("{}\n  {}\n  {}\n", reject.explain(lang()), reject.content, reject.id())
        });
        let text = if rejects.is_empty() { tr!("None", "无") } else { lines.collect() };
        let with_id = |reject: &Reject| {
            let mut json = json!(reject);
            json["id"] = json!(reject.id());
            json
        };
        Ok(Report::new(json!({ "rejects": Vec::from_iter(rejects.iter().map(with_id)) }), text))
    }
}
