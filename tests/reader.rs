//! The command line on both ends of a pseudo-terminal.

#![cfg(test)]
#![cfg(unix)]

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

/// A scheme whose `a.card` holds 100.00, and a served reader.
struct Shop {
    folder: TempDir,
    server: Child,
    output: Lines<BufReader<ChildStdout>>,
    port: String,
}

fn pboc(folder: &TempDir, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pboc"));
    command.args(arguments.split_whitespace()).arg("--json").current_dir(folder).env_clear();
    command
}

impl Shop {
    fn open(options: &str, console: Stdio) -> Self {
        let folder = TempDir::new().unwrap();
        for step in [
            "init",
            "card issue purse --number 17 --out a.card",
            "card issue psam --number 123 --out psam.card",
            "load 100 --card a.card --pin 123456",
        ] {
            assert!(pboc(&folder, step).output().unwrap().status.success(), "{step}");
        }
        let mut serve = pboc(&folder, &format!("reader serve --pty {options}"));
        let mut server = serve.stdin(console).stdout(Stdio::piped()).spawn().unwrap();
        let mut output = BufReader::new(server.stdout.take().unwrap()).lines();
        let port = output.next().unwrap().unwrap().strip_prefix("listening on ").unwrap().into();
        Self { folder, server, output, port }
    }

