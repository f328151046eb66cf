//! Tables as people save them: CSV in any encoding and with any separator, or an Excel workbook.

mod cell;
mod csv;
mod foreign;
mod scan;
mod workbook;

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::ops::Range;
use std::path::{Path, PathBuf};

pub use cell::Cell;
pub(crate) use cell::spreadsheet_text;
use csv::Csv;
use pboc_core::text::narrow;
use workbook::Workbook;

use crate::error::{HostError, Result, error};

/// The most rows, not counting empty ones, that may stand above the header.
const TITLE_ROWS: usize = 50;
/// The longest row, in bytes.
const LONGEST_ROW: usize = 65_536;

/// A column that a [`Table`] looks for.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    names: &'static [&'static str],
    required: bool,
}

impl Column {
    /// A card's number, which is required.
    pub const CARD_NUMBER: Self = Self::required(&[
        "number",
        "serial",
        "card number",
        "serial number",
        "卡号",
        "应用序列号",
        "卡序列号",
        "序列号",
    ]);

    /// Messages use the first name. Case, spaces and punctuation do not matter in any.
    pub const fn required(names: &'static [&'static str]) -> Self {
        Self { names, required: true }
    }

    pub const fn optional(names: &'static [&'static str]) -> Self {
        Self { names, required: false }
    }

    fn name(&self) -> &'static str {
        self.names.first().unwrap_or(&"")
    }

    /// How good a name for it the heading is: 0 is best.
    fn rank(&self, heading: &str) -> Option<usize> {
        self.names.iter().position(|name| letters(name).eq(letters(heading)))
    }
}

fn letters(text: &str) -> impl Iterator<Item = char> {
    text.chars().map(narrow).filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase)
}

/// One row as it was read. Its buffers serve every row in turn.
#[derive(Default)]
struct Fields {
    line: u64,
    text: String,
    spans: Vec<Range<usize>>,
    /// Why the row cannot be split into cells.
    fault: Option<HostError>,
}

impl Fields {
    fn start(&mut self, line: u64) {
        (self.line, self.fault) = (line, None);
        self.text.clear();
        self.spans.clear();
    }

    #[inline(always)]
    fn get(&self, index: usize) -> &str {
        let Some(span) = self.spans.get(index) else { return "" };
        cell::unwrap(&self.text[span.clone()])
    }

    fn all(&self) -> impl Iterator<Item = &str> {
        (0..self.spans.len()).map(|index| self.get(index))
    }

    fn too_long(&mut self) {
        self.fault = Some(error!(
            Input,
            "the row is longer than {LONGEST_ROW} bytes", "该行超过 {LONGEST_ROW} 字节"
        ));
    }
}

/// What a table lists.
#[derive(Clone, Copy, PartialEq)]
enum Content {
    /// Each row has its own proof, so none can do harm, and none may be left out.
    Records,
    /// Rows are taken on trust, so they must be just what their author sees.
    People,
}

enum Source {
    Csv(Box<Csv>),
    Workbook(Workbook),
}

/// Reads a table a row at a time, in constant memory. One bad row does not stop the others.
///
/// The header may follow a title, and its columns may come in any order. Empty rows, repeats of the
/// header and a row of totals are passed over. Of a workbook, every sheet with the header is read.
pub struct Table {
    path: PathBuf,
    content: Content,
    source: Source,
    columns: &'static [Column],
    /// For each column, its place in a row and the name by which it was found.
    places: Vec<Option<(usize, &'static str)>>,
    unused: Vec<String>,
    fields: Fields,
    /// How many sheets have ended.
    sheet: usize,
    /// Whether the present row is one of totals.
    is_totals: bool,
}

/// A row of a [`Table`].
#[derive(Clone, Copy)]
pub struct Row<'a>(&'a Table);

impl Table {
    /// Fails if the file cannot be read or has no header with the required columns.
    pub fn open(path: &Path, columns: &'static [Column]) -> Result<Self> {
        Self::open_as(Content::Records, path, columns)
    }

    /// The same for a list of people. Hidden sheets are skipped, and a code page that would garble
    /// names is refused.
    pub fn open_people(path: &Path, columns: &'static [Column]) -> Result<Self> {
        Self::open_as(Content::People, path, columns)
    }

