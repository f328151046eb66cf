//! Voids, refunds, pre-authorisations and their reversals. The account starts with 100.00.

use pboc_host::Purpose;

use super::*;

#[test]
fn reversing_a_void_leaves_the_purchase_paid() {
    let mut pos = Pos::signed_in();
    let sale = pos.sell(3000);
    let void = pos.follow_up(VOID, 3000, &sale);
    assert_eq!((pos.code(&void), pos.money()), ("00".into(), [10_000, 0, 0]));
    for _ in 0..2 {
        assert_eq!((pos.code(&reversal_of(&void)), pos.money()), ("00".into(), [7000, 0, 3000]));
    }
    // A copy of the void that was held up on the way.
    assert_eq!((pos.code(&void), pos.money()), ("94".into(), [7000, 0, 3000]));
    let again = pos.follow_up(VOID, 3000, &sale);
    assert_eq!((pos.code(&again), pos.money()), ("00".into(), [10_000, 0, 0]));
}

#[test]
fn a_reversal_undoes_only_the_type_and_the_amount_that_it_names() {
    let mut pos = Pos::signed_in();
    let sale = pos.sell(3000);
    for (field, value, code) in
        [(3, "200000", "00"), (3, "600000", "25"), (3, "030000", "25"), (4, "000000002999", "25")]
    {
        let mut reversal = reversal_of(&sale.request);
        reversal.set(field, value);
        assert_eq!((pos.code(&reversal), pos.money()), (code.into(), [7000, 0, 3000]), "{value}");
    }
    // The reversal of a void that never came still names the purchase in field 61.
    let lost = pos.follow_up(VOID, 3000, &sale);
    assert_eq!(pos.code(&reversal_of(&lost)), "00");
    assert_eq!((pos.code(&lost), pos.money()), ("94".into(), [7000, 0, 3000]));

    assert_eq!((pos.code(&reversal_of(&sale.request)), pos.money()), ("00".into(), [10_000, 0, 0]));
}

#[test]
fn a_reversal_with_a_number_of_its_own_may_overtake_a_void_or_a_completion() {
    let mut pos = Pos::signed_in();
    let (sale, hold) = (pos.sell(3000), pos.hold(2000));
    for request in [pos.follow_up(VOID, 3000, &sale), pos.follow_up(COMPLETION, 2000, &hold)] {
        let mut reversal = reversal_of(&request);
        reversal.set(61, format!("000001{}", request.text(11).unwrap()));
        reversal.set(11, "000099");
        assert_eq!([pos.code(&reversal), pos.code(&request)], ["00", "94"]);
    }
    assert_eq!(pos.money(), [5000, 2000, 3000]);
}

#[test]
fn a_reversal_may_leave_out_its_type_code_or_its_batch() {
    let without = |request: &Message, left_out: &[u8]| {
        let mut reversal = message(0x0400, &[(39, "98"), (60, "00000001")]);
        for field in [2, 3, 4, 11, 25, 61].into_iter().filter(|field| !left_out.contains(field)) {
            request.get(field).into_iter().for_each(|value| reversal.set(field, value));
        }
        reversal
    };
    let mut pos = Pos::signed_in();
    let (sale, hold) = (pos.sell(3000), pos.hold(2000));
    let void = pos.approved(HOLD_VOID, 2000, &hold);
    assert_eq!(pos.code(&without(&void.request, &[])), "00");
    let void = pos.approved(VOID, 3000, &sale);
    assert_eq!(pos.code(&without(&void.request, &[3, 25])), "00");
    assert_eq!(pos.money(), [5000, 2000, 3000]);

    let mut by_trace = without(&sale.request, &[11]);
    by_trace.set(61, format!("000000{}", sale.request.text(11).unwrap()));
    let mut no_batch = without(&pos.sell(100).request, &[]);
    no_batch.set(60, "22");
    assert_eq!([pos.code(&by_trace), pos.code(&no_batch)], ["00", "00"]);
    assert_eq!(pos.money(), [8000, 2000, 0]);
}

