//! Double entry in whole fen. An entry takes an amount from one account and gives it to another,
//! so all balances add up to zero. A mistake is put right by a new entry.

use pboc_core::{Amount, Explain, Lang, Total};
use pboc_proto::ecard::Unit;
use pboc_proto::{TerminalId, purse};

use crate::error::Result;
use crate::register::CardId;
use crate::store::{FromRow, Row, Tx, big_endian, from_row, low_bytes, stored_enum};

stored_enum! {
    /// A kind of account.
    #[non_exhaustive]
    pub enum Book {
        /// The shadow of a card's purse.
        Purse = "purse",
        /// The shadow of a card's deposit. Like the card's own, it includes the overdraw limit.
        Deposit = "deposit",
        /// The shadow of an E-Card Pass wallet of money, without its overdraw limit.
        Wallet = "wallet",
        /// The shadow of an E-Card Pass wallet of uses. These three books count uses, not fen.
        Uses = "uses",
        /// The uses that a terminal has loaded, as a negative balance.
        UsesGranted = "uses_granted",
        /// The uses that a terminal has served.
        UsesServed = "uses_served",
        /// The shadow of a bank card's electronic cash.
        Ecash = "ecash",
        /// The overdraw limit that a card has been granted, as a negative balance.
        Overdraft = "overdraft",
        /// Money on its way to or from a card, whose outcome is not known yet.
        Suspense = "suspense",
        /// A holder's account with the issuer.
        Account = "account",
        /// Cash that a terminal has taken for loads, as a negative balance.
        Cash = "cash",
        /// What a terminal has earned for its merchant.
        Sales = "sales",
        /// The issuer's own money, through which accounts are funded and refunded, and from which
        /// opening balances come.
        Issuer = "issuer",
        /// What pre-authorisations keep from a bank card's account.
        Held = "held",
        /// What waits for a card to collect it.
        Owed = "owed",
        /// The subsidies that have been granted and have not lapsed, as a negative balance.
        Subsidy = "subsidy",
        /// What merchants have been paid, as a negative balance.
        PaidOut = "paid_out",
    }
}

impl Book {
    /// Whether the balance mirrors one that a card holds.
    pub(crate) fn is_shadow(self) -> bool {
        matches!(self, Self::Purse | Self::Deposit | Self::Wallet | Self::Uses | Self::Ecash)
    }

    /// Whether its money waits for the end of a transaction.
    pub(crate) fn is_parked(self) -> bool {
        matches!(self, Self::Suspense | Self::Held)
    }
}

stored_enum! {
    /// What an entry is for.
    #[non_exhaustive]
    pub enum Purpose {
        Load = "load",
        Unload = "unload",
        Limit = "limit",
        Purchase = "purchase",
        Cancel = "cancel",
        Funding = "funding",
        Refund = "refund",
        /// What a card held when it was registered. No cash came in for it.
        Opening = "opening",
        /// A pre-authorisation sets money aside.
        Hold = "hold",
        /// A pre-authorisation has ended, and gives its money back.
        Release = "release",
        /// A subsidy is granted.
        Subsidy = "subsidy",
        /// A subsidy has expired, or its card has been returned.
        Lapse = "lapse",
        /// A card collects what waited for it.
        Collection = "collection",
        /// A lost card's money goes to its successor.
        Replacement = "replacement",
        /// A returned card's money is paid out in cash.
        Return = "return",
        /// The issuer bears what a closed card has spent.
        Loss = "loss",
        /// The operator's correction.
        Adjustment = "adjustment",
        /// A merchant is paid.
        Payout = "payout",
    }
}

impl Explain for Book {
    fn explain(&self, lang: Lang) -> String {
        let chinese = match self {
            Self::Purse => "电子钱包",
            Self::Deposit => "电子存折",
            Self::Wallet => "一卡通钱包",
            Self::Uses => "计次钱包",
            Self::UsesGranted => "已发放次数",
            Self::UsesServed => "已消费次数",
            Self::Ecash => "电子现金",
            Self::Overdraft => "透支额度",
            Self::Suspense => "挂账",
            Self::Account => "账户",
            Self::Cash => "现金",
            Self::Sales => "营业款",
            Self::Issuer => "发卡方",
            Self::Held => "预授权冻结",
            Self::Owed => "待领款项",
            Self::Subsidy => "补贴",
            Self::PaidOut => "已付商户",
        };
        lang.pick(self.name(), chinese).into()
    }
}

