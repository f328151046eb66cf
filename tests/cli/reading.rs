//! Reading other people's cards: their balances, their records, and look-alikes of them.

use pboc_core::{CardLink, Hex, hex};
use pboc_io::ImageCard;
use serde_json::{Value, json};

use crate::home::Home;
use crate::stand_in::{Scripted, cases, serve};

fn scripted(case: &str) -> String {
    let mut card = Scripted::new(case);
    serve(move |line| card.answer(line))
}

fn applications(home: &Home, card: &str) -> Vec<Value> {
    let read = home.json(&format!("card read --reveal --card {card}"));
    read["applications"].as_array().unwrap().clone()
}

fn purse(home: &Home, card: &str) -> Value {
    applications(home, card).into_iter().find(|one| one["scheme"] != "bank").unwrap()
}

fn text_of(home: &Home, file: &str) -> String {
    String::from_utf8(home.read(file)).unwrap()
}

/// `old.card` from a scheme with the same keys, with no ceiling and this much loaded.
fn with_foreign_t_union(loaded: &str) -> Home {
    let home = Home::empty();
    home.ok("init");
    home.ok("--home old init --keys pboc-home/keys.toml");
    home.write("p.toml", home.ok("card profile t-union").replace("purse_ceiling_fen = 100000", ""));
    home.ok("--home old card issue p.toml --number 5 --out old.card");
    home.ok(&format!("--home old load {loaded} --card old.card"));
    home
}

#[test]
fn every_case_gives_its_right_result_in_both_commands() {
    let right = json!({
        "shenzhen-with-bank": { "scheme": "shenzhen", "balance_fen": 10_000 },
        "t-union-overdraft": { "scheme": "t_union", "balance_fen": 0, "limit_fen": 800 },
        "macau-pass": { "scheme": "macau", "balance_fen": 1000, "currency": "MOP", "number": "6000000017" },
        "chongqing": { "number": "4000000000000017", "balance_fen": 1234 },
        "lingnan-tong": { "scheme": "lingnan", "balance_fen": 100, "expiry": "20251231" },
        "suzhou": { "scheme": "suzhou", "balance_fen": 100 },
        "wuhan-tong": { "scheme": "wuhan", "number": "8027100017", "start": "20150101", "expiry": "20301231", "balance_fen": 1234 },
        "t-union-with-cash": { "scheme": "t_union", "balance_fen": 2850 },
    });
    let home = Home::empty();
    for case in cases().as_object().unwrap().keys() {
        let card = scripted(case);
        let (read, balance) = (purse(&home, &card), home.json(&format!("balance --card {card}")));
        for (field, value) in right[case].as_object().unwrap() {
            assert_eq!(&read[field], value, "{case}: {field}");
        }
        for field in ["balance_fen", "limit_fen", "currency"] {
            assert_eq!(balance[field], read[field], "{case}: {field}");
        }
    }
    let shown = |command: &str, case| home.ok(&format!("{command} --card {}", scripted(case)));
    assert_eq!(
        shown("balance", "t-union-overdraft"),
        "Balance 0.00, with an overdraw limit of 8.00\n"
    );
    assert_eq!(shown("balance", "macau-pass"), "Balance MOP 10.00\n");
    assert!(shown("card read", "macau-pass").contains("MOP 3.00  composite purchase"));
    assert!(shown("card read", "t-union-with-cash").contains("electronic cash  A000000632010106"));
    assert_eq!(applications(&home, &scripted("t-union-with-cash"))[0]["balance_fen"], 1234);
}

#[test]
fn a_t_union_card_that_ignores_p1_is_not_taken_to_be_overdrawn() {
    let mut card = Scripted::new("t-union-with-cash");
    let card = serve(move |line| match line.strip_prefix("805C") {
        Some(rest) => card.answer(&format!("805C00{}", &rest[2..])),
        None => card.answer(line),
    });
    assert_eq!(Home::empty().balance(&card), 2850);
}

