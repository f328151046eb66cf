//! What surrounds a sale. Each expected figure is worked out by hand from the steps before it.

use serde_json::Value;

use crate::home::{Home, Listening};

const PIN: &str = "--pin 123456";

/// Cards 17 (`a.card`, with 100.00) and 18 (`b.card`), and a till of the merchant `east`.
fn purses() -> Home {
    let home = Home::with_card();
    for line in [
        "card issue purse --number 18 --out b.card",
        "merchant add east --name East",
        "terminal add 42 --merchant east --out till",
    ] {
        home.ok(line);
    }
    home
}

/// The same with E-Card Pass. The 100.00 is in wallet 01.
fn ecards() -> Home {
    let home = Home::empty();
    for line in [
        "init",
        "enterprise add 1",
        "card issue ecard --number 17 --employee-id E1 --out a.card",
        "card issue ecard --number 18 --employee-id E2 --out b.card",
        "load 100 --card a.card",
        "merchant add east --name East",
        "terminal add 42 --merchant east --enterprise 1 --out till",
    ] {
        home.ok(line);
    }
    home
}

fn fen(json: &Value, field: &str) -> i64 {
    json[field].as_i64().unwrap_or_else(|| panic!("no {field} in {json}"))
}

impl Home {
    fn grant(&self, rows: &str, options: &str) {
        self.write("list.csv", format!("number,amount\n{rows}\n"));
        self.ok(&format!("subsidy grant list.csv {options}"));
    }

    #[track_caller]
    fn collect(&self, card: &str) -> i64 {
        fen(&self.json(&format!("collect --card {card} {PIN}")), "collected_fen")
    }

    fn wallet(&self, card: &str, index: &str) -> i64 {
        fen(&self.json(&format!("balance --card {card} --wallet {index}")), "balance_fen")
    }

    /// The till sends what it holds, and takes the hotlist.
    fn clear_till(&self) {
        let server = Listening::start(self, "host serve --listen 0");
        self.ok(&format!("--home till clear --host {}", server.1));
    }

    /// The report's lines from cash in to cash out, and its closing. They must add up.
    #[track_caller]
    fn accounts(&self) -> [i64; 6] {
        self.ok("clear");
        let (report, audit) = (self.json("report"), self.json("audit"));
        let line = |name: &str| fen(&report, &format!("{name}_fen"));
        let gains = ["opening", "cash_in", "subsidy", "refunds", "adjustments", "losses"];
        let sum: i64 = gains.map(line).iter().sum();
        assert_eq!(sum - line("sales") - line("cash_out") - line("lapsed"), line("closing"));
        let places = ["on_cards_fen", "in_accounts_fen", "suspense_fen", "owed_fen"];
        assert_eq!(places.map(|place| fen(&audit, place)).iter().sum::<i64>(), line("closing"));
        ["cash_in", "subsidy", "sales", "refunds", "cash_out", "closing"].map(line)
    }

    fn exceptions(&self) -> Vec<String> {
        let audit = self.json("audit");
        let ids = audit["exceptions"].as_array().unwrap().iter().map(|it| it["id"].as_str());
        ids.map(|id| id.unwrap().into()).collect()
    }
}

#[test]
fn a_subsidy_is_granted_once_and_is_no_cash() {
    let home = ecards();
    for _ in 0..2 {
        home.grant("17,200\n18,\"1,200.50\"", "--reference december");
    }
    assert_eq!([home.collect("a.card"), home.collect("a.card")], [20_000, 0]);
    assert_eq!([home.wallet("a.card", "01"), home.wallet("a.card", "02")], [10_000, 20_000]);

    // A wallet holds 1,000.00 at most.
    assert_eq!([home.collect("b.card"), home.collect("b.card")], [100_000, 0]);
    home.ok("pay 150 --card b.card");
    let load = home.json("load 1 --card b.card");
    assert_eq!(fen(&load["collection"], "collected_fen"), 15_000);
    assert_eq!(fen(&load["collection"], "waiting_fen"), 5050);
    assert_eq!(home.accounts(), [10_100, 140_050, 15_000, 0, 0, 135_150]);
    assert!(home.ok("card show 18").contains("subsidy december"));
    home.ok("audit --strict");
}

