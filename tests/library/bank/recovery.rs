//! Torn purchases and loads on cards with other makers' habits.

use pboc_core::Hex;
use pboc_inspect::{Party, Replay};
use pboc_proto::bank::tags;
use pboc_proto::issuer::Doubt;
use pboc_terminal::Resolution;

use super::card::SELECT;
use super::*;
use crate::tear::faults::{Disk, Plan, Storage};

const PAY: Order = Order::PayCash(Amount::from_fen(500));
/// The commands that move the money: qPBOC's last record, the request for a TC, and the script.
const LAST_RECORD: &str = "00B20134";
const GENERATE_TC: &str = "80AE40";
const PUT_BALANCE: &str = "04DA9F79";

const UNLOGGED: &str = "log_qpboc = false";
const NO_PROOF: &str = "chip.proof = 'none'";
const NO_ATC: &str = "chip.hidden = '9F36'";
const LATE: &str = "chip.fdda_data_last = true";

impl Bank {
    /// Tears a purchase of 5.00 by qPBOC at its last record.
    fn tear_wave(&mut self, cut: Meddling) {
        let torn = self
            .at_till(|terminal, card| wave(terminal, &mut Meddler(card, LAST_RECORD, cut), PAY));
        assert!(matches!(torn, Outcome::Unknown(_)), "{torn:?}");
    }

    pub(super) fn tear_insert(&mut self, order: Order, at: &str, cut: Meddling) {
        let torn =
            self.at_till(|terminal, card| insert(terminal, &mut Meddler(card, at, cut), order));
        assert!(matches!(torn, Outcome::Unknown(_)), "{torn:?}");
    }

    fn wave(&mut self, order: Order) -> Outcome {
        self.at_till(|terminal, card| wave(terminal, card, order))
    }

    /// At a terminal that then sends its sales to clearing.
    fn elsewhere(
        &mut self,
        tap: fn(&mut Terminal<'_, '_>, &mut dyn CardLink, Order) -> Outcome,
        order: Order,
    ) {
        self.host.register_terminal(terminal_id(2)).unwrap();
        let mut journal = Journal::in_memory();
        let mut terminal =
            Terminal::new(terminal_id(2), &mut journal, &|| NOW).with_issuer(&mut self.host);
        tap(&mut terminal, &mut self.card, order).approved().unwrap();
        terminal.upload().unwrap();
    }

    pub(super) fn recover(&mut self) -> Resolution {
        self.at_till(|terminal, card| {
            terminal.recover(card, None).unwrap();
            let [settled] = terminal.take_recovered()[..] else { panic!("one was torn") };
            settled.settlement
        })
    }

    /// 5.00 from the account, at a terminal that gives the card no ARPC. The card logs it, and
    /// leaves tag 9F13 as it was.
    fn pay_without_issuer_authentication(&mut self) {
        let (mut kernel, request) = self.request(Transaction::Purchase, 500);
        let mut answer = self.host.authorise_bank(&request).unwrap();
        answer.data.clear();
        assert_eq!(self.complete(&mut kernel, Some(answer)).result, Ok(()));
    }

    /// The money on the card, and the books once the journal is cleared.
    pub(super) fn cleared(&mut self) -> (u32, [i64; 4]) {
        self.at_till(|terminal, _| terminal.upload().unwrap());
        (cash(&mut self.card).fen(), self.books())
    }
}

