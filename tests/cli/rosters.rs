//! Rosters, subsidy lists and scripts, as people bring them.

use std::io::{BufRead, BufReader};

use rust_xlsxwriter::{Formula, Workbook};
use serde_json::{Value, json};

use crate::home::Home;

const ROSTER: &str = "card issue-roster staff.csv --profile ecard --out cards";

fn scheme() -> Home {
    let home = Home::empty();
    home.ok("init");
    home
}

/// How many were issued and skipped, and the cause of each reject.
fn run_roster(home: &Home, content: &str) -> (Value, Vec<String>) {
    home.write("staff.csv", content);
    let report: Value = serde_json::from_str(&home.run(&format!("{ROSTER} --json")).out).unwrap();
    let causes = report["rejects"].as_array().unwrap().iter().map(|it| it["cause"].to_string());
    (json!([report["issued"], report["skipped"]]), causes.collect())
}

#[test]
fn an_employee_id_is_one_persons() {
    let home = scheme();
    let (counts, causes) = run_roster(
        &home,
        "卡号,姓名,工号,身份证号\n1,张三,E1,A1\n2,李四,E1,\n3,张三,E1,B2\n4,,E4,\n5,,E4,\n6,张三,E1,a1\n",
    );
    assert_eq!(counts, json!([3, 0]));
    assert!(causes[0].contains("belongs to 张三"), "{causes:?}");
    assert!(causes[1].contains("another identity number"), "{causes:?}");
    assert!(causes[2].contains("also on line 5"), "{causes:?}");

    let seventh = "card issue ecard --number 7 --employee-id E1 --out new.card";
    home.fails(&format!("{seventh} --name 王五"), 2, "belongs to 张三");
    home.ok(&format!("{seventh} --name 张三"));
    home.ok("card replace 1 7 --now");
}

#[test]
fn a_corrected_roster_is_compared_in_every_column_wherever_the_card_is() {
    let home = scheme();
    let first = "number,name,id_number,expiry,pin,employee_id\n1,张三,A1,2040-06-30,111222,E1\n";
    assert_eq!(run_roster(&home, first), (json!([1, 0]), vec![]));
    std::fs::remove_dir_all(home.path("cards")).unwrap();
    home.ok("keys rotate");
    assert_eq!(run_roster(&home, first), (json!([0, 1]), vec![]));

    for (old, new, column) in [
        ("张三", "张山", "name"),
        ("A1", "A2", "id_number"),
        ("2040", "2041", "expiry"),
        ("111222", "111333", "pin"),
        ("E1", "E2", "employee_id"),
    ] {
        let (counts, causes) = run_roster(&home, &first.replace(old, new));
        assert_eq!(counts, json!([0, 0]));
        assert!(causes[0].contains(&format!("another {column}, and")), "{causes:?}");
    }
}

#[test]
fn a_card_that_was_never_written_does_not_pass_for_one_that_was_moved() {
    let home = scheme();
    let roster = "number,name,employee_id\n1,张三,E1\n";
    run_roster(&home, roster);
    // As a kill between the register and the chip leaves it.
    std::fs::remove_dir_all(home.path("cards")).unwrap();
    let ledger = rusqlite::Connection::open(home.path("pboc-home/ledger.sqlite")).unwrap();
    ledger.execute("UPDATE issued_cards SET is_made = 0", []).unwrap();

    assert!(run_roster(&home, roster).1[0].contains("cut short"));
    home.ok("card unregister 1");
    assert_eq!(run_roster(&home, roster), (json!([1, 0]), vec![]));
}

#[test]
fn unregistering_frees_the_wallets_and_an_id_that_has_had_no_money() {
    let home = scheme();
    let issue = |name| {
        format!("card issue ecard --number 1 --employee-id E1 --name {name} --out a.card --force")
    };
    home.ok(&issue("张三"));
    home.ok("card unregister 1");
    assert_eq!(home.json("account list")["accounts"], json!([]));
    home.ok(&issue("李四"));

    home.ok("employee fund E1 50");
    home.ok("card unregister 1");
    home.fails(&issue("王五"), 2, "belongs to 李四");
    home.ok(&issue("李四"));

    home.ok("load 5 --card a.card");
    home.fails("card unregister 1", 2, "has been used");
    home.ok("pay 5 --card a.card");
}

#[test]
fn the_ledger_keeps_a_name_whole_and_the_card_what_fits() {
    let home = scheme();
    for (profile, number, name, on_card) in [
        ("purse", "1", "阿卜杜热合曼·买买提明江", "阿卜杜热合曼·买买提"),
        ("ecard", "2", "刘㛃", "刘㛃"),
    ] {
        home.ok(&format!(
            "card issue {profile} --number {number} --name {name} --out {number}.card"
        ));
        assert_eq!(home.json(&format!("card show {number}"))["holder"], name);
        let read = home.ok(&format!("card read --card {number}.card --reveal"));
        assert!(read.lines().any(|line| line.trim_end().ends_with(on_card)), "{read}");
    }
    home.ok(
        "card issue bank --number 6228000100001 --name 㛃阿卜杜热合曼·买买提明江阿 --out b.card",
    );
}

