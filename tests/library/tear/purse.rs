//! The purse's flows under every fault.

use pboc_core::{CardLink, Total};
use pboc_proto::base::RecordRef;
use pboc_proto::purse::Account::{self, Deposit, Purse};
use pboc_proto::{Limit, Sfi};
use pboc_terminal::purse::CompositeRecord;
use pboc_terminal::{Outcome, Terminal};

use super::{Flow, Shows, Tap, exhaust, sample_with_reference};
use crate::scheme::{PIN, balance, edited, fen};

const AMOUNT: u32 = 250;

type Edits = &'static [(&'static str, &'static str)];
const AFTER: Edits = &[];
/// Counts the other way, and ends its answers with 61 La.
const BEFORE: Edits =
    &[("counter = \"after\"", "counter = \"before\""), ("[chip]", "[chip]\nsuccess_61 = true")];
/// Logs one way and proves the other, speaks T=0, and forgets the PIN.
const AWKWARD: Edits = &[
    ("proof_counter = \"after\"", "proof_counter = \"before\""),
    ("protocol = \"T=1\"", "protocol = \"T=0\"\npin_per_transaction = true"),
];
const NO_LOG: Edits = &[("log = \"18\"", "log = \"19\"")];

fn buy(terminal: &mut Terminal<'_, '_>, card: &mut dyn CardLink, account: Account) -> Outcome {
    terminal.purchase(card, account, fen(AMOUNT), Some(&PIN))
}

fn load(terminal: &mut Terminal<'_, '_>, card: &mut dyn CardLink, account: Account) -> Outcome {
    terminal.load(card, account, fen(AMOUNT), Some(&PIN))
}

const BUY_PURSE: Tap = |terminal, card| buy(terminal, card, Purse);
const BUY_DEPOSIT: Tap = |terminal, card| buy(terminal, card, Deposit);
const LOAD_PURSE: Tap = |terminal, card| load(terminal, card, Purse);
const LOAD_DEPOSIT: Tap = |terminal, card| load(terminal, card, Deposit);

/// The card's last transactions are at this terminal, in this second and of this amount, so that a
/// stale proof or log record looks as much like the torn one's as it can.
fn flow(edits: Edits, tap: Tap, effect: i64, elsewhere: &[Tap]) -> Flow {
    Flow {
        card: edited("purse", edits),
        psam: edited("psam", &[]),
        prepare: |terminal, card, _| {
            terminal.load(card, Deposit, fen(9000), Some(&PIN)).approved().unwrap();
            terminal.load(card, Purse, fen(9000), Some(&PIN)).approved().unwrap();
            [LOAD_PURSE, BUY_PURSE]
                .iter()
                .for_each(|tap| assert!(tap(terminal, card).approved().is_some()));
        },
        tap,
        effect,
        elsewhere: elsewhere.to_vec(),
        money: |card, _| Total::from(balance(card, Purse)) + balance(card, Deposit),
        books: |audit| audit.on_cards,
        shows: if edits == NO_LOG { Shows::UntilUsed } else { Shows::Everything },
    }
}

fn on_each(cards: &[Edits], tap: Tap, effect: i64, elsewhere: &[Tap]) {
    let runs: usize = cards.iter().map(|edits| exhaust(&flow(edits, tap, effect, elsewhere))).sum();
    println!("{runs} runs");
}

#[test]
fn purse_purchase() {
    on_each(&[AFTER, BEFORE, AWKWARD, NO_LOG], BUY_PURSE, -250, &[BUY_PURSE, LOAD_PURSE]);
}

#[test]
fn purse_load() {
    on_each(&[AFTER, BEFORE, AWKWARD], LOAD_PURSE, 250, &[BUY_PURSE, LOAD_PURSE]);
}

#[test]
fn a_purchase_or_a_load_with_a_reference_moves_money_once_however_often_it_is_run() {
    sample_with_reference(&flow(AFTER, BUY_PURSE, -250, &[BUY_PURSE]), 3);
    sample_with_reference(&flow(AFTER, LOAD_PURSE, 250, &[LOAD_PURSE]), 3);
}

#[test]
fn deposit_purchase() {
    on_each(&[AFTER, BEFORE], BUY_DEPOSIT, -250, &[BUY_DEPOSIT]);
}

#[test]
fn deposit_load() {
    on_each(&[AFTER, BEFORE], LOAD_DEPOSIT, 250, &[LOAD_DEPOSIT]);
}

#[test]
fn cash_withdrawal() {
    on_each(
        &[AFTER, BEFORE],
        |terminal, card| terminal.withdraw(card, fen(AMOUNT), Some(&PIN)),
        -250,
        &[BUY_DEPOSIT],
    );
}

#[test]
fn unload() {
    on_each(
        &[AFTER, BEFORE],
        |terminal, card| terminal.unload(card, fen(AMOUNT), Some(&PIN)),
        -250,
        &[LOAD_DEPOSIT],
    );
}

#[test]
fn overdraw_limit() {
    let update: Tap =
        |terminal, card| terminal.update_limit(card, Limit::new(fen(AMOUNT)).unwrap(), Some(&PIN));
    on_each(&[AFTER, BEFORE], update, 250, &[BUY_DEPOSIT]);
}

#[test]
fn composite_purchase() {
    const TRIPS: (&str, &str) = (
        "# The transaction log.",
        "[[application.file]]\nid = \"001E\"\ncyclic = { records = 9, length = 1 }\n#",
    );
    let gate: Tap = |terminal, card| {
        let trip = CompositeRecord {
            file: Sfi(0x1E),
            record: RecordRef::First { tag: 0 },
            data: vec![0x04],
        };
        terminal.composite_purchase(card, fen(AMOUNT), &[trip])
    };
    const CARDS: [Edits; 2] = [&[TRIPS], &[TRIPS, BEFORE[0]]];
    on_each(&CARDS, gate, -250, &[BUY_PURSE]);
}
