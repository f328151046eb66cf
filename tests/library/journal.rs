//! The journal over time: the retry window, the archive, and how long a reference holds.

use std::path::{Path, PathBuf};

use pboc_core::{CardLink, DateTime};
use pboc_io::{open_journal, open_journal_for_sales};
use pboc_proto::purse::Account::Purse;
use pboc_terminal::{Outcome, Receipt, Tearing, Terminal};

use crate::scheme::{Chip, NOW, PIN, Till, balance, edited, fen, holder, issue, issue_psam};

const DAY: i64 = 24 * 60 * 60;
/// The exchange at which a purse pays.
const DEBIT: u32 = 3;

fn later(seconds: i64) -> DateTime {
    NOW.plus_seconds(seconds).unwrap()
}

impl Till {
    fn at<T>(&mut self, now: DateTime, work: impl FnOnce(&mut Terminal<'_, '_>) -> T) -> T {
        let Self { host, journal, psam } = self;
        let clock = || now;
        work(&mut Terminal::new(psam.terminal(), journal, &clock).with_psam(psam).with_issuer(host))
    }

    fn sell(&mut self, now: DateTime, card: &mut dyn CardLink, name: Option<&str>) -> Outcome {
        self.at(now, |terminal| {
            terminal.set_reference(name.map(|name| name.parse().unwrap()));
            terminal.purchase(card, Purse, fen(10), None)
        })
    }

    fn sell_many(&mut self, now: DateTime, card: &mut Chip, names: std::ops::Range<u32>) {
        for name in names {
            assert!(!paid(self.sell(now, card, Some(&name.to_string()))).recovered);
        }
    }

    fn tear(&mut self, card: &mut Chip) {
        let outcome = self.sell(NOW, &mut Tearing::at(DEBIT, card), None);
        assert!(matches!(outcome, Outcome::Unknown(_)), "{outcome:?}");
    }

    /// As a command does that starts afresh.
    fn reopen(&mut self, path: &Path) {
        self.journal = Default::default();
        self.journal = open_journal_for_sales(path).unwrap();
    }
}

#[track_caller]
fn paid(outcome: Outcome) -> Receipt {
    outcome.approved().unwrap()
}

fn till_on_disk() -> (Till, Chip, PathBuf, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("journal");
    let (mut till, card) = Till::with_card(&edited("purse", &[]));
    till.reopen(&path);
    (till, card, path, folder)
}

#[test]
fn a_torn_sale_completes_a_retry_for_ten_minutes_only() {
    for (seconds, is_retry) in [(600, true), (601, false), (-600, true), (-601, false)] {
        let (mut till, mut card) = Till::with_card(&edited("purse", &[]));
        till.tear(&mut card);
        assert_eq!(paid(till.sell(later(seconds), &mut card, None)).recovered, is_retry);

        let sales = if is_retry { 1 } else { 2 };
        assert_eq!(balance(&mut card, Purse), fen(10_000 - 10 * sales));
        assert_eq!(till.journal.records().count(), sales as usize);
    }
}

/// Another customer's sale moves the PSAM on, so that it can no longer check the torn one's proof.
#[test]
fn a_purse_with_no_log_pays_once_though_the_queue_has_moved_on() {
    for (ran_here, rejected) in [(true, 0), (false, 1)] {
        let no_log = edited("purse", &[("log = \"18\"", "log = \"19\"")]);
        let (mut till, mut card) = Till::with_card(&no_log);
        let mut next = issue(&till.host, &no_log, &holder(2));
        paid(till.online().load(&mut next, Purse, fen(10), Some(&PIN)));

        let before = card.card.clone();
        till.tear(&mut card);
        if !ran_here {
            card.card = before;
            let mut other = Till::new(&till.host, issue_psam(&till.host, 2));
            paid(other.sell(NOW, &mut card, None));
            other.online().upload().unwrap();
        }
        paid(till.sell(NOW, &mut next, None));
        assert!(!paid(till.sell(NOW, &mut card, None)).verified);

        till.online().upload().unwrap();
        let audit = till.host.audit().unwrap();
        assert_eq!(balance(&mut card, Purse), fen(9990));
        assert_eq!((audit.on_cards.fen(), audit.rejected), (9990, rejected));
    }
}

