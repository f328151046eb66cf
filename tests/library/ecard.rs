//! E-Card Pass: the terminal's flows against the platform.

use pboc_core::{Amount, Total};
use pboc_host::Host;
use pboc_proto::ecard::{self, AccountRequest, EnterpriseId, SubApplication, Trace, WalletId};
use pboc_proto::issuer::{self, Issuer, IssuerError, Record, Report, Verdict};
use pboc_proto::purse::Account;
use pboc_proto::{CardRandom, Counter};
use pboc_terminal::ecard::{Ecard, Price, WalletOrder};
use pboc_terminal::personalise::Particulars;
use pboc_terminal::{Decline, Outcome};

use crate::scheme::{
    Chip, ENTERPRISE, NOW, PIN, Till, edited, fen, holder, host, issue, psam_holder, terminal_id,
};

const OTHER: EnterpriseId = EnterpriseId([0, 0, 0, 0, 0, 2]);

pub(crate) fn only(index: u8) -> WalletOrder {
    WalletOrder::of([SubApplication(index)])
}

pub(crate) fn wallet(index: u8) -> WalletId {
    WalletId { enterprise: ENTERPRISE, sub_application: SubApplication(index) }
}

pub(crate) fn money(amount: u32) -> Price {
    Price::money(fen(amount))
}

pub(crate) fn fund(host: &Host, amount: u32) {
    host.fund_employee(ENTERPRISE, "1", SubApplication(1), fen(amount), None).unwrap();
}

/// A canteen's till, and a card with 50.00 of its own, 5.00 of subsidy and 3 meals.
fn canteen(edits: &[(&str, &str)]) -> (Till, Chip) {
    let host = host();
    host.add_enterprise(OTHER, "").unwrap();
    let mut till = Till::new(&host, issue(&host, &edited("ecard-psam", &[]), &psam_holder(1)));
    let mut card = issue(&host, &edited("ecard", edits), &holder(1));
    for (index, price) in [(1, money(5000)), (2, money(500)), (3, Price::uses(3))] {
        assert!(
            till.online().ecard_load(&mut card, &only(index), price).approved().unwrap().verified
        );
    }
    (till, card)
}

fn paid_from(outcome: Outcome) -> (u8, u32) {
    let receipt = outcome.approved().unwrap();
    (receipt.wallet.unwrap().sub_application.0, receipt.balance.fen())
}

fn assert_books(till: &mut Till, [loaded, spent, on_cards]: [i64; 3]) {
    till.online().upload().unwrap();
    let audit = till.host.audit().unwrap();
    assert_eq!((audit.balanced, audit.open), (true, 0), "{audit:?}");
    assert_eq!(
        [audit.loaded, audit.spent, audit.on_cards].map(Total::fen),
        [loaded, spent, on_cards]
    );
}

#[test]
fn the_first_wallet_that_can_pay_does_and_uses_are_never_money() {
    let (mut till, mut card) = canteen(&[]);
    let (card, usual, meal) =
        (&mut card, WalletOrder::default(), Price { money: Some(fen(1200)), uses: Some(1) });
    let mut terminal = till.offline();
    assert_eq!(paid_from(terminal.ecard_purchase(card, &usual, money(400))), (2, 100));
    assert_eq!(paid_from(terminal.ecard_purchase(card, &usual, money(400))), (1, 4600));
    assert_eq!(
        paid_from(terminal.ecard_purchase(
            card,
            &WalletOrder::of([3, 1].map(SubApplication)),
            meal
        )),
        (3, 2)
    );
    assert_eq!(
        terminal.ecard_purchase(card, &usual, money(4601)),
        Outcome::Declined(Decline::InsufficientFunds)
    );
    assert_eq!(
        terminal.ecard_purchase(card, &only(3), money(1)),
        Outcome::Declined(Decline::WrongUnit(ecard::Unit::Uses))
    );
    assert_books(&mut till, [5500, 800, 4700]);
    let day =
        &till.host.enterprise_settlement(ENTERPRISE, None, None, Default::default()).unwrap()[0];
    assert_eq!((day.count, day.amount.fen(), day.uses), (3, 800, 1));
    assert!(
        till.host.enterprise_settlement(OTHER, None, None, Default::default()).unwrap().is_empty()
    );
}

#[test]
fn a_wallet_may_be_overdrawn_to_its_limit() {
    let (mut till, mut card) = canteen(&[("index = \"01\",", "index = \"01\", limit_fen = 300,")]);
    assert_eq!(paid_from(till.offline().ecard_purchase(&mut card, &only(1), money(5300))), (1, 0));
    assert_books(&mut till, [5500, 5300, 200]);
}

