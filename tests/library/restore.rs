//! A restored ledger takes back only what its issuer had made.

use pboc_host::Host;
use pboc_proto::Serial;
use pboc_proto::issuer::{Decline, Issuer, Message, Ruling, Verdict};
use pboc_proto::purse::Account::Purse;
use pboc_terminal::bank::{Order, Settings};
use pboc_terminal::ecard::{Price, WalletOrder};

use crate::ecard::fund;
use crate::scheme::{PIN, Till, edited, fen, host, issue, psam_holder};

fn serial(number: &str) -> Serial {
    Serial::from_digits(number).unwrap()
}

fn restored(host: &Host) -> (Host, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    host.copy_to(folder.path(), None).unwrap();
    (Host::open(folder.path()).unwrap(), folder)
}

#[test]
fn a_notice_that_was_changed_is_not_taken_back() {
    let mut old = host();
    old.add_to_hotlist(serial("1"), "").unwrap();
    let (mut new, _folder) = restored(&old);
    let stale = old.bulletin().unwrap().notices[0];
    old.remove_from_hotlist(serial("1")).unwrap();
    let removal = old.bulletin().unwrap().notices[0];

    let mut changed = [stale, removal, removal, stale];
    changed[0].ruling = Ruling::Unlisted(serial("1"));
    changed[0].step += 1;
    changed[1].ruling = Ruling::Listed(serial("2"));
    changed[2].era += 1;
    changed[3].ruling = Ruling::Listed(serial("3"));
    new.take_back(&changed).unwrap();
    assert_eq!(new.hotlist().unwrap(), [serial("1")]);

    new.rotate_keys().unwrap();
    new.take_back(&[removal, stale]).unwrap();
    assert_eq!(new.hotlist().unwrap(), []);
}

#[test]
fn a_listing_that_came_with_no_notice_outlasts_a_restore_only() {
    let (mut till, _) = Till::with_card(&edited("purse", &[]));
    till.journal.set_hotlist(&[serial("9")]).unwrap();
    let (new, _folder) = restored(&till.host);
    let old = std::mem::replace(&mut till.host, new);
    assert_eq!(till.online().fetch_hotlist().unwrap(), 1);
    till.host = old;
    assert_eq!(till.online().fetch_hotlist().unwrap(), 0);
}

/// What `till` would send again, with one bit of each approval changed.
fn with_wrong_approvals(till: &mut Till) -> Vec<Message> {
    let messages = till.offline().pack(true).unwrap().messages.into_iter();
    let spoil = |(_, mut message)| {
        match &mut message {
            Message::Online { approval, .. } => approval.mac2.0[0] ^= 1,
            Message::Account { approval, .. } => approval.mac1.0[0] ^= 1,
            Message::Bank { approval, .. } => approval[0] ^= 1,
            _ => return None,
        }
        Some(message)
    };
    messages.filter_map(spoil).collect()
}

/// `work` makes one online transaction after the backup.
fn is_booked_only_with_its_approval(mut till: Till, work: impl FnOnce(&mut Till)) {
    let (mut new, _folder) = restored(&till.host);
    work(&mut till);
    let money = |host: &Host| {
        let audit = host.audit().unwrap();
        (audit.on_cards, audit.in_accounts, audit.spent)
    };
    let before = money(&new);
    let verdicts = new.take_again(&with_wrong_approvals(&mut till)).unwrap();
    assert_eq!(verdicts, [Verdict::Rejected(Decline::WrongMac)]);
    assert_eq!(money(&new), before);

    let old = std::mem::replace(&mut till.host, new);
    till.online().upload().unwrap();
    assert_ne!(money(&old), before);
    assert_eq!(money(&till.host), money(&old));
}

#[test]
fn an_online_transaction_is_booked_again_only_with_its_approval() {
    let host = host();
    let [purse, ecard, bank] = ["purse", "ecard", "bank"].map(|name| edited(name, &[]));
    let profile = purse.combine(ecard).unwrap().combine(bank).unwrap();
    let mut card = issue(&host, &profile, &crate::bank::cardholder());
    let psam = issue(&host, &edited("ecard-psam", &[]), &psam_holder(1));
    let till = || Till::new(&host, psam.clone());
    fund(&host, 900);

    is_booked_only_with_its_approval(till(), |till| {
        till.online().load(&mut card, Purse, fen(100), Some(&PIN)).approved().unwrap();
    });
    is_booked_only_with_its_approval(till(), |till| {
        let (order, price) = (WalletOrder::default(), Price::money(fen(200)));
        till.online().ecard_online_purchase(&mut card, &order, price).approved().unwrap();
    });
    is_booked_only_with_its_approval(till(), |till| {
        let (order, settings) = (Order::Deposit(fen(400)), Settings::default());
        let random = &mut pboc_core::SeededRandom::new(1);
        till.online().bank(&mut card, order, None, &settings, random).approved().unwrap();
    });
}
