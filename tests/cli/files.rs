//! Card images and journals that are damaged, newer, cut short or unwritable.

use crate::home::Home;

const JOURNAL: &str = "pboc-home/journal";

#[test]
fn a_damaged_or_newer_file_is_refused_and_left_as_it_is() {
    let home = Home::with_card();
    for (name, at, cause) in [
        ("a.card", 500, "damaged"),
        ("a.card", 9, "newer"),
        ("a.card", 0, "not a card image"),
        (JOURNAL, 30, "line 2"),
        (JOURNAL, 12, "newer"),
    ] {
        let good = home.read(name);
        let mut bad = good.clone();
        bad[at] += 1;
        home.write(name, &bad);
        home.fails("pay 1 --card a.card", 2, cause);
        assert_eq!(home.read(name), bad);
        home.write(name, good);
    }
    assert_eq!(home.balance("a.card"), 10_000);
}

#[test]
fn a_journal_cut_anywhere_in_its_last_writes_loses_no_payment() {
    let home = Home::with_card();
    home.ok("pay 1 --card a.card");
    let journal = home.read(JOURNAL);
    let line_ends: Vec<_> = (0..journal.len()).filter(|&at| journal[at] == b'\n').collect();
    let [.., begun, answered, ended] = line_ends[..] else { panic!() };
    for cut in [begun, begun + 1, begun + 20, answered, answered + 20, ended] {
        for zeros in [0, 100] {
            home.write(
                JOURNAL,
                [&journal[..cut], &vec![0; if cut == begun { 0 } else { zeros }]].concat(),
            );
            home.ok("recover --card a.card");
            assert_eq!(home.json("journal")["unsent"].as_array().unwrap().len(), 1, "cut at {cut}");
        }
    }
    assert_eq!(home.books(), [10_000, 100, 0]);
}

#[test]
fn a_card_that_cannot_be_written_does_not_pay() {
    let home = Home::with_card();
    let writable = home.path("a.card").metadata().unwrap().permissions();
    let mut read_only = writable.clone();
    read_only.set_readonly(true);
    std::fs::set_permissions(home.path("a.card"), read_only).unwrap();
    home.fails("pay 1 --card a.card", 3, "a.card: cannot write");
    std::fs::set_permissions(home.path("a.card"), writable).unwrap();
    assert!(home.ok("recover --card a.card").contains("did not take place"));
    assert_eq!((home.balance("a.card"), home.books()), (10_000, [10_000, 0, 0]));
}

#[cfg(unix)]
#[test]
fn secrets_are_for_their_owner_and_a_link_to_a_card_stays_a_link() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let home = Home::with_card();
    symlink(home.path("a.card"), home.path("link.card")).unwrap();
    home.ok("pay 1 --card link.card");
    assert_eq!(home.balance("a.card"), 9900);
    for name in ["a.card", "pboc-home/keys.toml", "pboc-home/terminal.psam"] {
        assert_eq!(home.path(name).metadata().unwrap().permissions().mode() & 0o077, 0, "{name}");
    }
}