#[test]
fn a_torn_tap_is_charged_once_whatever_the_card_logs_or_proves() {
    let cards: [&[&str]; 6] = [
        APPLET,
        &[UNLOGGED, "chip.proof = 'tc'"],
        &[UNLOGGED, NO_PROOF],
        &[UNLOGGED, NO_PROOF, LATE, "chip.fdda_signature_last = true"],
        &[UNLOGGED, NO_PROOF, "chip.hidden = '9F36'"],
        &[UNLOGGED, NO_PROOF, LATE, "chip.balance_falls_early = true", "chip.hidden = '9F36'"],
    ];
    for (habits, cipher) in cards.into_iter().zip(Cipher::ALL.into_iter().cycle()) {
        for (cut, was_paid) in [(Meddling::CutAfter, true), (Meddling::CutBefore, false)] {
            let mut bank = Bank::loaded(habits, cipher);
            bank.tear_wave(cut);
            let receipt = bank.wave(PAY).approved().unwrap();
            assert_eq!((receipt.recovered, receipt.balance), (was_paid, fen(2500)), "{habits:?}");
            assert_eq!(bank.cleared(), (2500, [7000, 2500, 0, 0]), "{habits:?}");
        }
    }
}

/// The copy has all of the card's data and has paid, but its signatures are wrong.
#[test]
fn a_copy_of_the_card_does_not_complete_a_torn_purchase() {
    let by_fdda = ("80A8", tags::DYNAMIC_SIGNATURE);
    let by_dda = ("0088", tags::FORMAT_1);
    let by_sda = ("00B2", tags::STATIC_SIGNATURE);
    for (habits, is_quick, (start, signature)) in [
        (&[UNLOGGED, NO_PROOF][..], true, by_fdda),
        (&[NO_PROOF], true, by_fdda),
        (&[], false, by_dda),
        (&[NO_PROOF], false, by_dda),
        (&["authentication = 'sda'"], false, by_sda),
    ] {
        let mut bank = Bank::loaded(habits, Cipher::TripleDes);
        let mut copy = bank.card.clone();
        let tap = if is_quick { wave } else { insert };
        let mut journal = Journal::in_memory();
        tap(&mut Terminal::new(terminal_id(2), &mut journal, &|| NOW), &mut copy, PAY)
            .approved()
            .unwrap();
        if is_quick {
            bank.tear_wave(Meddling::CutBefore);
        } else {
            bank.tear_insert(PAY, GENERATE_TC, Meddling::CutBefore);
        }
        let mut copy = Meddler(&mut copy, start, Meddling::Flip(signature));
        let outcome = bank.at_till(|terminal, _| tap(terminal, &mut copy, PAY));
        assert!(matches!(outcome, Outcome::Alarm(_)), "{habits:?}: {outcome:?}");
        assert_eq!(bank.cleared(), (3000, [7000, 3000, 0, 1]), "{habits:?}");
    }
}

#[test]
fn a_card_that_was_authenticated_goes_on_to_pay_another_amount() {
    for habit in [UNLOGGED, "chip.records_need_options = true"] {
        let mut bank = Bank::loaded(&[habit, NO_PROOF], Cipher::TripleDes);
        bank.tear_wave(Meddling::CutAfter);
        assert_eq!(bank.wave(Order::PayCash(fen(100))).approved().unwrap().balance, fen(2400));
        assert_eq!(bank.cleared(), (2400, [7000, 2400, 0, 0]), "{habit}");
    }
}

#[test]
fn a_tear_during_authentication_is_no_use_of_the_card() {
    let mut bank = Bank::loaded(&[UNLOGGED, NO_PROOF], Cipher::TripleDes);
    bank.tear_wave(Meddling::CutAfter);
    for _ in 0..2 {
        let torn = bank.at_till(|terminal, card| {
            wave(terminal, &mut Meddler(card, "80A8", Meddling::CutAfter), PAY)
        });
        assert!(matches!(torn, Outcome::Failed(_)), "{torn:?}");
    }
    assert!(bank.wave(PAY).approved().unwrap().recovered);
    assert_eq!(bank.cleared(), (2500, [7000, 3000, 0, 1]));
}

