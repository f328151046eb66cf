//! Decodes a million exchanges, and has `tshark -V` print the same ones from a capture.
//!
//! `PBOC_BENCH_EXCHANGES` sets their number. Both print to nowhere.

use std::error::Error;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use pboc_core::Lang;
use pboc_inspect::{Decoder, Entry, LogReader, Pcap};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const PURCHASE: [[&str; 2]; 5] = [
    [
        "00A4040009A0000000038698070100",
        "6F328409A00000000386980701A5259F0801029F0C1E000000000000000103010000310400000000001720260101203601010000",
    ],
    ["805C000204", "00002000"],
    ["805001020B01000000FA0011223344550F", "0000200000290000000100584633C9"],
    ["805401000F0000232920261220081530D45737C508", "8AF270DC66B54A6B"],
    ["00B201C417", "002A000000000000FA0600112233445520261220081530"],
];

fn main() -> Result<()> {
    let count: usize =
        std::env::var("PBOC_BENCH_EXCHANGES").map_or(Ok(1_000_000), |text| text.parse())?;
    let folder = tempfile::tempdir()?;
    let (log, capture) = (folder.path().join("log.txt"), folder.path().join("log.pcap"));
    write_log(&log, count)?;
    write_capture(&log, &capture)?;

    let before = time(|| decode(&log, count))?;
    let theirs = time(|| {
        let mut tshark = Command::new("tshark");
        let status = tshark.arg("-Vnr").arg(&capture).stdout(Stdio::null()).status();
        let status = status.map_err(|error| format!("this benchmark needs tshark: {error}"))?;
        status.success().then_some(()).ok_or("tshark failed".into())
    })?;
    let ours = before.min(time(|| decode(&log, count))?);

    let rate = |seconds: f64| count as f64 / seconds;
    println!(
        "pboc: {:.0} exchanges/s; tshark -V: {:.0} exchanges/s; ratio {:.2}",
        rate(ours),
        rate(theirs),
        theirs / ours
    );
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    println!(
        "peak memory: {}",
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap_or("unknown").trim()
    );
    Ok(())
}

fn time(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let started = Instant::now();
    work().map(|()| started.elapsed().as_secs_f64())
}

/// In Android's style, which takes more reading than our own traces.
fn write_log(path: &Path, count: usize) -> Result<()> {
    let mut out = BufWriter::new(File::create(path)?);
    for [command, answer] in PURCHASE.iter().cycle().take(count) {
        writeln!(out, "12-20 08:15:30.125  4711  4711 I Reader: send [{command}]")?;
        writeln!(out, "12-20 08:15:30.150  4711  4711 I Reader: recv [{answer}9000]")?;
    }
    Ok(out.flush()?)
}

fn write_capture(log: &Path, capture: &Path) -> Result<()> {
    let mut pcap = Pcap::new(BufWriter::new(File::create(capture)?))?;
    for entry in LogReader::new(File::open(log)?, Decoder::new(Lang::En)) {
        if let Entry::Exchange(exchange) = entry? {
            pcap.write(&exchange)?;
        }
    }
    Ok(pcap.finish()?)
}

fn decode(log: &Path, count: usize) -> Result<()> {
    let (mut out, mut decoded) = (BufWriter::new(io::sink()), 0);
    for entry in LogReader::new(File::open(log)?, Decoder::new(Lang::En)) {
        match entry? {
            Entry::Exchange(exchange) => {
                decoded += usize::from(exchange.status.is_some());
                writeln!(out, "{exchange}\n")?;
            }
            Entry::Transaction(transaction) => writeln!(out, "{}", transaction.text)?,
            Entry::Unread(unread) => {
                return Err(format!("line {} was not read", unread.line).into());
            }
            _ => {}
        }
    }
    (decoded == count).then_some(()).ok_or("exchanges were lost".into())
}
