//! The kinds of application, and the files that transit and toll schemes add to the purse.
//!
//! The layouts are as the Metrodroid, NFSee and T-Union Master projects found them on real cards.

use pboc_core::{Date, Lang, layout};
use pboc_proto::{IssuerId, Sfi, TransactionType, bank, ecard, purse};
use serde::Serialize;

use crate::exchange::{Name, pick};

pub(crate) const SHENZHEN_AID: &[u8] = b"PAY.SZT";
pub(crate) const WUHAN_AID: &[u8] = b"AP1.WHCTC";
pub(crate) const LINGNAN_AID: &[u8] = b"PAY.TICL";
/// It must be selected before Lingnan Tong's purse.
pub(crate) const LINGNAN_PARENT: &[u8] = b"PAY.APPY";
pub(crate) const SUZHOU_AIDS: [&[u8]; 2] = [b"SUXIN.DDF01", b"SZPK_ZYY"];
pub(crate) const TIANFU_AID: &[u8] = b"\xD1\x56\x00\x00\x15\xB9\xAB\xB9\xB2\xD3\xA6\xD3\xC3";
pub(crate) const T_UNION_CASH_AID: &[u8] = &[0xA0, 0x00, 0x00, 0x06, 0x32, 0x01, 0x01, 0x06];
/// The start of its name, which is all that gates send.
const T_UNION_PSAM_AID: &[u8] = b"\xA0\x00\x00\x06\x32MO";
/// 建设部 in GBK.
const CITY_UNION_PSAM_AID: &[u8] = &[0xBD, 0xA8, 0xC9, 0xE8, 0xB2, 0xBF];
/// The name in the profile `etc-psam`. Lanes select it by its identifier.
const TOLL_PSAM_AID: &[u8] = b"ETC.PSAM";
pub(crate) const BEIJING_FILE: Sfi = Sfi(0x04);
pub(crate) const REGION_FILE: Sfi = Sfi(0x17);

/// What kind of application a DF holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Scheme {
    #[default]
    Unknown,
    Purse,
    TUnion,
    CityUnion,
    Beijing,
    Shenzhen,
    Toll,
    Ecard,
    Bank,
    Psam,
    Wuhan,
    Lingnan,
    Macau,
    Suzhou,
    Tianfu,
}

impl Scheme {
    /// What a DF's name alone tells.
    pub(crate) fn of_name(name: &[u8]) -> Self {
        const UNIONPAY: &[u8] = bank::AID_PREFIX.split_at(5).0;
        const VISA_CARD: &[u8] = &[0xA0, 0, 0, 0, 0x03, 0x10];
        const MASTERCARD: &[u8] = &[0xA0, 0, 0, 0, 0x04];
        let known = [
            (purse::AID, Self::Purse),
            (purse::T_UNION_AID, Self::TUnion),
            (ecard::AID, Self::Ecard),
            (SHENZHEN_AID, Self::Shenzhen),
            (WUHAN_AID, Self::Wuhan),
            (LINGNAN_AID, Self::Lingnan),
            (purse::MACAU_PASS_AID, Self::Macau),
            (SUZHOU_AIDS[0], Self::Suzhou),
            (SUZHOU_AIDS[1], Self::Suzhou),
            (TIANFU_AID, Self::Tianfu),
            (b"PAY.ETC", Self::Toll),
            (T_UNION_PSAM_AID, Self::Psam),
            (CITY_UNION_PSAM_AID, Self::Psam),
            (TOLL_PSAM_AID, Self::Psam),
            (T_UNION_CASH_AID, Self::Bank),
            (UNIONPAY, Self::Bank),
            (VISA_CARD, Self::Bank),
            (MASTERCARD, Self::Bank),
        ];
        known.iter().find(|row| name.starts_with(row.0)).map_or(Self::Unknown, |row| row.1)
    }