/// The first retry reads the last record, which the card then forgets.
#[test]
fn a_card_that_signs_only_as_it_pays_is_authenticated_by_paying_nothing() {
    let mut bank = Bank::loaded(&[UNLOGGED, NO_PROOF, LATE], Cipher::Sm4);
    bank.tear_wave(Meddling::CutAfter);
    let torn = bank.at_till(|terminal, card| {
        wave(terminal, &mut Meddler(card, "805A", Meddling::CutAfter), PAY)
    });
    assert!(matches!(torn, Outcome::Failed(_)), "{torn:?}");
    assert_eq!(bank.recover(), Resolution::Done);
    assert_eq!(bank.cleared(), (2500, [7000, 2500, 0, 0]));
}

#[test]
fn an_account_purchase_does_not_stand_for_a_load_that_never_ran() {
    let mut bank = Bank::loaded(&[], Cipher::TripleDes);
    bank.tear_insert(Order::Load(fen(500)), PUT_BALANCE, Meddling::CutBefore);
    bank.pay_without_issuer_authentication();
    assert_eq!(bank.recover(), Resolution::NotDone);
    assert_eq!(bank.cleared(), (3000, [6500, 3000, 0, 0]));
}

#[test]
fn an_account_purchase_does_not_explain_away_a_debit() {
    let mut inserted = Bank::loaded(&[NO_PROOF, "chip.log_omits_cash = true"], Cipher::TripleDes);
    inserted.tear_insert(PAY, GENERATE_TC, Meddling::CutAfter);
    let mut waved = Bank::loaded(&[NO_PROOF, UNLOGGED, "chip.hidden = '9F68'"], Cipher::TripleDes);
    waved.tear_wave(Meddling::CutAfter);
    for mut bank in [inserted, waved] {
        bank.pay_without_issuer_authentication();
        assert_eq!(bank.recover(), Resolution::Exception(Doubt::NoEvidence));
        assert_eq!(bank.cleared(), (2500, [6500, 3000, 0, 1]));
    }
}

#[test]
fn a_purchase_with_a_hidden_atc_is_found_in_the_log() {
    for (habit, at, books) in [
        ("priority = 1", GENERATE_TC, [7000, 2500, 0, 0]),
        ("authentication = 'cda'", "80AE50", [7000, 2500, 0, 0]),
        (NO_PROOF, GENERATE_TC, [7000, 3000, 0, 1]),
    ] {
        let mut bank = Bank::loaded(&[NO_ATC, habit], Cipher::TripleDes);
        bank.tear_insert(PAY, at, Meddling::CutAfter);
        assert!(bank.run(PAY).approved().unwrap().recovered, "{habit}");
        assert_eq!(bank.cleared(), (2500, books), "{habit}");
    }
}

#[test]
fn another_purchase_of_the_same_second_is_not_taken_for_one_with_a_hidden_atc() {
    const DOUBT: Resolution = Resolution::Exception(Doubt::NoEvidence);
    for habits in [&[NO_ATC][..], &[NO_ATC, NO_PROOF, "load_log_records = 0"]] {
        let mut bank = Bank::loaded(habits, Cipher::TripleDes);
        bank.approves(PAY);
        bank.tear_insert(PAY, GENERATE_TC, Meddling::CutBefore);
        assert_eq!(bank.recover(), DOUBT);
    }
    for order in [PAY, Order::Load(fen(500))] {
        let mut bank = Bank::loaded(&[NO_ATC], Cipher::TripleDes);
        bank.tear_insert(PAY, GENERATE_TC, Meddling::CutBefore);
        bank.elsewhere(if order == PAY { insert_next_door } else { insert }, order);
        assert_eq!(bank.recover(), DOUBT, "{order:?}");
    }
}

#[test]
fn a_recovery_learns_a_hidden_atc_as_a_tap_does() {
    for (cut, expected, left) in [
        (Meddling::CutAfter, Resolution::Done, 2500),
        (Meddling::CutBefore, Resolution::NotDone, 3000),
    ] {
        let mut bank = Bank::loaded(&[UNLOGGED, NO_PROOF, NO_ATC], Cipher::TripleDes);
        bank.tear_wave(cut);
        assert_eq!(bank.recover(), expected);
        assert_eq!(bank.cleared(), (left, [7000, left.into(), 0, 0]));
    }
}

