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
        shop.run(&format!("pay {amount} --card serial:PORT --sam serial:PORT#10"), exit);
        let (_, shown) = shop.order("status");
        let at = |state: &str| shown.iter().rfind(|panel| panel["state"] == state).unwrap();
        assert_eq!(at("processing")["display"][1], format!("Amount: {amount}"));
        assert_eq!((&at(state)["green"], &at(state)["red"]), (&json!("on"), &json!(red)));
        assert!(at(state)["display"].to_string().contains(notice), "{shown:?}");
        assert!(shown.iter().any(|panel| panel["beep"]["times"] == tones), "{shown:?}");
    }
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
