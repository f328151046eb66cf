//! The E-Card Pass command headers and data fields (5.2).

use alloc::vec::Vec;

use pboc_core::wire::Wire;
use pboc_core::{Amount, Command, Date, DateTime, Status, layout};
use pboc_crypto::{Key, Mac};
use zeroize::Zeroizing;

use super::{Employee, Trace, WalletId, WalletKey, WalletRecord};
use crate::base::checked;
use crate::purse::{Approval, Debit, DebitAnswer, Initialize, Proof};
use crate::{
    Algorithm, CardRandom, Counter, KeyIndex, KeyVersion, Limit, TerminalCounter, TerminalId,
    TransactionType,
};

/// An E-Card Pass command's header, parsed. Several INS bytes mean something else to a purse.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Instruction {
    /// 5.2.2: an [`InitializePurchase`] in, a [`PurchaseState`] out.
    InitializePurchase,
    /// 5.2.3: a [`DebitPurchase`] in, the TAC and MAC2 out.
    DebitForPurchase,
    /// 5.2.4: an [`InitializeCancel`] in, a [`CancelState`] out.
    InitializeCancel,
    /// 5.2.5: a [`Credit`] in, the TAC out.
    CreditForCancel,
    /// 5.2.6: an [`OnlineCommand`] in, an [`OnlineAnswer`] out.
    OnlinePurchase,
    /// 5.2.7, as [`Instruction::OnlinePurchase`]. Our copy lacks its header, so the INS can vary.
    OnlineCancel { ins: u8 },
    /// An [`InitializeLoad`] in, a [`LoadState`] out.
    InitializeLoad,
    /// A [`CreditLoad`] in, the TAC out.
    CreditForLoad,
    /// A [`ProofQuery`] in, the MAC and the TAC out.
    GetTransactionProve(TransactionType),
    /// A [`WalletId`] in.
    GetBalance,
    /// A [`WalletId`] in, and nothing out.
    FindWallet,
    /// A [`WalletId`] in, a [`WalletRecord`] out.
    ReadWallet,
    /// The enterprise, then an encrypted [`WalletRecord`], under a MAC.
    UpdateWallet,
    /// An encrypted [`NewWallet`] under a MAC.
    CreateWallet,
    /// An encrypted [`KeyRecord`] under a MAC, for the wallet that was last created or found.
    WriteKey,
}

/// Each instruction of a fixed header, and the length of its answer.
const HEADERS: [(Instruction, [u8; 4], usize); 13] = [
    (Instruction::InitializePurchase, [0x80, 0x7C, 0x01, 0x02], PurchaseState::LEN),
    (Instruction::DebitForPurchase, [0x84, 0x7E, 0x01, 0x00], DebitAnswer::LEN),
    (Instruction::InitializeCancel, [0x80, 0x80, 0x00, 0x07], CancelState::LEN),
    (Instruction::CreditForCancel, [0x84, 0x82, 0x00, 0x01], Mac::LEN),
    (Instruction::OnlinePurchase, [0x84, 0x86, 0x00, 0x07], OnlineAnswer::LEN),
    (Instruction::InitializeLoad, [0x80, 0x74, 0x00, 0x02], LoadState::LEN),
    (Instruction::CreditForLoad, [0x84, 0x76, 0x00, 0x00], Mac::LEN),
    (Instruction::GetBalance, [0x80, 0x5E, 0x00, 0x02], Amount::LEN),
    (Instruction::FindWallet, [0x80, 0x52, 0x00, 0x00], 0),
    (Instruction::ReadWallet, [0x80, 0x5C, 0x00, 0x00], WalletRecord::LEN),
    (Instruction::UpdateWallet, [0x84, 0x54, 0x01, 0x00], 0),
    (Instruction::CreateWallet, [0x84, 0x50, 0x00, 0x00], 0),
    (Instruction::WriteKey, [0x84, 0xD4, 0x00, 0x00], 0),
];

impl Instruction {
    /// The INS of ONLINE CANCEL unless a profile says otherwise: the next after ONLINE PURCHASE's.
    pub const ONLINE_CANCEL_INS: u8 = 0x88;

    /// `Ok(None)` if the INS is not one of these; 6E00 or 6A86 if it is, under a wrong header.
    pub fn parse(header: [u8; 4], online_cancel_ins: u8) -> Result<Option<Self>, Status> {
        let [cla, ins, p1, p2] = header;
        match HEADERS.iter().find(|row| row.1[1] == ins) {
            // The authentication commands of JR/T 0025.1 and FMCOS's WRITE KEY keep their meaning.
            _ if cla == 0x00 && matches!(ins, 0x82 | 0x88) => Ok(None),
            _ if ins == 0xD4 && (cla, p1) != (0x84, 0x00) => Ok(None),
            _ if ins == online_cancel_ins => checked(
                cla,
                &[0x84],
                ([p1, p2] == [0x00, 0x07]).then_some(Self::OnlineCancel { ins }),
            ),
            _ if ins == 0x5A => checked(
                cla,
                &[0x80],
                (p1 == 0).then_some(Self::GetTransactionProve(TransactionType(p2))),
            ),
            Some(&(instruction, known, _)) => {
                checked(cla, &known[..1], (known == header).then_some(instruction))
            }
            None => Ok(None),
        }
    }