#[test]
fn a_wrong_certificate_does_not_cost_a_tap_its_money() {
    use pboc_proto::bank::certificates::Invalid;
    use pboc_terminal::bank::Refusal;

    for cipher in Cipher::ALL {
        let mut bank = Bank::loaded(&[], cipher);
        for tag in [tags::ISSUER_CERTIFICATE, tags::CARD_CERTIFICATE] {
            let outcome = bank.at_till(|terminal, card| {
                wave(terminal, &mut Meddler(card, "00B2", Meddling::Flip(tag)), PAY)
            });
            let why = Refusal::NotAuthentic(Invalid::Signature(tag));
            assert_eq!(outcome, Outcome::Declined(Decline::Bank(why)));
        }
        assert_eq!(bank.cleared(), (3000, [7000, 3000, 0, 0]));
    }
}

#[test]
fn the_bare_tc_proves_a_purchase_that_the_balance_cannot() {
    let mut bank =
        Bank::loaded(&[UNLOGGED, "chip.proof = 'tc'", "load_log_records = 0"], Cipher::TripleDes);
    bank.tear_wave(Meddling::CutAfter);
    bank.elsewhere(insert, Order::Load(fen(500)));
    bank.statuses(&[SELECT]);
    assert_eq!(bank.send("805A0000020002").len(), 2 * (8 + 2));
    assert_eq!(bank.statuses(&["805A0000020001", "805A0000020003"]), "9406 9406");
    assert_eq!(bank.recover(), Resolution::Done);
    assert_eq!(bank.cleared(), (3000, [6500, 3000, 0, 0]));
}

#[test]
fn a_card_that_was_used_elsewhere_is_judged_only_by_what_its_balance_proves() {
    use Meddling::{CutAfter, CutBefore};
    use Resolution::{Done, NotDone};
    const DOUBT: Resolution = Resolution::Exception(Doubt::NoEvidence);
    const LOAD: Order = Order::Load(Amount::from_fen(500));
    const FROM_ACCOUNT: Order = Order::PayAccount(Amount::from_fen(500));

    let judged = |habit: &str, cut, tap, order| {
        let mut bank = Bank::loaded(&[UNLOGGED, NO_PROOF, habit], Cipher::TripleDes);
        bank.tear_wave(cut);
        bank.elsewhere(tap, order);
        let resolution = bank.recover();
        let (_, [.., open]) = bank.cleared();
        assert_eq!(open, i64::from(resolution == DOUBT));
        resolution
    };
    let (usual, no_load_log) = ("priority = 1", "load_log_records = 0");
    // In these three the card ends with 25.00, as it does if ours alone has paid.
    assert_eq!(judged(usual, CutBefore, wave, PAY), DOUBT);
    assert_eq!(judged(usual, CutBefore, insert, PAY), DOUBT);
    assert_eq!(judged(usual, CutAfter, insert, FROM_ACCOUNT), DOUBT);
    // In these three it ends with 30.00, as it does if nothing has happened.
    assert_eq!(judged(usual, CutAfter, insert, LOAD), Done);
    assert_eq!(judged(no_load_log, CutAfter, insert, LOAD), DOUBT);
    assert_eq!(judged(usual, CutBefore, wave, FROM_ACCOUNT), NotDone);

    assert_eq!(judged(usual, CutAfter, insert, PAY), Done);
    assert_eq!(judged(usual, CutBefore, insert, LOAD), NotDone);
}