#[test]
fn what_was_read_before_the_link_dropped_is_shown() {
    let home = Home::empty();
    let (mut card, mut is_gone) = (Scripted::new("t-union-overdraft"), false);
    let card = serve(move |line| {
        // At the log's second record.
        is_gone = line != "reset" && (is_gone || line.starts_with("00B202C4"));
        if is_gone { "! gone".into() } else { card.answer(line) }
    });
    let line = format!("card read --card {card} --profile p.toml");
    assert!(home.fails(&line, 3, "not read to its end").out.contains("Overdraw limit: 8.00"));
    let ran = home.fails(&format!("{line} --json"), 3, "No profile");
    let read: Value = serde_json::from_str(&ran.out).unwrap();
    assert_eq!(read["complete"], false);
    assert_eq!(read["applications"][0]["log"].as_array().unwrap().len(), 1);
    assert!(!home.path("p.toml").exists());
}

#[test]
fn a_flag_in_the_top_bit_is_neither_shown_nor_booked() {
    // 80002710: the flag, and 100.00.
    let home = with_foreign_t_union("21474936.48");
    let registered = home.json("card register --card old.card --ceiling 110");
    assert_eq!(registered["openings"][0]["balance_fen"], 10_000);
    assert_eq!(home.json("pay 3 --card old.card --trace t.txt")["balance_fen"], 9700);
    assert_eq!(home.json("load 10 --card old.card")["balance_fen"], 10_700);
    assert_eq!(home.run("load 4 --card old.card").status, 1);
    home.fails("pay 1 --card old.card --tear-at 4", 3, "unknown");
    let completed = home.json("pay 1 --card old.card");
    assert_eq!(
        (&completed["recovered"], &completed["balance_fen"]),
        (&json!(true), &json!(10_600))
    );
    home.ok("clear");
    assert_eq!(home.json("audit --strict")["on_cards_fen"], 10_600);
    assert_eq!(home.json("decode t.txt")["transactions"][0]["balance_before_fen"], 10_000);
}

/// Says of 8.00 of the image's balance that it is an overdraw limit. No MAC covers that.
fn lending(home: &Home) -> String {
    let mut image = ImageCard::open(&home.path("old.card")).unwrap();
    serve(move |line| {
        if line == "reset" {
            return Hex(&image.reset().unwrap()).to_string();
        }
        let mut send =
            |line: &str| Hex(&image.transmit(&hex::decode(line).unwrap()).unwrap()).to_string();
        let mut available = || u32::from_str_radix(&send("805C000204")[..8], 16).unwrap();
        let fen = match &line[..8] {
            "805C0102" => 800,
            "805C0202" => 800u32.saturating_sub(available()),
            "805C0302" => available().saturating_sub(800),
            header => {
                let mut answer = send(line);
                if header == "80500102" && answer.len() > 4 {
                    answer.replace_range(12..18, "000320");
                }
                return answer;
            }
        };
        format!("{fen:08X}9000")
    })
}

#[test]
fn an_overdraw_limit_is_neither_shown_nor_booked_as_money() {
    let home = with_foreign_t_union("7");
    let card = lending(&home);
    assert_eq!(home.balance(&card), -100);
    assert_eq!(
        home.json(&format!("card register --card {card}"))["openings"][0]["balance_fen"],
        -100
    );
    assert_eq!(home.json(&format!("load 3 --card {card}"))["balance_fen"], 200);
    assert!(home.ok(&format!("pay 2.50 --card {card}")).contains("balance -0.50"));
    home.fails(&format!("pay 1 --card {card} --tear-at 4"), 3, "unknown");
    let completed = home.json(&format!("pay 1 --card {card}"));
    assert_eq!((&completed["balance_fen"], &completed["overdrawn_fen"]), (&json!(0), &json!(150)));
    home.ok("clear");
    assert_eq!(home.json("audit --strict")["on_cards_fen"], -150);
}

