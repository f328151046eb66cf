//! A till with no network, and the file each way.

use serde_json::{Value, json};

use crate::home::Home;
use crate::till::tear;

/// A scheme with the till `till`, and `a.card` with 100.00 in its purse and in its electronic cash.
fn scheme() -> Home {
    let home = Home::empty();
    for line in [
        "init",
        "terminal add 5 --out till",
        "card issue purse+ecard+bank --number 6228000100001 --employee-id E1 --out a.card",
        "load 100 --card a.card --pin 123456",
        "load 100 --card a.card --app account",
        "load 100 --card a.card --app ecash --pin 123456",
    ] {
        home.ok(line);
    }
    home
}

/// One round between `till` and the scheme in `issuer`. Gives the issuer's answer and the till's.
pub(crate) fn exchange(home: &Home, till: &str, issuer: &str) -> [Value; 2] {
    home.ok(&format!("--home {till} clear --send {till}.up"));
    let cleared = home.json(&format!("--home {issuer} clear {till}.up --reply {till}.down"));
    [cleared, home.json(&format!("--home {till} clear --receive {till}.down"))]
}

fn round(home: &Home) -> [Value; 2] {
    exchange(home, "till", "pboc-home")
}

#[test]
fn the_files_carry_all_that_the_network_does() {
    let home = scheme();
    home.ok("terminal add 6 --enterprise 1 --out canteen");
    home.ok("load 20 --card a.card --app ecard");
    home.ok("--home old init --keys pboc-home/keys.toml");
    home.ok("--home old card issue city-union --number 51 --out city.card");
    home.ok("--home old load 50 --card city.card --pin 123456");
    home.write("city.toml", home.ok("card type learn --card city.card"));
    home.ok("card type add city city.toml");
    home.ok("card register --card city.card");
    home.ok("card issue purse --number 18 --out lost.card");
    home.ok("hotlist add 18");
    assert_ne!(home.run("--home till pay 3 --card a.card --app ecash").status, 0);

    assert_eq!(round(&home)[1]["hotlist"], 1);
    home.fails("--home till pay 1 --card lost.card", 1, "hotlist");
    home.ok("--home till pay 1 --card a.card");
    home.ok("--home till pay 2 --card city.card");
    home.ok("--home till pay 4 --card a.card --app ecash");
    tear(&home, "--home till pay 8 --card a.card");
    home.ok("--home till recover --reset");
    home.ok("--home canteen pay 16 --card a.card --app ecard");

    let [cleared, received] = round(&home);
    assert_eq!([&cleared["accepted"], &cleared["accepted_fen"]], [3, 700]);
    assert_eq!([&received["acknowledged"], &received["unsent"]], [4, 0]);
    assert_eq!(exchange(&home, "canteen", "pboc-home")[0]["accepted_fen"], 1600);
    let audit = home.json("audit");
    assert_eq!([&audit["spent_fen"], &audit["open"]], [2300, 1]);
    assert_eq!(audit["exceptions"][0]["amount_fen"], 800);
    assert_eq!(home.json("--home till clear --send till.up")["payments"], 0);
}

#[test]
fn a_lost_late_or_repeated_file_undoes_nothing() {
    let home = scheme();
    home.ok("card issue purse --number 18 --out b.card");
    home.ok("hotlist add 18");
    home.ok("--home till pay 1 --card a.card");
    home.ok("--home till clear --send first.up");
    home.ok("clear first.up --reply first.down");

    home.ok("hotlist remove 18");
    home.ok("hotlist add 19");
    home.write("city.toml", "format = 1\naid = \"D15600000501\"\n");
    home.ok("card type add city city.toml");
    home.ok("--home till pay 2 --card a.card");
    let [cleared, _] = round(&home);
    assert_eq!([&cleared["accepted"], &cleared["duplicate"]], [1, 1]);

    home.ok("--home till pay 4 --card a.card");
    let late = home.json("--home till clear --receive first.down");
    assert_eq!(late["latest"], false);
    assert_eq!([&late["acknowledged"], &late["unsent"], &late["hotlist"]], [0, 1, 1]);
    home.fails("--home till pay 1 --card b.card", 1, "insufficient");
    assert!(String::from_utf8(home.read("till/journal")).unwrap().contains("D15600000501"));

    assert_eq!(home.json("clear first.up --reply again.down")["accepted"], 0);
    assert_eq!(home.json("--home till clear --receive till.down")["unsent"], 1);
    round(&home);
    assert_eq!(home.json("audit --strict")["spent_fen"], 700);
}

