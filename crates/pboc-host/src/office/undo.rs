//! Undoing a wrong load.
//!
//! A purse cannot be unloaded, so the card pays the amount back with a purchase at the desk. That
//! purchase is then taken out of the desk's sales, and the money goes back where the load took it.

use crate::register::{Caller, Role};
use crate::scheme::Host;
use pboc_core::{Amount, DateTime, Total};
use pboc_crypto::Mac;
use pboc_proto::issuer::{Decline, OnlineRequest, Record, Verdict};
use pboc_proto::{Counter, Serial, TerminalId};
use serde::{Deserialize, Serialize};

use super::pockets::{Booked, Holding, Pocket};
use super::{Office, Once, Work, earlier_answer, once, task};
use crate::apps::purse::{History, Load, against_paying};
use crate::books::{Account, Book, Entry, Purpose, ensure_confirmed};
use crate::error::Result;
use crate::store::Tx;

/// Undoes a card's latest load of this amount at a terminal. The desk asks three times: to find
/// the load, with `balance` to learn whether the card may pay it back, and with `paid_back`.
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
    /// Once a load of this card has been undone under it, no other is.
    pub reference: String,
    /// The terminal that made the load, if it is not this one.
    #[serde(default)]
    pub loaded_at: Option<TerminalId>,
    /// The card's answer to INITIALIZE FOR LOAD, whose MAC covers its balance.
    #[serde(default)]
    pub balance: Option<OnlineRequest>,
    /// The TAC of the purchase by which the card has paid it back, once that has been cleared.
    #[serde(default)]
    pub paid_back: Option<Mac>,
}

/// Where an [`UndoLoad`] stands.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Undoing {
    /// Names the load, so that the desk can tell whether it has been paid back already.
    pub load: String,
    /// Where the load went.
    #[serde(flatten)]
    pub pocket: Pocket,
    /// In the pocket's unit.
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
    /// Whether the books have it as undone.
    pub is_done: bool,
    /// Whether the money goes back to an account, and is not to be handed over.
    pub to_account: bool,
}

task!(UndoLoad => Once<Undoing>, "/v1/office/undone-loads", Desk);

/// A load, with its pocket and all else that the pocket has done.
struct Wrong {
    booked: Booked,
    history: History,
    load: Load,
}

impl UndoLoad {
    /// The first step, for a load that this terminal made.
    pub fn new(serial: Serial, terminal: TerminalId, amount: Amount, reference: &str) -> Self {
        let reference = reference.into();
        Self {
            serial,
            terminal,
            amount,
            reference,
            loaded_at: None,
            balance: None,
            paid_back: None,
        }
    }

    fn find(&self, tx: &mut Tx<'_>) -> Result<Wrong> {
        ensure_confirmed(tx)?;
        let mut found = Vec::new();
        for booked in Holding::of(tx, self.serial)?.pockets {
            let history = History::of(tx, booked.shadow)?;
            let fen_each = if booked.shadow.holds_money() { 1 } else { 100 };
            let fits = |load: &&Load| {
                load.amount.fen().checked_mul(fen_each) == Some(self.amount.fen())
                    && load.terminal == self.loaded_at.unwrap_or(self.terminal)
                    && load.source.book != Book::Owed
            };
            if let Some(&load) = history.loads.iter().rfind(fits) {
                found.push(Wrong { booked, history, load });
            }
        }
        Ok(found.into_iter().max_by_key(|wrong| wrong.load.at).ok_or(Decline::NoLoad)?)
    }
}

impl Work<Once<Undoing>> for UndoLoad {
    fn run(&self, Office { host, caller }: Office<'_>) -> Result<Once<Undoing>> {
        caller.acts_for(self.terminal)?;
        let stated =
            self.balance.as_ref().map(|request| host.check_balance(request)).transpose()?;
        let (scope, now) = (format!("undo {}", self.serial), host.now());
        host.store().write(|tx| {
            if let Some(tac) = self.paid_back {
                let undo =
                    |tx: &mut Tx<'_>, _: &str| self.find(tx)?.undo(tx, now, self.terminal, tac);
                return once(tx, now, &scope, &self.reference, undo);
            }
            if let Some(earlier) = earlier_answer(tx, &scope, &self.reference)? {
                return Ok(earlier);
            }
            let proved = stated.as_ref().map(|stated| stated.take(tx, now)).transpose()?;
            let wrong = self.find(tx)?;
            if let Some((shadow, balance)) = proved {
                wrong.ensure_own_money(tx, shadow, balance)?;
            }
            Ok(Once { answer: wrong.undoing(false), is_repeat: false })
        })
    }
}

