//! Registering a scheme's existing cards from a spreadsheet.

use std::path::Path;

use pboc_core::{Amount, DateError, Explain, Total, hex};
use pboc_crypto::KeyError;
use pboc_proto::card_type::{CardTypes, DEFAULT_NAME, Files};
use pboc_proto::purse::Account;
use pboc_proto::{Counter, KeyVersion, Serial};
use serde::Serialize;

use super::{ExistingCard, Opening};
use crate::books::{Book, Purpose, StatementLine};
use crate::error::{ErrorKind, HostError, Result, error};
use crate::names;
use crate::register::Card;
use crate::scheme::Host;
use crate::table::{Cell, Column, Row, Table};

const COLUMNS: &[Column] = &[
    Column::CARD_NUMBER,
    Column::optional(&["type", "card type", "卡类型"]),
    Column::optional(&["file15", "15文件", "0015文件"]),
    Column::optional(&["name", "holder", "cardholder", "姓名", "持卡人", "持卡人姓名"]),
    Column::optional(&["expiry", "expiry date", "有效期", "有效期至", "失效日期", "到期日"]),
    Column::optional(&["balance", "balance_yuan", "余额", "余额(元)", "卡内余额"]),
    Column::optional(&["balance_fen", "余额(分)"]),
    Column::optional(&["online_counter", "联机交易序号"]),
    Column::optional(&["offline_counter", "脱机交易序号"]),
    Column::optional(&["key_version", "密钥版本", "密钥版本号"]),
    Column::optional(&["cipher", "算法"]),
];
const NUMBER: usize = 0;
const TYPE: usize = 1;
const FILE_15: usize = 2;
const NAME: usize = 3;
const EXPIRY: usize = 4;
const YUAN: usize = 5;
const FEN: usize = 6;
const ONLINE: usize = 7;
const OFFLINE: usize = 8;
const KEY_VERSION: usize = 9;
const CIPHER: usize = 10;

/// What became of the rows of a file of cards.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Registered {
    /// How many cards are new.
    pub registered: u64,
    /// How many were registered before, as an earlier run leaves them.
    pub skipped: u64,
    /// The line and the cause of each row that was refused.
    #[serde(skip)]
    pub rejects: Vec<(u64, HostError)>,
    /// The headings that mean nothing here. One may be a misspelt balance.
    #[serde(skip)]
    pub unused_columns: Vec<String>,
    /// The sheets that were skipped.
    #[serde(skip)]
    pub hidden_sheets: Vec<String>,
}

impl Host {
    /// Registers each row of a CSV or xlsx file. One bad row does not stop the others, and a run can
    /// be made again. `progress` goes from 0 to 1.
    ///
    /// `usual` has what a row leaves out. A row that names no type has `type_name`, or else the type
    /// that its file 15 matches.
    pub fn register_file(
        &self,
        path: &Path,
        usual: &Card,
        type_name: Option<&str>,
        mut progress: impl FnMut(f64),
    ) -> Result<Registered> {
        let types = self.card_types()?;
        let mut table = Table::open_people(path, COLUMNS)?;
        let mut summary = Registered {
            unused_columns: table.unused_headings().to_vec(),
            hidden_sheets: table.hidden_sheets().to_vec(),
            ..Registered::default()
        };
        while let Some(row) = table.next_row()? {
            match parse(row, usual, type_name, &types).and_then(|card| self.register_once(&card)) {
                Ok(true) => summary.registered += 1,
                Ok(false) => summary.skipped += 1,
                Err(fault) if fault.kind() == ErrorKind::Storage => return Err(fault),
                Err(cause) => summary.rejects.push((row.line(), cause)),
            }
            progress(table.progress());
        }
        Ok(summary)
    }

