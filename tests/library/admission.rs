//! The order of the checks at the start of a tap, which is the same for every application.

use pboc_core::CardLink;
use pboc_proto::purse::Account;
use pboc_terminal::bank::Order;
use pboc_terminal::ecard::{Price, WalletOrder};
use pboc_terminal::{Decline, Outcome, Resolution, Tearing, Terminal};

use crate::bank::{cardholder, insert};
use crate::scheme::{Chip, Till, edited, fen, holder, issue};

type Pay = fn(&mut Terminal<'_, '_>, &mut dyn CardLink) -> Outcome;

const PURSE: Pay = |terminal, card| terminal.purchase(card, Account::Purse, fen(100), None);
const WALLET: Pay =
    |terminal, card| terminal.ecard_purchase(card, &WalletOrder::default(), Price::money(fen(100)));
const CASH: Pay = |terminal, card| insert(terminal, card, Order::PayCash(fen(100)));

/// A till whose card has paid 1.00 and left before its answer.
fn till_with_a_torn_card() -> (Till, Chip) {
    let (mut till, mut card) = Till::with_card(&edited("purse", &[]));
    let outcome = PURSE(&mut till.offline(), &mut Tearing::at(3, &mut card));
    assert!(matches!(outcome, Outcome::Unknown(_)), "{outcome:?}");
    (till, card)
}

#[test]
fn a_hotlisted_card_is_stopped_also_while_the_terminal_waits_for_another() {
    let lost = [
        ("purse", holder(2), PURSE, true),
        ("ecard", holder(2), WALLET, true),
        ("bank", cardholder(), CASH, false),
    ];
    for (profile, particulars, pay, blocked) in lost {
        let (mut till, mut torn) = till_with_a_torn_card();
        let mut card = issue(&till.host, &edited(profile, &[]), &particulars);
        till.host.add_to_hotlist(particulars.serial, "lost").unwrap();
        let mut terminal = till.online().attended(true);
        terminal.fetch_hotlist().unwrap();
        let outcome = pay(&mut terminal, &mut card);
        assert_eq!(outcome, Outcome::Declined(Decline::Hotlisted { blocked }), "{profile}");

        // The awaited payment can still be proved to the PSAM.
        let receipt = PURSE(&mut terminal, &mut torn).approved().unwrap();
        assert!(receipt.recovered && receipt.verified, "{profile}");
    }
}

#[test]
fn a_hotlisted_card_gives_the_proof_of_its_torn_payment_before_it_is_blocked() {
    let (mut till, mut torn) = till_with_a_torn_card();
    till.journal.set_hotlist(&[holder(1).serial]).unwrap();
    let mut terminal = till.offline();
    let outcome = terminal.purchase(&mut torn, Account::Purse, fen(1), None);
    assert_eq!(outcome, Outcome::Declined(Decline::Hotlisted { blocked: true }));
    assert_eq!(terminal.take_recovered()[0].settlement, Resolution::Done);
}
