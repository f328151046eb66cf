//! `pboc enterprise` and `pboc employee`.

use clap::{Args, Subcommand};
use pboc_core::Amount;
use pboc_host::{Employee, Enterprise, Host};
use pboc_io::ImageCard;
use pboc_proto::ecard::{EnterpriseId, SubApplication, TypeCodes};
use serde_json::json;

use crate::args::typed;
use crate::commands::card::renew_psam;
use crate::commands::operator::output::{or_blank, row, table};
use crate::context::{Context, lang, tr};
use crate::issuer::open_host;
use crate::report::{Failure, Report, Result};
use crate::station::psam_path;

#[derive(Subcommand)]
pub(crate) enum EnterpriseCommand {
    /// Add an enterprise with master keys of its own, or name one that the key file has
    Add {
        /// The enterprise's id, of up to 12 digits
        #[arg(value_parser = super::enterprise)]
        id: EnterpriseId,
        /// Its name, for listings
        #[arg(long, default_value = "", hide_default_value = true)]
        name: String,
        /// Its cards' codes for an online purchase, a cancel and an online cancel [default: 21,22,23, or as they were]
        #[arg(long, value_name = "HEX,HEX,HEX", value_parser = type_codes)]
        type_codes: Option<TypeCodes>,
        /// Change the codes although the enterprise has wallets
        #[arg(long, requires = "type_codes")]
        force: bool,
    },
    /// List the enterprises
    List,
}

#[derive(Subcommand)]
pub(crate) enum EmployeeCommand {
    /// List the employees, with their wallets and accounts
    List(Of),
    /// Put money in an employee's account on the platform, for online purchases
    Fund {
        /// The employee's id
        employee: String,
        /// Yuan, such as 12.50
        #[arg(value_parser = typed::<Amount>, allow_negative_numbers = true)]
        amount: Amount,
        /// The wallet that the account stands behind
        #[arg(long, value_name = "INDEX", default_value = "01", value_parser = super::index)]
        wallet: SubApplication,
        /// A payment with this reference is booked once, however often it is given
        #[arg(long)]
        reference: Option<String>,
        #[command(flatten)]
        of: Of,
    },
    /// Stop an employee's loads and online purchases
    Lock(Named),
    /// Allow an employee's loads and online purchases again
    Unlock(Named),
}

#[derive(Args)]
pub(crate) struct Named {
    /// The employee's id
    employee: String,
    #[command(flatten)]
    of: Of,
}

#[derive(Args)]
pub(crate) struct Of {
    /// The enterprise [default: the first in the key file]
    #[arg(long, value_name = "ID", value_parser = super::enterprise)]
    enterprise: Option<EnterpriseId>,
}

impl Of {
    fn enterprise(&self, host: &Host) -> Result<EnterpriseId> {
        self.enterprise.map_or_else(|| first_enterprise(host), Ok)
    }
}

fn type_codes(text: &str) -> Result<TypeCodes, String> {
    let codes = text.split(',').map(typed).collect::<Result<Vec<_>, _>>()?;
    let [online_purchase, cancel, online_cancel] = codes[..] else {
        return Err(tr!("write three codes, as 21,22,23", "请写出三个标识，如 21,22,23"));
    };
    TypeCodes::new(online_purchase, cancel, online_cancel).ok_or_else(|| {
        tr!(
            "the codes must differ from one another, and from 02 and 06",
            "三个标识须互不相同，且不能是 02 或 06"
        )
    })
}

/// Refuses to break the cards that work under the codes that an enterprise has.
fn ensure_free_to_change(host: &Host, known: &Enterprise, codes: TypeCodes) -> Result<()> {
    let Enterprise { id, type_codes: old, .. } = *known;
    if old == codes || host.employees(id)?.iter().all(|one| one.wallets.is_empty()) {
        return Ok(());
    }
    Err(Failure::input(tr!(
        "enterprise {id} has wallets, and cards with the codes {old} could no longer cancel or pay online: --force changes them all the same",
        "企业 {id} 已有钱包，标识为 {old} 的卡将无法撤销或联机消费：加 --force 可强制修改"
    )))
}