#[test]
fn one_wrong_row_stops_a_whole_grant() {
    let home = purses();
    for (rows, cause) in [
        ("17,5\n99,5", "line 3: the ledger does not know this card"),
        ("17,5\n017,6", "line 3: the card is also on line 2"),
        ("17,5\n18,five", "line 3"),
    ] {
        home.write("list.csv", format!("卡号,金额\n{rows}\n"));
        let ran = home.fails("subsidy grant list.csv --reference r", 2, "nothing was granted");
        assert!(ran.out.contains(cause), "{ran:?}");
    }
    home.write("list.csv", "卡号,金额\n17,5\n");
    home.fails("subsidy grant list.csv --reference r --expires 2020-01-01", 2, "has passed");
    assert_eq!(home.collect("a.card"), 0);
    home.ok("subsidy grant list.csv --reference r");
    assert_eq!(home.collect("a.card"), 500);
}

#[test]
fn a_torn_collection_never_stands_for_a_cash_load() {
    let home = purses();
    for at in 1.. {
        home.grant("18,5", &format!("--reference {at}"));
        let is_whole = home.run(&format!("collect --card b.card {PIN} --tear-at {at}")).status == 0;
        home.ok(&format!("load 5 --card b.card {PIN}"));
        assert_eq!(home.balance("b.card"), at * 1000);
        if is_whole {
            break;
        }
    }
    home.ok("audit --strict");
}

#[test]
fn refunds_come_in_parts_at_the_merchants_cost() {
    for home in [purses(), ecards()] {
        let sale = home.json("--home till pay 30 --card a.card");
        let refund = format!("--card a.card {PIN} --sale {}", sale["tac"].as_str().unwrap());
        home.fails(&format!("refund 10 {refund}"), 1, "no such sale");
        home.clear_till();
        for _ in 0..2 {
            home.ok(&format!("refund 10 {refund} --reference r1"));
        }
        home.fails(&format!("refund 20.01 {refund} --reference r2"), 1, "more than is left");
        home.ok(&format!("refund 5 {refund} --reference r2"));
        home.fails(&format!("refund 1 --card a.card {PIN}"), 1, "no such sale");
        assert_eq!(home.accounts(), [10_000, 0, 3000, 1500, 0, 8500]);
        assert_eq!(fen(&home.json("payout east --reference p"), "paid_fen"), 1500);
        assert_eq!(fen(&home.json("audit --strict"), "on_cards_fen"), 8500);
    }
}

#[test]
fn a_torn_refund_that_is_run_again_is_made_once() {
    let home = purses();
    home.ok("pay 90 --card a.card");
    let refund = format!("refund 1 --card a.card {PIN}");
    for at in 1.. {
        let is_whole = home.run(&format!("{refund} --tear-at {at}")).status == 0;
        if !is_whole {
            home.ok("recover --card a.card --pin 123456");
            home.ok(&refund);
        }
        assert_eq!(home.balance("a.card"), 1000 + at * 100);
        if is_whole {
            break;
        }
    }
    home.ok("audit --strict");
}

#[test]
fn an_online_purchase_is_refunded_to_its_account() {
    let home = ecards();
    home.ok("account fund 000000000001.E1.01 50");
    let sale = home.json("pay 20 --card a.card --online --wallet 01");
    home.ok("refund 5 --card a.card");
    let trace = sale["trace"].as_str().unwrap();
    home.fails(
        &format!("cancel 20 --card a.card --purchase {trace} --wallet 01"),
        1,
        "no such purchase",
    );
    assert_eq!(fen(&home.json("audit --strict"), "in_accounts_fen"), 3500);
}

#[test]
fn a_subsidy_never_becomes_cash() {
    for home in [purses(), ecards()] {
        home.grant("17,50", "--reference december");
        home.collect("a.card");
        home.ok("pay 30 --card a.card");
        home.ok(&format!("refund 20 --card a.card {PIN}"));
        home.grant("17,7", "--reference january");
        home.ok("card replace 17 18 --now");
        assert_eq!(home.collect("b.card"), 14_700);

        let returned = home.json(&format!("card return --card b.card {PIN}"));
        assert_eq!([fen(&returned, "paid_fen"), fen(&returned, "lapsed_fen")], [10_000, 4700]);
        assert_eq!(fen(&home.json(&format!("card return --card b.card {PIN}")), "paid_fen"), 0);
        home.fails("pay 1 --card b.card", 1, "blocked");
        home.fails("unblock --card b.card", 1, "returned");
        assert_eq!(home.accounts(), [10_000, 5700, 3000, 2000, 10_000, 0]);
        home.ok("audit --strict");
    }
}

