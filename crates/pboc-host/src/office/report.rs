//! The accounts of a period.
//!
//! Everything counts on the day on which it was booked, so a day that has ended never changes.

use std::collections::{BTreeMap, HashSet};

use pboc_core::{Date, DateTime, Total};
use pboc_proto::{TerminalId, TransactionType, ecard};
use serde::{Deserialize, Serialize};

use super::pockets::SUBSIDY_WALLET;
use super::{Office, Work, task};
use crate::books::{Account, Book, Dated, Entry, Owed, Purpose};
use crate::error::{Result, error};
use crate::register::CardId;
use crate::store::{Tx, from_row};

/// Asks for the accounts from one day to another, both included. An end that is not given is open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Period {
    /// The first day.
    #[serde(default)]
    pub from: Option<Date>,
    /// The last day.
    #[serde(default)]
    pub to: Option<Date>,
}

/// A period's accounts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Accounts {
    /// As it was asked for.
    #[serde(flatten)]
    pub period: Period,
    /// For all cardholders' money.
    #[serde(flatten)]
    pub lines: Lines,
    /// The same for each kind of money that has any.
    pub kinds: Vec<KindLines>,
    /// Each merchant that had had a sale or a payout by the period's end.
    pub merchants: Vec<MerchantLines>,
    /// Each till that moved money in the period.
    pub tills: Vec<TillLines>,
}

/// How what the scheme owes to cardholders changed. Sales, cash out and lapsed subsidy take from it,
/// and every other line adds to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Lines {
    /// On cards, in accounts, in suspense, or waiting for cards.
    #[serde(rename = "opening_fen")]
    pub opening: Total,
    /// Loads for cash and money paid into accounts, less loads that were undone.
    #[serde(rename = "cash_in_fen")]
    pub cash_in: Total,
    /// Granted, whether collected or not.
    #[serde(rename = "subsidy_fen")]
    pub subsidy: Total,
    /// Before refunds, but without cancelled and voided sales.
    #[serde(rename = "sales_fen")]
    pub sales: Total,
    /// At merchants' cost.
    #[serde(rename = "refunds_fen")]
    pub refunds: Total,
    /// For returned cards, unloads and refunded accounts.
    #[serde(rename = "cash_out_fen")]
    pub cash_out: Total,
    /// Subsidy that expired, or was on a returned card.
    #[serde(rename = "lapsed_fen")]
    pub lapsed: Total,
    /// What cards held when they were registered.
    #[serde(rename = "taken_over_fen")]
    pub taken_over: Total,
    /// The operator's.
    #[serde(rename = "adjustments_fen")]
    pub adjustments: Total,
    /// What replaced and returned cards spent afterwards, which the issuer bore.
    #[serde(rename = "losses_fen")]
    pub losses: Total,
    /// From other kinds of money. For all kinds together it is zero.
    #[serde(rename = "transfers_fen")]
    pub transfers: Total,
    /// As `opening`, at the period's end.
    #[serde(rename = "closing_fen")]
    pub closing: Total,
}

/// Where cardholders' money is. What waits for a card, or is in suspense, counts with its pocket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MoneyKind {
    /// Purses and deposits.
    Purse,
    /// E-Card Pass wallets of money, but for wallet 02.
    Wallet,
    /// Wallet 02.
    SubsidyWallet,
    /// Bank cards' electronic cash.
    Ecash,
    /// Accounts at the issuer.
    Account,
}

/// The [`Lines`] of one kind of money.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct KindLines {
    /// Which.
    pub kind: MoneyKind,
    /// Its lines.
    #[serde(flatten)]
    pub lines: Lines,
}

