//! Cards that another scheme with the same keys has issued.

use crate::home::{Home, Listening};

const TWO_LEVELS: &str = "format = 1\ndiversify = [\"{15:0:8}\", \"{serial:8}\"]\n";
const SESSION_KEY: (&str, &str) = ("messaging = \"challenge-iv\"", "messaging = \"session-key\"");
const OTHER_ISSUER: (&str, &str) = ("0000000000000001", "8698215000000000");
const SECOND_LEVEL: (&str, &str) =
    ("master = \"purse.", "factors = [\"{issuer}\"], master = \"purse.");

/// A scheme with `a.card`, and another in the home `old` with the same keys.
fn two_schemes() -> Home {
    let home = Home::with_card();
    home.ok("--home old init --keys pboc-home/keys.toml");
    home
}

/// Has the old scheme issue `NUMBER.card` from an edited `purse`, and load 50.00.
fn foreign(home: &Home, number: u32, edits: &[(&str, &str)]) {
    let mut profile = home.ok("card profile purse");
    for (old, new) in edits {
        assert!(profile.contains(old), "{old}");
        profile = profile.replace(old, new);
    }
    home.write("foreign.toml", profile);
    home.ok(&format!("--home old card issue foreign.toml --number {number} --out {number}.card"));
    home.ok(&format!("--home old load 50 --card {number}.card --pin 123456 --serial {number}"));
}

fn add_type(home: &Home, name: &str, file: &str) {
    home.write("type.toml", file);
    home.ok(&format!("card type add {name} type.toml"));
}

fn cash_taken(home: &Home) -> i64 {
    let terminals = home.json("terminal list");
    terminals["terminals"]
        .as_array()
        .unwrap()
        .iter()
        .map(|one| one["cash_fen"].as_i64().unwrap())
        .sum()
}

#[test]
fn a_used_card_with_two_levels_goes_from_learning_to_a_clean_audit() {
    let home = two_schemes();
    let indexes = [
        ("\"purchase\", index = \"01\"", "\"purchase\", index = \"02\""),
        ("\"load\", index = \"01\"", "\"load\", index = \"83\""),
    ];
    foreign(&home, 5, &[OTHER_ISSUER, SECOND_LEVEL, indexes[0], indexes[1]]);
    home.ok("--home old pay 8 --card 5.card");
    home.fails("card register --card 5.card --pin 123456", 1, "card type learn");
    home.fails("card type learn --card 5.card", 1, "--pin");

    let learnt = home.ok("card type learn --card 5.card --pin 123456 --trace learn.txt");
    for line in
        ["Unconfirmed", "[\"{15:0:8}\", \"{serial:8}\"]", "purchase = \"02\"", "load = \"83\""]
    {
        assert!(learnt.contains(line), "{learnt}");
    }
    let trace = String::from_utf8(home.read("learn.txt")).unwrap();
    assert_eq!(trace.matches("> 0020").count(), 1);
    assert!(!trace.contains("> 8052") && !trace.contains("> 8054"));

    add_type(&home, "city", &learnt);
    assert_eq!(home.json("card register --card 5.card --pin 123456")["type"], "city");
    home.ok("load 1 --card 5.card --pin 123456");
    home.ok("pay 3 --card 5.card");
    home.ok("clear --export day.csv");
    assert_eq!(home.json("clear day.csv --check-only")["accepted"], 1);
    assert_eq!(home.json("clear day.csv")["accepted"], 1);
    home.ok("clear");
    let audit = home.json("audit --strict");
    assert_eq!((&audit["opening_fen"], &audit["on_cards_fen"]), (&4200.into(), &14_000.into()));
    assert_eq!((home.balance("5.card"), cash_taken(&home)), (4000, 10_100));

    // The purchase from before the registration is cleared late. The card has paid it already.
    home.ok("--home old clear --export late.csv");
    assert_eq!(home.json("clear late.csv")["accepted_fen"], 800);
    assert_eq!(home.json("card show 5")["balances"]["purse_fen"], 4000);
    assert_eq!(home.json("audit")["opening_fen"], 5000);
}

