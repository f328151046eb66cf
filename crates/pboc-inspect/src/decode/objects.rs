//! BER-TLV, named from the table of tags.

use pboc_core::dol::Dol;
use pboc_core::tlv::{self, MAX_DEPTH, Object, Tag};
use pboc_core::wire::Wire;
use pboc_core::{Explain, Lang, bcd, say, text};
use pboc_proto::bank::cda::DynamicData;
use pboc_proto::bank::pos::download;
use pboc_proto::bank::tags::{self, Definition, Format};
use pboc_proto::bank::{self, Afl, CryptogramType, Iad};
use pboc_proto::{TransactionType, fci};

use super::{files, instructions};
use crate::exchange::{hex, pick};
use crate::scheme::bank_transaction_name;
use crate::{Field, Scheme};

/// Every object. Where the bytes stop being TLV, the last field says why.
pub(crate) fn fields(bytes: &[u8], lang: Lang) -> Vec<Field> {
    within(bytes, lang, MAX_DEPTH)
}

/// Whether the bytes are nothing but objects, of which the first has a known tag.
pub(crate) fn is_tlv(bytes: &[u8]) -> bool {
    starts_as_tlv(bytes) && tlv::objects(bytes).all(|object| object.is_ok())
}

pub(crate) fn starts_as_tlv(bytes: &[u8]) -> bool {
    matches!(tlv::objects(bytes).next(), Some(Ok(first)) if Definition::of(first.tag).is_some())
}

fn within(bytes: &[u8], lang: Lang, depth: usize) -> Vec<Field> {
    // A download gives its own meaning to tags that cards use too. It begins with an AID.
    let first = tlv::objects(bytes).next();
    let is_download = matches!(first, Some(Ok(first)) if first.tag == tags::TERMINAL_AID);
    let describe = |object: Result<_, tlv::TlvError>| match object {
        Ok(object) if is_download => downloaded(object, lang, depth),
        Ok(object) => field(object, lang, depth),
        Err(error) => Field::new(lang.pick("not TLV", "不是 TLV"), &[], error.explain(lang)),
    };
    tlv::objects(bytes).map(describe).collect()
}

/// The values that were filled in from a data object list.
pub(super) fn of_list(list: &[u8], data: &[u8], lang: Lang) -> Option<Vec<Field>> {
    let objects = Dol::parse(list).ok()?.split(data)?;
    Some(objects.into_iter().map(|object| field(object, lang, 1)).collect())
}

/// An answer of format 1: values of these lengths, and then the last tag's.
pub(super) fn of_format_1(
    answer: &[u8],
    (fixed, last): (&[(Tag, usize)], Tag),
    lang: Lang,
) -> Option<Vec<Field>> {
    let whole = tlv::objects(answer).next()?.ok().filter(|first| first.tag == tags::FORMAT_1)?;
    let (mut rest, mut parts) = (whole.value, Vec::new());
    for &(tag, length) in fixed {
        parts.push(field(Object { tag, value: rest.split_off(..length)? }, lang, 1));
    }
    parts.push(field(Object { tag: last, value: rest }, lang, 1));
    Some(vec![field(whole, lang, 1).with(parts)])
}

fn name(tag: Tag, lang: Lang) -> String {
    let name = match Definition::of(tag) {
        Some(definition) => definition.name(lang),
        None if tag == fci::ISSUER_DATA => {
            lang.pick("issuer data (file 15)", "发卡方数据（15 文件）")
        }
        None => lang.pick("unknown object", "未知数据对象"),
    };
    format!("{tag} {name}")
}

fn field(Object { tag, value }: Object<'_>, lang: Lang, depth: usize) -> Field {
    let format = Definition::of(tag).map(|definition| definition.format);
    let parts = match format {
        Some(Format::Secret) => return Field::secret(name(tag, lang), value),
        Some(Format::Dol) => list_entries(value, lang),
        _ if tag.is_template() => (depth > 1).then(|| within(value, lang, depth - 1)),
        _ => parts(tag, value, lang),
    };
    let readable = meaning(tag, value, lang).or_else(|| formatted(format?, value));
    Field::new(name(tag, lang), value, readable.unwrap_or_default()).with(parts.unwrap_or_default())
}

