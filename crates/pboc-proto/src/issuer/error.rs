//! Why the issuer did not do what was asked.

use alloc::string::String;

use pboc_core::{Explain, Lang, explained_error, say};
use serde::{Deserialize, Serialize};

/// A refusal, or no answer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IssuerError {
    /// The issuer answered no. No money moved.
    Declined(Decline),
    /// No answer came, so the issuer may or may not have acted. Made by
    /// [`IssuerError::unavailable`].
    #[non_exhaustive]
    Unavailable { en: String, zh: String },
}

impl IssuerError {
    /// A fault of the network, the ledger or the key store.
    pub fn unavailable(cause: &(impl Explain + ?Sized)) -> Self {
        Self::Unavailable { en: cause.explain(Lang::En), zh: cause.explain(Lang::Zh) }
    }
}

impl From<Decline> for IssuerError {
    fn from(decline: Decline) -> Self {
        Self::Declined(decline)
    }
}

impl Explain for IssuerError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Declined(why) => {
                say!(lang, "the issuer declined: {}", "发卡方拒绝：{}", why.explain(lang))
            }
            Self::Unavailable { en, zh } => {
                say!(lang, "the issuer is unavailable: {}", "发卡方不可用：{}", lang.pick(en, zh))
            }
        }
    }
}

macro_rules! declines {
    ($($name:ident = $code:literal, $en:literal, $zh:literal;)+) => {
        /// The issuer's reason for refusing a request or a record.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Decline {
            $(#[doc = $en] #[serde(rename = $code)] $name,)+
            /// A reason that only a newer issuer knows.
            #[serde(rename = "other", other)]
            Other,
        }

        impl Decline {
            /// The name in JSON and in the ledger.
            pub const fn code(self) -> &'static str {
                match self {
                    $(Self::$name => $code,)+
                    Self::Other => "other",
                }
            }

            pub fn from_code(code: &str) -> Self {
                match code {
                    $($code => Self::$name,)+
                    _ => Self::Other,
                }
            }
        }

        impl Explain for Decline {
            fn explain(&self, lang: Lang) -> String {
                match self {
                    $(Self::$name => lang.pick($en, $zh),)+
                    Self::Other => lang.pick("for a reason that this version does not know", "原因未知"),
                }
                .into()
            }
        }
    };
}

declines! {
    WrongMac = "wrong_mac", "the card's MAC is wrong: it is not this scheme's card", "卡片的 MAC 错误：不是本系统的卡";
    WrongProof = "wrong_proof", "the TAC is wrong", "TAC 错误";
    UnknownKey = "unknown_key", "the scheme has no key of that version and cipher", "系统中没有该版本和算法的密钥";
    UnknownCard = "unknown_card", "the ledger does not know this card", "账本中没有这张卡";
    Hotlisted = "hotlisted", "the card is on the hotlist", "卡片在黑名单中";
    Expired = "expired", "the card has expired", "卡片已过期";
    OverCeiling = "over_ceiling", "the balance would pass its ceiling", "余额将超过上限";
    InsufficientFunds = "insufficient_funds", "the account has too little money", "账户余额不足";
    WrongPin = "wrong_pin", "the PIN is wrong or missing", "密码错误或未输入";
    PinBlocked = "pin_blocked", "the PIN is blocked after too many wrong tries", "密码错误次数超限";
    Locked = "locked", "the employee's account is locked", "员工账户已锁定";
    NothingToCancel = "nothing_to_cancel", "this terminal has no such purchase of that amount left to cancel", "本终端没有可撤销的该金额的消费";
    WrongEnterprise = "wrong_enterprise", "the terminal does not belong to that enterprise", "终端不属于该企业";
    Replayed = "replayed", "the request repeats one that has ended", "该请求重复了已结束的交易";
    Malformed = "malformed", "the request or record is not a valid transaction", "请求或记录不是有效的交易";
    Forbidden = "forbidden", "this credential may not do that", "该凭据无权执行此操作";
    NotSupported = "not_supported", "the issuer does not offer that", "发卡方不支持此功能";
    RefusedBefore = "refused_before", "the card has refused a MAC under this key and this kind of secure messaging, and three refusals block it for good", "卡片曾拒绝以此密钥和安全报文方式计算的 MAC，累计三次将永久锁定";
    LastTry = "last_try", "the card has refused two MACs, and a third refusal blocks it for good", "卡片已两次拒绝 MAC，再被拒一次将永久锁定";
    NothingOwed = "nothing_owed", "that much does not wait for the card", "该卡没有这么多待领款项";
    NoSale = "no_sale", "the ledger has no such sale of this card: its till may not have sent it yet", "账本中没有该卡的这笔消费：终端可能尚未上送";
    NoLoad = "no_load", "that terminal has made no load of this amount to the card", "该终端没有为此卡做过该金额的圈存";
    OverRefund = "over_refund", "that is more than is left of the sale", "超过了该笔消费的可退余额";
    OverPayout = "over_payout", "that is more than the merchant is owed", "超过了应付该商户的金额";
    Unconfirmed = "unconfirmed", "the ledger may lack payments that have been made: enter them, and run `pboc ledger confirm`", "账本可能缺少已发生的付款：请补录后运行 `pboc ledger confirm`";
    Closed = "closed", "the card has been replaced or returned", "卡片已换卡或退卡";
    Copied = "copied", "the card may have been copied: see `pboc audit`", "卡片可能被复制：详见 `pboc audit`";
    Unproved = "unproved", "the card has not proved its balance", "卡片尚未证明其余额";
    InDoubt = "in_doubt", "money is still on its way to the card: see `pboc audit`, or wait for the tills", "尚有款项未到卡：详见 `pboc audit`，或等待各终端上送";
    Overdrawn = "overdrawn", "the card is overdrawn", "卡片已透支";
}

explained_error!(IssuerError, Decline);