#[test]
fn a_card_that_paid_before_it_was_registered_is_opened_at_its_own_balance() {
    let home = two_schemes();
    foreign(&home, 5, &[OTHER_ISSUER, SECOND_LEVEL]);
    add_type(&home, "city", &format!("{TWO_LEVELS}match.\"{{15:0:8}}\" = \"8698215000000000\""));
    home.ok("pay 3 --card 5.card");
    assert_eq!(home.json("clear")["accepted"], 1);
    home.fails("audit --strict", 1, "1 open");
    home.ok("card register --card 5.card --pin 123456");
    home.ok("audit --strict");
    assert_eq!(home.json("card show 5")["balances"]["purse_fen"], 4700);
}

#[test]
fn the_schemes_own_cards_keep_their_type_at_an_offline_till() {
    let home = two_schemes();
    home.ok("terminal add 7 --out till");
    foreign(&home, 5, &[SECOND_LEVEL]);
    // It matches the scheme's own cards too.
    add_type(&home, "two", TWO_LEVELS);
    home.ok("card issue purse --number 18 --out b.card");
    home.ok("load 10 --card b.card --pin 123456");
    home.ok("card register --card 5.card --pin 123456");
    let server = Listening::start(&home, "host serve --listen 0");
    home.ok(&format!("--home till hotlist fetch --host {}", server.1));

    for card in ["a", "b", "5"] {
        home.ok(&format!("--home till pay 1 --card {card}.card"));
        home.ok(&format!("pay 2 --card {card}.card"));
    }
    assert_eq!(home.json(&format!("--home till clear --host {}", server.1))["accepted"], 3);
    assert_eq!(home.books(), [11_000, 900, 0]);
}

#[test]
fn types_that_tie_are_refused_and_one_in_use_stays() {
    let home = Home::with_card();
    add_type(&home, "two", TWO_LEVELS);
    home.ok("card type add two type.toml");
    home.fails("card type add twin type.toml", 2, "neither is more specific");
    home.fails("card type add default type.toml", 2, "different card type");
    assert!(home.ok("card type show two").contains("\"{15:0:8}\", \"{serial:8}\""));

    home.fails("card register 5 --type two", 2, "{15:0:8}");
    let file15 = "8698215000000000020100000000000000000005";
    home.fails(&format!("card register 6 --type two --file15 {file15}"), 2, "files of card");
    home.ok(&format!("card register 5 --type two --file15 {file15}"));
    home.fails("card type remove two", 2, "registered cards");
    home.ok("card unregister 5");
    home.ok("card type remove two");
    assert_eq!(home.json("card type list")["types"], serde_json::json!([]));
    home.ok("pay 1 --card a.card");
}

#[test]
fn a_refused_mac_is_never_sent_again_unasked() {
    let home = two_schemes();
    foreign(&home, 5, &[SESSION_KEY]);
    home.ok("card register --card 5.card --pin 123456");
    home.ok("--home old block --card 5.card");

    home.fails("unblock --card 5.card", 1, "6988");
    for _ in 0..3 {
        home.fails("unblock --card 5.card --trace unblock.txt", 1, "--again");
    }
    assert!(!String::from_utf8(home.read("unblock.txt")).unwrap().contains("> 8418"));
    home.fails("unblock --card 5.card --again", 1, "6988");

    add_type(&home, "printed", "format = 1\nsecure_messaging = \"session-key\"");
    home.ok("card type assign printed 5");
    home.fails("unblock --card 5.card", 1, "refused two MACs");
    home.ok("unblock --card 5.card --again");
    home.ok("hotlist add 5");
    home.fails("pay 1 --card 5.card", 1, "now blocked");
    home.ok("hotlist remove 5");
    home.ok("unblock --card 5.card");
    home.ok("pay 1 --card 5.card");
}

#[test]
fn a_blocked_card_that_hides_its_number_is_unblocked_when_told_it() {
    let home = two_schemes();
    foreign(&home, 5, &[("fci = \"15\"", "")]);
    home.ok("card register --card 5.card --pin 123456");
    home.ok("block --card 5.card");
    home.fails("unblock --card 5.card", 1, "--serial");
    for mistyped in 6..10 {
        home.fails(&format!("unblock --card 5.card --serial {mistyped}"), 1, "Nothing was sent");
    }
    home.ok("unblock --card 5.card --serial 5");
    home.ok("pay 1 --card 5.card");
}

