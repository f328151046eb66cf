//! The data objects that are sets of bits. Bytes count from 1, as in the standards.

use alloc::vec::Vec;

use pboc_core::{Lang, byte_field};

use super::CryptogramType;

macro_rules! bits {
    ($($(#[$meta:meta])* pub struct $name:ident([u8; $len:literal]) {
        $($bit:ident = $byte:literal, $mask:literal, $en:literal, $zh:literal;)+
    })+) => {$(
        byte_field! { $(#[$meta])* pub struct $name([u8; $len]); }

        impl $name {
            $(#[doc = concat!("Byte ", $byte, ", `", stringify!($mask), "`: ", $en, ".")]
            pub const $bit: Self = {
                let mut bytes = [0; $len];
                bytes[$byte - 1] = $mask;
                Self(bytes)
            };)+

            /// Whether any of these bits is set.
            pub fn has(self, bits: Self) -> bool {
                self.0.iter().zip(bits.0).any(|(own, mask)| own & mask != 0)
            }

            /// Sets or clears these bits.
            pub fn set(&mut self, bits: Self, on: bool) {
                for (own, mask) in self.0.iter_mut().zip(bits.0) {
                    *own = if on { *own | mask } else { *own & !mask };
                }
            }

            /// What each named bit that is set means.
            pub fn names(self, lang: Lang) -> Vec<&'static str> {
                let all = [$((Self::$bit, lang.pick($en, $zh))),+];
                all.into_iter().filter(|row| self.has(row.0)).map(|row| row.1).collect()
            }
        }

        impl core::ops::BitOr for $name {
            type Output = Self;

            fn bitor(mut self, other: Self) -> Self {
                self.set(other, true);
                self
            }
        }
    )+};
}

bits! {
    /// Terminal verification results, tag 95 (EMV Book 3, C5). Action codes have the same bits.
    pub struct Tvr([u8; 5]) {
        NOT_AUTHENTICATED = 1, 0x80, "offline data authentication was not performed", "未进行脱机数据认证";
        SDA_FAILED = 1, 0x40, "SDA failed", "脱机静态数据认证失败";
        DATA_MISSING = 1, 0x20, "card data is missing", "IC 卡数据缺失";
        HOTLISTED = 1, 0x10, "the card is in the terminal's exception file", "卡片出现在终端异常文件中";
        DDA_FAILED = 1, 0x08, "DDA failed", "脱机动态数据认证失败";
        CDA_FAILED = 1, 0x04, "CDA failed", "复合动态数据认证失败";
        VERSIONS_DIFFER = 2, 0x80, "card and terminal have different application versions", "IC 卡和终端应用版本不一致";
        EXPIRED = 2, 0x40, "the application has expired", "应用已过期";
        NOT_YET_EFFECTIVE = 2, 0x20, "the application is not yet effective", "应用尚未生效";
        SERVICE_NOT_ALLOWED = 2, 0x10, "the card does not allow this service", "卡片不允许所请求的服务";
        NEW_CARD = 2, 0x08, "new card", "新卡";
        VERIFICATION_FAILED = 3, 0x80, "cardholder verification failed", "持卡人验证失败";
        UNKNOWN_METHOD = 3, 0x40, "unrecognised verification method", "未知的 CVM";
        PIN_BLOCKED = 3, 0x20, "the PIN try limit is exceeded", "PIN 重试次数超限";
        NO_PIN_PAD = 3, 0x10, "a PIN is required, and there is no working PIN pad", "要求输入 PIN，但密码键盘不存在或不工作";
        PIN_BYPASSED = 3, 0x08, "a PIN is required, and none was entered", "要求输入 PIN，但未输入";
        ONLINE_PIN = 3, 0x04, "an online PIN was entered", "已输入联机 PIN";
        OVER_FLOOR_LIMIT = 4, 0x80, "the floor limit is exceeded", "交易超过最低限额";
        OVER_LOWER_LIMIT = 4, 0x40, "the lower consecutive offline limit is exceeded", "超过连续脱机交易下限";
        OVER_UPPER_LIMIT = 4, 0x20, "the upper consecutive offline limit is exceeded", "超过连续脱机交易上限";
        RANDOMLY_SELECTED = 4, 0x10, "selected at random to go online", "交易被随机选择联机处理";
        FORCED_ONLINE = 4, 0x08, "the merchant forced it online", "商户要求联机交易";
        DEFAULT_TDOL = 5, 0x80, "the default TDOL was used", "使用缺省 TDOL";
        ISSUER_AUTHENTICATION_FAILED = 5, 0x40, "issuer authentication failed", "发卡行认证失败";
        SCRIPT_FAILED_BEFORE = 5, 0x20, "a script failed before the last GENERATE AC", "最后一次 GENERATE AC 之前脚本处理失败";
        SCRIPT_FAILED_AFTER = 5, 0x10, "a script failed after the last GENERATE AC", "最后一次 GENERATE AC 之后脚本处理失败";
    }

    /// Transaction status information, tag 9B (EMV Book 3, C6): the steps that were performed.
    pub struct Tsi([u8; 2]) {
        DATA_AUTHENTICATION = 1, 0x80, "offline data authentication", "脱机数据认证已进行";
        CARDHOLDER_VERIFICATION = 1, 0x40, "cardholder verification", "持卡人验证已进行";
        CARD_RISK_MANAGEMENT = 1, 0x20, "card risk management", "卡片风险管理已进行";
        ISSUER_AUTHENTICATION = 1, 0x10, "issuer authentication", "发卡行认证已进行";
        TERMINAL_RISK_MANAGEMENT = 1, 0x08, "terminal risk management", "终端风险管理已进行";
        SCRIPT_PROCESSING = 1, 0x04, "script processing", "脚本处理已进行";
    }

    /// Application interchange profile, tag 82 (EMV Book 3, C1): what the card supports.
    pub struct Aip([u8; 2]) {
        SDA = 1, 0x40, "SDA", "支持 SDA";
        DDA = 1, 0x20, "DDA", "支持 DDA";
        CARDHOLDER_VERIFICATION = 1, 0x10, "cardholder verification", "支持持卡人验证";
        TERMINAL_RISK_MANAGEMENT = 1, 0x08, "terminal risk management", "执行终端风险管理";
        ISSUER_AUTHENTICATION = 1, 0x04, "issuer authentication", "支持发卡行认证";
        CDA = 1, 0x01, "CDA", "支持 CDA";
    }

    /// Card verification results, inside tag 9F10. The first byte is the length, 03.
    pub struct Cvr([u8; 4]) {
        ISSUER_AUTHENTICATION_FAILED = 2, 0x08, "issuer authentication failed", "发卡行认证执行但失败";
        PIN_CHECKED = 2, 0x04, "an offline PIN was checked", "已执行脱机 PIN 验证";
        PIN_WRONG = 2, 0x02, "the offline PIN was wrong", "脱机 PIN 验证失败";
        UNABLE_TO_GO_ONLINE = 2, 0x01, "unable to go online", "不能联机";
        LAST_ONLINE_UNFINISHED = 3, 0x80, "the last online transaction was not completed", "上次联机交易未完成";
        PIN_BLOCKED = 3, 0x40, "the PIN try limit is exceeded", "PIN 锁定";
        OVER_VELOCITY = 3, 0x20, "a velocity limit is exceeded", "超过频度检查";
        NEW_CARD = 3, 0x10, "new card", "新卡";
        LAST_ISSUER_AUTHENTICATION_FAILED = 3, 0x08, "issuer authentication failed last time", "上次联机交易发卡行认证失败";
        ISSUER_AUTHENTICATION_SKIPPED = 3, 0x04, "no issuer authentication after going online", "联机授权后未执行发卡行认证";
        BLOCKED_FOR_PIN = 3, 0x02, "the application is blocked for PIN tries", "因 PIN 锁定而锁定应用";
        LAST_SDA_FAILED = 3, 0x01, "SDA failed last time, and it was declined", "上次交易 SDA 失败且被拒绝";
        LAST_SCRIPT_FAILED = 4, 0x08, "a script failed last time", "上次交易发卡行脚本处理失败";
        LAST_DDA_FAILED = 4, 0x04, "DDA failed last time, and it was declined", "上次交易 DDA 失败且被拒绝";
        DDA_PERFORMED = 4, 0x02, "DDA was performed", "已执行 DDA";
    }

    /// Cryptogram information data, tag 9F27 (EMV Book 3, 6.5.5.4).
    pub struct Cid([u8; 1]) {
        ADVICE_REQUIRED = 1, 0x08, "an advice is required", "需要通知";
    }

    /// Terminal capabilities, tag 9F33 (EMV Book 4, A2).
    pub struct Capabilities([u8; 3]) {
        MANUAL_ENTRY = 1, 0x80, "manual key entry", "手工键盘输入";
        STRIPE = 1, 0x40, "magnetic stripe", "磁条";
        CONTACT = 1, 0x20, "chip with contacts", "接触式 IC 卡";
        OFFLINE_PIN = 2, 0x80, "plaintext offline PIN", "IC 卡明文 PIN 验证";
        ONLINE_PIN = 2, 0x40, "enciphered online PIN", "加密 PIN 联机验证";
        SIGNATURE = 2, 0x20, "signature", "签名";
        NO_VERIFICATION = 2, 0x08, "no verification", "无需 CVM";
        IDENTITY_DOCUMENT = 2, 0x01, "identity document", "持卡人证件验证";
        SDA = 3, 0x80, "SDA", "静态数据认证";
        DDA = 3, 0x40, "DDA", "动态数据认证";
        CARD_CAPTURE = 3, 0x20, "card capture", "吞卡";
        CDA = 3, 0x08, "CDA", "复合动态数据认证";
    }

    /// Application usage control, tag 9F07 (EMV Book 3, C2).
    pub struct Usage([u8; 2]) {
        DOMESTIC_CASH = 1, 0x80, "domestic cash", "国内现金交易有效";
        FOREIGN_CASH = 1, 0x40, "international cash", "国际现金交易有效";
        DOMESTIC_GOODS = 1, 0x20, "domestic goods", "国内商品有效";
        FOREIGN_GOODS = 1, 0x10, "international goods", "国际商品有效";
        DOMESTIC_SERVICES = 1, 0x08, "domestic services", "国内服务有效";
        FOREIGN_SERVICES = 1, 0x04, "international services", "国际服务有效";
        AT_ATMS = 1, 0x02, "at ATMs", "ATM 有效";
        AT_OTHER_TERMINALS = 1, 0x01, "at terminals other than ATMs", "除 ATM 外的终端有效";
        DOMESTIC_CASHBACK = 2, 0x80, "domestic cashback", "允许国内返现";
        FOREIGN_CASHBACK = 2, 0x40, "international cashback", "允许国际返现";
    }

    /// Terminal transaction qualifiers, tag 9F66.
    pub struct Ttq([u8; 4]) {
        QPBOC = 1, 0x20, "qPBOC", "支持 qPBOC";
        CONTACT = 1, 0x10, "contact chip", "支持接触式借记/贷记";
        OFFLINE_ONLY = 1, 0x08, "offline only", "仅支持脱机";
        ONLINE_PIN = 1, 0x04, "online PIN", "支持联机 PIN";
        SIGNATURE = 1, 0x02, "signature", "支持签名";
        ONLINE_WANTED = 2, 0x80, "an online cryptogram is required", "要求联机密文";
        VERIFICATION_WANTED = 2, 0x40, "cardholder verification is required", "要求 CVM";
        FDDA_01 = 4, 0x80, "fDDA version 01", "支持 01 版本 fDDA";
    }

    /// Card additional processes, tag 9F68: the issuer's options for qPBOC.
    pub struct CardOptions([u8; 4]) {
        CASH_CHECK = 1, 0x80, "electronic cash pays offline", "支持小额检查";
        LOGS_QPBOC = 2, 0x10, "offline qPBOC purchases are logged", "qPBOC 脱机批准的交易记录日志";
    }

    /// Card transaction qualifiers, tag 9F6C.
    pub struct Ctq([u8; 2]) {
        ONLINE_PIN = 1, 0x80, "an online PIN is required", "需要联机 PIN";
        SIGNATURE = 1, 0x40, "a signature is required", "需要签名";
    }
}

impl Cvr {
    /// Before any GENERATE AC.
    pub const FRESH: Self = Self([0x03, 0x80, 0x00, 0x00]);

    /// What the first GENERATE AC gave.
    pub fn first(self) -> Option<CryptogramType> {
        CryptogramType::of_bits(self.0[1] << 2)
    }

    /// What the second GENERATE AC gave, if there has been one.
    pub fn second(self) -> Option<CryptogramType> {
        CryptogramType::of_bits(self.0[1]).filter(|&kind| kind != CryptogramType::Arqc)
    }

    pub fn set_first(&mut self, kind: CryptogramType) {
        self.0[1] = (self.0[1] & !0x30) | (kind as u8 >> 2);
    }

    pub fn set_second(&mut self, kind: CryptogramType) {
        self.0[1] = (self.0[1] & !0xC0) | kind as u8;
    }

    /// How many script commands the card has taken since it last completed a transaction online.
    pub fn script_commands(self) -> u8 {
        self.0[3] >> 4
    }

    /// The count stops at 15.
    pub fn set_script_commands(&mut self, count: u8) {
        self.0[3] = (self.0[3] & 0x0F) | (count.min(15) << 4);
    }
}

impl Cid {
    pub const fn of(kind: CryptogramType) -> Self {
        Self([kind as u8])
    }

    pub fn kind(self) -> Option<CryptogramType> {
        CryptogramType::of_bits(self.0[0])
    }
}
