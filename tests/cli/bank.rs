//! Bank cards at the command line.

use std::io::{BufRead, BufReader};

use crate::home::{Home, Listening};

const PAN: &str = "6228000100001";
const CARD: &str = "--card b.card --pin 123456";

/// A card with 70.00 in its account and 30.00 in electronic cash.
fn funded(profile: &str, host: &str) -> Home {
    fund(Home::empty(), profile, host)
}

/// The same, with each of these replacements in the built-in profile.
fn funded_with(edits: &[(&str, &str)], options: &str) -> Home {
    let home = Home::empty();
    let edit = |text: String, &(old, new): &(&str, &str)| text.replace(old, new);
    home.write("edited.toml", edits.iter().fold(home.ok("card profile bank"), edit));
    fund(home, &format!("edited.toml {options}"), "")
}

fn fund(home: Home, profile: &str, host: &str) -> Home {
    home.ok("init");
    home.ok(&format!("card issue {profile} --number {PAN} --out b.card"));
    home.ok(&format!("load 100 --card b.card --app account {host}"));
    home.ok(&format!("load 30 {CARD} --app ecash {host}"));
    home
}

fn balances(home: &Home) -> [i64; 2] {
    ["account", "ecash"].map(|app| home.balance(&format!("b.card --pin 123456 --app {app}")))
}

#[test]
fn a_card_with_no_purse_uses_what_it_has() {
    let home = funded("bank", "");
    home.ok(&format!("load 5 {CARD}"));
    home.ok("pay 2 --card b.card");
    home.ok("pay 1 --card b.card --contactless");
    home.ok(&format!("pay 10 {CARD} --online"));
    home.ok(&format!("pay 4 {CARD} --app account"));
    home.fails("pay 40 --card b.card", 1, "insufficient funds");
    home.fails("pay 1 --card b.card --app account", 2, "a PIN is needed");
    home.fails("pay 1 --card b.card --app account --pin 9999", 1, "tries left: 2");
    assert_eq!((balances(&home), home.balance("b.card")), ([5100, 3200], 3200));
    assert_eq!(home.json("clear")["accepted"], 2);
    assert_eq!(home.books(), [3500, 1700, 0]);
    let read = &home.json("card read --card b.card --reveal")["applications"][0];
    assert_eq!(read["number"], PAN);
    let log = read["log"].as_array().unwrap();
    assert!(log.iter().any(|entry| entry["type"] == "60" && entry["amount_fen"] == 500), "{log:?}");

    // Only the last 16 digits of the PAN and its sequence number make the keys.
    home.ok("card issue bank --number 6214441000010103 --out c.card");
    home.fails("card issue bank --number 9914441000010103 --out d.card", 2, "would have the keys");
    home.fails("card issue bank --number 17 --out d.card", 2, "12 to 19 digits");
}

#[test]
fn a_shared_card_tears_recovers_and_keeps_its_secrets() {
    let home = funded("purse+bank --cipher sm4 --trace issue.log", "");
    home.ok(&format!("load 8 {CARD}"));
    for line in ["pay 1 --app ecash", "load 1 --app ecash"] {
        let torn =
            |at| home.run(&format!("{line} {CARD} --tear-at {at}")).err.contains("outcome unknown");
        assert!((12..30).any(torn), "{line}");
        assert_eq!(home.json("recover --card b.card")["settled"][0]["settlement"], "done");
    }
    assert_eq!((balances(&home), home.balance("b.card")), ([6900, 3000], 800));
    assert_eq!(home.books(), [3900, 100, 0]);
    assert!(
        !String::from_utf8_lossy(&home.read("issue.log")).replace(' ', "").contains("26123456")
    );
}