#[test]
fn earlier_sales_leave_the_journal_s_file_and_are_all_cleared() {
    let (mut till, mut card, path, _folder) = till_on_disk();
    for hundred in 0..4 {
        till.sell_many(NOW, &mut card, hundred * 100..(hundred + 1) * 100);
        till.reopen(&path);
        assert!(std::fs::read_to_string(&path).unwrap().lines().count() < 300);
    }
    assert!(paid(till.sell(NOW, &mut card, Some("0"))).recovered);
    assert_eq!(till.journal.shift().totals[0].amount.fen(), 4000);

    till.journal = Default::default();
    let counters: Vec<u16> = open_journal(&path).unwrap().records().map(|r| r.counter.0).collect();
    assert_eq!(counters, Vec::from_iter(0..400));

    till.reopen(&path);
    assert_eq!(till.online().upload().unwrap().len(), 400);
    till.reopen(&path);
    assert_eq!(till.online().upload().unwrap().len(), 0);
    assert_eq!(till.host.audit().unwrap().on_cards.fen(), 6000);
    assert_eq!(till.journal.closed().unwrap().len(), 400);
}

#[test]
fn a_crash_between_the_archive_and_the_journal_s_file_counts_no_sale_twice() {
    let (mut till, mut card, path, folder) = till_on_disk();
    let archive = folder.path().join("journal.archive");
    let (mut sales, mut events) = (0, Vec::new());
    while !archive.exists() {
        events = std::fs::read(&path).unwrap();
        // A declined tap tidies the journal as a sale does, and adds nothing to it.
        assert!(till.offline().purchase(&mut card, Purse, fen(99_999), None).approved().is_none());
        if !archive.exists() {
            till.sell_many(NOW, &mut card, sales..sales + 1);
            sales += 1;
        }
    }
    std::fs::write(&path, events).unwrap();

    till.reopen(&path);
    assert_eq!(till.online().upload().unwrap().len(), sales as usize);
    till.reopen(&path);
    assert_eq!(till.online().upload().unwrap().len(), 0);
    assert_eq!(till.journal.closed().unwrap().len(), sales as usize);
}

#[test]
fn a_missing_archive_is_named_and_a_lost_journal_overwrites_nothing_in_it() {
    let (mut till, mut card, path, folder) = till_on_disk();
    till.sell_many(NOW, &mut card, 0..100);
    till.journal = Default::default();
    let (archive, aside) = (folder.path().join("journal.archive"), folder.path().join("aside"));
    std::fs::rename(&archive, &aside).unwrap();
    let error = open_journal(&path).err().unwrap().to_string();
    assert!(error.contains("journal.archive") && error.contains("missing"), "{error}");

    std::fs::rename(&aside, &archive).unwrap();
    std::fs::remove_file(&path).unwrap();
    let archived = open_journal(&path).unwrap().records().count();
    assert!(archived > 50);
    till.reopen(&path);
    till.sell_many(NOW, &mut card, 100..200);
    assert_eq!(till.online().upload().unwrap().len(), archived + 100);
}

#[test]
fn what_was_acknowledged_is_kept_for_60_days_and_what_was_not_for_ever() {
    let (mut till, mut card, _, _folder) = till_on_disk();
    till.sell_many(NOW, &mut card, 0..1);
    till.online().upload().unwrap();
    till.sell_many(NOW, &mut card, 1..200);
    let is_kept = |till: &mut Till, name: &str| {
        !till.journal.named(&name.parse().unwrap()).unwrap().is_empty()
    };

    till.sell_many(later(60 * DAY), &mut card, 200..400);
    assert!(is_kept(&mut till, "0"));
    till.sell_many(later(61 * DAY), &mut card, 400..600);
    assert!(!is_kept(&mut till, "0") && is_kept(&mut till, "1"));
}
