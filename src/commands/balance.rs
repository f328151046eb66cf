//! `pboc balance`.

use clap::Args;
use pboc_proto::purse::Account;
use pboc_terminal::Party;
use pboc_terminal::purse::Purse;
use serde_json::json;

use super::transact::App;
use crate::args::PinArg;
use crate::context::{Context, tr};
use crate::devices::{CardName, Slot};
use crate::report::{Report, Result};

#[derive(Args)]
pub(crate) struct Balance {
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT
    #[arg(long)]
    card: CardName,
    /// Which balance [default: the purse]
    #[arg(long)]
    app: Option<App>,
    #[command(flatten)]
    pin: PinArg,
}

impl Balance {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let mut card = Slot::open(context, &self.card, Party::Card)?;
        let app = self.app.unwrap_or(App::Purse);
        let mut purse = Purse::open(&mut card)?;
        let balance = self.pin.attempt(|pin| {
            if let Some(pin) = pin.filter(|_| app.account() == Account::Deposit) {
                purse.verify(pin)?;
            }
            purse.balance(app.account())
        })??;
        card.show_balance(balance);
        Ok(Report::new(
            json!({ "app": app, "balance_fen": balance }),
            tr!("Balance {balance}", "余额 {balance}"),
        ))
    }
}
