//! What a terminal and the issuer say to each other. The serde forms are those of the HTTP API.

use alloc::vec::Vec;

use pboc_core::{Total, hex};
use pboc_crypto::Pin;
use serde::{Deserialize, Serialize};

use super::{CardNumber, Objects, ResponseCode};
use crate::TerminalId;
use crate::issuer::{Decline, Doubt};

/// A request for online authorisation. Its card and ATC identify the transaction.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Request {
    #[serde(flatten)]
    pub card: CardNumber,
    pub terminal: TerminalId,
    /// The terminal's own number for the message. Sent again with the same one, a request gets the
    /// same answer; with another, it is refused as a replay.
    #[serde(default)]
    pub trace: u64,
    /// Field 55: the ARQC and all that it covers. The type and the amount are tags 9C and 9F02.
    pub data: Objects,
    /// The online PIN. The issuer needs the PIN itself, so the link to it must be private.
    #[serde(default, with = "optional_pin", skip_serializing_if = "Option::is_none")]
    pub pin: Option<Pin>,
    /// Tags 57 and 5F24, which an acquirer's host wants. The HTTP API leaves them out.
    #[serde(skip)]
    pub particulars: Objects,
}

impl Request {
    pub fn new(card: CardNumber, terminal: TerminalId, data: Objects, pin: Option<Pin>) -> Self {
        Self { card, terminal, trace: 0, data, pin, particulars: Objects::default() }
    }
}

/// The issuer's answer, whether it approves or not. The card is given it in either case.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Answer {
    pub code: ResponseCode,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<Decline>,
    /// Field 55: tag 91 if the ARQC was right, and scripts in templates 71 and 72.
    #[serde(with = "hex")]
    pub data: Vec<u8>,
    /// The main account's, after an approved transaction.
    #[serde(default, rename = "balance_fen", skip_serializing_if = "Option::is_none")]
    pub balance: Option<Total>,
    /// After a wrong PIN.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pin_tries: Option<u8>,
}

impl Answer {
    pub fn new(code: ResponseCode, data: Vec<u8>) -> Self {
        Self { code, reason: None, data, balance: None, pin_tries: None }
    }

    /// A refusal with nothing for the card.
    pub fn declined(reason: Decline) -> Self {
        Self { reason: Some(reason), ..Self::new(ResponseCode::of(reason), Vec::new()) }
    }
}

/// What a terminal tells the issuer about an earlier transaction, named by its card and by tag 9F36.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Advice {
    #[serde(flatten)]
    pub card: CardNumber,
    pub terminal: TerminalId,
    #[serde(flatten)]
    pub event: Event,
    pub data: Objects,
}

impl Advice {
    pub fn new(card: CardNumber, terminal: TerminalId, event: Event, data: Objects) -> Self {
        Self { card, terminal, event, data }
    }
}

/// What an [`Advice`] reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// An online transaction did not take place. It may overtake its request.
    Reversal,
    /// Tag DF31 has the scripts' results. Unless it says done or failed, a load stays open until
    /// the card's next balance MAC settles it.
    ScriptNotice,
    /// The terminal cannot tell whether the card paid offline. Tag 9F02 has the amount.
    OfflineDoubt { doubt: Doubt },
}

/// An offline purchase with electronic cash, for clearing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sale {
    #[serde(flatten)]
    pub card: CardNumber,
    pub terminal: TerminalId,
    /// The TC and all that it covers.
    pub data: Objects,
}

impl Sale {
    pub fn new(card: CardNumber, terminal: TerminalId, data: Objects) -> Self {
        Self { card, terminal, data }
    }
}

mod optional_pin {
    use alloc::string::String;

    use pboc_crypto::Pin;
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
    use zeroize::Zeroizing;

    pub(super) fn serialize<S: Serializer>(pin: &Option<Pin>, to: S) -> Result<S::Ok, S::Error> {
        pin.as_ref().map(Pin::expose).serialize(to)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Pin>, D::Error> {
        let digits = Option::<String>::deserialize(from)?.map(Zeroizing::new);
        digits.map(|digits| digits.parse().map_err(de::Error::custom)).transpose()
    }
}
