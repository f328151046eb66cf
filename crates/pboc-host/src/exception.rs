//! What awaits a person, a card or a terminal.

use pboc_core::{Explain, Lang, Total, say};
use pboc_proto::issuer::Doubt;
use pboc_proto::{Counter, Serial, TerminalId, TransactionType};
use serde::Serialize;

use crate::Book;

/// Something that the books cannot settle by themselves yet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Exception {
    /// The name by which the operator settles it. It stays the same from audit to audit.
    pub id: String,
    #[serde(flatten)]
    pub cause: Cause,
    pub serial: Option<Serial>,
    pub terminal: Option<TerminalId>,
    #[serde(rename = "amount_fen")]
    pub amount: Option<Total>,
}

/// Why there is an exception.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// MAC2 was released, and nothing shows whether the card used it. The money is in suspense.
    UnknownOutcome {
        #[serde(rename = "type")]
        transaction: TransactionType,
        doubt: Option<Doubt>,
    },
    /// A terminal cannot tell whether the card paid. Nothing is booked.
    DoubtfulPurchase { doubt: Doubt },
    /// The card has made transactions that the ledger has not seen.
    CounterGap { book: Book, online: bool, first: Counter, last: Counter },
    /// Two transactions claim one counter, as those of a copied card would.
    CounterReused { book: Book, online: bool, counter: Counter },
    /// The card has spent more than the ledger saw it receive.
    NegativeBalance { book: Book },
    /// A card with the scheme's keys is not in the register.
    UnknownCard,
    /// A terminal that is not in the register has taken money.
    UnknownTerminal,
}

impl Explain for Cause {
    fn explain(&self, lang: Lang) -> String {
        let counter = |book: Book, online: bool| {
            let side =
                if online { lang.pick("online", "联机") } else { lang.pick("offline", "脱机") };
            say!(lang, "{} {side} counter", "{}{side}交易序号", book.explain(lang))
        };
        match *self {
            Self::UnknownOutcome { transaction, doubt } => {
                let why = doubt.map_or_else(
                    || say!(lang, "the terminal has not reported", "终端尚未报告结果"),
                    |doubt| doubt.explain(lang),
                );
                say!(
                    lang,
                    "the outcome of a type {transaction} transaction is unknown: {why}",
                    "类型 {transaction} 的交易结果未知:{why}"
                )
            }
            Self::DoubtfulPurchase { doubt } => {
                say!(lang, "a purchase is in doubt: {}", "消费存疑:{}", doubt.explain(lang))
            }
            Self::CounterGap { book, online, first, last } => {
                let range =
                    if first == last { first.to_string() } else { format!("{first}-{last}") };
                say!(
                    lang,
                    "no record has {} {range}",
                    "缺少{} {range} 的记录",
                    counter(book, online)
                )
            }
            Self::CounterReused { book, online, counter: value } => say!(
                lang,
                "several records have {} {value}",
                "多条记录的{}同为 {value}",
                counter(book, online)
            ),
            Self::NegativeBalance { book } => say!(
                lang,
                "the {} shadow balance is negative",
                "{}的影子余额为负",
                book.explain(lang)
            ),
            Self::UnknownCard => say!(lang, "the card is not registered", "卡片未登记"),
            Self::UnknownTerminal => say!(lang, "the terminal is not registered", "终端未登记"),
        }
    }
}

impl Explain for Book {
    fn explain(&self, lang: Lang) -> String {
        let chinese = match self {
            Self::Purse => "电子钱包",
            Self::Deposit => "电子存折",
            Self::Overdraft => "透支额度",
            Self::Suspense => "挂账",
            Self::Account => "账户",
            Self::Cash => "现金",
            Self::Sales => "营业款",
            Self::Issuer => "发卡方",
        };
        lang.pick(self.name(), chinese).into()
    }
}

impl Exception {
    pub(crate) fn new(id: String, cause: Cause) -> Self {
        Self { id, cause, serial: None, terminal: None, amount: None }
    }
}
