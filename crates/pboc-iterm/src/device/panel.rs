//! What the cardholder sees and hears.

use alloc::{format, string::String, vec, vec::Vec};

use pboc_core::{Amount, Explain, Lang, Status, Total, say, text};
use pboc_proto::bank::Transaction;
use pboc_terminal::Error;

use crate::Signal;

/// The area that the host may write in, in bytes of GBK.
const ROWS: usize = 4;
const COLUMNS: usize = 32;

/// The display, the LED and the buzzer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Panel {
    pub screen: Screen,
    pub led: Signal,
    pub buzzer: Signal,
}

/// What the display says.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Screen {
    #[default]
    Ready,
    /// The host's rows, in GBK. They are headed as the host's, so they cannot pass for a result.
    Host(Vec<Vec<u8>>),
    NoCard,
    /// The applications that the cardholder chooses among, by number.
    Choice(Vec<String>),
    /// A load's amount is being typed. `refused` follows one that was zero or too large.
    Amount {
        most: Amount,
        typed: String,
        refused: bool,
    },
    /// With no transaction, the card is to check the PIN.
    Pin {
        transaction: Option<(Transaction, Amount)>,
        digits: usize,
    },
    Processing(Transaction, Amount),
    Approved(Transaction, Amount),
    Cash(Amount),
    Account(Amount),
    PinAccepted,
    Failed(Error),
    /// By the cardholder, by a time-out, or by the end of the channel.
    Cancelled,
    /// The card left before it confirmed a load.
    Unconfirmed,
    /// The main account's balance, where it is too large for [`Screen::Account`].
    LargeAccount(Total),
}

impl Screen {
    pub fn lines(&self, lang: Lang) -> Vec<String> {
        let line = |en: &str, zh: &str| String::from(lang.pick(en, zh));
        match self {
            Self::Ready => vec![line("Ready", "欢迎使用")],
            Self::Host(rows) => {
                let rows = rows.iter().map(|row| text::from_gbk(row));
                [line("[From the computer]", "[来自电脑]")].into_iter().chain(rows).collect()
            }
            Self::NoCard => vec![line("Insert or present a card", "请插卡或放卡")],
            Self::Choice(names) => {
                (1..).zip(names).map(|(number, name)| format!("{number} {name}")).collect()
            }
            Self::Amount { most, typed, refused } => vec![
                say!(lang, "Load at most {most}", "最多可圈存 {most}"),
                if *refused {
                    say!(lang, "Type 0.01 to {most}", "请输入 0.01 至 {most}")
                } else {
                    line("Type the amount", "请输入金额")
                },
                typed.clone(),
            ],
            Self::Pin { transaction, digits } => {
                let purpose = transaction.map_or_else(
                    || line("Card PIN check", "验证脱机密码"),
                    |(kind, amount)| title(kind, amount, lang),
                );
                vec![purpose, line("Type your PIN", "请输入密码"), "*".repeat(*digits)]
            }
            Self::Processing(kind, amount) => vec![
                title(*kind, *amount, lang),
                line("Leave the card in place", "处理中，请勿取卡"),
            ],
            Self::Approved(kind, amount) => {
                vec![title(*kind, *amount, lang), line("Approved", "交易成功")]
            }
            Self::Cash(balance) => {
                vec![say!(lang, "Electronic cash {balance}", "电子现金余额 {balance}")]
            }
            Self::Account(balance) => Self::LargeAccount((*balance).into()).lines(lang),
            Self::LargeAccount(balance) => {
                vec![say!(lang, "Main account {balance}", "主账户余额 {balance}")]
            }
            Self::PinAccepted => vec![line("PIN accepted", "密码正确")],
            Self::Failed(why) => vec![line("Not done", "交易失败"), why.explain(lang)],
            Self::Cancelled => vec![line("Cancelled", "交易已取消")],
            Self::Unconfirmed => vec![
                line("Load not confirmed", "圈存结果未确认"),
                line("Check the card's balance", "请查询卡片余额"),
            ],
        }
    }

    pub(super) fn of_account(balance: Total) -> Self {
        match u32::try_from(balance.fen()) {
            Ok(fen) => Self::Account(Amount::from_fen(fen)),
            Err(_) => Self::LargeAccount(balance),
        }
    }

    /// CONFIG DISPLAY FORMAT (D.2.4). Rows count from 1, and 0 is taken for the first.
    pub(super) fn with_host_text(&self, row: u8, column: u8, text: &[u8]) -> Result<Self, Status> {
        let (row, column) = (usize::from(row.saturating_sub(1)), usize::from(column));
        if row >= ROWS || column >= COLUMNS {
            return Err(Status::WRONG_P1_P2);
        }
        if column + text.len() > COLUMNS {
            return Err(Status::WRONG_LENGTH);
        }
        let mut rows = if let Self::Host(rows) = self { rows.clone() } else { Vec::new() };
        rows.resize(rows.len().max(row + 1), Vec::new());
        rows[row].resize(column, b' ');
        rows[row].extend(text);
        Ok(Self::Host(rows))
    }
}

fn title(kind: Transaction, amount: Amount, lang: Lang) -> String {
    match kind {
        Transaction::Purchase => say!(lang, "Pay {amount}", "消费 {amount}"),
        Transaction::Balance => say!(lang, "Balance enquiry", "余额查询"),
        _ => say!(lang, "Load {amount}", "圈存 {amount}"),
    }
}