#[test]
fn a_look_alike_of_each_case_shows_the_same_and_can_pay() {
    for case in cases().as_object().unwrap().keys() {
        let (home, card) = (Home::empty(), scripted(case));
        home.ok("init");
        home.ok(&format!("card read --card {card} --profile p.toml --reveal"));
        let profile = text_of(&home, "p.toml");
        // Lingnan Tong's purse has no serial number of its own.
        let number =
            profile.lines().find_map(|line| line.split("--number ").nth(1)).unwrap_or("1234");
        home.ok(&format!("card issue p.toml --number {number} --out copy.card"));
        let (original, copy) = (purse(&home, &card), purse(&home, "copy.card"));
        for field in ["scheme", "aid", "number", "start", "expiry", "log"] {
            assert_eq!(copy[field], original[field], "{case}: {field}\n{profile}");
        }
        assert!(!profile.contains("6228000100001117"), "{case}");
        // That card expired at the end of 2025.
        if case != "lingnan-tong" {
            home.ok("load 5 --card copy.card");
            home.ok("pay 1 --card copy.card");
            assert_eq!(home.books(), [500, 100, 0], "{case}");
        }
    }
}

#[test]
fn a_look_alike_of_each_built_in_card_has_the_same_profile() {
    for name in ["purse+ecard", "t-union-full", "city-union", "etc"] {
        let home = Home::empty();
        home.ok("init");
        home.ok("--home lab init");
        home.ok(&format!("card issue {name} --number 17 --name 张三 --out a.card"));
        home.ok("load 5 --card a.card --pin 123456");
        home.ok("pay 1 --card a.card");
        home.ok("card read --card a.card --profile a.toml --reveal");
        home.ok("--home lab card issue a.toml --number 17 --out b.card");
        home.ok("--home lab card read --card b.card --profile b.toml --reveal");
        assert_eq!(text_of(&home, "b.toml"), text_of(&home, "a.toml"), "{name}");
        assert_eq!(purse(&home, "b.card")["holder"], "张三", "{name}");
        home.ok("--home lab load 5 --card b.card --pin 123456");
        home.ok("--home lab pay 2 --card b.card");
        assert_eq!(home.json("--home lab clear")["accepted"], 1, "{name}");
        let has_long_file = text_of(&home, "a.toml").contains("binary = 1104");
        assert_eq!(has_long_file, name == "etc");
    }
}

#[test]
fn a_profile_is_masked_unless_revealed_and_overwrites_nothing_unasked() {
    let home = Home::empty();
    home.ok("init");
    let with_plate = home.ok("card profile etc").replace("{zeros:12}", "BEA9413132333435 00000000");
    home.write(
        "etc.toml",
        with_plate.replace("\"B1 29 00 {ff:40}", "\"B1 29 00 {serial:8} BEA9413132333435 {ff:24}"),
    );
    home.ok(
        "card issue etc.toml --number 4401123456789012 --name 张三 --id-number ID2468 --out a.card",
    );
    let read = "card read --card a.card --profile";
    let shown = home.ok(&format!("{read} masked.toml"));
    home.ok(&format!("{read} whole.toml --reveal"));
    for personal in ["4401123456789012", "D5C5C8FD", "494432343638", "BEA9413132333435"] {
        assert!(text_of(&home, "whole.toml").contains(personal), "{personal}");
        assert!(!text_of(&home, "masked.toml").contains(personal), "{personal}");
        assert!(!shown.contains(personal), "{personal}");
    }
    home.ok("card issue masked.toml --number 18 --name 李四 --out b.card");
    assert_eq!(purse(&home, "b.card")["holder"], "李四");

    let (profile, card) = (home.read("whole.toml"), home.read("a.card"));
    home.fails(&format!("{read} whole.toml"), 2, "--force");
    home.fails(&format!("{read} a.card --force"), 2, "not a profile");
    assert_eq!((home.read("whole.toml"), home.read("a.card")), (profile, card));
    home.ok(&format!("{read} whole.toml --force"));
    assert_eq!(home.read("whole.toml"), home.read("masked.toml"));
    home.fails("card read --card pboc-home/terminal.psam --profile psam.toml", 1, "no application");
}

