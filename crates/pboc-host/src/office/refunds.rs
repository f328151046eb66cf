//! Refunding a sale, at its merchant's cost.

use pboc_core::{Amount, DateTime, Total};
use pboc_proto::ecard::Unit;
use pboc_proto::issuer::{Decline, DueKind};
use pboc_proto::{Counter, Serial, TerminalId};
use serde::{Deserialize, Serialize};

use super::pockets::{Booked, Holding};
use super::{Office, Once, Work, no_amount, once, replacements, task};
use crate::apps::ecard::{AccountSale, account_sales};
use crate::apps::purse::{History, Sale, against_paying};
use crate::books::{Account, Book, Entry, Owed, Purpose, SaleTime, ensure_confirmed, payable};
use crate::error::Result;
use crate::register::CardId;
use crate::store::Tx;

/// Gives back all or part of a sale. The card collects it, or the account that paid gets it at once.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Refund {
    /// The card.
    pub serial: Serial,
    /// The terminal that asks.
    pub terminal: TerminalId,
    /// The TAC on the sale's receipt, or the number of an online purchase. By default, the card's
    /// last sale at this terminal.
    #[serde(default)]
    pub sale: Option<String>,
    /// For a wallet that counts uses, one yuan stands for one use.
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
    /// A second refund of this card with it does nothing.
    pub reference: String,
}

/// What a [`Refund`] did.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Refunded {
    /// The sale, as [`Refund::sale`] names it.
    pub sale: String,
    /// What the amounts count.
    pub unit: Unit,
    /// How much was refunded.
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
    /// How much of the sale can still be refunded.
    #[serde(rename = "left_fen")]
    pub left: Amount,
    /// Whether it went to the employee's account, and not to the card.
    pub to_account: bool,
}

task!(Refund => Once<Refunded>, "/v1/office/refunds", Desk);

enum Found {
    Offline(Booked, Sale),
    Online(AccountSale),
}

impl Refund {
    /// Of the card's last sale at this terminal.
    pub fn new(serial: Serial, terminal: TerminalId, amount: Amount, reference: &str) -> Self {
        let reference = reference.into();
        Self { serial, terminal, sale: None, amount, reference }
    }

    /// The latest sale that fits. A card's own sales include those of the cards that it replaces.
    fn find(&self, tx: &mut Tx<'_>, holding: &Holding) -> Result<Found> {
        let wanted = self.sale.as_deref().map(|sale| sale.trim().to_ascii_uppercase());
        let fits = |terminal: TerminalId, id: String| match &wanted {
            Some(wanted) => id.trim_start_matches('0') == wanted.trim_start_matches('0'),
            None => terminal == self.terminal,
        };
        let mut found = Vec::new();
        for card in replacements::lineage(tx, holding.id)? {
            for booked in Holding::of_id(tx, card)?.pockets {
                for sale in History::of(tx, booked.shadow)?.sales {
                    if !sale.is_withdrawal && fits(sale.terminal, sale.tac.to_string()) {
                        found.push((
                            (sale.at, sale.terminal_counter.0),
                            Found::Offline(booked, sale),
                        ));
                    }
                }
                for sale in account_sales(tx, booked.card())? {
                    if fits(sale.terminal, sale.trace.to_string()) {
                        found.push(((sale.at, 0), Found::Online(sale)));
                    }
                }
            }
        }
        // Within one second, the terminal's counter tells which came last.
        Ok(found.into_iter().max_by_key(|(order, _)| *order).ok_or(Decline::NoSale)?.1)
    }

    fn refund(&self, tx: &mut Tx<'_>, now: DateTime, holding: &Holding) -> Result<Refunded> {
        ensure_confirmed(tx)?;
        match self.find(tx, holding)? {
            Found::Online(sale) => refund_online(tx, now, &sale, self.amount),
            Found::Offline(booked, sale) => {
                let amount = in_unit(self.amount, booked.pocket.unit)?;
                let to = replacements::matching(holding, booked)?;
                let left = refund_offline(tx, now, booked, to, &sale, amount)?;
                let (sale, unit) = (sale.tac.to_string(), booked.pocket.unit);
                Ok(Refunded { sale, unit, amount, left, to_account: false })
            }
        }
    }
}

impl Work<Once<Refunded>> for Refund {
    fn run(&self, Office { host, caller }: Office<'_>) -> Result<Once<Refunded>> {
        caller.acts_for(self.terminal)?;
        if self.amount == Amount::ZERO {
            return Err(no_amount());
        }
        let now = host.now();
        host.store().write(|tx| {
            let holding = Holding::of(tx, self.serial)?;
            let scope = format!("refund {}", holding.id);
            once(tx, now, &scope, &self.reference, |tx, _| {
                if holding.id.is_hotlisted(tx)? {
                    return Err(Decline::Hotlisted.into());
                }
                self.refund(tx, now, &holding)
            })
        })
    }
}

