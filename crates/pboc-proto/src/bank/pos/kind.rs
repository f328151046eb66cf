//! What a message is for.

use pboc_core::Lang;
use serde::{Deserialize, Serialize};

use super::{Details, field};
use crate::bank::iso8583::Message;

macro_rules! kinds {
    ($($name:ident = $word:literal, $mti:literal, $processing:literal, $condition:literal,
       $type_code:literal, $en:literal, $zh:literal;)+) => {
        /// A transaction of a POS terminal.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Kind {
            $(#[doc = $en] #[serde(rename = $word)] $name,)+
        }

        impl Kind {
            /// The word for it in the ledger and in JSON.
            pub const fn word(self) -> &'static str {
                match self { $(Self::$name => $word,)+ }
            }

            /// The reverse of [`Kind::word`].
            pub fn from_word(word: &str) -> Option<Self> {
                match word { $($word => Some(Self::$name),)+ _ => None }
            }

            /// The type of the message that asks for it.
            pub const fn message_type(self) -> u16 {
                match self { $(Self::$name => $mti,)+ }
            }

            /// Field 3.
            pub const fn processing_code(self) -> &'static str {
                match self { $(Self::$name => $processing,)+ }
            }

            /// Field 25.
            pub const fn condition_code(self) -> &'static str {
                match self { $(Self::$name => $condition,)+ }
            }

            /// The first part of field 60.
            pub const fn type_code(self) -> &'static str {
                match self { $(Self::$name => $type_code,)+ }
            }

            fn from_type_code(code: &str) -> Option<Self> {
                match code { $($type_code => Some(Self::$name),)+ _ => None }
            }

            /// What people call it.
            pub fn name(self, lang: Lang) -> &'static str {
                match self { $(Self::$name => lang.pick($en, $zh),)+ }
            }
        }
    };
}

kinds! {
    Balance = "balance", 0x0200, "310000", "00", "01", "balance enquiry", "余额查询";
    Hold = "hold", 0x0100, "030000", "06", "10", "pre-authorisation", "预授权";
    HoldVoid = "hold_void", 0x0100, "200000", "06", "11", "void of a pre-authorisation", "预授权撤销";
    Completion = "completion", 0x0200, "000000", "06", "20", "completion", "预授权完成";
    CompletionVoid = "completion_void", 0x0200, "200000", "06", "21", "void of a completion", "预授权完成撤销";
    Purchase = "purchase", 0x0200, "000000", "00", "22", "purchase", "消费";
    Void = "void", 0x0200, "200000", "00", "23", "void", "消费撤销";
    CompletionAdvice = "completion_advice", 0x0220, "000000", "06", "24", "advice of a completion", "预授权完成通知";
    Refund = "refund", 0x0220, "200000", "00", "25", "refund", "退货";
    CashRefund = "cash_refund", 0x0220, "200000", "00", "27", "refund of electronic cash", "电子现金退货";
    OfflineSale = "offline_sale", 0x0200, "000000", "00", "36", "offline purchase", "脱机消费";
    Load = "load", 0x0200, "600000", "91", "45", "load", "圈存";
}

impl Kind {
    /// The transaction that a request asks for, that a reversal undoes, or that a batch upload
    /// repeats. `None` if the message names none of these.
    pub fn of(message: &Message) -> Option<Self> {
        let text = |field| message.text(field);
        Self::from_fields(
            message.kind,
            text(field::PROCESSING),
            text(field::CONDITION),
            Details::of(message),
        )
    }

    /// [`Kind::of`], given the message's type and its fields 3, 25 and 60.
    ///
    /// The processing code decides. Field 60, or else the condition code, chooses among the kinds
    /// that share it.
    pub fn from_fields(
        message_type: u16,
        processing: Option<&str>,
        condition: Option<&str>,
        details: Details<'_>,
    ) -> Option<Self> {
        let by_type_code = details.type_code().and_then(Self::from_type_code);
        let Some(processing) = processing else { return by_type_code };
        let concerns_a_hold = condition == Some("06");
        let candidates: &[Self] = match (message_type & !0x11, processing.get(..2)?) {
            (0x0100 | 0x0400, "03") => &[Self::Hold],
            (0x0100, "20") => &[Self::HoldVoid],
            (0x0200 | 0x0400, "31") => &[Self::Balance],
            (0x0200 | 0x0400, "60") => &[Self::Load],
            (0x0200, "00") => &[Self::Purchase, Self::Completion, Self::OfflineSale],
            (0x0200, "20") => &[Self::Void, Self::CompletionVoid],
            (0x0220, "00") if concerns_a_hold || by_type_code == Some(Self::CompletionAdvice) => {
                &[Self::CompletionAdvice]
            }
            (0x0220, "20") => &[Self::Refund, Self::CashRefund],
            (0x0400 | 0x0320, "00") => {
                &[Self::Purchase, Self::Completion, Self::OfflineSale, Self::CompletionAdvice]
            }
            (0x0400 | 0x0320, "20") => {
                &[Self::Void, Self::CompletionVoid, Self::HoldVoid, Self::Refund, Self::CashRefund]
            }
            _ => return None,
        };
        if by_type_code.is_some_and(|kind| candidates.contains(&kind)) {
            return by_type_code;
        }
        let by_condition =
            candidates.iter().find(|kind| (kind.condition_code() == "06") == concerns_a_hold);
        by_condition.or(candidates.first()).copied()
    }

