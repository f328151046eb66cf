//! What each released version stored must open whole, for good.

use std::fs;
use std::path::Path;

use crate::home::{Home, Listening};
use crate::pos::Line;

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.path().is_dir() {
            copy(&entry.path(), &to.join(entry.file_name()));
        } else {
            fs::write(to.join(entry.file_name()), fs::read(entry.path()).unwrap()).unwrap();
        }
    }
}

fn restored(folder: &str) -> Home {
    let home = Home::empty();
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    copy(&fixtures.join(folder), &home.path(""));
    home
}

/// The figures in these tests follow from `tests/fixtures/make.sh`.
#[test]
fn the_files_of_version_0_1_go_on_working() {
    let home = restored("0.1");
    carry_on(&home, 4);
    assert_eq!(home.books(), [19_600, 2200, 0]);
}

/// The centre of version 0.1 has RSA certificates that are signed with SHA-256.
#[test]
fn an_old_centre_keeps_its_certificates_until_they_are_revoked() {
    let home = restored("0.1");
    let relay = |device: &str| {
        let centre = Listening::start(&home, "iterm centre --listen 0");
        let serve = format!("iterm serve --device {device} --card a.card --listen 0");
        let terminal = Listening::start(&home, &serve);
        home.run(&format!(
            "iterm relay balance --terminal ccid:{} --centre {}",
            terminal.1, centre.1
        ))
    };
    home.ok("iterm issue --out plain.iterm");
    home.ok("iterm issue --habit sha1-only --out strict.iterm");
    assert_eq!([relay("plain.iterm").status, relay("strict.iterm").status], [0, 3]);

    let listed = home.json("ca list");
    let mut all = listed["certificates"].as_array().unwrap().iter();
    let channel = all.find(|certificate| certificate["role"] == "channel").unwrap();
    home.ok(&format!("ca revoke {}", channel["serial"].as_str().unwrap()));
    assert_eq!([relay("plain.iterm").status, relay("strict.iterm").status], [0, 0]);
}

#[test]
fn the_files_with_a_ledger_of_version_2_go_on_working() {
    let home = restored("2");
    // The journal has the card's type, and the PSAM its levels: the till needs no new fetch.
    assert_eq!(home.json("pay 8 --card c.card")["balance_fen"], 3600);
    carry_on(&home, 6);
    home.ok("load 9 --card c.card");
    assert_eq!(home.books(), [20_500, 3600, 0]);
    home.ok("audit --strict");

    assert!(home.ok("enterprise list").contains("31,32,33"));
    home.ok("card type show city");
}

/// Version 0.1 recorded these with a T-Union card: `balance` after a load of 10.00, and `card read`
/// after a payment of 1.00. It asked less than a terminal does now, and in another order.
#[test]
fn the_traces_of_version_0_1_still_replay() {
    let home = restored("0.1-traces");

    assert_eq!(home.json("balance --card replay:balance.trace")["balance_fen"], 1000);
    let read = home.json("card read --card replay:read.trace");
    let purse = &read["applications"][0];
    assert_eq!((&read["complete"], &purse["balance_fen"]), (&true.into(), &900.into()));
    assert_eq!(purse["log"].as_array().unwrap().len(), 2);
}

/// Version 0.1 kept no slips or references of POS purchases. See `tests/fixtures/make-pos.sh`.
#[test]
fn a_batch_that_was_open_in_version_0_1_is_voided_refunded_and_settled() {
    let home = restored("0.1-pos");
    let (line, key) = (Line::to(&home), home.ok("terminal pos-key 42"));
    home.ok(&format!("pos sign-in --host {} --key {key}", line.port));
    let slips = &home.json("pos list")["slips"];

    home.ok(&format!("pos void {}", slips[0]["trace"]));
    let [reference, date] = ["reference", "date"].map(|field| slips[1][field].as_str().unwrap());
    home.ok(&format!("pos refund 5 --pan 6228000100001 --reference {reference} --date {date}"));
    assert_eq!(home.json("pos settle")["agreed"], true);
    assert_eq!(home.json("audit --strict")["spent_fen"], 1500);
}