#[test]
fn a_torn_return_pays_once() {
    let home = purses();
    let mut paid = 0;
    for at in 1.. {
        let ran = home.run(&format!("card return --card a.card {PIN} --tear-at {at} --json"));
        let json: Value = serde_json::from_str(&ran.out).unwrap();
        paid += json["paid_fen"].as_i64().unwrap_or(0);
        if ran.status == 0 {
            break;
        }
    }
    assert_eq!((paid, home.accounts()), (10_000, [10_000, 0, 0, 0, 10_000, 0]));
}

#[test]
fn a_lost_cards_balance_waits_for_every_till() {
    for home in [purses(), ecards()] {
        home.ok("--home till pay 12 --card a.card");
        assert_eq!(home.json("card replace 17 18")["awaited"][0], "000000000042");
        home.fails("pay 1 --card a.card", 1, "hotlist");
        assert_eq!(home.collect("b.card"), 0);
        home.clear_till();
        assert_eq!([home.collect("b.card"), home.collect("b.card")], [8800, 0]);
        home.fails("hotlist remove 17", 1, "replaced");
        home.ok("audit --strict");
    }
}

#[test]
fn what_a_replaced_card_spends_later_is_a_listed_loss() {
    let home = purses();
    home.ok("card replace 17 18 --now");
    home.ok("--home till pay 12 --card a.card");
    home.clear_till();
    assert_eq!(home.collect("b.card"), 10_000);
    assert_eq!(home.exceptions(), ["loss-0000000000000017-1200"]);
    assert_eq!(fen(&home.json("payout east --reference p"), "paid_fen"), 1200);
    assert_eq!(home.accounts(), [10_000, 0, 1200, 0, 0, 10_000]);
}

#[test]
fn a_wrong_load_is_undone_and_is_no_sale() {
    for home in [purses(), ecards()] {
        home.ok(&format!("load 500 --card a.card {PIN}"));
        home.fails(&format!("undo-load 50 --card a.card {PIN}"), 1, "no load");
        let undo = format!("undo-load 500 --card a.card {PIN}");
        assert!((1..).any(|at| home.run(&format!("{undo} --tear-at {at}")).status == 0));
        home.fails(&undo, 1, "no load");
        assert_eq!(home.accounts(), [10_000, 0, 0, 0, 0, 10_000]);
        assert_eq!(fen(&home.json("audit --strict"), "loaded_fen"), 10_000);
    }
}

#[test]
fn an_expired_card_pays_again_once_it_is_extended() {
    for (home, options) in [(purses(), "purse"), (ecards(), "ecard --employee-id E3")] {
        home.ok(&format!("card issue {options} --number 19 --expiry 2020-01-01 --out old.card"));
        let load = format!("load 5 --card old.card {PIN}");
        home.fails(&load, 1, "expired");
        home.fails("card extend --card old.card --expiry 2021-01-01", 2, "no day to come");
        home.ok("card extend --card old.card --expiry 2099-12-31");
        home.ok(&load);
        home.ok("pay 5 --card old.card");
    }
}

#[test]
fn adjustments_keep_their_reason() {
    let home = purses();
    for _ in 0..2 {
        home.ok("adjust 8 --serial 17 --reason goodwill --reference a1");
    }
    home.ok("adjust -3 --serial 17 --reason miscounted");
    home.fails("adjust -6 --serial 17 --reason miscounted", 1, "does not wait");
    home.ok("adjust 2 --terminal 42 --reason receipt");
    assert_eq!(home.collect("a.card"), 500);
    assert!(home.ok("card show 17").contains("goodwill (a1)"));
    assert_eq!(fen(&home.json("payout east --reference p"), "paid_fen"), 200);
    assert_eq!(home.accounts(), [10_000, 0, 0, 0, 0, 10_500]);
}

