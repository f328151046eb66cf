//! The commands of JR/T 0025.1, 6.2, and the selection of chapter 7.

use pboc_core::tlv::{self, Tag};
use pboc_core::{Command, Response, Status};
use pboc_proto::base::{self, FileRef, Instruction, Position, RecordRef};
use pboc_proto::purse::{ISSUER_FILE, LOG_FILE};
use pboc_proto::{KeyIndex, Sfi, fci};

use super::Scope::{Application, Card, Files, Purse};
use super::probe::{Probe, Stop};
use super::{Risk, Rule};
use crate::Scheme;

/// A file that no scheme is known to use.
const ABSENT: Sfi = Sfi(0x13);

pub(super) const RULES: &[Rule] = &[
    Rule::new(
        Card,
        "6.2.13.4",
        ("the PSE's FCI has its name and its directory", "PSE 的 FCI 含名称和目录"),
        pse,
    ),
    Rule::new(
        Card,
        "7",
        ("each listed application can be selected", "目录中的应用均可选择"),
        listed,
    ),
    Rule::new(
        Card,
        "6.2.13.5",
        ("SELECT of an unknown name", "选择不存在的名称"),
        |probe| probe.refuses(&base::select_name(b"NO.SUCH.NAME"), &[Status::FILE_NOT_FOUND]),
    ),
    Rule::new(Card, "6.2.13.5", ("SELECT with a wrong P1", "SELECT 的 P1 错误"), |probe| {
        probe.refuses(&with_wrong_p1(base::select_name(base::PSE)), &[Status::WRONG_P1_P2])
    }),
    Rule::new(
        Application,
        "6.2.13.4",
        ("the FCI has its mandatory objects", "FCI 含必备数据对象"),
        application_fci,
    ),
    Rule::new(Application, "A.2", ("an unknown INS", "未知的 INS"), |probe| {
        probe.refuses(&Command::new([0x00, 0x02, 0, 0]).with_le(0), &[Status::UNKNOWN_INSTRUCTION])
    }),
    Rule::new(
        Application,
        "6.2.12.5",
        ("READ RECORD of an unknown file", "读不存在的记录文件"),
        |probe| probe.refuses(&record(ABSENT, 1), &[Status::FILE_NOT_FOUND]),
    ),
    Rule::new(
        Files,
        "6.2.7.4",
        ("challenges have 4 or 8 bytes, and differ", "随机数为 4 或 8 字节且不重复"),
        challenges,
    ),
    Rule::new(
        Files,
        "6.2.7.5",
        ("GET CHALLENGE with a wrong P1", "GET CHALLENGE 的 P1 错误"),
        |probe| {
            probe.refuses(
                &with_wrong_p1(Instruction::GetChallenge.command()),
                &[Status::WRONG_P1_P2],
            )
        },
    ),
    Rule::new(
        Files,
        "6.2.7.5",
        ("GET CHALLENGE with a wrong CLA", "GET CHALLENGE 的 CLA 错误"),
        |probe| {
            probe.refuses(
                &with_wrong_class(Instruction::GetChallenge.command()),
                &[Status::UNKNOWN_CLASS],
            )
        },
    ),
    Rule::new(
        Files,
        "6.2.11.2",
        ("READ BINARY keeps to its offset and Le", "READ BINARY 遵守偏移和 Le"),
        offsets,
    ),
    Rule::new(
        Files,
        "6.2.11.5",
        ("READ BINARY past the end", "READ BINARY 偏移越界"),
        |probe| {
            let length = probe.issuer_file()?.len();
            probe.unless(length < 0xF0, ("file 15 is too long", "15 文件过长"))?;
            probe.refuses(&binary(ISSUER_FILE, 0xFF, 1), &[Status::WRONG_OFFSET])
        },
    ),
    Rule::new(
        Files,
        "6.2.11.5",
        ("READ BINARY of an unknown file", "读不存在的二进制文件"),
        |probe| probe.refuses(&binary(ABSENT, 0, 1), &[Status::FILE_NOT_FOUND]),
    ),
    Rule::new(
        Files,
        "6.2.11.5",
        ("READ BINARY of a record file", "对记录文件执行 READ BINARY"),
        |probe| {
            has_readable_log(probe)?;
            probe.refuses(&binary(LOG_FILE, 0, 1), &[Status::WRONG_FILE_STRUCTURE])
        },
    ),
    Rule::new(
        Files,
        "6.2.12.5",
        ("READ RECORD of a binary file", "对二进制文件执行 READ RECORD"),
        |probe| {
            probe.issuer_file()?;
            probe.refuses(&record(ISSUER_FILE, 1), &[Status::WRONG_FILE_STRUCTURE])
        },
    ),
    Rule::new(
        Files,
        "6.2.12.5",
        ("READ RECORD past the last record", "读不存在的记录"),
        |probe| {
            has_readable_log(probe)?;
            probe.refuses(&record(LOG_FILE, 0xFE), &[Status::RECORD_NOT_FOUND])
        },
    ),
    Rule::new(
        Purse,
        "6.2.16.5",
        ("a wrong PIN costs a try, which the right one restores", "PIN 错误扣减次数，正确后恢复"),
        pin_tries,
    )
    .risking(Risk::Tries),
];

