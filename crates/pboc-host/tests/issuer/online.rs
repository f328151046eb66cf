//! Loads, unloads and limits, whatever becomes of their messages.

use std::thread;

use pboc_core::{DateTime, Random, SeededRandom};
use pboc_crypto::{Cipher, Mac};
use pboc_host::{Card, Decision};
use pboc_proto::issuer::{Decline, Doubt, Ending, Issuer};
use pboc_proto::purse::{Account, Transaction};
use pboc_proto::{KeyVersion, Limit, Serial};

use crate::world::{LOAD, SERIAL, World, fen};

const DEPOSIT: Transaction = Transaction::Load(Account::Deposit);

#[test]
fn a_load_is_in_suspense_until_its_proof_comes() {
    let mut world = World::new();
    let request = world.request(LOAD, 0, 0, 5000);
    let approval = world.host.authorise(&request).unwrap();
    assert_eq!(world.host.authorise(&request), Ok(approval));
    let forged = Ending::Done { proof: Mac([1; 4]) };
    assert_eq!(world.report(&request, forged), Err(Decline::WrongProof.into()));
    assert_eq!(world.books(), (0, 5000, 1));
    world.complete(&request);
    world.complete(&request);
    assert_eq!(world.books(), (5000, 0, 0));
}

#[test]
fn a_report_that_overtakes_its_request_stops_it() {
    let mut world = World::new();
    let request = world.request(LOAD, 0, 0, 5000);
    world.report(&request, Ending::NotDone).unwrap();
    assert_eq!(world.host.authorise(&request), Err(Decline::Replayed.into()));
    assert_eq!(world.books(), (0, 0, 0));
}

#[test]
fn a_later_mac1_settles_a_load_that_was_never_reported() {
    let mut world = World::new();
    let request = world.request(LOAD, 0, 0, 5000);
    world.host.authorise(&request).unwrap();
    world.load(1, 5000, 100);
    assert_eq!(world.books(), (5100, 0, 0));
}

#[test]
fn a_repeated_request_gets_the_time_of_the_first() {
    let mut world = World::new();
    let request = world.request(LOAD, 0, 0, 5000);
    let first = world.host.authorise(&request).unwrap();
    let mut later = world.host.clone().with_clock(|| DateTime([0x20, 0x27, 1, 1, 0, 0, 0]));
    let mut disguised = request;
    disguised.serial.0[0] = 0x99;
    assert_eq!(later.authorise(&disguised), Ok(first));
    assert_eq!(world.books(), (0, 5000, 1));
}

#[test]
fn a_late_proof_overrules_the_terminal_and_the_operator() {
    for by_operator in [false, true] {
        let mut world = World::new();
        let request = world.request(LOAD, 0, 0, 5000);
        let approval = world.host.authorise(&request).unwrap();
        if by_operator {
            assert!(world.host.resolve(&world.open()[0], Decision::Dismiss, "").is_err());
            world.host.resolve(&world.open()[0], Decision::NotDone, "says the holder").unwrap();
        } else {
            world.report(&request, Ending::NotDone).unwrap();
        }
        assert_eq!(world.books(), (0, 0, 0));
        let Ending::Done { proof } = world.done(&request, approval) else { panic!() };
        world
            .report(&request, Ending::Unknown { doubt: Doubt::Reset, proof: Some(proof) })
            .unwrap();
        world.report(&request, Ending::NotDone).unwrap();
        assert_eq!(world.books(), (5000, 0, 0));
    }
}

#[test]
fn of_two_loads_with_one_counter_only_the_proven_one_counts() {
    let mut world = World::new();
    let (torn, held_up) = (world.request(LOAD, 0, 0, 5000), world.request(LOAD, 0, 0, 1));
    world.host.authorise(&torn).unwrap();
    world.host.resolve(&world.open()[0], Decision::Done, "").unwrap();
    assert_eq!(world.books(), (5000, 0, 0));
    world.load(0, 0, 700);
    assert_eq!(world.books(), (700, 0, 0));
    assert_eq!(world.host.authorise(&held_up), Err(Decline::Replayed.into()));
}

#[test]
fn an_old_mac1_cannot_get_a_finished_load_refunded() {
    let mut world = World::new();
    let (old, used) = (world.request(LOAD, 0, 0, 1), world.request(LOAD, 0, 0, 5000));
    world.host.authorise(&used).unwrap();
    world.host.authorise(&old).unwrap();
    assert_eq!(world.books(), (0, 5001, 2));
    world.load(1, 5000, 100);
    assert_eq!(world.books(), (5100, 0, 0));
}

#[test]
fn money_on_the_card_overrules_a_terminal_that_denied_it() {
    let mut world = World::new();
    let request = world.request(LOAD, 0, 0, 5000);
    world.host.authorise(&request).unwrap();
    world.report(&request, Ending::NotDone).unwrap();
    // Even a request that is declined is evidence.
    let too_much = world.request(LOAD, 1, 5000, 95_001);
    assert_eq!(world.host.authorise(&too_much), Err(Decline::OverCeiling.into()));
    assert_eq!(world.books(), (5000, 0, 0));
}

