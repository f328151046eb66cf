//! The terminal against cards whose habits are not those of the built-in profiles.

use pboc_card::{Card, VirtualCard};
use pboc_core::{CardLink, Command, DateTime, Hex, LinkError, SeededRandom, Status, hex};
use pboc_proto::ecard::{self, SubApplication, Unit};
use pboc_proto::issuer::{Doubt, Maintenance};
use pboc_proto::purse::Account;
use pboc_proto::{TransactionType, base};
use pboc_terminal::bank::Order;
use pboc_terminal::ecard::{Ecard, Price, WalletOrder};
use pboc_terminal::personalise::Profile;
use pboc_terminal::purse::Purse;
use pboc_terminal::{Channel, Decline, Outcome, Resolution, Tearing, Terminal};

use crate::bank::{PAN, cardholder, cash, insert, wave};
use crate::ecard::{fund, money, only, wallet};
use crate::scheme::{
    Chip, ENTERPRISE, NOW, PIN, Till, balance, edited, fen, holder, host, issue, psam_holder,
    script,
};

/// A built-in profile with these lines in its `[chip]` table.
fn with_habits(name: &str, habits: &str) -> Profile {
    edited(name, &[("[chip]", &format!("[chip]\n{habits}"))])
}

/// Sends a command, with no help from a terminal.
fn raw(card: &mut Chip, command: &str) -> String {
    Hex(&card.transmit(&hex::decode(command).unwrap()).unwrap()).to_string()
}

/// Tears a transaction at each exchange in turn, and taps again. Gives how many were approved.
fn torn_at_each_exchange(
    till: &mut Till,
    card: &mut Chip,
    tap: impl Fn(&mut Terminal<'_, '_>, &mut dyn CardLink) -> Outcome,
) -> u32 {
    for exchange in 1..100 {
        if let Outcome::Approved(_) =
            tap(&mut till.online(), &mut Tearing::at(exchange, &mut *card))
        {
            return exchange;
        }
        let again = tap(&mut till.online(), card);
        assert!(matches!(again, Outcome::Approved(_)), "torn at {exchange}: {again:?}");
    }
    panic!("the transaction never ends");
}

/// Clears the journal, and gives what the books have on cards.
#[track_caller]
fn booked(till: &mut Till) -> i64 {
    till.online().upload().unwrap();
    let audit = till.host.audit().unwrap();
    assert_eq!((audit.balanced, audit.open, audit.rejected), (true, 0, 0), "{audit:?}");
    audit.on_cards.fen()
}

/// A till, and a card with 50.00 in wallet 01.
fn canteen(card_habits: &str, psam_habits: &str) -> (Till, Chip) {
    let host = host();
    let profile = with_habits("ecard", card_habits);
    host.set_type_codes(ENTERPRISE, profile.chip().wallet_types).unwrap();
    let psam = issue(&host, &with_habits("ecard-psam", psam_habits), &psam_holder(1));
    let mut till = Till::new(&host, psam);
    let mut card = issue(&host, &profile, &holder(1));
    till.online().ecard_load(&mut card, &only(1), money(5000)).approved().unwrap();
    (till, card)
}

#[test]
fn any_error_to_a_select_leads_to_the_next_application() {
    for status in ["6400", "6700", "6985", "6999", "6A80", "6A86", "6D00", "6E00", "6F00", "9404"] {
        // A T-Union card is found by the second name that is tried.
        let profile = with_habits("t-union", &format!("select_missing = \"{status}\""));
        let (mut till, mut card) = Till::with_card(&profile);
        assert_eq!(raw(&mut card, "00A40400 09 A00000000386980701 00"), status);
        let paid = torn_at_each_exchange(&mut till, &mut card, |terminal, card| {
            terminal.purchase(card, Account::Purse, fen(100), None)
        });
        assert_eq!(balance(&mut card, Account::Purse), fen(10_000 - 100 * paid));
        assert_eq!(booked(&mut till), i64::from(10_000 - 100 * paid));
        assert_eq!(Ecard::open(&mut card).err(), Some(Decline::NoApplication.into()));
    }
}

#[test]
fn a_card_with_its_own_word_for_a_missing_file_is_not_erased_unasked() {
    let profile = edited(
        "purse",
        &[("[chip]", "[chip]\nselect_missing = \"6985\""), ("label = ", "# label = ")],
    );
    let script = script(&host(), &profile, &holder(1));
    let mut card = VirtualCard::new(Card::blank(profile.chip().clone()), SeededRandom::new(1));
    assert_eq!(script.would_erase(&mut card), Ok(false));
    script.run(&mut card).unwrap();
    assert_eq!(script.would_erase(&mut card), Ok(true));
}