#[test]
fn blank_cards_are_issued_one_after_another() {
    let home = scheme();
    home.write("staff.csv", "number,name\n1,张三\n2,李四\n3,王五\n");
    for name in ["reader", "second", "third"] {
        home.ok(&format!("card issue blank --out {name}.card"));
    }
    let swap = |out: &str, next: &str| {
        std::fs::copy(home.path("reader.card"), home.path(out)).unwrap();
        std::fs::rename(home.path(next), home.path("reader.card")).unwrap();
    };
    let line = "card issue-roster staff.csv --card reader.card";
    // The first card stays on the reader, and is not written again.
    let stopped = home.fails(&format!("{line} --wait 1"), 3, "not blank");
    assert!(stopped.out.contains("1 issued"), "{stopped:?}");

    swap("1.card", "second.card");
    let mut run = home.command(line).spawn().unwrap();
    for prompt in BufReader::new(run.stderr.take().unwrap()).lines() {
        if prompt.unwrap().contains("a blank card for 00000000000000000003 王五") {
            swap("2.card", "third.card");
        }
    }
    assert!(run.wait().unwrap().success());
    for (card, name) in [("1", "张三"), ("2", "李四"), ("reader", "王五")] {
        assert!(home.ok(&format!("card read --card {card}.card --reveal")).contains(name));
    }
}

#[test]
fn hidden_sheets_are_skipped_and_a_formula_is_what_it_shows() {
    let home = scheme();
    let mut book = Workbook::new();
    for (name, number) in [("December", 1), ("November", 2)] {
        let sheet = book.add_worksheet().set_name(name).unwrap().set_hidden(number == 2);
        sheet.write_row(0, 0, ["number", "amount"]).unwrap().write(1, 0, number).unwrap();
        sheet.write(1, 1, Formula::new("=330*0.01").set_result("3.3000000000000003")).unwrap();
    }
    book.save(home.path("list.xlsx")).unwrap();

    for (line, result) in [
        ("card issue-roster list.xlsx --out cards", "1 issued"),
        ("subsidy grant list.xlsx --reference december", "1, for 3.30 in all"),
    ] {
        let ran = home.fails(line, 0, "hidden sheets are skipped: November");
        assert!(ran.out.contains(result), "{ran:?}");
    }
}

/// The bytes are those of Python's codecs.
#[test]
fn another_code_page_gets_a_message() {
    let home = scheme();
    for (file, code_page) in [
        (&b"number,name,amount\n1,\xB3\xAF\xA4p\xA9\xFA,5\n"[..], "Big5"),
        (b"\xA5d\xB8\xB9,\xA9m\xA6W,\xAA\xF7\xC3B\n1,\xB1i\xA4T,5\n", "Big5"),
        (b"number,name,amount\n1,\x8ER\x93c\x91\xBE\x98Y,5\n", "Shift-JIS"),
    ] {
        home.write("staff.csv", file);
        home.fails(ROSTER, 2, code_page);
        home.fails("subsidy grant staff.csv --reference may", 2, code_page);
    }
    assert!(run_roster(&home, "number,name\n1,张\u{FFFD}\n").1[0].contains("cannot be read"));
    assert_eq!(home.json("card list")["cards"], json!([]));
}

#[test]
fn apdu_reads_standard_input_as_it_reads_a_file() {
    let home = Home::with_card();
    let script = "# 选择\nreset\n00A4040009A00000000386980701 ＝ *9000\n805C000204\n";
    let utf16 = format!("\u{FEFF}{script}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [
        script.replace('\n', "\r").into_bytes(),
        pboc_core::text::to_gbk(&script.replace('\n', "\r\n")).unwrap(),
        utf16,
    ] {
        home.write("script", saved);
        let input = std::fs::File::open(home.path("script")).unwrap();
        let output = home.command("apdu --card a.card").stdin(input).output().unwrap();
        assert!(
            output.status.success() && output.stdout.ends_with(b"000027109000\n"),
            "{output:?}"
        );
    }
    assert!(home.feed("apdu --card a.card", "reset\r\n\r\nnonsense").err.contains("line 3"));
}

#[test]
fn init_names_the_keys_that_it_generated() {
    let home = Home::empty();
    home.write("keys.toml", "[purse]\ntac = '00112233445566778899AABBCCDDEEFF'\n");
    let said = home.ok("init --keys keys.toml");
    assert!(said.contains("purse.01.3des.load") && !said.contains("purse.01.3des.tac"), "{said}");
    let whole = home.json("--home second init --keys pboc-home/keys.toml");
    assert_eq!(whole["generated_keys"], json!([]));
}