    fn open_as(content: Content, path: &Path, columns: &'static [Column]) -> Result<Self> {
        let unreadable = |cause| HostError::reading(path, &cause);
        let file = File::open(path).map_err(unreadable)?;
        let size = file.metadata().map_err(unreadable)?.len();
        let mut file = BufReader::new(file);
        let source = match file.fill_buf().map_err(unreadable)? {
            [b'P', b'K', 3, 4, ..] => Source::Workbook(Workbook::read(file, content)),
            [0xD0, 0xCF, 0x11, 0xE0, ..] => {
                return Err(error!(
                    Input,
                    "{} is an old or encrypted Excel file: save it as .xlsx or CSV",
                    "{} 是旧版或加密的 Excel 文件：请另存为 .xlsx 或 CSV",
                    path.display()
                ));
            }
            _ => Source::Csv(Csv::new(file, size).into()),
        };
        let mut table = Self {
            path: path.into(),
            content,
            source,
            columns,
            places: Vec::new(),
            unused: Vec::new(),
            fields: Fields::default(),
            sheet: 0,
            is_totals: false,
        };
        table.find_header().map_err(|error| table.place(error))?;
        Ok(table)
    }

    /// `None` at the end. An error means that the rest of the file cannot be read.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        while self.next_row_or_totals()?.is_some() {
            if !self.is_totals {
                return Ok(Some(Row(self)));
            }
        }
        Ok(None)
    }

    /// The same, without passing over a row of totals.
    pub(crate) fn next_row_or_totals(&mut self) -> Result<Option<Row<'_>>> {
        self.advance().map_err(|error| self.place(error)).map(|more| more.then_some(Row(self)))
    }

    /// The headings that name none of the columns.
    pub fn unused_headings(&self) -> &[String] {
        &self.unused
    }

    /// The names of the hidden sheets that are skipped.
    pub fn hidden_sheets(&self) -> &[String] {
        match &self.source {
            Source::Csv(_) => &[],
            Source::Workbook(workbook) => workbook.skipped(),
        }
    }

    /// How much of the file has been read, from 0 to 1.
    pub fn progress(&self) -> f64 {
        match &self.source {
            Source::Csv(csv) => csv.progress(),
            Source::Workbook(workbook) => workbook.progress(),
        }
    }

    fn advance(&mut self) -> Result<bool> {
        loop {
            if self.read()? {
                // Nearly every row starts with a digit, and needs no further look.
                let is_plain = self.fields.get(0).starts_with(|c: char| c.is_ascii_digit());
                self.is_totals = !is_plain && self.starts_with_totals();
                if is_plain || !self.is_furniture() {
                    return Ok(true);
                }
            } else if !(self.next_sheet()? && self.header_of_any_sheet()?.is_ok()) {
                return Ok(false);
            }
        }
    }

    /// The next row of this sheet that is not empty.
    fn read(&mut self) -> Result<bool> {
        loop {
            let more = match &mut self.source {
                Source::Csv(csv) => csv.read(&mut self.fields)?,
                Source::Workbook(workbook) => workbook.next(&mut self.fields)?,
            };
            if self.content == Content::People {
                self.ensure_known_code_page()?;
            }
            if !more || self.fields.fault.is_some() || self.fields.all().any(|f| !f.is_empty()) {
                return Ok(more);
            }
        }
    }

    fn next_sheet(&mut self) -> Result<bool> {
        self.sheet += 1;
        match &mut self.source {
            Source::Csv(_) => Ok(false),
            Source::Workbook(workbook) => workbook.next_sheet(),
        }
    }

    fn ensure_known_code_page(&self) -> Result<()> {
        let Source::Csv(csv) = &self.source else { return Ok(()) };
        let Some(code_page) = csv.foreign_code_page() else { return Ok(()) };
        Err(error!(
            Input,
            "its encoding seems to be {code_page}, which would be read garbled: save it as CSV UTF-8 or as .xlsx",
            "文件的编码似乎是 {code_page}，读出来会是乱码：请另存为 CSV UTF-8 或 .xlsx"
        ))
    }

    fn find_header(&mut self) -> Result<()> {
        let Err(missing) = self.header_of_any_sheet()? else { return Ok(()) };
        self.ensure_known_code_page()?;
        let (missing, hidden) = (missing.join(", "), self.hidden_sheets().join(", "));
        if !hidden.is_empty() {
            return Err(error!(
                Input,
                "no header names every column: {missing} not found, and hidden sheets are skipped: {hidden}",
                "没有包含全部列名的表头：缺少 {missing}；隐藏的工作表已跳过：{hidden}"
            ));
        }
        Err(error!(
            Input,
            "no header names every column: {missing} not found",
            "没有包含全部列名的表头：缺少 {missing}"
        ))
    }

    /// Else the columns that the likeliest row lacks.
    fn header_of_any_sheet(&mut self) -> Result<Result<(), Vec<&'static str>>> {
        let required = self.columns.iter().filter(|column| column.required);
        let mut fewest: Vec<_> = required.map(Column::name).collect();
        loop {
            for _ in 0..=TITLE_ROWS {
                if !self.read()? {
                    break;
                }
                match self.take_header()? {
                    missing if missing.is_empty() => return Ok(Ok(())),
                    missing if missing.len() < fewest.len() => fewest = missing,
                    _ => {}
                }
            }
            if !self.next_sheet()? {
                return Ok(Err(fewest));
            }
        }
    }

    /// Takes the present row as the header, and gives the required columns that it lacks.
    fn take_header(&mut self) -> Result<Vec<&'static str>> {
        let (mut missing, mut repeated) = (Vec::new(), None);
        self.places.clear();
        for column in self.columns {
            let ranked = |(place, heading)| Some((column.rank(heading)?, place));
            let mut found: Vec<_> = self.fields.all().enumerate().filter_map(ranked).collect();
            found.sort_unstable();
            match found[..] {
                [] if column.required => missing.push(column.name()),
                [(first, _), (second, _), ..] if first == second => repeated = Some(column.name()),
                _ => {}
            }
            self.places.push(found.first().map(|&(rank, place)| (place, column.names[rank])));
        }
        let is_used = |index| self.places.iter().flatten().any(|&(place, _)| place == index);
        let unused = self
            .fields
            .all()
            .enumerate()
            .filter(|&(index, text)| !is_used(index) && !text.is_empty());
        self.unused = unused.map(|(_, text)| pboc_core::text::printable(text)).collect();
        match (missing.is_empty(), repeated, &mut self.source) {
            (true, Some(name), _) => {
                return Err(error!(Input, "two columns are named {name}", "有两列都名为 {name}"));
            }
            (true, None, Source::Csv(csv)) => csv.keep_separator(),
            _ => {}
        }
        Ok(missing)
    }

    fn starts_with_totals(&self) -> bool {
        let words = ["total", "totals", "subtotal", "sum", "合计", "总计", "小计"];
        words.iter().any(|word| word.chars().eq(letters(self.fields.get(0))))
    }

    /// Whether the row is the header again, a comment or a code fence.
    fn is_furniture(&self) -> bool {
        let first = self.fields.get(0);
        let heading = |(column, place): (&Column, &Option<(usize, _)>)| {
            place.is_none_or(|(place, _)| column.rank(self.fields.get(place)).is_some())
        };
        let is_remark = first.starts_with('#') || self.fields.text.starts_with("```");
        (is_remark && self.fields.all().skip(1).all(str::is_empty))
            || self.columns.iter().zip(&self.places).all(heading)
    }

    fn place(&self, error: HostError) -> HostError {
        error.at(|_| self.path.display().to_string())
    }
}

impl<'a> Row<'a> {
    /// Its line in the file, or its row in the sheet, counted from 1.
    pub fn line(self) -> u64 {
        self.0.fields.line
    }

    pub(crate) fn is_totals(self) -> bool {
        self.0.is_totals
    }

    /// It rises with each sheet of a workbook.
    pub(crate) fn sheet(self) -> usize {
        self.0.sheet
    }

    /// The cell of the column with this index among those given to [`Table::open`]. It is empty if
    /// the table lacks the column. Fails if the row cannot be split into cells.
    #[inline(always)]
    pub fn cell(self, column: usize) -> Result<Cell<'a>> {
        let Table { fields, places, columns, .. } = self.0;
        if let Some(fault) = &fields.fault {
            return Err(fault.clone());
        }
        Ok(match places.get(column) {
            Some(&Some((place, heading))) => Cell { heading, text: fields.get(place) },
            _ => Cell { heading: columns.get(column).map_or("", Column::name), text: "" },
        })
    }

    /// The row's text, to be kept with the reason why it was refused.
    pub(crate) fn content(self) -> String {
        crate::names::excerpt(&self.0.fields.text)
    }
}
