//! What P1 and P2 say, and the descriptions that personalisation sends.

use pboc_core::wire::{Part, Wire};
use pboc_core::{Command, Lang, say};
use pboc_proto::bank::tags::Definition;
use pboc_proto::base::{FileRef, RecordRef, Selection};
use pboc_proto::fmcos::{FileSpec, KeyType, Structure};
use pboc_proto::purse::{Account, BalanceQuery};
use pboc_proto::{Algorithm, bank, base, ecard, fmcos, psam, purse};

use super::instructions::Instruction;
use super::{iterm, layouts, objects};
use crate::Field;
use crate::exchange::pick;
use crate::scheme::transaction_name;

pub(super) fn field(instruction: Instruction, command: &Command, lang: Lang) -> Option<Field> {
    let meaning = match instruction {
        Instruction::Base(instruction) => of_base(instruction, lang)?,
        Instruction::Purse(instruction) => of_purse(instruction, lang)?,
        Instruction::Fmcos(instruction) => of_fmcos(instruction, lang)?,
        Instruction::Iterm(instruction) => pick(lang, iterm::parameters(instruction)?).into(),
        Instruction::Ecard(ecard::Instruction::GetTransactionProve(kind)) => {
            pick(lang, transaction_name(kind)).into()
        }
        Instruction::Psam(
            psam::Instruction::InitCrypt(usage, version)
            | psam::Instruction::InitSession(usage, version),
        ) => say!(
            lang,
            "key type {:02X}, diversified {} times, version {version}",
            "密钥类型 {:02X}，分散 {} 级，版本 {version}",
            usage.kind as u8,
            usage.levels
        ),
        Instruction::Psam(psam::Instruction::Crypt(mode)) if mode.mac => {
            say!(lang, "MAC", "计算 MAC")
        }
        Instruction::Psam(psam::Instruction::Crypt(_)) => say!(lang, "encrypt", "加密"),
        Instruction::Bank(bank::Instruction::GetData(tag)) => {
            Definition::of(tag)?.name(lang).into()
        }
        Instruction::Bank(bank::Instruction::GenerateAc(kind)) => {
            objects::cryptogram_name(kind, lang).into()
        }
        Instruction::Bank(bank::Instruction::GenerateSignedAc(kind)) => {
            say!(lang, "{}, with CDA", "{}，要求 CDA 签名", objects::cryptogram_name(kind, lang))
        }
        _ => return None,
    };
    Some(Field::new("P1 P2", &[command.p1, command.p2], meaning))
}

fn file(file: FileRef, lang: Lang) -> String {
    match file {
        FileRef::Current => say!(lang, "current file", "当前文件"),
        FileRef::Short(sfi) => say!(lang, "file {sfi}", "文件 {sfi}"),
    }
}

fn record(of: FileRef, record: RecordRef, lang: Lang) -> String {
    let file = file(of, lang);
    let (which, tag) = match record {
        RecordRef::Number(number) => {
            return say!(lang, "{file}, record {number}", "{file}，记录 {number}");
        }
        RecordRef::First { tag } => (lang.pick("first", "第一条"), tag),
        RecordRef::Last { tag } => (lang.pick("last", "最后一条"), tag),
        RecordRef::Next { tag } => (lang.pick("next", "下一条"), tag),
        RecordRef::Previous { tag } => (lang.pick("previous", "上一条"), tag),
    };
    say!(
        lang,
        "{file}, {which} record with tag {tag:02X}",
        "{file}，标识为 {tag:02X} 的{which}记录"
    )
}

fn of_base(instruction: base::Instruction, lang: Lang) -> Option<String> {
    use base::Instruction::*;
    Some(match instruction {
        ApplicationBlock { permanent: true } => say!(lang, "for good", "永久锁定"),
        ApplicationBlock { permanent: false } => say!(lang, "temporarily", "临时锁定"),
        ExternalAuthenticate(key) | InternalAuthenticate(_, key) => {
            say!(lang, "key {key}", "密钥 {key}")
        }
        ReadBinary(at) | UpdateBinary(at) => {
            say!(lang, "{}, offset {}", "{}，偏移 {}", file(at.file(), lang), at.offset())
        }
        ReadRecord(of, which) | UpdateRecord(of, which) => record(of, which, lang),
        Select(Selection::ById) => say!(lang, "by identifier", "按文件标识符"),
        Select(Selection::FirstNamed) => say!(lang, "by name", "按名称"),
        Select(Selection::NextNamed) => say!(lang, "the next of this name", "按名称，下一个"),
        _ => return None,
    })
}

fn of_purse(instruction: purse::Instruction, lang: Lang) -> Option<String> {
    use purse::Instruction::*;
    let name = match instruction {
        Initialize(kind) => transaction_name(kind.code()),
        GetTransactionProve(kind) => transaction_name(kind),
        GetBalance(Account::Deposit, _) => ("deposit", "电子存折"),
        GetBalance(_, BalanceQuery::Available) => ("purse", "电子钱包"),
        GetBalance(_, BalanceQuery::OverdrawLimit) => ("overdraw limit", "透支限额"),
        GetBalance(_, BalanceQuery::Overdrawn) => ("amount overdrawn", "已透支金额"),
        GetBalance(_, BalanceQuery::Own) => ("the holder's own money", "实际余额"),
        CacheRecord(of, which) => return Some(record(of, which, lang)),
        _ => return None,
    };
    Some(pick(lang, name).into())
}

