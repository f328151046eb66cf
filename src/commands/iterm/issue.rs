//! `pboc iterm issue`, `change` and `list`.

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use pboc_core::{Hex, Status};
use pboc_host::{Centre, Host, NewIterm, OutsideCa, QueuedChange};
use pboc_io::{DeviceFile, SystemRandom, VirtualDevice};
use pboc_iterm::pki::Certificate;
use pboc_iterm::{Change, Credential, Device, Habit, Memory, Place, SoftModule, Suite};
use pboc_proto::TerminalId;
use serde_json::json;

use super::outside::{CaArgs, read_certificate, read_credential, read_leaf};
use super::{DialectArgs, HashArg, LevelArg, SuiteArg};
use crate::args::{Bytes, typed};
use crate::commands::operator::output::{or_blank, row, table};
use crate::context::{Context, tr};
use crate::issuer::open_host;
use crate::report::{Failure, Report, Result};

#[derive(Args)]
#[command(mut_arg("root", |root| root.requires_all(["cert", "pin_cert"])))]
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
    hash: HashArg,
    #[command(flatten)]
    dialect: DialectArgs,
    /// Behave as other makers' terminals may
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = habit())]
    habit: Vec<Habit>,
    #[command(flatten)]
    ca: CaArgs,
    /// The terminal's certificate, or its chain. Its key decides the suite
    #[arg(long, value_name = "FILE", requires = "root", conflicts_with_all = ["years", "level", "hash"])]
    cert: Option<PathBuf>,
    /// The terminal's private key [default: the one in the certificate's file]
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
}

fn habit() -> impl TypedValueParser<Value = Habit> {
    let names = PossibleValuesParser::new(Habit::ALL.iter().map(|habit| habit.name()));
    names.try_map(|name| Habit::ALL.iter().copied().find(|habit| habit.name() == name).ok_or(name))
}

impl Issue {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let (host, out) = (open_host(context)?, self.out.display());
        if self.out.exists() {
            return Err(Failure::input(tr!("the file already exists", "文件已存在")).at(out));
        }
        let (id, suite, device) = match self.ca.read()?.zip(self.cert.as_deref()) {
            Some((ca, certificate)) => self.under_outside_ca(&host, ca, certificate)?,
            None => self.under_own_ca(&host)?,
        };
        DeviceFile::create(&self.out, &device)?;
        let json = json!({
            "terminal": id,
            "terminal_data": device.memory().terminal_data(),
            "suite": suite,
            "file": self.out.to_string_lossy(),
        });
        Ok(Report::new(
            json,
            tr!("Issued internet terminal {id} as {out}", "已发行互联网终端 {id}，保存在 {out}"),
        ))
    }

    fn under_own_ca(&self, host: &Host) -> Result<(TerminalId, Suite, VirtualDevice)> {
        let pins = self.pin_cert.iter().map(|path| read_certificate(path));
        let new = self.particulars(self.suite.get(), pins.collect::<Result<_>>()?);
        let mut device = Device::new(SoftModule::new(None, SystemRandom), self.blank_memory());
        let id = host.issue_iterm(&mut device.on_bench(), &new)?;
        Ok((id, new.suite, device))
    }

    fn under_outside_ca(
        &self,
        host: &Host,
        mut ca: OutsideCa,
        certificate: &Path,
    ) -> Result<(TerminalId, Suite, VirtualDevice)> {
        let Credential { certificate, key } =
            read_credential(certificate, self.key.as_slice(), &mut ca)?;
        let pins = self.pin_cert.iter().map(|path| read_leaf(path, &mut ca));
        let suite = Suite::of(certificate.key()).unwrap_or(self.suite.get());
        let new = self.particulars(suite, pins.collect::<Result<_>>()?);
        let mut device = Device::new(SoftModule::new(Some(key), SystemRandom), self.blank_memory());
        let id = host.issue_iterm_under(&ca, &certificate, &mut device.on_bench(), &new)?;
        Ok((id, suite, device))
    }

    fn particulars(&self, suite: Suite, pin_certificates: Vec<Certificate>) -> NewIterm {
        let mut new = NewIterm::new(suite);
        new.pin_certificates = pin_certificates;
        new.number = self.number;
        new.institution = self.institution;
        new.level = self.level.get();
        new.years = self.years;
        new.rsa_hash = self.hash.get();
        new
    }

    fn blank_memory(&self) -> Memory {
        Memory::blank(self.dialect.get()).with_habits(&self.habit).with_units(self.ca.units())
    }
}

#[derive(Args)]
pub(crate) struct QueueChange {
    /// The terminal's number, as `iterm list` shows it
    #[arg(value_parser = crate::commands::operator::terminal)]
    terminal: TerminalId,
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
