//! Payments, tears and the PIN.

use serde_json::Value;

use crate::home::Home;

#[test]
fn quickstart_leaves_files_to_work_with_and_runs_again() {
    let home = Home::empty();
    assert!(home.ok("quickstart").contains("$ pboc pay 12.50"));
    let again = home.json("quickstart");
    let card = again["card"].as_str().unwrap();
    home.ok(&format!("pay 7.5 --card {card} --sam {}", again["sam"].as_str().unwrap()));
    assert_eq!(home.balance(card), 8000);
    assert_eq!(home.books(), [20_000, 3250, 0]);
}

#[test]
fn the_deposits_commands() {
    let home = Home::with_card();
    let balances = [
        "load ¥1,200.00 --app deposit",
        "pay 100 --app deposit",
        "withdraw 200",
        "unload 300",
        "limit 50",
        "balance --app deposit",
    ]
    .map(|line| {
        home.json(&format!("{line} --card a.card --pin 123456"))["balance_fen"].as_i64().unwrap()
    });
    assert_eq!(balances, [120_000, 110_000, 90_000, 60_000, 65_000, 65_000]);
    assert_eq!(home.books(), [130_000, 30_000, 0]);
}

#[test]
fn refusals_have_their_exit_status_and_cause() {
    let home = Home::with_card();
    let before = home.read("a.card");
    let cases = [
        ("pay 100.01", 1, "insufficient funds"),
        ("pay 100.01 --lang zh", 1, "余额不足"),
        ("load 900.01 --pin 123456", 1, "ceiling"),
        ("pay 1.005", 2, "two decimals"),
        ("pay -1", 2, "negative"),
        ("pay 0", 2, "more than 0"),
        ("load 1", 2, "--pin"),
        ("limit 167772.16 --pin 123456", 2, "167772.15"),
        ("pay 1 --home nowhere", 2, "pboc init"),
        ("pay 1 --sam missing.card", 2, "missing.card"),
    ];
    for (line, status, cause) in cases {
        home.fails(&format!("{line} --card a.card"), status, cause);
        let json: Value =
            serde_json::from_str(&home.run(&format!("{line} --card a.card --json")).out).unwrap();
        assert!(json["error"].as_str().unwrap().contains(cause), "{json}");
    }
    assert!(
        !home
            .fails("load 1 --card a.card --pin 98x765", 2, "4 to 12 digits")
            .err
            .contains("98x765")
    );
    assert_eq!(home.read("a.card"), before);
}

#[test]
fn a_tear_at_each_exchange_is_recovered() {
    let home = Home::with_card();
    let statuses = |line: &str| {
        [1, 2, 3, 4, 5].map(|at| {
            let status = home.run(&format!("{line} --card a.card --tear-at {at}")).status;
            home.ok("recover --card a.card");
            status
        })
    };
    assert_eq!(statuses("pay 1"), [3, 3, 3, 0, 0]);
    assert_eq!(statuses("load 10 --pin 123456"), [3, 3, 3, 3, 0]);
    assert_eq!((home.balance("a.card"), home.books()), (11_700, [12_000, 300, 0]));
}

#[test]
fn a_torn_payment_is_open_until_the_next_tap_completes_it() {
    let home = Home::with_card();
    home.fails("pay 5 --card a.card --tear-at 3", 3, "outcome unknown");
    assert_eq!(home.books(), [10_000, 0, 1]);
    assert_eq!(home.json("pay 5 --card a.card")["recovered"], true);
    assert_eq!((home.balance("a.card"), home.books()), (9500, [10_000, 500, 0]));
}

#[test]
fn a_proof_that_another_terminal_replaced_becomes_an_exception() {
    let home = Home::with_card();
    home.ok("card issue psam --number 2 --out other.psam");
    home.fails("pay 5 --card a.card --tear-at 3", 3, "outcome unknown");
    home.ok("pay 5 --card a.card --sam other.psam --home other");
    assert!(home.fails("recover --card a.card", 3, "exception").out.contains("proof is gone"));
    assert_eq!(home.books(), [10_000, 0, 1]);
}

#[test]
fn an_attended_terminal_is_held_until_it_is_reset() {
    let home = Home::with_card();
    home.ok("card issue t-union --number 18 --out b.card");
    home.ok("load 10 --card b.card");
    home.fails("pay 5 --card a.card --tear-at 3", 3, "outcome unknown");
    home.fails("pay 1 --card b.card --attended", 1, "waits for torn card 00000000000000000017");
    home.ok("recover --reset");
    home.ok("pay 1 --card b.card --attended --record 1A=013E00AB");
    assert_eq!(home.books(), [11_000, 100, 1]);
}

#[test]
fn payments_that_start_together_queue() {
    let home = Home::with_card();
    let running: Vec<_> =
        (0..6).map(|_| home.command("pay 1 --card a.card").spawn().unwrap()).collect();
    assert!(running.into_iter().all(|mut child| child.wait().unwrap().success()));
    assert_eq!((home.balance("a.card"), home.books()), (9400, [10_000, 600, 0]));
}