impl Host {
    /// For a ledger that has lost the undoing, and has been sent its load and its purchase again.
    pub(crate) fn undo_again(
        &self,
        caller: Caller,
        record: &Record,
        name: &str,
    ) -> Result<Verdict> {
        caller.acts_for(record.terminal)?;
        if caller.role < Role::Desk {
            return Err(Decline::Forbidden.into());
        }
        self.store().write(|tx| {
            let pockets = Holding::of(tx, record.serial)?.pockets;
            let mut named = pockets.into_iter().filter_map(|booked| {
                let counter = name.strip_prefix(&name_of_loads(booked))?.parse().ok()?;
                Some((booked, Counter(counter)))
            });
            let (booked, counter) = named.next().ok_or(Decline::NoLoad)?;
            let sql =
                "SELECT sale FROM undone_loads WHERE card = ?1 AND book = ?2 AND counter = ?3";
            if tx.exists(sql, &[&booked.shadow.id, &booked.shadow.book, &counter])? {
                return Ok(Verdict::Duplicate);
            }
            let history = History::of(tx, booked.shadow)?;
            let is_it = |load: &&Load| load.counter == counter && load.source.book != Book::Owed;
            let load = *history.loads.iter().find(is_it).ok_or(Decline::NoLoad)?;
            Wrong { booked, history, load }.undo(tx, self.now(), record.terminal, record.tac)?;
            Ok(Verdict::Accepted)
        })
    }
}

/// A load's name is this and its counter.
fn name_of_loads(booked: Booked) -> String {
    format!("{} {} ", booked.card(), booked.shadow.book.name())
}

impl Wrong {
    fn undoing(&self, is_done: bool) -> Undoing {
        let Self { booked, load, .. } = self;
        Undoing {
            load: format!("{}{}", name_of_loads(*booked), load.counter),
            pocket: booked.pocket,
            amount: load.amount,
            is_done,
            to_account: load.source.book == Book::Account,
        }
    }

    /// A load that has been spent cannot be paid back out of a subsidy that came later.
    fn ensure_own_money(&self, tx: &mut Tx<'_>, proved_of: Account, proved: Amount) -> Result<()> {
        let booked = self.booked;
        if proved_of != booked.shadow {
            return Err(Decline::Unproved.into());
        }
        if let Some(why) = against_paying(tx, booked.card())? {
            return Err(why.into());
        }
        let held = booked.shadow.balance(tx)?.min(Total::from(proved) - booked.overdraw_limit);
        let balance = booked.without_overdraft(tx, held)?;
        if balance - self.history.subsidy_in(balance) < self.load.amount.into() {
            return Err(Decline::InsufficientFunds.into());
        }
        Ok(())
    }

    fn undo(&self, tx: &mut Tx<'_>, now: DateTime, desk: TerminalId, tac: Mac) -> Result<Undoing> {
        let Self { booked: Booked { shadow, .. }, history, load } = self;
        let (shadow, amount, undoing) = (*shadow, load.amount, self.undoing(true));
        let mut sales = history.sales.iter();
        let sale = sales.find(|sale| (sale.tac, sale.terminal, sale.amount) == (tac, desk, amount));
        let sale = sale.ok_or(Decline::NoSale)?;
        if tx.exists(
            "SELECT id FROM refunds WHERE card = ?1 AND sale = ?2",
            &[&shadow.id, &sale.name],
        )? {
            return Err(Decline::OverRefund.into());
        }

        let note = format!("undoing the load with counter {}", load.counter);
        let book = if shadow.holds_money() { Book::Sales } else { Book::UsesServed };
        let till = Account::of_terminal(book, desk);
        let no_sale = Entry { purpose: Purpose::Cancel, from: till, to: shadow, amount };
        no_sale.post_sale(tx, now, sale.at, &note)?;
        // The cash leaves this desk's drawer, wherever it came in.
        let drawer = Account::of_terminal(load.source.book, desk);
        let to = if undoing.to_account { load.source } else { drawer };
        Entry { purpose: Purpose::Load, from: shadow, to, amount }.post(tx, now, &note)?;

        let until = history.loads.last().map_or(0, |last| u32::from(last.counter.0) + 1);
        tx.insert(
            "undone_loads",
            &[
                ("card", &shadow.id),
                ("book", &shadow.book),
                ("counter", &load.counter),
                ("sale", &sale.counter),
                ("until", &until),
            ],
        )?;
        Ok(undoing)
    }
}