#[test]
fn a_refund_that_is_sent_again_in_the_next_batch_is_paid_once() {
    let mut pos = Pos::signed_in();
    let sale = pos.sell(3000);
    let mut refund = pos.approved(REFUND, 1000, &sale).request;
    for (field, value) in [(60, "2500000200050"), (61, "0000010000010000")] {
        refund.set(field, value);
        assert_eq!((pos.code(&refund), pos.money()), ("00".into(), [8000, 0, 2000]));
    }
}

#[test]
fn a_reference_beats_a_number_that_two_sales_have() {
    let mut pos = Pos::signed_in();
    let older = pos.sell(3000);
    pos.last_trace = 0;
    pos.sell(1000);
    pos.approved(VOID, 3000, &older);
    assert_eq!(pos.money(), [9000, 0, 1000]);
}

#[test]
fn an_early_reversal_of_another_amount_stops_nothing() {
    let mut pos = Pos::signed_in();
    let request = pos.chip_request(PURCHASE, Transaction::Purchase, 3000);
    let mut reversal = reversal_of(&request);
    reversal.set(4, "000000000500");
    assert_eq!([pos.code(&reversal), pos.code(&request)], ["00", "00"]);
    assert_eq!(pos.money(), [7000, 0, 3000]);
}

#[test]
fn an_advice_through_the_api_must_name_the_type_and_the_amount_too() {
    let mut bank = Bank::new();
    let (_, request) = bank.request(Transaction::Purchase, 3000);
    bank.host.authorise_bank(&request).unwrap();
    for (tag, value, left) in [
        (tags::TYPE, &[0x20][..], 7000),
        (tags::AMOUNT, &[0, 0, 0, 0, 0, 1], 7000),
        (tags::TYPE, &[0x00], 10_000),
    ] {
        let mut data = request.data.clone();
        data.set(tag, value);
        let reversal = Advice::new(number(), terminal_id(1), Event::Reversal, data);
        bank.host.advise_bank(&reversal).unwrap();
        assert_eq!(bank.books()[0], left);
    }
}

#[test]
fn a_void_is_of_the_whole_sale_in_its_own_batch() {
    let mut pos = Pos::signed_in();
    let sale = pos.sell(3000);
    assert_eq!(pos.ask(VOID, 2999, &sale), "64");
    pos.batch += 1;
    assert_eq!(pos.ask(VOID, 3000, &sale), "12");
    pos.batch -= 1;
    assert_eq!(pos.ask(COMPLETION_VOID, 3000, &sale), "25");

    let void = pos.follow_up(VOID, 3000, &sale);
    let answers = [pos.send(void.clone()), pos.send(void)];
    assert_eq!(answers[0], answers[1]);
    assert_eq!([pos.ask(VOID, 3000, &sale), pos.ask(REFUND, 1, &sale)], ["22", "22"]);
    assert_eq!(pos.money(), [10_000, 0, 0]);
}

#[test]
fn a_wrong_pin_on_a_void_costs_one_try_however_often_it_is_sent() {
    let mut pos = Pos::signed_in();
    let sale = pos.sell(3000);
    let mut void = pos.follow_up(VOID, 3000, &sale);
    let wrong = pin_block(&"654321".parse().unwrap(), Some(number().pan));
    void.set(52, pos.pin_key.encrypt(&*wrong).unwrap());
    assert_eq!([(); 4].map(|()| pos.code(&void)), ["55"; 4]);
    pos.sell(100);
}

#[test]
fn refunds_come_in_parts_and_never_pass_the_sale() {
    let mut pos = Pos::signed_in();
    let sale = pos.sell(3000);
    pos.batch += 1;
    let first = pos.follow_up(REFUND, 1000, &sale);
    assert_eq!([pos.code(&first), pos.code(&first)], ["00", "00"]);
    assert_eq!((pos.code(&reversal_of(&first)), pos.money()), ("12".into(), [8000, 0, 2000]));
    let codes = [2001, 0, 2000, 1].map(|amount| pos.ask(REFUND, amount, &sale));
    assert_eq!((codes.join(" "), pos.money()), ("64 13 00 64".into(), [10_000, 0, 0]));

    let mut unknown = pos.follow_up(REFUND, 1, &sale);
    unknown.set(37, "999999999999");
    assert_eq!(pos.code(&unknown), "25");
}

