//! Holding a clearing file's rows of totals against its other rows.
//!
//! A file does not say what a total covers or counts. So one is wrong only if no usual reading of
//! it is right.

use std::collections::BTreeMap;
use std::ops::Sub;

use pboc_core::{Amount, Total};

use crate::books::WrongTotal;

/// Some rows' amounts, added up in each way that a total may have been.
#[derive(Clone, Copy, Default)]
struct Sums {
    fen: i64,
    /// Less cancels, and without uses.
    net_fen: i64,
    /// In hundredths of the cells' figures, whatever their unit.
    written: i64,
}

impl Sub for Sums {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            fen: self.fen - earlier.fen,
            net_fen: self.net_fen - earlier.net_fen,
            written: self.written - earlier.written,
        }
    }
}

/// A row of totals.
struct Stated {
    line: u64,
    sheet: usize,
    /// In hundredths.
    figure: i64,
    is_yuan: bool,
    /// Of all the file's rows above it.
    above: Sums,
}

impl Stated {
    fn agrees_with(&self, Sums { fen, net_fen, written }: Sums) -> bool {
        let (as_fen, as_net_fen) = (fen.saturating_mul(100), net_fen.saturating_mul(100));
        [fen, net_fen, written, as_fen, as_net_fen].contains(&self.figure)
    }
}

/// One file's sums, while it is read.
#[derive(Default)]
pub(super) struct Totals {
    sums: Sums,
    sheet: usize,
    /// The sums at the start of each sheet but the first.
    starts: BTreeMap<usize, Sums>,
    stated: Vec<Stated>,
}

impl Totals {
    /// Says on which sheet the next row is.
    pub(super) fn turn_to(&mut self, sheet: usize) {
        if sheet != self.sheet {
            self.sheet = sheet;
            self.starts.insert(sheet, self.sums);
        }
    }

    /// `net` is what the row brings its merchant.
    pub(super) fn add(&mut self, amount: Amount, net: Total, is_yuan: bool) {
        let fen = i64::from(amount.fen());
        self.sums.fen += fen;
        self.sums.net_fen += net.fen();
        self.sums.written = self.sums.written.saturating_add(if is_yuan { fen } else { 100 * fen });
    }

    /// `figure` is in hundredths.
    pub(super) fn state(&mut self, line: u64, figure: i64, is_yuan: bool) {
        self.stated.push(Stated { line, sheet: self.sheet, figure, is_yuan, above: self.sums });
    }

    /// Once the whole file has been read.
    pub(super) fn wrong(&self, source: &str) -> Vec<WrongTotal> {
        let mut wrong = Vec::new();
        for (index, row) in self.stated.iter().enumerate() {
            let start = self.starts.get(&row.sheet).copied().unwrap_or_default();
            let end = self.starts.range(row.sheet + 1..).next().map_or(self.sums, |next| *next.1);
            let above = |other: Option<&Stated>| {
                other.filter(|other| other.sheet == row.sheet).map(|other| other.above)
            };
            let previous = above(self.stated[..index].last()).unwrap_or(start);
            let next = above(self.stated.get(index + 1)).unwrap_or(end);
            let groups = [row.above - previous, next - row.above];
            let wholes = [row.above - start, end - start, row.above, self.sums];
            if groups.into_iter().chain(wholes).any(|sums| row.agrees_with(sums)) {
                continue;
            }
            let found = if groups[0].fen > 0 { groups[0] } else { end - start };
            wrong.push(WrongTotal {
                source: source.into(),
                line: row.line,
                stated: Total::from_fen(if row.is_yuan { row.figure } else { row.figure / 100 }),
                found: Total::from_fen(found.fen),
            });
        }
        wrong
    }
}
