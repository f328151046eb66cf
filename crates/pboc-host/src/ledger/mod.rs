//! Double entry in whole fen. An entry takes an amount from one account and gives it to another,
//! so all balances add up to zero. A mistake is put right by a new entry.

use pboc_core::{Amount, Date, DateTime, Explain, Lang, Total};
use pboc_proto::ecard::Unit;
use pboc_proto::{TerminalId, purse};

use crate::cards::CardId;
use crate::error::Result;
use crate::store::{
    FromRow, Migration, Param, Row, Schema, Tx, Value, big_endian, low_bytes, stored_enum,
};

pub(crate) const SCHEMA: Schema = Schema {
    name: "ledger",
    migrations: &[Migration {
        sql: include_str!("schema.sql"),
        append_only: &["entries", "decisions", "batches"],
    }],
};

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
        /// The issuer's own money, through which accounts are funded and refunded.
        Issuer = "issuer",
    }
}

impl Book {
    /// Whether the balance mirrors one that a card holds.
    pub(crate) fn is_shadow(self) -> bool {
        matches!(self, Self::Purse | Self::Deposit | Self::Wallet | Self::Uses | Self::Ecash)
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
        (self.book.is_shadow() || matches!(self.book, Book::Overdraft | Book::Suspense))
            .then_some(CardId(self.id))
    }

    pub(crate) fn balance(self, tx: &mut Tx<'_>) -> Result<Total> {
        let sql = "SELECT balance FROM balances WHERE id = ?1 AND book = ?2";
        Ok(tx.one(sql, &[&self.id, &self.book])?.unwrap_or_default())
    }
}

impl FromRow for Account {
    fn from_row(row: &mut Row<'_>) -> Result<Self> {
        Ok(Self { book: row.next()?, id: row.next()? })
    }
}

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

    pub(crate) fn post(self, tx: &mut Tx<'_>, at: DateTime, note: &str) -> Result<()> {
        let Self { purpose, from, to, amount } = self;
        tx.execute(
            "INSERT INTO entries
             VALUES ((SELECT COALESCE(MAX(id), 0) + 1 FROM entries), ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)",
            &[&at, &purpose, &from.book, &from.id, &to.book, &to.id, &amount, &note],
        )?;
        add_to_balances(tx, self.changes().into())
    }

    /// The card's side of a purchase or a cancel.
    pub(crate) fn shadow(self) -> Account {
        if self.from.book.is_shadow() { self.from } else { self.to }
    }

    pub(crate) fn changes(self) -> [(Account, Total); 2] {
        [(self.from, -Total::from(self.amount)), (self.to, self.amount.into())]
    }
}

impl FromRow for Entry {
    fn from_row(row: &mut Row<'_>) -> Result<Self> {
        let (purpose, from, to, amount) = FromRow::from_row(row)?;
        Ok(Self { purpose, from, to, amount })
    }
}

/// For [`Entry::post`], and for an application whose own table holds its entries.
pub(crate) fn add_to_balances(tx: &mut Tx<'_>, mut changes: Vec<(Account, Total)>) -> Result<()> {
    changes.sort_unstable_by_key(|change| change.0);
    let mut values = Vec::with_capacity(changes.len() * 3);
    for same in changes.chunk_by(|a, b| a.0 == b.0) {
        let (account, sum) = (&same[0].0, same.iter().map(|change| change.1).sum::<Total>());
        values.extend([account.book.value(), account.id.value(), Value::Integer(sum.fen())]);
    }
    let sql = "INSERT INTO balances VALUES {rows}
               ON CONFLICT (id, book) DO UPDATE SET balance = balances.balance + excluded.balance";
    tx.execute_rows(sql, 3, &values).map(drop)
}

/// A terminal's sales of one day. They accompany every entry to or from [`Book::Sales`].
pub(crate) struct Takings {
    pub(crate) day: Date,
    pub(crate) terminal: TerminalId,
    pub(crate) count: i64,
    pub(crate) amount: Total,
    pub(crate) uses: Total,
}

impl Takings {
    /// What an entry adds to its terminal's day. A cancel takes a sale away.
    pub(crate) fn of(day: Date, entry: &Entry) -> Option<Self> {
        let is_sales = |account: &Account| matches!(account.book, Book::Sales | Book::UsesServed);
        let (account, change) =
            entry.changes().into_iter().find(|(account, _)| is_sales(account))?;
        let (amount, uses) =
            if account.holds_money() { (change, Total::ZERO) } else { (Total::ZERO, change) };
        Some(Self {
            day,
            terminal: account.terminal()?,
            count: if account == entry.to { 1 } else { -1 },
            amount,
            uses,
        })
    }

    pub(crate) fn join(&mut self, other: &Self) {
        (self.count, self.amount, self.uses) =
            (self.count + other.count, self.amount + other.amount, self.uses + other.uses);
    }

    /// Adds them to the settlement of the day `cleared`, for the terminal's present merchant.
    pub(crate) fn add(&self, tx: &mut Tx<'_>, cleared: Date) -> Result<()> {
        tx.execute(
            "INSERT INTO takings
             VALUES (?1, ?2, ?3, COALESCE((SELECT merchant FROM terminals WHERE id = ?3), ''), ?4, ?5, ?6)
             ON CONFLICT (cleared, day, terminal, merchant)
             DO UPDATE SET count = takings.count + ?4, amount = takings.amount + ?5,
                           uses = takings.uses + ?6",
            &[&cleared, &self.day, &self.terminal, &self.count, &self.amount, &self.uses],
        )
        .map(drop)
    }
}
