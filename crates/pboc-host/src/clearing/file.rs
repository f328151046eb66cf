//! The clearing file: one offline transaction a row.

use std::io::{self, Write};

use pboc_core::{Amount, Explain, Hex, Total, say};
use pboc_crypto::{KeyError, Mac};
use pboc_proto::ecard::{EnterpriseId, SubApplication, Unit, WalletId};
use pboc_proto::issuer::{Decline, Record};
use pboc_proto::purse::Purchase;
use pboc_proto::{
    CardRandom, Counter, KeyVersion, Serial, TerminalCounter, TerminalId, TransactionType,
};

use super::totals::Totals;
use crate::books::{CsvRow, Reject};
use crate::error::Result;
use crate::table::{Cell, Column, Row, Table};

const HEADER: &str = "serial,counter,type,amount_fen,terminal,terminal_counter,date,time,tac";
/// Rows whose TACs are checked together.
const VERIFIED_TOGETHER: usize = 8192;
const AMOUNT: usize = 3;
const FEN: [&str; 2] = ["fen", "(分)"];
const YUAN: [&str; 2] = ["yuan", "(元)"];

pub(super) const COLUMNS: &[Column] = &[
    Column::required(&[
        "serial",
        "serial number",
        "card number",
        "card",
        "应用序列号",
        "卡应用序列号",
        "卡号",
        "卡序列号",
        "卡片序列号",
        "用户卡号",
        "序列号",
    ]),
    Column::required(&[
        "counter",
        "card counter",
        "offline counter",
        "脱机交易序号",
        "卡交易序号",
        "卡片交易序号",
        "卡脱机交易序号",
        "钱包交易序号",
        "卡计数器",
        "卡片计数器",
        "卡交易计数器",
        "交易计数器",
        "交易序号",
        "计数器",
    ]),
    Column::required(&["type", "transaction type", "交易类型", "交易类型标识", "类型"]),
    Column::required(&[
        "amount_fen",
        "交易金额(分)",
        "消费金额(分)",
        "金额(分)",
        "amount_yuan",
        "交易金额(元)",
        "消费金额(元)",
        "金额(元)",
        "amount",
        "交易金额",
        "消费金额",
        "金额",
    ]),
    Column::required(&[
        "terminal",
        "terminal id",
        "terminal number",
        "终端机编号",
        "终端编号",
        "终端号",
        "终端机号",
        "终端",
    ]),
    Column::required(&[
        "terminal_counter",
        "终端交易序号",
        "终端脱机交易序号",
        "终端交易流水号",
        "终端流水号",
        "终端序号",
        "终端计数器",
        "终端交易计数器",
        "PSAM交易序号",
    ]),
    Column::required(&["date", "transaction date", "交易日期", "终端交易日期", "日期"]),
    Column::required(&["time", "transaction time", "交易时间", "终端交易时间", "时间"]),
    Column::required(&[
        "tac",
        "TAC码",
        "交易验证码",
        "交易认证码",
        "交易验证码(TAC)",
        "交易认证码(TAC)",
    ]),
    Column::optional(&["key_version", "密钥版本", "密钥版本号"]),
    Column::optional(&["cipher", "算法"]),
    Column::optional(&["enterprise", "enterprise id", "企业ID", "企业编号", "企业"]),
    Column::optional(&["sub_application", "wallet", "子应用索引号", "子应用", "钱包"]),
    Column::optional(&["wallet_unit"]),
];

/// Rows that have been read and await their check.
#[derive(Default)]
pub(super) struct Unchecked {
    pub(super) records: Vec<Record>,
    pub(super) lines: Vec<u64>,
    pub(super) rejects: Vec<Reject>,
    /// Whether an amount that was read as fen may be yuan, as when a spreadsheet saves 12.00 as 12.
    pub(super) may_be_yuan: bool,
    /// How much of the file has been read, from 0 to 1.
    pub(super) progress: f64,
}

impl Unchecked {
    /// The next batch, unless the table has ended.
    pub(super) fn read(
        table: &mut Table,
        source: &str,
        totals: &mut Totals,
    ) -> Result<Option<Self>> {
        let mut rows = Self::default();
        rows.records.reserve(VERIFIED_TOGETHER);
        while rows.len() < VERIFIED_TOGETHER
            && let Some(row) = table.next_row_or_totals()?
        {
            totals.turn_to(row.sheet());
            if row.is_totals() {
                if let Ok(cell) = row.cell(AMOUNT)
                    && let Some(figure) = cell.hundredths()
                {
                    totals.state(row.line(), figure, is_yuan(cell));
                }
                continue;
            }
            match parse(row) {
                Ok(record) => {
                    let cell = row.cell(AMOUNT)?;
                    rows.may_be_yuan |= !names_unit(cell, FEN) && !names_unit(cell, YUAN);
                    totals.add(record.amount, net(&record), is_yuan(cell));
                    rows.records.push(record);
                    rows.lines.push(row.line());
                }
                Err(cause) => {
                    if let Ok(cell) = row.cell(AMOUNT)
                        && let Ok(amount) = amount(cell)
                    {
                        totals.add(amount, amount.into(), is_yuan(cell));
                    }
                    rows.rejects.push(Reject {
                        source: source.into(),
                        line: Some(row.line()),
                        reason: Decline::Malformed,
                        cause,
                        content: row.content(),
                        readable: readable(row).ok(),
                    });
                }
            }
        }
        rows.progress = table.progress();
        Ok((rows.len() > 0).then_some(rows))
    }

