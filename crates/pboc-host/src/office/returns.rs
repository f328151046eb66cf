//! Taking a card back, and paying out its holder's own money.
//!
//! The card proves its balances, the desk blocks it, and only then does any money move.

use crate::register::CardId;
use pboc_core::{Amount, DateTime, Total};
use pboc_proto::issuer::{Decline, OnlineRequest};
use pboc_proto::{Serial, TerminalId};
use serde::{Deserialize, Serialize};

use super::pockets::{Booked, Holding};
use super::{Office, Once, Work, once, replacements, task};
use crate::apps::purse::against_paying;
use crate::books::{
    Account, Book, Closing, Entry, Owed, Purpose, ensure_confirmed, is_return_lost, payable,
};
use crate::error::Result;
use crate::store::Tx;

/// The first step of a return: the card's answers to INITIALIZE FOR LOAD, whose MACs cover its balances.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ProveBalances {
    /// The card.
    pub serial: Serial,
    /// The desk.
    pub terminal: TerminalId,
    /// One for each pocket. They replace any that were given before.
    pub balances: Vec<OnlineRequest>,
}

/// The last step of a return: the desk's word that it has blocked the card.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Return {
    /// The card.
    pub serial: Serial,
    /// The desk, whose drawer pays.
    pub terminal: TerminalId,
    /// A second return with it gets the same answer.
    pub reference: String,
}

/// What a return pays, or would pay.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Returned {
    /// The holder's own money, to be handed over in cash.
    #[serde(rename = "paid_fen")]
    pub paid: Total,
    /// Subsidy, which is never paid out.
    #[serde(rename = "lapsed_fen")]
    pub lapsed: Total,
    /// What an earlier return paid, if the card has been returned before.
    #[serde(rename = "paid_before_fen")]
    pub paid_before: Option<Total>,
}

task!(ProveBalances => Returned, "/v1/office/proofs", Desk);
task!(Return => Once<Returned>, "/v1/office/returns", Desk);

impl ProveBalances {
    /// From the card's answers.
    pub fn new(serial: Serial, terminal: TerminalId, balances: Vec<OnlineRequest>) -> Self {
        Self { serial, terminal, balances }
    }
}

impl Return {
    /// For a card whose balances this desk has proved.
    pub fn new(serial: Serial, terminal: TerminalId, reference: &str) -> Self {
        Self { serial, terminal, reference: reference.into() }
    }
}

impl Work<Returned> for ProveBalances {
    fn run(&self, Office { host, caller }: Office<'_>) -> Result<Returned> {
        caller.acts_for(self.terminal)?;
        let stated = self.balances.iter().map(|request| host.check_balance(request));
        let (stated, now) = (stated.collect::<Result<Vec<_>>>()?, host.now());
        // What a MAC1 settles is kept, even if the return is then declined.
        host.store().write(|tx| {
            let holding = Holding::of(tx, self.serial)?;
            // A card may have paid since any earlier proof.
            for booked in &holding.pockets {
                tx.execute("DELETE FROM proved_balances WHERE card = ?1", &[&booked.card()])?;
            }
            for stated in &stated {
                let (shadow, balance) = stated.take(tx, now)?;
                holding.holding(shadow).ok_or(Decline::Malformed)?;
                tx.insert_then(
                    "proved_balances",
                    &[
                        ("card", &shadow.id),
                        ("book", &shadow.book),
                        ("terminal", &self.terminal),
                        ("balance", &balance),
                    ],
                    "ON CONFLICT (card, book)
                     DO UPDATE SET terminal = excluded.terminal, balance = excluded.balance",
                )?;
            }
            replacements::release_for(tx, now, holding.id)
        })?;
        host.store().read(|tx| Ok(Plan::of(tx, self.serial, self.terminal)?.sum()))
    }
}

impl Work<Once<Returned>> for Return {
    fn run(&self, Office { host, caller }: Office<'_>) -> Result<Once<Returned>> {
        caller.acts_for(self.terminal)?;
        let (scope, now) = (format!("return {}", self.serial), host.now());
        host.store().write(|tx| {
            once(tx, now, &scope, &self.reference, |tx, _| {
                let returned =
                    Plan::of(tx, self.serial, self.terminal)?.carry_out(tx, now, self.terminal)?;
                // Its holder had the money then, and the books only catch up.
                if returned.paid_before.is_none() && is_return_lost(tx, CardId::of(self.serial))? {
                    return Ok(Returned {
                        paid: Total::ZERO,
                        paid_before: Some(returned.paid),
                        ..returned
                    });
                }
                Ok(returned)
            })
        })
    }
}

/// Where a card's money goes.
#[derive(Default)]
struct Plan {
    parts: Vec<Part>,
    paid_before: Option<Total>,
}

