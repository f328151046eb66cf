//! What a terminal and a personalisation station ask of the issuer.
//!
//! An issuer in the same process and one across a network implement the same [`Issuer`]. The serde
//! forms of these messages are those of the HTTP API and of the terminal's journal.

mod dues;
mod error;
mod exchange;
mod keys;
mod maintenance;
mod notices;
mod record;

use alloc::vec::Vec;

pub use dues::{CheckIn, Due, DueId, DueKind};
pub use error::{Decline, IssuerError};
pub use exchange::{Label, Message, Parcel, Reply};
pub use keys::{BankKey, KeySource, Master, PurseKey, UnknownMaster};
pub use maintenance::{EcardMark, Maintenance, MaintenanceRequest, SecuringKey};
pub use notices::{Bulletin, Fingerprint, LedgerMark, Notice, Ruling, Seal, Topic};
use pboc_core::Command;
use pboc_crypto::{Cipher, Mac};
pub use record::{Record, Verdict};
use serde::{Deserialize, Serialize};

use crate::bank::{self, certificates::Authority};
use crate::card_type::CardTypes;
use crate::ecard::{AccountApproval, AccountRequest, Unit, WalletId};
use crate::purse::{Approval, Online};
use crate::{KeyVersion, Serial};

/// The issuer, as a terminal sees it.
///
/// Every call may be repeated with the same result, and succeeds only once its effect is durable.
pub trait Issuer {
    /// Checks the card's MAC1 and releases MAC2. From then on the transaction's outcome is
    /// unknown to the issuer, and not failed, until a [`Report`] says which.
    fn authorise(&mut self, request: &OnlineRequest) -> Result<Approval, IssuerError>;

    /// Takes the outcome of a transaction. A proof that does not verify is declined with
    /// [`Decline::WrongProof`] and changes nothing.
    fn report(&mut self, report: &Report) -> Result<(), IssuerError>;

    /// Clears offline records, and gives a verdict on each, in order.
    fn upload(&mut self, records: &[Record]) -> Result<Vec<Verdict>, IssuerError>;

    /// Builds the secured command that carries out a maintenance action.
    fn maintain(&mut self, request: &MaintenanceRequest) -> Result<Command, IssuerError>;

    /// The cards that terminals must refuse and block.
    fn hotlist(&mut self) -> Result<Vec<Serial>, IssuerError>;

    /// The scheme's card types, which terminals fetch with the hotlist.
    fn card_types(&mut self) -> Result<CardTypes, IssuerError> {
        Err(Decline::NotSupported.into())
    }

    /// What the issuer owes to a card, in the order in which it should be collected.
    fn dues(&mut self, _serial: Serial) -> Result<Vec<Due>, IssuerError> {
        Err(Decline::NotSupported.into())
    }

    /// Takes a till's word that it has sent all that it holds, and gives the replaced cards whose
    /// money still waits for that till.
    fn check_in(&mut self, _check_in: &CheckIn) -> Result<Vec<Serial>, IssuerError> {
        Err(Decline::NotSupported.into())
    }

    /// `None` if the ledger has never been restored. A till that meets a new mark sends again what it
    /// keeps.
    fn ledger_mark(&mut self) -> Result<Option<LedgerMark>, IssuerError> {
        Err(Decline::NotSupported.into())
    }

    /// Books what the ledger lacks of these, and gives a verdict on each, in order.
    fn take_again(&mut self, _messages: &[Message]) -> Result<Vec<Verdict>, IssuerError> {
        Err(Decline::NotSupported.into())
    }

    /// The hotlist, the removals from it and the revoked credentials, as sealed notices.
    fn bulletin(&mut self) -> Result<Bulletin, IssuerError> {
        Err(Decline::NotSupported.into())
    }

    /// Takes back notices that the ledger has lost. It passes over any that it did not seal.
    fn take_back(&mut self, _notices: &[Notice]) -> Result<(), IssuerError> {
        Err(Decline::NotSupported.into())
    }

    /// Checks a bank card's ARQC and PIN, and moves the money. A refusal that the card should hear
    /// of is an answer too. If no answer comes, the terminal owes a reversal.
    fn authorise_bank(&mut self, _request: &bank::Request) -> Result<bank::Answer, IssuerError> {
        Err(Decline::NotSupported.into())
    }

    /// Takes a reversal, a script notice or a doubt.
    fn advise_bank(&mut self, _advice: &bank::Advice) -> Result<(), IssuerError> {
        Err(Decline::NotSupported.into())
    }

