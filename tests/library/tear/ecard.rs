//! E-Card Pass's flows under every fault.

use pboc_core::Total;
use pboc_proto::ecard::Trace;
use pboc_terminal::ecard::Ecard;

use super::{Flow, Shows, Tap, exhaust};
use crate::ecard::{fund, money, only, wallet};
use crate::scheme::{ENTERPRISE, edited};

const BUY: Tap = |terminal, card| terminal.ecard_purchase(card, &only(1), money(250));
const LOAD: Tap = |terminal, card| terminal.ecard_load(card, &only(1), money(250));
const BUY_ONLINE: Tap = |terminal, card| terminal.ecard_online_purchase(card, &only(1), money(250));
const BUY_SUBSIDISED: Tap = |terminal, card| terminal.ecard_purchase(card, &only(2), money(0));

/// The customer's money is in wallet 01 and in the account behind it.
fn on_each(cards: &[Edits], tap: Tap, effect: i64, elsewhere: &[Tap]) {
    for edits in cards {
        exhaust(&Flow {
            card: edited("ecard", edits),
            psam: edited("ecard-psam", &[]),
            prepare: |terminal, card, host| {
                fund(host, 9000);
                assert_eq!(
                    BUY_ONLINE(terminal, card).approved().unwrap().trace,
                    Some(Trace([0, 0, 1]))
                );
                terminal.ecard_load(card, &only(1), money(9000)).approved().unwrap();
                [LOAD, BUY]
                    .iter()
                    .for_each(|tap| assert!(tap(terminal, card).approved().is_some()));
            },
            tap,
            effect,
            elsewhere: elsewhere.to_vec(),
            money: |card, host| {
                let account = host.employees(ENTERPRISE).unwrap()[0].wallets[0].account.unwrap();
                Total::from(Ecard::open(card).unwrap().balance(wallet(1)).unwrap()) + account
            },
            books: |audit| audit.on_cards + audit.in_accounts,
            shows: Shows::Everything,
        });
    }
}

type Edits = &'static [(&'static str, &'static str)];
/// Counts the other way, has only the standard's commands, and lets its cancels expire.
const AWKWARD: Edits = &[
    ("\"after\"", "\"before\""),
    ("[chip]", "[chip]\nno_wallet_enquiries = true\nsuccess_61 = true\ncancel_within_seconds = 60"),
];
const BOTH: &[Edits] = &[&[], AWKWARD];

#[test]
fn offline_purchase() {
    on_each(BOTH, BUY, -250, &[BUY, BUY_SUBSIDISED]);
}

/// A purchase elsewhere from this wallet would rightly end the chance to cancel.
#[test]
fn offline_cancel() {
    on_each(BOTH, |terminal, card| terminal.ecard_cancel(card, &only(1), money(250)), 250, &[LOAD]);
}

#[test]
fn load() {
    on_each(BOTH, LOAD, 250, &[BUY, LOAD]);
}

#[test]
fn online_purchase() {
    on_each(&BOTH[..1], BUY_ONLINE, -250, &[BUY_ONLINE]);
}

#[test]
fn online_cancel() {
    on_each(
        &BOTH[..1],
        |terminal, card| terminal.ecard_online_cancel(card, &only(1), money(250), Trace([0, 0, 1])),
        250,
        &[BUY_ONLINE],
    );
}