    fn len(&self) -> usize {
        self.records.len() + self.rejects.len()
    }
}

fn parse(row: Row<'_>) -> Result<Record> {
    let serial = Serial(row.cell(0)?.hex()?);
    let terms = Purchase {
        counter: Counter(row.cell(1)?.number(u16::MAX.into())? as u16),
        kind: TransactionType(u8::from_be_bytes(row.cell(2)?.hex()?)),
        amount: amount(row.cell(AMOUNT)?)?,
        terminal: TerminalId(row.cell(4)?.hex()?),
        terminal_counter: TerminalCounter(row.cell(5)?.number(u32::MAX)?),
        at: row.cell(7)?.time(row.cell(6)?.date()?)?,
        random: CardRandom::default(),
    };
    let mut record = Record::new(serial, &terms, Mac(row.cell(8)?.hex()?));
    if let Some(version) = row.cell(9)?.filled() {
        record.key_version = Some(KeyVersion(u8::from_be_bytes(version.hex()?)));
    }
    if let Some(cipher) = row.cell(10)?.filled() {
        let unknown = |cause: KeyError| cipher.refuse(|lang| cause.explain(lang));
        record.cipher = Some(cipher.text().parse().map_err(unknown)?);
    }
    if let Some(enterprise) = row.cell(11)?.filled() {
        let index =
            row.cell(12)?.filled().map(Cell::hex).transpose()?.map_or(0x01, u8::from_be_bytes);
        record.wallet = Some(WalletId {
            enterprise: EnterpriseId(enterprise.hex()?),
            sub_application: SubApplication(index),
        });
        if let Some(unit) = row.cell(13)?.filled() {
            record.unit = wallet_unit(unit)?;
        }
    }
    Ok(record)
}

fn wallet_unit(cell: Cell<'_>) -> Result<Unit> {
    match cell.text().to_ascii_lowercase().as_str() {
        "fen" => Ok(Unit::Fen),
        "uses" => Ok(Unit::Uses),
        _ => Err(cell.refuse(|lang| say!(lang, "it must be fen or uses", "应为 fen 或 uses"))),
    }
}

/// The cells by which a malformed row's sale can be known, in the order of [`HEADER`]. One that
/// cannot be read is empty.
fn readable(row: Row<'_>) -> Result<String> {
    fn hex<const N: usize>(bytes: Result<[u8; N]>) -> String {
        bytes.map(|bytes| Hex(&bytes).to_string()).unwrap_or_default()
    }
    let number = |cell: Cell<'_>| cell.number(u32::MAX).map(|n| n.to_string()).unwrap_or_default();
    let (serial, counter) = (hex::<10>(row.cell(0)?.hex()), number(row.cell(1)?));
    let (terminal, terminal_counter) = (hex::<6>(row.cell(4)?.hex()), number(row.cell(5)?));
    let date = hex(row.cell(6)?.date().map(|date| date.0));
    let time = hex(row.cell(7)?.time(pboc_core::Date([0; 4])).map(|at| at.time()));
    let tac = hex::<4>(row.cell(8)?.hex());
    Ok(format!("{serial},{counter},,,{terminal},{terminal_counter},{date},{time},{tac}"))
}

fn net(record: &Record) -> Total {
    match record.unit {
        Unit::Fen => super::signed(record.kind, record.amount),
        Unit::Uses => Total::ZERO,
    }
}

fn amount(cell: Cell<'_>) -> Result<Amount> {
    if is_yuan(cell) {
        return cell.yuan();
    }
    cell.number(u32::MAX).map(Amount::from_fen)
}

/// Under a heading that names no unit, a decimal point means yuan.
#[inline(always)]
fn is_yuan(cell: Cell<'_>) -> bool {
    !names_unit(cell, FEN) && (names_unit(cell, YUAN) || cell.text().contains('.'))
}

#[inline(always)]
fn names_unit(cell: Cell<'_>, [en, zh]: [&str; 2]) -> bool {
    cell.heading.ends_with(en) || cell.heading.ends_with(zh)
}

/// Writes records as a clearing file, with two more columns if any is from an E-Card Pass wallet,
/// and a third if any counts uses.
pub fn write_clearing_file(
    records: impl IntoIterator<Item = Record>,
    out: impl Write,
) -> io::Result<()> {
    let mut out = io::BufWriter::new(out);
    let records: Vec<_> = records.into_iter().collect();
    let has_wallets = records.iter().any(|record| record.wallet.is_some());
    let has_uses = has_wallets && records.iter().any(|record| record.unit == Unit::Uses);
    let wallet_headings = if has_wallets { ",enterprise,sub_application" } else { "" };
    writeln!(out, "{HEADER}{wallet_headings}{}", if has_uses { ",wallet_unit" } else { "" })?;
    for record in &records {
        let no_wallet = if has_wallets && record.wallet.is_none() { ",," } else { "" };
        let unit = match record.unit {
            _ if !has_uses => "",
            Unit::Fen => ",fen",
            Unit::Uses => ",uses",
        };
        writeln!(out, "{}{no_wallet}{unit}", CsvRow(record))?;
    }
    out.flush()
}
