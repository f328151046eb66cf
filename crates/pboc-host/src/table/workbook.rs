//! An Excel workbook, with each cell as the text that a CSV file would hold.

use std::fmt::{Display, Write};
use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;

use calamine::{DataRef, Reader, SheetVisible, Xlsx};

use super::{Content, Fields, LONGEST_ROW};
use crate::error::{HostError, Result, error};

/// A workbook's shared strings are held in memory, so its unpacked size is bounded.
const LARGEST: u64 = 1 << 30;
/// So is its ratio to the file's size, above a size that is harmless.
const MOST_RATIO: u64 = 100;
const HARMLESS: u64 = 16 << 20;
/// Few, since a row that reaches the last column takes 256 KiB.
const ROWS_AHEAD: usize = 128;
const COLUMNS: u32 = 16_384;

enum Event {
    /// The names of the sheets that are left out. It comes first.
    Skipped(Vec<String>),
    Row(Fields, f64),
    SheetEnd,
    Fault(HostError),
}

/// The library's reader borrows its workbook, so both live on a thread of their own.
pub(super) struct Workbook {
    events: Receiver<Event>,
    state: State,
    progress: f64,
    skipped: Vec<String>,
}

#[derive(PartialEq)]
enum State {
    InSheet,
    BetweenSheets,
    Ended,
}

impl Workbook {
    pub(super) fn read(file: BufReader<File>, content: Content) -> Self {
        let (sender, events) = sync_channel(ROWS_AHEAD);
        thread::spawn(move || {
            // A file that makes the library panic must not pass for one that has ended.
            let sent = std::panic::catch_unwind(|| send_sheets(file, content, &sender));
            if let Err(fault) = sent.unwrap_or_else(|_| Err(damaged("?"))) {
                sender.send(Event::Fault(fault)).ok();
            }
        });
        Self { events, state: State::InSheet, progress: 0.0, skipped: Vec::new() }
    }

    /// The next row of this sheet.
    pub(super) fn next(&mut self, fields: &mut Fields) -> Result<bool> {
        if self.state == State::InSheet {
            match self.events.recv() {
                Ok(Event::Row(row, progress)) => (*fields, self.progress) = (row, progress),
                Ok(Event::Skipped(names)) => {
                    self.skipped = names;
                    return self.next(fields);
                }
                Ok(Event::SheetEnd) => self.state = State::BetweenSheets,
                Ok(Event::Fault(fault)) => return Err(fault),
                Err(_) => self.state = State::Ended,
            }
        }
        Ok(self.state == State::InSheet)
    }

    pub(super) fn next_sheet(&mut self) -> Result<bool> {
        while self.next(&mut Fields::default())? {}
        if self.state == State::BetweenSheets {
            self.state = State::InSheet;
        }
        Ok(self.state == State::InSheet)
    }

    pub(super) fn skipped(&self) -> &[String] {
        &self.skipped
    }

    pub(super) fn progress(&self) -> f64 {
        self.progress
    }
}

/// Stops early, and quietly, once nobody listens.
fn send_sheets(
    mut file: BufReader<File>,
    content: Content,
    sender: &SyncSender<Event>,
) -> Result<()> {
    let size = file.get_ref().metadata().map_err(damaged)?.len();
    check_size(&mut file, size)?;
    let mut workbook =
        Xlsx::new(Rationed { file, left: 3 * size + (16 << 10) }).map_err(damaged)?;
    let mut sheets = workbook.sheets_metadata().to_vec();
    sheets.retain(|sheet| sheet.typ == calamine::SheetType::WorkSheet);
    if content == Content::People {
        let hidden = sheets.extract_if(.., |sheet| sheet.visible != SheetVisible::Visible);
        let names = hidden.map(|sheet| crate::names::excerpt(&sheet.name)).collect();
        sender.send(Event::Skipped(names)).ok();
    }
    for sheet in &sheets {
        let mut cells = workbook.worksheet_cells_reader(&sheet.name).map_err(damaged)?;
        let rows = f64::from(cells.dimensions().end.0) + 1.0;
        let send = |row: Fields| {
            let progress = (row.line as f64 / rows).min(1.0);
            sender.send(Event::Row(row, progress)).is_ok()
        };
        let mut row = Fields::default();
        while let Some(cell) = cells.next_cell().map_err(damaged)? {
            let (line, column) = cell.get_position();
            let line = u64::from(line) + 1;
            if line != row.line
                && !send(std::mem::replace(&mut row, Fields { line, ..Fields::default() }))
            {
                return Ok(());
            }
            put(&mut row, column.min(COLUMNS) as usize, cell.get_value());
        }
        if !send(row) || sender.send(Event::SheetEnd).is_err() {
            break;
        }
    }
    Ok(())
}

