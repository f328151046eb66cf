//! The reasons for a refusal that only a bank card gives.

use alloc::string::String;

use pboc_core::tlv::{Tag, TlvError};
use pboc_core::{Explain, Lang, say};
use pboc_proto::bank::certificates::Invalid;
use pboc_proto::bank::{Missing, ResponseCode, Tvr};

use crate::{Decline, Error};

/// Why a bank card's transaction was declined or broken off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    Missing(Missing),
    /// The card gave this object twice (EMV Book 3, 10.2).
    Repeated(Tag),
    NotTlv(TlvError),
    NotAuthentic(Invalid),
    /// These results met an action code.
    ByTerminal(Tvr),
    /// The card gave an AAC where the terminal asked for more.
    ByCard,
    /// The card or the terminal wants the issuer, and there is no way to it.
    MustGoOnline,
    /// A refusal of which the terminal knows the code alone.
    ByIssuer(ResponseCode),
    /// The issuer approved a load, and the card did not take it.
    LoadNotTaken,
    /// Electronic cash has enough, but not for a purchase like this one, or not until the card has
    /// been online.
    CashNotAllowed,
    UseContacts,
    /// The issuer approved a balance inquiry, and stated no balance.
    NoBalance,
}

impl Explain for Refusal {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Missing(what) => {
                say!(lang, "the card's data is wrong: {}", "卡片数据有误：{}", what.explain(lang))
            }
            Self::NotTlv(why) => {
                say!(lang, "the card's data is wrong: {}", "卡片数据有误：{}", why.explain(lang))
            }
            Self::Repeated(tag) => {
                say!(lang, "the card gives object {tag} twice", "卡片重复给出数据对象 {tag}")
            }
            Self::NotAuthentic(why) => say!(
                lang,
                "the card failed offline authentication: {}",
                "卡片未通过脱机数据认证：{}",
                why.explain(lang)
            ),
            Self::ByTerminal(tvr) => say!(
                lang,
                "the terminal declined: {}",
                "终端拒绝交易：{}",
                tvr.names(lang).join(lang.pick("; ", ";"))
            ),
            Self::ByCard => say!(lang, "the card declined", "卡片拒绝交易"),
            Self::MustGoOnline => {
                say!(lang, "the transaction must go online, and cannot", "交易须联机，但无法联机")
            }
            Self::ByIssuer(code) => {
                say!(lang, "the issuer declined with code {code}", "发卡方拒绝，应答码 {code}")
            }
            Self::LoadNotTaken => say!(lang, "the card did not take the load", "卡片未接受圈存"),
            Self::CashNotAllowed => say!(
                lang,
                "electronic cash cannot pay this: it is over the limit for one purchase, or the card must go online first",
                "不能使用电子现金：超过单笔交易限额，或卡片须先联机"
            ),
            Self::UseContacts => say!(lang, "insert the card instead", "请改用插卡"),
            Self::NoBalance => say!(lang, "the issuer gave no balance", "发卡方未返回余额"),
        }
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Decline::Bank(refusal).into()
    }
}

impl From<Missing> for Error {
    fn from(missing: Missing) -> Self {
        Refusal::Missing(missing).into()
    }
}
