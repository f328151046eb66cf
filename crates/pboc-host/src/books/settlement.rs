//! What each merchant has earned, day by day.

use std::io::{self, Write};

use pboc_core::{Date, Lang, Total};
use pboc_proto::TerminalId;
use serde::Serialize;

use pboc_proto::ecard::EnterpriseId;

use crate::error::Result;
use crate::scheme::Host;
use crate::store::{big_endian, from_row};
use crate::table::spreadsheet_text;

/// The day under which a sale is counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DayOf {
    /// The day of the sale. A terminal that uploads late changes a past day.
    #[default]
    Sale,
    /// The day it was cleared. A day that has ended never changes, so pay merchants by this.
    Clearing,
}

/// One merchant's day.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Settlement {
    pub day: Date,
    pub merchant: Option<String>,
    pub name: Option<String>,
    /// A terminal that has no merchant stands by itself.
    pub terminal: Option<TerminalId>,
    pub count: i64,
    #[serde(rename = "amount_fen")]
    pub amount: Total,
    /// Served from E-Card Pass wallets that count uses.
    pub uses: i64,
}

from_row!(Settlement { day, merchant, name, terminal, count, amount, uses });

impl Host {
    /// The sales from one day to another, both included. An end that is not given is open.
    pub fn settlement(
        &self,
        from: Option<Date>,
        to: Option<Date>,
        by: DayOf,
    ) -> Result<Vec<Settlement>> {
        self.settlement_of(None, from, to, by)
    }

    pub(crate) fn settlement_of(
        &self,
        enterprise: Option<EnterpriseId>,
        from: Option<Date>,
        to: Option<Date>,
        by: DayOf,
    ) -> Result<Vec<Settlement>> {
        if by == DayOf::Clearing {
            self.end_past_days()?;
        }
        let day = if by == DayOf::Sale { "day" } else { "cleared" };
        let sql = format!(
            "SELECT {day} AS day, NULLIF(merchant, '') AS merchant, name,
                    CASE merchant WHEN '' THEN terminal END AS terminal,
                    CAST(SUM(count) AS BIGINT) AS count, CAST(SUM(amount) AS BIGINT) AS amount,
                    CAST(SUM(uses) AS BIGINT) AS uses
             FROM takings LEFT JOIN merchants ON id = merchant
             WHERE {day} >= COALESCE(?1, {day}) AND {day} <= COALESCE(?2, {day})
               AND (?3 = -1 OR terminal IN
                    (SELECT terminal FROM enterprise_terminals WHERE enterprise = ?3))
             GROUP BY 1, 2, 3, 4 ORDER BY 1, 2 NULLS LAST, 4"
        );
        let enterprise = enterprise.map_or(-1, |id| big_endian(&id.0));
        self.store().read(|tx| tx.all(&sql, &[&from, &to, &enterprise]))
    }
}

impl Settlement {
    /// Writes CSV for a spreadsheet: UTF-8 with its mark, amounts in yuan, and no text that could
    /// be taken for a formula or lose its digits.
    pub fn write_csv(rows: &[Self], lang: Lang, mut out: impl Write) -> io::Result<()> {
        let header = lang.pick(
            "day,merchant,name,terminal,count,amount_yuan,uses",
            "日期,商户号,商户名称,终端号,笔数,金额(元),次数",
        );
        write!(out, "\u{FEFF}{header}\r\n")?;
        for Self { day, merchant, name, terminal, count, amount, uses } in rows {
            let terminal = terminal.map(|terminal| terminal.to_string());
            let [merchant, name, terminal] = [merchant, name, &terminal]
                .map(|text| text.as_deref().map(spreadsheet_text).unwrap_or_default());
            write!(out, "{day},{merchant},{name},{terminal},{count},{amount},{uses}\r\n")?;
        }
        out.flush()
    }
}