/// The same for one pocket.
struct Part {
    booked: Booked,
    own: Amount,
    subsidy: Amount,
    dues: Vec<Owed>,
}

impl Plan {
    fn of(tx: &mut Tx<'_>, serial: Serial, desk: TerminalId) -> Result<Self> {
        let holding = Holding::of(tx, serial)?;
        let sql = "SELECT paid FROM closed_cards WHERE card = ?1 AND reason = 'returned'";
        if let Some(paid) = tx.one(sql, &[&holding.id])? {
            return Ok(Self { paid_before: Some(paid), ..Self::default() });
        }
        ensure_confirmed(tx)?;
        // Whoever has found a lost card gets nothing for it.
        if holding.id.is_hotlisted(tx)? {
            return Err(Decline::Hotlisted.into());
        }
        let unreleased = "SELECT old FROM replacements WHERE new = ?1 AND released IS NULL";
        if tx.exists(unreleased, &[&holding.id])? {
            return Err(Decline::InDoubt.into());
        }
        let parts = holding.pockets.iter().map(|&booked| Part::of(tx, booked, desk));
        Ok(Self { parts: parts.collect::<Result<_>>()?, paid_before: None })
    }

    fn sum(&self) -> Returned {
        let mut sum = Returned { paid_before: self.paid_before, ..Returned::default() };
        for part in self.parts.iter().filter(|part| part.booked.shadow.holds_money()) {
            sum.paid = sum.paid + part.own;
            sum.lapsed = sum.lapsed + part.subsidy;
            for due in &part.dues {
                let total = if part.lapses(due) { &mut sum.lapsed } else { &mut sum.paid };
                *total = *total + due.waiting;
            }
        }
        sum
    }

    fn carry_out(&self, tx: &mut Tx<'_>, now: DateTime, desk: TerminalId) -> Result<Returned> {
        let (sum, note) = (self.sum(), format!("returned at terminal {desk}"));
        let cash = (Purpose::Return, Account::of_terminal(Book::Cash, desk));
        for part in &self.parts {
            let Part { booked, own, subsidy, dues } = part;
            let unused_uses = Account::of_terminal(Book::UsesGranted, desk);
            let fund = if booked.shadow.holds_money() { Account::SUBSIDY } else { unused_uses };
            let lapse = (Purpose::Lapse, fund);
            booked.end_overdraft(tx, now, &note)?;
            for ((purpose, to), amount) in [(cash, *own), (lapse, *subsidy)] {
                if amount > Amount::ZERO {
                    Entry { purpose, from: booked.shadow, to, amount }.post(tx, now, &note)?;
                }
            }
            for due in dues {
                let (purpose, to) = if part.lapses(due) { lapse } else { cash };
                due.withdraw(tx, now, purpose, to, payable(due.waiting))?;
            }
            let paid = if booked.pocket.wallet.is_some() { Total::ZERO } else { sum.paid };
            Closing::Returned.enter(tx, now, booked.card(), paid)?;
        }
        Ok(sum)
    }
}

impl Part {
    fn of(tx: &mut Tx<'_>, booked: Booked, desk: TerminalId) -> Result<Self> {
        if let Some(why) = against_paying(tx, booked.card())? {
            return Err(why.into());
        }
        if Account::of_card(Book::Suspense, booked.card()).balance(tx)? != Total::ZERO {
            return Err(Decline::InDoubt.into());
        }
        let shadow = booked.shadow.balance(tx)?;
        let sql =
            "SELECT balance FROM proved_balances WHERE card = ?1 AND book = ?2 AND terminal = ?3";
        let proved = tx.one::<Total>(sql, &[&booked.shadow.id, &booked.shadow.book, &desk])?;
        // What the books have above the card's word is for sales that tills have yet to send.
        let held = match proved {
            Some(proved) if proved - booked.overdraw_limit <= shadow => {
                proved - booked.overdraw_limit
            }
            // A till has yet to send a cancel, or a load.
            Some(_) => return Err(Decline::InDoubt.into()),
            None if shadow <= Total::ZERO || booked.is_all_subsidy() => shadow,
            None => return Err(Decline::Unproved.into()),
        };
        let balance = booked.without_overdraft(tx, held)?;
        if balance < Total::ZERO {
            return Err(Decline::Overdrawn.into());
        }
        let subsidy = booked.subsidy_in(tx, balance)?;
        let dues = Owed::waiting_for(tx, booked.shadow)?;
        Ok(Self { booked, own: payable(balance - subsidy), subsidy: payable(subsidy), dues })
    }

    fn lapses(&self, due: &Owed) -> bool {
        due.is_subsidy || self.booked.is_all_subsidy()
    }
}
