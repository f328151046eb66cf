//! Status words (JR/T 0025.1, Appendix A).

use alloc::string::String;
use core::fmt;

use crate::{Explain, Lang, say};

/// SW1 and SW2. Any value survives, named here or not.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Status(pub u16);

macro_rules! status_words {
    ($($name:ident = $value:literal, $en:literal, $zh:literal;)+) => {
        impl Status {
            $(#[doc = concat!("`", stringify!($value), "`: ", $en, ".")]
            pub const $name: Self = Self($value);)+
        }

        const MEANINGS: &[(Status, &str, &str)] = &[$((Status::$name, $en, $zh)),+];
    };
}

status_words! {
    OK = 0x9000, "success", "成功";
    NO_INFORMATION = 0x6200, "warning with no information", "无信息提供";
    DATA_MAY_BE_CORRUPT = 0x6281, "the returned data may be corrupt", "回送的数据可能有错";
    END_OF_FILE = 0x6282, "the file ends before Le bytes", "文件长度小于 Le";
    SELECTED_BLOCKED = 0x6283, "the selected application is blocked", "选择的应用已锁定";
    FCI_MISFORMED = 0x6284, "the FCI is not in the format that P2 asks for", "FCI 格式与 P2 指定的不符";
    AUTHENTICATION_FAILED = 0x6300, "authentication failed", "认证失败";
    UNCHANGED = 0x6400, "execution failed and nothing changed", "状态标志位未变";
    MEMORY_FAILURE = 0x6581, "memory failure", "内存错误";
    RECEIVE_TIMEOUT = 0x6600, "time-out while receiving", "接收通讯超时";
    PARITY_ERROR = 0x6601, "parity error while receiving", "接收字符奇偶错";
    CHECKSUM_ERROR = 0x6602, "wrong checksum", "校验和不对";
    NO_FCI = 0x6603, "the current DF has no FCI", "当前 DF 文件无 FCI";
    NO_KEY_FILE = 0x6604, "the current DF has no key file", "当前 DF 下无密钥文件";
    WRONG_LENGTH = 0x6700, "wrong length", "长度错误";
    SECURE_MESSAGING_UNSUPPORTED = 0x6882, "secure messaging is not supported", "不支持安全报文";
    CANNOT_PROCESS = 0x6900, "the command cannot be processed", "不能处理";
    WRONG_STATE = 0x6901, "the command is not accepted in this state", "命令不接受（无效状态）";
    WRONG_FILE_STRUCTURE = 0x6981, "the command does not fit the file's structure", "命令与文件结构不相容";
    SECURITY_NOT_SATISFIED = 0x6982, "a PIN or authentication is needed first", "不满足安全状态";
    AUTHENTICATION_BLOCKED = 0x6983, "the PIN or key is blocked", "验证方法锁定";
    NO_CHALLENGE = 0x6984, "the referenced data is invalid, or no challenge was taken", "引用数据无效或未取随机数";
    CONDITIONS_NOT_SATISFIED = 0x6985, "the conditions of use are not satisfied", "使用条件不满足";
    NO_CURRENT_FILE = 0x6986, "no file is selected", "不满足命令执行的条件（非当前 EF）";
    MAC_MISSING = 0x6987, "secure messaging is needed", "安全报文数据项丢失";
    WRONG_SECURE_MESSAGE = 0x6988, "the secure-messaging MAC or data is wrong", "安全报文数据项不正确";
    WRONG_DATA = 0x6A80, "the data field is wrong", "数据域参数不正确";
    NOT_SUPPORTED = 0x6A81, "the function is not supported, or the card is blocked", "功能不支持或卡片已锁定";
    FILE_NOT_FOUND = 0x6A82, "file or application not found", "未找到文件或应用";
    RECORD_NOT_FOUND = 0x6A83, "record not found", "未找到记录";
    NO_SPACE = 0x6A84, "not enough space in the file", "文件中存储空间不够";
    WRONG_P1_P2 = 0x6A86, "wrong P1 or P2", "P1 和 P2 参数不正确";
    DATA_NOT_FOUND = 0x6A88, "the referenced key or data was not found", "引用数据找不到";
    WRONG_OFFSET = 0x6B00, "the offset is outside the file", "偏移地址超出了 EF";
    UNKNOWN_INSTRUCTION = 0x6D00, "INS is not supported", "不支持的指令代码";
    UNKNOWN_CLASS = 0x6E00, "CLA is not supported", "不支持的类：CLA 错";
    NO_DATA = 0x6F00, "no valid data", "数据无效";
    INSUFFICIENT_FUNDS_AT_DEBIT = 0x9301, "insufficient funds", "金额不足";
    WRONG_MAC = 0x9302, "the transaction MAC is wrong", "MAC 无效";
    BLOCKED_FOR_GOOD = 0x9303, "the application is permanently blocked", "应用永久锁定";
    WRONG_CANCEL_MAC = 0x9311, "the cancel's MAC is wrong", "撤销的 MAC 错误";
    WRONG_ENTERPRISE = 0x9316, "the card has no wallet of that enterprise", "企业 ID 错误";
    WRONG_SUB_APPLICATION = 0x9317, "the enterprise has no such wallet on the card", "子应用索引号错误";
    NOTHING_TO_CANCEL = 0x931A, "there is no such purchase to cancel", "交易不存在或已失效";
    INSUFFICIENT_FUNDS = 0x9401, "insufficient funds", "金额不足";
    COUNTER_AT_MAXIMUM = 0x9402, "the transaction counter is at its maximum", "交易计数器到达最大值";
    UNKNOWN_KEY_INDEX = 0x9403, "the key index is not supported", "密钥索引不支持";
    NO_PROOF = 0x9406, "the card holds no proof of that transaction", "所需 MAC 不可用";
    RECORD_LOCKED = 0x9407, "the composite record is locked", "复合应用记录已锁定";
    GREY_LOCKED = 0x9408, "the purse is grey-locked", "钱包已灰锁";
}