#[test]
fn a_terminal_elsewhere_uses_the_server_and_keeps_its_keys() {
    let home = funded("bank", "");
    home.ok("terminal add 7 --out till");
    std::fs::remove_file(home.path("till/bank-authorities.json")).unwrap();
    home.fails("--home till pay 1 --card b.card", 1, "no CA key of index F1");
    let mut server = home.command("host serve --listen 0").spawn().unwrap();
    let line = BufReader::new(server.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let host = format!("--home till --host {}", line.trim_start_matches("listening on "));
    let lines = [format!("load 5 {CARD} {host}"), format!("pay 2 {CARD} --online {host}")];
    let statuses = lines.map(|line| home.run(&line).status);
    let (offline, cleared) =
        (home.run("--home till pay 1 --card b.card"), home.run(&format!("clear {host}")));
    server.kill().and_then(|()| server.wait()).unwrap();
    assert_eq!((statuses, offline.status), ([0, 0], 0), "{offline:?}");
    assert!(cleared.out.contains("1 accepted"), "{cleared:?}");
    assert_eq!((balances(&home), home.books()), ([6300, 3400], [3500, 300, 0]));
}

#[test]
fn the_register_and_the_hotlist_take_either_name_of_a_bank_card() {
    let (home, serial) = (funded("bank", ""), format!("{PAN}01"));
    for (listed_as, other) in [(PAN, &*serial), (&*serial, PAN)] {
        home.ok(&format!("hotlist add {listed_as}"));
        let shown = home.json(&format!("card show {other}"));
        assert_eq!(
            (&shown["hotlisted"], &shown["balances"]["ecash_fen"]),
            (&true.into(), &3000.into())
        );
        home.ok(&format!("hotlist remove {other}"));
        assert_eq!(home.json("hotlist list")["cards"], serde_json::json!([]));
    }
    home.ok(&format!("account pin {PAN} --new-pin 2468"));
    let paid = home.json("pay 1 --card b.card --app account --pin 2468");
    assert_eq!((&paid["app"], &paid["balance_fen"]), (&"account".into(), &6900.into()));
    home.fails("card show 999", 2, "does not know");
    home.fails(&format!("account fund {PAN} 0"), 2, "more than 0");
}

#[test]
fn calc_gives_published_cryptograms_and_takes_a_cut_field() {
    // From 1024Planet on cnblogs.com.
    let card = format!("--key F0C34A8124CEE0A91A0B034AA97D6EAC --pan {PAN} --psn 01");
    let field = "9F26085D016C91005E7CC29F2701809F101307000103A04002010A010000001000D1F611529F37041E78EEBC\
                 9F36020240950500800460009A031407019C01009F02060000000000015F2A02015682027D009F1A020156";
    let home = Home::empty();
    assert_eq!(home.ok(&format!("calc arqc {card} --field55 {field}")), "5D016C91005E7CC2\n");
    let cut =
        home.fails(&format!("calc arqc {card} --field55 {field}9F410400"), 0, "inside object 9F41");
    assert_eq!(cut.out, "5D016C91005E7CC2\n");
    for given in [
        format!("--field55 {field} --arc 01"),
        "--atc 0240 --arqc 5D016C91005E7CC2 --arc 3031".into(),
    ] {
        assert_eq!(home.ok(&format!("calc arpc {card} {given}")), "21415243527CE78F\n");
    }
    home.fails(&format!("calc arqc {card} --field55 {}", &field[..88]), 2, "object 9F02");
    home.fails(&format!("calc arqc {card} --field55 9584FFFFFFFF"), 2, "length of object 95");
}

#[test]
fn wallets_and_bank_cards_of_both_versions_work_after_a_rotation() {
    let home = funded("ecard+bank", "");
    home.ok("keys rotate");
    home.ok("card issue ecard+bank --number 6228000100002 --out new.card");
    home.ok("load 100 --card new.card --app account");
    home.ok("load 10 --card new.card --app ecard");
    home.fails("pay 1 --card new.card --app ecard", 1, "9403");
    home.ok("terminal renew");
    for card in ["b.card", "new.card"] {
        for line in [
            "load 5 --app ecard",
            "pay 1 --app ecard",
            "load 5 --app ecash",
            "pay 2 --app ecash",
            "pay 3 --app account",
        ] {
            home.ok(&format!("{line} --card {card} --pin 123456"));
        }
    }
    assert_eq!(home.books(), [6000, 1200, 0]);
    let versions = [PAN, "6228000100002"]
        .map(|pan| home.json(&format!("card show {pan}01"))["key_version"].clone());
    assert_eq!(versions, ["01", "02"]);
}

#[test]
fn a_tap_that_is_torn_at_a_last_record_with_9f69_and_never_logged_is_charged_once() {
    let chip = "[chip]\nbank = { proof = 'tc', fdda_data_last = true }";
    let home = funded_with(&[("[chip]", chip), ("log_qpboc = true", "log_qpboc = false")], "");
    let pay = "pay 5 --card b.card --contactless";
    assert!(
        (15..30)
            .any(|at| home.run(&format!("{pay} --tear-at {at}")).err.contains("outcome unknown"))
    );
    // Reading the balance would make the card forget its last record.
    home.write("copy.card", home.read("b.card"));
    assert_eq!(home.balance("copy.card"), 2500);
    assert_eq!(home.json(pay)["recovered"], true);
    assert_eq!((home.balance("b.card"), home.books()), (2500, [3000, 500, 0]));
}

#[test]
fn a_balance_that_the_card_hides_is_not_printed() {
    let home = funded_with(&[("[chip]", "[chip]\nbank = { proof = 'tc', hidden = '9F79' }")], "");
    let pay = "pay 5 --card b.card --app ecash";
    let tear = || {
        let is_torn =
            |at| home.run(&format!("{pay} --tear-at {at}")).err.contains("outcome unknown");
        assert!((15..35).any(is_torn));
    };
    tear();
    assert!(home.ok(pay).starts_with("Paid 5.00; balance not known on card"));
    tear();
    let receipt = home.json(pay);
    assert_eq!((&receipt["balance_fen"], &receipt["balance_unknown"]), (&0.into(), &true.into()));
    // The answer that a TC comes in states the balance.
    assert!(home.ok(pay).starts_with("Paid 5.00; balance 15.00"));
}

const CDA: &[(&str, &str)] = &[("= \"dda\"", "= \"cda\"")];

#[test]
fn decode_follows_a_load_whose_cryptograms_are_inside_cda_signatures() {
    for (cipher, verdict_on_cryptograms) in [("3des", "unchecked"), ("sm4", "right")] {
        let home = funded_with(CDA, &format!("--cipher {cipher}"));
        home.ok(&format!("load 5 {CARD} --trace load.log"));
        let decode = "decode load.log --keys pboc-home/keys.toml";
        let log = home.json(decode);
        let exchanges = log["exchanges"].as_array().unwrap().iter();
        let checks = exchanges.filter_map(|exchange| exchange["checks"].as_array()).flatten();
        let found: Vec<_> = checks
            .map(|check| ["name", "verdict"].map(|key| check[key].as_str().unwrap()))
            .collect();
        let [arqc, tc] = ["ARQC", "TC"].map(|name| [name, verdict_on_cryptograms]);
        let mac = ["MAC", "right"];
        assert_eq!(found, [arqc, mac, ["ARPC", "right"], tc, mac, mac], "{cipher}");
        assert_eq!(log["transactions"][0]["outcome"], "completed");
        assert!(home.ok(decode).contains("ARQC (go online), with CDA"));
    }
}

#[test]
fn the_internet_terminal_loads_a_cda_card() {
    let home = funded_with(CDA, "");
    home.ok("iterm issue --suite sm2 --out a.iterm");
    let centre = Listening::start(&home, "iterm centre --listen 0");
    let serve = "iterm serve --device a.iterm --card b.card --listen 0 --type 7.5,123456";
    let terminal = Listening::start(&home, serve);
    let relay = format!("iterm relay load --terminal ccid:{} --centre {}", terminal.1, centre.1);
    assert_eq!(home.json(&relay)["ecash_fen"], 3750);
}
