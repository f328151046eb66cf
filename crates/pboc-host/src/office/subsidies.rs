//! Granting subsidies from a list.

use std::collections::HashMap;
use std::path::Path;

use pboc_core::{Amount, Date, DateTime, Explain, Lang, Total, say};
use pboc_proto::Serial;
use pboc_proto::issuer::{Decline, DueKind};
use serde::{Deserialize, Serialize};

use super::pockets::{Holding, SUBSIDY_WALLET};
use super::{Office, Once, Work, earlier_answer, once, replacements, task};
use crate::books::{Account, Closing, Owed, Purpose};
use crate::error::{ErrorKind, HostError, Result, error};
use crate::names;
use crate::register::CardId;
use crate::store::Tx;
use crate::table::{Column, Row, Table};

const SCOPE: &str = "subsidy";
const COLUMNS: &[Column] = &[
    Column::CARD_NUMBER,
    Column::required(&[
        "amount",
        "amount_yuan",
        "subsidy",
        "金额",
        "金额(元)",
        "补贴",
        "补贴金额",
        "补贴金额(元)",
        "补助",
        "补助金额",
    ]),
];

/// Has each card of a list owed a subsidy. If any row is wrong, nothing is granted.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Grant {
    /// The list's name, such as the month. A second grant with it does nothing.
    pub reference: String,
    /// The last day on which it can be collected.
    #[serde(default)]
    pub expires: Option<Date>,
    /// One for each card.
    pub rows: Vec<Subsidy>,
}

/// One row of a [`Grant`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subsidy {
    /// Where it stands in its file, for messages.
    #[serde(default)]
    pub line: u64,
    /// The card.
    pub serial: Serial,
    /// A row of zero is passed over.
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
}

/// What [`Grant::read_rows`] found in a file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SubsidyFile {
    /// The rows that could be read.
    pub rows: Vec<Subsidy>,
    /// Those that could not.
    pub unreadable: Vec<RefusedRow>,
    /// The sheets that were skipped. Tell the operator.
    pub hidden_sheets: Vec<String>,
}

/// What a [`Grant`] did.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Granted {
    /// How many cards are owed a subsidy.
    pub granted: u64,
    /// The sum of those.
    #[serde(rename = "amount_fen")]
    pub amount: Total,
    /// The rows that stopped it.
    pub refused: Vec<RefusedRow>,
}

/// A row that cannot be granted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RefusedRow {
    /// Its line.
    pub line: u64,
    /// Why, in English.
    pub cause: String,
    /// The same in Chinese.
    pub cause_zh: String,
}

task!(Grant => Once<Granted>, "/v1/office/subsidies", Operator);

/// A grant's rows, once the register has been asked.
struct Checked {
    /// With the shadow that each goes to.
    good: Vec<(Account, Amount)>,
    refused: Vec<RefusedRow>,
}

impl Grant {
    /// One with no end.
    pub fn new(reference: &str, rows: Vec<Subsidy>) -> Self {
        Self { reference: reference.into(), expires: None, rows }
    }

    /// Reads a CSV or xlsx file with the columns number and amount.
    pub fn read_rows(path: &Path) -> Result<SubsidyFile> {
        let mut table = Table::open_people(path, COLUMNS)?;
        let hidden_sheets = table.hidden_sheets().to_vec();
        let mut file = SubsidyFile { hidden_sheets, ..SubsidyFile::default() };
        while let Some(row) = table.next_row()? {
            match parse(row) {
                Ok(subsidy) => file.rows.push(subsidy),
                Err(cause) => file.unreadable.push(RefusedRow::new(row.line(), &cause)),
            }
        }
        Ok(file)
    }

    fn check(&self, tx: &mut Tx<'_>) -> Result<Checked> {
        let (mut good, mut refused, mut lines) = (Vec::new(), Vec::new(), HashMap::new());
        for row in self.rows.iter().filter(|row| row.amount > Amount::ZERO) {
            let shadow = match shadow_for(tx, row.serial) {
                Err(fault) if fault.kind() == ErrorKind::Storage => return Err(fault),
                Err(cause) => Err(cause),
                Ok(shadow) => match lines.insert(shadow, row.line) {
                    Some(first) => Err(error!(
                        Input,
                        "the card is also on line {first}", "该卡已出现在第 {first} 行"
                    )),
                    None => Ok(shadow),
                },
            };
            match shadow {
                Ok(shadow) => good.push((shadow, row.amount)),
                Err(cause) => refused.push(RefusedRow::new(row.line, &cause)),
            }
        }
        Ok(Checked { good, refused })
    }

    fn grant(
        &self,
        tx: &mut Tx<'_>,
        now: DateTime,
        reference: &str,
        rows: &[(Account, Amount)],
    ) -> Result<Granted> {
        let mut granted = Granted::default();
        for &(shadow, amount) in rows {
            let mut due = Owed::new(shadow, DueKind::Subsidy, true, format!("subsidy {reference}"));
            due.expires = self.expires;
            due.open(tx, now, Purpose::Subsidy, Account::SUBSIDY, amount)?
                .post(tx, now, &due.note)?;
            granted.granted += 1;
            granted.amount = granted.amount + amount;
        }
        Ok(granted)
    }
}

impl Work<Once<Granted>> for Grant {
    fn run(&self, Office { host, .. }: Office<'_>) -> Result<Once<Granted>> {
        let now = host.now();
        host.store().write(|tx| {
            Owed::lapse_expired(tx, now)?;
            if let Some(earlier) = earlier_answer(tx, SCOPE, &self.reference)? {
                return Ok(earlier);
            }
            if let Some(last) = self.expires.filter(|&last| last < now.date()) {
                return Err(error!(Input, "{last} has passed", "{last} 已过"));
            }
            let Checked { good, refused } = self.check(tx)?;
            if !refused.is_empty() || good.is_empty() {
                let answer = Granted { refused, ..Granted::default() };
                return Ok(Once { answer, is_repeat: false });
            }
            once(tx, now, SCOPE, &self.reference, |tx, reference| {
                self.grant(tx, now, reference, &good)
            })
        })
    }
}

fn parse(row: Row<'_>) -> Result<Subsidy> {
    let number = row.cell(0)?.code()?;
    let serial = Serial::from_digits(&number).or_else(|| number.parse().ok());
    let serial = serial.ok_or_else(|| {
        let number = names::excerpt(&number);
        error!(Input, "{number} is no card number", "{number} 不是卡号")
    })?;
    Ok(Subsidy { line: row.line(), serial, amount: row.cell(1)?.yuan()? })
}

/// A list may still have the number of a card that has been replaced.
fn shadow_for(tx: &mut Tx<'_>, serial: Serial) -> Result<Account> {
    let card = replacements::latest_successor(tx, CardId::of(serial))?;
    let holding = Holding::of_id(tx, card)?;
    if Closing::of(tx, card)?.is_some() {
        return Err(Decline::Closed.into());
    }
    let booked = holding.wallet_or_purse(SUBSIDY_WALLET)?;
    if !booked.shadow.holds_money() {
        return Err(error!(Input, "the card's wallet 02 counts uses", "该卡的钱包 02 是计次钱包"));
    }
    Ok(booked.shadow)
}

impl RefusedRow {
    fn new(line: u64, cause: &HostError) -> Self {
        Self { line, cause: cause.explain(Lang::En), cause_zh: cause.explain(Lang::Zh) }
    }
}

impl Explain for RefusedRow {
    fn explain(&self, lang: Lang) -> String {
        let Self { line, cause, cause_zh } = self;
        say!(lang, "line {line}: {cause}", "第 {line} 行：{cause_zh}")
    }
}
