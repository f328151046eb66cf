//! The fields of a fixed layout, named from its declaration.

use pboc_core::wire::{Part, Wire};
use pboc_core::{Amount, Date, DateTime, Lang, text};
use pboc_proto::purse::Account;
use pboc_proto::{Algorithm, Counter, Limit, TerminalCounter, TransactionType};

use crate::Field;
use crate::exchange::{Name, pick};
use crate::records::{
    Charging, Direction, LaneState, Lock, StageState, Stop, Transport, TripKind, UnixTime, Vehicle,
    is_filling,
};
use crate::scheme::{holder_type_name, transaction_name};

pub(crate) type Layout = &'static [Part];

/// Each field's identifier in `layout!`, with its names.
const NAMES: &[(&str, &str, &str)] = &[
    ("acquirer", "acquirer", "受理机构"),
    ("algorithm", "algorithm", "算法标识"),
    ("amount", "amount", "交易金额"),
    ("application_type", "application type", "应用类型"),
    ("at", "date and time", "日期时间"),
    ("balance", "balance", "余额"),
    ("card_type", "card type", "卡类型"),
    ("charging", "way of charging", "计费方式"),
    ("city", "city code", "城市代码"),
    ("collector", "collector", "收费员工号"),
    ("counter", "card's counter", "卡片交易序号"),
    ("country", "country code", "国家代码"),
    ("cryptogram", "cryptogram", "密文"),
    ("custom", "issuer's own data", "自定义数据"),
    ("data", "data", "数据"),
    ("deposit", "fare if not closed", "最大消费金额"),
    ("direction", "direction", "方向"),
    ("distance", "distance", "里程"),
    ("enterprise", "enterprise", "企业 ID"),
    ("entry_acquirer", "entry acquirer", "进站受理机构"),
    ("entry_amount", "entry amount", "进站金额"),
    ("entry_at", "entry time", "进站时间"),
    ("entry_balance", "entry balance", "进站余额"),
    ("entry_city", "entry city", "进站城市"),
    ("entry_line", "entry line", "进站线路"),
    ("entry_operator", "entry operator", "进站运营企业"),
    ("entry_station", "entry station", "进站站点"),
    ("entry_terminal", "entry terminal", "进站终端"),
    ("entry_vehicle", "entry vehicle", "进站车辆"),
    ("exit_acquirer", "exit acquirer", "出站受理机构"),
    ("exit_amount", "exit amount", "出站金额"),
    ("exit_at", "exit time", "出站时间"),
    ("exit_city", "exit city", "出站城市"),
    ("exit_line", "exit line", "出站线路"),
    ("exit_operator", "exit operator", "出站运营企业"),
    ("exit_station", "exit station", "出站站点"),
    ("exit_terminal", "exit terminal", "出站终端"),
    ("exit_vehicle", "exit vehicle", "出站车辆"),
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
    ("lane", "lane", "车道"),
    ("length", "length", "长度"),
    ("limit", "overdraw limit", "透支限额"),
    ("line", "line", "线路"),
    ("lock", "lock flag", "锁定标志"),
    ("mac", "MAC", "MAC"),
    ("mac1", "MAC1", "MAC1"),
    ("mac2", "MAC2", "MAC2"),
    ("mac3", "MAC3", "MAC3"),
    ("mode", "mode of transport", "交通方式"),
    ("name", "holder's name", "持卡人姓名"),
    ("network", "network number", "网络编号"),
    ("number", "card number", "卡号"),
    ("operator", "operator", "运营企业"),
    ("plate", "number plate", "车牌号码"),
    ("platform_random", "platform's random number", "平台随机数"),
    ("province", "province code", "省级代码"),
    ("purchase", "counter of the purchase", "原消费交易序号"),
    ("random", "random number", "随机数"),
    ("record_serial", "record's serial number", "记录流水号"),
    ("region", "region", "应用区域标识"),
    ("reserved", "reserved", "保留"),
    ("rest", "further bytes", "其余字节"),
    ("route", "route marks", "标识站信息"),
    ("serial", "serial number", "应用序列号"),
    ("shift", "shift", "班次"),
    ("staff", "staff flag", "职工标识"),
    ("start", "start date", "启用日期"),
    ("state", "state", "状态"),
    ("station", "line and station", "线路和站点"),
    ("stop", "station", "站点"),
    ("sub_application", "sub-application", "子应用索引号"),
    ("tac", "TAC", "TAC"),
    ("tag", "tag", "记录标识"),
    ("terminal", "terminal", "终端机编号"),
    ("terminal_counter", "terminal's counter", "终端交易序号"),
    ("trace", "trace number", "终端流水号"),
    ("trip_kind", "kind of trip", "行程类型"),
    ("unexplained", "unexplained bytes", "含义不明的字节"),
    ("valid", "valid flag", "有效标志"),
    ("vehicle_class", "vehicle class", "车型"),
    ("version", "version", "版本"),
    ("wallet_type", "wallet type", "钱包类型"),
];