#[test]
fn each_refusal_names_its_reason_and_moves_nothing() {
    let mut world = World::new();
    let good = world.request(LOAD, 0, 0, 100);
    let expired = Serial::from_digits("5").unwrap();
    let mut card = Card::new(expired, Cipher::TripleDes, KeyVersion(1));
    card.expiry = "2026-12-19".parse().ok();
    world.host.register_card(&card).unwrap();
    let changed = |change: fn(&mut pboc_proto::issuer::OnlineRequest)| {
        let mut request = good;
        change(&mut request);
        request
    };
    world.host.add_to_hotlist(SERIAL, "lost").unwrap();
    for (request, reason) in [
        (changed(|request| request.terms.amount = fen(101)), Decline::WrongMac),
        (changed(|request| request.key_version = KeyVersion(9)), Decline::UnknownKey),
        (changed(|request| request.terms.kind = Transaction::Withdraw), Decline::Malformed),
        (world.sign(expired, good.terms), Decline::Expired),
        (good, Decline::Hotlisted),
    ] {
        assert_eq!(world.host.authorise(&request), Err(reason.into()));
        assert_eq!(world.report(&request, Ending::NotDone), Ok(()));
    }
    assert_eq!(world.books(), (0, 0, 0));
}

#[test]
fn a_deposit_follows_its_account_and_includes_its_limit() {
    let mut world = World::new();
    world.host.open_account("S-1", "张三").unwrap();
    world.host.link_card(SERIAL, "S-1").unwrap();
    for _ in 0..2 {
        assert_eq!(world.host.fund_account("S-1", fen(1000), Some("R1")).unwrap().fen(), 1000);
    }
    let too_much = world.request(DEPOSIT, 0, 0, 1001);
    assert_eq!(world.host.authorise(&too_much), Err(Decline::InsufficientFunds.into()));
    let load = world.request(DEPOSIT, 0, 0, 800);
    world.complete(&load);
    let raise = world.request(Transaction::UpdateLimit, 1, 800, 500);
    world.complete(&raise);
    assert_eq!(world.books(), (1300, 0, 0));

    let mut lower = world.request(Transaction::UpdateLimit, 2, 1300, 200).terms;
    lower.limit = Limit::new(fen(500)).unwrap();
    let mut lower = world.sign(SERIAL, lower);
    world.complete(&lower);
    // MAC1 does not cover the new limit.
    lower.terms.amount = fen(9000);
    assert_eq!(world.host.authorise(&lower), Err(Decline::Replayed.into()));
    let unload = world.request(Transaction::Unload, 3, 1000, 300);
    world.complete(&unload);
    assert_eq!(world.books(), (700, 0, 0));

    assert!(world.host.refund_account("S-1", fen(501), None).is_err());
    let statement = world.host.account_statement("S-1").unwrap();
    assert_eq!(
        statement.iter().map(|line| line.balance.fen()).collect::<Vec<_>>(),
        [1000, 200, 500]
    );
    let audit = world.host.audit().unwrap();
    assert_eq!(
        [audit.loaded, audit.unloaded, audit.in_accounts].map(|sum| sum.fen()),
        [800, 300, 500]
    );
}

#[test]
fn racing_threads_and_hosts_book_each_load_once() {
    let mut world = World::new();
    let terms = world.request(LOAD, 0, 0, 100).terms;
    let serials = (100..140).map(|number| Serial::from_digits(&number.to_string()).unwrap());
    let requests: Vec<_> = serials.map(|serial| world.sign(serial, terms)).collect();
    let hosts = [world.host.clone(), pboc_host::Host::open(&world.path("home")).unwrap()];
    let answers: Vec<Vec<_>> = thread::scope(|scope| {
        let racer = |index: usize| {
            let (mut host, requests) = (hosts[index % 2].clone(), &requests);
            scope.spawn(move || {
                let approve = |request| {
                    // A refusal that has written something must not take its neighbours with it.
                    assert!(host.register_terminal(crate::world::TERMINAL).is_err());
                    host.authorise(request).unwrap()
                };
                requests.iter().map(approve).collect()
            })
        };
        (0..8)
            .map(racer)
            .collect::<Vec<_>>()
            .into_iter()
            .map(|racer| racer.join().unwrap())
            .collect()
    });
    assert!(answers.iter().all(|approvals| *approvals == answers[0]));
    assert_eq!(world.books().1, 4000);
}

/// Loads succeed or fail at random, and their reports are lost, late, repeated or preceded by a guess
/// of the operator's. Once the proofs have all arrived, the books equal the card.
#[test]
fn the_books_come_to_equal_the_card_in_any_order_of_events() {
    for seed in 0..6 {
        let (mut world, mut random) = (World::new(), SeededRandom::new(seed));
        let mut pick = |below: usize| {
            let mut byte = [0];
            random.fill(&mut byte);
            usize::from(byte[0]) % below
        };
        let (mut counter, mut balance, mut late) = (0, 0, Vec::new());
        for _ in 0..25 {
            let amount = pick(3) as u32 + 1;
            let request = world.request(LOAD, counter, balance, amount);
            let approval = world.host.authorise(&request).unwrap();
            if pick(2) == 0 {
                (counter, balance) = (counter + 1, balance + amount);
                late.push((request, world.done(&request, approval)));
            } else if pick(2) == 0 {
                late.push((request, Ending::NotDone));
            }
            match (pick(4), world.open().first()) {
                (0, Some(id)) if id.starts_with("online") => {
                    world
                        .host
                        .resolve(id, [Decision::Done, Decision::NotDone][pick(2)], "")
                        .unwrap();
                }
                (1, _) if !late.is_empty() => {
                    let (request, outcome) = late[pick(late.len())];
                    world.report(&request, outcome).unwrap();
                }
                _ => {}
            }
        }
        world.load(counter, balance, 1);
        while !late.is_empty() {
            let (request, outcome) = late.swap_remove(pick(late.len()));
            world.report(&request, outcome).unwrap();
        }
        assert_eq!(world.books(), (i64::from(balance) + 1, 0, 0), "seed {seed}");
    }
}
