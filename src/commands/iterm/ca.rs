//! `pboc ca`.

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand, ValueEnum};
use pboc_core::Hex;
use pboc_host::{Centre, Host, Issued, NewCertificate};
use pboc_iterm::pki::{Certificate, Request, Role};
use serde_json::{Value, json};

use super::{HashArg, LONGEST_PEM_FILE, LevelArg, SuiteArg, SuiteName, read_pem};
use crate::args::{Bytes, typed};
use crate::commands::operator::output::{or_blank, row, save, table};
use crate::context::{Context, tr};
use crate::issuer::open_host;
use crate::report::{Failure, Report, Result};

#[derive(Subcommand)]
#[expect(private_interfaces, reason = "only the parser builds a command")]
pub(crate) enum Command {
    /// Print a root certificate in PEM
    Root {
        #[command(flatten)]
        suite: SuiteArg,
        #[command(flatten)]
        level: LevelArg,
    },
    /// Sign the request of an outside centre or terminal
    Issue(Issue),
    /// Print the PIN certificate of one of the home's own centres in PEM
    Pin {
        /// The centre's common name
        #[arg(long, value_name = "NAME", default_value = Centre::DEFAULT_NAME)]
        centre: String,
        #[command(flatten)]
        suite: SuiteArg,
    },
    /// List every certificate that has been issued, and outside CAs' terminals
    List,
    /// Revoke a certificate for good
    Revoke {
        /// As `ca list` shows it
        #[arg(value_parser = typed::<Bytes>)]
        serial: Bytes,
    },
}

#[derive(Args)]
struct Issue {
    /// What it is for
    role: RoleName,
    /// A PKCS #10 request, in PEM or DER
    #[arg(long, value_name = "FILE")]
    csr: PathBuf,
    /// Where the certificate goes, in PEM
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// How long it lasts
    #[arg(long, value_name = "N", default_value_t = 5)]
    years: u32,
    /// Whose CA signs [default: that of the request's key]
    #[arg(long, value_enum, ignore_case = true)]
    suite: Option<SuiteName>,
    #[command(flatten)]
    level: LevelArg,
    #[command(flatten)]
    hash: HashArg,
    /// The subject's organisational unit [default: the role's name]
    #[arg(long, value_name = "OU", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    ou: Option<String>,
    /// A terminal's number, of 8 digits at most [default: the next free one]
    #[arg(long, value_name = "DIGITS")]
    number: Option<u32>,
}

#[derive(Clone, Copy, ValueEnum)]
enum RoleName {
    /// Identifies a centre in the handshake
    Channel,
    /// Encrypts online PINs for a centre
    Pin,
    /// Identifies a terminal, which the home's centres then serve
    Terminal,
}

impl Issue {
    fn run(self, host: &Host) -> Result<Report> {
        ensure_replaceable(&self.out)?;
        let mut request = read_pem(&self.csr, Request::from_file)?;
        if let Some(unit) = &self.ou {
            request = request.in_unit(unit);
        }
        let mut new = NewCertificate::new(match self.role {
            RoleName::Channel => Role::Channel,
            RoleName::Pin => Role::Pin,
            RoleName::Terminal => Role::Terminal,
        });
        new.suite = self.suite.map(SuiteName::get);
        new.level = self.level.get();
        new.years = self.years;
        new.rsa_hash = self.hash.get();
        new.number = self.number;
        let Issued { certificate, terminal, .. } = host.certify(&request, &new)?;
        save(&self.out, true, |file| file.write_all(certificate.to_pem().as_bytes()))?;

        let (name, last, out) = (certificate.name(), *certificate.days().end(), self.out.display());
        let mut json = described(&certificate);
        let mut text = tr!(
            "Certified {name} until {last}, in {out}",
            "已为 {name} 签发证书，有效期至 {last}，保存在 {out}"
        );
        if let Some(id) = terminal {
            json["terminal"] = json!(id);
            text += &tr!("\nIt is internet terminal {id}", "\n其互联网终端编号为 {id}");
        }
        Ok(Report::new(json, text))
    }
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<Report> {
        let host = open_host(context)?;
        let pem =
            |certificate: Certificate| Report::new(described(&certificate), certificate.to_pem());
        Ok(match self {
            Self::Root { suite, level } => pem(host.suite_root(suite.get(), level.get())?),
            Self::Pin { centre, suite } => pem(host.suite_pin_certificate(&centre, suite.get())?),
            Self::Issue(command) => command.run(&host)?,
            Self::List => list(&host.certificates()?),
            Self::Revoke { serial } => {
                let certificate = host.revoke_certificate(&serial.0)?;
                Report::new(
                    described(&certificate),
                    tr!("Revoked the certificate of {}", "已吊销 {} 的证书", certificate.name()),
                )
            }
        })
    }
}

/// A renewed certificate may take an old one's place, but a mistyped name must not destroy a card.
fn ensure_replaceable(path: &Path) -> Result<()> {
    let is_empty = path.metadata().map_or(true, |file| file.len() == 0);
    let is_only_certificate = |text: &str| {
        text.trim_start().starts_with("-----BEGIN CERTIFICATE-----")
            && !text.contains("PRIVATE KEY")
    };
    if is_empty
        || pboc_io::read_text(path, LONGEST_PEM_FILE).is_ok_and(|text| is_only_certificate(&text))
    {
        return Ok(());
    }
    let cause = tr!("the file already exists, and is no certificate", "文件已存在，且不是证书");
    Err(Failure::input(cause).at(path.display()))
}

fn described(certificate: &Certificate) -> Value {
    json!({
        "serial": Hex(certificate.serial()).to_string(),
        "role": certificate.role(),
        "name": certificate.name(),
        "expiry": certificate.days().end(),
        "pem": certificate.to_pem(),
    })
}

fn list(issued: &[Issued]) -> Report {
    let entry = |Issued { certificate, terminal, revoked, .. }: &Issued| {
        let mut entry = described(certificate);
        (entry["terminal"], entry["revoked"]) = (json!(terminal), json!(revoked));
        entry
    };
    let rows = issued.iter().map(|Issued { certificate, terminal, revoked, .. }| {
        let role = terminal.map(|_| Role::Terminal).or(certificate.role());
        let role = or_blank(role.map(Role::name));
        row![
            Hex(certificate.serial()),
            role,
            certificate.name(),
            certificate.days().end(),
            or_blank(*revoked)
        ]
    });
    let text =
        table(&tr!("Serial|Role|Name|Expires|Revoked", "序列号|用途|名称|有效期至|吊销日期"), rows);
    Report::new(json!({ "certificates": issued.iter().map(entry).collect::<Vec<_>>() }), text)
}
