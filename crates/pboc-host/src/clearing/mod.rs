//! Clearing files: read and verify every row, sort what is good, then pay it in batches.

mod envelope;
mod file;
mod sorter;
mod totals;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::sync_channel;
use std::{env, io, iter, thread};

pub(crate) use envelope::Envelope;
pub use envelope::{Address, Direction};
use file::Unchecked;
pub use file::write_clearing_file;
use pboc_core::{Amount, DateTime, Explain, Total, say};
use pboc_proto::ecard::{self, Unit};
use pboc_proto::issuer::{Decline, Record, Verdict};
use pboc_proto::{TerminalId, TransactionType};
use serde::Serialize;
use sorter::{Sortable, Sorter};
use totals::Totals;

use crate::apps::purse::{Purchase, pay, verify};
use crate::books::{OpenRejects, Reject, Watch, WrongTotal};
use crate::error::{HostError, Result};
use crate::keys::Keys;
use crate::names;
use crate::register::Recipes;
use crate::scheme::Host;
use crate::store::Tx;
use crate::table::Table;

/// Enough that the reader seldom waits for the verifier to wake.
const BATCHES_AHEAD: usize = 16;
/// Rows sorted in memory: 80 MiB of them.
const SORTED_TOGETHER: usize = 1 << 21;
/// Rows in one commit. Other writers wait for it.
const PAID_TOGETHER: usize = 16_384;
const LISTED_REJECTS: usize = 1000;

/// One run over any number of clearing files. Nothing is paid before [`Clearing::finish`], and a run
/// that is stopped at any point can simply be made again.
pub struct Clearing {
    /// `None` if the rows are only checked.
    host: Option<Host>,
    keys: Arc<Keys>,
    recipes: Recipes,
    scratch: PathBuf,
    sources: Vec<String>,
    good: Sorter<Purchase>,
    verified: u64,
    /// From earlier runs.
    rejected_before: OpenRejects,
    summary: Cleared,
}

/// What became of the rows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Cleared {
    pub accepted: u64,
    /// Paid before, or found earlier in the same run.
    pub duplicate: u64,
    pub rejected: u64,
    /// Those of the accepted whose card or terminal is not registered, or that are dated in the
    /// future or after their card was hotlisted.
    pub flagged: u64,
    #[serde(rename = "accepted_fen")]
    pub amount: Total,
    /// The first thousand. The ledger keeps them all.
    pub rejects: Vec<Reject>,
    /// The rows of totals that disagree with their files, up to a thousand for each.
    pub wrong_totals: Vec<WrongTotal>,
}

impl Cleared {
    /// Sums up the verdicts on an upload, which say neither what was flagged nor which wallets count uses.
    #[doc(hidden)]
    pub fn of_upload(
        source: &str,
        verdicts: &[(Record, Verdict)],
        counts_uses: impl Fn(&Record) -> bool,
    ) -> Self {
        let mut cleared = Self::default();
        for &(mut record, verdict) in verdicts {
            if counts_uses(&record) {
                record.unit = Unit::Uses;
            }
            cleared.count_record(source, &record, verdict);
        }
        cleared
    }

    pub(crate) fn count_record(&mut self, source: &str, record: &Record, verdict: Verdict) {
        let money = if record.unit == Unit::Fen { record.amount } else { Amount::ZERO };
        let reject = |reason| Reject::of_record(source, None, record, reason);
        self.count(verdict, signed(record.kind, money), reject);
    }

    /// Counts one payment, which brings `money` if it is accepted.
    pub(crate) fn count(
        &mut self,
        verdict: Verdict,
        money: Total,
        reject: impl FnOnce(Decline) -> Reject,
    ) {
        match verdict {
            Verdict::Accepted => {
                self.accepted += 1;
                self.amount = self.amount + money;
            }
            Verdict::Duplicate => self.duplicate += 1,
            Verdict::Rejected(reason) => {
                self.rejected += 1;
                if self.rejects.len() < LISTED_REJECTS {
                    self.rejects.push(reject(reason));
                }
            }
        }
    }
}

impl Sortable for Purchase {
    fn group(&self) -> i64 {
        self.identity.card.0
    }
}

impl Host {
    /// Starts a run that pays into this ledger.
    pub fn clearing(&self) -> Result<Clearing> {
        let scratch = self.home().map_or_else(env::temp_dir, |home| home.0.clone());
        let recipes = self.store().read(Recipes::of_all)?;
        let rejected_before = self.store().read(|tx| OpenRejects::load(tx, u32::MAX))?;
        Ok(Clearing {
            recipes,
            rejected_before,
            ..Clearing::new(Some(self.clone()), self.keys()?, scratch)
        })
    }

