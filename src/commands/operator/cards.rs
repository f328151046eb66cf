//! The commands under `pboc card` that work on the issuer's register.

use clap::Subcommand;
use pboc_core::Explain;

use pboc_host::{Card, ErrorKind, Host, HostError};
use pboc_proto::Serial;
use pboc_proto::issuer::Decline;
use serde_json::json;

use super::accounts::statement;
use super::output::{or_blank, row, table};
use super::roster::Roster;

use crate::context::{Context, lang, tr};
use crate::issuer::open_host;
use crate::report::{Exit, Failure, Report, Result};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Issue a card for each row of a roster
    IssueRoster(Roster),
    /// List the scheme's cards
    List,
    /// Show what the ledger knows of a card, with its statement
    Show {
        /// The card's serial number
        #[arg(value_parser = super::serial)]
        serial: Serial,
    },

    /// Free the number and the wallets of a card that was never made or used
    Unregister {
        /// The card's serial number
        #[arg(value_parser = super::serial)]
        serial: Serial,
    },
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<Report> {
        let host = open_host(context)?;
        match self {
            Self::IssueRoster(roster) => roster.run(context, &host),
            Self::List => {
                let cards = host.cards()?;
                Ok(Report::new(json!({ "cards": cards }), list(&cards)))
            }
            Self::Show { serial } => show(&host, serial),

            Self::Unregister { serial } => {
                let serial = host.card(serial).map_err(mistyped)?.card.serial;
                host.unregister_card(serial)?;
                crate::card_types::share(&context.home, &host);
                let text = tr!("Number {serial} is free again", "卡号 {serial} 已释放");
                Ok(Report::new(json!({ "serial": serial }), text))
            }
        }
    }
}

/// An unknown card is a decline where it was tapped, and bad input where its number was typed.
pub(crate) fn mistyped(error: HostError) -> Failure {
    match error.kind() {
        ErrorKind::Declined(Decline::UnknownCard) => Failure::of(Exit::BadInput, &error),
        _ => error.into(),
    }
}

fn list(cards: &[Card]) -> String {
    let rows = cards.iter().map(|card| {
        row![card.serial, card.holder, card.cipher, card.key_version, or_blank(card.expiry)]
    });
    table(&tr!("Card|Holder|Cipher|Key version|Expiry", "卡号|持卡人|算法|密钥版本|有效期"), rows)
}

fn show(host: &Host, serial: Serial) -> Result<Report> {
    let (status, entries) = (host.card(serial).map_err(mistyped)?, host.card_statement(serial)?);
    let mut lines = vec![list(std::slice::from_ref(&status.card))];
    if status.card_type != pboc_proto::card_type::DEFAULT_NAME {
        lines.push(tr!("Card type {}", "卡类型 {}", status.card_type));
    }
    lines.extend(status.hotlisted.then(|| tr!("On the hotlist", "已列入黑名单")));
    lines.extend(status.account.as_ref().map(|id| tr!("Draws on account {id}", "关联账户 {id}")));
    lines.extend(status.balances.iter().map(|(book, balance)| {
        tr!("Ledger's {}: {balance}", "账本中的{}：{balance}", book.explain(lang()))
    }));
    lines.extend((!entries.is_empty()).then(|| statement(&entries)));
    let mut json = json!(status);
    json["lines"] = json!(entries);
    Ok(Report::new(json, lines.join("\n")))
}
