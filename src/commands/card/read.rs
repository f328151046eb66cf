//! `pboc card read`.

use std::fmt::Write;

use clap::Args;
use pboc_core::{Hex, text};
use pboc_proto::purse::Account;
use pboc_terminal::purse::Purse;
use pboc_terminal::{Channel, Error, Party};
use serde_json::{Value, json};

use crate::context::{Context, tr};
use crate::devices::{CardName, Slot};
use crate::report::{Report, Result};

#[derive(Args)]
pub(crate) struct Read {
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT
    #[arg(long)]
    card: CardName,
}

impl Read {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let mut card = Slot::open(context, &self.card, Party::Card)?;
        let mut channel = Channel::new(&mut card);
        let atr = Hex(&channel.reset()?).to_string();
        let mut text = format!("ATR {atr}\n");
        let directory = channel.directory()?;
        for listed in &directory {
            let _ = writeln!(text, "{}  {}", Hex(&listed.aid), listed.label);
        }
        let purse = offered(Purse::open(&mut card))?
            .map(|mut purse| read_purse(&mut purse, &mut text))
            .transpose()?;
        let bank = offered(pboc_terminal::bank::Application::open(&mut card))?
            .map(|mut application| crate::commands::bank::read(&mut application, &mut text))
            .transpose()?;
        let applications = Vec::from_iter(purse.into_iter().chain(bank));
        Ok(Report::new(json!({ "atr": atr, "applications": applications }), text))
    }
}

fn read_purse(purse: &mut Purse<'_>, out: &mut String) -> Result<Value> {
    let data = purse.issuer_data().ok();
    let name = offered(purse.holder())?.flatten().map(|holder| text::from_gbk(&holder.name));
    let balance = offered(purse.balance(Account::Purse))?;
    let log = offered(purse.log())?.unwrap_or_default();
    let mut lines = Vec::new();
    lines.extend(data.map(|data| {
        tr!(
            "Card {}, valid {} to {}",
            "卡号 {},有效期 {} 至 {}",
            data.serial,
            data.start,
            data.expiry
        )
    }));
    lines.extend(
        name.iter()
            .filter(|name| !name.is_empty())
            .map(|name| tr!("Holder {name}", "持卡人 {name}")),
    );
    lines.extend(balance.map(|balance| tr!("Balance {balance}", "余额 {balance}")));
    lines.extend(log.iter().map(|record| {
        format!("  {}  {}  {:>10}  {}", record.at, record.kind, record.amount, record.terminal)
    }));
    out.push_str(&lines.join("\n"));

    let log = log.iter().map(|r| json!({ "counter": r.counter, "type": r.kind, "amount_fen": r.amount, "terminal": r.terminal, "at": r.at }));
    let (serial, expiry) = (data.map(|data| data.serial), data.map(|data| data.expiry));
    Ok(
        json!({ "serial": serial, "expiry": expiry, "name": name, "balance_fen": balance, "log": Vec::from_iter(log) }),
    )
}

fn offered<T>(result: Result<T, Error>) -> Result<Option<T>> {
    match result {
        Err(Error::Declined(_)) => Ok(None),
        result => Ok(Some(result?)),
    }
}