    /// Runs a command in which PORT stands for the reader's.
    #[track_caller]
    fn run(&self, arguments: &str, exit: i32) -> Value {
        let output = pboc(&self.folder, &arguments.replace("PORT", &self.port)).output().unwrap();
        assert_eq!(output.status.code(), Some(exit), "{arguments}: {output:?}");
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// Gives an order. Returns whether it was obeyed, and all that was shown since the last one.
    fn order(&mut self, order: &str) -> (bool, Vec<Value>) {
        writeln!(self.server.stdin.as_mut().unwrap(), "{order}").unwrap();
        let mut shown = Vec::new();
        loop {
            let line: Value = self.output.next().unwrap().unwrap().parse().unwrap();
            match line["ok"].as_bool() {
                Some(obeyed) => return (obeyed, shown),
                None => shown.push(line),
            }
        }
    }
}

impl Drop for Shop {
    fn drop(&mut self) {
        let _ = self.server.kill().and_then(|()| self.server.wait());
    }
}

#[test]
fn a_payment_drives_the_panel_as_table_2_says() {
    let mut shop = Shop::open("--card a.card --sam psam.card", Stdio::piped());
    shop.order("status");
    for (amount, exit, tones, state, red, notice) in [
        ("12.50", 0, 2, "succeeded", "off", "Balance: 87.50"),
        ("90.00", 1, 3, "failed", "on", "Insufficient funds"),
    ] {
        shop.run(
            &format!("pay {amount} --card serial:PORT --sam serial:PORT#10 --show-price"),
            exit,
        );
        let (_, shown) = shop.order("status");
        let at = |state: &str| shown.iter().rfind(|panel| panel["state"] == state).unwrap();
        assert_eq!(at("processing")["display"][1], format!("Amount: {amount}"));
        assert_eq!((&at(state)["green"], &at(state)["red"]), (&json!("on"), &json!(red)));
        assert!(at(state)["display"].to_string().contains(notice), "{shown:?}");
        assert!(shown.iter().any(|panel| panel["beep"]["times"] == tones), "{shown:?}");
    }
}

#[test]
fn the_display_is_never_sent_a_balance_that_the_card_does_not_have() {
    let mut shop = Shop::open("--card a.card --no-price", Stdio::piped());
    shop.run("pay 100.01 --card serial:PORT", 1);
    let (_, shown) = shop.order("status");
    assert_eq!(shown.last().unwrap()["display"][1], "Insufficient funds");
    assert_eq!(shown.last().unwrap()["display"][2], "Balance: 100.00");
    assert!(!json!(shown).to_string().contains("Balance: 0.00"), "{shown:?}");
}

#[test]
fn an_attended_terminal_waits_for_the_torn_card_and_serves_no_other() {
    let mut shop = Shop::open("--card a.card", Stdio::piped());
    shop.run("card issue purse --number 18 --out b.card", 0);
    shop.run("load 50 --card b.card --pin 123456", 0);
    for (kind, recovered, balance) in [("after", true, 9900), ("before", false, 9800)] {
        assert!(shop.order(&format!("tear 3 {kind}")).0);
        let line = format!("pay 1 --card serial:{} --attended --wait 60", shop.port);
        let mut pay = pboc(&shop.folder, &line);
        let mut pay = pay.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut prompts = BufReader::new(pay.stderr.take().unwrap()).lines();
        let mut says = |words: &str| prompts.any(|line| line.unwrap().contains(words));

        assert!(says("present it again"));
        assert!(shop.order("present b.card").0);
        assert!(says("another card"));
        assert!(shop.order("remove").0 && shop.order("present a.card").0);
        let output = pay.wait_with_output().unwrap();
        let receipt: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert!(output.status.success(), "{receipt}");
        assert_eq!(receipt["recovered"], recovered);
        assert_eq!(receipt["balance_fen"], balance);
    }
    assert_eq!(shop.run("balance --card b.card", 0)["balance_fen"], 5000);

    // A card that stays away leaves the outcome unknown, and the terminal held.
    assert!(shop.order("tear 3").0);
    assert_eq!(shop.run("pay 1 --card serial:PORT --attended --wait 0.3", 3)["outcome"], "unknown");
    assert_eq!(shop.run("pay 1 --card b.card --attended", 1)["code"], "waiting_for_card");
}

#[test]
fn a_card_torn_on_the_wire_is_charged_once() {
    let mut shop = Shop::open("--card a.card", Stdio::piped());
    let mut balance = 10_000;
    for (kind, exchange) in
        ["after", "before", "mute"].into_iter().flat_map(|it| [(it, 2), (it, 3)])
    {
        assert!(shop.order(&format!("tear {exchange} {kind}")).0);
        shop.run("pay 1 --card serial:PORT", 3);
        assert_eq!(shop.order("present").0, kind != "mute");
        balance -= 100;
        assert_eq!(shop.run("pay 1 --card serial:PORT", 0)["balance_fen"], balance);
    }
    assert!(shop.order("remove").0);
    assert_eq!(shop.run("balance --card a.card", 0)["balance_fen"], balance);
}

#[test]
fn with_no_console_a_torn_card_returns_by_itself() {
    let shop = Shop::open("--card a.card --tear-at 3 --return-after 0.2", Stdio::null());
    assert_eq!(shop.run("pay 1 --card serial:PORT", 3)["outcome"], "unknown");
    shop.run("recover --card serial:PORT --wait 30", 0);
    assert_eq!(shop.run("balance --card serial:PORT", 0)["balance_fen"], 9900);
}

#[test]
fn single_commands_and_their_refusals() {
    let mut shop = Shop::open("--contact a.card --without buzzer", Stdio::piped());
    let reader = |command: &str, exit| shop.run(&format!("reader {command} --port PORT"), exit);
    assert_eq!(
        reader("version", 0)["parts"],
        json!(["contact", "contactless", "sam", "leds", "display"])
    );
    assert_eq!(reader("state 00", 0)["status"], "1004");
    assert_eq!(reader("power-on 00", 0)["protocol"], "T=1");
    assert_eq!(reader("beep", 1)["status"], "0001");
    assert_eq!(reader("activate", 1)["status"], "3005");
    assert_eq!(reader("halt", 1)["status"], "3008");
    reader("display success --balance 1000000", 2);
    for command in ["power-off 00", "leds --red", "display failure", "baud 115200", "reset"] {
        reader(command, 0);
    }
    assert_eq!(shop.run("balance --card serial:PORT@115200#00", 0)["balance_fen"], 10_000);
    assert!(!shop.order("present missing.card").0);
    assert!(shop.order("remove").0 && shop.order("present").0);
    assert_eq!(shop.run("reader activate --port PORT", 0)["type"], "A");
    assert!(shop.order("off").0);
    shop.run("balance --card serial:PORT", 3);
    assert!(shop.order("quit").0 && shop.server.wait().unwrap().success());
}

#[test]
fn a_card_shows_a_uid_of_4_7_or_10_bytes() {
    let mut shop = Shop::open("", Stdio::piped());
    for uid in ["08112233", "04112233445566", "04112233445566778899"] {
        let profile = format!("format = 1\nkind = \"blank\"\n[chip]\nuid = \"{uid}\"\n");
        std::fs::write(shop.folder.path().join("uid.toml"), profile).unwrap();
        shop.run(&format!("card issue uid.toml --out {uid}.card"), 0);
        assert!(shop.order(&format!("present {uid}.card")).0);
        assert_eq!(shop.run("reader activate --port PORT", 0)["uid"], uid);
        assert!(shop.order("remove").0);
    }
}
