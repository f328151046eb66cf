//! Tills give a restored ledger what it has lost.

use serde_json::{Value, json};

use crate::home::{Home, Listening};
use crate::till::tear;
use crate::till_files::exchange;

/// The scheme in one home, behind its server.
struct Served<'a> {
    home: &'a Home,
    server: Listening,
}

impl<'a> Served<'a> {
    fn start(home: &'a Home, scheme: &str) -> Self {
        let line = format!("--home {scheme} host serve --listen 127.0.0.1:0");
        Self { home, server: Listening::start(home, &line) }
    }

    fn line(&self, till: &str, line: &str) -> String {
        format!("--home {till} {line} --host http://{}", self.server.1)
    }

    #[track_caller]
    fn at(&self, till: &str, line: &str) -> Value {
        self.home.json(&self.line(till, line))
    }
}

/// `shop` and `kiosk` take purses and bank cards, and `canteen` takes E-Card Pass.
fn scheme() -> Home {
    let home = Home::empty();
    for line in [
        "init",
        "merchant add M1 --name Shops",
        "merchant add M2 --name Canteen",
        "terminal add 5 --merchant M1 --out shop",
        "terminal add 6 --merchant M1 --out kiosk",
        "terminal add 7 --merchant M2 --enterprise 1 --out canteen",
        "card issue purse+ecard+bank --number 6228000100001 --employee-id E1 --out a.card",
        "card issue purse --number 18 --out b.card",
        "employee fund E1 100",
    ] {
        home.ok(line);
    }
    home
}

/// Each merchant's fen and uses.
fn settled(home: &Home, scheme: &str) -> [[i64; 2]; 2] {
    let settlement = home.json(&format!("--home {scheme} settlement"));
    ["M1", "M2"].map(|merchant| {
        let rows = settlement["rows"].as_array().unwrap().iter();
        let own: Vec<_> = rows.filter(|row| row["merchant"] == merchant).collect();
        ["amount_fen", "uses"].map(|sum| own.iter().map(|row| row[sum].as_i64().unwrap()).sum())
    })
}

fn listed(home: &Home, scheme: &str) -> Vec<u64> {
    let list = home.json(&format!("--home {scheme} hotlist list"));
    let cards = list["cards"].as_array().unwrap().iter();
    cards.map(|card| card["serial"].as_str().unwrap().parse().unwrap()).collect()
}

/// Every kind of transaction, all of it acknowledged after the backup.
fn trade_after_a_backup(home: &Home) {
    let old = Served::start(home, "pboc-home");
    let pay_in = |till, line| old.at(till, &format!("{line} --card a.card --pin 123456"));
    pay_in("shop", "load 10");
    home.ok("ledger backup monday");
    for (till, line) in [
        ("kiosk", "load 100"),
        ("shop", "load 50"),
        ("shop", "pay 1"),
        ("kiosk", "load 40 --app deposit"),
        ("shop", "unload 15"),
        ("shop", "load 200 --app account"),
        ("kiosk", "load 60 --app ecash"),
        ("shop", "pay 2 --app ecash"),
        ("shop", "pay 4 --app account"),
        ("canteen", "load 30 --app ecard"),
        ("canteen", "pay 8 --app ecard"),
        ("canteen", "pay 16 --online"),
    ] {
        pay_in(till, line);
    }
    let cancelled = pay_in("canteen", "pay 32 --online");
    let trace = cancelled["trace"].as_str().unwrap();
    old.at("canteen", &format!("cancel 32 --card a.card --purchase {trace}"));
    for till in ["shop", "kiosk", "canteen"] {
        old.at(till, "clear");
    }
    home.ok("--home new ledger restore monday");
}

#[track_caller]
fn assert_whole_again(home: &Home) {
    assert_eq!(settled(home, "new"), [[700, 0], [2400, 0]]);
    let audit = home.json("--home new audit --strict");
    // 159.00 in the purse, 25.00 in the deposit, 58.00 of electronic cash and 22.00 in the wallet.
    assert_eq!(audit["on_cards_fen"], 26_400);
    // 136.00 in the bank account and 84.00 in the employee's.
    assert_eq!(audit["in_accounts_fen"], 22_000);
    let cash = |scheme| home.json(&format!("--home {scheme} report"))["cash_in_fen"].clone();
    assert_eq!(cash("new"), cash("pboc-home"));
}

#[test]
fn one_clear_at_each_till_makes_a_restored_ledger_whole() {
    let home = scheme();
    trade_after_a_backup(&home);
    let new = Served::start(&home, "new");
    for till in ["shop", "canteen", "kiosk"] {
        new.at(till, "clear");
    }
    assert_whole_again(&home);

    let counts = |line| {
        let cleared = new.at("shop", line);
        ["accepted", "duplicate"].map(|count| cleared[count].as_i64().unwrap())
    };
    assert_eq!([counts("clear"), counts("clear --again")], [[0, 0], [0, 2]]);
    assert_whole_again(&home);
}

