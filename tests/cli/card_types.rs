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
    home.ok("unblock --card 5.card");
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
                5,张三,two,8698215000000000 0301,50.00,1\n\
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
    let home = Home::with_card();
    home.ok("card issue purse+ecard --number 18 --out new.card");
    home.ok("block --card new.card --app ecard");
    home.ok("unblock --card new.card --app ecard");
    // Without its mark in file 15, the issuer takes the purse's key for it.
    home.write(
        "unmarked.toml",
        home.ok("card profile ecard").replace("{expiry} 4D4B", "{expiry} 0000"),
    );
    home.ok("card issue purse+unmarked.toml --number 19 --out unmarked.card");
    home.fails("block --card unmarked.card --app ecard", 1, "6988");
}
