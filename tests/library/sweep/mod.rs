//! The sweep: a card is registered or issued, loaded, charged, torn, recovered, hotlisted, blocked
//! and unblocked, and the books then agree with it. That holds for every habit of the virtual chip
//! and of a card product, singly and in seeded mixtures.

mod life;
mod product;

use std::collections::BTreeMap;

use pboc_core::SeededRandom;
use pboc_crypto::Cipher;
use pboc_host::{Card, ExistingCard, Host};
use pboc_proto::KeyVersion;
use pboc_proto::chip::Chip;
use pboc_proto::issuer::Maintenance;
use pboc_proto::purse::Account;
use pboc_terminal::ecard::Ecard;
use pboc_terminal::purse::Purse;
use pboc_terminal::{Decline, Outcome, Resolution};

use self::life::{Held, Link, Origin, Tear, approved, below, live, open_till};
use self::product::{
    BLOCKED_6A81, CHIP_HABITS, CITY_UNION, DEPLOYED, LOADS_IN_1A, Log, PRODUCT_HABITS, Product,
    Selection,
};
use crate::ledger::Ledger;
use crate::scheme::{PIN, edited, fen, holder, host, issue};

const MIXTURES: u64 = 40;
/// Each needs a schema of its own there, which is slow to make.
const MIXTURES_ON_POSTGRES: u64 = 8;
const PRODUCTS_IN_A_MIXTURE: u8 = 5;

/// Each product alone in a scheme, once for each way in which its card can enter.
fn each_alone(products: impl IntoIterator<Item = Product>) {
    let (mut ours, mut theirs) = (Ledger::new(), Ledger::new());
    let mut random = SeededRandom::new(1);
    for product in products {
        for origin in Origin::possible_for(&product) {
            let plan = [(product.clone(), origin)];
            live(&ours.emptied(), &theirs.emptied(), &plan, &mut random, |_| {});
        }
    }
}

fn with_chip_habit(habit: &'static str) -> Product {
    Product { chip: vec![habit], ..Product::plain(1) }
}

/// Each setting of a chip with its value, from the `Debug` form, which leaves none out.
fn settings(chip: &Chip) -> BTreeMap<String, String> {
    let (mut settings, mut name) = (BTreeMap::<String, String>::new(), String::new());
    for line in format!("{chip:#?}").lines().filter_map(|line| line.strip_prefix("    ")) {
        if let Some((start, _)) = line.split_once(": ")
            && !start.starts_with(' ')
        {
            name = start.into();
        }
        settings.entry(name.clone()).or_default().push_str(line);
    }
    settings
}

#[test]
fn every_setting_of_the_chip_is_among_the_habits() {
    let mut untried = settings(&Chip::default());
    assert!(untried.contains_key("protocol") && untried.contains_key("wallet_types"));
    for habit in CHIP_HABITS {
        let changed = settings(with_chip_habit(habit).profile().chip());
        untried.retain(|name, default| changed[name] == *default);
    }
    assert!(untried.is_empty(), "CHIP_HABITS needs a line for {:?}", untried.keys());
}

#[test]
fn each_habit_of_the_chip() {
    each_alone(CHIP_HABITS.iter().copied().map(with_chip_habit));
}

#[test]
fn each_habit_of_a_product() {
    each_alone(PRODUCT_HABITS.iter().map(|habit| {
        let mut product = Product::plain(1);
        habit(&mut product);
        product
    }));
}

#[test]
fn each_deployed_scheme_with_its_own_psam() {
    for cipher in Cipher::ALL {
        each_alone(DEPLOYED.map(|one| Product {
            deployed: Some(one),
            cipher,
            ..Product::plain(1)
        }));
    }
}

#[test]
fn a_purse_in_an_unusual_place_that_hides_its_number_while_blocked() {
    for selection in [Selection::ListedName, Selection::UsualIdentifier] {
        each_alone([
            Product { selection, has_fci_data: false, ..Product::plain(1) },
            Product { selection, ..with_chip_habit(BLOCKED_6A81) },
        ]);
    }
}

