//! China Mobile's E-Card Pass: the wallets that enterprises keep on their employees' cards.
//!
//! Clause numbers are those of the volume on RFID-SIM cards and purchase terminals, version 1.0.0.
//! What it leaves to its sibling volumes follows one vendor's driver, or is ours, and says so.

mod commands;
mod cryptograms;
mod platform;
mod types;

use crate::secure::Challenge;
use alloc::string::String;
use pboc_core::wire::Wire;
use pboc_crypto::Key;

pub use commands::{
    CancelState, Credit, CreditLoad, DebitPurchase, InitializeCancel, InitializeLoad,
    InitializePurchase, Instruction, KeyRecord, LoadState, NewWallet, OnlineAnswer, OnlineCommand,
    ProofQuery, PurchaseState,
};
pub use cryptograms::{
    Cancel, CodedCancel, OnAccount, factors, load_session_key, management_envelope,
};
use pboc_core::{Command, Date, Explain, Lang, bcd, byte_field, hex_text, layout, wire_as};
pub use platform::{AccountApproval, AccountRequest};
use serde::{Deserialize, Serialize};
pub use types::TypeCodes;

use crate::purse::{IssuerData, LogRecord};
use crate::{IssuerId, KeyIndex, Serial, TransactionType};

pub const AID: &[u8] = &[0xD1, 0x56, 0x00, 0x01, 0x01, 0x80, 0, 0, 0, 0, 0, 0x01, 0, 0, 0, 0];
/// The only key index (Table 5-2).
pub const KEY_INDEX: KeyIndex = KeyIndex(0x00);

pub const LOAD: TransactionType = TransactionType(0x02);
pub const PURCHASE: TransactionType = TransactionType(0x06);
pub const ONLINE_PURCHASE: TransactionType = TransactionType(0x21);
pub const CANCEL: TransactionType = TransactionType(0x22);
pub const ONLINE_CANCEL: TransactionType = TransactionType(0x23);

byte_field! {
    /// The company or campus that owns a wallet.
    pub struct EnterpriseId([u8; 6]);
    /// The number that a terminal gives an online transaction, by which it can be cancelled.
    pub struct Trace([u8; 3]);
}

impl EnterpriseId {
    /// From up to 12 digits, filled with zeros on the left.
    pub fn from_digits(digits: &str) -> Option<Self> {
        bcd::from_digits(digits).map(Self)
    }

    /// The enterprise that issued the card: in our profiles, the start of the issuer identifier.
    pub fn of_issuer(IssuerId([enterprise @ .., _, _]): IssuerId) -> Self {
        Self(enterprise)
    }
}

/// A wallet's number within its enterprise: the sub-application index.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SubApplication(pub u8);

wire_as!(SubApplication, u8, |index| index.0, SubApplication);
hex_text!(SubApplication, 1);

/// What a wallet counts. The amount fields of its messages and records hold either.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    #[default]
    Fen,
    Uses,
}

impl Unit {
    /// Wallet types 01 and 02 hold money, and 11 and 12 count uses.
    pub const fn of_type(wallet_type: u8) -> Self {
        if wallet_type & 0x10 == 0 { Self::Fen } else { Self::Uses }
    }

    pub(crate) fn is_money(&self) -> bool {
        *self == Self::Fen
    }

    pub const fn wallet_type(self) -> u8 {
        match self {
            Self::Fen => 0x01,
            Self::Uses => 0x11,
        }
    }

    /// A quantity as a person reads it: `12.50`, or `3 uses`.
    pub fn show(self, quantity: impl Into<pboc_core::Total>, lang: Lang) -> String {
        match (self, quantity.into()) {
            (Self::Fen, money) => alloc::format!("{money}"),
            (Self::Uses, uses) if uses.fen() == 1 => lang.pick("1 use", "1 次").into(),
            (Self::Uses, uses) => pboc_core::say!(lang, "{} uses", "{} 次", uses.fen()),
        }
    }
}

/// A wallet's keys. Each enterprise has its own masters. The codes in WRITE KEY are ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WalletKey {
    Purchase = 1,
    Cancel = 2,
    Online = 3,
    Load = 4,
    Tac = 5,
}

impl WalletKey {
    pub const ALL: &[Self] = &[Self::Purchase, Self::Cancel, Self::Online, Self::Load, Self::Tac];

    /// The name in the key file's `[[ecard]]` tables.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Purchase => "purchase",
            Self::Cancel => "cancel",
            Self::Online => "online",
            Self::Load => "load",
            Self::Tac => "tac",
        }
    }
}

layout! {
    /// One wallet of a card. Every command's data starts with it.
    #[derive(PartialOrd, Ord, Hash, Serialize, Deserialize)]
    pub struct WalletId {
        enterprise: EnterpriseId,
        sub_application: SubApplication,
    }

    /// Whom an enterprise's wallets belong to.
    pub struct Employee {
        /// GBK, filled with zeros.
        id: [u8; 20],
        serial: u32,
    }

    /// A wallet's description, as the vendor's driver reads and updates it.
    pub struct WalletRecord {
        enterprise: EnterpriseId,
        employee: Employee,
        sub_application: SubApplication,
        expiry: Date,
        /// See [`Unit::of_type`].
        wallet_type: u8,
        /// Anything but 00 locks the wallet.
        lock: u8,
        custom: [u8; 64],
    }

    /// A record of file 18. The log is ours: it lets a terminal settle a torn purchase offline.
    pub struct WalletLogRecord {
        transaction: LogRecord,
        wallet: WalletId,
    }
}

impl WalletRecord {
    pub fn id(&self) -> WalletId {
        WalletId { enterprise: self.enterprise, sub_application: self.sub_application }
    }

    /// The command that makes this a wallet's description, secured under the card's master key.
    pub fn update_command(&self, master: &Key, challenge: Challenge) -> Command {
        let envelope = management_envelope(master, challenge);
        let data = [self.enterprise.to_wire(), envelope.encrypt(&self.to_wire())].concat();
        envelope.sign(Instruction::UpdateWallet.command().with_data(data))
    }
}

impl core::fmt::Display for WalletId {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "{}/{}", self.enterprise, self.sub_application)
    }
}

impl Explain for WalletId {
    fn explain(&self, lang: Lang) -> String {
        pboc_core::say!(
            lang,
            "wallet {1} of enterprise {0}",
            "企业 {0} 的钱包 {1}",
            self.enterprise,
            self.sub_application
        )
    }
}

/// File 15 is laid out as the purse's, but its serial number has eight bytes and then two of filler.
pub fn issuer_data(as_purse: IssuerData) -> IssuerData {
    let [a, b, c, d, e, f, g, h, _, _] = as_purse.serial.0;
    IssuerData { serial: Serial([0, 0, a, b, c, d, e, f, g, h]), ..as_purse }
}

/// The level above the serial number of an E-Card Pass's own maintenance key, whose master is the
/// cards' master key. Neither it nor its complement is decimal, so no card has that key.
pub const MAINTENANCE_FACTOR: pboc_crypto::Factor = pboc_crypto::Factor(*b"ECARDMNT");

/// The last two bytes of file 15 of a card with that key. Other cards share their purse's.
pub const HAS_OWN_MAINTENANCE_KEY: [u8; 2] = *b"MK";

/// Whether file 15 says that the application has a maintenance key of its own.
pub fn has_own_maintenance_key(file_15: &[u8]) -> bool {
    file_15.get(28..30) == Some(&HAS_OWN_MAINTENANCE_KEY)
}
