//! `pboc account`.

use clap::{Args, Subcommand};
use pboc_core::{Amount, Explain, Total};
use pboc_host::StatementLine;
use pboc_proto::Serial;
use pboc_proto::bank::Pan;
use pboc_proto::ecard::Unit;
use serde_json::json;

use super::cards::mistyped;
use super::output::{row, table};
use crate::args::{NewPin, typed};
use crate::context::{Context, lang, tr};
use crate::issuer::open_host;
use crate::report::{Report, Result};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Open an empty account
    Open {
        /// An id of your choice, such as a staff number
        id: String,
        /// The holder's name
        #[arg(long, default_value = "", hide_default_value = true)]
        name: String,
    },
    /// Book money that the holder has paid in
    Fund(Transfer),
    /// Book money that has been paid back to the holder
    Refund(Transfer),
    /// Load a card's deposit from the account, and unload to it, in place of cash
    Link {
        /// The account's id, or a bank card's PAN
        id: String,
        /// The card's serial number
        #[arg(value_parser = super::serial)]
        serial: Serial,
    },
    /// Set a bank card's online PIN, and restore its tries
    Pin {
        /// The card's PAN
        #[arg(value_parser = typed::<Pan>)]
        pan: Pan,
        #[command(flatten)]
        new: NewPin,
    },
    /// Show an account's entries
    Statement {
        /// The account's id, or a bank card's PAN
        id: String,
    },
    /// List the accounts
    List,
}

#[derive(Args)]
pub(crate) struct Transfer {
    /// The account's id, or a bank card's PAN
    id: String,
    /// Yuan, such as 12.50
    #[arg(value_parser = typed::<Amount>, allow_negative_numbers = true)]
    amount: Amount,
    /// A receipt number, with which running it again books nothing twice
    #[arg(long)]
    reference: Option<String>,
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let host = open_host(context)?;
        Ok(match self {
            Self::Open { id, name } => {
                host.open_account(&id, &name)?;
                balance(&id, Total::ZERO)
            }
            Self::Fund(Transfer { id, amount, reference }) => {
                balance(&id, host.fund_account(&id, amount, reference.as_deref())?)
            }
            Self::Refund(Transfer { id, amount, reference }) => {
                balance(&id, host.refund_account(&id, amount, reference.as_deref())?)
            }
            Self::Link { id, serial } => {
                host.link_card(serial, &id).map_err(mistyped)?;
                let text =
                    tr!("Card {serial} draws on account {id}", "卡片 {serial} 已关联账户 {id}");
                Report::new(json!({ "id": id, "serial": serial }), text)
            }
            Self::Pin { pan, new } => {
                host.set_online_pin(pan, &new.required()?).map_err(mistyped)?;
                Report::new(json!({ "pan": pan }), tr!("The online PIN is set", "联机密码已设置"))
            }
            Self::Statement { id } => {
                let lines = host.account_statement(&id)?;
                let balance = lines.last().map_or(Total::ZERO, |line| line.balance);
                Report::new(
                    json!({ "id": id, "balance_fen": balance, "lines": lines }),
                    statement(&lines),
                )
            }
            Self::List => {
                let accounts = host.accounts()?;
                let rows = accounts
                    .iter()
                    .map(|account| row![account.id, account.holder, account.balance]);
                let text = table(&tr!("Account|Holder|>Balance", "账户|户名|>余额"), rows);
                Report::new(json!({ "accounts": accounts }), text)
            }
        })
    }
}

fn balance(id: &str, balance: Total) -> Report {
    let text = tr!("Account {id} holds {balance}", "账户 {id} 余额 {balance}");
    Report::new(json!({ "id": id, "balance_fen": balance }), text)
}

pub(super) fn statement(lines: &[StatementLine]) -> String {
    let rows = lines.iter().map(|line| {
        let mut book = line.book.explain(lang());
        book.extend(line.wallet.map(|wallet| format!(" {}", wallet.sub_application)));
        let [amount, balance] = [line.amount, line.balance].map(|figure| match line.unit {
            Some(Unit::Uses) => figure.fen().to_string(),
            _ => figure.to_string(),
        });
        row![line.at, book, line.purpose.explain(lang()), amount, balance, line.note]
    });
    table(&tr!("Time|Book|For|>Amount|>Balance|Note", "时间|科目|摘要|>金额|>余额|备注"), rows)
}