fn mixture(mark: u8, random: &mut SeededRandom) -> Product {
    let mut product = Product::plain(mark);
    product.chip = CHIP_HABITS.iter().copied().filter(|_| below(random, 4) == 0).collect();
    if below(random, 6) == 0 {
        product.deployed = Some(DEPLOYED[below(random, DEPLOYED.len())]);
        product.cipher = Cipher::ALL[below(random, Cipher::ALL.len())];
        // A toll card's file 1A is no log, and a T-Union card's holds its composite records.
        product.chip.retain(|&habit| habit != LOADS_IN_1A);
        return product;
    }
    for _ in 0..below(random, 7) {
        PRODUCT_HABITS[below(random, PRODUCT_HABITS.len())](&mut product);
    }
    product
}

#[test]
fn mixtures_of_habits_with_several_types_in_one_scheme() {
    let mut theirs = Ledger::new();
    let mixtures = if theirs.is_postgres() { MIXTURES_ON_POSTGRES } else { MIXTURES };
    for seed in 0..mixtures {
        eprintln!("Seed {seed}");
        let mut random = SeededRandom::new(seed);
        let mut plan = Vec::new();
        for mark in 1..=PRODUCTS_IN_A_MIXTURE {
            let product = mixture(mark, &mut random);
            let origins = Origin::possible_for(&product);
            plan.push((product, origins[below(&mut random, origins.len())]));
        }
        let ours = host();
        live(&ours, &theirs.emptied(), &plan, &mut random, |random| {
            if below(random, 8) == 0 {
                ours.rotate_keys().unwrap();
            }
        });
    }
}

#[test]
fn a_purchase_takes_three_exchanges_with_and_without_added_types() {
    let plain = Product::plain(1);
    let two_levels = Product { levels: 2, ..Product::plain(2) };
    let city_union = Product { deployed: Some(CITY_UNION), ..Product::plain(3) };
    let by_own_name = Product { selection: Selection::UnlistedName, ..Product::plain(4) };
    for (products, added) in
        [(&[&plain][..], 0), (&[&by_own_name], 1), (&[&plain, &two_levels, &city_union], 2)]
    {
        let host = host();
        let cards: Vec<_> = products.iter().map(|product| Held::issued(&host, product)).collect();
        assert_eq!(host.card_types().unwrap().types.len(), added);
        let mut till = open_till(&host, 1, products);
        for mut card in cards {
            approved(till.online().load(&mut card.chip, Account::Purse, fen(100), Some(&PIN)));
            let mut link = Link::new(&mut card.chip, None);
            approved(till.offline().purchase(&mut link, Account::Purse, fen(1), None));
            assert_eq!(link.exchanges, 3, "{products:?}");
        }
    }
}

#[test]
fn a_new_card_is_not_given_a_type_that_cannot_select_it() {
    let host = host();
    let elsewhere = "format = 1\nfid = '4001'\nkey_index.load = '00'";
    host.add_card_type("elsewhere", &elsewhere.parse().unwrap()).unwrap();
    let plan = [(Product { load_index: 0x00, ..Product::plain(1) }, Origin::Issued)];
    live(&host, &host, &plan, &mut SeededRandom::new(1), |_| {});
}

/// Adds a type, and registers card `number` with it.
fn add_type_with_card(host: &Host, name: &str, lines: &str, number: u32) {
    host.add_card_type(name, &format!("format = 1\n{lines}").parse().unwrap()).unwrap();
    let card = Card::new(holder(number).serial, Cipher::TripleDes, KeyVersion(1));
    host.register_existing(&ExistingCard::new(card, name)).unwrap();
}

#[test]
fn a_listed_card_with_a_short_or_a_fixed_number_is_not_seen_in_every_other() {
    for serial in ["17", "{15:19:1}"] {
        let host = host();
        let mut card = issue(&host, &edited("purse", &[]), &holder(917));
        let lines = format!("serial = '{serial}'\nmatch = {{ '{{15:0:1}}' = '86' }}");
        add_type_with_card(&host, "odd", &lines, 17);
        // This one may match card 17, which is therefore listed.
        add_type_with_card(&host, "rival", "match = { '{16:0:2}' = 'AAAA' }", 18);
        let types = host.card_types().unwrap();
        assert!(types.named("odd").unwrap().cards.contains(holder(17).serial));

        let purse = Purse::open_among(&mut card, &types, None).unwrap();
        assert_eq!(purse.type_name(), "default", "{serial}");
        assert_eq!(purse.issuer_data().unwrap().serial, holder(917).serial);
        assert_eq!(types.of_card(None, purse.files()), None);
    }
}