#[test]
fn the_three_statuses_that_mean_blocked_stop_the_search() {
    let own_name = ("A00000000386980701", "D156000099");
    let fmcos = ("[chip]", "[chip]\nselect_blocked = \"6A81\"");
    for (edits, permanent, status, decline) in [
        (&[][..], false, "6283", Decline::Blocked),
        (&[fmcos], false, "6A81", Decline::Blocked),
        (&[], true, "9303", Decline::BlockedForGood),
        (&[own_name], true, "9303", Decline::BlockedForGood),
    ] {
        let (mut till, mut card) = Till::with_card(&edited("purse", edits));
        let block = Maintenance::BlockApplication { permanent };
        Purse::open(&mut card).unwrap().maintain(&mut till.host, block).unwrap();
        assert!(raw(&mut card, "00A40000 02 1001 00").ends_with(status), "{status}");
        let outcome = till.offline().purchase(&mut card, Account::Purse, fen(1), None);
        assert_eq!(outcome, Outcome::Declined(decline), "{status}");
    }
}

#[test]
fn a_purse_and_a_psam_may_end_their_answers_with_61_la() {
    let host = host();
    let psam = issue(&host, &with_habits("psam", "success_61 = true"), &psam_holder(1));
    let mut till = Till::new(&host, psam);
    let mut card = issue(&host, &with_habits("purse", "success_61 = true"), &holder(1));
    let loads = torn_at_each_exchange(&mut till, &mut card, |terminal, card| {
        terminal.load(card, Account::Purse, fen(1000), Some(&PIN))
    });
    let purchases = torn_at_each_exchange(&mut till, &mut card, |terminal, card| {
        terminal.purchase(card, Account::Purse, fen(100), None)
    });
    // No GET RESPONSE is added to a purchase's three exchanges.
    assert_eq!((loads, purchases), (5, 4));
    assert_eq!(raw(&mut card, "805C0002 04"), "000011F86104");
    assert_eq!(booked(&mut till), 4600);
}

#[test]
fn a_bank_card_may_have_both_habits() {
    let (mut till, _) = Till::with_card(&edited("purse", &[]));
    let profile = with_habits("bank", "success_61 = true\nselect_missing = \"6985\"");
    let mut card = issue(&till.host, &profile, &cardholder());
    till.host.fund_account(PAN, fen(10_000), None).unwrap();
    insert(&mut till.online(), &mut card, Order::Load(fen(1000))).approved().unwrap();
    let mut paid = 0;
    for present in [insert, wave] {
        paid += torn_at_each_exchange(&mut till, &mut card, |terminal, card| {
            present(terminal, card, Order::PayCash(fen(1)))
        });
    }
    assert_eq!(cash(&mut card), fen(1000 - paid));
    assert_eq!(booked(&mut till), i64::from(11_000 - paid));
}

/// Gives its answers in order, whatever it is sent.
struct Scripted(Vec<&'static str>);

impl CardLink for Scripted {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        Ok(vec![0x3B, 0x00])
    }

    fn transmit(&mut self, _: &[u8]) -> Result<Vec<u8>, LinkError> {
        Ok(hex::decode(self.0.remove(0)).unwrap())
    }
}

#[test]
fn data_that_61xx_announces_is_still_fetched() {
    let select: Command = base::select_name(base::PSE);
    for (answers, whole) in [
        (vec!["AABBCC 6103"], Some("AABBCC")),
        (vec!["AABBCC 6101", "DD 9000"], Some("AABBCCDD")),
        (vec!["AABBCC 6100", "6D00"], Some("AABBCC")),
        (vec!["6104", "AABB 6102", "CCDD 9000"], Some("AABBCCDD")),
        (vec!["6104", "AABB 6102", "6F00"], None),
        (vec!["6104", "6D00"], None),
    ] {
        let mut link = Scripted(answers.clone());
        let response = Channel::new(&mut link).exchange(&select).ok();
        let expected = whole.map(|data| (hex::decode(data).unwrap(), Status::OK));
        assert_eq!(response.map(|it| (it.data, it.status)), expected, "{answers:?}");
        assert!(link.0.is_empty(), "{answers:?}");
    }
}