#[test]
fn a_card_with_no_file_15_has_its_number_elsewhere_or_is_told_it() {
    let home = two_schemes();
    let moved = [("fci = \"15\"", ""), ("id = \"0015\"", "id = \"0005\"")];
    foreign(&home, 5, &moved);
    foreign(&home, 6, &[moved[0], moved[1], ("{serial}", "{zeros:10}")]);
    home.fails("pay 1 --card 5.card", 1, "--serial");

    home.ok("card register 6 --card 6.card --pin 123456");
    home.ok("pay 1 --card 6.card --serial 6");
    let learnt = home.ok("card type learn --card 5.card --serial 5 --pin 123456");
    assert!(learnt.contains("serial = \"{05:12:8}\""), "{learnt}");
    add_type(&home, "moved", &learnt);
    home.ok("card register --card 5.card --pin 123456");
    home.ok("pay 2 --card 5.card");
    home.ok("pay 3 --card a.card");
    assert_eq!(home.books(), [10_000, 600, 0]);
}

#[test]
fn existing_cards_are_registered_from_a_file_once() {
    let home = two_schemes();
    foreign(&home, 5, &[OTHER_ISSUER, SECOND_LEVEL]);
    add_type(&home, "two", TWO_LEVELS);
    let rows = "卡号,姓名,卡类型,15文件,余额,联机交易序号\n\
                5,张三,,8698215000000000 0301,50.00,1\n\
                6,李四,,,,\n\
                7,王五,two,,1,0\n\
                8,赵六,three,,1,0\n";
    home.write("cards.csv", rows);
    let first = home.fails("card register --file cards.csv", 1, "2 rejected").out;
    assert!(first.contains("line 4: type two makes its keys from {15:0:8}"), "{first}");
    assert!(first.contains("line 5: there is no card type three"), "{first}");
    assert!(
        home.run("card register --file cards.csv")
            .out
            .contains("0 registered, 2 registered before")
    );
    home.write("cards.csv", rows.replace("50.00", "60.00"));
    assert!(home.run("card register --file cards.csv").out.contains("line 2: card"));

    home.ok("load 1 --card 5.card --pin 123456");
    home.ok("pay 2 --card 5.card");
    assert_eq!(home.books(), [10_100, 200, 0]);
    assert_eq!(home.json("card show 5")["balances"]["purse_fen"], 4900);
}

#[test]
fn a_psam_is_set_up_for_a_type() {
    let home = two_schemes();
    foreign(&home, 5, &[OTHER_ISSUER, SECOND_LEVEL]);
    add_type(&home, "two", TWO_LEVELS);
    home.ok("card issue psam --number 1 --out one.psam");
    home.ok("card issue psam --number 2 --type two --out two.psam");
    home.fails("pay 1 --card 5.card --sam one.psam", 1, "PSAM refused");
    home.ok("pay 1 --card 5.card --sam two.psam");
}

/// JR/T 0025.1, 8.1.1: one application's keys give no right in another.
#[test]
fn the_purses_maintenance_key_cannot_block_a_new_ecard() {
    let home = two_schemes();
    home.ok("card issue purse+ecard --number 18 --out new.card");
    home.ok("--home old block --card new.card --app ecard");
    home.ok("--home old unblock --card new.card --app ecard");

    // With no mark in file 15, only the register knows of the key. Another issuer tries the purse's.
    let profile = home.ok("card profile ecard");
    home.write(
        "unmarked.toml",
        profile.replace("{expiry} 4D4B", "{expiry} 0000").replace("fci = \"15\"", ""),
    );
    home.ok("card issue purse+unmarked.toml --number 19 --out unmarked.card");
    home.fails("--home old block --card unmarked.card --app ecard", 1, "6988");
    home.ok("block --card unmarked.card --app ecard");
    home.ok("unblock --card unmarked.card --app ecard --serial 19");
}

#[test]
fn an_unregistered_card_of_an_added_type_gets_no_guessed_mac() {
    let home = two_schemes();
    foreign(&home, 5, &[SESSION_KEY]);
    add_type(&home, "printed", "format = 1\nsecure_messaging = \"session-key\"");
    home.ok("--home old block --card 5.card");
    home.fails("unblock --card 5.card", 1, "Nothing was sent");
    home.ok("card register 5 --type printed");
    home.ok("unblock --card 5.card");
}

#[test]
fn a_torn_payment_is_found_again_under_a_type_that_reads_the_number_otherwise() {
    let home = two_schemes();
    home.ok("--home old card issue purse --number 31040000000000000018 --out b.card");
    home.ok("--home old load 50 --card b.card --pin 123456");
    home.fails("pay 10 --card b.card --tear-at 3", 3, "unknown");
    add_type(&home, "short", "format = 1\nserial = \"{15:12:8}\"");
    home.ok("pay 10 --card b.card");
    assert_eq!(home.balance("b.card"), 4000);
}