/// How what the scheme owes to one merchant changed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MerchantLines {
    /// `None` for the tills that had no merchant.
    pub merchant: Option<String>,
    /// Its name.
    pub name: Option<String>,
    /// Owed at the period's start.
    #[serde(rename = "opening_fen")]
    pub opening: Total,
    /// Before refunds, and with the operator's adjustments.
    #[serde(rename = "sales_fen")]
    pub sales: Total,
    /// Of its sales, whichever desk made them.
    #[serde(rename = "refunds_fen")]
    pub refunds: Total,
    /// Payouts.
    #[serde(rename = "paid_fen")]
    pub paid: Total,
    /// Owed at the period's end.
    #[serde(rename = "owed_fen")]
    pub owed: Total,
    /// Served from wallets that count uses. They are no money, and are never paid out.
    pub uses: i64,
}

/// What one till did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TillLines {
    /// Its number.
    pub terminal: TerminalId,
    /// How many sales it made.
    pub count: i64,
    /// Before refunds, and with the operator's adjustments.
    #[serde(rename = "sales_fen")]
    pub sales: Total,
    /// Of its sales.
    #[serde(rename = "refunds_fen")]
    pub refunds: Total,
    /// Into its drawer.
    #[serde(rename = "cash_in_fen")]
    pub cash_in: Total,
    /// Out of its drawer.
    #[serde(rename = "cash_out_fen")]
    pub cash_out: Total,
    /// As a merchant's.
    pub uses: i64,
}

task!(Period => Accounts, "/v1/office/report", Operator);

