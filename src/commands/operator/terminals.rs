//! `pboc merchant`, `pboc terminal` and `pboc credential`.

use pboc_core::DateTime;
use pboc_host::TerminalStatus;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand, ValueEnum};
use pboc_host::{Credential, Host, Role, Token};
use pboc_proto::TerminalId;
use pboc_terminal::personalise::Particulars;
use serde_json::json;

use super::output::{make_folder, or_blank, row, save, table};
use crate::commands::card::{Target, issue, load_profile, renew_psam};
use crate::commands::ecard;
use crate::context::{Context, tr};
use crate::issuer::{credential_path, open_host};
use crate::report::{Failure, Report, Result, warn};
use crate::station::PSAM_FILE;
use pboc_proto::ecard::EnterpriseId;

#[derive(Subcommand)]
pub(crate) enum MerchantCommand {
    /// Add a merchant
    Add {
        /// An id of your choice
        id: String,
        /// Its name, for listings
        #[arg(long, default_value = "", hide_default_value = true)]
        name: String,
    },
    /// List the merchants
    List,
}

#[derive(Subcommand)]
pub(crate) enum TerminalCommand {
    /// Register a terminal, and make a home for it if asked
    Add(AddTerminal),
    /// Give a terminal to a merchant
    Assign {
        /// The terminal's number, of up to 12 digits
        #[arg(value_parser = super::terminal)]
        number: TerminalId,
        /// The merchant's id
        merchant: String,
        /// From when, as 20261220083000. It holds for sales that have yet to be cleared [default: now]
        #[arg(long, value_name = "TIME", value_parser = crate::args::typed::<DateTime>)]
        since: Option<DateTime>,
    },
    /// Give a PSAM image the key versions that the scheme has now, as after `keys rotate`
    Renew {
        /// The image, or a terminal's home [default: this home's own]
        #[arg(value_name = "PSAM")]
        psam: Option<PathBuf>,
        /// The profile that it was made from [default: the built-in one]
        #[arg(long)]
        profile: Option<String>,
    },
    /// Print the master key to load into a POS terminal that speaks ISO 8583
    PosKey {
        /// The terminal's number, of up to 12 digits
        #[arg(value_parser = super::terminal)]
        number: TerminalId,
        /// Give the terminal a key of this many bytes from now on [default: the length that it has, at first 16]
        #[arg(long, value_name = "BYTES", value_parser = ["8", "16"])]
        length: Option<String>,
    },
    /// List the terminals, with their sales and their cash
    List,
}

#[derive(Args)]
pub(crate) struct AddTerminal {
    /// The terminal's number, of up to 12 digits
    #[arg(value_parser = super::terminal)]
    number: TerminalId,
    /// The merchant whose sales it makes
    #[arg(long, value_name = "ID")]
    merchant: Option<String>,
    /// The E-Card Pass enterprise that it serves, in place of purses
    #[arg(long, value_name = "ID", value_parser = ecard::enterprise)]
    enterprise: Option<EnterpriseId>,
    /// Make this folder its home, with a PSAM and a credential [default: it has a PSAM already]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Let it reset PINs and unblock cards
    #[arg(long, requires = "out")]
    desk: bool,
}

