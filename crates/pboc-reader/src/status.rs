//! The reader's statuses (Q/CUP 019, Appendix A).

use alloc::{format, string::String};
use core::fmt;

use pboc_core::{Explain, Lang, say};

/// StatusH and StatusL. Any value survives, named here or not.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Status(pub u16);

macro_rules! statuses {
    ($($name:ident = $value:literal, $en:literal, $zh:literal;)+) => {
        impl Status {
            $(#[doc = concat!("`", stringify!($value), "`: ", $en, ".")]
            pub const $name: Self = Self($value);)+

            /// What the status means, if Appendix A says.
            pub fn meaning(self, lang: Lang) -> Option<&'static str> {
                match self {
                    $(Self::$name => Some(lang.pick($en, $zh)),)+
                    _ => None,
                }
            }
        }
    };
}

statuses! {
    OK = 0x0000, "success", "命令执行正确";
    UNSUPPORTED = 0x0001, "the function or parameter is not supported", "功能或参数不支持";
    CONTACT_UNSUPPORTED = 0x1001, "contact cards are not supported", "不支持接触用户卡";
    CONTACT_ABSENT = 0x1002, "no contact card is inserted", "接触用户卡未插到位";
    CONTACT_POWERED = 0x1003, "the contact card has power", "接触用户卡已上电";
    CONTACT_UNPOWERED = 0x1004, "the contact card has no power", "接触用户卡未上电";
    CONTACT_POWER_FAILED = 0x1005, "the contact card failed to power up", "接触用户卡上电失败";
    CONTACT_SILENT = 0x1006, "the contact card did not answer", "操作接触用户卡无回应";
    CONTACT_DATA_ERROR = 0x1007, "the exchange with the contact card went wrong", "操作接触用户卡数据出现错误";
    SAM_UNSUPPORTED = 0x2001, "PSAMs are not supported", "不支持 PSAM 卡";
    SAM_POWERED = 0x2003, "the PSAM has power", "PSAM 卡已上电";
    SAM_UNPOWERED = 0x2004, "the PSAM has no power", "PSAM 卡未上电";
    SAM_POWER_FAILED = 0x2005, "the PSAM is missing or failed to power up", "PSAM 卡上电失败";
    SAM_SILENT = 0x2006, "the PSAM did not answer", "操作 PSAM 卡无回应";
    SAM_DATA_ERROR = 0x2007, "the exchange with the PSAM went wrong", "操作 PSAM 卡数据出现错误";
    CONTACTLESS_UNSUPPORTED = 0x3001, "contactless cards are not supported", "不支持非接触用户卡";
    NOT_ACTIVATED = 0x3004, "no contactless card is activated", "非接触用户卡未激活";
    ACTIVATION_FAILED = 0x3005, "no contactless card could be activated", "非接触用户卡激活失败";
    CONTACTLESS_TIMEOUT = 0x3006, "the wait for the contactless card timed out", "操作非接触用户卡无回应（等待超时）";
    CONTACTLESS_DATA_ERROR = 0x3007, "the exchange with the contactless card went wrong", "操作非接触用户卡数据出现错误";
    HALT_FAILED = 0x3008, "the contactless card could not be halted", "非接触用户卡 halt 失败";
    SEVERAL_CARDS = 0x3009, "several cards are in the field", "有多张卡在感应区";
    LOGIC_UNSUPPORTED = 0x6001, "logical operations are not supported", "不支持逻辑操作";
    WRONG_CARD_TYPE = 0x6020, "the card is of the wrong type", "卡片类型不对";
    INSUFFICIENT_FUNDS = 0x6021, "insufficient funds", "余额不足";
    CARD_FUNCTION_UNSUPPORTED = 0x6022, "the card does not support the function", "卡片功能不支持";
    DEBIT_FAILED = 0x6023, "the debit failed", "扣款失败";
    CARD_NOT_ENABLED = 0x6030, "the card is not enabled", "卡片未启用";
    CARD_OUT_OF_DATE = 0x6031, "the card is outside its period of validity", "卡片不在有效期";
    NO_SUCH_RECORD = 0x6032, "the transaction log has no such record", "交易明细无此记录";
    RECORD_UNFINISHED = 0x6033, "the transaction record is not finished", "交易明细记录未处理完成";
    RECOVERY_NEEDED = 0x6040, "tear recovery is needed", "需要做防拔处理";
    NOT_THE_TORN_CARD = 0x6041, "this is not the card that was torn", "防拔处理中出错，非原来卡";
    INTERRUPTED = 0x6042, "the transaction was interrupted and no money was lost", "交易中断，没有资金损失";
}

/// The meaning, then the value: `several cards are in the field (30 09)`.
impl Explain for Status {
    fn explain(&self, lang: Lang) -> String {
        match self.meaning(lang) {
            Some(meaning) => format!("{meaning} ({self})"),
            None => say!(lang, "unknown status ({self})", "未知状态码 ({self})"),
        }
    }
}

/// Two bytes with a space, which tells it from a card's status word.
impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X} {:02X}", self.0 >> 8, self.0 & 0xFF)
    }
}

impl fmt::Debug for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
