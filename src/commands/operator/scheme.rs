//! `pboc init` and `pboc ledger`.

use super::clock::ClockArgs;
use crate::args::typed;
use crate::commands::office::Confirm;
use pboc_host::HostError;
use pboc_io::TimeZone;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use pboc_host::{Audit, Credential, Host, Role};
use pboc_proto::TerminalId;
use serde_json::json;

use super::terminals::{credential_table, save_credential};
use crate::commands::card::issue_own_psam;
use crate::context::{Context, tr};
use crate::issuer::{credential_path, open_host};
use crate::report::{Failure, Report, Result, warn};
use crate::station::psam_path;

#[derive(Args)]
pub(crate) struct Init {
    /// The master keys [default: random]
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,
    /// Where the scheme's days begin and end, such as Asia/Shanghai [default: this computer's]
    #[arg(long, value_name = "ZONE", value_parser = typed::<TimeZone>, allow_hyphen_values = true)]
    time_zone: Option<TimeZone>,
    #[command(flatten)]
    database: Database,
}

#[derive(Args)]
pub(crate) struct Database {
    /// An empty PostgreSQL database, as postgres://... [default: SQLite, in the home]
    #[arg(long, value_name = "URL")]
    db: Option<String>,
}

#[derive(Subcommand)]
pub(crate) enum LedgerCommand {
    /// Copy the keys and the ledger to a new folder, while payments go on
    Backup {
        /// The backup's folder
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
    /// Make the home's scheme from a backup
    Restore {
        /// The backup's folder
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        #[command(flatten)]
        database: Database,
    },
    /// Say that a restored or upgraded ledger has every payout, so that it pays again
    Confirm(Confirm),
    /// Show the scheme's time and the day on which it books, or change its time zone
    Clock(ClockArgs),
    /// Move the ledger from SQLite to PostgreSQL
    Move {
        /// An empty database, as postgres://...
        #[arg(long, value_name = "URL")]
        db: String,
    },
}

impl Init {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let home = context.home.display();
        if !Host::exists(&context.home) && has_terminal(context) {
            return Err(Failure::input(tr!(
                "{home} is the home of another scheme's terminal",
                "{home} 是另一个系统的终端的主目录"
            )));
        }
        let host = Host::create(&context.home, self.keys.as_deref(), self.database.db.as_deref())?;
        if let Some(zone) = &self.time_zone {
            host.set_time_zone(zone)?;
        }
        let zone = crate::clock::follow_host(&context.home, &host)?.time_zone;
        let terminal = add_own_terminal(context, &host)?;
        let mut text = tr!("New scheme in {home}", "已在 {home} 建立新系统");
        if let Some(terminal) = terminal {
            text += &tr!(", with terminal {terminal}", "，自带终端 {terminal}");
        }
        text += &tr!("\nIts time zone is {zone}", "\n时区为 {zone}");
        let generated = host.generated_keys();
        if self.keys.is_some() && !generated.is_empty() {
            text += &tr!(
                "\nThe file lacks these keys, so they were generated. No card made elsewhere has them:\n  {}",
                "\n文件中缺少以下密钥，已随机生成，别处发行的卡片没有这些密钥：\n  {}",
                generated.join("\n  ")
            );
        }
        Ok(Report::new(
            json!({ "home": context.home.to_string_lossy(), "terminal": terminal, "time_zone": zone, "generated_keys": generated }),
            text,
        ))
    }
}

fn has_terminal(context: &Context) -> bool {
    psam_path(context).exists() || credential_path(&context.home).exists()
}

/// `None` if an HSM holds a key that its PSAM would need.
fn add_own_terminal(context: &Context, host: &Host) -> Result<Option<TerminalId>> {
    let terminal = match issue_own_psam(context, host) {
        Err(failure) if host.key_infos()?.iter().any(|key| key.in_hsm) => {
            warn(failure.at(tr!("the home has no terminal", "主目录未配置终端")).message);
            return Ok(None);
        }
        issued => issued?,
    };
    save_credential(host, Role::Desk, Some(terminal), &credential_path(&context.home), false)?;
    Ok(Some(terminal))
}

impl LedgerCommand {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let mut revived = None;
        let (audit, done) = match self {
            Self::Clock(command) => return command.run(context),
            Self::Confirm(command) => return command.run(context),
            Self::Backup { folder } => (
                open_host(context)?.copy_to(&folder, None)?,
                tr!(
                    "Backed up to {}, which holds the master keys: guard it",
                    "已备份到 {}，其中含有主密钥，请妥善保管",
                    folder.display()
                ),
            ),
            Self::Restore { folder, database } => {
                let is_occupied = Host::exists(&context.home);
                let audit = Host::open(&folder)?.copy_to(&context.home, database.db.as_deref());
                let audit = audit.map_err(|error| {
                    if is_occupied { how_to_make_room(error) } else { error.into() }
                })?;
                let last_in_backup =
                    open_host(context)?.credentials()?.last().map_or(0, |one| one.id);
                // A PSAM is never copied, since its counter must not repeat.
                if !has_terminal(context) {
                    add_own_terminal(context, &open_host(context)?)?;
                }
                crate::card_types::share(&context.home, &open_host(context)?);
                if let Err(failure) = super::hotlist::tell_own_terminal(context) {
                    warn(failure.message);
                }
                let mut credentials = open_host(context)?.credentials()?;
                credentials.retain(|one| one.revoked.is_none() && one.id <= last_in_backup);
                revived = Some(credentials);
                warn(tr!(
                    "have every till run `pboc clear`, enter the payouts since the backup with `pboc payout --amount`, and then run `pboc ledger confirm`",
                    "请让每台终端运行 `pboc clear`，用 `pboc payout --amount` 补录备份之后的付款，再运行 `pboc ledger confirm`"
                ));
                (audit, tr!("Restored to {}", "已恢复到 {}", context.home.display()))
            }
            Self::Move { db } => (
                open_host(context)?.move_ledger(&db)?,
                tr!(
                    "The ledger is now in PostgreSQL: restart any server",
                    "账本已迁移至 PostgreSQL：请重启所有服务"
                ),
            ),
        };
        let Audit { loaded, spent, .. } = audit;
        let agreed = tr!(
            "Both audits agree: {loaded} loaded, {spent} spent",
            "两边审计一致：圈存 {loaded}，消费 {spent}"
        );
        let (mut json, mut text) = (json!(audit), format!("{done}\n{agreed}"));
        if let Some(credentials) = revived {
            json["credentials"] = json!(credentials);
            text += &describe_revived(&credentials);
        }
        Ok(Report::new(json, text))
    }
}

/// The home's journal has what the backup lacks, so it must stay.
fn how_to_make_room(error: HostError) -> Failure {
    Failure::from(error).advise(tr!(
        "To restore here, first move keys.toml, database.toml and ledger.sqlite* elsewhere. Leave the terminal's files.",
        "如需恢复到此目录，请先移走 keys.toml、database.toml 和 ledger.sqlite*，并保留终端的文件。"
    ))
}

/// A backup cannot know which of its credentials were revoked later, so all are listed.
fn describe_revived(credentials: &[Credential]) -> String {
    if credentials.is_empty() {
        return String::new();
    }
    let heading = tr!(
        "These credentials work again. Revoke any that was revoked since the backup, before a server starts:",
        "以下凭据恢复有效。备份之后吊销过的，请在启动服务之前再次吊销："
    );
    format!("\n{heading}\n{}", credential_table(credentials))
}
