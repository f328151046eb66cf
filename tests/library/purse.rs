//! The purse's flows, and the terminal's rules around them.

use pboc_core::{CardLink, Date, LinkError, Total};
use pboc_crypto::{Cipher, Factor, Pin};
use pboc_proto::base::RecordRef;
use pboc_proto::issuer::{Doubt, Maintenance, Verdict};
use pboc_proto::purse::Account::{Deposit, Purse as Ep};
use pboc_proto::{Limit, Sfi};
use pboc_terminal::personalise::Particulars;
use pboc_terminal::purse::{CompositeRecord, Purse};
use pboc_terminal::{
    Decline, Error, KEPT_FOR, Level, Outcome, Psam, Resolution, Tearing, Terminal,
};

use crate::scheme::{
    Chip, NOW, PIN, Till, balance, edited, fen, holder, host, issue, issue_psam, terminal_id,
};

/// SELECT, INITIALIZE, DEBIT.
const DEBIT: u32 = 3;

fn pay(till: &mut Till, card: &mut dyn CardLink, amount: u32) -> Outcome {
    till.offline().purchase(card, Ep, fen(amount), None)
}

fn tear(till: &mut Till, card: &mut Chip, amount: u32) {
    assert!(matches!(pay(till, &mut Tearing::at(DEBIT, card), amount), Outcome::Unknown(_)));
}

#[test]
fn every_transaction_on_every_kind_of_card_balances_the_books() {
    let profiles = [
        edited("purse", &[]),
        edited(
            "purse",
            &[("protocol = \"T=1\"", "protocol = \"T=0\"\npin_per_transaction = true")],
        ),
    ];
    for (profile, cipher) in
        profiles.iter().flat_map(|profile| Cipher::ALL.map(|cipher| (profile, cipher)))
    {
        let host = host();
        let mut particulars = holder(1);
        particulars.cipher = cipher;
        let (mut till, card) =
            (Till::new(&host, issue_psam(&host, 1)), &mut issue(&host, profile, &particulars));
        let (mut terminal, pin) = (till.online(), Some(&*PIN));
        let outcomes = [
            terminal.load(card, Ep, fen(5000), pin),
            terminal.purchase(card, Ep, fen(250), None),
            terminal.load(card, Deposit, fen(9000), pin),
            terminal.purchase(card, Deposit, fen(1000), pin),
            terminal.withdraw(card, fen(2000), pin),
            terminal.unload(card, fen(3000), pin),
            terminal.update_limit(card, Limit::new(fen(400)).unwrap(), pin),
        ];
        let receipts =
            outcomes.map(|outcome| outcome.approved().filter(|receipt| receipt.verified).unwrap());
        assert_eq!(
            receipts.map(|receipt| receipt.balance.fen()),
            [5000, 4750, 9000, 8000, 6000, 3000, 3400]
        );
        assert!(
            terminal
                .upload()
                .unwrap()
                .iter()
                .map(|(_, verdict)| verdict)
                .eq(&[Verdict::Accepted; 3])
        );
        assert_eq!([balance(card, Ep), balance(card, Deposit)], [fen(4750), fen(3400)]);
        let audit = host.audit().unwrap();
        assert_eq!((audit.balanced, audit.open), (true, 0));
        assert_eq!(
            [audit.loaded, audit.spent, audit.unloaded, audit.on_cards],
            [14_000, 3250, 3000, 8150].map(Total::from_fen)
        );
    }
}

#[test]
fn declines_name_their_cause_and_move_nothing() {
    let (mut till, mut card) = Till::with_card(&edited("purse", &[]));
    let (card, wrong) = (&mut card, "654321".parse::<Pin>().unwrap());
    let mut terminal = till.online();
    let cases = [
        (terminal.purchase(card, Ep, fen(10_001), None), Decline::InsufficientFunds),
        (terminal.load(card, Ep, fen(90_001), Some(&PIN)), Decline::OverCeiling),
        (terminal.load(card, Ep, fen(1), None), Decline::PinNeeded),
        (
            terminal.purchase(card, Deposit, fen(1), Some(&wrong)),
            Decline::WrongPin { tries_left: 2 },
        ),
    ];
    for (outcome, decline) in cases {
        assert_eq!(outcome, Outcome::Declined(decline));
    }
    assert_eq!(
        (terminal.journal().pending().len(), terminal.journal().undelivered().count()),
        (0, 0)
    );
    assert_eq!(balance(card, Ep), fen(10_000));
}