#[test]
fn a_copied_card_gets_no_money_until_someone_decides() {
    let home = purses();
    home.write("copy.card", home.read("a.card"));
    home.ok("pay 1 --card a.card");
    home.ok("pay 2 --card copy.card");
    home.ok("clear");
    home.grant("17,5", "--reference r");
    for line in ["load 5", "collect", "refund 1", "card return"] {
        home.fails(&format!("{line} --card a.card {PIN}"), 1, "copied");
    }
    home.fails("card replace 17 18", 1, "copied");
    home.ok(&format!("resolve {} dismiss", home.exceptions()[0]));
    assert_eq!(home.collect("a.card"), 500);
}

#[test]
fn a_restored_ledger_pays_nothing_until_it_is_confirmed() {
    let home = purses();
    home.ok("--home till pay 30 --card a.card");
    home.clear_till();
    home.ok("pay 1 --card a.card");
    home.ok("clear");
    home.grant("17,5", "--reference r");
    home.ok("ledger backup monday");
    assert_eq!(fen(&home.json("payout east --reference p1"), "paid_fen"), 3000);
    home.fails("payout east --reference p2 --amount 1", 1, "more than the merchant is owed");

    home.ok("--home new ledger restore monday");
    for line in [
        "payout east --reference p2".into(),
        "card replace 17 18".into(),
        format!("collect --card a.card {PIN}"),
        format!("refund 1 --card a.card {PIN}"),
        format!("card return --card a.card {PIN}"),
    ] {
        home.fails(&format!("--home new {line}"), 1, "pboc ledger confirm");
    }
    home.ok("--home new payout east --reference p1 --amount 30");
    let silent = home.json("--home new ledger confirm")["silent"].to_string();
    assert!(silent.contains("000000000042"), "{silent}");
    assert_eq!(fen(&home.json("--home new payout east --reference p2"), "paid_fen"), 0);
}

#[test]
fn a_sale_belongs_to_the_merchant_that_had_the_till() {
    let home = purses();
    home.ok("--home till pay 30 --card a.card");
    home.ok("merchant add west --name West");
    home.ok("terminal assign 42 west");
    home.ok("--home till pay 4 --card a.card");
    home.clear_till();
    let paid = |merchant| fen(&home.json(&format!("payout {merchant} --reference p")), "paid_fen");
    assert_eq!([paid("east"), paid("west")], [3000, 400]);
}

#[test]
fn each_role_does_its_own_work_from_another_pc() {
    let home = purses();
    home.write("list.csv", "number,amount\n17,5\n");
    let server = Listening::start(&home, "host serve --listen 0");
    for role in ["seller --terminal 42", "desk --terminal 42", "operator"] {
        let name = role.split(' ').next().unwrap();
        home.ok(&format!("credential issue --role {role} --out {name}"));
    }
    let as_role = |role: &str, line: &str| {
        format!("--home till {line} --host {} --credential {role}", server.1)
    };
    let on_card = |line: &str| format!("{line} --card a.card {PIN}");
    // Each line, the role that is refused it, and the next.
    for (line, refused, allowed) in [
        (on_card("load 9"), "seller", "desk"),
        ("subsidy grant list.csv --reference r".into(), "desk", "operator"),
        (on_card("collect"), "", "seller"),
        (on_card("pay 20"), "", "seller"),
        (on_card("refund 3"), "seller", "desk"),
        ("card extend --card a.card --expiry 2099-01-01".into(), "seller", "desk"),
        ("adjust 1 --serial 17 --reason r".into(), "desk", "operator"),
        ("payout east --reference p".into(), "desk", "operator"),
        ("report".into(), "desk", "operator"),
        ("card replace 17 18 --now".into(), "seller", "desk"),
        (format!("card return --card b.card {PIN}"), "seller", "desk"),
    ] {
        if !refused.is_empty() {
            home.fails(&as_role(refused, &line), 1, "may not do that");
        }
        home.ok(&as_role(allowed, &line));
    }
    // The sale took the subsidy first, and the refund gave 3.00 of that back.
    assert_eq!(home.accounts(), [10_900, 500, 2000, 300, 9500, 0]);
}

