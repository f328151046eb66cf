//! Purchases that a terminal could not settle.

use pboc_crypto::Mac;
use pboc_host::Decision;
use pboc_proto::issuer::{Doubt, Issuer, Record, Report, Verdict};

use crate::world::{SERIAL, World};

fn loaded() -> World {
    let mut world = World::new();
    world.load(0, 0, 5000);
    world
}

fn doubt(world: &mut World, mut record: Record, tac: Mac) {
    record.tac = tac;
    for _ in 0..2 {
        world.host.report(&Report::Offline { record, doubt: Doubt::NoEvidence }).unwrap();
    }
}

#[test]
fn a_doubt_whose_tac_verifies_is_simply_cleared() {
    let mut world = loaded();
    let real = world.purchase(SERIAL, 0, 250);
    doubt(&mut world, real, real.tac);
    assert_eq!(world.books(), (4750, 0, 0));
}

#[test]
fn the_real_record_closes_a_doubt_whatever_the_operator_made_of_it() {
    for (decision, books) in [
        (None, (5000, 0, 1)),
        (Some(Decision::Done), (4750, 0, 0)),
        (Some(Decision::NotDone), (5000, 0, 0)),
    ] {
        let mut world = loaded();
        let real = world.purchase(SERIAL, 0, 250);
        doubt(&mut world, real, Mac::default());
        decision.inspect(|&decision| world.host.resolve("purchase-1", decision, "").unwrap());
        assert_eq!(world.books(), books);
        assert_eq!(
            world.host.upload(&[real, real]),
            Ok(vec![Verdict::Accepted, Verdict::Duplicate])
        );
        assert_eq!(world.books(), (4750, 0, 0));
        assert!(world.host.resolve("purchase-1", Decision::Done, "").is_err());
    }
}

#[test]
fn another_terminals_record_closes_a_doubt_only_if_the_card_offered_its_tac() {
    for (offered, other_first, open) in [(true, false, 0), (true, true, 0), (false, false, 1)] {
        let mut world = loaded();
        let (ours, other) = (world.purchase(SERIAL, 0, 250), world.purchase(SERIAL, 0, 900));
        if other_first {
            world.host.upload(&[other]).unwrap();
        }
        doubt(&mut world, ours, if offered { other.tac } else { Mac::default() });
        world.host.upload(&[other]).unwrap();
        assert_eq!(world.books(), (4100, 0, open));
    }
}