#[test]
fn added_types_psams_and_plain_wallets_are_found() {
    let home = Home::empty();
    home.ok("init");
    let hidden = home.ok("card profile purse").replace("A00000000386980701", "D156000999");
    home.write(
        "p.toml",
        hidden.replace("id = \"1001\"\nlabel = \"PBOC\"", "id = \"4001\"\ncard_type = \"campus\""),
    );
    home.ok("card issue p.toml --number 17 --out a.card");
    assert_eq!(purse(&home, "a.card")["type"], "campus");
    assert_eq!(home.json("--home none card read --card a.card")["applications"], json!([]));

    for (number, profile) in (101..).zip(["t-union-psam", "city-union-psam", "etc-psam"]) {
        home.ok(&format!("card issue {profile} --number {number} --out {number}.psam"));
        let psam = purse(&home, &format!("{number}.psam"));
        assert_eq!(
            (&psam["scheme"], &psam["terminal"]),
            (&json!("psam"), &json!(format!("{number:012}")))
        );
    }

    home.write(
        "e.toml",
        home.ok("card profile ecard").replace("[chip]", "[chip]\nno_wallet_enquiries = true"),
    );
    home.ok("card issue e.toml --number 18 --out e.card");
    home.ok("load 9 --card e.card");
    let wallets = purse(&home, "e.card")["wallets"].as_array().unwrap().clone();
    assert_eq!(
        (wallets.len(), &wallets[0]["balance_fen"], &wallets[0]["unit_known"]),
        (3, &json!(900), &json!(false))
    );
    home.ok("card test --card e.card --allow spend,block --keys pboc-home/keys.toml");
}

#[test]
fn records_are_shown_by_field_when_read_and_when_written() {
    // Each is laid out by hand, from the offsets that gates' and lanes' programs use.
    let metro = "27017D010100 0000000000000009 02 1000 2900 0000000000000011 0000000000000012 \
        0000000000000105 0000000000000207 0000000000000031 0000000000000032 20260102080000 \
        20260102083000 000002BC 01 02 00000000 000007D0 0000012C";
    let bus = "27027D010100 0000000000000009 01 1000 0000000000000011 0003 0042 07 4255532D30303137 \
        0000000000000031 20260102090000 000001F4 BA";
    let toll =
        "AA2900 4401 0012 03 6955B900 01 03 000000000000000000 000123 02 BEA941313233343500000000";
    let trip = "04 0000000000000032 01 0002 0007 0003 00 0000012C 000006A4 20260102083000 2900 0000000000000012";
    let cases: [(&str, &str, &str, &[&str]); 5] = [
        (
            "t-union-full",
            "1A/01",
            metro,
            &[
                "state: out",
                "exit city: 2900",
                "entry station: 0000000000000105",
                "exit time: 2026-01-02 08:30:00",
                "fare if not closed: 7.00",
                "entry balance: 20.00",
                "exit amount: 3.00",
            ],
        ),
        (
            "t-union-full",
            "1A/02",
            bus,
            &[
                "entry line: 0042",
                "entry vehicle: BUS-0017",
                "fare if not closed: 5.00",
                "direction: down",
            ],
        ),
        (
            "etc",
            "19",
            toll,
            &[
                "station: 0012",
                "date and time: 2026-01-01 08:00:00",
                "state: ETC entry",
                "collector: 000123",
                "number plate: 京A12345",
            ],
        ),
        ("city-union", "17", "092E00 1234", &["tag: 09", "lock flag: open"]),
        ("t-union-full", "1E", trip, &["exit", "metro", "0007", "17.00"]),
    ];
    let home = Home::empty();
    home.ok("init");
    for (number, (profile, place, record, lines)) in (1..).zip(cases) {
        let (card, record) = (format!("--card {number}.card"), record.replace(' ', ""));
        home.ok(&format!("card issue {profile} --number {number} --out {number}.card"));
        home.ok(&format!("load 20 {card}"));
        home.ok(&format!("pay 3 {card} --record {place}={record} --trace {number}.write"));
        let read = home.ok(&format!("card read {card} --reveal --trace {number}.read"));
        let [written, reread] =
            ["write", "read"].map(|log| home.ok(&format!("decode {number}.{log}")));
        for line in lines {
            assert!(
                [&read, &written, &reread].iter().all(|text| text.contains(line)),
                "{line}\n{read}\n{written}"
            );
        }
    }
    assert!(!home.ok("card read --card 3.card").contains("A12345"));
    // City Union logs its loads in file 1A.
    let log = purse(&home, "4.card")["log"].as_array().unwrap().clone();
    assert!(log.len() == 2 && log.iter().any(|entry| entry["amount_fen"] == 2000), "{log:?}");
    assert!(home.ok("decode 4.read").contains("amount: 20.00"));
}