    pub fn name(self, lang: Lang) -> &'static str {
        let name = match self {
            Self::Unknown => ("Unknown application", "未知应用"),
            Self::Purse => ("PBOC purse", "PBOC 电子钱包"),
            Self::TUnion => ("China T-Union", "交通联合"),
            Self::CityUnion => ("City Union", "城市一卡通"),
            Self::Beijing => ("Beijing Yikatong", "北京市政交通一卡通"),
            Self::Shenzhen => ("Shenzhen Tong", "深圳通"),
            Self::Toll => ("Toll card (ETC)", "ETC 通行卡"),
            Self::Ecard => ("E-Card Pass", "企业一卡通"),
            Self::Bank => ("Bank card", "银行卡"),
            Self::Psam => ("PSAM", "PSAM"),
            Self::Wuhan => ("Wuhan Tong", "武汉通"),
            Self::Lingnan => ("Lingnan Tong", "岭南通"),
            Self::Macau => ("Macau Pass", "澳门通"),
            Self::Suzhou => ("Suzhou card", "苏州市民卡"),
            Self::Tianfu => ("Tianfu Tong", "天府通"),
        };
        pick(lang, name)
    }
}

layout! {
    /// The start of a T-Union card's file 17.
    pub struct Region {
        country: [u8; 4],
        province: [u8; 2],
        city: [u8; 2],
        interchange: [u8; 2],
        holder_type: u8,
    }

    /// The start of file 15 in the DF above Lingnan Tong's purse.
    pub struct LingnanData {
        custom: [u8; 11],
        number: [u8; 5],
        unexplained: [u8; 7],
        start: Date,
        expiry: Date,
    }

    /// The start of a toll card's file 15. The plate is in GBK.
    pub struct TollData {
        issuer: IssuerId,
        card_type: u8,
        version: u8,
        network: [u8; 2],
        number: [u8; 8],
        start: Date,
        expiry: Date,
        plate: [u8; 12],
    }

    /// File 04 in a Beijing card's MF.
    pub struct BeijingData {
        number: [u8; 8],
        custom: [u8; 16],
        start: Date,
        expiry: Date,
    }
}

impl TollData {
    /// Stored-value cards are of type 16 and account cards of type 17, where a purse has 01 to 03.
    pub(crate) fn of(mut file: &[u8]) -> Option<Self> {
        <Self as pboc_core::wire::Wire>::take(&mut file)
            .filter(|data| matches!(data.card_type, 0x16 | 0x17))
    }
}

/// A type identifier of the purse or of E-Card Pass.
pub(crate) fn transaction_name(kind: TransactionType) -> Name {
    match kind.0 {
        0x01 => ("deposit load", "存折圈存"),
        0x02 => ("load", "圈存"),
        0x03 => ("unload", "圈提"),
        0x04 => ("cash withdrawal", "取现"),
        0x05 => ("deposit purchase", "存折消费"),
        0x06 => ("purchase", "消费"),
        0x07 => ("overdraw limit update", "修改透支限额"),
        0x09 => ("composite purchase", "复合消费"),
        0x21 => ("online purchase", "联机消费"),
        0x22 => ("cancel", "消费撤销"),
        0x23 => ("online cancel", "联机撤销"),
        0x24 => ("refund", "退款"),
        0x91 => ("grey lock", "灰锁"),
        0x93 => ("debit for unlock", "解扣"),
        0x95 => ("online unlock", "联机解扣"),
        _ => ("other transaction", "其他交易"),
    }
}

/// Tag 9C.
pub(crate) fn bank_transaction_name(kind: TransactionType) -> Name {
    match kind.0 {
        0x00 => ("purchase", "消费"),
        0x01 => ("cash withdrawal", "取现"),
        0x03 => ("pre-authorisation", "预授权"),
        0x20 => ("refund", "退货"),
        0x21 => ("cash deposit", "存款"),
        0x30 | 0x31 => ("balance enquiry", "余额查询"),
        0x60 | 0x62 => ("load", "圈存"),
        0x63 => ("cash load", "现金充值"),
        _ => ("other transaction", "其他交易"),
    }
}

pub(crate) fn holder_type_name(kind: u8) -> Name {
    match kind {
        1 => ("ordinary", "普通卡"),
        2 => ("student", "学生卡"),
        3 => ("senior", "老人卡"),
        4 => ("test card", "测试卡"),
        5 => ("military", "军人卡"),
        _ => ("other", "其他"),
    }
}