/// No part unpacks to more than it declares. The library's own sum leaves out a zip that was
/// written as a stream.
fn check_size(file: &mut BufReader<File>, size: u64) -> Result<()> {
    let mut archive = zip::ZipArchive::new(file).map_err(damaged)?;
    let mut room = LARGEST;
    for index in 0..archive.len() {
        let declared = archive.by_index_raw(index).map_err(damaged)?.size();
        room = room.checked_sub(declared).ok_or_else(|| {
            error!(
                Input,
                "the workbook unpacks to more than 1 GiB: save it as CSV",
                "工作簿解压后超过 1 GiB：请另存为 CSV"
            )
        })?;
    }
    if LARGEST - room > HARMLESS.max(size.saturating_mul(MOST_RATIO)) {
        return Err(error!(
            Input,
            "the workbook unpacks to more than {MOST_RATIO} times its size: save it as CSV",
            "工作簿解压后超过其大小的 {MOST_RATIO} 倍：请另存为 CSV"
        ));
    }
    Ok(())
}

/// A file that gives so many bytes in all. Else a workbook could list one large sheet without end.
struct Rationed {
    file: BufReader<File>,
    left: u64,
}

impl Read for Rationed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        let left = self.left.checked_sub(count as u64);
        self.left = left.ok_or_else(|| io::Error::other("it uses one part many times"))?;
        Ok(count)
    }
}

impl Seek for Rationed {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

fn put(row: &mut Fields, column: usize, value: &DataRef<'_>) {
    if row.text.len() + text_of(value).map_or(0, str::len) > LONGEST_ROW {
        return row.too_long();
    }
    if !row.spans.is_empty() {
        row.text.push(',');
    }
    let start = row.text.len();
    // Writing to a string cannot fail.
    write_value(&mut row.text, value).ok();
    row.spans.resize(column, 0..0);
    row.spans.push(start..row.text.len());
}

fn text_of<'a>(value: &'a DataRef<'_>) -> Option<&'a str> {
    match value {
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            Some(text)
        }
        DataRef::SharedString(text) => Some(text),
        _ => None,
    }
}

fn write_value(text: &mut String, value: &DataRef<'_>) -> std::fmt::Result {
    match value {
        DataRef::Int(number) => write!(text, "{number}"),
        // Excel keeps 15 digits and makes the rest zeros. Another program's 16th digit is exact.
        DataRef::Float(number) if *number >= 1e15 && (*number >= 9e15 || number % 10.0 == 0.0) => {
            text.write_str(&format!("{number:E}").replace('E', "E+"))
        }
        DataRef::Float(number) if number.fract() != 0.0 => write!(text, "{}", as_shown(*number)),
        DataRef::Float(number) => write!(text, "{number}"),
        DataRef::Bool(value) => write!(text, "{value}"),
        DataRef::DateTime(value) => {
            // To the nearest second: a time is stored as a fraction of a day.
            let second = (value.as_f64().fract() * 86_400.0).round().min(86_399.0) as u32;
            if value.as_f64() >= 1.0 {
                let (year, month, day, ..) = value.to_ymd_hms_milli();
                write!(text, "{year}-{month:02}-{day:02} ")?;
            }
            write!(text, "{:02}:{:02}:{:02}", second / 3600, second / 60 % 60, second % 60)
        }
        DataRef::Error(fault) => write!(text, "{fault}"),
        _ => text.write_str(text_of(value).unwrap_or_default()),
    }
}

/// To the 15 digits that a spreadsheet shows: `=330*0.01` is stored as 3.3000000000000003.
fn as_shown(number: f64) -> f64 {
    format!("{number:.14e}").parse().unwrap_or(number)
}

fn damaged(cause: impl Display) -> HostError {
    error!(Input, "the workbook cannot be read: {cause}", "无法读取工作簿：{cause}")
}
