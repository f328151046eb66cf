//! Workbooks, read as a roster is. The input is a whole file, its parts, or the rows of its sheet.

#![no_main]

use std::io::{Cursor, Write};

use pboc_fuzz::{explained, file_of, reached};
use pboc_host::table::{Column, Table};
use zip::write::{SimpleFileOptions, ZipWriter};

const COLUMNS: &[Column] = &[
    Column::required(&["number", "卡号"]),
    Column::optional(&["name"]),
    Column::optional(&["expiry"]),
];

/// A fuzzer cannot keep a zip's checksums right. So each line is a part: its name, a space and XML.
fn zipped(input: &[u8]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let stored = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for line in input.split(|&byte| byte == b'\n') {
        let mut halves = line.splitn(2, |&byte| byte == b' ');
        if zip.start_file(String::from_utf8_lossy(halves.next().unwrap()), stored).is_ok() {
            zip.write_all(halves.next().unwrap_or_default()).unwrap();
        }
    }
    zip.finish().unwrap().into_inner()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (up_to_header, _) = include_str!("../workbook.txt").split_once(r#"<row r="2">"#).unwrap();
    let file = file_of(&match input {
        [b'P', b'K', ..] => input.into(),
        [b'_', ..] => zipped(input),
        rows => zipped(&[up_to_header.as_bytes(), rows].concat()),
    });
    let Some(mut table) = explained(Table::open(file.path(), COLUMNS)) else { return };
    reached("the rows");
    while let Some(row) = explained(table.next_row()).flatten() {
        for cell in (0..COLUMNS.len()).filter_map(|column| explained(row.cell(column))) {
            _ = (explained(cell.code()), explained(cell.date()));
        }
    }
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
    pboc_fuzz::mutate_text(data, size, most, seed)
});