#[test]
fn one_cards_listing_never_takes_another_card() {
    let home = Home::with_card();
    home.ok("card issue purse --number 3104000000000018 --out b.card");
    home.ok("load 5 --card b.card --pin 123456");
    add_type(&home, "one", "format = 1\nserial = \"0000000000000077\"\ndiversify = []");
    add_type(
        &home,
        "short",
        "format = 1\nserial = \"{15:16:4}\"\ndiversify = []\nmatch.\"{15:0:1}\" = \"99\"",
    );
    add_type(&home, "rival", "format = 1\nmatch.\"{15:0:2}\" = \"9900\"");
    home.ok("card register 77 --type one");
    home.ok("card register 18 --type short");
    home.ok("pay 1 --card a.card");
    home.ok("pay 2 --card b.card");
    assert_eq!(home.books(), [10_500, 300, 0]);
}

#[test]
fn a_sale_under_a_shared_tac_key_is_paid_for_one_card_only() {
    let home = Home::empty();
    let key = "00112233445566778899AABBCCDDEEFF";
    home.write("keys.toml", format!("[purse]\ntac = \"{key}\"\n"));
    home.ok("--home shared init --keys keys.toml");
    let profile = home
        .ok("card profile purse")
        .replace("master = \"purse.tac\"", &format!("value = \"{key}\""));
    home.write("shared.toml", profile);
    home.write("type.toml", "format = 1\nkeys.tac.diversify = []");
    home.ok("--home shared card type add whole type.toml");
    for number in [5, 6] {
        home.ok(&format!(
            "--home shared card issue shared.toml --number {number} --out {number}.card"
        ));
        home.ok(&format!("--home shared card type assign whole {number}"));
        home.ok(&format!("--home shared load 9 --card {number}.card --pin 123456"));
    }
    home.ok("--home shared pay 2 --card 5.card");
    home.ok("--home shared clear --export day.csv");
    assert_eq!(home.json("--home shared clear day.csv")["accepted"], 1);
    let day = String::from_utf8(home.read("day.csv")).unwrap();
    home.write("copy.csv", day.replace("00000000000000000005,", "00000000000000000006,"));
    assert_eq!(home.json("--home shared clear copy.csv")["duplicate"], 1);
    assert_eq!(home.json("--home shared audit --strict")["spent_fen"], 200);
}

#[test]
fn a_stated_balance_is_of_its_counters_and_not_of_now() {
    let home = two_schemes();
    foreign(&home, 5, &[]);
    home.ok("pay 20 --card 5.card");
    home.ok("pay 7 --card 5.card");
    home.ok("clear");
    home.ok("card register 5 --balance 30 --online-counter 1 --offline-counter 1");
    assert_eq!(home.json("card show 5")["balances"]["purse_fen"], 2300);
    assert_eq!(home.json("audit --strict")["opening_fen"], 5000);
}

#[test]
fn a_doubt_from_before_the_registration_is_not_taken_off_twice() {
    let home = two_schemes();
    foreign(&home, 5, &[]);
    home.fails("pay 10 --card 5.card --tear-at 3", 3, "unknown");
    home.ok("recover --reset");
    home.ok("card register --card 5.card --pin 123456");
    home.ok("clear");
    for decision in ["done", "not-done", "done"] {
        home.ok(&format!("resolve purchase-1 {decision}"));
        assert_eq!(home.json("card show 5")["balances"]["purse_fen"], 4000);
    }
}

#[test]
fn a_deposits_overdraw_limit_is_no_opening_money() {
    let home = two_schemes();
    foreign(&home, 5, &[]);
    home.ok("--home old load 20 --card 5.card --app deposit --pin 123456");
    home.ok("--home old limit 30 --card 5.card --pin 123456");
    home.ok("card register --card 5.card --pin 123456");
    home.ok("limit 0 --card 5.card --pin 123456");
    let books = &home.json("card show 5")["balances"];
    assert_eq!((&books["deposit_fen"], &books["overdraft_fen"]), (&2000.into(), &0.into()));
    assert_eq!(home.json("audit --strict")["opening_fen"], 7000);
}
