//! Issuing registers all of a card, or nothing of it.

use pboc_host::{Host, HostError};
use pboc_proto::ecard::EnterpriseId;
use pboc_proto::{KeyVersion, Serial};
use pboc_terminal::personalise::{Particulars, Profile, Script};

use crate::world::{NOW, World, fen};

const PAN: &str = "6228000100001";
const ENTERPRISE: EnterpriseId = EnterpriseId([0, 0, 0, 0, 0, 1]);

type Error = Box<dyn std::error::Error>;

/// A purse that holds 500.00 at most, three wallets, and a bank card.
fn script(host: &Host, number: &str) -> Script {
    let purse = Profile::built_in_text("purse").unwrap().replace("= 100000", "= 50000");
    let bank = Profile::built_in_text("bank").unwrap().replace("= \"dda\"", "= \"none\"");
    let profile =
        Profile::parse(&purse).unwrap().combine(Profile::built_in("ecard").unwrap()).unwrap();
    let profile = profile.combine(Profile::parse(&bank).unwrap()).unwrap();
    let mut holder = Particulars::card(Serial::from_digits(number).unwrap(), NOW.date());
    holder.name = "张三".into();
    host.script(&profile, &holder).unwrap()
}

fn issue(host: &Host, script: &Script) -> Result<(), HostError> {
    host.issue_card(script, || Ok(()))
}

/// How many cards and wallets are registered.
fn registered(host: &Host) -> (usize, usize) {
    let wallets = host.employees(ENTERPRISE).unwrap().iter().map(|one| one.wallets.len()).sum();
    (host.cards().unwrap().len(), wallets)
}

#[test]
fn the_register_gets_the_ceiling_the_expiry_and_the_key_version() {
    let World { host, folder: _folder, .. } = World::new();
    host.rotate_keys().unwrap();
    let script = script(&host, PAN);
    issue(&host, &script).unwrap();

    let purse = host.card(Serial::from_digits(PAN).unwrap()).unwrap().card;
    let bank = host.card(script.particulars().card_number().unwrap().serial()).unwrap();
    assert_eq!(purse.ceiling, Some(fen(50_000)));
    assert_eq!(bank.card.ceiling, Some(fen(100_000)));
    assert_eq!(bank.account.as_deref(), Some(PAN));
    for card in [purse, bank.card] {
        assert_eq!(card.expiry, Some("2036-12-20".parse().unwrap()));
        assert_eq!((card.key_version, card.holder.as_str()), (KeyVersion(2), "张三"));
    }
    assert_eq!(host.employees(ENTERPRISE).unwrap()[0].id, PAN);
    assert_eq!(registered(&host), (3, 3));
}

#[test]
fn a_card_that_cannot_be_written_leaves_its_number_free() {
    let world = World::new();
    let script = script(&world.host, PAN);
    let failure = world.host.issue_card(&script, || Err(Error::from("the card left")));
    assert_eq!(failure.unwrap_err().to_string(), "the card left");
    assert_eq!(registered(&world.host), (1, 0));
    issue(&world.host, &script).unwrap();
}

#[test]
fn a_refused_part_takes_the_whole_card_with_it() {
    let world = World::new();
    issue(&world.host, &script(&world.host, "6214441000010103")).unwrap();
    let before = (registered(&world.host), world.host.accounts().unwrap());

    // Its purse has keys of its own, but only the last 14 digits make those of its other parts.
    let twin = script(&world.host, "6314441000010103");
    let refusal = world.host.issue_card(&twin, || -> Result<(), HostError> { panic!("written") });
    assert!(refusal.unwrap_err().to_string().contains("would have the keys"));
    assert_eq!((registered(&world.host), world.host.accounts().unwrap()), before);
}
