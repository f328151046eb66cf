//! `pboc iterm issue`, `change` and `list`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use pboc_core::{Hex, Status};
use pboc_host::{Centre, Host, NewIterm, QueuedChange};
use pboc_io::{DeviceFile, SystemRandom};
use pboc_iterm::pki::Certificate;
use pboc_iterm::{Change, Device, Memory, Place, SoftModule};
use serde_json::json;

use super::{DialectArgs, LevelArg, SuiteArg, read_certificate};
use crate::args::{Bytes, typed};
use crate::commands::operator::output::{or_blank, row, table};
use crate::context::{Context, tr};
use crate::issuer::open_host;
use crate::report::{Failure, Report, Result};

#[derive(Args)]
pub(crate) struct Issue {
    /// The new device file
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    suite: SuiteArg,
    /// A centre's PIN certificate; two at most [default: that of the home's own centre]
    #[arg(long, value_name = "FILE")]
    pin_cert: Vec<PathBuf>,
    /// The terminal's number, of 8 digits at most [default: the next free one]
    #[arg(long, value_name = "DIGITS")]
    number: Option<u32>,
    /// The institution's code, of 8 digits at most
    #[arg(long, value_name = "DIGITS", default_value_t = 0)]
    institution: u32,
    /// How long its certificate lasts
    #[arg(long, value_name = "N", default_value_t = 10)]
    years: u32,
    #[command(flatten)]
    level: LevelArg,
    #[command(flatten)]
    dialect: DialectArgs,
}

impl Issue {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let (host, mut new, out) =
            (open_host(context)?, NewIterm::new(self.suite.get()), self.out.display());
        if self.out.exists() {
            return Err(Failure::input(tr!("the file already exists", "文件已存在")).at(out));
        }
        new.pin_certificates =
            self.pin_cert.iter().map(|path| read_certificate(path)).collect::<Result<_>>()?;
        (new.number, new.institution, new.level, new.years) =
            (self.number, self.institution, self.level.get(), self.years);
        let mut device =
            Device::new(SoftModule::new(None, SystemRandom), Memory::blank(self.dialect.get()));
        let id = host.issue_iterm(&mut device.on_bench(), &new)?;
        DeviceFile::create(&self.out, &device)?;
        let json = json!({ "terminal": id, "terminal_data": device.memory().terminal_data(), "suite": new.suite, "file": self.out.to_string_lossy() });
        Ok(Report::new(
            json,
            tr!("Issued internet terminal {id} as {out}", "已发行互联网终端 {id}，保存在 {out}"),
        ))
    }
}

#[derive(Args)]
pub(crate) struct QueueChange {
    /// The terminal's number, as `iterm list` shows it
    #[arg(value_parser = crate::commands::operator::terminal)]
    terminal: pboc_proto::TerminalId,
    #[command(flatten)]
    what: What,
    /// The centre that is to make the change
    #[arg(long, value_name = "NAME", default_value = Centre::DEFAULT_NAME)]
    centre: String,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
struct What {
    /// Add a root or a PIN certificate
    #[arg(long, value_name = "FILE")]
    add: Option<PathBuf>,
    /// Replace a root or a PIN certificate
    #[arg(long, value_name = "FILE")]
    update: Option<PathBuf>,
    /// Delete a certificate. Without its first root a terminal can never open a channel again
    #[arg(long, value_name = "CERTIFICATE")]
    delete: Option<PlaceName>,
    /// Set tags 9F06, 9F09, 9F1A, 5F2A, 9F1C or 9F4E; an empty one goes back to its default
    #[arg(long, value_name = "TLV", value_parser = typed::<Bytes>)]
    parameters: Option<Bytes>,
}

#[derive(Clone, Copy, ValueEnum)]
enum PlaceName {
    Root,
    SecondRoot,
    Pin,
}

impl QueueChange {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let change = match self.what {
            What { add: Some(path), .. } => Change::Add(read_certificate(&path)?),
            What { update: Some(path), .. } => Change::Update(read_certificate(&path)?),
            What { delete: Some(PlaceName::Root), .. } => Change::Delete(Place::Root),
            What { delete: Some(PlaceName::SecondRoot), .. } => Change::Delete(Place::SecondRoot),
            What { delete: Some(PlaceName::Pin), .. } => Change::Delete(Place::Pin),
            What { parameters, .. } => Change::Parameters(parameters.unwrap_or_default().0),
        };
        let (terminal, centre) = (self.terminal, self.centre);
        open_host(context)?.queue_change(terminal, &centre, &change)?;
        let text = tr!(
            "Terminal {terminal} gets the change at its next visit to {centre}",
            "终端 {terminal} 下次连接 {centre} 时将执行此变更"
        );
        Ok(Report::new(json!({ "terminal": terminal, "centre": centre, "change": change }), text))
    }
}

pub(super) fn list(context: &Context) -> Result<Report> {
    let (host, mut entries, mut rows): (Host, _, _) = (open_host(context)?, Vec::new(), Vec::new());
    for issued in host.certificates()? {
        let (Some(terminal), own) = (issued.terminal, &issued.certificate) else { continue };
        let (changes, expires) = (host.queued_changes(terminal)?, *own.days().end());
        let shown = changes.iter().map(summary).collect::<Vec<_>>().join("; ");
        let changes = changes.iter().map(|queued| {
            json!({ "centre": queued.centre, "change": queued.change, "status": queued.status.map(|status| status.to_string()) })
        });
        let (serial, changes) = (Hex(own.serial()).to_string(), changes.collect::<Vec<_>>());
        rows.push(row![terminal, serial, expires, or_blank(issued.revoked), shown]);
        entries.push(json!({ "terminal": terminal, "certificate": serial, "expiry": expires, "revoked": issued.revoked, "changes": changes }));
    }
    let header =
        tr!("Terminal|Certificate|Expires|Revoked|Changes", "终端|证书|有效期至|吊销日期|变更");
    Ok(Report::new(json!({ "terminals": entries }), table(&header, rows.into_iter())))
}

fn summary(queued: &QueuedChange) -> String {
    let named = |certificate: &Certificate| certificate.name().to_owned();
    let what = match &queued.change {
        Change::Add(new) => tr!("add {}", "添加 {}", named(new)),
        Change::Update(new) => tr!("update {}", "更新 {}", named(new)),
        Change::Delete(place) => tr!("delete {}", "删除 {}", place.role().name()),
        _ => tr!("parameters", "参数"),
    };
    match queued.status {
        None => tr!("{what}: waiting", "{what}：待执行"),
        Some(Status::OK) => tr!("{what}: done", "{what}：已完成"),
        Some(status) => tr!("{what}: refused with {status}", "{what}：被拒绝，状态码 {status}"),
    }
}
