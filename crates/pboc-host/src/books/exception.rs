//! What awaits a person, a card or a terminal.

use pboc_core::{Date, DateTime, Explain, Lang, Total, say};
use pboc_proto::bank::pos::{Kind, Number};
use pboc_proto::issuer::Doubt;
use pboc_proto::{Counter, Serial, TerminalId, TransactionType, ecard};
use serde::Serialize;

use super::{Book, ExceptionId};
use crate::error::Result;
use crate::store::{Tx, stored_enum};

stored_enum! {
    /// What the operator makes of an exception.
    #[non_exhaustive]
    pub enum Decision {
        /// The card did act: book the transaction.
        Done = "done",
        /// The card did not act: take back what is in suspense.
        NotDone = "not_done",
        /// For a finding that moves no money: it has been looked into.
        Dismiss = "dismiss",
    }
}

impl Decision {
    /// Keeps it for good, with the operator's note.
    pub(crate) fn record(
        self,
        tx: &mut Tx<'_>,
        now: DateTime,
        exception: &str,
        note: &str,
    ) -> Result<()> {
        let id = tx.next_id("decisions")?;
        tx.insert(
            "decisions",
            &[
                ("id", &id),
                ("exception", &exception),
                ("decision", &self),
                ("note", &note),
                ("at", &now),
            ],
        )
    }
}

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
    /// The clearing file that it is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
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
        counter: Counter,
        doubt: Option<Doubt>,
    },
    /// A terminal cannot tell whether the card paid, or took a cancel. Nothing is booked.
    DoubtfulPurchase {
        #[serde(rename = "type")]
        transaction: TransactionType,
        doubt: Doubt,
    },
    /// An online E-Card Pass transaction moved the account, but its terminal gave up before it
    /// heard so. The holder may not have been served.
    Unconfirmed {
        #[serde(rename = "type")]
        transaction: TransactionType,
        doubt: Doubt,
    },
    /// The card has made transactions that the ledger has not seen.
    CounterGap { book: Book, online: bool, first: Counter, last: Counter },
    /// Two transactions claim one counter, as those of a copied card would.
    CounterReused { book: Book, online: bool, counter: Counter },
    /// The card has spent more than the ledger saw it receive.
    NegativeBalance { book: Book },
    /// The card states a balance that its transactions in the ledger do not give. The exception's
    /// amount is how much more the card has.
    BalanceDiffers { book: Book },
    /// A card with the scheme's keys is not in the register.
    UnknownCard,
    /// A terminal that is not in the register has taken money.
    UnknownTerminal,
    /// A POS terminal's totals for a batch are not the ledger's. The exception's amount is how much
    /// more the terminal has.
    BatchDiffers { batch: Number },
    /// The upload of such a batch has a transaction that the ledger does not.
    NotBooked { batch: Number, trace: Number },
    /// The ledger has a transaction that the upload of such a batch does not.
    NotUploaded { transaction: Kind, batch: Number, trace: Number },
    /// A replaced or returned card was overdrawn, or has paid since. The issuer has borne that.
    SpentAfterClosing,
    /// A card has collected more than the ledger owed it.
    OverCollected,
    /// A sale has been refunded, and cancelled at its terminal too.
    RefundedAndCancelled,
    /// The card was returned and paid out, and a restore has lost that.
    LostReturn,
    /// A terminal's sales were dated on a day that had not come when they were paid.
    DatedInFuture { day: Date, count: u64 },
    /// A card made sales after it was hotlisted. They have been paid.
    AfterListing { day: Date, count: u64 },
    /// A clearing file's row of totals disagrees with its other rows.
    TotalsDiffer {
        line: u64,
        #[serde(rename = "stated_fen")]
        stated: Total,
        #[serde(rename = "found_fen")]
        found: Total,
    },
}

