//! The fields of a fixed layout, named from its declaration.

use pboc_core::wire::{Part, Wire};
use pboc_core::{Amount, Date, DateTime, Lang, text};
use pboc_proto::{Algorithm, Counter, Limit, TerminalCounter, TransactionType};

use crate::Field;
use crate::exchange::pick;
use crate::scheme::{holder_type_name, mode_name, transaction_name, trip_name, without_flag};

pub(super) type Layout = &'static [Part];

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
        if part.parts.is_empty() {
            fields.push(single(part, bytes.split_off(..part.len)?, lang));
        } else {
            take(part.parts, bytes, lang, fields)?;
        }
    }
    Some(())
}

/// A field of any length that only its name explains.
pub(super) const fn untyped(id: &'static str) -> Part {
    Part::of::<[u8; 0]>(id)
}

/// One field, with all of `bytes` as its value.
pub(super) fn single(part: &Part, bytes: &[u8], lang: Lang) -> Field {
    let row = NAMES.binary_search_by_key(&part.name, |row| row.0).map(|index| NAMES[index]);
    let name = row.map_or(part.name, |(_, en, zh)| lang.pick(en, zh));
    Field::new(name, bytes, value(part, bytes, lang).unwrap_or_default())
}

fn value(part: &Part, bytes: &[u8], lang: Lang) -> Option<String> {
    let coded = |name_of: fn(u8) -> _| Some(pick(lang, name_of(u8::from_wire(bytes)?)).into());
    match part.name {
        "balance" => Some(without_flag(Amount::from_wire(bytes)?).to_string()),
        "name" | "id" | "plate" => Some(text::from_gbk(bytes)),
        "trip_kind" => coded(trip_name),
        "mode" => coded(mode_name),
        "holder_type" => coded(holder_type_name),
        _ => value_by_type(part, bytes, lang),
    }
}

fn value_by_type(part: &Part, bytes: &[u8], lang: Lang) -> Option<String> {
    if let Some(kind) = read::<TransactionType>(part, bytes) {
        return Some(pick(lang, transaction_name(kind)).into());
    }
    if let Some(amount) = read::<Amount>(part, bytes) {
        return Some(amount.to_string());
    }
    if let Some(limit) = read::<Limit>(part, bytes) {
        return Some(limit.amount().to_string());
    }
    if let Some(date) = read::<Date>(part, bytes) {
        return date.is_valid().then(|| date.to_string());
    }
    if let Some(at) = read::<DateTime>(part, bytes) {
        return at.is_valid().then(|| at.to_string());
    }
    if let Some(counter) = read::<Counter>(part, bytes) {
        return Some(counter.to_string());
    }
    if let Some(counter) = read::<TerminalCounter>(part, bytes) {
        return Some(counter.to_string());
    }
    if let Some(algorithm) = read::<Algorithm>(part, bytes) {
        return Some(algorithm.cipher().name().to_uppercase());
    }
    read::<u32>(part, bytes).map(|number| number.to_string())
}

/// The value of a part that holds a `T`.
fn read<T: Wire + 'static>(part: &Part, bytes: &[u8]) -> Option<T> {
    if part.is::<T>() { T::from_wire(bytes) } else { None }
}

#[test]
fn a_field_is_known_by_its_type_however_that_is_spelt() {
    type Fare = Amount;
    pboc_core::layout! {
        pub struct Inner {
            limit: Fare,
        }
        pub struct Outer {
            amount: pboc_core::Amount,
            inner: Inner,
        }
    }
    let shown = fields(Outer::PARTS, &[0, 0, 0, 250, 0, 0, 0, 1], Lang::En);
    let values: Vec<_> = shown.iter().map(|field| field.value.as_str()).collect();
    assert_eq!(values, ["2.50", "0.01"]);
}

#[test]
fn the_names_are_in_order() {
    assert!(NAMES.is_sorted_by(|a, b| a.0 < b.0));
}