#[derive(Subcommand)]
pub(crate) enum CredentialCommand {
    /// Make a credential, which is shown only this once
    Issue {
        /// The terminal that will use it
        #[arg(long, value_name = "NUMBER", value_parser = super::terminal)]
        terminal: Option<TerminalId>,
        /// What it may do
        #[arg(long, default_value = "terminal")]
        role: RoleName,
        /// Make it for the operator of this E-Card Pass enterprise
        #[arg(long, value_name = "ID", value_parser = ecard::enterprise, conflicts_with_all = ["terminal", "role"])]
        enterprise: Option<EnterpriseId>,
        /// Write it to this file [default: standard output]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        /// Overwrite the file
        #[arg(long, requires = "out")]
        force: bool,
    },
    /// Make every server refuse a credential
    Revoke {
        /// As `credential list` shows it
        id: u64,
    },
    /// List the credentials, without their secrets
    List,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum RoleName {
    /// Sells under its own terminal number, and loads nothing
    Seller,
    /// Also loads and unloads
    Terminal,
    /// Also resets PINs, refunds, and unblocks, looks up, replaces and takes back cards
    Desk,
    /// Acts for any terminal and reads the books; it takes no --terminal
    Operator,
}

impl MerchantCommand {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let host = open_host(context)?;
        if let Self::Add { id, name } = self {
            host.add_merchant(&id, &name)?;
            return Ok(Report::new(
                json!({ "id": id }),
                tr!("Added merchant {id}", "已添加商户 {id}"),
            ));
        }
        let merchants = host.merchants()?;
        let rows = merchants.iter().map(|merchant| row![merchant.id, merchant.name]);
        Ok(Report::new(
            json!({ "merchants": merchants }),
            table(&tr!("Merchant|Name", "商户号|名称"), rows),
        ))
    }
}

impl TerminalCommand {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let host = open_host(context)?;
        match self {
            Self::Add(add) => add.run(context, &host),
            Self::Renew { psam, profile } => {
                let place = psam.unwrap_or_else(|| context.home.clone());
                let path = if place.is_dir() { place.join(PSAM_FILE) } else { place };
                let number = renew_psam(context, &host, &path, profile.as_deref())?;
                let text =
                    tr!("Renewed the PSAM of terminal {number}", "已更新终端 {number} 的 PSAM");
                Ok(Report::new(json!({ "terminal": number }), text))
            }
            Self::PosKey { number, length } => {
                if let Some(length) = length {
                    host.use_single_pos_key(number, length == "8")?;
                }
                let key = pboc_core::Hex(host.pos_master_key(number)?.expose()).to_string();
                Ok(Report::new(json!({ "terminal": number, "key": key }), key.clone()))
            }
            Self::Assign { number, merchant, since } => {
                // A sale's time has no fraction, so those of this second must stay the old merchant's.
                let asked = crate::clock::now();
                let is_sold_for =
                    |it: &TerminalStatus| it.terminal == number && it.merchant.is_some();
                if host.terminals()?.iter().any(is_sold_for) {
                    while crate::clock::now() == asked {
                        std::thread::sleep(std::time::Duration::from_millis(20));
                    }
                }
                match since {
                    Some(since) => host.assign_terminal_since(number, &merchant, since),
                    None => host.assign_terminal(number, &merchant),
                }?;
                let text = tr!(
                    "Terminal {number} sells for {merchant}",
                    "终端 {number} 已归属商户 {merchant}"
                );
                Ok(Report::new(json!({ "terminal": number, "merchant": merchant }), text))
            }
            Self::List => {
                let terminals = host.terminals()?;
                let rows = (terminals.iter()).map(|one| {
                    row![one.terminal, or_blank(one.merchant.as_ref()), one.sales, one.cash]
                });
                let text = table(
                    &tr!("Terminal|Merchant|>Sales|>Cash", "终端号|商户号|>营业款|>现金"),
                    rows,
                );
                Ok(Report::new(json!({ "terminals": terminals }), text))
            }
        }
    }
}

impl AddTerminal {
    fn run(self, context: &Context, host: &Host) -> Result<Report> {
        let Self { number, merchant, enterprise, out, desk } = self;
        enterprise.map(|enterprise| host.ensure_enterprise(enterprise)).transpose()?;
        if let Some(id) = &merchant
            && !host.merchants()?.iter().any(|known| known.id == *id)
        {
            return Err(Failure::input(tr!("there is no merchant {id}", "没有商户 {id}")));
        }
        let mut text = tr!("Added terminal {number}", "已添加终端 {number}");
        if let Some(home) = out {
            text += &tr!(", whose home is {}", "，其主目录为 {}", home.display());
            make_home(
                context,
                host,
                (number, enterprise),
                if desk { Role::Desk } else { Role::Terminal },
                &home,
            )?;
        } else {
            host.register_terminal(number)?;
            enterprise.map(|enterprise| host.bind_terminal(number, enterprise)).transpose()?;
        }
        merchant.as_ref().map(|id| host.assign_terminal(number, id)).transpose()?;
        Ok(Report::new(json!({ "terminal": number, "merchant": merchant }), text))
    }
}

