//! Loads, unloads and limits, whatever becomes of their messages.

use pboc_crypto::Mac;
use pboc_proto::issuer::{Decline, Doubt, Issuer, Outcome, Report, Verdict};

use crate::world::{LOAD, SERIAL, World};

#[test]
fn a_load_is_in_suspense_until_its_proof_comes() {
    let mut world = World::new();
    let request = world.request(LOAD, 0, 0, 5000);
    let approval = world.host.authorise(&request).unwrap();
    assert_eq!(world.host.authorise(&request), Ok(approval));
    let forged = Outcome::Done { proof: Mac([1; 4]) };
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
    world.report(&request, Outcome::NotDone).unwrap();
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
fn a_doubt_closes_when_its_record_arrives() {
    let mut world = World::new();
    world.load(0, 0, 5000);
    let real = world.purchase(SERIAL, 0, 250);
    let mut record = real;
    record.tac = Mac::default();
    world.host.report(&Report::Offline { record, doubt: Doubt::Reset }).unwrap();
    assert_eq!(world.books(), (5000, 0, 1));
    assert_eq!(world.host.upload(&[real, real]), Ok(vec![Verdict::Accepted, Verdict::Duplicate]));
    assert_eq!(world.books(), (4750, 0, 0));
}