/// The figures follow from `tests/fixtures/make-office.sh`.
#[test]
fn the_files_with_a_ledger_of_version_3_go_on_working() {
    let home = restored("3");
    let collection = home.json("collect --card 17.card --pin 123456");
    assert_eq!(collection["settled"][0]["settlement"], "done");
    assert_eq!(home.json("subsidy grant list.csv --reference december")["repeated"], true);
    assert_eq!(
        home.json("--home till pay 0.10 --card 17.card --reference order-1")["repeated"],
        true
    );
    assert_eq!(home.balance("17.card"), 11_300);
    assert_eq!(home.json("--home till shift --last")["totals"][0]["count"], 100);

    assert_eq!(home.json("--home till clear --receive first.in")["acknowledged"], 100);
    assert_eq!(home.json("clear second.out --reply second.in")["accepted"], 1);
    home.ok("--home till clear --send third.out");
    home.ok("clear third.out --reply third.in");
    home.fails("--home till pay 1 --card 18.card", 1, "hotlist");
    assert_eq!(home.json("collect --card 19.card --pin 123456")["collected_fen"], 3000);

    let (line, key) = (Line::to(&home), home.ok("terminal pos-key 43"));
    home.ok(&format!("--home shop pos sign-in --host {} --key {key}", line.port));
    assert_eq!(home.json("--home shop pos settle")["totals"]["debits"]["amount_fen"], 3000);
    assert_eq!(home.json("payout east --reference transfer-2")["paid_fen"], 3800);

    let centre = Listening::start(&home, "iterm centre --listen 0 --algorithm-first");
    let serve = "iterm serve --device a.iterm --card bank.card --listen 0 --type 123456";
    let terminal = Listening::start(&home, serve);
    let places = format!("--terminal ccid:{} --centre {}", terminal.1, centre.1);
    assert_eq!(
        home.json(&format!("iterm relay balance --app account {places}"))["balance_fen"],
        7000
    );
    home.ok("audit --strict");
}

/// Settles and uses what every folder has. `uncleared` counts the payments that it then sends.
fn carry_on(home: &Home, uncleared: u32) {
    let balances = ["purse", "ecard --wallet 01", "ecash"]
        .map(|app| home.balance(&format!("a.card --app {app}")));
    assert_eq!((balances, home.balance("b.card")), ([9700, 2700, 5200], 500));
    assert!(home.ok("card read --card a.card --reveal").contains("测试卡"));
    assert_eq!(home.json("decode b.trace")["transactions"][0]["amount_fen"], 500);

    assert_eq!(home.json("recover --card b.card")["settled"][0]["settlement"], "done");
    assert_eq!(home.json("audit")["uncleared"], uncleared);
    assert!(
        home.run("clear --export day.csv").err.contains("left out, for `pboc clear` to send: 1")
    );
    assert_eq!(home.json("clear")["accepted"], uncleared);
    home.ok("pay 7 --card a.card");

    let centre = Listening::start(home, "iterm centre --listen 0");
    let terminal = Listening::start(
        home,
        "iterm serve --device a.iterm --card a.card --listen 0 --type 123456",
    );
    let has_notice = || {
        home.feed(&format!("apdu --card ccid:{}", terminal.1), "7E100001").out.contains("050131")
    };
    assert!(has_notice());
    let relay = format!(
        "iterm relay balance --app account --terminal ccid:{} --centre {}",
        terminal.1, centre.1
    );
    assert_eq!((&home.json(&relay)["balance_fen"], has_notice()), (&14_400.into(), false));

    // In 0.1, its E-Card Pass shares the purse's maintenance key. Later it has its own.
    home.ok("block --card a.card --app ecard");
    home.ok("unblock --card a.card --app ecard");
}
