//! The bank card's flows under every fault.

use pboc_core::{CardLink, Random, SeededRandom, Total};
use pboc_terminal::bank::Order;
use pboc_terminal::{Outcome, Terminal};

use super::{Flow, Shows, Tap, exhaust, sample};
use crate::bank::{APPLET, cash, insert, insert_next_door, setting_of, wave, with_habits};
use crate::scheme::{edited, fen};

const AMOUNT: u32 = 250;

const PAY_CASH: Tap = |terminal, card| insert(terminal, card, Order::PayCash(fen(AMOUNT)));
const PAY_NEXT_DOOR: Tap =
    |terminal, card| insert_next_door(terminal, card, Order::PayCash(fen(AMOUNT)));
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
        shows: Shows::Everything,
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

/// The card is debited before its signature can be judged.
#[test]
fn cash_purchase_with_cda() {
    println!("{} runs", sample(&of_cash("cda", PAY_CASH, -250, &[PAY_CASH]), 7));
}

#[test]
fn load_and_account_purchase_with_cda() {
    let card = with_habits(&[CDA]);
    let load = of_cash("cda", LOAD, 250, &[]);
    let purchase = Flow { card, ..of_account(PAY_ACCOUNT, -250) };
    println!("{} runs", sample(&load, STRIDE) + sample(&purchase, STRIDE));
}

#[test]
fn quick_cash_purchase_with_the_published_applet() {
    println!("{} runs", sample(&Way::Wave.flow(APPLET), 7));
}

/// One in this many pairs of faults is tried with each habit.
const STRIDE: usize = 71;
const MIXTURES: usize = 6;

const CDA: &str = "authentication = 'cda'";
const LATE: &str = "chip.fdda_data_last = true";
const LATE_SIGNATURE: &str = "chip.fdda_signature_last = true";
const FORGETS: &str = "chip.forgets_last_record = true";
const NEEDS_OPTIONS: &str = "chip.records_need_options = true";

/// A transaction that changes the balance on the card.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Way {
    Wave,
    Insert,
    Load,
}

/// Each habit with any other that it needs to show, and the transactions that it bears on.
const HABITS: &[(&[&str], &[Way])] = {
    use Way::{Insert, Load, Wave};
    &[
        (&["log_qpboc = false"], &[Wave]),
        (&["log_records = 0"], &[Wave, Insert]),
        (&["load_log_records = 0"], &[Wave, Load]),
        (&["log_format = '9A03 9F0206 9C01'"], &[Insert]),
        (&["log_format = '9F3602 9F2701 9F0206'"], &[Insert]),
        (&["load_log_format = '9A03 9F2103'"], &[Load]),
        (&["chip.proof = 'tc'"], &[Wave, Insert]),
        (&["chip.proof = 'none'"], &[Wave, Insert]),
        (&[CDA, "chip.proof = 'tc'"], &[Insert]),
        (&[LATE], &[Wave]),
        (&[LATE_SIGNATURE], &[Wave]),
        (&[LATE, FORGETS], &[Wave]),
        (&["chip.balance_falls_early = true"], &[Wave]),
        (&[NEEDS_OPTIONS], &[Wave, Insert, Load]),
        (&["chip.log_omits_cash = true"], &[Insert]),
        (&["chip.logs_keep = 1"], &[Insert, Load]),
        (&["chip.cash_omits_script_count = true"], &[Load]),
        (&["chip.hidden = '9F36'"], &[Wave, Insert]),
        (&["chip.hidden = '9F4F DF4F 9F13'"], &[Wave, Load]),
    ]
};

impl Way {
    /// Between two taps the card pays the same amount elsewhere, or is loaded with it.
    fn flow(self, habits: &[&str]) -> Flow {
        let (tap, effect, elsewhere) = match self {
            Self::Wave => (WAVE_CASH, -250, [WAVE_CASH, LOAD]),
            Self::Insert => (PAY_CASH, -250, [PAY_NEXT_DOOR, LOAD]),
            Self::Load => (LOAD, 250, [PAY_CASH, LOAD]),
        };
        let needs_signatures = self == Self::Wave || habits.contains(&CDA);
        let authentication: &[&str] =
            if needs_signatures { &[] } else { &["authentication = 'sda'"] };
        let card = with_habits(&[habits, authentication].concat());
        Flow { card, shows: self.shown_by(habits), ..of_cash("dda", tap, effect, &elsewhere) }
    }

    /// The least that docs/bank.md promises for such a card.
    fn shown_by(self, habits: &[&str]) -> Shows {
        let has = |start: &str| habits.iter().any(|habit| habit.starts_with(start));
        // Such a card is known only in a transaction, so each try at recovery is a use of it.
        if has(NEEDS_OPTIONS) || has("chip.hidden = '9F36'") {
            return Shows::TooLittle;
        }
        match self {
            Self::Wave if has(FORGETS) => Shows::NoSignature,
            Self::Insert if has("chip.proof") && has(CDA) => Shows::NoSignature,
            Self::Insert if has("chip.proof") => Shows::NoProof,
            _ => Shows::UntilUsed,
        }
    }

    fn try_with(self, habits: &[&str]) {
        println!("{self:?} with {habits:?}");
        println!("{} runs", sample(&self.flow(habits), STRIDE));
    }

    fn try_with_each_habit(self) {
        for (habits, _) in HABITS.iter().filter(|(_, ways)| ways.contains(&self)) {
            self.try_with(habits);
        }
    }
}

#[test]
fn quick_cash_purchase_with_each_habit() {
    Way::Wave.try_with_each_habit();
}

#[test]
fn cash_purchase_with_each_habit() {
    Way::Insert.try_with_each_habit();
}

#[test]
fn load_with_each_habit() {
    Way::Load.try_with_each_habit();
}

#[test]
fn seeded_mixtures_of_habits() {
    let mut random = SeededRandom::new(16);
    for way in [Way::Wave, Way::Insert, Way::Load].into_iter().cycle().take(MIXTURES) {
        let mut draws = [0; HABITS.len()];
        random.fill(&mut draws);
        let drawn = HABITS.iter().zip(draws).filter(|(_, draw)| draw % 4 == 0);
        let mut habits: Vec<&str> =
            drawn.flat_map(|((lines, _), _)| lines.iter().copied()).collect();
        habits.sort_unstable();
        habits.dedup_by_key(|line| setting_of(line));
        way.try_with(&habits);
    }
}

#[test]
fn every_habit_of_the_bank_chip_is_tried() {
    let settings = serde_json::to_value(pboc_proto::bank::Habits::default()).unwrap();
    for name in settings.as_object().unwrap().keys() {
        let mut lines = HABITS.iter().flat_map(|(lines, _)| lines.iter());
        assert!(lines.any(|line| setting_of(line) == format!("chip.{name}")), "{name}");
    }
}