#[test]
fn the_pin_and_blocking_commands() {
    let home = Home::with_card();
    let step = |line: &str, status, words| {
        drop(home.fails(&format!("{line} --card a.card"), status, words))
    };
    step("pin change --pin 123456 --new-pin 2468", 0, "");
    step("pin unblock --pin 2468", 1, "not blocked");
    ["left: 2", "left: 1", "left: 0", "blocked"]
        .into_iter()
        .for_each(|words| step("pin verify --pin 123456", 1, words));
    step("pin unblock --pin 2468", 0, "");
    step("pin reload --new-pin 13579", 0, "");
    step("load 1 --pin 13579", 0, "");
    step("block", 0, "");
    step("pay 1", 1, "blocked");
    step("unblock", 0, "");
    step("pay 1", 0, "");
    step("block --whole-card", 0, "");
    step("unblock", 1, "blocked");
}

#[test]
fn a_psam_that_wrong_macs_have_blocked_is_unblocked() {
    let home = Home::with_card();
    let wrong = "80700000 1C 00000000 0000 00000001 06 20261220081530 01 00 0000000000000017\n80720000 04 00000000\n";
    assert!(
        home.feed(
            "apdu --card pboc-home/terminal.psam",
            &format!("00A4000002DF01\n{}", wrong.repeat(15))
        )
        .out
        .ends_with("63C0\n")
    );
    home.fails("pay 1 --card a.card", 1, "6283");
    home.ok("unblock --sam pboc-home/terminal.psam");
    home.ok("pay 1 --card a.card");
}

#[test]
fn a_trace_holds_no_pin_and_no_key() {
    let home = Home::empty();
    home.write("keys.toml", "[purse]\npurchase = \"00112233445566778899AABBCCDDEEFF\"\n");
    home.ok("init --keys keys.toml");
    for line in [
        "card issue psam --number 1 --out a.psam",
        "card issue purse --number 1122334455667788 --pin 908172 --out a.card",
        "load 1 --card a.card --pin 908172",
        "pin change --card a.card --pin 908172 --new-pin 635445",
        "pin reload --card a.card --new-pin 908172",
    ] {
        home.ok(&format!("{line} --trace trace.txt"));
    }
    let trace = String::from_utf8(home.read("trace.txt")).unwrap();
    assert!(trace.contains("> 0020000003******"));
    // The last is the card's purchase key, as u011548018 published it.
    for secret in ["908172", "635445", "00112233445566778899AABBCCDDEEFF", "496BD7A351364453"] {
        assert!(!trace.contains(secret), "{secret}");
    }
    home.fails("balance --card a.card --trace a.card", 2, "not a trace");
}

#[test]
fn a_renewed_psam_takes_cards_of_the_new_keys_and_keeps_counting() {
    let home = Home::with_card();
    home.ok("terminal add 7 --out till");
    home.ok("--home till pay 1 --card a.card");
    home.ok("keys rotate");
    for line in [
        "card issue purse+ecard --number 18 --out b.card",
        "load 9 --card b.card --pin 123456",
        "load 9 --card b.card --app ecard",
    ] {
        home.ok(line);
    }
    home.fails("--home till pay 1 --card b.card", 1, "9403");
    for line in [
        "terminal renew till",
        "terminal renew",
        "--home till pay 1 --card a.card",
        "--home till pay 1 --card b.card",
        "pay 1 --card b.card --app ecard",
    ] {
        home.ok(line);
    }
    home.fails("--home till clear", 2, "--export");
    home.ok("--home till clear --export day.csv");
    let file = String::from_utf8(home.read("day.csv")).unwrap();
    assert_eq!(
        file.lines().skip(1).map(|row| row.split(',').nth(5).unwrap()).collect::<Vec<_>>(),
        ["0", "1", "2"]
    );

    // Whole yuan, as a spreadsheet saves them.
    for heading in ["金额(元)", "消费金额（元）", "交易金额(元)"] {
        home.write("yuan.csv", file.replace("amount_fen", heading).replace(",06,100,", ",06,1,"));
        assert_eq!(home.json("clear yuan.csv --check-only")["accepted"], 3, "{heading}");
    }
}

#[test]
fn a_roster_names_what_it_does_not_use() {
    let home = Home::with_card();
    home.write("staff.csv", "卡号,姓名,部门,初始密码\n7,赵六,财务,999999\n");
    assert!(home.run("card issue-roster staff.csv --out cards").err.contains("not used: 部门"));
    home.ok("pin verify --card cards/00000000000000000007.card --pin 999999");
    home.write("staff.csv", "卡号,姓名\n7,孙七\n");
    assert!(
        home.fails("card issue-roster staff.csv --out cards", 1, "1 rejected")
            .out
            .contains("another name")
    );

    home.ok("card issue bank --number 6228000100001 --out b.card");
    assert_eq!(home.run("hotlist add 6228000100001").err, "");
    home.fails("settlement --from 2026-12-21 --to 2026-12-19", 2, "before");
}
