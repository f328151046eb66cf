//! `pboc hotlist`.

use clap::Subcommand;
use pboc_core::Explain;
use pboc_proto::{Serial, TerminalId};
use pboc_terminal::{Error, Fault, Terminal};
use serde_json::json;

use super::output::{row, table};
use crate::context::{Context, lang, tr};
use crate::issuer::{HostArgs, open_host};
use crate::report::{Report, Result, warn};
use crate::station::open_journal_for_sales;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Refuse a lost card, and have terminals block it on sight
    Add {
        /// The card's serial number, or a bank card's PAN
        #[arg(value_parser = super::serial)]
        serial: Serial,
        /// Why, for the record
        #[arg(long, default_value = "", hide_default_value = true)]
        reason: String,
    },
    /// Take a card off the list; if a terminal has blocked its purse or E-Card Pass, `pboc unblock` lifts that
    Remove {
        /// The card's serial number, or a bank card's PAN
        #[arg(value_parser = super::serial)]
        serial: Serial,
    },
    /// Show the list
    List,
    /// Give the home's terminal the issuer's list and card types, as `pboc clear` also does
    Fetch(HostArgs),
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let (serial, text) = match self {
            Self::Add { serial, reason } => {
                if !open_host(context)?.add_to_hotlist(serial, &reason)? {
                    warn(tr!(
                        "card {serial} is not registered: check the number",
                        "卡片 {serial} 未登记：请核对卡号"
                    ));
                }
                (serial, tr!("Card {serial} is on the hotlist", "卡片 {serial} 已列入黑名单"))
            }
            Self::Remove { serial } => {
                open_host(context)?.remove_from_hotlist(serial)?;
                (serial, tr!("Card {serial} is off the hotlist", "卡片 {serial} 已移出黑名单"))
            }
            Self::List => return list(context),
            Self::Fetch(host) => {
                let count = fetch(context, &host)?;
                let text =
                    tr!("Cards on the terminal's hotlist: {count}", "终端黑名单中有 {count} 张卡");
                return Ok(Report::new(json!({ "count": count }), text));
            }
        };
        // The home's own terminal learns of it at once.
        let count = tell_own_terminal(context)?;
        Ok(Report::new(json!({ "serial": serial, "count": count }), text))
    }
}

/// Gives the home's terminal the hotlist and the notices, and takes back those that the ledger has
/// lost. Gives the list's length.
pub(super) fn tell_own_terminal(context: &Context) -> Result<usize> {
    let mut journal = open_journal_for_sales(context)?;
    let mut host = open_host(context)?;
    let terminal = Terminal::new(TerminalId::default(), &mut journal, &crate::clock::now);
    match terminal.with_issuer(&mut host).fetch_hotlist() {
        // The ledger has the change. Sealing a notice takes a key, which may be in an HSM.
        Err(Error::Fault(Fault::Issuer(cause))) => {
            let cause = cause.explain(lang());
            warn(tr!(
                "the home's terminal may lack the change, so run `pboc hotlist fetch`: {cause}",
                "本目录的终端可能尚未取得该变更，请运行 `pboc hotlist fetch`：{cause}"
            ));
            Ok(journal.hotlist_len())
        }
        count => Ok(count?),
    }
}

fn fetch(context: &Context, host: &HostArgs) -> Result<usize> {
    let mut journal = open_journal_for_sales(context)?;
    let mut issuer = host.connect(context)?;
    let terminal = Terminal::new(TerminalId::default(), &mut journal, &crate::clock::now);
    Ok(terminal.with_issuer(&mut *issuer).fetch_hotlist()?)
}

fn list(context: &Context) -> Result<Report> {
    let listings = open_host(context)?.listings()?;
    let rows = listings.iter().map(|listing| row![listing.serial, listing.since, listing.reason]);
    let text = table(&tr!("Card|Since|Reason", "卡号|列入时间|原因"), rows);
    Ok(Report::new(json!({ "cards": listings }), text))
}
