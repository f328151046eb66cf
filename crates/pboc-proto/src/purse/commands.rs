//! The purse's command headers and data fields.

use pboc_core::wire::Wire;
use pboc_core::{Amount, Command, DateTime, Status, layout};
use pboc_crypto::{Key, Mac, Pin};

use super::{Account, Transaction, reload_pin_mac};
use crate::base::{FileRef, RecordRef, checked, parse_record, record_parameters};
use crate::{
    Algorithm, CardRandom, Counter, KeyIndex, KeyVersion, Limit, TerminalCounter, TerminalId,
    TransactionType,
};

/// A purse command's header, parsed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Instruction {
    /// The first step of every transaction.
    Initialize(Transaction),
    /// An [`Approval`] in, the TAC out.
    CreditForLoad,
    /// Also for a cash withdrawal and a composite purchase: a [`Debit`] in, a [`DebitAnswer`] out.
    DebitForPurchase,
    /// An [`Approval`] in, MAC3 out.
    DebitForUnload,
    /// A [`LimitApproval`] in, the TAC out.
    UpdateOverdrawLimit,
    GetBalance(Account, BalanceQuery),
    /// A [`Counter`] in, a [`Proof`] out.
    GetTransactionProve(TransactionType),
    ChangePin,
    ReloadPin,
    /// UPDATE CAPP DATA CACHE: a record that the composite purchase will write.
    CacheRecord(FileRef, RecordRef),
}

/// P1 of GET BALANCE. Only T-Union cards know the last three.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BalanceQuery {
    /// What can be spent, overdraw limit included.
    Available = 0,
    OverdrawLimit = 1,
    Overdrawn = 2,
    /// The cardholder's own money.
    Own = 3,
}

impl Instruction {
    /// `Ok(None)` if the INS is not one of these; 6E00 or 6A86 if it is, under a wrong header.
    pub fn parse([cla, ins, p1, p2]: [u8; 4]) -> Result<Option<Self>, Status> {
        use BalanceQuery::*;
        let parsed = match (ins, p1, p2) {
            (0x50, ..) => Transaction::from_parameters(p1, p2).map(Self::Initialize),
            (0x52, 0, 0) => Some(Self::CreditForLoad),
            (0x54, 1, 0) => Some(Self::DebitForPurchase),
            (0x54, 3, 0) => Some(Self::DebitForUnload),
            (0x58, 0, 0) => Some(Self::UpdateOverdrawLimit),
            (0x5A, 0, _) => Some(Self::GetTransactionProve(TransactionType(p2))),
            (0x5C, ..) => Account::from_p2(p2)
                .zip([Available, OverdrawLimit, Overdrawn, Own].get(usize::from(p1)))
                .map(|(account, &query)| Self::GetBalance(account, query)),
            (0x5E, 1, 0) => Some(Self::ChangePin),
            (0x5E, 0, 0) => Some(Self::ReloadPin),
            (0x52 | 0x54 | 0x58 | 0x5A | 0x5E, ..) => None,
            // Under any other class this INS is UPDATE RECORD.
            (0xDC, ..) if cla == 0x80 => parse_record(p1, p2).map(|(f, r)| Self::CacheRecord(f, r)),
            _ => return Ok(None),
        };
        checked(cla, &[0x80], parsed)
    }

    /// The command with its header and Le.
    pub fn command(self) -> Command {
        let (ins, [p1, p2], answer) = match self {
            Self::Initialize(kind @ Transaction::UpdateLimit) => {
                (0x50, kind.parameters(), UpdateState::LEN)
            }
            Self::Initialize(kind) if kind.is_online() => {
                (0x50, kind.parameters(), OnlineState::LEN)
            }
            Self::Initialize(kind) => (0x50, kind.parameters(), OfflineState::LEN),
            Self::CreditForLoad => (0x52, [0, 0], Mac::LEN),
            Self::DebitForPurchase => (0x54, [1, 0], DebitAnswer::LEN),
            Self::DebitForUnload => (0x54, [3, 0], Mac::LEN),
            Self::UpdateOverdrawLimit => (0x58, [0, 0], Mac::LEN),
            Self::GetTransactionProve(kind) => (0x5A, [0, kind.0], Proof::LEN),
            Self::GetBalance(account, query) => (0x5C, [query as u8, account as u8], Amount::LEN),
            Self::ChangePin => (0x5E, [1, 0], 0),
            Self::ReloadPin => (0x5E, [0, 0], 0),
            Self::CacheRecord(file, record) => (0xDC, record_parameters(file, record), 0),
        };
        let command = Command::new([0x80, ins, p1, p2]);
        if answer > 0 { command.with_le(answer as u8) } else { command }
    }

    /// The whole command.
    pub fn with(self, data: &impl Wire) -> Command {
        self.command().with_data(data.to_wire())
    }
}

/// CHANGE PIN.
pub fn change_pin(old: &Pin, new: &Pin) -> Command {
    Instruction::ChangePin.command().with_data([&old.packed()[..], &[0xFF], &new.packed()].concat())
}

/// RELOAD PIN, under the card's PIN reload key.
pub fn reload_pin(key: &Key, new: &Pin) -> Command {
    let pin = new.packed();
    Instruction::ReloadPin.command().with_data([&pin[..], &reload_pin_mac(key, &pin).0].concat())
}

layout! {
    /// The data of every INITIALIZE but the one for an update.
    pub struct Initialize {
        key_index: KeyIndex,
        amount: Amount,
        terminal: TerminalId,
    }

    /// The data of INITIALIZE FOR UPDATE.
    pub struct InitializeUpdate {
        key_index: KeyIndex,
        terminal: TerminalId,
    }

    /// The answer to INITIALIZE for a purchase, a cash withdrawal or a composite purchase.
    pub struct OfflineState {
        balance: Amount,
        counter: Counter,
        limit: Limit,
        key_version: KeyVersion,
        algorithm: Algorithm,
        random: CardRandom,
    }

    /// The answer to INITIALIZE for a load or an unload.
    pub struct OnlineState {
        balance: Amount,
        counter: Counter,
        key_version: KeyVersion,
        algorithm: Algorithm,
        random: CardRandom,
        mac1: Mac,
    }

    /// The answer to INITIALIZE FOR UPDATE.
    pub struct UpdateState {
        balance: Amount,
        counter: Counter,
        limit: Limit,
        key_version: KeyVersion,
        algorithm: Algorithm,
        random: CardRandom,
        mac1: Mac,
    }

    /// The data of DEBIT FOR PURCHASE.
    pub struct Debit {
        terminal_counter: TerminalCounter,
        at: DateTime,
        mac1: Mac,
    }

    /// The answer to DEBIT FOR PURCHASE.
    pub struct DebitAnswer {
        tac: Mac,
        mac2: Mac,
    }

    /// The issuer's consent: the data of CREDIT FOR LOAD and DEBIT FOR UNLOAD.
    #[derive(serde::Serialize, serde::Deserialize)]
    pub struct Approval {
        at: DateTime,
        mac2: Mac,
    }

    /// The data of UPDATE OVERDRAW LIMIT.
    pub struct LimitApproval {
        limit: Limit,
        at: DateTime,
        mac2: Mac,
    }

    /// The answer to GET TRANSACTION PROVE, in the reverse order of a [`DebitAnswer`]. A field
    /// that the transaction lacks is zeros.
    #[derive(serde::Serialize, serde::Deserialize)]
    pub struct Proof {
        /// MAC2 of a purchase, or MAC3 of an unload.
        mac: Mac,
        tac: Mac,
    }
}
