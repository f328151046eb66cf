//! Batch TAC verification and `pboc clear`, against OpenSSL's DES and bare sorted inserts. For Linux.
//!
//! `PBOC_BENCH_ROWS` sets the number of rows, a million by default. They are one day's, in random
//! order, with four to a card and a thousand terminals. Each round adds a day to the same ledger, and
//! `PBOC_BENCH_DAYS` sets their number. The default, eleven, ends on a ledger ten days full.

mod levels;
mod openssl;
#[path = "../scheme/mod.rs"]
mod scheme;
// The module is private to its crate.
#[path = "../../crates/pboc-host/src/sliced/mod.rs"]
mod sliced;

use std::fs::{self, File};
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use openssl::OpenSsl;
use pboc_core::{Amount, Date, bcd};
use pboc_crypto::{Cipher, Mac};
use pboc_host::{Keys, write_clearing_file};
use pboc_proto::issuer::{Master, PurseKey, Record};
use pboc_proto::purse::Purchase;
use pboc_proto::{CardRandom, Counter, Serial, TerminalCounter, TerminalId, TransactionType};
use scheme::{Result, Scheme};

/// As many as clearing verifies together.
const BATCH: u64 = 8192;

fn main() -> Result {
    let setting = |name, default| std::env::var(name).map_or(Ok(default), |text| text.parse());
    let (rows, days) = (setting("PBOC_BENCH_ROWS", 1_000_000)?, setting("PBOC_BENCH_DAYS", 11)?);
    let scheme = Scheme::new()?;
    let folder = scheme.folder.path();
    let keys = Keys::of_home(&folder.join("pboc-home"))?;
    let (_, master) = keys.masters(Master::Purse(PurseKey::Tac), Cipher::TripleDes)?.remove(0);
    let master = master.expose().try_into()?;
    let openssl = OpenSsl::load(master)?;
    verify_batches(&openssl, master)?;
    levels::compare(&keys)?;

    println!("\nrows/s by the clock, and by processor time");
    let (mut best, mut peak_kib) = ([Rate::default(); 4], 0);
    for day in 1..=days {
        let mut records = unsigned_day(day, rows, 4)?;
        let des = Rate::of(rows, || {
            records.iter_mut().for_each(|record| record.tac = openssl.tac(record));
            Ok(())
        })?;
        write_clearing_file(records, File::create(folder.join("rows.csv"))?)?;
        let rates = [
            des,
            Rate::of(rows, || clear(&scheme, " --check-only", rows, &mut peak_kib))?,
            bare_inserts(&folder.join("bare"), rows)?,
            Rate::of(rows, || clear(&scheme, "", rows, &mut peak_kib))?,
        ];
        println!("day {day}: cleared {}", rates[3].against("bare inserts", rates[2]));
        best = std::array::from_fn(|index| best[index].max(rates[index]));
    }
    println!("best checked only: {}", best[1].against("OpenSSL", best[0]));
    println!("best cleared: {}", best[3].against("bare inserts", best[2]));
    let bytes = fs::metadata(folder.join("pboc-home/ledger.sqlite"))?.len();
    println!("ledger: {} bytes a row\npeak memory: {} MiB", bytes / rows / days, peak_kib / 1024);
    Ok(())
}

/// Each path against OpenSSL, with a card for each record.
fn verify_batches(openssl: &OpenSsl, master: &[u8; 16]) -> Result {
    let mut records = unsigned_day(1, BATCH, 1)?;
    records.iter_mut().for_each(|record| record.tac = openssl.tac(record));
    let batch: Vec<_> = records.iter().collect();
    let rate = |tacs: &dyn Fn() -> Vec<Mac>| {
        let start = Instant::now();
        assert!(batch.iter().zip(tacs()).all(|(record, tac)| record.tac == tac));
        BATCH as f64 / start.elapsed().as_secs_f64()
    };
    for path in sliced::Path::available() {
        let (mut theirs, mut ours) = (0_f64, 0_f64);
        for _ in 0..100 {
            theirs = theirs.max(rate(&|| batch.iter().map(|r| openssl.tac(r)).collect()));
            ours = ours.max(rate(&|| sliced::expected_tacs(path, master, &batch)));
        }
        println!("{path:?}: {ours:.0} TACs/s, OpenSSL {theirs:.0}/s, ratio {:.1}", ours / theirs);
    }
    Ok(())
}