    /// As [`Clearing::check_only`], with the factors of this scheme's cards of added types.
    pub fn checking(&self) -> Result<Clearing> {
        let recipes = self.store().read(Recipes::of_all)?;
        Ok(Clearing { recipes, ..Clearing::new(None, self.keys()?, env::temp_dir()) })
    }
}

impl Clearing {
    /// Starts a run that needs no ledger and writes none. It finds duplicates within the run only,
    /// and takes every card to be of the default type.
    pub fn check_only(keys: Keys) -> Self {
        Self::new(None, keys.into(), env::temp_dir())
    }

    fn new(host: Option<Host>, keys: Arc<Keys>, scratch: PathBuf) -> Self {
        let good = Sorter::new(scratch.clone(), SORTED_TOGETHER);
        Self {
            host,
            keys,
            recipes: Recipes::default(),
            scratch,
            sources: Vec::new(),
            good,
            verified: 0,
            rejected_before: OpenRejects::default(),
            summary: Cleared::default(),
        }
    }

    /// Reads and verifies a file. `progress` is told how much has been read, from 0 to 1.
    pub fn read_file(&mut self, path: &Path, mut progress: impl FnMut(f64)) -> Result<()> {
        let mut table = Table::open(path, file::COLUMNS)?;
        let source = &names::excerpt(&path.display().to_string());
        let mut totals = Totals::default();
        // Reading takes as long as verifying, so it runs ahead on a thread of its own.
        thread::scope(|scope| {
            let (sender, batches) = sync_channel(BATCHES_AHEAD);
            let totals = &mut totals;
            let read = move || {
                let mut read =
                    iter::from_fn(|| Unchecked::read(&mut table, source, totals).transpose());
                read.try_for_each(|batch| sender.send(batch)).ok();
            };
            let reader = thread::Builder::new().spawn_scoped(scope, read);
            reader.map_err(|cause| HostError::reading(path, &cause))?;
            batches.into_iter().try_for_each(|batch| {
                let batch = batch?;
                progress(batch.progress);
                self.check(source, batch)
            })
        })?;
        self.summary.wrong_totals.extend(totals.wrong(source).into_iter().take(LISTED_REJECTS));
        self.sources.push(source.clone());
        Ok(())
    }

    /// Verifies records that come from elsewhere, such as a terminal's journal.
    pub fn read_records(&mut self, source: &str, records: &[Record]) -> Result<()> {
        let source = names::excerpt(source);
        self.check(&source, Unchecked { records: records.into(), ..Unchecked::default() })?;
        self.sources.push(source);
        Ok(())
    }

    fn check(&mut self, source: &str, rows: Unchecked) -> Result<()> {
        let Unchecked { mut records, lines, mut rejects, may_be_yuan, .. } = rows;
        let mut reasons = verify(&self.keys, &self.recipes, &records)?;
        if may_be_yuan {
            try_as_yuan(&self.keys, &self.recipes, &mut records, &mut reasons)?;
        }
        for (index, reason) in reasons.into_iter().enumerate() {
            let record = &records[index];
            if let Some(reason) = reason {
                let reject = Reject::of_record(source, lines.get(index).copied(), record, reason);
                rejects.push(with_likely_cause(reject, record));
            } else {
                self.good.push(record.into()).map_err(|e| HostError::writing(&self.scratch, &e))?;
                self.verified += 1;
            }
        }
        rejects.sort_by_key(|reject| reject.line);
        rejects.iter().for_each(|reject| self.rejected_before.spare(reject));
        if let (Some(host), false) = (&self.host, rejects.is_empty()) {
            host.store().write(|tx| Reject::keep(tx, host.now(), &self.keys, &rejects))?;
        }
        self.summary.rejected += rejects.len() as u64;
        let room = LISTED_REJECTS - self.summary.rejects.len();
        self.summary.rejects.extend(rejects.into_iter().take(room));
        Ok(())
    }