#[test]
fn a_card_works_from_its_first_day_to_its_last() {
    let (mut till, mut card) = Till::with_card(&edited("purse", &[]));
    let mut on =
        |day: &str| {
            let at = day.parse::<Date>().unwrap().at(23, 59, 59).unwrap();
            Terminal::new(terminal_id(1), &mut till.journal, &|| at)
                .with_psam(&mut till.psam)
                .purchase(&mut card, Ep, fen(1), None)
        };
    assert_eq!(on("2026-12-19"), Outcome::Declined(Decline::NotYetValid(NOW.date())));
    assert!(on("2036-12-20").approved().is_some());
    assert_eq!(
        on("2036-12-21"),
        Outcome::Declined(Decline::Expired("2036-12-20".parse().unwrap()))
    );
}

#[test]
fn a_gate_writes_its_records_on_a_t_union_card() {
    let (mut till, mut card) = Till::with_card(&edited("t-union", &[]));
    let records = [
        CompositeRecord {
            file: Sfi(0x1A),
            record: RecordRef::First { tag: 2 },
            data: vec![0x02, 0x3E, 0x00, 0xAB],
        },
        CompositeRecord {
            file: Sfi(0x1E),
            record: RecordRef::First { tag: 0 },
            data: vec![0x03; 48],
        },
    ];
    let receipt =
        till.offline().composite_purchase(&mut card, fen(0), &records).approved().unwrap();
    assert_eq!((receipt.kind.0, receipt.balance), (0x09, fen(10_000)));
    let mut purse = Purse::open(&mut card).unwrap();
    assert_eq!(purse.channel().read_records(Sfi(0x1A)).unwrap()[1][..4], records[0].data);
    assert_eq!(purse.channel().read_records(Sfi(0x1E)).unwrap(), [[0x03; 48]]);
}

#[test]
fn a_purse_under_an_aid_of_its_own_is_found_by_the_directory() {
    let (mut till, mut card) = Till::with_card(&edited(
        "purse",
        &[("A00000000386980701", "D15600000101"), ("\"1001\"", "\"2001\"")],
    ));
    assert_eq!(pay(&mut till, &mut card, 100).approved().unwrap().balance, fen(9900));
}

#[test]
fn a_purchase_key_of_three_levels() {
    let levels =
        "master = \"purse.purchase\", factors = [\"0000000000000001\", \"A1A2A3A4A5A6A7A8\"]";
    let (mut till, mut card) =
        Till::with_card(&edited("purse", &[("master = \"purse.purchase\"", levels)]));
    assert!(matches!(pay(&mut till, &mut card, 100), Outcome::Declined(Decline::Refused { .. })));
    let psam = issue(
        &till.host,
        &edited("psam", &[("levels = 1", "levels = 3")]),
        &Particulars::psam(terminal_id(2), NOW.date()),
    );
    till.psam = Psam::open(psam).unwrap().with_levels(vec![
        Level::Issuer,
        Level::Fixed("A1A2A3A4A5A6A7A8".parse::<Factor>().unwrap()),
    ]);
    assert!(pay(&mut till, &mut card, 100).approved().unwrap().verified);
}

#[test]
fn the_issuer_maintains_a_card_in_each_mode_and_cipher() {
    for (mode, cipher) in ["challenge-iv", "session-key"]
        .into_iter()
        .flat_map(|mode| Cipher::ALL.map(|cipher| (mode, cipher)))
    {
        let (mut host, mut particulars) = (host(), holder(1));
        particulars.cipher = cipher;
        let card = &mut issue(&host, &edited("purse", &[("challenge-iv", mode)]), &particulars);
        let mut maintain = |card: &mut Chip, action| {
            Purse::open(card).unwrap().maintain(&mut host, action).unwrap()
        };
        let verify = |card: &mut Chip, pin: &str| {
            Purse::open(card).and_then(|mut purse| purse.verify(&pin.parse().unwrap()))
        };

        (0..3).for_each(|_| assert!(verify(card, "0000").is_err()));
        assert_eq!(verify(card, "123456"), Err(Decline::PinBlocked.into()));
        maintain(card, Maintenance::UnblockPin { pin: PIN.clone() });
        Purse::open(card).unwrap().change_pin(&PIN, &"11111".parse().unwrap()).unwrap();
        assert_eq!(verify(card, "11111"), Ok(()));
        maintain(card, Maintenance::ReloadPin { pin: "2222".parse().unwrap() });
        maintain(card, Maintenance::BlockApplication { permanent: false });
        assert_eq!(verify(card, "2222"), Err(Decline::Blocked.into()));
        maintain(card, Maintenance::UnblockApplication);
        assert_eq!(verify(card, "2222"), Ok(()));
        maintain(
            card,
            Maintenance::UpdateBinary {
                file: Sfi(0x15),
                offset: 24,
                data: vec![0x20, 0x40, 0x01, 0x02],
            },
        );
        assert_eq!(
            Purse::open(card).unwrap().issuer_data().unwrap().expiry,
            "2040-01-02".parse().unwrap()
        );
        maintain(card, Maintenance::BlockApplication { permanent: true });
        assert_eq!(verify(card, "2222"), Err(Decline::BlockedForGood.into()));
    }
}

