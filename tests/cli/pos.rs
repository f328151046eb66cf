//! `pboc pos`, against our own host over a line that can lose messages.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use pboc_host::Host;

use crate::home::Home;

const SALE: &str = "pos sale 5 --card a.card --pin 123456";

#[derive(Clone, Copy, PartialEq)]
enum Loss {
    Request,
    Answer,
}

/// The host of a home's scheme, on a port. It loses the messages that `losses` counts down to.
pub(crate) struct Line {
    pub(crate) port: u16,
    losses: Arc<Mutex<Vec<Option<Loss>>>>,
}

impl Line {
    pub(crate) fn to(home: &Home) -> Self {
        let host = Host::open(&home.path("pboc-home")).unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let line = Self { port: listener.local_addr().unwrap().port(), losses: Arc::default() };
        let losses = Arc::downgrade(&line.losses);
        std::thread::spawn(move || {
            for stream in listener.incoming() {
                let Some(losses) = losses.upgrade() else { return };
                let loss = losses.lock().unwrap().pop().flatten();
                serve(&host, stream.unwrap(), loss);
            }
        });
        line
    }

    /// What becomes of the next messages, in order.
    fn lose(&self, losses: &[Option<Loss>]) {
        *self.losses.lock().unwrap() = losses.iter().rev().copied().collect();
    }
}

fn serve(host: &Host, mut stream: TcpStream, loss: Option<Loss>) {
    let mut length = [0; 2];
    stream.read_exact(&mut length).unwrap();
    let mut request = vec![0; u16::from_be_bytes(length).into()];
    stream.read_exact(&mut request).unwrap();
    if loss == Some(Loss::Request) {
        return;
    }
    let answer = host.answer_pos(&request).unwrap();
    if loss.is_none() {
        stream.write_all(&[&(answer.len() as u16).to_be_bytes()[..], &answer].concat()).unwrap();
    }
}

/// A terminal that has signed in, and a card with 900.00 in its account and 100.00 on the chip.
fn signed_in() -> (Home, Line) {
    let home = Home::empty();
    for line in [
        "init",
        "card issue bank --number 6228000100001 --out a.card",
        "load 1000 --card a.card --app account",
        "load 100 --card a.card --app ecash --pin 123456",
        "terminal add 42",
    ] {
        home.ok(line);
    }
    let (line, key) = (Line::to(&home), home.ok("terminal pos-key 42"));
    home.ok(&format!("pos sign-in --host {} --terminal 42 --key {key}", line.port));
    (home, line)
}

/// Settles, and gives what the merchant has earned.
#[track_caller]
fn settle(home: &Home) -> i64 {
    let settled = home.json("pos settle");
    let sum = |side: &str| settled["totals"][side]["amount_fen"].as_i64().unwrap();
    let audit = home.json("audit --strict");
    assert_eq!(audit["on_cards_fen"], home.balance("a.card"));
    assert!(audit["spent_fen"].as_i64().unwrap() >= sum("debits") - sum("credits"));
    audit["spent_fen"].as_i64().unwrap()
}

#[test]
fn a_lost_message_never_loses_or_doubles_money() {
    let (home, line) = signed_in();
    let mut earned = 0;
    for loss in [Some(Loss::Request), Some(Loss::Answer)] {
        // The second loss is that of the reversal.
        for losses in [&[loss][..], &[loss, loss]] {
            line.lose(losses);
            home.fails(&format!("{SALE} --online"), 3, "no money moved");
            let sale = home.json(&format!("{SALE} --online"));

            let void = format!("pos void {}", sale["trace"]);
            line.lose(losses);
            home.fails(&void, 3, "no answer");

            let reference = sale["reference"].as_str().unwrap();
            let refund = format!("pos refund 2 --pan 6228000100001 --reference {reference}");
            home.ok("pos sale 1 --card a.card");
            line.lose(&[loss]);
            home.fails(&refund, 3, "The refund is kept");
            home.fails("pos sale 1 --card a.card", 0, "is now approved");
            home.ok(&refund);
            home.fails(&void, 1, "code 64");

            line.lose(&[loss]);
            home.fails("pos sale 1 --card a.card --contactless", 0, "not yet sent");
            earned += 500 + 100 + 100 - 200 + 100;
        }
        // The settlement, its two purchases and its end. The first two follow a message that is not
        // sent again.
        for delivered in [1, 1, 1, 2] {
            line.lose(&[vec![None; delivered], vec![loss]].concat());
            home.fails("pos settle", 3, "no answer");
        }
        assert_eq!(settle(&home), earned);
    }
}

#[test]
fn a_torn_card_pays_once() {
    let (home, _line) = signed_in();
    let mut earned = 0;
    for how in ["--online", "--contact", "--contactless"] {
        for at in 1.. {
            let is_whole = home.run(&format!("{SALE} {how} --tear-at {at}")).status == 0;
            if !is_whole {
                home.ok(&format!("{SALE} {how}"));
            }
            earned += 500;
            if is_whole {
                break;
            }
            // Electronic cash would run out.
            if how != "--online" {
                home.ok("load 5 --card a.card --app ecash --pin 123456");
            }
        }
        assert_eq!(settle(&home), earned, "{how}");
    }
}

#[test]
fn mistakes_name_their_cause() {
    Home::empty().fails("pos list", 2, "pboc pos sign-in");
    Home::empty().fails("pos sign-in --key 00", 2, "--host and --terminal");
    let (home, _line) = signed_in();
    home.fails(&format!("pos sign-in --key {}", "11".repeat(16)), 1, "master key");
    home.fails(&format!("{SALE} --online"), 1, "pboc pos sign-in");
    let key = home.ok("terminal pos-key 42");
    home.ok(&format!("pos sign-in --keys track --key {key}"));

    home.fails("pos sale 5 --card a.card --online --contactless --pin 654321", 1, "wrong PIN");
    let shown = home.fails(&format!("{SALE} --online --contactless --show"), 0, "52 PIN block");
    assert!(shown.err.contains("****************"), "{shown:?}");
    home.fails("pos void 999", 2, "no online purchase 000999");
    home.fails(&format!("pos sign-in --terminal 43 --key {key}"), 2, "open batch");
}
