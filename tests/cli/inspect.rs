//! Decoding, reading, testing and replaying from the command line.

use crate::home::Home;

#[test]
fn every_cryptogram_of_every_application_verifies_in_our_own_trace() {
    let home = Home::with_card();
    for line in [
        "card issue ecard --number 18 --employee-id E18 --out e.card",
        "card issue purse --number 19 --cipher sm4 --out s.card",
        "card issue bank --number 6214441000010103 --out b.card",
        "employee fund E18 20",
        "load 100 --card b.card --app account --pin 123456",
    ] {
        home.ok(line);
    }
    for line in [
        "pay 5 --card a.card",
        "load 9 --card s.card --pin 123456",
        "pay 1 --card s.card",
        "load 9 --card e.card",
        "pay 3 --card e.card",
        "cancel 3 --card e.card",
        "pay 4 --card e.card --online",
        "load 30 --card b.card --app ecash --pin 123456",
        "pay 3 --card b.card",
        "pay 2 --card b.card --contactless",
    ] {
        home.ok(&format!("{line} --trace t.txt"));
    }
    let log = home.json("decode t.txt --keys pboc-home/keys.toml");
    let completed =
        log["transactions"].as_array().unwrap().iter().filter(|one| one["outcome"] == "completed");
    let amounts = Vec::from_iter(completed.map(|one| one["amount_fen"].as_u64().unwrap() / 100));
    assert_eq!(amounts, [5, 9, 1, 9, 3, 3, 4, 30, 3, 2]);
    assert!(
        log["checks"]["right"].as_u64() > Some(30) && log["checks"]["unchecked"] == 0,
        "{}",
        log["checks"]
    );

    home.ok("init --home other");
    home.fails("decode t.txt --keys other/keys.toml", 1, "wrong MACs");
    home.fails("decode", 2, "no APDU");
    home.fails("decode t.txt --pcap a.card", 2, "exists");
}

#[test]
fn reading_and_testing_leave_the_card_as_it_was() {
    let home = Home::with_card();
    let before = home.read("a.card");
    let purse = &home.json("card read --card a.card")["applications"][0];
    assert_eq!(
        (&purse["number"], &purse["balance_fen"]),
        (&"****************0017".into(), &10_000.into())
    );
    assert!(home.ok("card read --card a.card --reveal").contains("00000000000000000017"));
    assert_eq!(home.json("card test --card a.card")["failed"], 0);
    home.fails("card test --card a.card --junit a.card", 2, "not a report");
    assert_eq!(home.read("a.card"), before);

    let all = "--allow spend,tries,block --pin 123456 --keys pboc-home/keys.toml";
    assert_eq!(home.json(&format!("card test --card a.card {all}"))["skipped"], 0);
    assert_eq!(home.balance("a.card"), 9_999);
}

#[test]
fn a_trace_replays_as_a_card_under_a_script_that_states_its_answers() {
    let home = Home::with_card();
    let script = "00A4040009A00000000386980701 = 6F * 9000\n0020000003123456 = 9000\n805C000204 => 00002710 90??\n";
    home.write("s.apdu", script);
    let recorded = home.ok("apdu --card a.card s.apdu --trace t.txt");
    home.ok("pay 1 --card a.card");
    home.fails(
        "apdu --card a.card s.apdu",
        1,
        "line 3: expected 0000271090??, but the card answered 000026AC9000",
    );
    assert_eq!(home.ok("apdu --card replay:t.txt s.apdu"), recorded);
    home.write("other.apdu", "805C000204");
    home.fails("apdu --card replay:t.txt other.apdu", 3, "line 3 of the trace");
    home.fails("apdu --card replay:s.apdu s.apdu", 2, "not a line of a trace");
}
