//! Undoing a wrong load.
//!
//! A purse cannot be unloaded, so the card pays the amount back with a purchase at the desk. That
//! purchase is then taken out of the desk's sales, and the money goes back where the load took it.

use pboc_core::{Amount, DateTime};
use pboc_proto::issuer::Decline;
use pboc_proto::{Counter, Serial, TerminalId};
use serde::{Deserialize, Serialize};

use super::pockets::{Booked, Holding, Pocket};
use super::{Office, Work, task};
use crate::apps::purse::{History, Load, against_paying};
use crate::books::{Account, Book, Entry, Purpose, ensure_confirmed};
use crate::error::Result;
use crate::store::Tx;

/// Undoes a card's latest load of this amount at this terminal. Ask once before the card has paid
/// it back, and once after that purchase has been cleared.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UndoLoad {
    /// The card.
    pub serial: Serial,
    /// The desk.
    pub terminal: TerminalId,
    /// As it was loaded. For a wallet that counts uses, one yuan stands for one use.
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
    /// The terminal that made the load, if it is not this one.
    #[serde(default)]
    pub loaded_at: Option<TerminalId>,
}

/// Where an [`UndoLoad`] stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Undoing {
    /// Where the load went.
    #[serde(flatten)]
    pub pocket: Pocket,
    /// In the pocket's unit.
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
    /// If not, the card must now make a purchase of that amount at this terminal.
    pub is_done: bool,
    /// Whether the money goes back to an account, and is not to be handed over.
    pub to_account: bool,
}

task!(UndoLoad => Undoing, "/v1/office/undone-loads", Desk);

impl UndoLoad {
    /// For a load that this terminal made.
    pub fn new(serial: Serial, terminal: TerminalId, amount: Amount) -> Self {
        Self { serial, terminal, amount, loaded_at: None }
    }

    /// The load that is being undone, or else the latest that fits.
    fn find(&self, tx: &mut Tx<'_>) -> Result<(Booked, History, Load, Option<Counter>)> {
        let mut found = Vec::new();
        for booked in Holding::of(tx, self.serial)?.pockets {
            let history = History::of(tx, booked.shadow)?;
            let fen_each = if booked.shadow.holds_money() { 1 } else { 100 };
            let fits = |load: &&Load| {
                load.amount.fen().checked_mul(fen_each) == Some(self.amount.fen())
                    && load.terminal == self.loaded_at.unwrap_or(self.terminal)
                    && load.source.book != Book::Owed
            };
            let mut candidates = Vec::new();
            for &load in history.loads.iter().filter(fits) {
                let sql =
                    "SELECT since FROM undone_loads WHERE card = ?1 AND book = ?2 AND counter = ?3";
                let since =
                    tx.one(sql, &[&booked.shadow.id, &booked.shadow.book, &load.counter])?;
                candidates.push((load, since));
            }
            let best = candidates.into_iter().max_by_key(|(_, since)| since.is_some());
            found.extend(best.map(|(load, since)| (booked, history, load, since)));
        }
        let best = found.into_iter().max_by_key(|(.., load, since)| (since.is_some(), load.at));
        Ok(best.ok_or(Decline::NoLoad)?)
    }

    fn advance(&self, tx: &mut Tx<'_>, now: DateTime) -> Result<Undoing> {
        ensure_confirmed(tx)?;
        let (booked, history, load, since) = self.find(tx)?;
        let (shadow, amount) = (booked.shadow, load.amount);
        let to_account = load.source.book == Book::Account;
        let undoing = |is_done| Undoing { pocket: booked.pocket, amount, is_done, to_account };
        let Some(since) = since else {
            ensure_own_money(tx, booked, &history, amount)?;
            tx.insert(
                "undone_loads",
                &[
                    ("card", &shadow.id),
                    ("book", &shadow.book),
                    ("counter", &load.counter),
                    ("since", &history.next_counter),
                ],
            )?;
            return Ok(undoing(false));
        };
        let paid_back = history.sales.iter().rfind(|sale| {
            sale.counter >= since && (sale.terminal, sale.amount) == (self.terminal, amount)
        });
        let Some(sale) = paid_back else { return Ok(undoing(false)) };

        let note = format!("undoing the load with counter {}", load.counter);
        let book = if shadow.holds_money() { Book::Sales } else { Book::UsesServed };
        let till = Account::of_terminal(book, self.terminal);
        let no_sale = Entry { purpose: Purpose::Cancel, from: till, to: shadow, amount };
        no_sale.post_sale(tx, now, sale.at, &note)?;
        // The cash leaves this desk's drawer, wherever it came in.
        let drawer = Account::of_terminal(load.source.book, self.terminal);
        let to = if to_account { load.source } else { drawer };
        Entry { purpose: Purpose::Load, from: shadow, to, amount }.post(tx, now, &note)?;
        let sql =
            "UPDATE undone_loads SET sale = ?4 WHERE card = ?1 AND book = ?2 AND counter = ?3";
        tx.execute(sql, &[&shadow.id, &shadow.book, &load.counter, &sale.counter])?;
        Ok(undoing(true))
    }
}

/// A load that has been spent cannot be paid back out of a subsidy that came later.
fn ensure_own_money(
    tx: &mut Tx<'_>,
    booked: Booked,
    history: &History,
    amount: Amount,
) -> Result<()> {
    if let Some(why) = against_paying(tx, booked.card())? {
        return Err(why.into());
    }
    let lent = booked.overdraft().map(|overdraft| overdraft.balance(tx)).transpose()?;
    let balance = booked.shadow.balance(tx)? + lent.unwrap_or_default();
    if balance - history.subsidy_in(balance) < amount.into() {
        return Err(Decline::InsufficientFunds.into());
    }
    Ok(())
}

impl Work<Undoing> for UndoLoad {
    fn run(&self, Office { host, caller }: Office<'_>) -> Result<Undoing> {
        caller.acts_for(self.terminal)?;
        host.store().write(|tx| self.advance(tx, host.now()))
    }
}