#[test]
fn every_wallet_flow_runs_without_the_vendors_enquiries() {
    let (mut till, mut card) = canteen("no_wallet_enquiries = true", "");
    assert_eq!(raw(&mut card, "805C0000 07 000000000001 01"), "6D00");
    fund(&till.host, 5000);
    let usual = WalletOrder::default();
    let paid = torn_at_each_exchange(&mut till, &mut card, |terminal, card| {
        terminal.ecard_purchase(card, &usual, money(100))
    });
    torn_at_each_exchange(&mut till, &mut card, |terminal, card| {
        terminal.ecard_online_purchase(card, &usual, money(100))
    });
    let mut terminal = till.online();
    terminal.ecard_cancel(&mut card, &usual, money(100)).approved().unwrap();
    let online = terminal.ecard_online_purchase(&mut card, &usual, money(7)).approved().unwrap();
    let number = online.trace.unwrap();
    terminal.ecard_online_cancel(&mut card, &usual, money(7), number).approved().unwrap();

    let left = 5000 - 100 * (paid - 1);
    assert_eq!(Ecard::open(&mut card).unwrap().balance(wallet(1)), Ok(fen(left)));
    assert_eq!(booked(&mut till), i64::from(left));
}

#[test]
fn a_wallet_whose_unit_nobody_states_is_left_alone() {
    let (mut till, mut card) = canteen("no_wallet_enquiries = true", "");
    let (mut order, meals) = (only(3), Price { money: Some(fen(1000)), uses: Some(10) });
    let outcome = till.online().ecard_load(&mut card, &order, meals);
    assert_eq!(outcome, Outcome::Declined(Decline::UnknownUnit(SubApplication(3))));

    order.units.insert(SubApplication(3), Unit::Uses);
    let receipt = till.online().ecard_load(&mut card, &order, meals).approved().unwrap();
    assert_eq!((receipt.unit, receipt.balance.fen()), (Unit::Uses, 10));
}

#[test]
fn a_locked_or_expired_wallet_is_passed_over_without_the_vendors_enquiries() {
    let (mut till, _) = canteen("", "");
    let mut twin = issue(&host(), &edited("ecard", &[]), &holder(1));
    let subsidy = Ecard::open(&mut twin).unwrap().wallet(wallet(2)).unwrap();
    let yesterday = "2026-12-19".parse().unwrap();
    for (record, decline) in [
        (ecard::WalletRecord { lock: 1, ..subsidy }, Decline::WalletLocked),
        (ecard::WalletRecord { expiry: yesterday, ..subsidy }, Decline::WalletExpired(yesterday)),
    ] {
        let (_, mut card) = canteen("no_wallet_enquiries = true", "");
        let master = till.host.card_master(holder(1).serial).unwrap();
        Ecard::open(&mut card).unwrap().update_wallet(&master, &record).unwrap();
        let mut terminal = till.offline();
        assert_eq!(
            terminal.ecard_purchase(&mut card, &only(2), money(0)),
            Outcome::Declined(decline)
        );
        let outcome = terminal.ecard_purchase(&mut card, &WalletOrder::default(), money(0));
        assert_eq!(outcome.approved().unwrap().wallet, Some(wallet(1)));
    }
}

#[test]
fn a_torn_cancel_is_settled_under_the_cards_own_type_code() {
    let codes = "wallet_types = { cancel = \"32\" }";
    // A terminal with the wrong code gets no proof, but must not take the cancel for undone.
    let unproved = Resolution::Exception(Doubt::LoggedWithoutProof);
    for (code, settlement) in [(0x32, Resolution::Done), (0x22, unproved)] {
        let (mut till, mut card) = canteen(codes, codes);
        let mut order = only(1);
        order.cancel_type = TransactionType(code);
        let mut terminal = till.offline();
        terminal.ecard_purchase(&mut card, &order, money(400)).approved().unwrap();
        let torn = terminal.ecard_cancel(&mut Tearing::at(5, &mut card), &order, money(400));
        assert!(matches!(torn, Outcome::Unknown(_)), "{torn:?}");

        terminal.recover(&mut card, None).unwrap();
        let recovered = terminal.take_recovered()[0];
        assert_eq!((recovered.receipt.kind, recovered.settlement), (ecard::CANCEL, settlement));
        assert_eq!(Ecard::open(&mut card).unwrap().balance(wallet(1)), Ok(fen(5000)));
    }
}

#[test]
fn the_issuer_follows_an_enterprises_type_codes() {
    // The second set gives each type another's usual code.
    for [purchase, cancel, online_cancel] in [["31", "32", "33"], ["22", "23", "21"]] {
        let codes = format!(
            "wallet_types = {{ online_purchase = '{purchase}', cancel = '{cancel}', online_cancel = '{online_cancel}' }}"
        );
        let (mut till, mut card) = canteen(&codes, &codes);
        fund(&till.host, 1000);
        let (order, mut terminal) = (only(1), till.online());
        terminal.ecard_purchase(&mut card, &order, money(100)).approved().unwrap();
        terminal.ecard_purchase(&mut card, &order, money(400)).approved().unwrap();
        terminal.ecard_cancel(&mut card, &order, money(400)).approved().unwrap();
        terminal.ecard_online_purchase(&mut card, &order, money(30)).approved().unwrap();
        let online = terminal.ecard_online_purchase(&mut card, &order, money(7)).approved();
        let number = online.unwrap().trace.unwrap();
        terminal.ecard_online_cancel(&mut card, &order, money(7), number).approved().unwrap();
        assert_eq!(booked(&mut till), 4900);
        assert_eq!(till.host.audit().unwrap().in_accounts.fen(), 970);
    }
}

