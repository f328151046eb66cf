//! A card collects what waits for it exactly once, under every fault.

use pboc_core::{CardLink, Total};
use pboc_host::Host;
use pboc_host::office::{Grant, Subsidy};
use pboc_proto::purse::Account::Purse;
use pboc_terminal::ecard::Ecard;
use pboc_terminal::{Journal, Outcome, Resolution, Terminal};

use super::faults::{Fault, Line, Link, Part, Plan};
use super::{Flow, Shows, Tap, sample};
use crate::ecard::{money, only, wallet};
use crate::scheme::{Chip, NOW, PIN, balance, edited, fen, holder, host, issue, terminal_id};

/// A collection ends as any load does, whose every pair of faults is tried elsewhere.
const STRIDE: usize = 11;

fn grant(host: &Host, amount: u32) {
    let row = Subsidy { line: 1, serial: holder(1).serial, amount: fen(amount) };
    assert_eq!(host.perform(&Grant::new("December", vec![row])).unwrap().answer.granted, 1);
}

/// Approved once this terminal has seen the money arrive.
const COLLECT: Tap = |terminal, card| {
    let collection = terminal.collect(card, Some(&PIN));
    let recovered = terminal.take_recovered().into_iter();
    let arrived = recovered.filter(|torn| torn.settlement != Resolution::NotDone);
    let collected = collection.collected.iter().map(|&(_, receipt)| receipt);
    match collected.chain(arrived.map(|torn| torn.receipt)).next() {
        Some(receipt) => Outcome::Approved(receipt),
        None => collection.trouble.unwrap(),
    }
};

#[test]
fn purse_collection() {
    const LOAD: Tap = |terminal, card| terminal.load(card, Purse, fen(250), Some(&PIN));
    const BUY: Tap = |terminal, card| terminal.purchase(card, Purse, fen(100), None);
    let flow = Flow {
        card: edited("purse", &[]),
        psam: edited("psam", &[]),
        prepare: |terminal, card, host| {
            LOAD(terminal, card).approved().unwrap();
            grant(host, 250);
        },
        tap: COLLECT,
        effect: 250,
        elsewhere: vec![LOAD, BUY],
        money: |card, _| balance(card, Purse).into(),
        books: |audit| audit.on_cards,
        shows: Shows::Everything,
    };
    sample(&flow, STRIDE);
}

#[test]
fn wallet_collection() {
    const LOAD: Tap = |terminal, card| terminal.ecard_load(card, &only(2), money(250));
    let flow = Flow {
        card: edited("ecard", &[]),
        psam: edited("ecard-psam", &[]),
        prepare: |terminal, card, host| {
            LOAD(terminal, card).approved().unwrap();
            grant(host, 250);
        },
        tap: COLLECT,
        effect: 250,
        elsewhere: vec![LOAD],
        money: |card, _| Ecard::open(card).unwrap().balance(wallet(2)).unwrap().into(),
        books: |audit| audit.on_cards,
        shows: Shows::Everything,
    };
    sample(&flow, STRIDE);
}

/// A till with no PSAM, which is all that loading needs.
struct Kiosk(u32, Journal);

impl Kiosk {
    /// Gives the faults that could have struck.
    fn collect(&mut self, host: &Host, card: &mut Chip, fault: Option<Fault>) -> Vec<Fault> {
        let plan = Plan::new(fault);
        let mut line = Line(host.clone(), plan.clone());
        let mut terminal =
            Terminal::new(terminal_id(self.0), &mut self.1, &|| NOW).with_issuer(&mut line);
        let card: &mut dyn CardLink = &mut Link(Part::Card, card, plan.clone());
        let _ = terminal.collect(card, Some(&PIN));
        plan.possible_faults()
    }
}

/// The card is torn at one till, and then at a second, and only later goes back to either.
#[test]
fn a_collection_that_moves_between_tills() {
    let play = |first: Option<Fault>, second: Option<Fault>| {
        let host = host();
        let mut card = issue(&host, &edited("purse", &[]), &holder(1));
        grant(&host, 250);
        let mut kiosks = [1, 2, 3].map(|number| {
            host.register_terminal(terminal_id(number)).unwrap();
            Kiosk(number, Journal::in_memory())
        });
        let faults = kiosks[0].collect(&host, &mut card, first);
        kiosks[1].collect(&host, &mut card, second);
        for at in [2, 0, 1] {
            kiosks[at].collect(&host, &mut card, None);
            assert_eq!(balance(&mut card, Purse), fen(250), "{first:?}, {second:?}, till {at}");
        }
        let audit = host.audit().unwrap();
        let books = (audit.balanced, audit.on_cards, audit.owed, audit.open);
        assert_eq!(books, (true, fen(250).into(), Total::ZERO, 0), "{first:?}, {second:?}");
        faults
    };
    // The steps before the issuer is asked for MAC2 leave nothing behind.
    let faults = play(None, None);
    let late = &faults[faults.len() - 7..];
    for &first in late {
        for &second in late {
            play(Some(first), Some(second));
        }
    }
}
