//! The names of exceptions. Operators type them and the ledger keeps them, so their spelling stays.

use std::fmt;

use pboc_core::{Date, Hex, Total, hex};
use pboc_proto::bank::pos::Number;
use pboc_proto::issuer::DueId;
use pboc_proto::{CardRandom, Counter, TerminalId, TransactionType};

use super::Book;

use crate::register::CardId;
use crate::store::{Column, Value};

/// A transaction whose outcome the operator can decide.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TransactionId {
    /// A load, an unload or a change of limit.
    Online { card: CardId, kind: TransactionType, counter: Counter, random: CardRandom },
    /// An offline purchase in doubt, by its row in `doubts`.
    Purchase(i64),
    /// An online E-Card Pass transaction, by its row in `account_transactions`.
    Account(i64),
    /// A bank card's transaction.
    Bank { card: CardId, atc: Counter },
    /// A sale of electronic cash in doubt. It may have no ATC, so a digest of its advice names it.
    Cash { card: CardId, digest: [u8; 4] },
    /// A POS terminal's transaction, by its row in `pos_slips`.
    Slip(i64),
}

/// Which of a book's two counters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Side {
    Offline,
    Online,
}

/// Anything that an audit lists. One that holds an amount or a count comes back after being
/// dismissed, if that changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ExceptionId {
    Transaction(TransactionId),
    Gap { card: CardId, book: Book, side: Side, first: Counter, last: Counter },
    Reuse { card: CardId, book: Book, side: Side, counter: Counter },
    Negative { card: CardId, book: Book, balance: Total },
    Differs { card: CardId, book: Book, more: Total },
    UnknownCard(CardId),
    UnknownTerminal(TerminalId),
    Batch { settlement: i64, more: Total },
    Stray { settlement: i64, trace: Number },
    Loss { card: CardId, loss: Total },
    OverCollected { due: DueId, more: Total },
    Refunded { card: CardId, counter: Counter },
    Future { terminal: TerminalId, day: Date, count: u64 },
    Listed { card: CardId, terminal: TerminalId, day: Date, count: u64 },
    Totals(i64),
    Returned(CardId),
}

impl TransactionId {
    /// The reverse of `Display`.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let parts: Vec<&str> = text.split('-').collect();
        Some(match parts[..] {
            ["online", card, kind, counter, random] => Self::Online {
                card: CardId::parse(card)?,
                kind: TransactionType(u8::from_be_bytes(hex::decode_array(kind).ok()?)),
                counter: Counter(counter.parse().ok()?),
                random: CardRandom(hex::decode_array(random).ok()?),
            },
            ["purchase", number] => Self::Purchase(number.parse().ok()?),
            ["account", number] => Self::Account(number.parse().ok()?),
            ["slip", number] => Self::Slip(number.parse().ok()?),
            ["bank", card, atc] => {
                Self::Bank { card: CardId::parse(card)?, atc: Counter(atc.parse().ok()?) }
            }
            ["cash", card, digest] => {
                Self::Cash { card: CardId::parse(card)?, digest: hex::decode_array(digest).ok()? }
            }
            _ => return None,
        })
    }
}

impl fmt::Display for TransactionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Online { card, kind, counter, random } => {
                write!(f, "online-{card}-{kind}-{counter}-{random}")
            }
            Self::Purchase(number) => write!(f, "purchase-{number}"),
            Self::Account(number) => write!(f, "account-{number}"),
            Self::Slip(number) => write!(f, "slip-{number}"),
            Self::Bank { card, atc } => write!(f, "bank-{card}-{atc}"),
            Self::Cash { card, digest } => write!(f, "cash-{card}-{}", Hex(digest)),
        }
    }
}

impl Column for TransactionId {
    fn read(value: Value<'_>) -> Option<Self> {
        let Value::Text(text) = value else { return None };
        Self::parse(text)
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Offline => "offline",
            Self::Online => "online",
        })
    }
}

impl From<TransactionId> for ExceptionId {
    fn from(id: TransactionId) -> Self {
        Self::Transaction(id)
    }
}

impl fmt::Display for ExceptionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Transaction(id) => id.fmt(f),
            Self::Gap { card, book, side, first, last } => {
                write!(f, "gap-{card}-{}-{side}-{first}-{last}", book.name())
            }
            Self::Reuse { card, book, side, counter } => {
                write!(f, "reuse-{card}-{}-{side}-{counter}", book.name())
            }
            Self::Negative { card, book, balance } => {
                write!(f, "negative-{card}-{}{}", book.name(), balance.fen())
            }
            Self::Differs { card, book, more } => {
                write!(f, "differs-{card}-{}{:+}", book.name(), more.fen())
            }
            Self::Batch { settlement, more } => write!(f, "batch-{settlement}{:+}", more.fen()),
            Self::Stray { settlement, trace } => write!(f, "item-{settlement}-{trace}"),
            Self::Loss { card, loss } => write!(f, "loss-{card}-{}", loss.fen()),
            Self::OverCollected { due, more } => write!(f, "due-{due}{:+}", more.fen()),
            Self::Refunded { card, counter } => write!(f, "refunded-{card}-{counter}"),
            Self::Future { terminal, day, count } => {
                write!(f, "future-{terminal}-{}-{count}", Hex(&day.0))
            }
            Self::Listed { card, terminal, day, count } => {
                write!(f, "listed-{card}-{terminal}-{}-{count}", Hex(&day.0))
            }
            Self::Returned(card) => write!(f, "returned-{card}"),
            Self::Totals(number) => write!(f, "totals-{number}"),
            Self::UnknownCard(card) => write!(f, "card-{card}"),
            Self::UnknownTerminal(terminal) => write!(f, "terminal-{terminal}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_transactions_name_reads_back_as_it_was_written() {
        for name in [
            "online-3104000000000017-02-41-0A1B2C3D",
            "online-W9F00000000000002-20-0-00000001",
            "purchase-7",
            "account-1",
            "slip-3",
            "bank-6228000100001001-12",
            "cash-6228000100001001-DEADBEEF",
        ] {
            assert_eq!(TransactionId::parse(name).unwrap().to_string(), name);
        }
        for name in
            ["", "purchase", "purchase-x", "purchase-1-2", "card-3104000000000017", "bank-1"]
        {
            assert_eq!(TransactionId::parse(name), None, "{name}");
        }
    }
}