/// An unblock under another card's number would have a wrong MAC.
#[test]
fn a_blocked_card_gets_no_number_from_a_type_that_it_may_not_have() {
    let in_mf = "[[mf.file]]\nid = '0004'\nbinary = 8\n[[application]]";
    let profile = edited("purse", &[("fci = \"15\"", ""), ("[[application]]", in_mf)]);
    for serial in ["17", "{3F00/04:0:8}"] {
        let mut host = host();
        let mut card = issue(&host, &profile, &holder(1));
        let block = Maintenance::BlockApplication { permanent: false };
        Purse::open(&mut card).unwrap().maintain(&mut host, block).unwrap();
        let lines = format!("serial = '{serial}'\nmatch = {{ '{{15:0:1}}' = '86' }}");
        add_type_with_card(&host, "other", &lines, 17);
        let types = host.card_types().unwrap();

        let purse = Purse::open_among(&mut card, &types, None).unwrap();
        assert_eq!(purse.issuer_data(), Err(Decline::Blocked), "{serial}");
        let mut purse = Purse::open_among(&mut card, &types, Some(holder(1).serial)).unwrap();
        purse.maintain(&mut host, Maintenance::UnblockApplication).unwrap();
    }
}

#[test]
fn a_blocked_ecard_where_purses_usually_are_is_not_taken_for_one() {
    let mut host = host();
    let edits = [("1003", "1001"), ("[chip]", "[chip]\nselect_blocked = '6A81'")];
    let mut card = issue(&host, &edited("ecard", &edits), &holder(1));
    let block = Maintenance::BlockApplication { permanent: false };
    Ecard::open(&mut card).unwrap().maintain(&mut host, block).unwrap();
    let purse = Purse::open_among(&mut card, &Default::default(), Some(holder(1).serial));
    assert_eq!(purse.err(), Some(Decline::NoApplication.into()));
}

/// The load ran, and the same amount was then spent elsewhere. So the balance is as it was, file 18
/// lacks the load, and without the PIN the card does not show its counter.
#[test]
fn a_load_is_not_taken_for_undone_because_file_18_lacks_it() {
    for product in [
        with_chip_habit(LOADS_IN_1A),
        Product { log: Log::Unused, ..Product::plain(1) },
        Product { deployed: Some(CITY_UNION), has_pin: false, ..Product::plain(1) },
    ] {
        let host = host();
        let mut card = Held::issued(&host, &product).chip;
        let mut till = open_till(&host, 1, &[&product]);
        let mut link = Link::new(&mut card, None);
        approved(till.online().load(&mut link, Account::Purse, fen(1000), Some(&PIN)));
        let last = Tear::After(link.exchanges);
        let mut link = Link::new(&mut card, Some(last));
        let torn = till.online().load(&mut link, Account::Purse, fen(200), Some(&PIN));
        assert!(matches!(torn, Outcome::Unknown(_)), "{torn:?}");
        let mut other = open_till(&host, 2, &[&product]);
        approved(other.offline().purchase(&mut card, Account::Purse, fen(200), None));

        let mut terminal = till.online();
        if product.has_pin {
            assert_eq!(terminal.recover(&mut card, None), Err(Decline::PinNeeded.into()));
        }
        terminal.recover(&mut card, Some(&PIN)).unwrap();
        assert_ne!(terminal.take_recovered()[0].settlement, Resolution::NotDone);
        approved(terminal.load(&mut card, Account::Purse, fen(1), Some(&PIN)));
        terminal.upload().unwrap();
        other.online().upload().unwrap();
        let audit = host.audit().unwrap();
        assert_eq!((audit.open, audit.on_cards.fen()), (0, 1001), "{audit:?}");
    }
}