/// A part of a CA key, or one of an AID's parameters.
fn downloaded(object: Object<'_>, lang: Lang, depth: usize) -> Field {
    let Object { tag, value } = object;
    let Some((format, name)) = download::definition(tag, lang) else {
        return field(object, lang, depth);
    };
    let readable = match tag {
        download::KEY_EXPIRY => download::key_expiry(value).map(|date| date.to_string()),
        _ => formatted(format, value),
    };
    let parts = match tag {
        download::DEFAULT_DDOL => list_entries(value, lang),
        download::ACTION_DEFAULT | download::ACTION_ONLINE | download::ACTION_DENIAL => {
            parts(tags::TVR, value, lang)
        }
        _ => None,
    };
    Field::new(format!("{tag} {name}"), value, readable.unwrap_or_default())
        .with(parts.unwrap_or_default())
}

fn formatted(format: Format, value: &[u8]) -> Option<String> {
    Some(match (format, value) {
        (Format::Amount, _) => bank::amount_of(value)?.to_string(),
        (Format::Date, [y, m, d]) => format!("20{y:02X}-{m:02X}-{d:02X}"),
        (Format::Time, [h, m, s]) => format!("{h:02X}:{m:02X}:{s:02X}"),
        (Format::Text, _) => text::from_gbk(value),
        (Format::Numeric, _) => bcd::decode(value)?.to_string(),
        (Format::Compressed, _) => hex(value).trim_end_matches('F').replace('D', "="),
        _ => return None,
    })
}

/// A DF's name: as text if it is text, or else the scheme that it belongs to.
pub(super) fn df_name(name: &[u8], lang: Lang) -> Option<String> {
    if name.iter().all(|byte| (0x20..0x7F).contains(byte)) {
        return Some(text::from_gbk(name));
    }
    let scheme = Scheme::of_name(name);
    (scheme != Scheme::Unknown).then(|| scheme.name(lang).into())
}

fn meaning(tag: Tag, value: &[u8], lang: Lang) -> Option<String> {
    Some(match (tag, value) {
        (tags::DF_NAME | tags::AID | tags::DDF_NAME | tags::TERMINAL_AID, _) => {
            df_name(value, lang)?
        }
        (tags::ATC | tags::LAST_ONLINE_ATC, _) => u16::from_wire(value)?.to_string(),
        (tags::TYPE, &[code]) => pick(lang, bank_transaction_name(TransactionType(code))).into(),
        (tags::CID, &[bits]) => cryptogram_name(bank::Cid([bits]).kind()?, lang).into(),
        (tags::LOG_ENTRY | tags::LOAD_LOG_ENTRY, [sfi, count]) => {
            say!(lang, "file {sfi:02X}, {count} records", "文件 {sfi:02X}，{count} 条记录")
        }
        (tags::CVM_RESULTS, &[method, _, result]) => {
            let results = [("unknown", "未知"), ("failed", "失败"), ("passed", "成功")];
            let result = pick(lang, *results.get(usize::from(result))?);
            say!(lang, "{}: {result}", "{}：{result}", method_name(method, lang))
        }
        (tags::SCRIPT_COMMAND, _) => instructions::script_name(*value.first_chunk()?, lang),
        _ => return None,
    })
}

pub(super) fn cryptogram_name(kind: CryptogramType, lang: Lang) -> &'static str {
    match kind {
        CryptogramType::Aac => lang.pick("AAC (declined)", "AAC（拒绝）"),
        CryptogramType::Arqc => lang.pick("ARQC (go online)", "ARQC（请求联机）"),
        CryptogramType::Tc => lang.pick("TC (approved)", "TC（批准）"),
    }
}

/// EMV Book 3, C3.
fn method_name(code: u8, lang: Lang) -> &'static str {
    let name = match code & 0x3F {
        0x00 => ("fail verification", "验证失败"),
        0x01 => ("offline PIN", "脱机明文 PIN"),
        0x02 => ("online PIN", "联机加密 PIN"),
        0x03 => ("offline PIN and signature", "脱机明文 PIN 加签名"),
        0x04 | 0x05 => ("encrypted offline PIN", "脱机加密 PIN"),
        0x1E => ("signature", "签名"),
        0x1F => ("no verification needed", "无需验证"),
        0x20 => ("identity document", "出示证件"),
        0x3F => ("none performed", "未执行"),
        _ => ("unknown method", "未知方法"),
    };
    pick(lang, name)
}

fn notes<T: Into<String>>(lines: impl IntoIterator<Item = T>) -> Vec<Field> {
    lines.into_iter().map(|line| Field::new(line, &[], "")).collect()
}

