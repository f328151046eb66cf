//! Durable authorisations a second through the HTTP API, against the database's own rate.
//!
//! On SQLite the baseline is one row a commit. If `PBOC_BENCH_POSTGRES` is an empty database's URL,
//! the ledger goes there and the baseline is `pgbench`'s TPC-B.

use std::error::Error;
use std::path::Path;
use std::process::Command;
use std::time::Instant;
use std::{env, thread};

use pboc_core::Amount;
use pboc_crypto::Cipher;
use pboc_host::{Host, Remote, RemoteOptions, Role, Server, ServerOptions};
use pboc_proto::issuer::{Issuer, KeySource, Master, OnlineRequest, PurseKey};
use pboc_proto::purse::{Account, Online, Transaction};
use pboc_proto::{CardRandom, Counter, Limit, Serial, TerminalId};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const CLIENTS: usize = 16;
const REQUESTS: usize = 8000;
const ROUNDS: usize = 5;

fn main() -> Result<()> {
    let (folder, database) = (tempfile::tempdir()?, env::var("PBOC_BENCH_POSTGRES").ok());
    let mut host = Host::create(&folder.path().join("home"), None, database.as_deref())?;
    let token = host.issue_credential(Role::Operator, None)?.1;
    let mut options = ServerOptions::default();
    options.rate = u32::MAX;
    let server = Server::start(host.clone(), &options)?;
    let client =
        || Remote::new(&server.address().to_string(), token.clone(), &RemoteOptions::default());
    let mut clients = (0..CLIENTS).map(|_| client()).collect::<std::result::Result<Vec<_>, _>>()?;

    let (mut baseline, mut ours) = (0_f64, 0_f64);
    for round in 0..ROUNDS {
        baseline = baseline.max(match &database {
            Some(url) => pgbench(url, round == 0)?,
            None => one_row_commits(&folder.path().join(round.to_string()))?,
        });
        let cards = (0..REQUESTS).map(|card| load(&mut host, round * REQUESTS + card));
        ours = ours.max(authorise(&mut clients, &cards.collect::<Result<Vec<_>>>()?));
    }
    assert_eq!(host.audit()?.suspense.fen(), (ROUNDS * REQUESTS * 100) as i64);
    let name = if database.is_some() { "pgbench TPC-B" } else { "SQLite one-row commits" };
    println!("{name}: {baseline:.0}/s");
    println!("authorisations, {CLIENTS} clients: {ours:.0}/s\nratio: {:.2}", ours / baseline);
    Ok(())
}

/// The first load of a card, whose numbers are scattered.
fn load(host: &mut Host, card: usize) -> Result<OnlineRequest> {
    let serial = Serial::from_digits(&(card * 7919 % 1_000_003).to_string()).ok_or("serial")?;
    let cipher = Cipher::TripleDes;
    let (key_version, key) =
        host.card_key(Master::Purse(PurseKey::Load), cipher, serial.factor())?;
    let terms = Online {
        kind: Transaction::Load(Account::Purse),
        amount: Amount::from_fen(100),
        terminal: TerminalId([0, 0, 0, 0, 0, (card % CLIENTS) as u8]),
        balance: Amount::ZERO,
        limit: Limit::ZERO,
        counter: Counter(0),
        random: CardRandom::default(),
    };
    Ok(OnlineRequest::new(
        serial,
        None,
        key_version,
        cipher,
        terms,
        terms.mac1(&terms.session_key(&key)),
    ))
}

fn authorise(clients: &mut [Remote], requests: &[OnlineRequest]) -> f64 {
    let start = Instant::now();
    thread::scope(|scope| {
        for (client, share) in clients.iter_mut().zip(requests.chunks(REQUESTS / CLIENTS)) {
            scope.spawn(|| {
                share.iter().for_each(|request| assert!(client.authorise(request).is_ok()))
            });
        }
    });
    REQUESTS as f64 / start.elapsed().as_secs_f64()
}

fn one_row_commits(path: &Path) -> Result<f64> {
    let database = rusqlite::Connection::open(path)?;
    database.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
         CREATE TABLE bare (key INTEGER UNIQUE, amount INTEGER)",
    )?;
    let (mut insert, start) =
        (database.prepare("INSERT INTO bare VALUES (?1, 100)")?, Instant::now());
    for row in 0..REQUESTS as i64 {
        insert.execute([row])?;
    }
    Ok(REQUESTS as f64 / start.elapsed().as_secs_f64())
}

fn pgbench(url: &str, first: bool) -> Result<f64> {
    let clients = CLIENTS.to_string();
    if first {
        Command::new("pgbench").args(["--initialize", "--scale", &clients, url]).output()?;
    }
    let run = Command::new("pgbench").args(["-c", &clients, "-j", "2", "-T", "3", url]).output()?;
    let report = String::from_utf8(run.stdout)?;
    let rate = report.split("tps = ").nth(1).and_then(|rest| rest.split(' ').next());
    Ok(rate.ok_or("pgbench gave no rate")?.parse()?)
}