#[test]
fn only_the_last_purchase_is_cancelled_once_in_full_and_where_it_was_made() {
    let (mut till, mut card) = canteen(&[]);
    let mut elsewhere =
        Till::new(&till.host, issue(&till.host, &edited("ecard-psam", &[]), &psam_holder(2)));
    let (card, usual, nothing) =
        (&mut card, WalletOrder::default(), Outcome::Declined(Decline::NothingToCancel));
    assert_eq!(till.offline().ecard_cancel(card, &usual, money(400)), nothing);
    (0..2).for_each(|_| {
        assert!(till.offline().ecard_purchase(card, &usual, money(400)).approved().is_some())
    });
    assert_eq!(till.offline().ecard_cancel(card, &usual, money(300)), nothing);
    assert_eq!(elsewhere.offline().ecard_cancel(card, &usual, money(400)), nothing);
    assert_eq!(paid_from(till.offline().ecard_cancel(card, &usual, money(400))), (1, 5000));
    assert_eq!(till.offline().ecard_cancel(card, &usual, money(400)), nothing);
    assert_books(&mut till, [5500, 400, 5100]);
}

#[test]
fn a_purchase_and_its_cancel_clear_in_either_order_and_once_in_any_disguise() {
    for reversed in [false, true] {
        let (mut till, mut card) = canteen(&[]);
        assert!(
            till.offline().ecard_purchase(&mut card, &only(1), money(400)).approved().is_some()
        );
        assert!(till.offline().ecard_cancel(&mut card, &only(1), money(400)).approved().is_some());
        let mut records: Vec<Record> = till.journal.records().collect();
        if reversed {
            records.reverse();
        }
        for record in records {
            let changed = |change: fn(&mut Record)| {
                let mut copy = record;
                change(&mut copy);
                copy
            };
            let sent = [
                record,
                changed(|record| record.counter = Counter(9)),
                changed(|record| record.serial.0[2] = 0x99),
                changed(|record| record.wallet = Some(wallet(2))),
                changed(|record| record.wallet = None),
                changed(|record| record.kind = ecard::ONLINE_PURCHASE),
            ];
            let verdicts = till.host.upload(&sent).unwrap();
            assert_eq!(verdicts[..3], [Verdict::Accepted, Verdict::Duplicate, Verdict::Duplicate]);
            assert!(
                verdicts[3..].iter().all(|verdict| matches!(verdict, Verdict::Rejected(_))),
                "{verdicts:?}"
            );
        }
        assert_books(&mut till, [5500, 0, 5500]);
    }
}

#[test]
fn online_purchases_move_the_account_and_are_cancelled_by_number_and_amount() {
    let (mut till, mut card) = canteen(&[]);
    let (card, usual) = (&mut card, WalletOrder::default());
    let refused = |why| Outcome::Declined(Decline::Issuer(why));
    fund(&till.host, 1000);
    let mut terminal = till.online();
    // The same amount in the same second: the two have one TAC, and both are paid.
    let [first, second] = [(); 2]
        .map(|()| terminal.ecard_online_purchase(card, &usual, money(400)).approved().unwrap());
    assert_eq!((first.tac, first.balance, second.balance), (second.tac, fen(600), fen(200)));
    assert_eq!(
        terminal.ecard_online_purchase(card, &usual, money(400)),
        refused(issuer::Decline::InsufficientFunds)
    );

    let (number, nothing) = (first.trace.unwrap(), refused(issuer::Decline::NothingToCancel));
    assert_eq!(terminal.ecard_online_cancel(card, &usual, money(300), number), nothing);
    assert_eq!(terminal.ecard_online_cancel(card, &usual, money(400), Trace([0x99; 3])), nothing);
    assert_eq!(paid_from(terminal.ecard_online_cancel(card, &usual, money(400), number)), (1, 600));
    assert_eq!(terminal.ecard_online_cancel(card, &usual, money(400), number), nothing);
    assert_books(&mut till, [5500, 400, 5500]);
}

/// Runs the card's part of an online purchase of 4.00, and gives the report that would follow.
fn answered(host: &mut Host, card: &mut Chip) -> Report {
    let mut ecard = Ecard::open(card).unwrap();
    let random = CardRandom(ecard.channel().challenge().unwrap().bytes()[..4].try_into().unwrap());
    let (serial, kind, terminal) = (holder(1).serial, ecard::ONLINE_PURCHASE, terminal_id(1));
    let request =
        AccountRequest::new(serial, wallet(1), kind, fen(400), terminal, Trace([0, 0, 1]), random);
    let command = ecard::Instruction::OnlinePurchase
        .with(&request.command(&host.authorise_ecard(&request).unwrap()));
    let ecard::OnlineAnswer { mac2, tac } = ecard.channel().ask(&command).unwrap();
    Report::Account { request, mac2, tac, doubt: None }
}

