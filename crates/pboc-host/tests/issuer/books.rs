//! The audit, the registers, settlement, and copies of a ledger.

use pboc_core::{DateTime, Lang};
use pboc_crypto::Cipher;
use pboc_host::{Card, DayOf, Decision, Host, Settlement};
use pboc_proto::issuer::{Issuer, Verdict};
use pboc_proto::{KeyVersion, Serial};

use crate::world::{LOAD, NOW, SERIAL, TERMINAL, World, database};

/// 50.00 loaded, and two purchases of 2.50.
fn in_business(mut world: World) -> World {
    world.load(0, 0, 5000);
    let rows = [0, 1].map(|counter| world.purchase(SERIAL, counter, 250));
    world.host.upload(&rows).unwrap();
    world
}

#[test]
fn the_audit_finds_each_changed_figure_and_entries_cannot_change() {
    for change in [
        "UPDATE balances SET balance = balance + 1 WHERE book = 'purse'",
        "DELETE FROM balances WHERE book = 'cash'",
        "UPDATE takings SET amount = 1",
        "UPDATE authorisations SET state = 'unknown'",
        "INSERT INTO purchases VALUES (20261220, 1, 1, 1, 1, 6, 100, 0, 0, 1)",
    ] {
        let world = in_business(World::new());
        assert!(
            !world.meddle("DELETE FROM entries")
                && !world.meddle("UPDATE purchases SET amount = 1")
        );
        assert_eq!(world.books(), (4500, 0, 0));
        assert!(world.meddle(change));
        assert!(!world.host.audit().unwrap().balanced, "{change}");
    }
}

#[test]
fn gaps_reuse_and_negative_balances_are_listed_until_dismissed_or_filled() {
    let mut world = in_business(World::new());
    let rows =
        [(4, 4000), (4, 1000), (2, 1), (3, 1)].map(|(n, fen)| world.purchase(SERIAL, n, fen));
    world.host.upload(&rows[..2]).unwrap();
    let card = "3104000000000017-purse";
    let open = [
        format!("gap-{card}-offline-2-3"),
        format!("reuse-{card}-offline-4"),
        format!("negative-{card}-500"),
    ];
    assert_eq!(world.open(), open);
    assert!(world.host.resolve(&open[1], Decision::Done, "").is_err());
    open[1..].iter().for_each(|id| world.host.resolve(id, Decision::Dismiss, "seen").unwrap());
    assert_eq!(world.open(), open[..1]);
    world.host.upload(&rows[2..]).unwrap();
    assert_eq!(world.open(), [format!("negative-{card}-502")]);
}

#[test]
fn a_number_is_issued_once_and_freed_only_while_unused() {
    let mut world = World::new();
    let card =
        |digits| Card::new(Serial::from_digits(digits).unwrap(), Cipher::TripleDes, KeyVersion(1));
    world.host.register_card(&card("6666666666666666")).unwrap();
    for same_keys in ["3104000000000017", "12343104000000000017", "9999999999999999"] {
        assert!(world.host.register_card(&card(same_keys)).is_err(), "{same_keys}");
    }
    world.host.unregister_card(SERIAL).unwrap();
    world.host.unregister_terminal(TERMINAL).unwrap();
    world.host.register_card(&card("3104000000000017")).unwrap();
    world.host.register_terminal(TERMINAL).unwrap();
    world.load(0, 0, 1);
    assert!(
        world.host.unregister_card(SERIAL).is_err()
            && world.host.unregister_terminal(TERMINAL).is_err()
    );
}