#[test]
fn a_report_keeps_names_as_text() {
    let home = purses();
    home.ok("merchant add sum --name =1+1");
    home.ok("terminal assign 42 sum");
    home.ok("--home till pay 12.50 --card a.card");
    home.clear_till();
    home.ok("report --csv r.csv --xlsx r.xlsx");
    let csv = String::from_utf8(home.read("r.csv")).unwrap();
    assert!(csv.contains("\r\n\"sum\",\"'=1+1\",0.00,12.50,0.00,0.00,12.50,0\r\n"), "{csv}");
    assert!(home.read("r.xlsx").starts_with(b"PK"));

    let later = home.json("report --from 2099-01-01");
    assert_eq!([fen(&later, "opening_fen"), fen(&later, "sales_fen")], [8750, 0]);
    assert_eq!(fen(&home.json("report --to 2020-01-01"), "closing_fen"), 0);
}

fn returned(home: &Home, card: &str) -> i64 {
    fen(&home.json(&format!("card return --card {card} {PIN}")), "paid_fen")
}

#[test]
fn undoing_a_load_never_pays_out_subsidy() {
    let home = purses();
    home.ok("--home till pay 100 --card a.card");
    home.grant("17,200", "--reference r");
    home.ok(&format!("load 500 --card a.card {PIN}"));
    for _ in 0..2 {
        home.ok(&format!("undo-load 500 --card a.card {PIN} --reference u1"));
    }
    // The till has yet to send the sale that spent this one.
    home.fails(&format!("undo-load 100 --card a.card {PIN}"), 1, "too little");
    assert_eq!((home.balance("a.card"), returned(&home, "a.card")), (20_000, 0));
}

#[test]
fn an_abandoned_undoing_is_never_taken_for_a_sale_or_a_sale_for_it() {
    let home = purses();
    home.ok(&format!("load 800 --card b.card {PIN}"));
    for at in 1.. {
        home.ok(&format!("load 5 --card b.card {PIN}"));
        let undo = format!("undo-load 5 --card b.card {PIN}");
        let is_whole = home.run(&format!("{undo} --tear-at {at}")).status == 0;
        home.ok("pay 5 --card b.card");
        if !is_whole {
            home.ok(&undo);
        }
        assert_eq!(home.balance("b.card"), 80_000 - at * 500);
        assert_eq!(home.accounts()[..3], [90_000, 0, at * 500]);
        if is_whole {
            break;
        }
    }
}

#[test]
fn a_subsidy_that_reaches_a_replaced_card_late_stays_a_subsidy() {
    let home = purses();
    home.grant("17,200", "--reference r");
    let is_torn_after_acting = |at| {
        home.run(&format!("collect --card a.card {PIN} --tear-at {at}"));
        home.balance("a.card") > 10_000
    };
    assert!((1..).any(is_torn_after_acting));
    home.ok("card replace 17 18 --now");
    home.ok(&format!("resolve {} done", home.exceptions()[0]));
    assert_eq!((home.collect("b.card"), returned(&home, "b.card")), (30_000, 10_000));
}

#[test]
fn a_refund_of_own_money_stays_own_while_a_till_is_late() {
    let home = purses();
    home.grant("18,200", "--reference r");
    home.collect("b.card");
    for line in ["pay 200", "load 100", "--home till pay 1", "pay 50", "refund 50"] {
        home.ok(&format!("{line} --card b.card {PIN}"));
    }
    assert_eq!(returned(&home, "b.card"), 9900);
}

#[test]
fn a_refund_that_waits_for_room_is_not_taken_for_the_next() {
    let home = purses();
    for line in ["pay 30", "load 930", "refund 30"] {
        home.ok(&format!("{line} --card a.card {PIN}"));
    }
    home.fails(&format!("refund 30 --card a.card {PIN}"), 1, "more than is left");
}

#[test]
fn a_return_goes_by_what_the_card_holds_now() {
    let home = purses();
    home.run(&format!("card return --card a.card {PIN} --tear-at 9"));
    home.ok("--home till pay 90 --card a.card");
    home.ok("block --card a.card");
    assert_eq!(returned(&home, "a.card"), 1000);

    let home = ecards();
    home.ok("--home till pay 30 --card a.card");
    home.clear_till();
    home.ok("--home till cancel 30 --card a.card --wallet 01");
    home.fails("card return --card a.card", 1, "wait for the tills");
    home.clear_till();
    assert_eq!(returned(&home, "a.card"), 10_000);
}