#[test]
fn a_hotlisted_card_is_blocked_on_sight_with_no_issuer() {
    for cipher in Cipher::ALL {
        let (host, mut particulars) = (host(), holder(1));
        particulars.cipher = cipher;
        let (mut till, mut card) = (
            Till::new(&host, issue_psam(&host, 1)),
            issue(&host, &edited("purse", &[]), &particulars),
        );
        till.journal.set_hotlist(&[particulars.serial]).unwrap();
        assert_eq!(
            pay(&mut till, &mut card, 1),
            Outcome::Declined(Decline::Hotlisted { blocked: true })
        );
        till.journal.set_hotlist(&[]).unwrap();
        assert_eq!(pay(&mut till, &mut card, 1), Outcome::Declined(Decline::Blocked));
    }
}

/// Changes the last data byte of the answer to one instruction.
struct Spoiling<'a>(u8, &'a mut Chip);

impl CardLink for Spoiling<'_> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.1.reset()
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let mut answer = self.1.transmit(command)?;
        if command[1] == self.0 {
            *answer.iter_mut().nth_back(2).unwrap() ^= 1;
        }
        Ok(answer)
    }
}

#[test]
fn a_wrong_mac2_or_tac_raises_the_alarm_and_is_kept() {
    let (mut till, mut card) = Till::with_card(&edited("purse", &[]));
    assert!(matches!(pay(&mut till, &mut Spoiling(0x54, &mut card), 100), Outcome::Alarm(_)));
    assert_eq!(till.online().upload().unwrap()[0].1, Verdict::Accepted);
    assert!(matches!(
        till.online().load(&mut Spoiling(0x52, &mut card), Ep, fen(7), Some(&PIN)),
        Outcome::Alarm(_)
    ));
    let audit = till.host.audit().unwrap();
    assert_eq!((audit.open, audit.suspense), (1, Total::from_fen(7)));
}

#[test]
fn a_purchase_takes_three_exchanges_with_the_card_and_four_on_t_union() {
    for (profile, exchanges) in [("purse", 3), ("t-union", 4)] {
        let (mut till, mut card) = Till::with_card(&edited(profile, &[]));
        assert!(pay(&mut till, &mut Tearing::at(exchanges + 1, &mut card), 1).approved().is_some());
    }
}

#[test]
fn a_tap_for_another_amount_settles_the_torn_one_and_then_pays() {
    let (mut till, mut card) = Till::with_card(&edited("purse", &[]));
    tear(&mut till, &mut card, 100);
    let mut terminal = till.offline();
    let receipt = terminal.purchase(&mut card, Ep, fen(200), None).approved().unwrap();
    assert_eq!((receipt.recovered, receipt.balance), (false, fen(9700)));
    assert!(terminal.take_recovered().iter().map(|torn| torn.settlement).eq([Resolution::Done]));
}

#[test]
fn the_same_fare_in_the_same_second_after_a_recovery_without_the_psam_is_paid_too() {
    let (mut till, mut card) = Till::with_card(&edited("purse", &[]));
    tear(&mut till, &mut card, 100);
    Terminal::new(terminal_id(1), &mut till.journal, &|| NOW).recover(&mut card, None).unwrap();
    assert_eq!(pay(&mut till, &mut card, 100).approved().unwrap().at, NOW.plus_seconds(1));
    let cleared = till.online().upload().unwrap();
    assert_eq!(cleared[0].0.terminal_counter, cleared[1].0.terminal_counter);
    assert_eq!([cleared[0].1, cleared[1].1], [Verdict::Accepted; 2]);
}

