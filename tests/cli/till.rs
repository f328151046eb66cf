//! A till charges once: across applications, within a time, and under a reference.

use serde_json::{Value, json};

use crate::home::Home;

/// Every way to pay with a card that has all the applications.
const WAYS: [&str; 6] = [
    "--app purse",
    "--app deposit --pin 123456",
    "--app ecard",
    "--app ecash",
    "--online",
    "--app account --pin 123456",
];

/// `a.card` holds 100.00 in each of the [`WAYS`].
fn with_every_application() -> Home {
    let home = Home::empty();
    home.ok("init");
    home.ok("card issue purse+ecard+bank --number 6228000100001 --employee-id E1 --out a.card");
    home.ok("employee fund E1 100");
    home.ok("load 200 --card a.card --app account");
    for app in ["purse", "deposit", "ecard", "ecash"] {
        home.ok(&format!("load 100 --card a.card --app {app} --pin 123456"));
    }
    home
}

/// Finds the exchange at which `line` moves the money, and takes the card away there.
pub(crate) fn tear(home: &Home, line: &str) {
    let is_torn = |at: &u32| home.run(&format!("{line} --tear-at {at}")).err.contains("unknown");
    (1..40).find(is_torn).unwrap();
}

fn count(list: &Value) -> usize {
    list.as_array().unwrap().len()
}

#[test]
fn a_torn_sale_completes_its_retry_in_any_application() {
    let home = with_every_application();
    let mut spent = 0;
    for (torn, app) in WAYS.iter().zip(["purse", "deposit", "ecard", "ecash"]) {
        for retry in WAYS {
            tear(&home, &format!("pay 12 --card a.card {torn}"));
            let retry = format!("pay 12 --card a.card {retry}");
            let pin = if retry.contains("--pin") { "" } else { "--pin 123456" };
            let sale = home.json(&format!("{retry} {pin}"));
            assert_eq!((&sale["recovered"], &sale["app"]), (&json!(true), &json!(app)), "{retry}");
            spent += 1200;
        }
    }
    home.ok("clear");
    assert_eq!(home.json("audit --strict")["spent_fen"], spent);
}

#[test]
fn another_amount_another_card_or_a_late_tap_is_a_new_sale() {
    let home = with_every_application();
    home.ok("card issue purse+ecard --number 18 --employee-id E2 --out b.card");
    home.ok("load 100 --card b.card --app ecard");
    tear(&home, "pay 12 --card a.card --app purse");

    assert_eq!(home.json("pay 12 --card b.card --app ecard")["balance_fen"], 8800);
    assert_eq!(home.json("pay 11 --card a.card --app ecard")["balance_fen"], 8900);
    // The journal's times are whole seconds.
    std::thread::sleep(std::time::Duration::from_millis(1100));
    let late = home.json("pay 12 --card a.card --app purse --retry-window 0");
    assert_eq!((&late["balance_fen"], count(&late["settled"])), (&json!(7600), 1));
}

#[test]
fn a_repeated_reference_moves_no_money_and_needs_no_card() {
    let home = with_every_application();
    for (number, way) in WAYS.iter().enumerate() {
        let pay = format!("pay 5 {way} --reference order-{number}");
        let first = home.json(&format!("{pay} --card a.card"));
        home.ok("clear");
        let again = home.json(&format!("{pay} --card gone.card"));
        assert_eq!([&first["repeated"], &again["repeated"]], [false, true]);
        assert_eq!((&again["app"], &again["outcome"]), (&first["app"], &json!("approved")));
    }
    // A load has references of its own.
    for _ in 0..2 {
        let load = home.json("load 7 --card a.card --pin 123456 --reference order-0");
        assert_eq!(load["balance_fen"], 10_200);
    }
    home.fails("pay 6 --card a.card --reference order-0", 0, "used for 5.00, not for 6.00");
    assert_eq!(home.json("shift")["sales_fen"], 3000);
    assert_eq!(home.balance("a.card"), 10_200);

    let kept = home.json("journal --reference order-0");
    let purposes = [0, 1].map(|index| &kept["closed"][index]["purpose"]);
    assert_eq!(purposes, ["sale", "load"]);
    assert!(home.ok("journal").contains("it took place; reference order-4"));
}

#[test]
fn a_declined_command_leaves_its_reference_unused() {
    let home = Home::with_card();
    home.fails("pay 500 --card a.card --reference A", 1, "insufficient");
    home.fails("load 5000 --card a.card --pin 123456 --reference A", 1, "ceiling");
    assert_eq!(home.json("pay 5 --card a.card --reference A")["balance_fen"], 9500);
    assert_eq!(home.json("load 1 --card a.card --pin 123456 --reference A")["balance_fen"], 9600);
    home.fails(&format!("pay 1 --card a.card --reference {}", "x".repeat(129)), 2, "1 to 128");
}

#[test]
fn a_reference_completes_its_own_torn_sale_and_no_other() {
    let home = Home::with_card();
    home.ok("card issue purse --number 18 --out b.card");
    tear(&home, "pay 10 --card a.card --reference A");
    home.fails("pay 10 --card b.card --reference A", 1, "waits for torn card");
    assert_eq!(home.json("pay 10 --card a.card --reference A")["recovered"], true);

    tear(&home, "pay 10 --card a.card --reference B");
    assert_eq!(home.json("pay 10 --card a.card --reference C")["balance_fen"], 7000);
    assert_eq!(home.json("pay 10 --card a.card --reference B")["balance_fen"], 8000);

    tear(&home, "pay 10 --card a.card --reference D");
    home.ok("recover --reset");
    home.fails("pay 10 --card a.card --reference D", 3, "is an exception");
    assert_eq!(home.balance("a.card"), 6000);
}

#[test]
fn a_shift_counts_what_ended_in_it() {
    let home = Home::with_card();
    home.fails("shift --last", 2, "no shift");
    home.ok("pay 1 --card a.card");
    home.ok("pay 2 --card a.card");
    home.ok("clear");
    tear(&home, "pay 4 --card a.card");
    let figures = |line: &str| {
        let shift = home.json(line);
        ["loads_fen", "sales_fen", "torn"].map(|field| shift[field].as_i64().unwrap())
    };
    assert_eq!(figures("shift --close"), [10_000, 300, 1]);

    home.ok("recover --card a.card");
    tear(&home, "pay 8 --card a.card");
    home.ok("recover --reset");
    // A new hotlist rewrites the journal.
    home.ok("hotlist add 99");
    assert_eq!(figures("shift"), [0, 400, 0]);
    assert_eq!(figures("shift --last"), [10_000, 300, 0]);
    let in_doubt = &home.json("shift")["totals"][1];
    assert_eq!((&in_doubt["exception"], &in_doubt["amount_fen"]), (&json!(true), &json!(800)));
}

/// The kernel completes each connection, and nobody reads from it.
#[test]
fn an_offline_sale_tries_a_server_that_hangs_only_once() {
    let home = with_every_application();
    for app in ["purse", "ecash"] {
        let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let address = server.local_addr().unwrap();
        let pay = format!("pay 1 --card a.card --app {app} --host http://{address}");
        home.fails(&pay, 0, "using the stored hotlist");
        server.set_nonblocking(true).unwrap();
        assert_eq!(server.incoming().map_while(Result::ok).count(), 1);
    }
}