    /// Pays each verified transaction that has not been paid. `progress` goes from 0 to 1.
    pub fn finish(self, mut progress: impl FnMut(f64)) -> Result<Cleared> {
        let Self { host, scratch, sources, good, verified, rejected_before, mut summary, .. } =
            self;
        if let Some(host) = &host
            && !summary.wrong_totals.is_empty()
        {
            host.store().write(|tx| summary.wrong_totals.iter().try_for_each(|it| it.keep(tx)))?;
        }
        let unwritable = |cause: io::Error| HostError::writing(&scratch, &cause);
        let source = names::excerpt(&sources.join(", "));
        let mut sorted = good.sorted().map_err(unwritable)?;
        let (mut done, mut previous) = (0, None);
        while done < verified {
            let mut batch = sorted.take(PAID_TOGETHER).map_err(unwritable)?;
            done += PAID_TOGETHER as u64;
            batch.retain(|purchase| previous.replace(purchase.identity) != Some(purchase.identity));
            if let Some(host) = &host {
                let new = host.store().write(|tx| {
                    rejected_before.close(tx, host.now(), batch.iter().map(Purchase::marks))?;
                    pay(tx, host.now(), &source, &batch)
                })?;
                let mut new = new.into_iter();
                batch.retain(|_| new.next() == Some(true));
                summary.flagged += host.store().read(|tx| flagged(tx, host.now(), &batch))?;
            }
            summary.accepted += batch.len() as u64;
            summary.amount = summary.amount + sales(host.as_ref(), &batch)?;
            progress((done as f64 / verified as f64).min(1.0));
        }
        summary.duplicate = verified - summary.accepted;
        Ok(summary)
    }
}

/// The TAC covers the amount, so it tells which unit was meant.
fn try_as_yuan(
    keys: &Keys,
    recipes: &Recipes,
    records: &mut [Record],
    reasons: &mut [Option<Decline>],
) -> Result<()> {
    let refused = (0..records.len()).filter(|&index| reasons[index] == Some(Decline::WrongProof));
    let in_yuan = |index: usize| {
        let mut record = records[index];
        record.amount = Amount::from_fen(record.amount.fen().checked_mul(100)?);
        Some((index, record))
    };
    let (places, guesses): (Vec<_>, Vec<_>) = refused.filter_map(in_yuan).unzip();
    for ((index, &guess), reason) in
        places.into_iter().zip(&guesses).zip(verify(keys, recipes, &guesses)?)
    {
        if reason.is_none() {
            (records[index], reasons[index]) = (guess, None);
        }
    }
    Ok(())
}

/// The money that the purchases bring, less the cancels. Only the ledger knows a wallet of uses.
fn sales(host: Option<&Host>, purchases: &[Purchase]) -> Result<Total> {
    let mut sum = Total::ZERO;
    for Purchase { identity, .. } in purchases {
        let card = match host.filter(|_| identity.card.is_wallet()) {
            Some(host) => host.store().read(|tx| identity.card.as_booked(tx))?,
            None => identity.card,
        };
        if card.unit() == Unit::Fen {
            sum = sum + signed(identity.kind, identity.amount);
        }
    }
    Ok(sum)
}

fn signed(kind: TransactionType, amount: Amount) -> Total {
    if kind == ecard::CANCEL { -Total::from(amount) } else { amount.into() }
}

/// How many of the purchases, which are in order of card, the audit will show.
fn flagged(tx: &mut Tx<'_>, now: DateTime, purchases: &[Purchase]) -> Result<u64> {
    let card = |purchase: &Purchase| purchase.identity.card;
    let (Some(first), Some(last)) = (purchases.first(), purchases.last()) else { return Ok(0) };
    let sql = "SELECT id FROM cards WHERE id BETWEEN ?1 AND ?2
               UNION ALL SELECT id FROM wallets WHERE id BETWEEN ?1 AND ?2 ORDER BY id";
    let cards = tx.all(sql, &[&card(first), &card(last)])?;
    let terminals: Vec<TerminalId> = tx.all("SELECT id FROM terminals ORDER BY id", &[])?;
    let known = |purchase: &&Purchase| {
        cards.binary_search(&card(purchase)).is_ok()
            && terminals.binary_search(&purchase.identity.terminal).is_ok()
    };
    let watch = Watch::over(tx, now, card(first), card(last))?;
    let is_odd = |sale| watch.flags(&sale).next().is_some();
    let is_flagged = |it: &&Purchase| !known(it) || it.as_sale().is_some_and(is_odd);
    Ok(purchases.iter().filter(is_flagged).count() as u64)
}

/// A spreadsheet keeps 15 digits of a number and makes the rest zeros, which looks like a forgery.
fn with_likely_cause(mut reject: Reject, record: &Record) -> Reject {
    let digits = record.serial.to_string();
    let lost = digits.trim_start_matches('0').get(15..).unwrap_or_default();
    let rounded = !lost.is_empty() && lost.bytes().all(|digit| digit == b'0');
    if rounded && reject.reason == Decline::WrongProof && reject.line.is_some() {
        reject.cause = HostError::new(reject.cause.kind(), |lang| {
            say!(
                lang,
                "{} (a spreadsheet may have cut the serial to 15 digits)",
                "{}（卡号可能被电子表格截为 15 位有效数字）",
                reject.cause.explain(lang)
            )
        });
    }
    reject
}
