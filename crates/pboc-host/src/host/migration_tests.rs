//! The released ledger under two further migrations, which no release has.
//!
//! On SQLite, or on PostgreSQL if `PBOC_TEST_POSTGRES` is a database's URL.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{self, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::{env, fs, thread};

use pboc_card::VirtualCard;
use pboc_core::Amount;
use pboc_io::SystemRandom;
use pboc_proto::TerminalId;
use pboc_proto::purse::Account;
use pboc_terminal::personalise::{Particulars, Profile};
use pboc_terminal::{Journal, Psam, Terminal};
use tempfile::TempDir;

use super::schemas;
use crate::error::{ErrorKind, HostError};
use crate::scheme::{Home, Host, KEY_FILE};
use crate::store::{Location, Migration, Schema, Store};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/0.1/pboc-home");
/// The schemas of release 0.1, each of which had one migration.
const RELEASED: [&str; 5] = ["ledger", "purse", "ecard", "bank", "iterm"];
/// From `tests/fixtures/make.sh`: 196.00 was loaded onto cards, and one purchase of 1.00 cleared.
const ON_CARDS: i64 = 19_500;

/// The tables that a load, a purchase and their card and terminal are written to.
const NEW_COLUMNS: Migration = Migration {
    sql: "ALTER TABLE entries ADD COLUMN later TEXT; ALTER TABLE balances ADD COLUMN later TEXT;
          ALTER TABLE takings ADD COLUMN later TEXT; ALTER TABLE batches ADD COLUMN later TEXT;
          ALTER TABLE cards ADD COLUMN later INTEGER; ALTER TABLE terminals ADD COLUMN later BLOB;
          ALTER TABLE authorisations ADD COLUMN later TEXT;
          ALTER TABLE purchases ADD COLUMN later INTEGER NOT NULL DEFAULT 0",
    append_only: &[],
};
const NEW_TABLE: Migration = Migration {
    sql: "UPDATE cards SET later = issued;
          CREATE TABLE remarks (card INTEGER NOT NULL, later INTEGER NOT NULL);
          INSERT INTO remarks (card, later) SELECT id, later FROM cards",
    append_only: &["remarks"],
};

fn released() -> Vec<Schema> {
    let known = schemas().into_iter().filter(|schema| RELEASED.contains(&schema.name));
    known.map(|schema| Schema { migrations: &schema.migrations[..1], ..schema }).collect()
}

/// Today's schemas, with both steps added to the purse's.
fn future() -> Vec<Schema> {
    let mut all = schemas();
    let purse = all.iter_mut().find(|schema| schema.name == "purse").unwrap();
    purse.migrations = [purse.migrations, &[NEW_COLUMNS, NEW_TABLE]].concat().leak();
    all
}

fn store(home: &Path, schemas: Vec<Schema>) -> Store {
    Store::new(Home(home.into()).ledger().unwrap(), schemas)
}

fn open_in_future(home: &Path) -> Host {
    Host::open_store(store(home, future()), Home(home.into())).unwrap()
}

/// A copy of the fixture's scheme, still as release 0.1 left it.
fn released_home() -> TempDir {
    static SCHEMAS: AtomicU32 = AtomicU32::new(0);
    let home = tempfile::tempdir().unwrap();
    for name in [KEY_FILE, "ledger.sqlite"] {
        fs::write(home.path().join(name), fs::read(Path::new(FIXTURE).join(name)).unwrap())
            .unwrap();
    }
    if let Ok(url) = env::var("PBOC_TEST_POSTGRES") {
        let schema =
            format!("migration_{}_{}", process::id(), SCHEMAS.fetch_add(1, Ordering::Relaxed));
        let mut client = postgres::Client::connect(&url, postgres::NoTls).unwrap();
        client.batch_execute(&format!("CREATE SCHEMA {schema}")).unwrap();
        let url = format!("{url}?options=-csearch_path%3D{schema}");
        let source = store(home.path(), released());
        let target = source.elsewhere(Location::postgres(&url).unwrap());
        source.read(|from| target.found(|to| to.copy_from(from))).unwrap();
        Home(home.path().into()).use_database(&url).unwrap();
    }
    home
}

fn issue(host: &Host, profile: &str, particulars: &Particulars) -> VirtualCard<SystemRandom> {
    let profile = Profile::built_in(profile).unwrap();
    let mut chip = VirtualCard::new(pboc_card::Card::blank(profile.chip().clone()), SystemRandom);
    let script = host.script(&profile, particulars).unwrap();
    host.issue_card(&script, || script.run(&mut chip).map_err(|why| HostError::input(&why)))
        .unwrap();
    chip
}

