//! The accounts as tables: for the screen, for CSV, and for a workbook.

use std::io::{self, Write};

use pboc_core::{Lang, Total};
use rust_xlsxwriter::{Format, Workbook, XlsxError};

use super::report::{Accounts, Line, Lines, MoneyKind};
use crate::table::spreadsheet_text;

/// One of the three tables of [`Accounts`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sheet {
    /// Its name.
    pub title: &'static str,
    /// One for each column.
    pub headings: Vec<&'static str>,
    /// Its cells, row by row.
    pub rows: Vec<Vec<Figure>>,
}

/// One cell of a [`Sheet`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Figure {
    /// A name or a number that is no quantity.
    Text(String),
    /// Money.
    Yuan(Total),
    /// Sales or uses.
    Count(i64),
}

impl std::fmt::Display for Figure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Text(text) => text.fmt(f),
            Self::Yuan(total) => total.fmt(f),
            Self::Count(count) => count.fmt(f),
        }
    }
}

impl Accounts {
    /// Cardholders' money, merchants and tills. In the first, each column adds up to its last row.
    pub fn sheets(&self, lang: Lang) -> [Sheet; 3] {
        [self.by_kind(lang), self.by_merchant(lang), self.by_till(lang)]
    }

    fn by_kind(&self, lang: Lang) -> Sheet {
        let mut headings = vec![lang.pick("Line", "项目"), lang.pick("All", "合计")];
        headings.extend(self.kinds.iter().map(|it| kind_name(it.kind, lang)));
        let row = |name: &str, figure: &dyn Fn(Lines) -> Total| {
            let columns = [self.lines].into_iter().chain(self.kinds.iter().map(|it| it.lines));
            let figures = columns.map(|lines| Figure::Yuan(figure(lines)));
            Vec::from_iter([Figure::Text(name.into())].into_iter().chain(figures))
        };
        let mut rows = vec![row(lang.pick("Opening", "期初余额"), &|lines| lines.opening)];
        for line in Line::ALL {
            let is_usual = Line::ALL[..5].contains(&line);
            if is_usual || self.kinds.iter().any(|it| it.lines.get(line) != Total::ZERO) {
                let signed = |lines: Lines| {
                    if line.takes_away() { -lines.get(line) } else { lines.get(line) }
                };
                rows.push(row(line_name(line, lang), &signed));
            }
        }
        rows.push(row(lang.pick("Closing", "期末余额"), &|lines| lines.closing));
        Sheet { title: lang.pick("Owed to cardholders", "应付持卡人"), headings, rows }
    }

    fn by_merchant(&self, lang: Lang) -> Sheet {
        let headings = lang.pick(
            "Merchant|Name|Opening|Sales|Refunds|Paid|Owed|Uses",
            "商户号|名称|期初应付|消费|退款|已付|期末应付|次数",
        );
        let rows = self.merchants.iter().map(|it| {
            let id =
                it.merchant.clone().unwrap_or_else(|| lang.pick("(none)", "（无商户）").into());
            let mut row = vec![Figure::Text(id), Figure::Text(it.name.clone().unwrap_or_default())];
            row.extend([it.opening, it.sales, it.refunds, it.paid, it.owed].map(Figure::Yuan));
            row.push(Figure::Count(it.uses));
            row
        });
        let title = lang.pick("Owed to merchants", "应付商户");
        Sheet { title, headings: headings.split('|').collect(), rows: rows.collect() }
    }

    fn by_till(&self, lang: Lang) -> Sheet {
        let headings = lang.pick(
            "Till|Count|Sales|Refunds|Cash in|Cash out|Uses",
            "终端号|笔数|消费|退款|现金收入|现金支出|次数",
        );
        let rows = self.tills.iter().map(|it| {
            let mut row = vec![Figure::Text(it.terminal.to_string()), Figure::Count(it.count)];
            row.extend([it.sales, it.refunds, it.cash_in, it.cash_out].map(Figure::Yuan));
            row.push(Figure::Count(it.uses));
            row
        });
        let title = lang.pick("Tills", "终端");
        Sheet { title, headings: headings.split('|').collect(), rows: rows.collect() }
    }

    /// The tables one below another, as [`Settlement::write_csv`](crate::Settlement::write_csv) writes.
    pub fn write_csv(&self, lang: Lang, mut out: impl Write) -> io::Result<()> {
        write!(out, "\u{FEFF}")?;
        for Sheet { title, headings, rows } in self.sheets(lang) {
            write!(out, "{title}\r\n{}\r\n", headings.join(","))?;
            for row in rows {
                let cell = |figure: &Figure| match figure {
                    Figure::Text(text) => spreadsheet_text(text),
                    number => number.to_string(),
                };
                write!(out, "{}\r\n", Vec::from_iter(row.iter().map(cell)).join(","))?;
            }
            write!(out, "\r\n")?;
        }
        out.flush()
    }

    /// A workbook with a sheet for each table. Text is never a formula there.
    pub fn write_xlsx(&self, lang: Lang, mut out: impl Write) -> io::Result<()> {
        out.write_all(&self.workbook(lang).map_err(io::Error::other)?)
    }

    fn workbook(&self, lang: Lang) -> Result<Vec<u8>, XlsxError> {
        let (bold, yuan) = (Format::new().set_bold(), Format::new().set_num_format("#,##0.00"));
        let mut workbook = Workbook::new();
        for Sheet { title, headings, rows } in self.sheets(lang) {
            let sheet = workbook.add_worksheet().set_name(title)?;
            sheet.write_row_with_format(0, 0, headings, &bold)?;
            for (row, figures) in (1..).zip(rows) {
                for (column, figure) in (0..).zip(figures) {
                    match figure {
                        Figure::Text(text) => sheet.write_string(row, column, text),
                        Figure::Count(count) => sheet.write_number(row, column, count as f64),
                        Figure::Yuan(total) => sheet.write_number_with_format(
                            row,
                            column,
                            total.fen() as f64 / 100.0,
                            &yuan,
                        ),
                    }?;
                }
            }
            sheet.set_column_range_width(0, 7, 16)?;
        }
        workbook.save_to_buffer()
    }
}

fn kind_name(kind: MoneyKind, lang: Lang) -> &'static str {
    match kind {
        MoneyKind::Purse => lang.pick("Purses", "电子钱包"),
        MoneyKind::Wallet => lang.pick("Wallets", "一卡通钱包"),
        MoneyKind::SubsidyWallet => lang.pick("Subsidy wallets", "补贴钱包"),
        MoneyKind::Ecash => lang.pick("Electronic cash", "电子现金"),
        MoneyKind::Account => lang.pick("Accounts", "账户"),
    }
}

fn line_name(line: Line, lang: Lang) -> &'static str {
    match line {
        Line::CashIn => lang.pick("Cash in", "现金收入"),
        Line::Subsidy => lang.pick("Subsidy", "补贴"),
        Line::Sales => lang.pick("Sales", "消费"),
        Line::Refunds => lang.pick("Refunds", "退款"),
        Line::CashOut => lang.pick("Cash out", "现金支出"),
        Line::Lapsed => lang.pick("Lapsed subsidy", "补贴收回"),
        Line::TakenOver => lang.pick("Cards taken over", "接管卡余额"),
        Line::Adjustments => lang.pick("Adjustments", "调账"),
        Line::Losses => lang.pick("Losses borne", "发卡方承担的损失"),
        Line::Transfers => lang.pick("Transfers", "划转"),
    }
}
