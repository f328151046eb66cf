//! `pboc enterprise` and `pboc employee`.

use clap::{Args, Subcommand};
use pboc_core::Amount;
use pboc_host::{Employee, Host};
use pboc_proto::ecard::{EnterpriseId, SubApplication};
use serde_json::json;

use crate::args::typed;
use crate::commands::operator::output::{or_blank, row, table};
use crate::context::{Context, lang, tr};
use crate::issuer::open_host;
use crate::report::{Report, Result};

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

pub(crate) fn first_enterprise(host: &Host) -> Result<EnterpriseId> {
    Ok(host.enterprises()?.first().map(|first| first.id).unwrap_or_default())
}

impl EnterpriseCommand {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let host = open_host(context)?;
        if let Self::Add { id, name } = self {
            host.add_enterprise(id, &name)?;
            let text = tr!(
                "Enterprise {id} has its keys. Back the scheme up.",
                "企业 {id} 的密钥已就绪，请备份系统。"
            );
            return Ok(Report::new(json!({ "id": id }), text));
        }
        let enterprises = host.enterprises()?;
        let text = table(
            &tr!("Enterprise|Name", "企业 ID|名称"),
            enterprises.iter().map(|one| row![one.id, one.name]),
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
