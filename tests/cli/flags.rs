//! Rejects that close, and what clearing pays and flags.

use serde_json::{Value, json};

use crate::home::Home;

const SERIAL: usize = 0;
const AMOUNT: usize = 3;
const TAC: usize = 8;

/// A home with sales of 1.00, 2.00 and 3.50, and the lines of their export.
fn exported() -> (Home, Vec<String>) {
    let home = Home::with_card();
    for amount in ["1", "2", "3.50"] {
        home.ok(&format!("pay {amount} --card a.card"));
    }
    home.ok("clear --export day.csv");
    let lines = String::from_utf8(home.read("day.csv")).unwrap().lines().map(Into::into).collect();
    (home, lines)
}

fn with_cell(row: &str, column: usize, text: &str) -> String {
    let mut cells: Vec<&str> = row.split(',').collect();
    cells[column] = text;
    cells.join(",")
}

fn open_rejects(home: &Home) -> Vec<Value> {
    let rejects = home.json("rejects")["rejects"].as_array().unwrap().clone();
    assert_eq!(home.json("audit")["rejected"], rejects.len());
    rejects
}

#[test]
fn a_reject_closes_when_its_sale_is_paid_by_either_road() {
    let (home, lines) = exported();
    let damaged = [
        lines[0].clone(),
        with_cell(&with_cell(&lines[1], SERIAL, "3.104E+15"), TAC, "1.2E+07"),
        with_cell(&lines[2], AMOUNT, "2000"),
        with_cell(&lines[3], TAC, "00000000"),
    ];
    home.write("damaged.csv", damaged.join("\n"));
    home.fails("clear damaged.csv", 1, "3 rejected");

    home.write("first.csv", lines[..2].join("\n"));
    home.ok("clear first.csv");
    assert_eq!(Vec::from_iter(open_rejects(&home).iter().map(|it| it["line"].clone())), [3, 4]);
    home.ok("clear");
    assert_eq!(open_rejects(&home).len(), 0);
}

#[test]
fn a_forged_copy_stays_until_it_is_dismissed() {
    let (home, mut lines) = exported();
    lines.extend([with_cell(&lines[1], AMOUNT, "9900"), "not,a,row".into(), "nor,this".into()]);
    home.write("day.csv", lines.join("\n"));
    for _ in 0..2 {
        home.fails("clear day.csv", 1, "3 rejected");
    }
    let id = open_rejects(&home)[0]["id"].as_str().unwrap().to_owned();
    home.fails(&format!("resolve {id} done"), 2, "only be dismissed");
    home.ok(&format!("resolve {id} dismiss --note seen"));
    assert_eq!(home.json("rejects --dismiss day.csv")["dismissed"], 2);

    home.fails("clear day.csv", 1, "3 rejected");
    assert_eq!(open_rejects(&home).len(), 0);
    assert_eq!(home.json("audit")["spent_fen"], 650);
}

#[test]
fn a_total_that_disagrees_is_flagged_and_the_rows_are_paid() {
    let (home, lines) = exported();
    let (first, last) = (lines[..3].join("\n"), &lines[3]);
    home.write("short.csv", format!("{first}\n合计,,,650"));
    let wrong = json!([{"source": "short.csv", "line": 4, "stated_fen": 650, "found_fen": 300}]);
    for accepted in [2, 0] {
        let cleared = home.json("clear short.csv");
        assert_eq!((&cleared["accepted"], &cleared["wrong_totals"]), (&json!(accepted), &wrong));
    }
    let audit = home.fails("audit --strict", 1, "1 open").out;
    assert!(audit.contains("totals-1") && audit.contains("short.csv"), "{audit}");
    home.ok("resolve totals-1 dismiss");

    for right in [
        format!("{first}\n{last}\nTotal,,,650"),
        format!("{first}\n{last}\n合计,,,¥6.50"),
        format!("{first}\n{last}\n合计,3 笔"),
        format!("{first}\n小计,,,300\n{last}\n小计,,,350\n总计,,,650"),
    ] {
        home.write("whole.csv", &right);
        assert_eq!(home.json("clear whole.csv")["wrong_totals"], json!([]), "{right}");
    }
    home.ok("audit --strict");
}

#[test]
fn a_sale_after_the_listing_is_paid_and_flagged() {
    for (profile, option) in [("purse", ""), ("ecard", "--enterprise 1")] {
        let home = Home::empty();
        home.ok("init --time-zone UTC");
        home.ok(&format!("terminal add 7 {option} --out till"));
        home.ok(&format!("card issue {profile} --number 17 --out a.card"));
        home.ok("load 100 --card a.card --pin 123456");
        home.ok("pay 1 --card a.card");
        home.ok("hotlist add 17");
        // An hour passes at a till that has not had the list.
        home.ok("--home till ledger clock --time-zone +01:00");
        home.ok("--home till pay 2 --card a.card");
        home.ok("--home till clear --export late.csv");
        home.ok("clear");

        let cleared = home.json("clear late.csv");
        assert_eq!(json!([cleared["accepted"], cleared["flagged"]]), json!([1, 1]));
        let audit = home.json("audit");
        assert_eq!(json!([audit["spent_fen"], audit["open"]]), json!([300, 1]));
        let flag = &audit["exceptions"][0];
        assert_eq!(json!([flag["kind"], flag["amount_fen"]]), json!(["after_listing", 200]));
        home.ok(&format!("resolve {} dismiss", flag["id"].as_str().unwrap()));
        home.ok("audit --strict");
    }
}

#[test]
fn sales_dated_in_the_future_are_paid_and_flagged() {
    let home = Home::empty();
    for line in [
        "init --time-zone -12:00",
        "terminal add 7 --out till",
        "card issue purse --number 17 --out a.card",
        "load 100 --card a.card --pin 123456",
        "--home till ledger clock --time-zone +14:00",
        "--home till pay 2 --card a.card",
        "--home till clear --export day.csv",
    ] {
        home.ok(line);
    }
    assert_eq!(home.json("clear day.csv")["flagged"], 1);
    let audit = home.json("audit");
    let flag = &audit["exceptions"][0];
    assert_eq!(json!([audit["spent_fen"], flag["kind"]]), json!([200, "dated_in_future"]));
    home.fails("audit --strict", 1, "1 open");
}
