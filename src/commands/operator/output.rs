//! Tables, progress bars and new files.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use pboc_core::text::printable;
use unicode_width::UnicodeWidthStr;

use crate::context::tr;
use crate::report::{Failure, Result};

/// Lines up rows under a header whose columns are split by `|`. A column whose heading starts
/// with `>` is aligned on the right.
pub(crate) fn table<const N: usize>(
    header: &str,
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    aligned(header, rows.map(Vec::from))
}

/// A [`table`] whose number of columns is not fixed.
pub(crate) fn aligned(header: &str, rows: impl Iterator<Item = Vec<String>>) -> String {
    let on_right: Vec<bool> = header.split('|').map(|heading| heading.starts_with('>')).collect();
    let headings =
        header.split('|').map(|heading| heading.trim_start_matches('>').into()).collect();
    let mut lines: Vec<Vec<String>> = vec![headings];
    lines.extend(rows.map(|row| row.iter().map(|cell| printable(cell)).collect()));
    if lines.len() == 1 {
        return tr!("None", "无");
    }
    let width =
        |column: usize| lines.iter().filter_map(|line| Some(line.get(column)?.width())).max();
    let widths: Vec<usize> = (0..on_right.len()).filter_map(width).collect();
    let padded = |((cell, width), &on_right): ((&String, &usize), &bool)| {
        let gap = " ".repeat(width - cell.width());
        if on_right { gap + cell } else { format!("{cell}{gap}") }
    };
    let line = |cells: &Vec<String>| {
        let cells: Vec<_> = cells.iter().zip(&widths).zip(&on_right).map(padded).collect();
        cells.join("  ").trim_end().to_owned()
    };
    lines.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// A row of a [`table`].
macro_rules! row {
    ($($cell:expr),+ $(,)?) => {
        [$($cell.to_string()),+]
    };
}
pub(crate) use row;

pub(crate) fn or_blank(value: Option<impl Display>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// Takes the part done, from 0 to 1. It shows on a terminal only, and goes when dropped.
pub(crate) fn progress(label: String) -> impl FnMut(f64) {
    const STEPS: u64 = 1000;
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}% {eta}");
    let bar = ProgressBar::new(STEPS)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(printable(&label))
        .with_finish(ProgressFinish::AndClear);
    move |done| bar.set_position((done * STEPS as f64) as u64)
}

/// Writes a file that only its owner can read, whole or not at all.
pub(crate) fn save(
    path: &Path,
    overwrite: bool,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    pboc_io::write_file(path, overwrite, write).map_err(|error| {
        match error.kind() {
            io::ErrorKind::AlreadyExists => Failure::input(tr!(
                "the file already exists: --force overwrites it",
                "文件已存在：加 --force 可将其覆盖"
            )),
            io::ErrorKind::NotFound => Failure::input(tr!("no such folder", "目录不存在")),
            _ => error.into(),
        }
        .at(path.display())
    })
}

pub(crate) fn make_folder(path: &Path) -> Result<()> {
    std::fs::create_dir_all(path).map_err(|error| Failure::from(error).at(path.display()))
}
