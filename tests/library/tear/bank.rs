//! The bank card's flows under every fault.

use pboc_core::{CardLink, Total};
use pboc_terminal::bank::Order;
use pboc_terminal::{Outcome, Terminal};

use super::{Flow, Tap, exhaust};
use crate::bank::{cash, insert, wave};
use crate::scheme::{edited, fen};

const AMOUNT: u32 = 250;

const PAY_CASH: Tap = |terminal, card| insert(terminal, card, Order::PayCash(fen(AMOUNT)));
const WAVE_CASH: Tap = |terminal, card| wave(terminal, card, Order::PayCash(fen(AMOUNT)));
const PAY_ACCOUNT: Tap = |terminal, card| insert(terminal, card, Order::PayAccount(fen(AMOUNT)));
const WAVE_ACCOUNT: Tap = |terminal, card| wave(terminal, card, Order::PayAccount(fen(AMOUNT)));
const LOAD: Tap = |terminal, card| insert(terminal, card, Order::Load(fen(AMOUNT)));
const DEPOSIT: Tap = |terminal, card| insert(terminal, card, Order::Deposit(fen(AMOUNT)));

fn fund(terminal: &mut Terminal<'_, '_>, card: &mut dyn CardLink, order: Order) {
    assert!(matches!(insert(terminal, card, order), Outcome::Approved(_)));
}

/// Signatures take most of a run's time, so each card has the least that its flow needs.
fn of_cash(authentication: &str, tap: Tap, effect: i64, elsewhere: &[Tap]) -> Flow {
    Flow {
        card: edited("bank", &[("= \"dda\"", &format!("= \"{authentication}\""))]),
        psam: edited("psam", &[]),
        prepare: |terminal, card, host| {
            host.fund_account(crate::bank::PAN, fen(9000), None).unwrap();
            fund(terminal, card, Order::Load(fen(4 * AMOUNT)));
        },
        tap,
        effect,
        elsewhere: elsewhere.to_vec(),
        money: |card, _| cash(card).into(),
        books: |audit| audit.on_cards + audit.suspense,
        has_log: true,
    }
}

fn of_account(tap: Tap, effect: i64) -> Flow {
    Flow {
        prepare: |_, _, host| _ = host.fund_account(crate::bank::PAN, fen(9000), None).unwrap(),
        money: |_, host| host.accounts().unwrap().iter().map(|one| one.balance).sum::<Total>(),
        books: |audit| audit.in_accounts,
        ..of_cash("none", tap, effect, &[])
    }
}

#[test]
fn cash_purchase() {
    println!("{} runs", exhaust(&of_cash("sda", PAY_CASH, -250, &[PAY_CASH])));
}

#[test]
fn quick_cash_purchase() {
    println!("{} runs", exhaust(&of_cash("dda", WAVE_CASH, -250, &[])));
}

/// Spending the same amount in between leaves the balance as if the load had not taken place.
#[test]
fn load() {
    println!("{} runs", exhaust(&of_cash("sda", LOAD, 250, &[PAY_CASH])));
}

#[test]
fn account_purchase() {
    println!("{} runs", exhaust(&of_account(PAY_ACCOUNT, -250)));
}

#[test]
fn quick_account_purchase() {
    println!("{} runs", exhaust(&of_account(WAVE_ACCOUNT, -250)));
}

#[test]
fn deposit() {
    println!("{} runs", exhaust(&of_account(DEPOSIT, 250)));
}