fn unsigned_day(day: u64, rows: u64, per_card: u64) -> Result<Vec<Record>> {
    let midnight =
        Date::new(2026, 12, day as u32).and_then(|date| date.at(0, 0, 0)).ok_or("date")?;
    let record = |row: u64| {
        let scattered = row * 2_147_483_647 % rows;
        let serial = Serial(bcd::encode(3_104_000_000_000_000 + scattered / per_card)?);
        let terms = Purchase {
            kind: TransactionType(0x06),
            amount: Amount::from_fen(100 + (row % 900) as u32),
            terminal: TerminalId(bcd::encode(row % 1000)?),
            terminal_counter: TerminalCounter((row / 1000) as u32),
            at: midnight.plus_seconds((row * 86_400 / rows) as i64)?,
            counter: Counter((day * per_card + scattered % per_card) as u16),
            random: CardRandom::default(),
        };
        Some(Record::new(serial, &terms, Mac::default()))
    };
    Ok((0..rows).filter_map(record).collect())
}

/// Runs the whole process, and watches its memory.
fn clear(scheme: &Scheme, flags: &str, rows: u64, peak_kib: &mut u64) -> Result {
    let arguments = format!("clear rows.csv --json{flags}");
    let mut child = scheme.command(&arguments).stdout(Stdio::piped()).spawn()?;
    while child.try_wait()?.is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id()))?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        *peak_kib = peak.map_or(Ok(0), |kib| kib.trim().parse())?.max(*peak_kib);
        std::thread::sleep(Duration::from_millis(5));
    }
    let report: serde_json::Value = serde_json::from_slice(&child.wait_with_output()?.stdout)?;
    assert_eq!(report["accepted"], rows);
    Ok(())
}

/// One commit, into a table with one unique index.
fn bare_inserts(path: &Path, rows: u64) -> Result<Rate> {
    let database = rusqlite::Connection::open(path)?;
    database.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
         CREATE TABLE bare (card INTEGER, counter INTEGER, amount INTEGER, UNIQUE (card, counter));
         BEGIN",
    )?;
    let rate = Rate::of(rows, || {
        let mut insert = database.prepare("INSERT INTO bare VALUES (?1, ?2, 100)")?;
        for row in 0..rows as i64 {
            insert.execute([row / 4, row % 4])?;
        }
        Ok(database.execute_batch("COMMIT")?)
    })?;
    drop(database);
    fs::remove_file(path)?;
    Ok(rate)
}

/// Rows a second. Other work on the machine lowers the first far more than the second.
#[derive(Clone, Copy, Default)]
struct Rate {
    clock: f64,
    processor: f64,
}

impl Rate {
    fn of(rows: u64, work: impl FnOnce() -> Result) -> Result<Self> {
        let (start, used) = (Instant::now(), processor_seconds()?);
        work()?;
        let clock = rows as f64 / start.elapsed().as_secs_f64();
        Ok(Self { clock, processor: rows as f64 / (processor_seconds()? - used) })
    }

    fn max(self, other: Self) -> Self {
        Self { clock: self.clock.max(other.clock), processor: self.processor.max(other.processor) }
    }

    fn against(self, name: &str, baseline: Self) -> String {
        let compare = |ours: f64, theirs: f64| {
            format!("{ours:.0} ({:.2} of {name}, {theirs:.0})", ours / theirs)
        };
        compare(self.clock, baseline.clock) + ", " + &compare(self.processor, baseline.processor)
    }
}

/// Of this process and its ended children: fields 14 to 17 in proc_pid_stat(5), in hundredths.
fn processor_seconds() -> Result<f64> {
    let stat = fs::read_to_string("/proc/self/stat")?;
    let ticks = stat.split(' ').skip(13).take(4).map(str::parse::<f64>);
    Ok(ticks.sum::<std::result::Result<f64, _>>()? / 100.0)
}