#[test]
fn an_attended_terminal_waits_for_the_card_or_the_cashier() {
    let (mut till, mut torn) = Till::with_card(&edited("purse", &[]));
    let other = &mut issue(&till.host, &edited("purse", &[]), &holder(2));
    for cashier_resets in [false, true] {
        tear(&mut till, &mut torn, 100);
        let mut terminal = till.online().attended(true);
        assert_eq!(
            terminal.purchase(other, Ep, fen(0), None),
            Outcome::Declined(Decline::WaitingFor(holder(1).serial))
        );
        if cashier_resets { terminal.reset() } else { terminal.recover(&mut torn, None) }.unwrap();
        assert!(terminal.purchase(other, Ep, fen(0), None).approved().is_some());
        terminal.upload().unwrap();
        assert_eq!(till.host.audit().unwrap().open, u64::from(cashier_resets));
    }
}

#[test]
fn an_unattended_terminal_keeps_a_torn_card_for_50_transactions() {
    for (others, settlement) in [
        (KEPT_FOR, Resolution::Done),
        (KEPT_FOR + 1, Resolution::Exception(Doubt::CardNeverReturned)),
    ] {
        let (mut till, mut torn) = Till::with_card(&edited("purse", &[]));
        let other = &mut issue(&till.host, &edited("purse", &[]), &holder(2));
        tear(&mut till, &mut torn, 100);
        let mut terminal = till.offline();
        (0..others)
            .for_each(|_| assert!(terminal.purchase(other, Ep, fen(0), None).approved().is_some()));
        terminal.recover(&mut torn, None).unwrap();
        assert!(terminal.take_recovered().iter().map(|torn| torn.settlement).eq([settlement]));
    }
}

#[test]
fn a_card_of_another_issuer_with_the_same_serial_is_not_the_torn_one() {
    let (mut till, mut torn) = Till::with_card(&edited("purse", &[]));
    let twin = &mut issue(
        &host(),
        &edited("purse", &[("0000000000000001", "0000000000000002")]),
        &holder(1),
    );
    tear(&mut till, &mut torn, 100);
    till.offline().recover(twin, None).unwrap();
    assert_eq!(till.journal.pending().len(), 1);
}

#[test]
fn a_torn_load_is_settled_without_the_pin_unless_only_the_counter_can_tell() {
    let load_torn = |till: &mut Till, card: &mut Chip| {
        assert!(matches!(
            till.online().load(&mut Tearing::at(4, card), Ep, fen(500), Some(&PIN)),
            Outcome::Unknown(_)
        ));
    };
    let (mut till, mut card) = Till::with_card(&edited("purse", &[]));
    load_torn(&mut till, &mut card);
    till.online().recover(&mut card, None).unwrap();
    assert_eq!(till.host.audit().unwrap().loaded, Total::from_fen(10_500));

    // These loads never reach the card: a copy takes them.
    load_torn(&mut till, &mut card.clone());
    till.online().recover(&mut card, None).unwrap();
    card.random = pboc_core::SeededRandom::new(2);
    load_torn(&mut till, &mut card.clone());
    let mut elsewhere = Till::new(&till.host, issue_psam(&till.host, 2));
    assert!(pay(&mut elsewhere, &mut card, 1).approved().is_some());
    assert_eq!(till.online().recover(&mut card, None), Err(Error::Declined(Decline::PinNeeded)));
    till.online().recover(&mut card, Some(&PIN)).unwrap();
    let audit = till.host.audit().unwrap();
    assert_eq!((audit.loaded, audit.open), (Total::from_fen(10_500), 0));
}

/// As a program registers one that was personalised elsewhere, and as older ledgers hold them.
#[test]
fn a_session_key_card_of_the_default_type_is_blocked_offline() {
    let profile =
        edited("purse", &[("messaging = \"challenge-iv\"", "messaging = \"session-key\"")]);
    let mut card = issue(&host(), &profile, &holder(1));
    let host = host();
    let mut entry =
        pboc_host::Card::new(holder(1).serial, Cipher::TripleDes, pboc_proto::KeyVersion(1));
    entry.messaging = pboc_proto::secure::Mode::SessionKey;
    host.register_card(&entry).unwrap();
    host.assign_card_type(entry.serial, "default", &Default::default()).unwrap();
    host.add_to_hotlist(entry.serial, "").unwrap();

    let mut till = Till::new(&host, issue_psam(&host, 1));
    till.online().fetch_hotlist().unwrap();
    let outcome = till.offline().purchase(&mut card, Ep, fen(1), None);
    assert_eq!(outcome, Outcome::Declined(Decline::Hotlisted { blocked: true }));
}