impl Status {
    pub const fn from_bytes(bytes: [u8; 2]) -> Self {
        Self(u16::from_be_bytes(bytes))
    }

    pub const fn to_bytes(self) -> [u8; 2] {
        self.0.to_be_bytes()
    }

    /// 63Cx: a check failed and `tries` remain.
    pub const fn failed_with_tries(tries: u8) -> Self {
        Self::from_bytes([0x63, 0xC0 | (tries & 0x0F)])
    }

    /// The x of 63Cx.
    pub fn tries_left(self) -> Option<u8> {
        (self.0 & 0xFFF0 == 0x63C0).then_some(self.0 as u8 & 0x0F)
    }

    /// Whether the card acted, with a reservation: 62xx or 63xx.
    pub const fn is_warning(self) -> bool {
        matches!(self.to_bytes(), [0x62 | 0x63, _])
    }

    /// What the status word means, where the standards say.
    pub fn meaning(self, lang: Lang) -> Option<String> {
        match (self.to_bytes(), self.tries_left()) {
            (_, Some(tries)) => Some(say!(
                lang,
                "verification failed; tries left: {tries}",
                "验证失败，还可尝试 {tries} 次"
            )),
            ([0x61, count], _) => Some(say!(
                lang,
                "{count} bytes wait for GET RESPONSE",
                "还有 {count} 字节可用 GET RESPONSE 取回"
            )),
            ([0x6C, count], _) => Some(say!(lang, "Le should be {count}", "Le 应为 {count}")),
            _ => {
                MEANINGS.iter().find(|row| row.0 == self).map(|row| lang.pick(row.1, row.2).into())
            }
        }
    }
}

/// The meaning, then the value: `insufficient funds (9401)`.
impl Explain for Status {
    fn explain(&self, lang: Lang) -> String {
        let meaning =
            self.meaning(lang).unwrap_or_else(|| say!(lang, "unknown status", "未知状态字"));
        alloc::format!("{meaning} ({self})")
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}", self.0)
    }
}

impl fmt::Debug for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
