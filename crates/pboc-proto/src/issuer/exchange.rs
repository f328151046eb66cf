//! What a till sends again to a restored ledger, and what passes by file where there is no network.

use alloc::string::String;
use alloc::vec::Vec;

use pboc_core::{byte_field, hex};
use pboc_crypto::Mac;
use serde::{Deserialize, Serialize};

use super::{Bulletin, Ending, LedgerMark, Notice, OnlineRequest, Record, Report};
use crate::Serial;
use crate::bank::{self, certificates::Authority};
use crate::card_type::CardTypes;
use crate::ecard::{AccountApproval, AccountRequest};
use crate::purse::Approval;

/// One thing that a till knows. The issuer books it once, however often it comes.
///
/// An online transaction comes with the issuer's own approval. That MAC lets a ledger which has
/// lost the transaction believe that it was approved.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Message {
    /// An offline payment from a purse, a deposit or a wallet.
    Record(Record),
    /// An offline payment that was no sale. It follows its [`Message::Record`].
    Undone {
        /// The purchase by which the card paid a wrong load back.
        record: Record,
        /// That load, as the issuer named it.
        load: String,
    },
    /// An offline payment with electronic cash.
    Sale(bank::Sale),
    /// An exception, or the end of a request that got no approval.
    Report(Report),
    /// A bank card's reversal, script notice or doubt.
    Advice(bank::Advice),
    /// A load, an unload or a change of limit.
    Online {
        /// As it was sent.
        request: OnlineRequest,
        /// As it came.
        approval: Approval,
        /// `None` while it is torn.
        outcome: Option<Ending>,
    },
    /// An online purchase or cancel of E-Card Pass that took place.
    Account {
        /// As it was sent.
        request: AccountRequest,
        /// As it came.
        approval: AccountApproval,
        /// The card's answer.
        mac2: Mac,
        /// The rest of the card's answer.
        tac: Mac,
    },
    /// A bank card's online transaction. An advice follows if it is a load.
    Bank {
        /// As it was sent, without a PIN.
        request: bank::Request,
        /// Tag 91 of the answer: the ARPC and the response code.
        #[serde(with = "hex")]
        approval: Vec<u8>,
    },
}

byte_field! {
    /// A till's name for a transaction as it stands, by which a [`Reply`] acknowledges it.
    pub struct Label([u8; 16]);
}

/// All that a till with no network has for the issuer.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Parcel {
    /// It rises with each parcel of the till.
    pub number: u64,
    /// The ledger that the till last heard of. With this parcel, that one has all that the till keeps.
    pub ledger: Option<LedgerMark>,
    /// Oldest first. One with a label waits to be acknowledged.
    pub messages: Vec<(Option<Label>, Message)>,
    /// The till's hotlist, and what else it has to give back.
    pub notices: Vec<Notice>,
    /// The cards that its torn transactions wait for.
    pub torn: Vec<Serial>,
}

/// All that the issuer has for the till that sent a [`Parcel`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reply {
    /// The parcel's number.
    pub parcel: u64,
    /// It rises with each reply to the till.
    pub number: u64,
    /// Whether the parcel was meant for this ledger. If not, the till must send again what it keeps.
    pub is_complete: bool,
    /// What the issuer now has.
    pub taken: Vec<Label>,
    /// Online transactions whose proof does not verify. The till makes each an exception.
    pub disproved: Vec<Label>,
    /// The hotlist and the revocations.
    pub bulletin: Bulletin,
    /// The scheme's added card types.
    pub card_types: CardTypes,
    /// The CA keys of its bank cards.
    pub authorities: Vec<Authority>,
    /// The scheme's time zone, in which the till stamps its sales.
    #[serde(default)]
    pub time_zone: String,
}