/// The home's PSAM serves the first enterprise, and needs its code for a cancel.
fn recode_own_psam(context: &Context, host: &Host) -> Result<()> {
    let path = psam_path(context);
    let codes = host.type_codes(first_enterprise(host)?)?;
    if !path.exists() || ImageCard::open(&path)?.card().chip().wallet_types == codes {
        return Ok(());
    }
    renew_psam(context, host, &path, None).map(drop)
}

pub(crate) fn first_enterprise(host: &Host) -> Result<EnterpriseId> {
    Ok(host.enterprises()?.first().map(|first| first.id).unwrap_or_default())
}

impl EnterpriseCommand {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let host = open_host(context)?;
        let enterprises = host.enterprises()?;
        if let Self::Add { id, mut name, type_codes, force } = self {
            let known = enterprises.iter().find(|known| known.id == id);
            if let (Some(known), Some(codes)) = (known, type_codes) {
                if !force {
                    ensure_free_to_change(&host, known, codes)?;
                }
                if name.is_empty() {
                    name.clone_from(&known.name);
                }
            }
            host.add_enterprise(id, &name)?;
            if let Some(codes) = type_codes {
                host.set_type_codes(id, codes)?;
                recode_own_psam(context, &host)?;
            }
            let text = tr!(
                "Enterprise {id} has its keys. Back the scheme up.",
                "企业 {id} 的密钥已就绪，请备份系统。"
            );
            return Ok(Report::new(json!({ "id": id }), text));
        }
        let text = table(
            &tr!("Enterprise|Name|Type codes", "企业 ID|名称|交易类型标识"),
            enterprises.iter().map(|one| row![one.id, one.name, one.type_codes]),
        );
        Ok(Report::new(json!({ "enterprises": enterprises }), text))
    }
}

impl EmployeeCommand {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let (host, locked) = (open_host(context)?, matches!(self, Self::Lock(_)));
        Ok(match self {
            Self::List(of) => list(&host.employees(of.enterprise(&host)?)?),
            Self::Fund { employee, amount, wallet, reference, of } => {
                let balance = host.fund_employee(
                    of.enterprise(&host)?,
                    &employee,
                    wallet,
                    amount,
                    reference.as_deref(),
                )?;
                Report::new(
                    json!({ "id": employee, "balance_fen": balance }),
                    tr!(
                        "Account {wallet} of {employee} holds {balance}",
                        "{employee} 的账户 {wallet} 余额为 {balance}"
                    ),
                )
            }
            Self::Lock(Named { employee, of }) | Self::Unlock(Named { employee, of }) => {
                host.lock_employee(of.enterprise(&host)?, &employee, locked)?;
                let text = if locked {
                    tr!("{employee} is locked", "{employee} 已锁定")
                } else {
                    tr!("{employee} is unlocked", "{employee} 已解锁")
                };
                Report::new(json!({ "id": employee, "locked": locked }), text)
            }
        })
    }
}

fn list(employees: &[Employee]) -> Report {
    let rows = employees.iter().flat_map(|employee| {
        let state = if employee.locked { tr!("locked", "已锁定") } else { String::new() };
        employee.wallets.iter().map(move |wallet| {
            let on_card = wallet.unit.show(wallet.balance, lang());
            row![
                employee.id,
                employee.name,
                wallet.serial,
                wallet.sub_application,
                on_card,
                or_blank(wallet.account),
                state
            ]
        })
    });
    let header = tr!(
        "Employee|Name|Card|Wallet|>On the card|>Account|",
        "工号|姓名|卡号|钱包|>卡内余额|>平台账户|"
    );
    Report::new(json!({ "employees": employees }), table(&header, rows))
}
