//! `pboc iterm centre` and `pboc iterm relay`.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};
use pboc_core::Amount;
use pboc_host::{Centre, CentreServer, Ending, Visit};
use pboc_iterm::Order;
use pboc_terminal::Party;
use serde_json::json;

use super::DialectArgs;
use super::outside::{CaArgs, read_credential};
use crate::args::{address, positive, typed};
use crate::context::{Context, tr};
use crate::devices::{CardName, Slot};
use crate::issuer::open_host;
use crate::report::{Exit, Failure, Report, Result, print_line, start_log};

const DEFAULT_ADDRESS: &str = "127.0.0.1:8016";

#[derive(Args)]
#[command(mut_arg("root", |root| root.requires_all(["channel_cert", "pin_cert"])))]
pub(crate) struct Serve {
    /// HOST:PORT, or a port of 127.0.0.1; port 0 takes a free one
    #[arg(long, value_name = "ADDRESS", default_value = DEFAULT_ADDRESS, value_parser = address)]
    listen: SocketAddr,
    /// The common name of its certificates, by which a terminal tells two centres apart
    #[arg(long, default_value = Centre::DEFAULT_NAME)]
    name: String,
    #[command(flatten)]
    dialect: DialectArgs,
    #[command(flatten)]
    ca: CaArgs,
    /// The channel certificate, or its chain; one for each suite
    #[arg(long, value_name = "FILE", requires = "root")]
    channel_cert: Vec<PathBuf>,
    /// Its private key [default: the one in the certificate's file]
    #[arg(long, value_name = "FILE", requires = "root")]
    channel_key: Vec<PathBuf>,
    /// The PIN certificate, or its chain; one for each suite
    #[arg(long, value_name = "FILE", requires = "root")]
    pin_cert: Vec<PathBuf>,
    /// Its private key [default: the one in the certificate's file]
    #[arg(long, value_name = "FILE", requires = "root")]
    pin_key: Vec<PathBuf>,
}

impl Serve {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        start_log();
        let server = CentreServer::start(self.centre(context)?, self.listen)?;
        let _ = print_line(format!("listening on {}", server.address()));
        // It may be killed at any moment: each terminal's next visit settles what was open.
        loop {
            std::thread::park();
        }
    }

    fn centre(&self, context: &Context) -> Result<Centre> {
        let (host, dialect) = (open_host(context)?, self.dialect.get());
        let Some(mut ca) = self.ca.read()? else {
            return Ok(Centre::new(host, &self.name, dialect)?);
        };
        let mut read = |certificates: &[PathBuf], keys| -> Result<Vec<_>> {
            certificates.iter().map(|path| read_credential(path, keys, &mut ca)).collect()
        };
        let channels = read(&self.channel_cert, &self.channel_key)?;
        let pins = read(&self.pin_cert, &self.pin_key)?;
        Ok(Centre::under(&ca, &channels, &pins, host, &self.name, dialect)?)
    }
}

#[derive(Args)]
pub(crate) struct Relay {
    #[command(subcommand)]
    order: OrderName,
    /// ccid:HOST:PORT, or pcsc:NAME
    #[arg(long, global = true, value_name = "TERMINAL", default_value = "pcsc:")]
    terminal: CardName,
    /// The processing centre
    #[arg(long, global = true, value_name = "ADDRESS", default_value = DEFAULT_ADDRESS, value_parser = address)]
    centre: SocketAddr,
}

#[derive(Subcommand)]
enum OrderName {
    /// Move money from the main account to electronic cash; the amount is typed at the terminal
    Load,
    /// Pay from the main account
    Pay {
        /// Yuan, such as 12.50
        #[arg(value_parser = typed::<Amount>)]
        amount: Amount,
    },
    /// Show the card's balance
    Balance {
        /// The application
        #[arg(long, default_value = "ecash")]
        app: BankApp,
    },
}

#[derive(Clone, Copy, ValueEnum)]
enum BankApp {
    /// Electronic cash, offline
    Ecash,
    /// The main account, at the issuer
    Account,
}

impl Relay {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let order = match self.order {
            OrderName::Load => Order::Load,
            OrderName::Pay { amount } => Order::Pay { amount: positive(amount)? },
            OrderName::Balance { app: BankApp::Account } => Order::Balance,
            OrderName::Balance { app: BankApp::Ecash } => Order::Ecash,
        };
        let terminal = match self.terminal {
            CardName::Image(text) => CardName::Ccid(
                address(&text.to_string_lossy())
                    .map_err(|why| Failure::input(why).at("--terminal"))?,
            ),
            other => other,
        };
        let visit = pboc_host::relay(
            order,
            &mut Slot::open(context, &terminal, Party::Card)?,
            self.centre,
        )?;
        Ok(report(order, &visit))
    }
}

pub(crate) fn report(order: Order, visit: &Visit) -> Report {
    let receipt = visit.receipt;
    let outcome = visit.outcome;
    let json = match order {
        Order::Ecash => json!({ "outcome": outcome, "app": "ecash", "balance_fen": receipt.ecash }),
        Order::Balance => {
            json!({ "outcome": outcome, "app": "account", "balance_fen": receipt.account })
        }
        _ => {
            json!({ "outcome": outcome, "amount_fen": receipt.amount, "account_fen": receipt.account, "ecash_fen": receipt.ecash })
        }
    };
    let exit = match visit.outcome {
        Ending::Approved => Exit::Done,
        Ending::Declined => Exit::Declined,
        _ => Exit::Fault,
    };
    if exit != Exit::Done {
        return Report::new(json, "").failing(Failure::of(exit, visit));
    }
    let done = match order {
        Order::Load => Some(tr!("Loaded {}", "已圈存 {}", receipt.amount)),
        Order::Pay { .. } => Some(tr!("Paid {}", "已支付 {}", receipt.amount)),
        _ => None,
    };
    let cash = receipt.ecash.map(|cash| tr!("Electronic cash {cash}", "电子现金余额 {cash}"));
    let account =
        receipt.account.map(|account| tr!("Main account {account}", "主账户余额 {account}"));
    Report::new(json, [done, cash, account].into_iter().flatten().collect::<Vec<_>>().join("\n"))
}
