//! The kinds of application, and the files that transit and toll schemes add to the purse.
//!
//! The layouts are as the Metrodroid, NFSee and T-Union Master projects found them on real cards.

use pboc_core::{Amount, Date, DateTime, Lang, layout};
use pboc_proto::{IssuerId, Sfi, TransactionType, bank, ecard, purse};
use serde::Serialize;

use crate::exchange::{Name, pick};

pub(crate) const SHENZHEN_AID: &[u8] = b"PAY.SZT";
pub(crate) const BEIJING_FILE: Sfi = Sfi(0x04);
pub(crate) const REGION_FILE: Sfi = Sfi(0x17);
pub(crate) const TRIP_FILE: Sfi = Sfi(0x1E);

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
            (b"PAY.ETC", Self::Toll),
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

    /// The start of a record of a T-Union card's file 1E.
    pub struct TripRecord {
        trip_kind: u8,
        terminal: [u8; 8],
        mode: u8,
        station: [u8; 7],
        amount: Amount,
        balance: Amount,
        at: DateTime,
        city: [u8; 2],
        acquirer: [u8; 8],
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

/// Some transit cards keep a flag in the top bit of the balance.
pub(crate) fn without_flag(balance: Amount) -> Amount {
    Amount::from_fen(balance.fen() & 0x7FFF_FFFF)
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
        0x20 => ("refund", "退货"),
        0x21 => ("cash deposit", "存款"),
        0x30 | 0x31 => ("balance enquiry", "余额查询"),
        0x60 | 0x62 => ("load", "圈存"),
        0x63 => ("cash load", "现金充值"),
        _ => ("other transaction", "其他交易"),
    }
}

pub(crate) fn trip_name(kind: u8) -> Name {
    match kind {
        0x02 | 0x06 => ("single fare", "单次乘车"),
        0x03 => ("entry", "进站"),
        0x04 => ("exit", "出站"),
        _ => ("other", "其他"),
    }
}

pub(crate) fn mode_name(mode: u8) -> Name {
    match mode {
        0x01 => ("metro", "地铁"),
        0x02 => ("bus", "公交"),
        _ => ("other", "其他"),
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
