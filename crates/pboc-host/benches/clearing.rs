//! Rows a second from a CSV file into SQLite, against bare sorted inserts, and the memory it takes.
//!
//! `PBOC_BENCH_ROWS` sets the number of rows, a million by default. They are one day's, in random
//! order, with four to a card and a thousand terminals. Each round adds a day to the same ledger, and
//! `PBOC_BENCH_DAYS` sets their number, three by default.

use std::error::Error;
use std::fs::{self, File};
use std::path::Path;
use std::time::Instant;

use pboc_core::{Amount, Date, bcd};
use pboc_crypto::{Cipher, Mac};
use pboc_host::{Clearing, Host, Keys, write_clearing_file};
use pboc_proto::issuer::{Master, PurseKey, Record};
use pboc_proto::purse::Purchase;
use pboc_proto::{CardRandom, Counter, Serial, TerminalCounter, TerminalId, TransactionType};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> Result<()> {
    let rows: u64 = std::env::var("PBOC_BENCH_ROWS").map_or(Ok(1_000_000), |rows| rows.parse())?;
    let days: u32 = std::env::var("PBOC_BENCH_DAYS").map_or(Ok(3), |days| days.parse())?;
    let folder = tempfile::tempdir()?;
    let (home, file) = (folder.path().join("home"), folder.path().join("rows.csv"));
    let host = Host::create(&home, None, None)?;
    let keys = Keys::of_home(&home)?;

    let mut best = [0_f64; 3];
    for day in 1..=days {
        write_day(&file, &keys, day, rows)?;
        let rates = [
            bare_inserts(&folder.path().join("bare"), rows)?,
            clear(Clearing::check_only(keys.clone()), &file, rows)?,
            clear(host.clearing()?, &file, rows)?,
        ];
        println!("day {day}: {:.0} rows/s", rates[2]);
        best = std::array::from_fn(|index| best[index].max(rates[index]));
    }
    let [bare, checked, cleared] = best;
    println!("bare sorted inserts: {bare:.0}/s\nchecked only: {checked:.0}/s");
    println!("cleared, {rows} rows: {cleared:.0}/s\nratio: {:.2}", cleared / bare);
    let bytes = fs::metadata(home.join("ledger.sqlite"))?.len();
    println!("ledger: {} bytes a row", bytes / rows / u64::from(days));
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    println!("peak memory: {}", peak.unwrap_or("unknown").trim());
    Ok(())
}

fn write_day(path: &Path, keys: &Keys, day: u32, rows: u64) -> Result<()> {
    let (_, master) = keys.masters(Master::Purse(PurseKey::Tac), Cipher::TripleDes)?.remove(0);
    let midnight = Date::new(2026, 12, day).and_then(|date| date.at(0, 0, 0)).ok_or("date")?;
    let record = |row: u64| {
        let scattered = row * 2_147_483_647 % rows;
        let serial = Serial(bcd::encode(3_104_000_000_000_000 + scattered / 4)?);
        let terms = Purchase {
            kind: TransactionType(0x06),
            amount: Amount::from_fen(100 + (row % 900) as u32),
            terminal: TerminalId(bcd::encode(row % 1000)?),
            terminal_counter: TerminalCounter((row / 1000) as u32),
            at: midnight.plus_seconds((row * 86_400 / rows) as i64)?,
            counter: Counter((day * 4) as u16 + (scattered % 4) as u16),
            random: CardRandom::default(),
        };
        let mut record = Record::new(serial, &terms, Mac::default());
        record.tac = record.expected_tac(&master.diversify(serial.factor()));
        Some(record)
    };
    Ok(write_clearing_file((0..rows).filter_map(record), File::create(path)?)?)
}

fn clear(mut run: Clearing, file: &Path, rows: u64) -> Result<f64> {
    let start = Instant::now();
    run.read_file(file, |_| {})?;
    assert_eq!(run.finish(|_| {})?.accepted, rows);
    Ok(rows as f64 / start.elapsed().as_secs_f64())
}

/// One commit, into a table with one unique index.
fn bare_inserts(path: &Path, rows: u64) -> Result<f64> {
    let database = rusqlite::Connection::open(path)?;
    database.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
         CREATE TABLE bare (card INTEGER, counter INTEGER, amount INTEGER, UNIQUE (card, counter));
         BEGIN",
    )?;
    let start = Instant::now();
    let mut insert = database.prepare("INSERT INTO bare VALUES (?1, ?2, 100)")?;
    for row in 0..rows as i64 {
        insert.execute([row / 4, row % 4])?;
    }
    database.execute_batch("COMMIT")?;
    let rate = rows as f64 / start.elapsed().as_secs_f64();
    drop(insert);
    drop(database);
    fs::remove_file(path)?;
    Ok(rate)
}