impl Explain for Purpose {
    fn explain(&self, lang: Lang) -> String {
        let chinese = match self {
            Self::Load => "圈存",
            Self::Unload => "圈提",
            Self::Limit => "修改透支限额",
            Self::Purchase => "消费",
            Self::Cancel => "消费撤销",
            Self::Funding => "存入",
            Self::Refund => "退款",
            Self::Opening => "期初余额",
            Self::Hold => "预授权冻结",
            Self::Release => "预授权解冻",
            Self::Subsidy => "发放补贴",
            Self::Lapse => "补贴收回",
            Self::Collection => "领取",
            Self::Replacement => "换卡转入转出",
            Self::Return => "退卡",
            Self::Loss => "损失",
            Self::Adjustment => "调账",
            Self::Payout => "付款",
        };
        lang.pick(self.name(), chinese).into()
    }
}

/// An account needs no opening: its book and its owner's number name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Account {
    pub(crate) id: i64,
    pub(crate) book: Book,
}

impl Account {
    /// The issuer's own money.
    pub(crate) const ISSUER: Self = Self { book: Book::Issuer, id: 0 };
    /// Where subsidies come from, and lapse to.
    pub(crate) const SUBSIDY: Self = Self { book: Book::Subsidy, id: 0 };
    pub(crate) const PAID_OUT: Self = Self { book: Book::PaidOut, id: 0 };

    /// A holder's account, by its row in `accounts`.
    pub(crate) fn of_holder(number: i64) -> Self {
        Self { book: Book::Account, id: number }
    }

    pub(crate) fn of_card(book: Book, card: CardId) -> Self {
        Self { book, id: card.0 }
    }

    /// The shadow of a purse or a deposit, or of the wallet that `card` stands for.
    pub(crate) fn of_purse(account: purse::Account, card: CardId) -> Self {
        let book = match (card.is_wallet(), card.unit(), account) {
            (_, Unit::Uses, _) => Book::Uses,
            (true, ..) => Book::Wallet,
            (.., purse::Account::Purse) => Book::Purse,
            (.., purse::Account::Deposit) => Book::Deposit,
        };
        Self { book, id: card.0 }
    }

    /// Whether the balance is in fen.
    pub(crate) fn holds_money(self) -> bool {
        !matches!(self.book, Book::UsesGranted | Book::UsesServed)
            && self.card().is_none_or(|card| card.unit() == Unit::Fen)
    }

    pub(crate) fn of_terminal(book: Book, terminal: TerminalId) -> Self {
        Self { book, id: big_endian(&terminal.0) }
    }

    pub(crate) fn terminal(self) -> Option<TerminalId> {
        matches!(self.book, Book::Cash | Book::Sales | Book::UsesGranted | Book::UsesServed)
            .then(|| TerminalId(low_bytes(self.id)))
    }

    pub(crate) fn card(self) -> Option<CardId> {
        (self.book.is_shadow()
            || matches!(self.book, Book::Overdraft | Book::Suspense | Book::Held | Book::Owed))
        .then_some(CardId(self.id))
    }

    pub(crate) fn balance(self, tx: &mut Tx<'_>) -> Result<Total> {
        let sql = "SELECT balance FROM balances WHERE id = ?1 AND book = ?2";
        Ok(tx.one(sql, &[&self.id, &self.book])?.unwrap_or_default())
    }
}

from_row!(Account { book, id });

#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub(crate) purpose: Purpose,
    pub(crate) from: Account,
    pub(crate) to: Account,
    pub(crate) amount: Amount,
}

impl Entry {
    pub(crate) fn reversed(self) -> Self {
        Self { from: self.to, to: self.from, ..self }
    }

    /// The card's side of a purchase or a cancel.
    pub(crate) fn shadow(self) -> Account {
        if self.from.book.is_shadow() { self.from } else { self.to }
    }

    /// What it adds to one account.
    pub(crate) fn change_of(self, account: Account) -> Total {
        self.changes().into_iter().filter(|change| change.0 == account).map(|change| change.1).sum()
    }

    pub(crate) fn changes(self) -> [(Account, Total); 2] {
        [(self.from, -Total::from(self.amount)), (self.to, self.amount.into())]
    }
}

impl FromRow for Entry {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        Ok(Self {
            purpose: row.get("kind")?,
            from: Account { book: row.get("from_book")?, id: row.get("from_id")? },
            to: Account { book: row.get("to_book")?, id: row.get("to_id")? },
            amount: row.get("amount")?,
        })
    }
}

/// An account with its stored balance.
pub(super) struct Balance {
    pub(super) account: Account,
    pub(super) balance: Total,
}

impl FromRow for Balance {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        Ok(Self { account: Account::from_row(row)?, balance: row.get("balance")? })
    }
}