fn binary(file: Sfi, offset: u8, length: u8) -> Command {
    Instruction::ReadBinary(Position::InShort(file, offset)).command().with_le(length)
}

fn record(file: Sfi, number: u8) -> Command {
    Instruction::ReadRecord(FileRef::Short(file), RecordRef::Number(number)).command()
}

/// The object at the end of a path of tags.
fn at<'a>(bytes: &'a [u8], path: &[Tag]) -> Option<&'a [u8]> {
    path.iter().try_fold(bytes, |bytes, &tag| {
        let objects = tlv::objects(bytes).collect::<Result<Vec<_>, _>>().ok()?;
        objects.into_iter().find(|object| object.tag == tag).map(|object| object.value)
    })
}

fn pse(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let Response { data, status } = probe.send(&base::select_name(base::PSE))?;
    probe.unless(status == Status::OK, ("the card has no PSE", "卡片没有 PSE"))?;
    let name = at(&data, &[fci::TEMPLATE, fci::DF_NAME]);
    probe.require(name == Some(base::PSE), ("84 is not the PSE's name", "84 不是 PSE 的名称"))?;
    let directory = at(&data, &[fci::TEMPLATE, fci::PROPRIETARY, fci::DIRECTORY_SFI]);
    probe.require(
        matches!(directory, Some([1..=30])),
        ("88 is missing or no SFI", "88 缺失或不是有效的 SFI"),
    )
}

fn listed(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let directory = probe.channel.directory().map_err(Stop::Link)?;
    probe.unless(!directory.is_empty(), ("no directory lists an application", "目录中没有应用"))?;
    let found = [Status::OK, Status::SELECTED_BLOCKED, Status::BLOCKED_FOR_GOOD];
    directory
        .iter()
        .try_for_each(|entry| probe.expect(&base::select_name(&entry.aid), &found).map(drop))
}

fn application_fci(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let has = |path: &[Tag]| at(&probe.fci, &[&[fci::TEMPLATE], path].concat()).is_some();
    probe.require(
        has(&[fci::DF_NAME]),
        ("84 is missing, or the FCI is not TLV", "缺少 84，或 FCI 不是 TLV"),
    )?;
    probe.require(has(&[fci::PROPRIETARY]), ("A5 is missing", "缺少 A5"))?;
    // A bank card keeps its version in a record.
    let has_version =
        probe.found.application.scheme == Scheme::Bank || has(&[fci::PROPRIETARY, fci::VERSION]);
    probe.require(has_version, ("9F08 is missing", "缺少 9F08"))
}

fn challenges(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let command = Instruction::GetChallenge.command();
    let (first, second): ([u8; 4], [u8; 4]) = (probe.ask(&command)?, probe.ask(&command)?);
    probe.ask::<[u8; 8]>(&command.with_le(8))?;
    probe.require(first != second, ("the same challenge came twice", "两次随机数相同"))
}

fn offsets(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let whole = probe.issuer_file()?;
    let expected = probe.needs(whole.get(20..24), ("file 15 is too short", "15 文件过短"))?;
    let part = probe.call(&binary(ISSUER_FILE, 20, 4))?;
    probe.require(
        part == expected,
        ("the part differs from the whole file", "部分读取的内容与整个文件不符"),
    )
}

fn has_readable_log(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let status = probe.send(&record(LOG_FILE, 1))?.status;
    let is_hidden = matches!(status, Status::FILE_NOT_FOUND | Status::SECURITY_NOT_SATISFIED);
    probe.unless(!is_hidden, ("file 18 is missing or needs the PIN", "18 文件不存在或需要 PIN"))
}

/// The right PIN goes first, so that a mistyped one costs a single try.
fn pin_tries(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let pin = probe.needs(probe.suite.pin.as_ref(), ("it needs the PIN", "需要 PIN"))?;
    let right = Instruction::Verify(KeyIndex(0)).command().with_data(&pin.packed()[..]);
    let mut wrong = right.clone();
    wrong.data[0] = if wrong.data[0] == 0x11 { 0x22 } else { 0x11 };
    let status = probe.send(&right)?.status;
    probe.unless(
        status == Status::OK,
        ("the card has no PIN, or another", "卡片没有 PIN，或 PIN 不符"),
    )?;
    let mut left = [None; 2];
    for left in &mut left {
        *left = probe.send(&wrong)?.status.tries_left();
        probe.call(&right)?;
        probe
            .require(left.is_some(), ("a wrong PIN did not give 63Cx", "PIN 错误时未返回 63Cx"))?;
        if *left < Some(2) {
            return Ok(());
        }
    }
    probe.require(
        left[0] == left[1],
        ("the right PIN did not restore the tries", "PIN 正确后未恢复尝试次数"),
    )
}

fn with_wrong_p1(mut command: Command) -> Command {
    command.p1 = 0x55;
    command
}

fn with_wrong_class(mut command: Command) -> Command {
    command.cla = 0xD0;
    command
}