fn of_fmcos(instruction: fmcos::Instruction, lang: Lang) -> Option<String> {
    use fmcos::Instruction::*;
    Some(match instruction {
        CreateFile(id) => say!(lang, "file {id}", "文件 {id}"),
        AddKey(index) => say!(lang, "add key {index}", "添加密钥 {index}"),
        ChangeKey(_, index) => say!(lang, "change key {index}", "修改密钥 {index}"),
        AppendRecord(of) => file(of, lang),
        _ => return None,
    })
}

/// The data of CREATE FILE.
pub(super) fn file_spec(data: &[u8], lang: Lang) -> Option<Vec<Field>> {
    let spec = FileSpec::parse(data).ok()?;
    let (read, write) = (("read right", "读权限"), ("write right", "写权限"));
    let (kind, first, second) = match spec {
        FileSpec::Df { .. } => {
            (("DF", "目录文件"), ("create right", "建立权限"), ("erase right", "擦除权限"))
        }
        FileSpec::Keys { .. } => {
            (("key file", "密钥文件"), ("file in the FCI", "FCI 文件"), ("add right", "增加权限"))
        }
        FileSpec::Ef { structure, .. } => (structure_name(structure), read, write),
        _ => {
            (("purse or deposit", "钱包或存折"), ("use right", "使用权限"), ("TAC key", "TAC 密钥"))
        }
    };
    let size = match spec {
        FileSpec::Ef { structure: Structure::Fixed { .. } | Structure::Cyclic { .. }, .. }
        | FileSpec::Purse { .. } => format!("{} × {}", data[1], data[2]),
        _ => u16::from_wire(&data[1..3])?.to_string(),
    };
    let (options, name) = data[5..].split_at(3.min(data.len() - 5));
    let mut fields = vec![
        Field::new(lang.pick("file type", "文件类型"), &data[..1], pick(lang, kind)),
        Field::new(lang.pick("size", "文件空间"), &data[1..3], size),
        Field::new(pick(lang, first), &data[3..4], ""),
        Field::new(pick(lang, second), &data[4..5], ""),
        Field::new(lang.pick("options", "选项"), options, ""),
    ];
    fields.extend((!name.is_empty()).then(|| df_name(name, lang)));
    Some(fields)
}

pub(super) fn df_name(name: &[u8], lang: Lang) -> Field {
    Field::new(
        lang.pick("DF name", "DF 名称"),
        name,
        objects::df_name(name, lang).unwrap_or_default(),
    )
}

fn structure_name(structure: Structure) -> (&'static str, &'static str) {
    match structure {
        Structure::Binary { .. } => ("binary", "二进制文件"),
        Structure::Fixed { .. } => ("fixed-length records", "定长记录文件"),
        Structure::Variable { .. } => ("variable-length records", "变长记录文件"),
        Structure::Cyclic { .. } => ("cyclic records", "循环记录文件"),
    }
}

/// What a clear WRITE KEY says before the key itself.
pub(super) fn key_description(data: &[u8], lang: Lang) -> Option<Vec<Field>> {
    let named = |en, zh, byte: u8| Field::new(lang.pick(en, zh), &[byte], "");
    let versioned = |version: u8, algorithm: u8| {
        let version = layouts::single(&layouts::untyped("key_version"), &[version], lang);
        [version, layouts::single(&Part::of::<Algorithm>("algorithm"), &[algorithm], lang)]
    };
    let (kind, usage, change, first, second) = match *data {
        [kind, usage, change, first, second] => (kind, usage, change, first, second),
        [usage, version, algorithm] => {
            return Some(
                [&[named("key usage", "密钥用途", usage)], &versioned(version, algorithm)[..]]
                    .concat(),
            );
        }
        _ => return None,
    };
    let key_type = KeyType::from_byte(kind)?;
    let mut fields = vec![
        Field::new(lang.pick("key type", "密钥类型"), &[kind], pick(lang, key_name(key_type))),
        named("use right", "使用权限", usage),
        named("change right", "更改权限", change),
    ];
    fields.extend(if key_type.counts_tries() {
        [named("next state", "后续状态", first), named("tries", "错误计数器", second)]
    } else {
        versioned(first, second)
    });
    Some(fields)
}

fn key_name(kind: KeyType) -> (&'static str, &'static str) {
    match kind {
        KeyType::Tac => ("TAC", "TAC 密钥"),
        KeyType::Maintenance => ("maintenance", "维护密钥"),
        KeyType::PinUnblock => ("PIN unblock", "PIN 解锁密钥"),
        KeyType::PinReload => ("PIN reload", "PIN 重装密钥"),
        KeyType::External => ("external authentication", "外部认证密钥"),
        KeyType::Pin => ("PIN", "PIN"),
        KeyType::Update => ("overdraw limit update", "修改透支限额密钥"),
        KeyType::Unload => ("unload", "圈提密钥"),
        KeyType::Purchase => ("purchase", "消费密钥"),
        KeyType::Load => ("load", "圈存密钥"),
        _ => ("internal authentication", "内部认证密钥"),
    }
}
