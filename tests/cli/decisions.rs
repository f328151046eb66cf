//! What the audit shows where the ledger and a card have parted, and the operator's word on it.

use serde_json::Value;

use crate::home::Home;

fn scheme(lines: &[&str]) -> Home {
    let home = Home::empty();
    home.ok("init");
    for line in lines {
        home.ok(line);
    }
    home
}

fn with_electronic_cash() -> Home {
    scheme(&[
        "card issue bank --number 6228000100001 --out b.card",
        "load 500 --card b.card --app account",
        "load 30 --card b.card --pin 123456",
    ])
}

/// Tears ever later, until the terminal cannot tell.
fn tear(home: &Home, line: &str) {
    let is_torn = |at| home.run(&format!("{line} --tear-at {at}")).err.contains("outcome unknown");
    assert!((2..30).any(is_torn), "{line}");
}

fn sole_exception(home: &Home, place: &str) -> Value {
    home.ok(&format!("{place} clear"));
    let audit = home.json(&format!("{place} audit"));
    assert_eq!(audit["open"], 1, "{audit}");
    audit["exceptions"][0].clone()
}

#[test]
fn a_torn_load_that_a_restored_ledger_never_saw_is_booked_by_its_proof() {
    let home = scheme(&["card issue purse --number 17 --out a.card", "ledger backup monday"]);
    tear(&home, "load 50 --card a.card --pin 123456");
    home.ok("--home new ledger restore monday");
    home.write("new/journal", home.read("pboc-home/journal"));
    home.ok("--home new recover --card a.card --pin 123456");

    let books = home.json("--home new audit --strict");
    assert_eq!((&books["on_cards_fen"], home.balance("a.card")), (&5000.into(), 5000));
}

#[test]
fn electronic_cash_that_a_restored_ledger_never_saw_is_listed() {
    let home = with_electronic_cash();
    home.ok("ledger backup monday");
    home.ok("load 100 --card b.card --pin 123456");
    home.ok("--home new ledger restore monday");
    home.ok("--home new pay 1 --card b.card");
    let found = sole_exception(&home, "--home new");
    assert_eq!((&found["kind"], &found["amount_fen"]), (&"balance_differs".into(), &10_000.into()));
}

#[test]
fn a_wrong_decision_on_electronic_cash_shows_and_can_be_corrected() {
    let home = with_electronic_cash();
    tear(&home, "pay 5 --card b.card");
    home.ok("recover --reset");
    let doubt = sole_exception(&home, "")["id"].as_str().unwrap().to_owned();
    for (decision, spent) in [("done", 500), ("done", 500), ("not-done", 0)] {
        home.ok(&format!("resolve {doubt} {decision}"));
        assert_eq!(home.books(), [3000, spent, 0]);
    }
    home.ok("pay 1 --card b.card");
    assert_eq!(sole_exception(&home, "")["amount_fen"], -500);
    home.ok(&format!("resolve {doubt} done"));
    assert_eq!((home.books(), home.balance("b.card")), ([3000, 600, 0], 2400));
}

#[test]
fn a_cancel_in_doubt_is_not_called_a_purchase() {
    let home = scheme(&[
        "card issue ecard --number 17 --out e.card",
        "load 100 --card e.card",
        "pay 12 --card e.card",
    ]);
    tear(&home, "cancel 12 --card e.card");
    home.fails("pay 1 --card e.card --tear-at 1", 3, "an earlier transaction is still torn");
    home.ok("recover --reset");
    assert_eq!(sole_exception(&home, "")["type"], "22");
    assert!(home.ok("audit").contains("a cancel is in doubt"));
}