    /// Gives false for a card that is registered already as the row has it.
    fn register_once(&self, new: &ExistingCard) -> Result<bool> {
        let serial = new.card.serial;
        let known = match self.card(serial) {
            Ok(known) if known.card.serial == serial => known,
            Err(fault) if fault.kind() == ErrorKind::Storage => return Err(fault),
            _ => return self.register_existing(new).map(|_| true),
        };
        let statement = self.card_statement(serial)?;
        let is_opening =
            |line: &&StatementLine| line.book == Book::Purse && line.purpose == Purpose::Opening;
        let opened_with =
            statement.iter().find(is_opening).map(|line| line.balance).unwrap_or_default();
        let stated = new.openings.first().map(|opening| opening.balance);
        let is_same = known.card_type == names::id(&new.type_name)?
            && known.card.holder == names::text(&new.card.holder)?
            && stated.is_none_or(|stated: Total| stated == opened_with);
        if !is_same {
            return Err(error!(
                Input,
                "card {serial} is registered with another type, name or balance, and is left as it is",
                "卡 {serial} 已登记且类型、姓名或余额不同，未作改动"
            ));
        }
        Ok(false)
    }
}

fn parse(
    row: Row<'_>,
    usual: &Card,
    type_name: Option<&str>,
    types: &CardTypes,
) -> Result<ExistingCard> {
    let filled = |column| row.cell(column).map(Cell::filled);
    let number = row.cell(NUMBER)?;
    if number.filled().is_none() {
        return Err(error!(Input, "the row has no card number", "该行没有卡号"));
    }
    let mut new =
        ExistingCard::new(Card { serial: Serial(number.hex()?), ..usual.clone() }, DEFAULT_NAME);
    if let Some(file) = filled(FILE_15)? {
        let content =
            hex::decode(&file.code()?).map_err(|why| file.refuse(|lang| why.explain(lang)))?;
        new.files = Files::of_file_15(&content);
        if let Some(matched) = types.of_card(None, &new.files) {
            new.type_name.clone_from(&matched.name);
        }
    }
    if let Some(name) = filled(TYPE)?.map(Cell::text).or(type_name) {
        new.type_name = name.into();
    }
    if let Some(name) = filled(NAME)? {
        new.card.holder = name.name()?;
    }
    if let Some(cell) = filled(EXPIRY)? {
        let expiry = cell.date()?;
        if !expiry.is_valid() && expiry.0 != [0; 4] {
            return Err(cell.refuse(|lang| DateError::Date.explain(lang)));
        }
        new.card.expiry = expiry.is_valid().then_some(expiry);
    }
    if let Some(version) = filled(KEY_VERSION)? {
        new.card.key_version = KeyVersion(u8::from_be_bytes(version.hex()?));
    }
    if let Some(cipher) = filled(CIPHER)? {
        let unknown = |cause: KeyError| cipher.refuse(|lang| cause.explain(lang));
        new.card.cipher = cipher.text().parse().map_err(unknown)?;
    }
    new.openings = opening(row)?.into_iter().collect();
    Ok(new)
}

/// `None` if the row says nothing of the purse.
fn opening(row: Row<'_>) -> Result<Option<Opening>> {
    let filled = |column| row.cell(column).map(Cell::filled);
    let balance = match (filled(FEN)?, filled(YUAN)?) {
        (Some(fen), _) => Some(Amount::from_fen(fen.number(u32::MAX)?)),
        (None, yuan) => yuan.map(Cell::yuan).transpose()?,
    };
    let counter = |column| -> Result<Option<Counter>> {
        let number = filled(column)?.map(|cell| cell.number(u16::MAX.into())).transpose()?;
        Ok(number.map(|number| Counter(number as u16)))
    };
    let (online, offline) = (counter(ONLINE)?, counter(OFFLINE)?);
    if balance.is_none() && online.is_none() && offline.is_none() {
        return Ok(None);
    }
    let (online, offline) = (online.unwrap_or_default(), offline.unwrap_or_default());
    Ok(Some(Opening::stated(Account::Purse, balance.unwrap_or_default(), online, offline)))
}
