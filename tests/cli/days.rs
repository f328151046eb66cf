//! One time zone for the scheme, and days that stay ended.

use serde_json::{Value, json};

use crate::home::{Home, Listening};

/// 26 hours apart, so never on one date. In these names the sign is reversed.
const EAST: &str = "Etc/GMT-14";
const WEST: &str = "Etc/GMT+12";

/// Runs a command on a computer in this zone.
#[track_caller]
fn run_in(home: &Home, zone: &str, line: &str) -> Value {
    let output = home.command(&format!("{line} --json")).env("TZ", zone).output().unwrap();
    assert!(output.status.success(), "{line}: {output:?}");
    serde_json::from_slice(&output.stdout).unwrap()
}

/// What each merchant has earned.
fn settled(home: &Home) -> Vec<(String, i64)> {
    let ledger = rusqlite::Connection::open(home.path("pboc-home/ledger.sqlite")).unwrap();
    let sql = "SELECT merchant, SUM(amount) FROM takings GROUP BY 1 ORDER BY 1";
    let mut query = ledger.prepare(sql).unwrap();
    query.query_map([], |row| Ok((row.get(0)?, row.get(1)?))).unwrap().map(Result::unwrap).collect()
}

fn booking_day(home: &Home) -> String {
    home.json("ledger clock")["booking_day"].as_str().unwrap().into()
}

#[test]
fn a_clerk_and_a_till_in_other_zones_go_by_the_schemes() {
    for (own, other) in [(WEST, EAST), (EAST, WEST)] {
        let home = Home::empty();
        assert_eq!(run_in(&home, own, "init")["time_zone"], own);
        let first = booking_day(&home);
        for line in [
            "merchant add new --name New",
            "merchant add old --name Old",
            "terminal add 7 --merchant old --out till",
            "card issue purse --number 17 --out a.card",
            "load 100 --card a.card --pin 123456",
            "--home till pay 1 --card a.card",
            "terminal assign 7 new",
            "--home till pay 2 --card a.card",
            "--home till clear --export day.csv",
            "clear day.csv",
            "audit --strict",
        ] {
            run_in(&home, other, line);
        }
        assert_eq!(run_in(&home, other, "ledger clock")["time_zone"], own);
        let report = home.json(&format!("report --from {first} --to {}", booking_day(&home)));
        assert_eq!(json!([report["cash_in_fen"], report["sales_fen"]]), json!([10_000, 300]));
        assert_eq!(settled(&home), [("new".into(), 200), ("old".into(), 100)]);
    }
}

#[test]
fn a_clock_that_goes_back_books_on_the_open_day() {
    let home = Home::empty();
    home.ok("init --time-zone +24:00");
    home.ok("card issue purse --number 17 --start 2020-01-01 --expiry 2099-12-31 --out a.card");
    home.ok("load 100 --card a.card --pin 123456");
    let open = booking_day(&home);

    home.ok("ledger clock --time-zone -24:00");
    home.fails("load 5 --card a.card --pin 123456", 0, "has ended");
    home.ok("pay 3 --card a.card");
    home.ok("clear");
    assert_eq!(booking_day(&home), open);
    let today = home.json("ledger clock")["now"].as_str().unwrap()[..8].to_owned();
    let ended = format!("report --to {today}");
    assert_eq!(home.json(&ended)["closing_fen"], 0);
    assert!(!home.ok(&format!("settlement --by clearing --to {today}")).contains("3.00"));
    assert!(home.ok(&format!("settlement --by clearing --day {open}")).contains("3.00"));

    home.ok("ledger clock --reopen");
    assert!(booking_day(&home) < open);
    home.ok("audit --strict");
}

#[test]
fn tills_and_copies_learn_the_zone() {
    let home = Home::empty();
    home.ok("init --time-zone UTC");
    home.ok("terminal add 7 --out wired");
    home.ok("terminal add 8 --out lonely");
    home.fails("ledger clock --time-zone UTC+8", 2, "no time zone");
    home.ok("ledger clock --time-zone Asia/Shanghai");

    let server = Listening::start(&home, "host serve --listen 127.0.0.1:0");
    home.ok(&format!("--home wired clear --host http://{}", server.1));
    home.ok("--home lonely clear --send up");
    home.ok("clear up --reply down");
    home.ok("--home lonely clear --receive down");
    home.ok("ledger backup copy");
    for name in ["wired", "lonely", "copy"] {
        let clock = run_in(&home, WEST, &format!("--home {name} ledger clock"));
        assert_eq!(clock["time_zone"], "Asia/Shanghai", "{name}");
    }
}