#[test]
fn settlement_keeps_each_merchants_days_and_makes_no_formula() {
    let mut world = in_business(World::new());
    let settled = |host: &Host, by| {
        let mut file = Vec::new();
        Settlement::write_csv(
            &host.settlement(Some(NOW.date()), None, by).unwrap(),
            Lang::En,
            &mut file,
        )
        .unwrap();
        let text = String::from_utf8(file).unwrap();
        text.strip_prefix("\u{FEFF}day,merchant,name,terminal,count,amount_yuan,uses\r\n")
            .unwrap()
            .to_owned()
    };
    assert_eq!(settled(&world.host, DayOf::Sale), "2026-12-20,,,\"'000000000123\",2,5.00,0\r\n");
    world.host.add_merchant("007", "=SUM(A1),\"x\"").unwrap();
    world.host.add_merchant("east", "东区食堂").unwrap();
    world.host.assign_terminal(TERMINAL, "007").unwrap();
    world.host.assign_terminal(TERMINAL, "east").unwrap();
    let late = world.purchase(SERIAL, 2, 1200);
    world
        .host
        .clone()
        .with_clock(|| DateTime([0x20, 0x26, 0x12, 0x22, 0, 0, 0]))
        .upload(&[late])
        .unwrap();
    let first = "2026-12-20,\"'007\",\"'=SUM(A1),\"\"x\"\"\",,2,5.00,0\r\n";
    for (by, day) in [(DayOf::Sale, 20), (DayOf::Clearing, 22)] {
        assert_eq!(
            settled(&world.host, by),
            format!("{first}2026-12-{day},\"east\",\"东区食堂\",,1,12.00,0\r\n")
        );
    }
    let statement = world.host.card_statement(SERIAL).unwrap();
    assert_eq!(
        statement.iter().map(|line| line.balance.fen()).collect::<Vec<_>>(),
        [5000, 4750, 4500, 3300]
    );
    let terminal = &world.host.terminals().unwrap()[0];
    assert_eq!((terminal.sales.fen(), terminal.cash.fen()), (1700, 5000));
}

#[test]
fn a_restored_backup_remembers_what_was_paid_and_what_is_open() {
    let mut world = in_business(World::new());
    let (paid, torn) = (world.purchase(SERIAL, 0, 250), world.request(LOAD, 1, 4500, 100));
    let approval = world.host.authorise(&torn).unwrap();
    world.host.copy_to(&world.path("backup"), None).unwrap();
    let backup = Host::open(&world.path("backup")).unwrap();
    assert!(
        backup
            .copy_to(&world.path("home"), None)
            .unwrap_err()
            .to_string()
            .contains("never overwritten")
    );
    backup.copy_to(&world.path("restored"), database().as_deref()).unwrap();

    world.host = Host::open(&world.path("restored")).unwrap();
    assert_eq!(world.host.upload(&[paid]), Ok(vec![Verdict::Duplicate]));
    assert_eq!(world.host.authorise(&torn), Ok(approval));
    world.complete(&torn);
    assert_eq!(world.books(), (4600, 0, 0));
}

#[test]
fn a_newer_ledger_is_refused() {
    let world = World::new();
    assert!(world.meddle("UPDATE versions SET version = 99 WHERE name = 'purse'"));
    assert!(Host::open(&world.path("home")).unwrap_err().to_string().contains("upgrade pboc"));
}

#[test]
#[ignore = "needs PostgreSQL: .ci/checks/postgres.sh runs it"]
fn a_ledger_moves_to_postgresql_and_the_old_one_takes_nothing_more() {
    let (mut world, url) = (in_business(World::on(None)), database().unwrap());
    let mut left_behind = Host::open(&world.path("home")).unwrap();
    world.host.clone().move_ledger(&url).unwrap();
    let rows = [1, 2].map(|counter| world.purchase(SERIAL, counter, 250));
    assert!(left_behind.upload(&rows).is_err());

    world.host = Host::open(&world.path("home")).unwrap();
    assert_eq!(world.host.upload(&rows), Ok(vec![Verdict::Duplicate, Verdict::Accepted]));
    assert_eq!(world.books(), (4250, 0, 0));
    let error = Host::create(&world.path("second"), None, Some(&url)).unwrap_err();
    assert!(error.to_string().contains("not empty") && !Host::exists(&world.path("second")));
}