#[test]
fn a_sale_that_is_reversed_after_its_void_or_refund_is_paid_back_once() {
    for (kind, amount) in [(VOID, 3000), (REFUND, 1000)] {
        let mut pos = Pos::signed_in();
        let sale = pos.sell(3000);
        let follow_up = pos.follow_up(kind, amount, &sale);
        for message in [&follow_up, &reversal_of(&sale.request)] {
            assert_eq!(pos.code(message), "00");
        }
        pos.code(&reversal_of(&follow_up));
        assert_eq!((pos.ask(REFUND, 1, &sale), pos.money()), ("25".into(), [10_000, 0, 0]));
    }
}

#[test]
fn only_the_merchant_who_sold_can_refund_or_complete() {
    let mut pos = Pos::signed_in();
    let host = pos.bank.host.clone();
    for (terminal, merchant) in [(2, "hotel"), (3, "bar")] {
        host.add_merchant(merchant, merchant).unwrap();
        host.register_terminal(terminal_id(terminal)).unwrap();
        host.assign_terminal(terminal_id(terminal), merchant).unwrap();
    }
    host.assign_terminal(terminal_id(1), "hotel").unwrap();
    let (sale, hold) = (pos.sell(3000), pos.hold(2000));

    pos.move_to(3);
    assert_eq!([pos.ask(REFUND, 100, &sale), pos.ask(COMPLETION, 100, &hold)], ["25", "25"]);
    pos.move_to(2);
    assert_eq!([pos.ask(REFUND, 100, &sale), pos.ask(COMPLETION, 500, &hold)], ["00", "00"]);
    let days = host.settlement(None, None, Default::default()).unwrap();
    let days = Vec::from_iter(
        days.iter().map(|day| (day.merchant.as_deref(), day.count, day.amount.fen())),
    );
    assert_eq!(days, [(Some("hotel"), 2, 3400)]);
}

#[test]
fn a_pre_authorisation_holds_money_until_it_is_completed() {
    let mut pos = Pos::signed_in();
    let hold = pos.hold(6000);
    assert_eq!(pos.send(hold.request.clone()), hold.answer);
    let too_much = pos.chip_request(PURCHASE, Transaction::Purchase, 4001);
    assert_eq!((pos.code(&too_much), pos.money()), ("51".into(), [4000, 6000, 0]));

    assert_eq!(pos.ask(COMPLETION, 6001, &hold), "64");
    let completion = pos.approved(COMPLETION, 4200, &hold);
    assert_eq!((pos.code(&completion.request), pos.money()), ("00".into(), [5800, 0, 4200]));
    assert_eq!([pos.ask(COMPLETION, 100, &hold), pos.ask(HOLD_VOID, 6000, &hold)], ["12", "12"]);
    assert_eq!(
        (pos.code(&reversal_of(&hold.request)), pos.money()),
        ("00".into(), [5800, 0, 4200])
    );
    assert_eq!((pos.ask(REFUND, 200, &completion), pos.money()), ("00".into(), [6000, 0, 4000]));

    let statement = pos.bank.host.account_statement(PAN).unwrap();
    let lines =
        Vec::from_iter(statement[1..].iter().map(|line| (line.purpose, line.balance.fen())));
    let expected = [
        (Purpose::Hold, 4000),
        (Purpose::Release, 10_000),
        (Purpose::Purchase, 5800),
        (Purpose::Refund, 6000),
    ];
    assert_eq!(lines, expected);
}

