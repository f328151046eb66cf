//! Composite records, and cards with habits of their own, at the command line.

use serde_json::{Value, json};

use crate::home::Home;

/// A scheme whose `a.card` has a built-in profile, with this line in its `[chip]` table.
fn scheme(profile: &str, number: &str, habit: &str) -> Home {
    let home = Home::empty();
    home.ok("init");
    let text = home.ok(&format!("card profile {profile}"));
    home.write("own.toml", text.replace("[chip]", &format!("[chip]\n{habit}")));
    home.ok(&format!("card issue own.toml --number {number} --out a.card"));
    home
}

fn transit() -> Home {
    let home = scheme("t-union", "18", "");
    home.ok("load 20 --card a.card");
    home
}

/// The first four bytes of a record of file 1A.
fn record(home: &Home, number: u8) -> String {
    let script = format!("00A4040008A000000632010105\n00B2{number:02X}D400\n");
    home.feed("apdu --card a.card", &script).out.lines().last().unwrap()[..8].into()
}

#[test]
fn a_tap_that_completes_a_torn_composite_purchase_says_that_its_record_is_not_written() {
    let home = transit();
    let tap = |data: &str| format!("pay 2 --card a.card --record 1A=013E00{data}");
    let tear = |data: &str| home.fails(&(tap(data) + " --tear-at 5"), 3, "outcome unknown");
    let written = |ran: Value| (ran["recovered"].clone(), ran["record_written"].clone());

    tear("AA");
    assert_eq!(written(home.json(&tap("BB"))), (json!(true), json!(false)));
    assert_eq!((record(&home, 1), home.balance("a.card")), ("013E00AA".into(), 1800));
    assert_eq!(written(home.json(&tap("BB"))), (json!(false), json!(true)));
    assert_eq!(record(&home, 1), "013E00BB");

    // The same bytes make no difference.
    tear("CC");
    assert!(home.ok(&tap("CC")).contains("This tap's record was not written"));
    assert_eq!(home.json("pay 1 --card a.card").get("record_written"), None);
    assert_eq!(home.books(), [2000, 700, 0]);
}

#[test]
fn a_record_is_named_by_its_number_or_its_identifier() {
    let home = transit();
    home.ok("pay 0 --card a.card --record 1A:2=273E00AB --trace sent");
    home.ok("pay 0 --card a.card --record 1A/01=273E00CD --trace sent");
    assert_eq!([record(&home, 1), record(&home, 2)], ["273E00CD", "273E00AB"]);
    let sent = String::from_utf8(home.read("sent")).unwrap();
    assert!(
        sent.contains("> 80DC02D404273E00AB") && sent.contains("> 80DC01D004273E00CD"),
        "{sent}"
    );

    home.fails("pay 1 --card a.card --record 1A:3=00", 1, "6A83");
    for wrong in ["1A:0", "1A:255", "1A:x", "1A:"] {
        home.fails(&format!("pay 1 --card a.card --record {wrong}=00"), 2, "1 to 254");
    }
    home.fails("pay 1 --card a.card --record 1A/2701=00", 2, "one byte");
    assert_eq!(home.balance("a.card"), 2000);
}

#[test]
fn wallets_work_on_a_card_with_only_the_standards_commands() {
    let home = scheme("ecard", "17", "no_wallet_enquiries = true");
    for line in ["load 50", "pay 8", "pay 3", "cancel 3 --wallet 01"] {
        home.ok(&format!("{line} --card a.card"));
    }
    home.fails("load 10 --card a.card --wallet 03", 1, "--unit 03=uses");
    home.ok("load 10 --card a.card --wallet 03 --unit 03=uses");

    let unstated = home.json("balance --card a.card");
    assert_eq!(unstated["balance_fen"], 4200);
    assert_eq!(unstated["wallets"][2]["balance"], 10);
    assert_eq!(home.json("balance --card a.card --unit 3=uses")["wallets"][2]["balance_uses"], 10);
    assert_eq!(home.books(), [5000, 800, 0]);
}

#[test]
fn a_pseudo_atr_means_contactless_and_one_payment_has_one_reset() {
    let home = scheme("bank", "6228000100001", "atr = \"3B 80 80 01 01\"");
    home.ok("load 100 --card a.card --app account");
    home.ok("load 30 --card a.card --app ecash --pin 123456");
    for (flag, trace, is_quick) in [("", "quick", true), ("--contact", "standard", false)] {
        home.ok(&format!("pay 1 --card a.card --trace {trace} {flag}"));
        let sent = String::from_utf8(home.read(trace)).unwrap();
        assert_eq!(sent.matches("card ATR").count(), 1, "{sent}");
        // qPBOC has no GENERATE AC.
        assert_eq!(!sent.contains("card > 80AE"), is_quick, "{sent}");
    }
}