    /// Whether a batch's totals count it as a debit.
    pub const fn is_debit(self) -> bool {
        matches!(
            self,
            Self::Purchase | Self::OfflineSale | Self::Completion | Self::CompletionAdvice
        )
    }

    /// Whether a batch's totals count it as a credit.
    pub const fn is_credit(self) -> bool {
        matches!(self, Self::Void | Self::CompletionVoid | Self::Refund | Self::CashRefund)
    }

    /// Whether a terminal reverses it when it gets no answer. It sends any other kind again.
    pub const fn is_reversible(self) -> bool {
        self.message_type() != 0x0220 && !matches!(self, Self::OfflineSale)
    }
}

macro_rules! network_codes {
    ($($name:ident = $code:literal, $mti:literal, $en:literal, $zh:literal;)+) => {
        /// The network management code of field 60: what a message that moves no money is for.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Network {
            $(#[doc = $en] $name,)+
        }

        impl Network {
            /// Its three digits.
            pub const fn code(self) -> &'static str {
                match self { $(Self::$name => $code,)+ }
            }

            /// The type of the message that usually carries it.
            pub const fn message_type(self) -> u16 {
                match self { $(Self::$name => $mti,)+ }
            }

            pub(super) fn from_code(code: &str) -> Option<Self> {
                match code { $($code => Some(Self::$name),)+ _ => None }
            }

            /// What people call it.
            pub fn name(self, lang: Lang) -> &'static str {
                match self { $(Self::$name => lang.pick($en, $zh),)+ }
            }
        }
    };
}

network_codes! {
    SignInSingle = "001", 0x0800, "sign-in, with single-length keys", "签到（单倍长密钥）";
    SignOut = "002", 0x0820, "sign-out", "签退";
    SignInDouble = "003", 0x0800, "sign-in, with double-length keys", "签到（双倍长密钥）";
    SignInWithTrackKey = "004", 0x0800, "sign-in, with a track key too", "签到（双倍长密钥，含磁道密钥）";
    Settlement = "201", 0x0500, "settlement, or its batch upload", "批结算或批上送";
    EndAfterDiffering = "202", 0x0320, "end of the upload; the totals differed", "批上送结束（对账不平）";
    ChipAfterAgreeing = "203", 0x0320, "a chip transaction; the totals agreed", "IC 卡联机交易明细（对账平）";
    FailedAfterAgreeing = "204", 0x0320, "a failed chip transaction; the totals agreed", "IC 卡失败交易（对账平）";
    ChipAfterDiffering = "205", 0x0320, "a chip transaction; the totals differed", "IC 卡联机交易明细（对账不平）";
    FailedAfterDiffering = "206", 0x0320, "a failed chip transaction; the totals differed", "IC 卡失败交易（对账不平）";
    EndAfterAgreeing = "207", 0x0320, "end of the upload; the totals agreed", "批上送结束（对账平）";
    Echo = "301", 0x0820, "echo test", "回响测试";
    Parameters = "360", 0x0800, "download of terminal parameters", "终端参数下载";
    ParametersDone = "361", 0x0800, "end of the download of terminal parameters", "终端参数下载结束";
    Status = "362", 0x0820, "terminal status", "终端状态上送";
    FetchKey = "370", 0x0800, "download of a CA key", "公钥下载";
    KeysDone = "371", 0x0800, "end of the download of CA keys", "公钥下载结束";
    ListKeys = "372", 0x0820, "list of CA keys", "公钥信息查询";
    FetchAid = "380", 0x0800, "download of an AID's parameters", "AID 参数下载";
    AidsDone = "381", 0x0800, "end of the download of AID parameters", "AID 参数下载结束";
    ListAids = "382", 0x0820, "list of AIDs", "AID 参数信息查询";
    ScriptNotice = "951", 0x0620, "script notice", "脚本结果通知";
}