impl Explain for Cause {
    fn explain(&self, lang: Lang) -> String {
        let counter = |book: Book, online: bool| {
            let side =
                if online { lang.pick("online", "联机") } else { lang.pick("offline", "脱机") };
            say!(lang, "{} {side} counter", "{}{side}交易序号", book.explain(lang))
        };
        match *self {
            Self::UnknownOutcome { transaction, doubt, .. } => {
                let why = doubt.map_or_else(
                    || say!(lang, "the terminal has not reported", "终端尚未报告结果"),
                    |doubt| doubt.explain(lang),
                );
                say!(
                    lang,
                    "the outcome of a type {transaction} transaction is unknown: {why}",
                    "类型 {transaction} 的交易结果未知：{why}"
                )
            }
            Self::Unconfirmed { transaction, doubt } => say!(
                lang,
                "a type {transaction} transaction moved the account unknown to its terminal: {}",
                "类型 {transaction} 的交易已入账，但终端未收到结果：{}",
                doubt.explain(lang)
            ),
            Self::DoubtfulPurchase { transaction: ecard::CANCEL, doubt } => {
                say!(lang, "a cancel is in doubt: {}", "撤销存疑：{}", doubt.explain(lang))
            }
            Self::DoubtfulPurchase { doubt, .. } => {
                say!(lang, "a purchase is in doubt: {}", "消费存疑：{}", doubt.explain(lang))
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
            Self::NegativeBalance { book: Book::Account } => {
                say!(lang, "the card's account is overdrawn", "卡片的主账户已透支")
            }
            Self::NegativeBalance { book } => say!(
                lang,
                "the {} shadow balance is negative",
                "{}的影子余额为负",
                book.explain(lang)
            ),
            Self::BalanceDiffers { book } => say!(
                lang,
                "the card's {} differs from the ledger's",
                "卡片的{}余额与账本不符",
                book.explain(lang)
            ),
            Self::BatchDiffers { batch } => say!(
                lang,
                "the terminal's totals for batch {batch} differ from the ledger's",
                "终端第 {batch} 批的结算总计与账本不符"
            ),
            Self::NotBooked { batch, trace } => say!(
                lang,
                "the terminal has a transaction that the ledger lacks: batch {batch}, trace number {trace}",
                "终端有一笔账本中没有的交易：批次号 {batch}，流水号 {trace}"
            ),
            Self::NotUploaded { transaction, batch, trace } => say!(
                lang,
                "the ledger has a {} that the terminal's upload lacks: batch {batch}, trace number {trace}",
                "账本中有一笔{}未见于终端的批上送：批次号 {batch}，流水号 {trace}",
                transaction.name(lang)
            ),
            Self::SpentAfterClosing => say!(
                lang,
                "the card has spent more than it was left with when it was replaced or returned, at the issuer's cost",
                "卡片的消费超过了换卡或退卡后留在账上的金额，损失由发卡方承担"
            ),
            Self::OverCollected => say!(
                lang,
                "the card has collected more than it was owed",
                "卡片领取的金额超过了应领金额"
            ),
            Self::LostReturn => say!(
                lang,
                "the card was returned before a restore: run `pboc card return` to book that",
                "该卡在账本恢复之前已退卡：请运行 `pboc card return` 补记"
            ),
            Self::RefundedAndCancelled => {
                say!(lang, "a sale was both refunded and cancelled", "一笔消费既已退款又被撤销")
            }
            Self::DatedInFuture { day, count } => say!(
                lang,
                "sales dated {day} were paid before that day, so check the terminal's clock: {count}",
                "有 {count} 笔消费的日期为 {day}，入账时该日尚未到来，请检查终端的时钟"
            ),
            Self::AfterListing { day, count } => say!(
                lang,
                "sales on {day}, after the card was hotlisted, were paid: {count}",
                "卡片列入黑名单后，在 {day} 仍有 {count} 笔消费，均已入账"
            ),
            Self::TotalsDiffer { line, stated, found } => say!(
                lang,
                "the total on line {line} is {stated}, but the rows add up to {found}",
                "第 {line} 行的合计为 {stated}，而各行之和为 {found}"
            ),
            Self::UnknownCard => say!(lang, "the card is not registered", "卡片未登记"),
            Self::UnknownTerminal => say!(lang, "the terminal is not registered", "终端未登记"),
        }
    }
}

impl Exception {
    pub(crate) fn new(id: impl Into<ExceptionId>, cause: Cause) -> Self {
        Self {
            id: id.into().to_string(),
            cause,
            serial: None,
            terminal: None,
            amount: None,
            file: None,
        }
    }
}
