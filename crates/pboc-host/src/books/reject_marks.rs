//! Closing a reject when its sale is paid.
//!
//! The good row differs from the rejected one, in a cell that no one can name. So a sale has four
//! marks, and two that agree show the same sale.

use std::collections::{HashMap, HashSet};

use pboc_core::{DateTime, hex};
use pboc_proto::ecard::{EnterpriseId, SubApplication, Unit, WalletId};
use pboc_proto::{Counter, Serial, TerminalCounter, TerminalId};

use super::Reject;
use crate::error::Result;
use crate::register::CardId;
use crate::store::Tx;

const AGREEING: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Mark {
    Card(CardId, Counter),
    Terminal(TerminalId, u32),
    Time(DateTime),
    Tac([u8; 4]),
}

/// What tells one sale from another. A rejected row may lack some.
#[derive(Clone, Copy)]
pub(crate) struct Marks([Option<Mark>; 4]);

impl Marks {
    pub(crate) fn new(
        (card, counter): (CardId, Counter),
        (terminal, terminal_counter): (TerminalId, TerminalCounter),
        at: DateTime,
        tac: [u8; 4],
    ) -> Self {
        let card = Mark::Card(card.as_claimed(Unit::Fen), counter);
        let terminal = Mark::Terminal(terminal, terminal_counter.0);
        Self([card, terminal, Mark::Time(at), Mark::Tac(tac)].map(Some))
    }

    /// From a row as [`CsvRow`](super::CsvRow) writes it.
    fn of_row(row: &str) -> Option<Self> {
        let cells: Vec<&str> = row.split(',').collect();
        let [serial, counter, _, _, terminal, terminal_counter, date, time, tac, ref wallet @ ..] =
            cells[..]
        else {
            return None;
        };
        let card = || {
            let wallet = match wallet {
                [enterprise, index] => Some(WalletId {
                    enterprise: EnterpriseId(hex::decode_array(enterprise).ok()?),
                    sub_application: SubApplication(u8::from_str_radix(index, 16).ok()?),
                }),
                _ => None,
            };
            let card = CardId::of_either(Serial(hex::decode_array(serial).ok()?), wallet);
            Some(Mark::Card(card, Counter(counter.parse().ok()?)))
        };
        let terminal = || {
            let terminal = TerminalId(hex::decode_array(terminal).ok()?);
            Some(Mark::Terminal(terminal, terminal_counter.parse().ok()?))
        };
        let at = hex::decode_array(&format!("{date}{time}")).ok().map(DateTime);
        let tac = hex::decode_array(tac).ok();
        Some(Self([card(), terminal(), at.map(Mark::Time), tac.map(Mark::Tac)]))
    }
}

/// The rejects that were open at one moment, found by their marks.
#[derive(Default)]
pub(crate) struct OpenRejects {
    digests: Vec<Vec<u8>>,
    /// Indexes into `digests`.
    by_mark: HashMap<Mark, Vec<usize>>,
    /// Those that stay open whatever is paid.
    spared: HashSet<Vec<u8>>,
}

impl OpenRejects {
    /// The latest `limit` of them.
    pub(crate) fn load(tx: &mut Tx<'_>, limit: u32) -> Result<Self> {
        let sql = "SELECT digest, COALESCE(readable, content) FROM rejects
                   WHERE closed IS NULL ORDER BY at DESC LIMIT ?1";
        let mut open = Self::default();
        tx.each(sql, &[&limit], |(digest, row): (Vec<u8>, String)| {
            if let Some(Marks(marks)) = Marks::of_row(&row) {
                for mark in marks.into_iter().flatten() {
                    open.by_mark.entry(mark).or_default().push(open.digests.len());
                }
                open.digests.push(digest);
            }
            Ok(())
        })?;
        Ok(open)
    }

    /// Leaves open a row that has just been rejected again: its file has not been corrected.
    pub(crate) fn spare(&mut self, reject: &Reject) {
        if !self.digests.is_empty() {
            self.spared.insert(reject.digest());
        }
    }

    /// Closes those of these sales, which are paid.
    pub(crate) fn close(
        &self,
        tx: &mut Tx<'_>,
        now: DateTime,
        paid: impl IntoIterator<Item = Marks>,
    ) -> Result<()> {
        if self.digests.is_empty() {
            return Ok(());
        }
        let mut found: Vec<usize> = Vec::new();
        for Marks(marks) in paid {
            found.clear();
            found
                .extend(marks.iter().flatten().filter_map(|mark| self.by_mark.get(mark)).flatten());
            found.sort_unstable();
            for same in found.chunk_by(|a, b| a == b).filter(|same| same.len() >= AGREEING) {
                let digest = &self.digests[same[0]];
                if !self.spared.contains(digest) {
                    super::rejects::close(tx, now, digest)?;
                }
            }
        }
        Ok(())
    }
}