/// Issues a card, loads 10.00 and clears a purchase of 2.50.
fn live_a_day(host: &Host) {
    let (today, till) = (pboc_io::now().date(), TerminalId([0, 0, 0, 0, 0, 0x42]));
    let holder = Particulars::card("00000000000000000099".parse().unwrap(), today);
    let mut card = issue(host, "purse", &holder);
    let mut psam = Psam::open(issue(host, "psam", &Particulars::psam(till, today))).unwrap();
    let (mut issuer, mut journal) = (host.clone(), Journal::in_memory());
    let mut terminal = Terminal::new(till, &mut journal, &pboc_io::now)
        .with_psam(&mut psam)
        .with_issuer(&mut issuer);
    terminal
        .load(&mut card, Account::Purse, Amount::from_fen(1000), holder.pin.as_ref())
        .approved()
        .unwrap();
    terminal.purchase(&mut card, Account::Purse, Amount::from_fen(250), None).approved().unwrap();
    terminal.upload().unwrap();
}

fn on_cards(host: &Host) -> i64 {
    let audit = host.audit().unwrap();
    assert!(audit.balanced, "{audit:?}");
    audit.on_cards.fen()
}

#[test]
fn the_released_ledger_takes_two_steps_and_goes_on_working() {
    let home = released_home();
    let host = open_in_future(home.path());
    assert_eq!(on_cards(&host), ON_CARDS);
    // The fixture has two purses and a bank card.
    let remarks = host.store().look_up::<u32>("SELECT COUNT(*) FROM remarks", &[]);
    assert_eq!(remarks.unwrap(), Some(3));
    assert!(host.store().write(|tx| tx.execute("DELETE FROM remarks", &[])).is_err());

    live_a_day(&host);
    assert_eq!(on_cards(&host), ON_CARDS + 750);
    let backup = home.path().join("backup");
    host.copy_to(&backup, None).unwrap();
    assert_eq!(on_cards(&open_in_future(&backup)), ON_CARDS + 750);
}

#[test]
fn a_host_that_is_running_writes_nothing_once_the_ledger_is_newer() {
    let home = released_home();
    let running = Host::open(home.path()).unwrap();
    running.open_account("before", "").unwrap();
    let newer = open_in_future(home.path());

    let refusal = running.open_account("after", "").unwrap_err();
    assert!(refusal.to_string().contains("upgrade pboc"), "{refusal}");
    // A fault, so that a terminal keeps what it sent.
    assert_eq!(refusal.kind(), ErrorKind::Storage);
    assert!(newer.accounts().unwrap().iter().all(|account| account.id != "after"));
    assert!(running.copy_to(&home.path().join("backup"), None).is_err());
    assert!(Host::open(home.path()).unwrap_err().to_string().contains("upgrade pboc"));
}

const VICTIM_HOME: &str = "PBOC_TEST_VICTIM_HOME";
const VICTIM_CHANGES: &str = "PBOC_TEST_VICTIM_CHANGES";
const STALLED: &str = "the migration has stalled";

/// The test runs itself again as the process to be killed.
#[test]
fn a_migration_that_is_killed_at_any_point_leaves_the_ledger_as_it_was() {
    if let Some(home) = env::var_os(VICTIM_HOME) {
        return migrate_until_killed(home.into());
    }
    let home = released_home();
    let tables = || store(home.path(), released()).read(|tx| tx.tables()).unwrap();
    let tables_before = tables();
    let mut kills = 0;
    while kill_after(home.path(), kills) {
        kills += 1;
        let old = store(home.path(), released());
        old.read(|tx| old.ensure_same_version(tx)).unwrap();
        assert_eq!(tables(), tables_before);
        assert!(old.look_up::<i64>("SELECT later FROM cards", &[]).is_err());
    }
    // Before each step, the trigger, the new version and the commit.
    assert!(kills >= 5, "{kills} kills");
    let host = open_in_future(home.path());
    live_a_day(&host);
    assert_eq!(on_cards(&host), ON_CARDS + 750);
}

/// Says whether the process was killed. If not, it has finished the migration.
fn kill_after(home: &Path, changes: usize) -> bool {
    let mut victim = Command::new(env::current_exe().unwrap())
        .args(["--nocapture", "a_migration_that_is_killed"])
        .env(VICTIM_HOME, home)
        .env(VICTIM_CHANGES, changes.to_string())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(victim.stdout.take().unwrap()).lines();
    let has_stalled = lines.any(|line| line.unwrap().contains(STALLED));
    if has_stalled {
        victim.kill().unwrap();
    }
    assert_eq!(victim.wait().unwrap().success(), !has_stalled);
    has_stalled
}

fn migrate_until_killed(home: PathBuf) {
    let store = store(&home, future());
    let stall = || {
        println!("{STALLED}");
        loop {
            thread::park();
        }
    };
    store.stall_after(env::var(VICTIM_CHANGES).unwrap().parse().unwrap(), stall).unwrap();
    store.migrate().unwrap();
}