fn list_entries(list: &[u8], lang: Lang) -> Option<Vec<Field>> {
    let entry = |&(tag, length): &(Tag, usize)| {
        Field::new(name(tag, lang), &[], say!(lang, "length {length}", "长度 {length}"))
    };
    Some(Dol::parse(list).ok()?.entries().iter().map(entry).collect())
}

fn parts(tag: Tag, value: &[u8], lang: Lang) -> Option<Vec<Field>> {
    Some(match tag {
        tags::TVR | tags::IAC_DEFAULT | tags::IAC_DENIAL | tags::IAC_ONLINE => {
            notes(bank::Tvr::from_wire(value)?.names(lang))
        }
        tags::TSI => notes(bank::Tsi::from_wire(value)?.names(lang)),
        tags::AIP => notes(bank::Aip::from_wire(value)?.names(lang)),
        tags::CID => notes(bank::Cid::from_wire(value)?.names(lang)),
        tags::CAPABILITIES => notes(bank::Capabilities::from_wire(value)?.names(lang)),
        tags::USAGE => notes(bank::Usage::from_wire(value)?.names(lang)),
        tags::TTQ => notes(bank::Ttq::from_wire(value)?.names(lang)),
        tags::CTQ => notes(bank::Ctq::from_wire(value)?.names(lang)),
        tags::CVM_LIST => notes(value.get(8..)?.chunks(2).map(|rule| method_name(rule[0], lang))),
        tags::AFL => notes(Afl::parse(value)?.0.into_iter().map(|(sfi, number, signed)| {
            let signed = if signed { lang.pick(", signed", "，参与签名") } else { "" };
            say!(lang, "file {sfi}, record {number}{signed}", "文件 {sfi}，记录 {number}{signed}")
        })),
        tags::IAD => issuer_application_data(Iad::parse(value)?, value, lang),
        tags::ISSUER_AUTHENTICATION => issuer_authentication(value, lang)?,
        tags::DYNAMIC_SIGNATURE => signed_by_cda(&DynamicData::in_clear(value)?, lang),
        fci::ISSUER_DATA => files::issuer_data(value, lang),
        _ => return None,
    })
}

fn signed_by_cda(signed: &DynamicData, lang: Lang) -> Vec<Field> {
    let object = |tag, value| field(Object { tag, value }, lang, 1);
    vec![
        object(tags::DYNAMIC_NUMBER, &signed.number),
        object(tags::CID, &signed.cid.0),
        object(tags::CRYPTOGRAM, &signed.cryptogram.0),
        Field::new(lang.pick("transaction hash", "交易数据哈希值"), &signed.transaction_hash, ""),
    ]
}

pub(super) fn issuer_authentication(value: &[u8], lang: Lang) -> Option<Vec<Field>> {
    let (arpc, code) = value.split_at_checked(8)?;
    let code = field(Object { tag: tags::RESPONSE_CODE, value: code }, lang, 1);
    Some(vec![Field::new("ARPC", arpc, ""), code])
}

fn issuer_application_data(iad: Iad, value: &[u8], lang: Lang) -> Vec<Field> {
    let mut results = notes(iad.cvr.names(lang));
    let answers = [
        (lang.pick("first GENERATE AC", "第一次 GENERATE AC"), iad.cvr.first()),
        (lang.pick("second GENERATE AC", "第二次 GENERATE AC"), iad.cvr.second()),
    ];
    for (name, kind) in answers {
        results.extend(kind.map(|kind| Field::new(name, &[], cryptogram_name(kind, lang))));
    }
    let mut fields = vec![
        Field::new(lang.pick("key index", "分散密钥索引"), &value[1..2], ""),
        Field::new(lang.pick("cryptogram version", "密文版本号"), &value[2..3], ""),
        Field::new(lang.pick("card verification results", "卡片验证结果"), &iad.cvr.0, "")
            .with(results),
        Field::new(
            lang.pick("algorithm", "算法标识"),
            &value[7..8],
            iad.cipher.name().to_uppercase(),
        ),
    ];
    match iad.balance {
        Some((balance, mac)) => fields.extend([
            Field::new(lang.pick("balance", "余额"), &value[10..15], balance.to_string()),
            Field::new("MAC", &mac.0, ""),
        ]),
        None if value.len() > 8 => {
            fields.push(Field::new(lang.pick("issuer's own data", "自定义数据"), &value[8..], ""));
        }
        None => {}
    }
    fields
}
