//! E-Card Pass on the command line.

mod staff;
mod wallet;

use clap::{Args, Subcommand};
use pboc_core::{Amount, CardLink};
use pboc_proto::TransactionType;
use pboc_proto::ecard::{self, EnterpriseId, SubApplication, Trace, Unit};
use pboc_terminal::ecard::{Ecard, Price, WalletOrder, WalletState};
use pboc_terminal::{Decline, Error};
use serde_json::{Value, json};

pub(crate) use self::staff::first_enterprise;
use super::app::App;
use super::transact::Tap;
use crate::args::typed;
use crate::context::{Context, lang, tr};
use crate::report::{Failure, Report, Result};
use crate::station::Needs;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Cancel an E-Card Pass purchase
    Cancel(Box<Cancel>),
    /// Add and list the enterprises of E-Card Pass
    #[command(subcommand)]
    Enterprise(staff::EnterpriseCommand),
    /// List an enterprise's employees, and fund or lock their accounts
    #[command(subcommand)]
    Employee(staff::EmployeeCommand),
    /// Add, lock or renew an E-Card Pass wallet on a card
    #[command(subcommand)]
    Wallet(wallet::Command),
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Cancel(command) => command.run(context),
            Self::Enterprise(command) => command.run(context),
            Self::Employee(command) => command.run(context),
            Self::Wallet(command) => command.run(context),
        }
    }
}

/// Which of a card's wallets a command means.
#[derive(Args)]
#[command(next_help_heading = "E-Card Pass")]
pub(crate) struct WalletArgs {
    /// A wallet, or several to try in order. For a lone wallet of uses AMOUNT is their number, and
    /// in a list it gives one [default: 01 for a load, else 02,01]
    #[arg(long = "wallet", value_name = "INDEX", value_delimiter = ',', value_parser = index)]
    wallets: Vec<SubApplication>,
    /// Whose wallets [default: the PSAM's enterprise, or else the card's own]
    #[arg(long, value_name = "ID", value_parser = enterprise)]
    enterprise: Option<EnterpriseId>,
    /// What a wallet counts, for cards that do not say, such as 03=uses [default: 01=fen,02=fen]
    #[arg(long = "unit", value_name = "INDEX=UNIT", value_delimiter = ',', value_parser = unit)]
    units: Vec<(SubApplication, Unit)>,
}

fn unit(text: &str) -> Result<(SubApplication, Unit), String> {
    match text.split_once('=') {
        Some((wallet, "fen")) => Ok((index(wallet)?, Unit::Fen)),
        Some((wallet, "uses")) => Ok((index(wallet)?, Unit::Uses)),
        _ => Err(tr!("write it as 03=uses or 04=fen", "请写成 03=uses 或 04=fen 的形式")),
    }
}

pub(crate) fn enterprise(text: &str) -> Result<EnterpriseId, String> {
    let id = EnterpriseId::from_digits(text).or_else(|| text.parse().ok());
    id.ok_or_else(|| tr!("an enterprise's id has 1 to 12 digits", "企业 ID 应为 1 至 12 位数字"))
}

fn index(text: &str) -> Result<SubApplication, String> {
    typed(&format!("{:0>2}", text.trim()))
}

impl WalletArgs {
    pub(super) fn are_given(&self) -> bool {
        !self.wallets.is_empty() || self.enterprise.is_some()
    }

    pub(super) fn order(&self) -> WalletOrder {
        let mut order = if self.wallets.is_empty() {
            WalletOrder::default()
        } else {
            WalletOrder::of(self.wallets.clone())
        };
        order.enterprise = self.enterprise;
        order.units.extend(self.units.iter().copied());
        order
    }

    pub(super) fn load_order(&self) -> Result<WalletOrder> {
        let mut order = self.order();
        match self.wallets.len() {
            0 => order.wallets = vec![SubApplication(0x01)],
            1 => {}
            _ => {
                return Err(Failure::input(tr!("a load takes one wallet", "圈存只能指定一个钱包")));
            }
        }
        Ok(order)
    }

    pub(super) fn price(&self, amount: Amount) -> Price {
        let whole = amount.fen().is_multiple_of(100).then_some(amount.fen() / 100);
        let uses = match self.wallets.len() {
            0 => None,
            1 => whole,
            _ => Some(1),
        };
        Price { money: Some(amount), uses }
    }