#[test]
fn two_rounds_of_files_make_a_restored_ledger_whole() {
    let home = scheme();
    trade_after_a_backup(&home);
    let is_silent = |till: &str| {
        let silent = home.json("--home new ledger confirm")["silent"].clone();
        silent.as_array().unwrap().contains(&json!(format!("{till:0>12}")))
    };
    for must_send_again in [true, false] {
        assert!(is_silent("5"));
        for till in ["canteen", "shop", "kiosk"] {
            assert_eq!(exchange(&home, till, "new")[1]["must_send_again"], must_send_again);
        }
    }
    assert!(!is_silent("5"));
    assert_whole_again(&home);
    home.ok("--home new clear shop.up --reply shop.down");
    assert_whole_again(&home);
}

#[test]
fn a_lost_collection_cannot_be_collected_again() {
    for is_torn in [false, true] {
        let home = scheme();
        home.write("subsidy.csv", "number,amount\n18,25\n");
        home.ok("subsidy grant subsidy.csv --reference may");
        home.ok("ledger backup monday");
        let old = Served::start(&home, "pboc-home");
        let collect = "collect --card b.card --pin 123456";
        if is_torn {
            tear(&home, &old.line("shop", collect));
        } else {
            old.at("shop", collect);
        }

        home.ok("--home new ledger restore monday");
        let new = Served::start(&home, "new");
        new.at("shop", "clear");
        home.ok("--home new ledger confirm");
        new.at("kiosk", collect);
        assert_eq!(home.balance("b.card"), 2500);
        new.at("shop", "recover --card b.card --pin 123456");
        assert_eq!(home.json("--home new audit --strict")["on_cards_fen"], 2500);
    }
}

#[test]
fn uses_of_a_wallet_that_is_newer_than_the_backup_are_not_money() {
    for is_exported in [false, true] {
        let home = scheme();
        home.ok("ledger backup monday");
        home.ok("wallet add 04 --uses --employee-id E1 --card a.card");
        home.ok("load 10 --card a.card --wallet 04");
        home.ok("--home canteen pay 3 --card a.card --wallet 04");
        home.ok("--home new ledger restore monday");
        if is_exported {
            home.ok("--home canteen clear --export day.csv");
            home.ok("--home new clear day.csv");
        }
        assert_eq!(exchange(&home, "canteen", "new")[0]["accepted_fen"], 0);
        assert_eq!(settled(&home, "new"), [[0, 0], [0, 3]]);
    }
}

#[test]
fn a_purchase_on_account_of_a_card_that_is_newer_than_the_backup_is_listed() {
    let home = scheme();
    home.ok("ledger backup monday");
    home.ok("card issue ecard --number 19 --employee-id E2 --out c.card");
    home.ok("employee fund E2 10");
    Served::start(&home, "pboc-home").at("canteen", "pay 5 --online --card c.card");

    home.ok("--home new ledger restore monday");
    Served::start(&home, "new").at("canteen", "clear");
    let rejects = home.json("--home new rejects");
    assert_eq!(rejects["rejects"][0]["reason"], "unknown_card");
    assert_eq!(home.json("--home new audit")["rejected"], 1);
}

#[test]
fn tills_give_back_listings_removals_and_revocations() {
    let home = scheme();
    home.ok("load 10 --card b.card --pin 123456");
    home.ok("hotlist add 30");
    home.ok("hotlist add 31");
    home.ok("ledger backup monday");
    home.ok("hotlist add 18");
    home.ok("hotlist remove 30");
    home.ok("hotlist remove 31");
    // The kiosk's.
    home.ok("credential revoke 3");
    exchange(&home, "shop", "pboc-home");
    exchange(&home, "canteen", "pboc-home");

    for (scheme, is_by_file) in [("by-file", true), ("by-network", false)] {
        let restored = home.json(&format!("--home {scheme} ledger restore monday"));
        let revived = restored["credentials"].as_array().unwrap().iter();
        assert_eq!(Vec::from_iter(revived.map(|one| &one["id"])), [1, 2, 3, 4]);
        // What is ruled after a restore overrides what the ledger lost.
        home.ok(&format!("--home {scheme} hotlist add 31"));

        let new = Served::start(&home, scheme);
        if is_by_file {
            exchange(&home, "shop", scheme);
        } else {
            home.fails(&new.line("canteen", "pay 1 --card b.card"), 1, "hotlist");
        }
        assert_eq!(listed(&home, scheme), [18, 31]);
        let load = new.line("kiosk", "load 500 --card a.card --pin 123456");
        home.fails(&load, 1, "credential may not");
    }
    home.fails("--home shop pay 1 --card b.card", 1, "hotlist");

    home.ok("--home by-file hotlist remove 18");
    assert_eq!(exchange(&home, "shop", "by-file")[1]["hotlist"], 1);
}

#[test]
fn a_restore_in_the_old_home_takes_back_what_its_own_terminal_holds() {
    let home = Home::with_card();
    home.ok("terminal add 5 --out shop");
    home.ok("ledger backup monday");
    home.ok("hotlist add 17");
    home.ok("credential revoke 2");
    for name in ["ledger.sqlite", "keys.toml"] {
        std::fs::remove_file(home.path("pboc-home").join(name)).unwrap();
    }
    assert_eq!(home.json("ledger restore monday")["credentials"].as_array().unwrap().len(), 1);
    assert_eq!(listed(&home, "pboc-home"), [17]);
}