#[test]
fn each_step_of_a_pre_authorisation_has_its_reversal() {
    let mut pos = Pos::signed_in();
    let hold = pos.hold(6000);
    let held = [4000, 6000, 0];
    assert_eq!(pos.ask(HOLD_VOID, 5000, &hold), "64");
    let void = pos.approved(HOLD_VOID, 6000, &hold);
    assert_eq!((pos.ask(COMPLETION, 100, &hold), pos.money()), ("22".into(), [10_000, 0, 0]));
    assert_eq!((pos.code(&reversal_of(&void.request)), pos.money()), ("00".into(), held));

    let completion = pos.approved(COMPLETION, 4200, &hold);
    assert_eq!((pos.code(&reversal_of(&completion.request)), pos.money()), ("00".into(), held));

    let completion = pos.approved(COMPLETION, 4000, &hold);
    let void = pos.approved(COMPLETION_VOID, 4000, &completion);
    assert_eq!(pos.money(), held);
    assert_eq!(
        (pos.code(&reversal_of(&void.request)), pos.money()),
        ("00".into(), [6000, 0, 4000])
    );

    // Once the hold has been completed anew, the first completion cannot come back too.
    let void = pos.approved(COMPLETION_VOID, 4000, &completion);
    pos.approved(COMPLETION_ADVICE, 3000, &hold);
    assert_eq!(
        (pos.code(&reversal_of(&void.request)), pos.money()),
        ("12".into(), [7000, 0, 3000])
    );

    let other = pos.hold(1000);
    assert_eq!(
        (pos.code(&reversal_of(&other.request)), pos.money()),
        ("00".into(), [7000, 0, 3000])
    );
}

#[test]
fn a_hold_ends_after_30_days() {
    let mut pos = Pos::signed_in();
    let hold = pos.hold(10_000);
    let late = NOW.plus_seconds(30 * 86_400 + 1).unwrap();
    pos.bank.host = pos.bank.host.clone().with_clock(move || late);
    assert_eq!(pos.ask(COMPLETION, 100, &hold), "12");
    pos.sell(10_000);
    assert_eq!(pos.money(), [0, 0, 10_000]);
}

#[test]
fn a_hold_needs_a_pos_terminal() {
    let mut bank = Bank::new();
    let (_, request) = bank.request(Transaction::PreAuthorisation, 3000);
    assert_eq!(bank.host.authorise_bank(&request).unwrap().code.to_string(), "40");
}

#[test]
fn an_account_that_a_reversal_overdraws_is_listed() {
    let mut pos = Pos::signed_in();
    let sale = pos.sell(10_000);
    let void = pos.approved(VOID, 10_000, &sale);
    pos.sell(100);
    assert_eq!(
        (pos.code(&reversal_of(&void.request)), pos.money()),
        ("00".into(), [-100, 0, 10_100])
    );
    assert!(pos.exceptions()[0].starts_with("negative-"));
}

/// Whatever comes in whatever order, what the merchant has is what the answers told the terminal.
#[test]
fn shuffled_and_repeated_messages_never_make_money() {
    for seed in 0..12 {
        let (mut pos, mut random) = (Pos::signed_in(), SeededRandom::new(seed));
        let mut pick = |count: usize| {
            let mut byte = [0];
            random.fill(&mut byte);
            usize::from(byte[0]) % count
        };
        let (sale, hold) = (pos.sell(3000), pos.hold(4000));
        let mut sent = vec![];
        for _ in 0..2 {
            sent.push(pos.follow_up(VOID, 3000, &sale));
            sent.push(pos.follow_up(REFUND, 2000, &sale));
            sent.push(pos.follow_up(HOLD_VOID, 4000, &hold));
            sent.push(pos.follow_up(COMPLETION, 3500, &hold));
        }
        let (mut stands, mut reversed) = ([false; 8], [false; 8]);
        for _ in 0..40 {
            let index = pick(sent.len());
            if pick(3) == 0 {
                reversed[index] |= pos.code(&reversal_of(&sent[index])) == "00";
            } else {
                let is_approved = pos.code(&sent[index]) == "00";
                assert!(!(is_approved && reversed[index]), "seed {seed}");
                stands[index] |= is_approved;
            }
            let count = |kind| {
                (kind..8).step_by(4).filter(|&at| stands[at] && !reversed[at]).count() as i64
            };
            let [voids, refunds, hold_voids, completions] = [0, 1, 2, 3].map(count);
            assert!(voids + refunds <= 1 && hold_voids + completions <= 1, "seed {seed}");
            let sales = 3000 - 3000 * voids - 2000 * refunds + 3500 * completions;
            let held = 4000 * (1 - hold_voids - completions);
            assert_eq!(pos.money(), [10_000 - sales - held, held, sales], "seed {seed}");
        }
    }
}