fn seconds_later<T>(
    till: &mut Till,
    seconds: i64,
    work: impl FnOnce(&mut Terminal<'_, '_>) -> T,
) -> T {
    let clock = || -> DateTime { NOW.plus_seconds(seconds).unwrap() };
    let terminal = Terminal::new(till.psam.terminal(), &mut till.journal, &clock);
    work(&mut terminal.with_psam(&mut till.psam))
}

#[test]
fn a_cancel_expires_only_on_a_card_that_is_set_so() {
    let limited = "cancel_within_seconds = 60";
    for (habit, seconds, is_in_time) in
        [("", 9_000_000, true), (limited, 60, true), (limited, 61, false)]
    {
        let (mut till, mut card) = canteen(habit, "");
        till.offline().ecard_purchase(&mut card, &only(1), money(400)).approved().unwrap();
        card.card = Card::from_image(&card.card.to_image()).unwrap();
        let outcome = seconds_later(&mut till, seconds, |terminal| {
            terminal.ecard_cancel(&mut card, &only(1), money(400))
        });
        assert_eq!(outcome != Outcome::Declined(Decline::NothingToCancel), is_in_time);
        assert_eq!(booked(&mut till), if is_in_time { 5000 } else { 4600 });
    }
}

#[test]
fn a_card_that_has_seen_a_later_time_refuses_the_cancel_at_step_4() {
    let (mut till, mut card) = canteen("cancel_within_seconds = 60", "");
    till.offline().ecard_purchase(&mut card, &only(1), money(400)).approved().unwrap();
    let initialize = "80800007 14 000000000001 01 0000 00 00000190 000000000001 2C";
    assert!(raw(&mut card, initialize).ends_with("9000"));
    seconds_later(&mut till, 61, |terminal| {
        terminal.ecard_purchase(&mut card, &only(2), money(0)).approved().unwrap();
    });
    assert_eq!(raw(&mut card, initialize), "931A");
}

#[test]
fn a_tap_that_finds_too_little_learns_the_balance() {
    let (mut till, mut card) = Till::with_card(&edited("purse", &[]));
    let mut terminal = till.offline();
    let short = Outcome::Declined(Decline::InsufficientFunds);
    assert_eq!(terminal.purchase(&mut card, Account::Purse, fen(10_001), None), short);
    assert_eq!(terminal.short_balance(), Some(fen(10_000)));
    terminal.purchase(&mut card, Account::Purse, fen(1), None).approved().unwrap();
    assert_eq!(terminal.short_balance(), None);

    let (mut till, mut card) = canteen("", "");
    let mut terminal = till.offline();
    let order = WalletOrder::of([1, 2].map(SubApplication));
    assert_eq!(terminal.ecard_purchase(&mut card, &order, money(5001)), short);
    assert_eq!(terminal.short_balance(), Some(fen(5000)));
}

#[test]
fn a_habit_that_no_card_can_have_is_refused() {
    let purse = Profile::built_in_text("purse").unwrap();
    for (habit, cause) in [
        ("select_missing = \"9000\"", "error status"),
        ("select_missing = \"6A81\"", "error status"),
        ("select_blocked = \"6A82\"", "6283"),
        ("wallet_types = { cancel = \"06\" }", "must differ"),
        ("wallet_types = { cancel = \"21\" }", "must differ"),
        ("atr = \"9000\"", "ATR"),
    ] {
        let error = Profile::parse(&purse.replace("[chip]", &format!("[chip]\n{habit}"))).err();
        assert!(error.is_some_and(|error| error.to_string().contains(cause)), "{habit}");
    }
}

#[test]
fn a_card_image_keeps_every_habit() {
    let habits = "atr = \"3B80800101\"\nsuccess_61 = true\nselect_missing = \"6D00\"
        select_blocked = \"6A81\"\nno_wallet_enquiries = true\ncancel_within_seconds = 0
        wallet_types = { online_purchase = \"31\" }";
    let chip = with_habits("ecard", habits).chip().clone();
    let mut card = Card::from_image(&Card::blank(chip.clone()).to_image()).unwrap();
    assert_eq!(card.chip(), &chip);
    assert_eq!(card.reset(), [0x3B, 0x80, 0x80, 0x01, 0x01]);
}