impl Work<Accounts> for Period {
    fn run(&self, Office { host, .. }: Office<'_>) -> Result<Accounts> {
        if self.from.zip(self.to).is_some_and(|(from, to)| from > to) {
            return Err(error!(Input, "the period ends before it begins", "结束日期早于开始日期"));
        }
        host.end_past_days()?;
        host.store().write(|tx| Owed::lapse_expired(tx, host.now()))?;
        host.store().read(|tx| {
            let mut tally = Tally::new(tx, *self)?;
            tally.count_entries(tx)?;
            tally.count_purchases(tx)?;
            tally.count_takings(tx)?;
            tally.count_payouts(tx)?;
            tally.finish(tx)
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum When {
    Before,
    Within,
    After,
}

/// The accounts while they are being added up.
struct Tally {
    period: Period,
    subsidy_wallets: HashSet<CardId>,
    bank_cards: HashSet<CardId>,
    kinds: BTreeMap<MoneyKind, Lines>,
    merchants: BTreeMap<String, MerchantLines>,
    tills: BTreeMap<TerminalId, TillLines>,
}

impl Tally {
    fn new(tx: &mut Tx<'_>, period: Period) -> Result<Self> {
        let for_subsidy = "SELECT id FROM wallets WHERE sub_application = ?1";
        Ok(Self {
            period,
            subsidy_wallets: tx.all(for_subsidy, &[&SUBSIDY_WALLET])?.into_iter().collect(),
            bank_cards: tx.all("SELECT card FROM bank_cards", &[])?.into_iter().collect(),
            kinds: BTreeMap::new(),
            merchants: BTreeMap::new(),
            tills: BTreeMap::new(),
        })
    }

    fn when(&self, day: Date) -> When {
        if self.period.from.is_some_and(|from| day < from) {
            return When::Before;
        }
        if self.period.to.is_some_and(|to| day > to) { When::After } else { When::Within }
    }

    /// `None` for an account that is no cardholder's money.
    fn kind_of(&self, account: Account) -> Option<MoneyKind> {
        if matches!(account.book, Book::Account | Book::Held) {
            return Some(MoneyKind::Account);
        }
        let card = account.card().filter(|_| account.holds_money())?;
        Some(match card {
            _ if self.subsidy_wallets.contains(&card) => MoneyKind::SubsidyWallet,
            _ if card.is_wallet() => MoneyKind::Wallet,
            _ if account.book == Book::Ecash || self.bank_cards.contains(&card) => MoneyKind::Ecash,
            _ => MoneyKind::Purse,
        })
    }

    fn till(&mut self, terminal: TerminalId) -> &mut TillLines {
        self.tills.entry(terminal).or_insert(TillLines { terminal, ..TillLines::default() })
    }

    fn count_entries(&mut self, tx: &mut Tx<'_>) -> Result<()> {
        let sql =
            "SELECT at, kind, from_book, from_id, to_book, to_id, amount, '' AS note FROM entries";
        tx.each(sql, &[], |Dated { at, entry, .. }| {
            let when = self.when(at.date());
            for (own, other) in [(entry.from, entry.to), (entry.to, entry.from)] {
                self.count_side(when, entry, own, other);
            }
            Ok(())
        })
    }

    fn count_side(&mut self, when: When, entry: Entry, own: Account, other: Account) {
        let Some(kind) = self.kind_of(own) else { return };
        let change = entry.change_of(own);
        let line = match self.kind_of(other) {
            Some(_) => Line::Transfers,
            None => Line::of(entry.purpose, other.book),
        };
        self.kinds.entry(kind).or_default().add(when, line, change);
        if let (When::Within, Book::Cash, Some(terminal)) = (when, other.book, other.terminal()) {
            let till = self.till(terminal);
            match line {
                Line::CashIn => till.cash_in = till.cash_in + change,
                _ => till.cash_out = till.cash_out - change,
            }
        }
    }

    /// A cleared purchase is an entry of its own, dated by its batch.
    fn count_purchases(&mut self, tx: &mut Tx<'_>) -> Result<()> {
        struct Cleared {
            at: DateTime,
            wallet: CardId,
            kind: TransactionType,
            amount: Total,
        }
        from_row!(Cleared { at, wallet, kind, amount });

        let sql = "SELECT at, CASE WHEN card < 0 THEN card ELSE 0 END AS wallet, type AS kind,
                          CAST(SUM(amount) AS BIGINT) AS amount
                   FROM purchases JOIN batches ON batches.id = batch GROUP BY 1, 2, 3";
        tx.each(sql, &[], |Cleared { at, wallet, kind, amount }| {
            let change = if kind == ecard::CANCEL { amount } else { -amount };
            let when = self.when(at.date());
            if let Some(kind) = self.kind_of(Account::of_purse(Default::default(), wallet)) {
                self.kinds.entry(kind).or_default().add(when, Line::Sales, change);
            }
            Ok(())
        })
    }

    fn count_takings(&mut self, tx: &mut Tx<'_>) -> Result<()> {
        struct Takings {
            cleared: Date,
            terminal: TerminalId,
            merchant: String,
            count: i64,
            amount: Total,
            refunded: Total,
            uses: i64,
        }
        from_row!(Takings { cleared, terminal, merchant, count, amount, refunded, uses });

        let sql = "SELECT cleared, terminal, merchant, count, amount, refunded, uses FROM takings";
        tx.each(sql, &[], |takings: Takings| {
            let (when, sales) = (self.when(takings.cleared), takings.amount + takings.refunded);
            if when == When::After {
                return Ok(());
            }
            let merchant = self.merchants.entry(takings.merchant).or_default();
            if when == When::Before {
                merchant.opening = merchant.opening + takings.amount;
                return Ok(());
            }
            merchant.sales = merchant.sales + sales;
            merchant.refunds = merchant.refunds + takings.refunded;
            merchant.uses += takings.uses;
            let till = self.till(takings.terminal);
            till.count += takings.count;
            till.sales = till.sales + sales;
            till.refunds = till.refunds + takings.refunded;
            till.uses += takings.uses;
            Ok(())
        })
    }

    fn count_payouts(&mut self, tx: &mut Tx<'_>) -> Result<()> {
        struct Payout {
            at: DateTime,
            merchant: String,
            amount: Total,
        }
        from_row!(Payout { at, merchant, amount });

        tx.each(
            "SELECT at, merchant, amount FROM payouts",
            &[],
            |Payout { at, merchant, amount }| {
                let when = self.when(at.date());
                if when == When::After {
                    return Ok(());
                }
                let merchant = self.merchants.entry(merchant).or_default();
                if when == When::Before {
                    merchant.opening = merchant.opening - amount;
                } else {
                    merchant.paid = merchant.paid + amount;
                }
                Ok(())
            },
        )
    }

    fn finish(self, tx: &mut Tx<'_>) -> Result<Accounts> {
        let mut accounts = Accounts { period: self.period, ..Accounts::default() };
        for (kind, lines) in self.kinds.into_iter().filter(|(_, it)| *it != Lines::default()) {
            accounts.lines.include(&lines);
            accounts.kinds.push(KindLines { kind, lines });
        }
        for (id, mut lines) in self.merchants {
            lines.name = tx.one("SELECT name FROM merchants WHERE id = ?1", &[&id])?;
            lines.merchant = (!id.is_empty()).then_some(id);
            lines.owed = lines.opening + lines.sales - lines.refunds - lines.paid;
            accounts.merchants.push(lines);
        }
        accounts.tills = self.tills.into_values().collect();
        Ok(accounts)
    }
}

/// One of the [`Lines`] between the opening and the closing.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Line {
    CashIn,
    Subsidy,
    Sales,
    Refunds,
    CashOut,
    Lapsed,
    TakenOver,
    Adjustments,
    Losses,
    Transfers,
}

impl Line {
    pub(super) const ALL: [Self; 10] = [
        Self::CashIn,
        Self::Subsidy,
        Self::Sales,
        Self::Refunds,
        Self::CashOut,
        Self::Lapsed,
        Self::TakenOver,
        Self::Adjustments,
        Self::Losses,
        Self::Transfers,
    ];

    /// For an entry between a cardholder's money and another book.
    fn of(purpose: Purpose, other: Book) -> Self {
        match (other, purpose) {
            (Book::Sales, Purpose::Refund) => Self::Refunds,
            (Book::Sales, _) => Self::Sales,
            (_, Purpose::Load | Purpose::Funding) => Self::CashIn,
            (_, Purpose::Unload | Purpose::Refund | Purpose::Return) => Self::CashOut,
            (_, Purpose::Subsidy) => Self::Subsidy,
            (_, Purpose::Lapse) => Self::Lapsed,
            (_, Purpose::Opening) => Self::TakenOver,
            (_, Purpose::Loss) => Self::Losses,
            _ => Self::Adjustments,
        }
    }

    pub(super) fn takes_away(self) -> bool {
        matches!(self, Self::Sales | Self::CashOut | Self::Lapsed)
    }
}

impl Lines {
    pub(super) fn get(mut self, line: Line) -> Total {
        *self.get_mut(line)
    }

    fn get_mut(&mut self, line: Line) -> &mut Total {
        match line {
            Line::CashIn => &mut self.cash_in,
            Line::Subsidy => &mut self.subsidy,
            Line::Sales => &mut self.sales,
            Line::Refunds => &mut self.refunds,
            Line::CashOut => &mut self.cash_out,
            Line::Lapsed => &mut self.lapsed,
            Line::TakenOver => &mut self.taken_over,
            Line::Adjustments => &mut self.adjustments,
            Line::Losses => &mut self.losses,
            Line::Transfers => &mut self.transfers,
        }
    }

    /// `change` is what cardholders gained.
    fn add(&mut self, when: When, line: Line, change: Total) {
        match when {
            When::Before => self.opening = self.opening + change,
            When::Within => {
                let figure = self.get_mut(line);
                *figure = if line.takes_away() { *figure - change } else { *figure + change };
            }
            When::After => return,
        }
        self.closing = self.closing + change;
    }

    fn include(&mut self, other: &Self) {
        self.opening = self.opening + other.opening;
        self.closing = self.closing + other.closing;
        for line in Line::ALL {
            *self.get_mut(line) = self.get(line) + other.get(line);
        }
    }
}
