//! Each transaction is paid once, in whatever disguise it comes.

use pboc_crypto::Cipher;
use pboc_host::{Clearing, Keys};
use pboc_proto::issuer::{Decline, Issuer, KeySource, Master, PurseKey, Verdict};
use pboc_proto::{Counter, Serial, TransactionType};

use crate::world::{KEYS, SERIAL, World, counts, csv, fen};

#[test]
fn what_the_tac_does_not_cover_makes_no_new_transaction() {
    let mut world = World::new();
    let real = world.purchase(SERIAL, 0, 250);
    let mut disguises = [real; 4];
    disguises[0].counter = Counter(7);
    disguises[1].serial.0[..2].copy_from_slice(&[0x12, 0x34]);
    // The complement of a factor swaps the key's halves, which the TAC key folds together.
    disguises[2].serial.0.iter_mut().for_each(|byte| *byte = !*byte);
    disguises[3].cipher = Some(Cipher::TripleDes);
    assert_eq!(counts(&world.clear(csv(&disguises)).unwrap()), (1, 3, 0));
    assert_eq!(world.host.upload(&disguises), Ok(vec![Verdict::Duplicate; 4]));
    assert_eq!(world.host.upload(&[real]), Ok(vec![Verdict::Duplicate]));
    assert_eq!(world.host.card(SERIAL).unwrap().balances[&pboc_host::Book::Purse].fen(), -250);
}

#[test]
fn two_cards_may_share_a_terminal_counter_and_a_stranger_is_flagged() {
    let mut world = World::new();
    world.load(0, 0, 5000);
    let stranger = Serial::from_digits("9000000000000001").unwrap();
    let rows = [world.purchase(SERIAL, 0, 250), world.purchase(stranger, 0, 250)];
    let cleared = world.clear(csv(&rows)).unwrap();
    assert_eq!((counts(&cleared), cleared.flagged, cleared.amount.fen()), ((2, 0, 0), 1, 500));
    assert_eq!(world.open(), ["card-9000000000000001"]);
}

#[test]
fn a_wrong_row_is_kept_once_with_its_line_and_reason() {
    let mut world = World::new();
    let mut rows = [0, 1, 2].map(|counter| world.purchase(SERIAL, counter, 250));
    rows[0].amount = fen(251);
    rows[2].kind = TransactionType(0x02);
    rows[2].tac = rows[2].expected_tac(&world.key(SERIAL, PurseKey::Tac));
    assert_eq!(counts(&world.clear(csv(&rows)).unwrap()), (1, 0, 2));
    assert_eq!(counts(&world.clear(csv(&rows)).unwrap()), (0, 1, 2));
    let kept = world.host.rejects(10).unwrap();
    let kept: Vec<_> = kept.iter().map(|reject| (reject.line, reject.reason)).collect();
    assert_eq!(kept, [(Some(2), Decline::WrongProof), (Some(4), Decline::Malformed)]);
}

#[test]
fn an_sm4_record_and_one_with_a_broken_clock_are_paid() {
    let mut world = World::new();
    let mut rows = [0, 1].map(|counter| world.purchase(SERIAL, counter, 250));
    let tac = Master::Purse(PurseKey::Tac);
    rows[0].tac =
        rows[0].expected_tac(&world.host.card_key(tac, Cipher::Sm4, SERIAL.factor()).unwrap().1);
    rows[1].at.0 = [0xFF; 7];
    rows[1].tac = rows[1].expected_tac(&world.key(SERIAL, PurseKey::Tac));
    assert_eq!(counts(&world.clear(csv(&rows)).unwrap()), (2, 0, 0));
    assert_eq!(world.host.card_statement(SERIAL).unwrap()[1].at, rows[1].at);
}

#[test]
fn a_run_that_overlaps_an_earlier_one_pays_only_the_rest() {
    let mut world = World::new();
    let rows: Vec<_> = (0..700).map(|counter| world.purchase(SERIAL, counter, 1)).collect();
    let earlier: Vec<_> = rows.iter().copied().filter(|row| row.counter.0 % 7 == 0).collect();
    assert_eq!(counts(&world.clear(csv(&earlier)).unwrap()), (100, 0, 0));
    assert_eq!(counts(&world.clear(csv(&rows)).unwrap()), (600, 100, 0));
    assert_eq!(world.books().0, -700);
}

#[test]
fn checking_needs_only_keys() {
    let mut world = World::new();
    let mut rows = [world.purchase(SERIAL, 0, 250); 3];
    rows[2].amount = fen(1);
    let mut run = Clearing::check_only(KEYS.parse::<Keys>().unwrap());
    run.read_records("rows", &rows).unwrap();
    assert_eq!(counts(&run.finish(|_| {}).unwrap()), (1, 1, 1));
}