    /// Clears offline purchases with electronic cash, and gives a verdict on each, in order.
    fn clear_bank(&mut self, _sales: &[bank::Sale]) -> Result<Vec<Verdict>, IssuerError> {
        Err(Decline::NotSupported.into())
    }

    /// The CA keys by which a terminal knows the scheme's bank cards offline.
    fn bank_authorities(&mut self) -> Result<Vec<Authority>, IssuerError> {
        Err(Decline::NotSupported.into())
    }

    /// E-Card Pass: checks the account, and gives MAC1 for an online purchase or cancel. The money
    /// moves with the [`Report::Account`] that brings the card's answer.
    fn authorise_ecard(
        &mut self,
        _request: &AccountRequest,
    ) -> Result<AccountApproval, IssuerError> {
        Err(Decline::NotSupported.into())
    }
}

/// A card's answer to INITIALIZE for a load, an unload or an update. Its card, type, counter and
/// random number identify the transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OnlineRequest {
    pub serial: Serial,
    /// For the load of an E-Card Pass wallet.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wallet: Option<WalletId>,
    pub key_version: KeyVersion,
    pub cipher: Cipher,
    #[serde(flatten)]
    pub terms: Online,
    pub mac1: Mac,
    /// For a load that collects money which waits for the card, and takes no cash.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub due: Option<DueId>,
    /// What the wallet counts. The issuer goes by it only for a wallet that it knows nothing of.
    #[serde(default, skip_serializing_if = "Unit::is_money")]
    pub unit: Unit,
}

impl OnlineRequest {
    pub fn new(
        serial: Serial,
        wallet: Option<WalletId>,
        key_version: KeyVersion,
        cipher: Cipher,
        terms: Online,
        mac1: Mac,
    ) -> Self {
        Self { serial, wallet, key_version, cipher, terms, mac1, due: None, unit: Unit::Fen }
    }
}

/// What a terminal tells the issuer once it has done all that it can.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "about", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Report {
    /// It may overtake its request, or follow one that never arrived.
    Online { request: OnlineRequest, outcome: Ending },
    /// An offline transaction that the terminal could not settle. The record's TAC is one that the
    /// card offered and that may be another terminal's, or else zeros.
    Offline { record: Record, doubt: Doubt },
    /// E-Card Pass: the card's answer to an online purchase or cancel. Once MAC2 and the TAC verify,
    /// the account moves, once. With a `doubt` the terminal has given up: nothing moves any more,
    /// and if it has moved already, that is an exception.
    Account { request: AccountRequest, mac2: Mac, tac: Mac, doubt: Option<Doubt> },
    /// What a card made of a maintenance command's MAC. After a refusal, the issuer secures no more
    /// commands in the same way unless it is asked again.
    Secured { key: SecuringKey, accepted: bool },
}

/// How an online transaction ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "result", rename_all = "snake_case")]
pub enum Ending {
    /// The card acted. The proof is its TAC, or its MAC3 for an unload.
    Done { proof: Mac },
    /// The card did not act, and no longer can.
    NotDone,
    /// An exception, unless `proof`, which the card offered, verifies.
    Unknown { doubt: Doubt, proof: Option<Mac> },
}

/// Why a terminal could not settle a transaction (Q/CUP 019, B.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Doubt {
    /// The card's log or balance shows the transaction, but the card has no proof of it.
    LoggedWithoutProof,
    /// The card came back, and does not show whether the transaction took place.
    NoEvidence,
    /// The card answered, but its proof does not verify.
    WrongProof,
    /// The card did not come back within 50 transactions.
    CardNeverReturned,
    /// The cashier reset the terminal.
    Reset,
}

impl pboc_core::Explain for Doubt {
    fn explain(&self, lang: pboc_core::Lang) -> alloc::string::String {
        let (en, zh) = match self {
            Self::LoggedWithoutProof => (
                "the card shows it, but its proof is gone",
                "卡片显示此交易已发生，但已无法取得交易认证",
            ),
            Self::NoEvidence => {
                ("the card does not show whether it took place", "无法从卡片判断交易是否发生")
            }
            Self::WrongProof => ("the card's proof does not verify", "卡片的交易认证校验失败"),
            Self::CardNeverReturned => {
                ("the card did not come back within 50 transactions", "50 笔交易之内卡片未再出现")
            }
            Self::Reset => ("the cashier reset the terminal", "收银员已复位交易状态"),
        };
        lang.pick(en, zh).into()
    }
}
