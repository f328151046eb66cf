//! Field 62 of the downloads: CA keys, the parameters of an AID, and those of the terminal.
//!
//! Cards use some of these tags for other things, so they are not in [`tags::ALL`].

use alloc::vec::Vec;

use pboc_core::tlv::Tag;
use pboc_core::{Date, Hex, Lang};
use pboc_crypto::sha1;

use crate::bank::Objects;
use crate::bank::certificates::Authority;
use crate::bank::tags::{self, Format};

/// The first byte of an answer: the host has nothing to give.
pub const NOTHING: u8 = b'0';
/// The first byte of an answer: data objects follow, and that is all.
pub const WHOLE: u8 = b'1';
/// The first byte of a list: ask again for the rest.
pub const MORE: u8 = b'2';

macro_rules! download_tags {
    ($($name:ident = $tag:literal, $format:ident, $en:literal, $zh:literal;)+) => {
        $(#[doc = concat!("`", stringify!($tag), "`: ", $en, ".")]
        pub const $name: Tag = Tag($tag);)+

        /// The format and the name of an object that only a download has.
        pub fn definition(tag: Tag, lang: Lang) -> Option<(Format, &'static str)> {
            match tag {
                $($name => Some((Format::$format, lang.pick($en, $zh))),)+
                _ => None,
            }
        }
    };
}

download_tags! {
    KEY_INDEX = 0x9F22, Binary, "CA key index", "认证中心公钥索引";
    SELECTION = 0xDF01, Binary, "application selection indicator", "应用选择指示符";
    MODULUS = 0xDF02, Binary, "CA key modulus", "认证中心公钥模";
    CHECKSUM = 0xDF03, Binary, "CA key checksum", "认证中心公钥校验值";
    EXPONENT = 0xDF04, Binary, "CA key exponent", "认证中心公钥指数";
    KEY_EXPIRY = 0xDF05, Binary, "CA key expiry date", "认证中心公钥有效期";
    HASH_ALGORITHM = 0xDF06, Binary, "CA hash algorithm", "认证中心哈希算法标识";
    KEY_ALGORITHM = 0xDF07, Binary, "CA key algorithm", "认证中心公钥算法标识";
    ACTION_DEFAULT = 0xDF11, Binary, "terminal action code, default", "终端行为代码（缺省）";
    ACTION_ONLINE = 0xDF12, Binary, "terminal action code, online", "终端行为代码（联机）";
    ACTION_DENIAL = 0xDF13, Binary, "terminal action code, denial", "终端行为代码（拒绝）";
    DEFAULT_DDOL = 0xDF14, Dol, "default DDOL", "缺省动态数据认证数据对象列表";
    RANDOM_THRESHOLD = 0xDF15, Binary, "threshold of random selection", "偏置随机选择的阈值";
    RANDOM_MOST = 0xDF16, Numeric, "highest percentage of random selection", "偏置随机选择的最大目标百分数";
    RANDOM_TARGET = 0xDF17, Numeric, "target percentage of random selection", "随机选择的目标百分数";
    ONLINE_PIN = 0xDF18, Binary, "online PIN supported", "终端联机 PIN 支持能力";
    CONTACTLESS_FLOOR = 0xDF19, Amount, "contactless floor limit", "非接触脱机最低限额";
    CONTACTLESS_LIMIT = 0xDF20, Amount, "contactless transaction limit", "非接触交易限额";
    CONTACTLESS_CVM_LIMIT = 0xDF21, Amount, "contactless CVM limit", "非接触 CVM 限额";
}

/// The identifier of both SHA-1 and RSA.
const RSA: [u8; 1] = [0x01];

/// An RSA key as a terminal downloads it.
pub fn key_objects(authority: &Authority, expiry: Date) -> Objects {
    Objects::from([
        (tags::TERMINAL_AID, &authority.rid[..]),
        (KEY_INDEX, &[authority.index]),
        (KEY_EXPIRY, alloc::format!("{}", Hex(&expiry.0)).as_bytes()),
        (HASH_ALGORITHM, &RSA),
        (KEY_ALGORITHM, &RSA),
        (MODULUS, &authority.key),
        (EXPONENT, &authority.exponent),
        (CHECKSUM, &checksum(authority)),
    ])
}

