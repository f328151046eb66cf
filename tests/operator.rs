//! The operator's commands, as a user runs them.

#![cfg(test)]

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

/// A scheme whose `a.card`, number 17, holds 100.00.
struct Office(TempDir);

/// Killed when dropped.
struct Served(Child);

impl Office {
    fn open() -> Self {
        let office = Self(TempDir::new().unwrap());
        office.done("init");
        office.done("card issue purse --number 17 --out a.card");
        office.done("load 100 --card a.card --pin 123456");
        office
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pboc"));
        command.args(arguments.split_whitespace()).arg("--json").current_dir(&self.0).env_clear();
        command
    }

    fn exits(&self, status: i32, arguments: &str) -> Value {
        let output = self.command(arguments).output().unwrap();
        let answer = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(output.status.code(), Some(status), "{arguments}: {answer}");
        answer
    }

    fn done(&self, arguments: &str) -> Value {
        self.exits(0, arguments)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// Fen loaded, fen spent, and open items.
    fn books(&self) -> Value {
        let audit = self.done("audit");
        json!([audit["loaded_fen"], audit["spent_fen"], audit["open"]])
    }

    fn serve(&self) -> (Served, String) {
        let mut serve = self.command("host serve --listen 127.0.0.1:0");
        let mut server =
            Served(serve.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
        let line = BufReader::new(server.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        (server, format!("--host http://{}", line.strip_prefix("listening on ").unwrap()))
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

fn counts(cleared: Value) -> Value {
    json!([cleared["accepted"], cleared["duplicate"], cleared["rejected"]])
}

#[test]
fn a_payment_is_paid_once_through_a_file_and_the_journal() {
    let office = Office::open();
    office.done("pay 2.50 --card a.card");
    office.done("clear --export day.csv");
    office.exits(2, "clear --export day.csv");
    let check = "clear day.csv --check-only --keys pboc-home/keys.toml --home nowhere";
    assert_eq!(counts(office.done(check)), json!([1, 0, 0]));
    assert_eq!(office.books(), json!([10_000, 0, 0]));

    office.exits(2, "clear day.csv missing.csv");
    assert_eq!(counts(office.done("clear day.csv day.csv")), json!([1, 1, 0]));
    assert_eq!(counts(office.done("clear")), json!([0, 1, 0]));
    office.write("forged.csv", office.read("day.csv").replace(",250,", ",251,"));
    assert_eq!(counts(office.exits(1, "clear forged.csv")), json!([0, 0, 1]));
    assert_eq!(office.done("rejects")["rejects"][0]["line"], 2);
    assert_eq!(office.books(), json!([10_000, 250, 0]));
}

#[test]
fn a_torn_load_is_one_open_item_until_its_card_returns() {
    let office = Office::open();
    let torn = (1..20).find(|step| {
        let load = format!("load 5 --card a.card --pin 123456 --tear-at {step}");
        office.command(&load).output().unwrap();
        office.done("balance --card a.card")["balance_fen"] == 10_500
    });
    assert!(torn.is_some());
    assert_eq!(office.books(), json!([10_000, 0, 1]));
    let audit = office.exits(1, "audit --strict");
    office.done(&format!("resolve {} not-done", audit["exceptions"][0]["id"].as_str().unwrap()));
    assert_eq!(office.books(), json!([10_000, 0, 1]));
    office.done("recover --card a.card --pin 123456");
    assert_eq!(office.books(), json!([10_500, 0, 0]));
}

#[test]
fn a_terminal_with_no_keys_works_through_the_server_until_revoked() {
    let office = Office::open();
    office.done("merchant add east --name 东区食堂");
    office.done("terminal add 123 --merchant east --out till");
    let (_server, host) = office.serve();
    office.done(&format!("load 1 --card a.card --pin 123456 {host}"));
    office.done(&format!("--home till load 1 --card a.card --pin 123456 {host}"));
    office.done("--home till pay 12 --card a.card");
    assert_eq!(counts(office.done(&format!("--home till clear {host}"))), json!([1, 0, 0]));
    let settlement = office.done("settlement --csv day.csv");
    assert_eq!(settlement["rows"][0]["name"], "东区食堂");
    assert!(office.read("day.csv").ends_with(",\"east\",\"东区食堂\",,1,12.00,0\r\n"));

    office.done("--home till pay 3 --card a.card");
    office.done("credential revoke 2");
    office.exits(3, &format!("--home till clear {host}"));
    office.done("credential issue --terminal 123 --out till/terminal.credential --force");
    office.done("hotlist add 17");
    office.done(&format!("--home till clear {host}"));
    office.exits(1, "--home till pay 1 --card a.card");
    assert_eq!(office.books(), json!([10_200, 1500, 0]));
}

#[test]
fn old_and_new_cards_pay_after_a_rotation_and_a_restore() {
    let office = Office::open();
    office.done("keys rotate");
    office.done("card issue purse --number 18 --out b.card");
    office.done("ledger backup backup");
    office.done("--home new ledger restore backup");
    assert_eq!(office.done("--home new card show 18")["key_version"], "02");
    office.done("--home new load 5 --card b.card --pin 123456");
    office.done("--home new pay 1 --card a.card");
    office.done("--home new pay 2 --card b.card");
    assert_eq!(counts(office.done("--home new clear")), json!([2, 0, 0]));
    assert_eq!(office.done("--home new audit --strict")["on_cards_fen"], 10_200);
}

#[test]
fn a_roster_issues_its_good_rows_once() {
    let office = Office::open();
    let roster = "员工名册\r\n姓名,卡号,密码\r\n张三,21,1234\r\n李四,3.104E+15,\r\n王五,21,\r\n赵六,22,\r\n孙七,17,\r\n";
    office.write("roster.csv", pboc_core::text::to_gbk(roster).unwrap());
    for (issued, skipped) in [(2, 0), (0, 2)] {
        let report = office.exits(1, "card issue-roster roster.csv --out cards");
        assert_eq!(json!([report["issued"], report["skipped"]]), json!([issued, skipped]));
        let lines = report["rejects"].as_array().unwrap().iter().map(|reject| &reject["line"]);
        assert_eq!(lines.collect::<Vec<_>>(), [4, 5, 7]);
    }
    assert_eq!(office.done("card show 21")["holder"], "张三");
    office.done("load 1 --card cards/00000000000000000021.card --pin 001234");
}
