//! The electronic purse and electronic deposit: the commands that JR/T 0025.1 names in Tables A.1
//! and A.2, and the composite purchase.

mod commands;
mod cryptograms;
mod files;

pub use commands::{
    Approval, BalanceQuery, Debit, DebitAnswer, Initialize, InitializeUpdate, Instruction,
    LimitApproval, OfflineState, OnlineState, Proof, UpdateState, change_pin, reload_pin,
};
pub use cryptograms::{Online, Purchase, purchase_tac, reload_pin_mac};
pub use files::{
    AID, HOLDER_FILE, Holder, ISSUER_FILE, IssuerData, LOG_FILE, LogRecord, MACAU_PASS_AID,
    T_UNION_AID,
};
use pboc_core::Amount;
use serde::{Deserialize, Serialize};

use crate::{FileId, TransactionType};

/// One of the application's two balances.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "kebab-case")]
pub enum Account {
    /// The electronic deposit (ED): every use needs the PIN.
    Deposit = 1,
    /// The electronic purse (EP): purchases need no PIN.
    #[default]
    Purse = 2,
}

impl Account {
    pub const ALL: [Self; 2] = [Self::Purse, Self::Deposit];

    /// The file that holds it on an FMCOS card.
    pub const fn file(self) -> FileId {
        FileId([0, self as u8])
    }

    /// A balance as a card reports it, without the flag that some purses, such as Shenzhen's, keep
    /// in its top bit. A MAC covers the balance with the flag.
    pub const fn without_flag(self, reported: Amount) -> Amount {
        match self {
            Self::Purse => Amount::from_fen(reported.fen() & 0x7FFF_FFFF),
            Self::Deposit => reported,
        }
    }

    fn from_p2(p2: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|&account| account as u8 == p2)
    }
}

/// A kind of transaction. It serialises as its type identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "TransactionType", into = "TransactionType")]
#[non_exhaustive]
pub enum Transaction {
    Load(Account),
    Unload,
    Withdraw,
    Purchase(Account),
    UpdateLimit,
    /// A purse purchase that also writes records, as a transit gate's does.
    Composite,
}

/// Each transaction, its type identifier, and P1 of its INITIALIZE.
const TRANSACTIONS: [(Transaction, u8, u8); 8] = [
    (Transaction::Load(Account::Deposit), 0x01, 0x00),
    (Transaction::Load(Account::Purse), 0x02, 0x00),
    (Transaction::Unload, 0x03, 0x05),
    (Transaction::Withdraw, 0x04, 0x02),
    (Transaction::Purchase(Account::Deposit), 0x05, 0x01),
    (Transaction::Purchase(Account::Purse), 0x06, 0x01),
    (Transaction::UpdateLimit, 0x07, 0x04),
    (Transaction::Composite, 0x09, 0x03),
];

impl Transaction {
    pub fn from_code(code: TransactionType) -> Option<Self> {
        TRANSACTIONS.iter().find(|row| row.1 == code.0).map(|row| row.0)
    }

    pub fn code(self) -> TransactionType {
        TransactionType(self.row().1)
    }

    pub fn account(self) -> Account {
        match self {
            Self::Load(account) | Self::Purchase(account) => account,
            Self::Unload | Self::Withdraw | Self::UpdateLimit => Account::Deposit,
            Self::Composite => Account::Purse,
        }
    }

    /// Whether the issuer takes part, so that the online counter moves and not the offline one.
    pub fn is_online(self) -> bool {
        matches!(self, Self::Load(_) | Self::Unload | Self::UpdateLimit)
    }

    /// Whether the card asks for its PIN first, if it has one.
    pub fn needs_pin(self) -> bool {
        self.is_online() || self.account() == Account::Deposit
    }

    fn from_parameters(p1: u8, p2: u8) -> Option<Self> {
        TRANSACTIONS.iter().map(|row| row.0).find(|kind| kind.parameters() == [p1, p2])
    }

    fn parameters(self) -> [u8; 2] {
        [self.row().2, self.account() as u8]
    }

    fn row(self) -> (Self, u8, u8) {
        TRANSACTIONS.into_iter().find(|row| row.0 == self).unwrap_or((self, 0, 0))
    }
}

impl TryFrom<TransactionType> for Transaction {
    type Error = &'static str;

    fn try_from(code: TransactionType) -> Result<Self, Self::Error> {
        Self::from_code(code).ok_or("not a purse transaction type")
    }
}

impl From<Transaction> for TransactionType {
    fn from(transaction: Transaction) -> Self {
        transaction.code()
    }
}
