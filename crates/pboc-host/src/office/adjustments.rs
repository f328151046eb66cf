//! The operator's adjusting entries, each against the issuer's own money.

use pboc_core::{Amount, DateTime, Total};
use pboc_proto::ecard::SubApplication;
use pboc_proto::issuer::{Decline, DueKind};
use pboc_proto::{Serial, TerminalId};
use serde::{Deserialize, Serialize};

use super::pockets::Holding;
use super::{Office, Once, Work, no_amount, once, task};
use crate::apps::purse::against_paying;
use crate::books::{Account, Book, Entry, Owed, Purpose, find_account, payable};
use crate::error::{Result, error};
use crate::names;
use crate::register::terminals;
use crate::store::Tx;

/// The wallet of an employee's own money.
const OWN_WALLET: SubApplication = SubApplication(0x01);

/// Corrects the books, with a reason that stays in them.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Adjust {
    /// Whose figure changes.
    #[serde(flatten)]
    pub target: Adjustment,
    /// What they gain. Below zero, what they lose.
    #[serde(rename = "amount_fen")]
    pub amount: Total,
    /// Why.
    pub reason: String,
    /// A second adjustment with it does nothing.
    pub reference: String,
}

/// Whose figure an [`Adjust`] changes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "target", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Adjustment {
    /// What waits for a card. Only what it has not collected can be taken back.
    Card {
        /// The card.
        serial: Serial,
        /// By default wallet 01 of an E-Card Pass, or else the purse.
        #[serde(default)]
        wallet: Option<SubApplication>,
    },
    /// A holder's account.
    Account {
        /// Its id.
        id: String,
    },
    /// A terminal's sales, and so what its merchant is owed.
    Sales {
        /// The terminal.
        terminal: TerminalId,
    },
}

/// What an [`Adjust`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Adjusted {
    /// What now waits for the card, or stands in the account or in the terminal's sales.
    #[serde(rename = "balance_fen")]
    pub balance: Total,
}

task!(Adjust => Once<Adjusted>, "/v1/office/adjustments", Operator);

impl Adjust {
    /// `amount` is below zero for what is taken.
    pub fn new(target: Adjustment, amount: Total, reason: &str, reference: &str) -> Self {
        Self { target, amount, reason: reason.into(), reference: reference.into() }
    }

    fn post(&self, tx: &mut Tx<'_>, now: DateTime, note: String) -> Result<Adjusted> {
        let is_gain = self.amount > Total::ZERO;
        let amount =
            u32::try_from(self.amount.fen().unsigned_abs()).map_err(|_| Decline::Malformed)?;
        let amount = Amount::from_fen(amount);
        let entry = |to| {
            let gain = Entry { purpose: Purpose::Adjustment, from: Account::ISSUER, to, amount };
            if is_gain { gain } else { gain.reversed() }
        };
        let account = match &self.target {
            Adjustment::Card { serial, wallet } => {
                let holding = Holding::of(tx, *serial)?;
                let booked = match wallet {
                    Some(index) => holding.wallet(*index)?,
                    None => holding.wallet_or_purse(OWN_WALLET)?,
                };
                if !booked.shadow.holds_money() {
                    return Err(error!(Input, "that wallet counts uses", "该钱包是计次钱包"));
                }
                let due =
                    Owed::new(booked.shadow, DueKind::Adjustment, booked.is_all_subsidy(), note);
                if !is_gain {
                    take_back(tx, now, &due, amount)?;
                } else if let Some(why) = against_paying(tx, booked.card())? {
                    return Err(why.into());
                } else {
                    let entry = due.open(tx, now, Purpose::Adjustment, Account::ISSUER, amount)?;
                    entry.post(tx, now, &due.note)?;
                }
                due.account()
            }
            Adjustment::Account { id } => {
                let account = find_account(tx, id)?;
                entry(account).post(tx, now, &note)?;
                if !is_gain && account.balance(tx)? < Total::ZERO {
                    return Err(Decline::InsufficientFunds.into());
                }
                account
            }
            Adjustment::Sales { terminal } => {
                let till = terminals::ensure_registered(tx, *terminal)?;
                let sales = Account::of_terminal(Book::Sales, till);
                entry(sales).post_sale(tx, now, now, &note)?;
                sales
            }
        };
        Ok(Adjusted { balance: account.balance(tx)? })
    }
}

/// From the newest of what waits in that pocket.
fn take_back(tx: &mut Tx<'_>, now: DateTime, cause: &Owed, amount: Amount) -> Result<()> {
    let mut left = Total::from(amount);
    for due in Owed::waiting_for(tx, cause.shadow)?.into_iter().rev() {
        let part = payable(left.min(due.waiting));
        if part > Amount::ZERO {
            let due = Owed { note: cause.note.clone(), ..due };
            due.withdraw(tx, now, Purpose::Adjustment, Account::ISSUER, part)?;
        }
        left = left - part;
    }
    if left > Total::ZERO {
        return Err(Decline::NothingOwed.into());
    }
    Ok(())
}

impl Work<Once<Adjusted>> for Adjust {
    fn run(&self, Office { host, .. }: Office<'_>) -> Result<Once<Adjusted>> {
        let (reason, now) = (names::text(&self.reason)?, host.now());
        if reason.is_empty() {
            return Err(error!(Input, "an adjustment needs its reason", "调账必须注明原因"));
        }
        if self.amount == Total::ZERO {
            return Err(no_amount());
        }
        host.store().write(|tx| {
            once(tx, now, "adjustment", &self.reference, |tx, reference| {
                self.post(tx, now, format!("{reason} ({reference})"))
            })
        })
    }
}