/// The fields that `bytes` hold whole, then any bytes that are left.
pub(crate) fn fields(layout: Layout, mut bytes: &[u8], lang: Lang) -> Vec<Field> {
    let mut fields = Vec::with_capacity(layout.len() + 2);
    take(layout, &mut bytes, lang, &mut fields);
    if !bytes.is_empty() {
        fields.push(Field::new(name("rest", lang), bytes, ""));
    }
    fields
}

fn take(layout: Layout, bytes: &mut &[u8], lang: Lang, fields: &mut Vec<Field>) -> Option<()> {
    for part in layout {
        if part.parts.is_empty() {
            fields.push(single(part, bytes.split_off(..part.len)?, lang));
        } else if part.is::<Stop>() {
            let stop = bytes.split_off(..part.len)?;
            fields.push(single(part, stop, lang).with(self::fields(part.parts, stop, lang)));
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
    Field::new(name(part.name, lang), bytes, value(part, bytes, lang).unwrap_or_default())
}

/// What the field with this identifier is called.
pub(crate) fn name(id: &'static str, lang: Lang) -> &'static str {
    let row = NAMES.binary_search_by_key(&id, |row| row.0).map(|index| NAMES[index]);
    row.map_or(id, |(_, en, zh)| lang.pick(en, zh))
}

fn value(part: &Part, bytes: &[u8], lang: Lang) -> Option<String> {
    let coded = |name_of: fn(u8) -> _| Some(pick(lang, name_of(u8::from_wire(bytes)?)).into());
    match part.name {
        "balance" => Some(Account::Purse.without_flag(Amount::from_wire(bytes)?).to_string()),
        "plate" if is_filling(bytes) => None,
        "name" | "id" | "plate" => Some(text::from_gbk(bytes)),
        "holder_type" => coded(holder_type_name),
        _ => value_by_type(part, bytes, lang),
    }
}

fn value_by_type(part: &Part, bytes: &[u8], lang: Lang) -> Option<String> {
    if let Some(kind) = read::<TransactionType>(part, bytes) {
        return Some(pick(lang, transaction_name(kind)).into());
    }
    if let Some(name) = code_name(part, bytes) {
        return Some(pick(lang, name).into());
    }
    if let Some(time) = read::<UnixTime>(part, bytes) {
        return time.in_beijing().map(|at| at.to_string());
    }
    if part.is::<Vehicle>() {
        return Some(text::from_gbk(bytes));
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

/// What a code in a transit or toll record means.
fn code_name(part: &Part, bytes: &[u8]) -> Option<Name> {
    (read(part, bytes).map(TripKind::name))
        .or_else(|| read(part, bytes).map(Transport::name))
        .or_else(|| read(part, bytes).map(Lock::name))
        .or_else(|| read(part, bytes).map(Charging::name))
        .or_else(|| read(part, bytes).map(StageState::name))
        .or_else(|| read(part, bytes).map(Direction::name))
        .or_else(|| read(part, bytes).map(LaneState::name))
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