    /// The command with its header and Le.
    pub fn command(self) -> Command {
        let (header, answer) = match self {
            Self::OnlineCancel { ins } => ([0x84, ins, 0x00, 0x07], OnlineAnswer::LEN),
            Self::GetTransactionProve(kind) => ([0x80, 0x5A, 0x00, kind.0], Proof::LEN),
            _ => HEADERS
                .iter()
                .find(|row| row.0 == self)
                .map_or_else(Default::default, |row| (row.1, row.2)),
        };
        let command = Command::new(header);
        if answer > 0 { command.with_le(answer as u8) } else { command }
    }

    /// The whole command.
    pub fn with(self, data: &impl Wire) -> Command {
        self.command().with_data(data.to_wire())
    }
}

layout! {
    /// Table 5-2.
    pub struct InitializePurchase {
        wallet: WalletId,
        terms: Initialize,
    }

    /// Table 5-3.
    pub struct PurchaseState {
        employee: Employee,
        /// Includes the overdraw limit.
        balance: Amount,
        expiry: Date,
        counter: Counter,
        limit: Limit,
        key_version: KeyVersion,
        algorithm: Algorithm,
        random: CardRandom,
    }

    /// Table 5-6.
    pub struct DebitPurchase {
        wallet: WalletId,
        debit: Debit,
    }

    /// Table 5-10.
    pub struct InitializeCancel {
        wallet: WalletId,
        /// The value that the purchase's INITIALIZE returned.
        purchase: Counter,
        terms: Initialize,
    }

    /// Table 5-11.
    pub struct CancelState {
        employee: Employee,
        balance: Amount,
        expiry: Date,
        counter: Counter,
        key_version: KeyVersion,
        algorithm: Algorithm,
        random: CardRandom,
        mac1: Mac,
    }

    /// Table 5-14. The terminal counter comes after the time here, and before it in a debit.
    pub struct Credit {
        wallet: WalletId,
        at: DateTime,
        terminal_counter: TerminalCounter,
        mac2: Mac,
    }

    /// Table 5-18.
    pub struct OnlineCommand {
        wallet: WalletId,
        at: DateTime,
        key_index: KeyIndex,
        amount: Amount,
        terminal: TerminalId,
        /// For a cancel, the purchase's.
        trace: Trace,
        platform_random: CardRandom,
        mac1: Mac,
    }

    /// Tables 5-19 and 5-23: the reverse of an offline debit's order.
    pub struct OnlineAnswer {
        mac2: Mac,
        tac: Mac,
    }

    /// As the vendor's driver sends it.
    pub struct InitializeLoad {
        wallet: WalletId,
        key_index: KeyIndex,
        /// The driver sends [`InitializeLoad::UNEXPLAINED`]. Our card ignores it.
        unexplained: [u8; 8],
        amount: Amount,
        terminal: TerminalId,
    }

    /// The driver reads the balance, the counter, the random number and MAC1 at these offsets.
    pub struct LoadState {
        balance: Amount,
        expiry: Date,
        counter: Counter,
        key_version: KeyVersion,
        algorithm: Algorithm,
        random: CardRandom,
        mac1: Mac,
    }

    /// The data of CREDIT FOR LOAD.
    pub struct CreditLoad {
        wallet: WalletId,
        approval: Approval,
    }

    /// The data of GET TRANSACTION PROVE.
    pub struct ProofQuery {
        wallet: WalletId,
        counter: Counter,
    }

    /// Ours.
    pub struct NewWallet {
        record: WalletRecord,
        limit: Limit,
    }
}

impl InitializeLoad {
    pub const UNEXPLAINED: [u8; 8] = [0x00, 0x01, 0, 0, 0, 0, 0, 0x01];
}

/// The data of WRITE KEY: the key's code, its version, its algorithm and the key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyRecord {
    pub kind: WalletKey,
    pub version: KeyVersion,
    pub key: Key,
}

impl KeyRecord {
    /// 6700 for a wrong length, and 6A80 for an unknown code.
    pub fn parse(data: &[u8]) -> Result<Self, Status> {
        let (&[code, version, algorithm], key) =
            data.split_first_chunk().ok_or(Status::WRONG_LENGTH)?;
        let key = Key::double(
            Algorithm(algorithm).cipher(),
            key.try_into().map_err(|_| Status::WRONG_LENGTH)?,
        );
        let kind =
            WalletKey::ALL.iter().find(|&&kind| kind as u8 == code).ok_or(Status::WRONG_DATA)?;
        Ok(Self { kind: *kind, version: KeyVersion(version), key })
    }

    pub fn encode(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(
            [
                &[self.kind as u8, self.version.0, Algorithm::of(self.key.cipher()).0],
                self.key.expose(),
            ]
            .concat(),
        )
    }
}