/// A new journal gives out the same numbers again.
#[test]
fn an_old_reply_acknowledges_nothing_in_a_new_journal() {
    let home = scheme();
    home.ok("--home till pay 1 --card a.card");
    round(&home);
    std::fs::remove_file(home.path("till/journal")).unwrap();
    home.ok("--home till pay 1 --card a.card");
    assert_eq!(home.json("--home till clear --receive till.down")["unsent"], 1);
}

#[test]
fn a_file_that_was_changed_or_is_another_s_is_refused_whole() {
    let home = scheme();
    home.ok("terminal add 6 --out other");
    home.ok("hotlist add 18");
    home.ok("--home till pay 1 --card a.card");
    home.ok("--home till clear --send up");
    let text = |name| String::from_utf8(home.read(name)).unwrap();
    let up = text("up");
    assert!(!up.contains(&text("till/terminal.credential").trim()[5..]));

    for (changed, cause) in [
        (up.replace("\"torn\":[]", "\"torn\":[ ]"), "changed or cut short"),
        (up[..up.len() - 9].into(), "changed or cut short"),
        (up[..40].into(), "changed or cut short"),
        (up.replace("PBOCSEND 1", "PBOCSEND 2"), "newer pboc"),
    ] {
        home.write("bad", changed);
        home.fails("clear bad --reply down", 2, cause);
    }
    home.ok("--home stranger init");
    home.fails("--home stranger clear up --reply down", 1, "unknown or revoked");
    assert_eq!(home.json("audit")["spent_fen"], 0);

    home.write("crlf", format!("\u{FEFF}{}", up.replace('\n', "\r\n")));
    assert_eq!(home.json("clear crlf --reply down")["accepted"], 1);
    home.write("bad", text("down").replace("\"listed\"", "\"unlisted\""));
    home.fails("--home till clear --receive bad", 2, "changed or cut short");
    home.fails("--home other clear --receive down", 2, "another till");
    home.fails("--home till clear --receive up", 2, "no file from `pboc clear --reply`");
    home.fails("clear down", 2, "no file from `pboc clear --send`");
    home.fails("--home other clear --send up", 2, "already exists");
    assert_eq!(home.json("--home till journal")["unsent"].as_array().unwrap().len(), 1);

    home.ok("credential revoke 2");
    home.fails("clear up --reply down", 1, "unknown or revoked");
}

#[test]
fn a_file_pays_only_for_its_own_till() {
    let home = scheme();
    home.ok("terminal add 6 --out other");
    home.ok("--home till pay 1 --card a.card --sam other/terminal.psam");
    home.ok("--home till clear --send up");
    home.fails("clear up --reply down", 1, "1 rejected");
    assert_eq!(home.json("--home till clear --receive down")["unsent"], 1);
}

#[test]
fn a_replaced_card_s_money_waits_until_the_till_has_had_the_list_and_sent_since() {
    let home = Home::with_card();
    home.ok("terminal add 5 --out till");
    home.ok("card issue purse --number 18 --out new.card");
    home.ok("card replace 17 18");
    let collect = || {
        home.ok("collect --card new.card --pin 123456");
        home.balance("new.card")
    };

    home.ok("--home till clear --send up");
    home.ok("clear up --reply down");
    home.ok("--home till pay 30 --card a.card");
    assert_eq!(home.json("--home till clear --receive down")["hotlist"], json!(1));
    assert_eq!(collect(), 0);
    round(&home);
    assert_eq!(collect(), 7000);
}