#[test]
fn a_log_that_lacks_a_purchase_does_not_deny_it() {
    for habit in [
        "chip.logs_keep = 1",
        "chip.log_omits_cash = true",
        "log_records = 0",
        "log_format = '9A03 9F0206 9C01'",
        "chip.hidden = '9F4F'",
    ] {
        let mut bank = Bank::loaded(&[NO_PROOF, habit], Cipher::TripleDes);
        bank.tear_insert(PAY, GENERATE_TC, Meddling::CutAfter);
        bank.elsewhere(insert, Order::PayAccount(fen(500)));
        assert_eq!(bank.recover(), Resolution::Exception(Doubt::NoEvidence), "{habit}");
        assert_eq!(bank.cleared(), (2500, [6500, 3000, 0, 1]), "{habit}");
    }
}

#[test]
fn a_card_that_hides_its_balance_is_not_taken_to_have_kept_it() {
    let mut bank = Bank::loaded(&[UNLOGGED, NO_PROOF, "chip.hidden = '9F79'"], Cipher::TripleDes);
    bank.tear_wave(Meddling::CutAfter);
    assert_eq!(bank.recover(), Resolution::Exception(Doubt::NoEvidence));
}

#[test]
fn a_load_log_that_lacks_a_load_does_not_reverse_it() {
    for habit in ["chip.logs_keep = 0", "chip.logs_keep = 1", "load_log_records = 0"] {
        let mut bank = Bank::loaded(&[habit], Cipher::TripleDes);
        bank.tear_insert(Order::Load(fen(500)), PUT_BALANCE, Meddling::CutAfter);
        bank.elsewhere(insert, Order::Load(fen(100)));
        assert_ne!(bank.recover(), Resolution::NotDone, "{habit}");
        assert_eq!(bank.cleared(), (3600, [6400, 3600, 0, 0]), "{habit}");
    }
}

#[test]
fn a_script_count_that_cash_leaves_out_does_not_refund_a_load() {
    let mut bank = Bank::loaded(APPLET, Cipher::TripleDes);
    let mut lost = Journal::in_memory();
    let mut terminal =
        Terminal::new(terminal_id(1), &mut lost, &|| NOW).with_issuer(&mut bank.host);
    let mut torn = Meddler(&mut bank.card, PUT_BALANCE, Meddling::CutAfter);
    assert!(matches!(insert(&mut terminal, &mut torn, Order::Load(fen(500))), Outcome::Unknown(_)));
    // The load is spent at one terminal, and another clears a later purchase first.
    bank.approves(PAY);
    bank.elsewhere(insert, Order::PayCash(fen(100)));
    assert_eq!(bank.books(), [6500, 2900, 500, 1]);
    assert_eq!(bank.cleared(), (2900, [6500, 2900, 0, 0]));
}

#[test]
fn fdda_waits_for_the_last_record() {
    for cipher in Cipher::ALL {
        let mut bank = Bank::loaded(&[LATE], cipher);
        assert_eq!(bank.wave(PAY).approved().unwrap().balance, fen(2500));
        assert_eq!(bank.cleared(), (2500, [7000, 2500, 0, 0]));

        // The record comes again, from an image too, until any other command follows a SELECT.
        bank.wave(PAY).approved().unwrap();
        bank.card.card = pboc_card::Card::from_image(&bank.card.card.to_image()).unwrap();
        bank.statuses(&[SELECT]);
        assert!(bank.send(LAST_RECORD).contains("9F690801"));
        bank.statuses(&["80CA9F3600"]);
        assert!(!bank.send(LAST_RECORD).contains("9F69"));
    }
}

#[test]
fn a_card_that_pays_and_then_fails_fdda_leaves_a_doubt() {
    for (start, tag) in
        [(LAST_RECORD, tags::CARD_AUTHENTICATION), ("80A8", tags::DYNAMIC_SIGNATURE)]
    {
        let mut bank = Bank::loaded(APPLET, Cipher::TripleDes);
        let outcome = bank.at_till(|terminal, card| {
            wave(terminal, &mut Meddler(card, start, Meddling::Flip(tag)), PAY)
        });
        assert!(matches!(outcome, Outcome::Alarm(_)), "{outcome:?}");
        assert_eq!(bank.cleared(), (2500, [7000, 3000, 0, 1]));
    }
}