fn in_unit(amount: Amount, unit: Unit) -> Result<Amount, Decline> {
    match unit {
        Unit::Fen => Ok(amount),
        Unit::Uses if amount.fen().is_multiple_of(100) => Ok(Amount::from_fen(amount.fen() / 100)),
        Unit::Uses => Err(Decline::Malformed),
    }
}

fn refunded(tx: &mut Tx<'_>, card: CardId, sale: &str) -> Result<Total> {
    let sql = "SELECT amount FROM refunds WHERE card = ?1 AND sale = ?2";
    Ok(tx.all::<Amount>(sql, &[&card, &sale])?.into_iter().sum())
}

/// Notes a refund, and gives how much had been refunded before it. It never passes the sale.
fn record(
    tx: &mut Tx<'_>,
    (card, name, counter): (CardId, &str, Option<Counter>),
    sold: Amount,
    amount: Amount,
) -> Result<Total> {
    let before = refunded(tx, card, name)?;
    if before + amount > sold.into() {
        return Err(Decline::OverRefund.into());
    }
    let id = tx.next_id("refunds")?;
    tx.insert(
        "refunds",
        &[
            ("id", &id),
            ("card", &card),
            ("sale", &name),
            ("counter", &counter),
            ("amount", &amount),
        ],
    )?;
    Ok(before)
}

/// The note of the refund that brought a sale's refunds up to `total`.
fn note(sale: &Sale, total: Total) -> String {
    let total = if sale.shadow.holds_money() { total.to_string() } else { total.fen().to_string() };
    format!("refund of sale {} at {}, up to {total}", sale.tac, sale.at)
}

/// Gives what is left of the sale. What was paid with subsidy comes back first, and as subsidy.
fn refund_offline(
    tx: &mut Tx<'_>,
    now: DateTime,
    from: Booked,
    to: Booked,
    sale: &Sale,
    amount: Amount,
) -> Result<Amount> {
    if let Some(why) = against_paying(tx, to.card())? {
        return Err(why.into());
    }
    let before = record(tx, (from.card(), &sale.name, Some(sale.counter)), sale.amount, amount)?;
    let spent = from.subsidy_spent_on(&History::of(tx, from.shadow)?, sale);
    let note = note(sale, before + amount);
    let dues = [true, false]
        .map(|is_subsidy| Owed::new(to.shadow, DueKind::Refund, is_subsidy, note.clone()));

    let book = if from.shadow.holds_money() { Book::Sales } else { Book::UsesServed };
    let till = Account::of_terminal(book, sale.terminal);
    for (due, part) in Owed::divide(tx, dues, amount.into(), spent - before)? {
        let entry = due.open(tx, now, Purpose::Refund, till, part)?;
        entry.post_sale(tx, now, SaleTime::refund_of(sale.at, now), &note)?;
    }
    Ok(payable(Total::from(sale.amount) - before - amount))
}

fn refund_online(
    tx: &mut Tx<'_>,
    now: DateTime,
    sale: &AccountSale,
    amount: Amount,
) -> Result<Refunded> {
    let before = record(tx, (sale.wallet, &sale.name, None), sale.amount, amount)?;
    let till = Account::of_terminal(Book::Sales, sale.terminal);
    let entry = Entry { purpose: Purpose::Refund, from: till, to: sale.account, amount };
    let note = format!("terminal {}, number {}", sale.terminal, sale.trace);
    entry.post_sale(tx, now, SaleTime::refund_of(sale.at, now), &note)?;
    let left = payable(Total::from(sale.amount) - before - amount);
    Ok(Refunded { sale: sale.trace.to_string(), unit: Unit::Fen, amount, left, to_account: true })
}

/// Refunds the whole of a doubtful purchase that the operator has just booked.
pub(crate) fn refund_doubt(tx: &mut Tx<'_>, now: DateTime, number: i64) -> Result<()> {
    ensure_confirmed(tx)?;
    let sale = Sale::of_doubt(tx, number)?.ok_or(Decline::NoSale)?;
    let serial = CardId(sale.shadow.id).serial(tx)?;
    let from = Holding::of(tx, serial)?.holding(sale.shadow).ok_or(Decline::UnknownCard)?;
    let successor = replacements::latest_successor(tx, CardId::of(serial))?;
    let to = replacements::matching(&Holding::of_id(tx, successor)?, from)?;
    refund_offline(tx, now, from, to, &sale, sale.amount).map(drop)
}
