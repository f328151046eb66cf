//! The fields of a fixed layout, named from its declaration.

use pboc_core::wire::{self, Wire};
use pboc_core::{Amount, Date, DateTime, Lang, text};
use pboc_proto::ecard::{Employee, WalletId, WalletRecord};
use pboc_proto::purse::{Approval, Debit, Initialize, LogRecord};
use pboc_proto::{Algorithm, Limit, TransactionType};

use crate::Field;
use crate::exchange::pick;
use crate::scheme::{holder_type_name, mode_name, transaction_name, trip_name, without_flag};

pub(super) type Layout = &'static [wire::Field];

/// Each field's identifier in `layout!`, with its names.
const NAMES: &[(&str, &str, &str)] = &[
    ("acquirer", "acquirer", "受理机构"),
    ("algorithm", "algorithm", "算法标识"),
    ("amount", "amount", "交易金额"),
    ("application_type", "application type", "应用类型"),
    ("at", "date and time", "日期时间"),
    ("balance", "balance", "余额"),
    ("card_type", "card type", "卡类型"),
    ("city", "city code", "城市代码"),
    ("counter", "card's counter", "卡片交易序号"),
    ("country", "country code", "国家代码"),
    ("cryptogram", "cryptogram", "密文"),
    ("custom", "issuer's own data", "自定义数据"),
    ("data", "data", "数据"),
    ("enterprise", "enterprise", "企业 ID"),
    ("expiry", "expiry date", "有效日期"),
    ("factor", "diversification factor", "分散因子"),
    ("file", "file identifier", "文件标识符"),
    ("holder_type", "holder type", "持卡人类型"),
    ("id", "employee number", "员工号"),
    ("interchange", "interchange code", "互通卡种"),
    ("issuer", "issuer", "发卡方标识"),
    ("issuer_data", "issuer's own data", "发卡方自定义数据"),
    ("key_index", "key index", "密钥索引号"),
    ("key_version", "key version", "密钥版本号"),
    ("kind", "transaction type", "交易类型"),
    ("limit", "overdraw limit", "透支限额"),
    ("lock", "lock flag", "锁定标志"),
    ("mac", "MAC", "MAC"),
    ("mac1", "MAC1", "MAC1"),
    ("mac2", "MAC2", "MAC2"),
    ("mac3", "MAC3", "MAC3"),
    ("mode", "mode of transport", "交通方式"),
    ("name", "holder's name", "持卡人姓名"),
    ("network", "network number", "网络编号"),
    ("number", "card number", "卡号"),
    ("plate", "number plate", "车牌号码"),
    ("platform_random", "platform's random number", "平台随机数"),
    ("province", "province code", "省级代码"),
    ("purchase", "counter of the purchase", "原消费交易序号"),
    ("random", "random number", "随机数"),
    ("region", "region", "应用区域标识"),
    ("serial", "serial number", "应用序列号"),
    ("staff", "staff flag", "职工标识"),
    ("start", "start date", "启用日期"),
    ("station", "line and station", "线路和站点"),
    ("sub_application", "sub-application", "子应用索引号"),
    ("tac", "TAC", "TAC"),
    ("terminal", "terminal", "终端机编号"),
    ("terminal_counter", "terminal's counter", "终端交易序号"),
    ("trace", "trace number", "终端流水号"),
    ("trip_kind", "kind of trip", "行程类型"),
    ("unexplained", "unexplained bytes", "含义不明的字节"),
    ("version", "version", "版本"),
    ("wallet_type", "wallet type", "钱包类型"),
];

/// The messages that occur inside others.
const NESTED: &[(&str, Layout)] = &[
    ("Approval", Approval::FIELDS),
    ("Debit", Debit::FIELDS),
    ("Employee", Employee::FIELDS),
    ("Initialize", Initialize::FIELDS),
    ("LogRecord", LogRecord::FIELDS),
    ("WalletId", WalletId::FIELDS),
    ("WalletRecord", WalletRecord::FIELDS),
];

/// The fields that `bytes` hold whole, then any bytes that are left.
pub(super) fn fields(layout: Layout, mut bytes: &[u8], lang: Lang) -> Vec<Field> {
    let mut fields = Vec::with_capacity(layout.len() + 2);
    take(layout, &mut bytes, lang, &mut fields);
    if !bytes.is_empty() {
        fields.push(Field::new(lang.pick("further bytes", "其余字节"), bytes, ""));
    }
    fields
}

fn take(layout: Layout, bytes: &mut &[u8], lang: Lang, fields: &mut Vec<Field>) -> Option<()> {
    for part in layout {
        match NESTED.iter().find(|row| row.0 == part.type_name) {
            Some(&(_, inner)) => take(inner, bytes, lang, fields)?,
            None => {
                fields.push(single(part.name, part.type_name, bytes.split_off(..part.len)?, lang))
            }
        }
    }
    Some(())
}

/// One field, given as `layout!` would declare it.
pub(super) fn single(id: &'static str, type_name: &str, bytes: &[u8], lang: Lang) -> Field {
    let row = NAMES.binary_search_by_key(&id, |row| row.0).map(|index| NAMES[index]);
    let name = row.map_or(id, |(_, en, zh)| lang.pick(en, zh));
    Field::new(name, bytes, value(id, type_name, bytes, lang).unwrap_or_default())
}

fn value(id: &str, type_name: &str, bytes: &[u8], lang: Lang) -> Option<String> {
    let coded = |name_of: fn(u8) -> _| Some(pick(lang, name_of(u8::from_wire(bytes)?)).into());
    Some(match (id, type_name) {
        ("balance", _) => without_flag(Amount::from_wire(bytes)?).to_string(),
        ("name" | "id" | "plate", _) => text::from_gbk(bytes),
        ("trip_kind", _) => coded(trip_name)?,
        ("mode", _) => coded(mode_name)?,
        ("holder_type", _) => coded(holder_type_name)?,
        (_, "TransactionType") => coded(|code| transaction_name(TransactionType(code)))?,
        (_, "Amount") => Amount::from_wire(bytes)?.to_string(),
        (_, "Limit") => Limit::from_wire(bytes)?.amount().to_string(),
        (_, "Date") => Date::from_wire(bytes).filter(|date| date.is_valid())?.to_string(),
        (_, "DateTime") => DateTime::from_wire(bytes).filter(|at| at.is_valid())?.to_string(),
        (_, "Counter") => u16::from_wire(bytes)?.to_string(),
        (_, "TerminalCounter" | "u32") => u32::from_wire(bytes)?.to_string(),
        (_, "Algorithm") => Algorithm::from_wire(bytes)?.cipher().name().to_uppercase(),
        _ => return None,
    })
}

#[test]
fn the_names_are_in_order() {
    assert!(NAMES.is_sorted_by(|a, b| a.0 < b.0));
}