    /// Each wallet with what it holds, and the money in them all.
    pub(super) fn balance(&self, card: &mut dyn CardLink) -> Result<(Amount, Report), Error> {
        let mut ecard = Ecard::open(card)?;
        let mut wallets = ecard.states(
            self.enterprise.unwrap_or(EnterpriseId::of_issuer(ecard.issuer_data().issuer)),
        )?;
        wallets.retain(|wallet| {
            self.wallets.is_empty() || self.wallets.contains(&wallet.id.sub_application)
        });
        if wallets.is_empty() {
            return Err(Decline::NoWallet.into());
        }
        let (mut money, mut lines, mut listed) = (Amount::ZERO, Vec::new(), Vec::new());
        let order = self.order();
        for mut wallet in wallets {
            wallet.unit = order.unit_of(&wallet);
            let balance = match ecard.balance(wallet.id) {
                // A card with only the standard's commands keeps a locked wallet's balance to itself.
                Err(Error::Declined(_)) if wallet.locked => None,
                balance => Some(balance?),
            };
            if let (Some(Unit::Fen), Some(balance)) = (wallet.unit, balance) {
                money = money.checked_add(balance).unwrap_or(Amount::MAX);
            }
            lines.push(wallet_line(&wallet, balance));
            listed.push(wallet_json(&wallet, balance));
        }
        let text = tr!("Balance {money}\n{}", "余额 {money}\n{}", lines.join("\n"));
        Ok((
            money,
            Report::new(json!({ "app": "ecard", "balance_fen": money, "wallets": listed }), text),
        ))
    }
}

fn wallet_line(wallet: &WalletState, balance: Option<Amount>) -> String {
    let index = wallet.id.sub_application;
    let holds = match (balance, wallet.unit) {
        (Some(balance), Some(unit)) => unit.show(balance, lang()),
        (Some(count), None) => {
            tr!("{} fen or uses (see --unit)", "{} 分或次（见 --unit）", count.fen())
        }
        (None, _) => tr!("balance unknown", "余额未知"),
    };
    let mut line = tr!("  wallet {index}: {holds}", "  钱包 {index}：{holds}");
    if let Some(expiry) = wallet.expiry {
        line += &tr!(", until {expiry}", "，有效期至 {expiry}");
    }
    if wallet.locked {
        line += &tr!(", locked", "，已锁定");
    }
    line
}

fn wallet_json(wallet: &WalletState, balance: Option<Amount>) -> Value {
    // A program must never take a number of uses for money.
    let balance_name = if wallet.unit.is_some() { "balance_fen" } else { "balance" };
    json!({
        "enterprise": wallet.id.enterprise,
        "sub_application": wallet.id.sub_application,
        "unit": wallet.unit,
        balance_name: balance,
        "expiry": wallet.expiry,
        "locked": wallet.locked,
    })
}

#[derive(Args)]
pub(crate) struct Cancel {
    #[command(flatten)]
    tap: Tap,
    /// Cancel the online purchase with this number [default: the card's last offline one]
    #[arg(long, value_name = "NUMBER", value_parser = number)]
    purchase: Option<Trace>,
    /// The INS of ONLINE CANCEL on these cards
    #[arg(long, value_name = "HEX", default_value = "88", value_parser = instruction)]
    ins: u8,
    /// The type code of an offline cancel on these cards [default: as the home's PSAM has it, or 22]
    #[arg(long = "type", value_name = "HEX", value_parser = cancel_type)]
    kind: Option<TransactionType>,
    #[command(flatten)]
    wallets: WalletArgs,
}

fn number(text: &str) -> Result<Trace, String> {
    let trace = pboc_core::bcd::from_digits(text).map(Trace).or_else(|| text.parse().ok());
    trace
        .ok_or_else(|| tr!("a purchase's number has 1 to 6 digits", "交易流水号应为 1 至 6 位数字"))
}

fn instruction(text: &str) -> Result<u8, String> {
    index(text).map(|byte| byte.0)
}

fn cancel_type(text: &str) -> Result<TransactionType, String> {
    match typed(text)? {
        ecard::LOAD | ecard::PURCHASE => {
            Err(tr!("02 is a load, and 06 a purchase", "02 是圈存，06 是消费"))
        }
        kind => Ok(kind),
    }
}

impl Cancel {
    fn run(self, context: &Context) -> Result<Report> {
        let (mut order, price) =
            (self.wallets.order(), self.wallets.price(self.tap.positive_amount()?));
        order.online_cancel_ins = self.ins;
        order.cancel_type = match self.kind {
            Some(kind) => kind,
            None => self.tap.station.type_codes(context)?.on_card(ecard::CANCEL),
        };
        let needs = if self.purchase.is_some() { Needs::Issuer } else { Needs::Psam };
        self.tap.run(context, needs, &tr!("Cancelled", "已撤销"), |terminal, card, _| {
            let outcome = match self.purchase {
                Some(purchase) => terminal.ecard_online_cancel(
                    card,
                    &order,
                    Price { uses: None, ..price },
                    purchase,
                ),
                None => terminal.ecard_cancel(card, &order, price),
            };
            (App::Ecard, outcome)
        })
    }
}