/// The RSA key among downloaded objects. `None` if a part is missing, or the checksum is wrong.
pub fn key_in(objects: &Objects) -> Option<Authority> {
    let [index] = objects.read(KEY_INDEX).ok()?;
    let authority = Authority::from_parts(
        objects.read(tags::TERMINAL_AID).ok()?,
        index,
        objects.get(MODULUS)?.into(),
        objects.get(EXPONENT)?.into(),
    );
    (objects.get(CHECKSUM)? == checksum(&authority)).then_some(authority)
}

/// The value of DF05, which hosts write as eight characters or as four bytes of BCD.
pub fn key_expiry(value: &[u8]) -> Option<Date> {
    let digits = match value.len() {
        8 => pboc_core::bcd::from_digits(core::str::from_utf8(value).ok()?)?,
        _ => value.try_into().ok()?,
    };
    Some(Date(digits)).filter(|date| date.is_valid())
}

/// EMV Book 2, 11.2.2.
fn checksum(authority: &Authority) -> [u8; 20] {
    sha1(&[&authority.rid, &[authority.index], &authority.key, &authority.exponent])
}

/// One of the terminal's own parameters. In field 62 each is two digits, then a value of a fixed
/// length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Parameter {
    code: &'static str,
    length: usize,
    en: &'static str,
    zh: &'static str,
}

macro_rules! parameters {
    ($($name:ident = $code:literal, $length:literal, $en:literal, $zh:literal;)+) => {
        impl Parameter {
            $(#[doc = concat!($code, ": ", $en, ".")]
            pub const $name: Self = Self { code: $code, length: $length, en: $en, zh: $zh };)+

            const ALL: &[Self] = &[$(Self::$name),+];
        }
    };
}

parameters! {
    APPLICATION_TYPE = "11", 2, "application type", "终端应用类型";
    TIME_OUT = "12", 2, "time-out in seconds", "超时时间（秒）";
    REDIALS = "13", 1, "tries at connecting", "重试次数";
    FIRST_PHONE = "14", 14, "first telephone number", "交易电话号码一";
    SECOND_PHONE = "15", 14, "second telephone number", "交易电话号码二";
    THIRD_PHONE = "16", 14, "third telephone number", "交易电话号码三";
    MANAGEMENT_PHONE = "17", 14, "management telephone number", "管理电话号码";
    TIPS = "18", 1, "tips allowed", "是否支持小费";
    TIP_PERCENT = "19", 2, "tip percentage", "小费百分比";
    KEYED_NUMBERS = "20", 1, "card numbers may be typed", "是否支持手工输入卡号";
    SIGNS_OUT = "21", 1, "signs out after settlement", "是否自动签退";
    MERCHANT_NAME = "22", 40, "merchant's name", "商户名称";
    RESENDS = "23", 1, "tries at sending again", "交易重发次数";
    OFFLINE_UPLOAD = "24", 1, "when offline transactions are sent", "离线交易上送方式";
    MASTER_KEY_INDEX = "25", 1, "master key index", "主密钥索引";
    TRANSACTION_TYPES = "26", 4, "transaction types allowed", "支持的交易类型";
}

impl Parameter {
    /// Its two digits.
    pub const fn code(self) -> &'static str {
        self.code
    }

    /// How many bytes its value has.
    pub const fn length(self) -> usize {
        self.length
    }

    /// What it sets.
    pub fn name(self, lang: Lang) -> &'static str {
        lang.pick(self.en, self.zh)
    }

    /// Adds it to a field. A short value is filled with spaces, and a long one is cut.
    pub fn put(self, field: &mut Vec<u8>, value: &[u8]) {
        field.extend(self.code.as_bytes());
        field.extend(value.iter().chain(core::iter::repeat(&b' ')).take(self.length));
    }

    /// Takes the first parameter off a field. `None` leaves the field as it was.
    pub fn take<'a>(field: &mut &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (code, rest) = field.split_at_checked(2)?;
        let parameter = *Self::ALL.iter().find(|known| known.code.as_bytes() == code)?;
        let (value, rest) = rest.split_at_checked(parameter.length)?;
        *field = rest;
        Some((parameter, value))
    }
}