fn make_home(
    context: &Context,
    host: &Host,
    (number, enterprise): (TerminalId, Option<EnterpriseId>),
    role: Role,
    home: &Path,
) -> Result<()> {
    let (credential, image) = (credential_path(home), home.join(PSAM_FILE));
    if credential.exists() || image.exists() {
        let home = home.display();
        return Err(Failure::input(tr!("{home} already has a terminal", "{home} 中已有终端")));
    }
    make_folder(home)?;
    let mut psam = Particulars::psam(number, crate::clock::now().date());
    psam.enterprise = enterprise.unwrap_or_default();
    let profile = match enterprise {
        Some(id) => load_profile("ecard-psam")?.with_wallet_types(host.type_codes(id)?),
        None => load_profile("psam")?,
    };
    let target = Target::File { path: &image, overwrite: false };
    issue(context, host, &profile, &psam, &target)?;
    crate::commands::bank::keep_authorities(home, &mut host.clone());
    crate::card_types::share(home, host);
    crate::clock::store(home, &host.time_zone())?;
    save_credential(host, role, Some(number), &credential, false).map(drop)
}

/// A credential that cannot be saved is revoked at once.
pub(super) fn save_credential(
    host: &Host,
    role: Role,
    terminal: Option<TerminalId>,
    path: &Path,
    overwrite: bool,
) -> Result<Credential> {
    keep(host, host.issue_credential(role, terminal)?, path, overwrite)
}

fn keep(
    host: &Host,
    (credential, token): (Credential, Token),
    path: &Path,
    overwrite: bool,
) -> Result<Credential> {
    let saved = save(path, overwrite, |file| writeln!(file, "{}", *token.expose()));
    if saved.is_err() {
        host.revoke_credential(credential.id)?;
    }
    saved.map(|()| credential)
}

impl CredentialCommand {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let host = open_host(context)?;
        Ok(match self {
            Self::Issue { terminal, role, enterprise, out, force } => {
                let (credential, token) = match enterprise {
                    Some(enterprise) => host.issue_enterprise_credential(enterprise),
                    None => host.issue_credential(role.into(), terminal),
                }?;
                if let Some(path) = out {
                    let (id, _) = (credential.id, keep(&host, (credential, token), &path, force)?);
                    return Ok(Report::new(
                        credential,
                        tr!("Credential {id} is in {}", "凭据 {id} 已写入 {}", path.display()),
                    ));
                }
                let mut json = json!(credential);
                json["token"] = token.expose().as_str().into();
                Report::new(json, token.expose().as_str())
            }
            Self::Revoke { id } => {
                host.revoke_credential(id)?;
                // Its journal outlasts a restore of the ledger, and then gives the revocation back.
                if let Err(failure) = super::hotlist::tell_own_terminal(context) {
                    warn(failure.message);
                }
                Report::new(json!({ "id": id }), tr!("Revoked credential {id}", "已吊销凭据 {id}"))
            }
            Self::List => {
                let credentials = host.credentials()?;
                Report::new(json!({ "credentials": credentials }), credential_table(&credentials))
            }
        })
    }
}

pub(super) fn credential_table(credentials: &[Credential]) -> String {
    let rows = credentials.iter().map(|one| {
        let holder = or_blank(one.terminal) + &or_blank(one.enterprise);
        row![one.id, one.role.name(), holder, one.issued, or_blank(one.revoked)]
    });
    table(&tr!(">Id|Role|For|Issued|Revoked", ">编号|角色|终端或企业|签发时间|吊销时间"), rows)
}

impl From<RoleName> for Role {
    fn from(name: RoleName) -> Self {
        match name {
            RoleName::Seller => Self::Seller,
            RoleName::Terminal => Self::Terminal,
            RoleName::Desk => Self::Desk,
            RoleName::Operator => Self::Operator,
        }
    }
}