#[test]
fn a_card_that_cannot_be_authenticated_is_neither_paid_with_nor_charged_again() {
    let forged = Meddling::Flip(tags::CARD_AUTHENTICATION);
    for (forgets, start) in [("true", "FF"), ("false", LAST_RECORD)] {
        let habit = format!("chip.forgets_last_record = {forgets}");
        let mut bank = Bank::loaded(&[APPLET, &[&habit]].concat(), Cipher::TripleDes);
        bank.tear_wave(Meddling::CutAfter);
        let again =
            bank.at_till(|terminal, card| wave(terminal, &mut Meddler(card, start, forged), PAY));
        assert!(matches!(again, Outcome::Alarm(_)), "{again:?}");
        assert_eq!(bank.cleared(), (2500, [7000, 3000, 0, 1]));
    }
}

/// Version 0.1 wrote down no balance but the one in tag 9F10, and nothing to authenticate by.
#[test]
fn a_tear_that_an_earlier_release_wrote_down_is_settled() {
    for (habits, cut, expected) in [
        (&[UNLOGGED, NO_PROOF][..], Meddling::CutAfter, Resolution::Done),
        (&[UNLOGGED, NO_PROOF], Meddling::CutBefore, Resolution::NotDone),
        (APPLET, Meddling::CutAfter, Resolution::Exception(Doubt::WrongProof)),
    ] {
        let (mut bank, disk) = (Bank::loaded(habits, Cipher::TripleDes), Disk::default());
        bank.journal = Journal::open(Storage(disk.clone(), Plan::default()), []);
        bank.tear_wave(cut);
        let mut begun: serde_json::Value = serde_json::from_str(&disk.take()[0]).unwrap();
        let work = begun["begun"]["work"]["bank"].as_object_mut().unwrap();
        work.remove("before_fen").unwrap();
        work.remove("unchecked");
        work.remove("challenge").unwrap();
        let earlier = serde_json::from_value(begun).unwrap();
        bank.journal = Journal::open(Storage(disk, Plan::default()), [earlier]);
        assert_eq!(bank.recover(), expected);
    }
}

#[test]
fn a_trace_of_a_tap_that_did_not_ask_for_the_balance_still_replays() {
    struct Recorder<'a>(&'a mut Chip, String);

    impl CardLink for Recorder<'_> {
        fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
            self.0.reset()
        }

        fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
            let answer = self.0.transmit(command)?;
            if !command.starts_with(&[0x80, 0xCA]) {
                for (mark, bytes) in [('>', command), ('<', &answer)] {
                    self.1 += &format!("2026-12-20 08:15:30 card {mark} {}\n", Hex(bytes));
                }
            }
            Ok(answer)
        }
    }

    Bank::loaded(&[], Cipher::TripleDes).at_till(|terminal, card| {
        let mut recorder = Recorder(card, String::new());
        let receipt = wave(terminal, &mut recorder, PAY).approved().unwrap();
        let mut replay = Replay::new(&recorder.1, Party::Card).unwrap();
        assert_eq!(wave(terminal, &mut replay, PAY), Outcome::Approved(receipt));
    });
}

#[test]
fn a_profile_with_a_wrong_habit_is_refused() {
    let text = Profile::built_in_text("bank").unwrap();
    for (table, line, why) in [
        ("[chip]", "bank.hidden = '9F'", "two bytes"),
        ("[chip]", "bank.proof = 'bare'", "unknown variant"),
        ("[application.bank]", "log_format = '9F02'", "a log format"),
        ("[application.bank]", "load_log_format = '9F4EF1'", "a log format"),
    ] {
        let refusal =
            Profile::parse(&text.replace(table, &format!("{table}\n{line}"))).err().unwrap();
        assert!(refusal.to_string().contains(why), "{refusal}");
    }
}