#[test]
fn a_successor_must_be_able_to_hold_the_money() {
    let home = ecards();
    home.ok("card issue purse --number 19 --out c.card");
    home.ok(&format!("load 5 --card c.card {PIN}"));
    home.fails("card replace 17 19", 2, "needs a wallet");
    home.fails("card replace 19 18", 2, "needs a purse");
    home.ok("card replace 17 18");
    home.fails("card unregister 18", 2, "has been used");
}

#[test]
fn a_sale_that_was_charged_twice_is_refunded_in_one_step() {
    let home = purses();
    home.write("bare.toml", home.ok("card profile purse").replace("log = \"18\"", "log = \"19\""));
    home.ok("card issue bare.toml --number 19 --out c.card");
    home.ok(&format!("load 100 --card c.card {PIN}"));
    let is_torn_after_paying = |at| {
        home.run(&format!("pay 12 --card c.card --tear-at {at}"));
        home.balance("c.card") < 10_000
    };
    assert!((1..).any(is_torn_after_paying));
    home.ok("--home till pay 1 --card c.card");
    home.ok("--home till pay 1 --card c.card");
    home.ok("pay 12 --card c.card");
    home.ok("clear");
    home.clear_till();

    let doubt = &home.exceptions()[0];
    home.ok(&format!("resolve {doubt} refund"));
    home.fails(&format!("resolve {doubt} refund"), 2, "has been refunded");
    assert_eq!((home.collect("c.card"), home.balance("c.card")), (1200, 8600));
    home.ok("audit --strict");
}

/// Loses all that the home's ledger has booked since the backup `monday`. Its terminal stays.
fn restore(home: &Home) {
    home.fails("ledger restore monday", 2, "Leave the terminal's files");
    for name in ["keys.toml", "ledger.sqlite"] {
        std::fs::remove_file(home.path("pboc-home").join(name)).unwrap();
    }
    home.ok("ledger restore monday");
}

#[test]
fn a_desk_gives_back_its_undone_loads_and_its_returns() {
    let home = purses();
    home.ok("ledger backup monday");
    for line in ["load 500", "undo-load 500", "card return"] {
        home.ok(&format!("{line} --card a.card {PIN}"));
    }
    restore(&home);
    for line in ["clear", "clear --again", "ledger confirm"] {
        home.ok(line);
    }
    assert_eq!(home.exceptions(), ["returned-0000000000000017"]);
    home.fails("card replace 17 18 --now", 1, "returned");
    assert_eq!(returned(&home, "a.card"), 0);
    assert_eq!(home.accounts(), [10_000, 0, 0, 0, 10_000, 0]);
    home.ok("audit --strict");
}

#[test]
fn a_restored_ledger_learns_whose_till_it_was_and_which_numbers_are_taken() {
    let home = purses();
    home.ok("merchant add west --name West");
    home.ok("ledger backup monday");
    home.ok("terminal assign 42 west");
    let sale = home.json("--home till pay 9 --card a.card");
    home.ok("card issue purse --number 19 --out c.card");
    home.ok(&format!("load 5 --card c.card {PIN}"));

    restore(&home);
    home.ok(&format!("terminal assign 42 west --since {}", sale["at"].as_str().unwrap()));
    home.clear_till();
    home.ok("clear");
    home.ok("ledger confirm");
    assert_eq!(fen(&home.json("payout west --reference p"), "paid_fen"), 900);
    home.fails("card issue purse --number 19 --out d.card", 2, "pboc card register");
}

#[test]
fn a_till_that_may_yet_hear_of_a_removal_is_still_awaited() {
    let home = purses();
    let send = |name: &str| {
        home.ok(&format!("--home till clear --send {name}.out"));
        home.ok(&format!("clear {name}.out --reply {name}.in"));
    };
    home.ok("hotlist add 17");
    send("listed");
    home.ok("--home till clear --receive listed.in");
    home.ok("hotlist remove 17");
    send("late");
    home.ok("card replace 17 18");
    send("stale");
    assert_eq!(home.collect("b.card"), 0);
}
