//! What stops a terminal, divided by who caused it.

use alloc::string::String;

use pboc_core::{Explain, Lang, LinkError, explained_error, say};
use pboc_proto::issuer::{Doubt, IssuerError};

use crate::Decline;
use crate::journal::StoreError;

/// Why an operation did not complete.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Error {
    /// Somebody said no.
    Declined(Decline),
    /// Something broke.
    Fault(Fault),
}

/// A failure of equipment, as opposed to a refusal.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    Link(Party, LinkError),
    /// The answer to the command with this INS has the wrong form.
    BadAnswer {
        party: Party,
        ins: u8,
    },
    /// The card answered the step that moves money with a status that leaves open whether it acted.
    Inconclusive(pboc_core::Status),
    Issuer(IssuerError),
    Journal(StoreError),
    /// The transaction under the tap's reference is an exception, for the operator to decide.
    InDoubt(Doubt),
}

/// Which chip a command went to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Party {
    Card,
    Psam,
}

impl Explain for Party {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Card => lang.pick("the card", "卡片"),
            Self::Psam => lang.pick("the PSAM", "PSAM"),
        }
        .into()
    }
}

impl Explain for Fault {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Link(Party::Card, error) => error.explain(lang),
            Self::Link(Party::Psam, error) => {
                say!(lang, "PSAM: {}", "PSAM:{}", error.explain(lang))
            }
            Self::BadAnswer { party, ins } => {
                say!(
                    lang,
                    "{} gave a malformed answer to instruction {ins:02X}",
                    "{}对指令 {ins:02X} 的应答格式有误",
                    party.explain(lang)
                )
            }
            Self::Inconclusive(status) => {
                say!(lang, "the card failed: {}", "卡片出错：{}", status.explain(lang))
            }
            Self::Issuer(error) => error.explain(lang),
            Self::Journal(error) => error.explain(lang),
            Self::InDoubt(doubt) => say!(
                lang,
                "the transaction with this reference is an exception: {}",
                "该业务编号的交易已列为差错：{}",
                doubt.explain(lang)
            ),
        }
    }
}

impl Explain for Error {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Declined(decline) => decline.explain(lang),
            Self::Fault(fault) => fault.explain(lang),
        }
    }
}

explained_error!(Error, Fault);

impl From<Decline> for Error {
    fn from(decline: Decline) -> Self {
        Self::Declined(decline)
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        Self::Fault(Fault::Journal(error))
    }
}

impl From<IssuerError> for Error {
    fn from(error: IssuerError) -> Self {
        match error {
            IssuerError::Declined(why) => Self::Declined(Decline::Issuer(why)),
            error => Self::Fault(Fault::Issuer(error)),
        }
    }
}

/// Turns a refusal into `None`, for something that a card need not offer.
pub(crate) fn if_offered<T>(result: Result<T, Error>) -> Result<Option<T>, Fault> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(Error::Declined(_)) => Ok(None),
        Err(Error::Fault(fault)) => Err(fault),
    }
}
