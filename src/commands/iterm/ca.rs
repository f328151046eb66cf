//! `pboc ca`.

use std::path::{Path, PathBuf};

use clap::{Subcommand, ValueEnum};
use pboc_core::Hex;
use pboc_host::{Centre, Issued};
use pboc_iterm::pki::{Certificate, Request, Role};
use serde_json::{Value, json};

use super::{LONGEST_PEM_FILE, LevelArg, SuiteArg, read_pem};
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
    /// Sign an outside centre's request, with the root of the request's suite
    Issue {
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
        #[command(flatten)]
        level: LevelArg,
    },
    /// Print the PIN certificate of one of the home's own centres in PEM
    Pin {
        /// The centre's common name
        #[arg(long, value_name = "NAME", default_value = Centre::DEFAULT_NAME)]
        centre: String,
        #[command(flatten)]
        suite: SuiteArg,
    },
    /// List every certificate that has been issued
    List,
    /// Revoke a certificate for good
    Revoke {
        /// As `ca list` shows it
        #[arg(value_parser = typed::<Bytes>)]
        serial: Bytes,
    },
}

#[derive(Clone, Copy, ValueEnum)]
enum RoleName {
    /// Identifies a centre in the handshake
    Channel,
    /// Encrypts online PINs for a centre
    Pin,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<Report> {
        let host = open_host(context)?;
        let pem =
            |certificate: Certificate| Report::new(described(&certificate), certificate.to_pem());
        Ok(match self {
            Self::Root { suite, level } => {
                pem(host.root_certificate(suite.get().cipher(), level.get())?)
            }
            Self::Pin { centre, suite } => {
                pem(host.centre_pin_certificate(&centre, suite.get().cipher())?)
            }
            Self::Issue { role, csr, out, years, level } => {
                ensure_replaceable(&out)?;
                let role = if matches!(role, RoleName::Pin) { Role::Pin } else { Role::Channel };
                let certificate = host.issue_certificate(
                    &read_pem(&csr, Request::from_file)?,
                    role,
                    level.get(),
                    years,
                )?;
                save(&out, true, |file| file.write_all(certificate.to_pem().as_bytes()))?;
                let (name, last, out) =
                    (certificate.name(), *certificate.days().end(), out.display());
                Report::new(
                    described(&certificate),
                    tr!(
                        "Certified {name} until {last}, in {out}",
                        "已为 {name} 签发证书，有效期至 {last}，保存在 {out}"
                    ),
                )
            }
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
    let rows = issued.iter().map(|Issued { certificate, revoked, .. }| {
        let role = or_blank(certificate.role().map(Role::name));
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
