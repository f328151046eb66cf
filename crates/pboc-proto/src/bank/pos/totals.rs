//! Field 48 at the end of a batch: its totals, and its items.

use alloc::{format, string::String, vec::Vec};

use pboc_core::{Amount, Total};
use serde::Serialize;

use super::{Kind, Number, decimal};
use crate::bank::Pan;

/// How many transactions, and for how much.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Tally {
    /// How many.
    pub count: u32,
    /// Their sum.
    #[serde(rename = "amount_fen")]
    pub amount: Total,
}

/// A batch's transactions with one class of cards.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Totals {
    /// Purchases and completions, voided or not.
    pub debits: Tally,
    /// Voids and refunds.
    pub credits: Tally,
}

/// What the host made of a terminal's totals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reconciliation {
    /// In the request.
    #[default]
    Asked,
    /// They are the host's too.
    Agreed,
    /// The host has others, and gives them.
    Differs,
    /// Any other digit.
    Failed,
}

/// Field 48 of a settlement, and of its answer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BatchTotals {
    /// UnionPay's cards.
    pub domestic: (Totals, Reconciliation),
    /// All others.
    pub foreign: (Totals, Reconciliation),
}

impl Totals {
    /// Counts one transaction, if its kind counts at all.
    pub fn add(&mut self, kind: Kind, amount: Amount) {
        if kind.is_debit() {
            self.debits.add(amount);
        }
        if kind.is_credit() {
            self.credits.add(amount);
        }
    }

    /// What the merchant is due.
    pub fn net(self) -> Total {
        self.debits.amount - self.credits.amount
    }

    /// Whether the field would show both alike. Its counts have three digits, and start again at 0.
    pub fn agrees_with(self, other: Self) -> bool {
        self.digits() == other.digits()
    }

    fn digits(self) -> String {
        self.debits.digits() + &self.credits.digits()
    }
}

impl Tally {
    fn add(&mut self, amount: Amount) {
        self.count = self.count.saturating_add(1);
        self.amount = self.amount + amount;
    }

    fn parse(digits: &str) -> Option<Self> {
        let amount = Total::from_fen(decimal(digits.get(..12)?)?);
        Some(Self { amount, count: decimal(digits.get(12..15)?)? })
    }

    fn digits(self) -> String {
        format!("{:012}{:03}", self.amount.fen().rem_euclid(1_000_000_000_000), self.count % 1000)
    }
}

impl BatchTotals {
    const HALF: usize = 31;

    /// A terminal that takes no foreign cards may send the first half alone.
    pub fn parse(digits: &str) -> Option<Self> {
        let (domestic, foreign) = digits.split_at_checked(Self::HALF)?;
        let foreign = match foreign.len() {
            // Such a half may be counted with its filler.
            0 | 1 => Default::default(),
            Self::HALF => Self::parse_half(foreign)?,
            _ => return None,
        };
        Some(Self { domestic: Self::parse_half(domestic)?, foreign })
    }

    fn parse_half(digits: &str) -> Option<(Totals, Reconciliation)> {
        let debits = Tally::parse(digits)?;
        let credits = Tally::parse(digits.get(15..)?)?;
        let result = match digits.get(30..)? {
            "0" => Reconciliation::Asked,
            "1" => Reconciliation::Agreed,
            "2" => Reconciliation::Differs,
            _ => Reconciliation::Failed,
        };
        Some((Totals { debits, credits }, result))
    }

    /// Whether the host has agreed with both halves.
    pub fn is_agreed(self) -> bool {
        self.domestic.1 == Reconciliation::Agreed && self.foreign.1 == Reconciliation::Agreed
    }

    /// All 62 digits.
    pub fn encode(self) -> String {
        let half = |(totals, result): (Totals, Reconciliation)| {
            let result = match result {
                Reconciliation::Asked => "0",
                Reconciliation::Agreed => "1",
                Reconciliation::Differs => "2",
                Reconciliation::Failed => "3",
            };
            totals.digits() + result
        };
        half(self.domestic) + &half(self.foreign)
    }
}

/// A transaction without chip data, as a batch upload lists it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BatchItem {
    /// Whether the card is of another scheme than UnionPay.
    pub is_foreign: bool,
    /// Its field 11.
    pub trace: Number,
    /// The card's number.
    pub pan: Pan,
    /// The list does not say whether it is a debit or a credit.
    pub amount: Amount,
}

impl BatchItem {
    /// The most in one message.
    pub const PER_MESSAGE: usize = 8;
    const DIGITS: usize = 40;

    /// A count of two digits, and that many items.
    pub fn parse_list(digits: &str) -> Option<Vec<Self>> {
        let (count, items) = digits.split_at_checked(2)?;
        let count: usize = decimal(count)?;
        if items.len() != count * Self::DIGITS {
            return None;
        }
        (0..count).map(|index| Self::parse(items.get(index * Self::DIGITS..)?)).collect()
    }

    fn parse(digits: &str) -> Option<Self> {
        Some(Self {
            is_foreign: digits.get(..2)? != "00",
            trace: Number::parse(digits.get(2..8)?)?,
            pan: digits.get(8..28)?.trim_start_matches('0').parse().ok()?,
            amount: Amount::from_fen(decimal(digits.get(28..40)?)?),
        })
    }

    /// The reverse of [`BatchItem::parse_list`].
    pub fn encode_list(items: &[Self]) -> String {
        let mut digits = format!("{:02}", items.len());
        for Self { is_foreign, trace, pan, amount } in items {
            let (class, pan) = (u8::from(*is_foreign), String::from(*pan));
            digits += &format!("{class:02}{trace}{pan:0>20}{:012}", amount.fen());
        }
        digits
    }
}