#[test]
fn the_platform_checks_mac2_and_tac_and_pays_each_answer_once() {
    let (mut till, mut card) = canteen(&[]);
    fund(&till.host, 500);
    let [first, second] = [(); 2].map(|()| answered(&mut till.host, &mut card));
    let Report::Account { request, mac2, tac, doubt } = first else { panic!() };
    let declined = |why| Err(IssuerError::Declined(why));
    let mut renumbered = request;
    renumbered.trace = Trace([0, 0, 2]);
    let forged = [
        Report::Account { request, mac2: tac, tac, doubt },
        Report::Account { request, mac2, tac: mac2, doubt },
        Report::Account { request: renumbered, mac2, tac, doubt },
    ];
    forged.iter().for_each(|report| {
        assert_eq!(till.host.report(report), declined(issuer::Decline::WrongProof))
    });
    assert_eq!([till.host.report(&first), till.host.report(&first)], [Ok(()), Ok(())]);
    assert_eq!(till.host.authorise_ecard(&request), Err(issuer::Decline::Replayed.into()));
    assert_eq!(till.host.report(&second), declined(issuer::Decline::InsufficientFunds));
    fund(&till.host, 500);
    assert_eq!(till.host.report(&second), declined(issuer::Decline::Replayed));
    assert_books(&mut till, [5500, 400, 5500]);

    // The terminal never heard, and gives up: the operator takes the purchase back.
    till.host
        .report(&Report::Account { request, mac2, tac, doubt: Some(issuer::Doubt::Reset) })
        .unwrap();
    let exception = till.host.audit().unwrap().exceptions.remove(0);
    till.host.resolve(&exception.id, pboc_host::Decision::NotDone, "").unwrap();
    assert_books(&mut till, [5500, 0, 5500]);
}

#[test]
fn one_enterprises_terminal_cannot_touch_anothers_money() {
    let (till, mut card) = canteen(&[]);
    fund(&till.host, 1000);
    let mut particulars = Particulars::psam(terminal_id(2), NOW.date());
    particulars.enterprise = OTHER;
    let mut theirs =
        Till::new(&till.host, issue(&till.host, &edited("ecard-psam", &[]), &particulars));
    let (card, mut terminal, mut ours) = (&mut card, theirs.online(), only(1));
    assert_eq!(
        terminal.ecard_purchase(card, &ours, money(1)),
        Outcome::Declined(Decline::NoWallet)
    );
    ours.enterprise = Some(ENTERPRISE);
    assert_eq!(
        terminal.ecard_purchase(card, &ours, money(1)),
        Outcome::Declined(Decline::PsamOfAnotherEnterprise(OTHER))
    );
    for outcome in [
        terminal.ecard_load(card, &ours, money(1)),
        terminal.ecard_online_purchase(card, &ours, money(1)),
    ] {
        assert_eq!(outcome, Outcome::Declined(Decline::Issuer(issuer::Decline::WrongEnterprise)));
    }
}

#[test]
fn a_card_holds_a_purse_and_two_enterprises_wallets() {
    let host = host();
    host.add_enterprise(OTHER, "").unwrap();
    let second = ("index = \"02\",", "index = \"01\", enterprise = \"000000000002\",");
    let card = &mut issue(
        &host,
        &edited("purse", &[]).combine(edited("ecard", &[second])).unwrap(),
        &holder(1),
    );
    let mut till = Till::new(
        &host,
        issue(
            &host,
            &edited("psam", &[]).combine(edited("ecard-psam", &[])).unwrap(),
            &psam_holder(1),
        ),
    );
    let mut terminal = till.online();
    assert!(terminal.load(card, Account::Purse, fen(900), Some(&PIN)).approved().is_some());
    assert!(terminal.ecard_load(card, &only(1), money(700)).approved().is_some());
    for _ in 0..2 {
        assert!(
            terminal.purchase(card, Account::Purse, fen(100), None).approved().unwrap().verified
        );
        assert!(terminal.ecard_purchase(card, &only(1), money(50)).approved().unwrap().verified);
    }
    assert_eq!(
        Ecard::open(card).unwrap().balance(WalletId { enterprise: OTHER, ..wallet(1) }),
        Ok(Amount::ZERO)
    );
    assert_books(&mut till, [1600, 300, 1300]);
}
