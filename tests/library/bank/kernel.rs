//! The kernel's steps, with a real card's answers and with our own card.

use pboc_core::tlv::TlvError;
use pboc_core::{DateTime, Hex, LinkError, hex};
use pboc_proto::bank::certificates::{Authority, Invalid};
use pboc_proto::bank::{Capabilities, Iad, Missing, Path, ResponseCode, Tvr, tags};
use pboc_terminal::bank::Refusal;
use pboc_terminal::{Error, Tearing};

use super::real_card::{ANSWERS, CA_MODULUS};
use super::*;

/// A card that gives the first listed answer whose command begins as the terminal's does.
struct Recorded(Vec<(String, String)>, &'static str);

impl Recorded {
    /// The real card, with these answers before its own.
    fn real(first: &[(&str, &str)]) -> Self {
        Self(first.iter().chain(ANSWERS).map(|&(ask, say)| (ask.into(), say.into())).collect(), "")
    }
}

impl CardLink for Recorded {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        Ok(Vec::new())
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let is_select = command[1] == 0xA4;
        let asked = format!("{}{}", if is_select { "" } else { self.1 }, Hex(command));
        if is_select {
            self.1 = if command.ends_with(b"DDF01\0") { "/" } else { "" };
        }
        let known = self.0.iter().find(|(start, _)| asked.starts_with(start));
        Ok(hex::decode(known.map_or("6A82", |known| &known.1)).unwrap())
    }
}

fn purchase(settings: Settings, now: DateTime, amount: u32) -> Kernel {
    let mut kernel = Kernel::new(settings, Transaction::Purchase, now, &mut SeededRandom::new(1));
    kernel.set_amount(fen(amount));
    kernel
}

fn results(kernel: &Kernel) -> String {
    format!("{} {} {}", kernel.tvr(), kernel.tsi(), Hex(kernel.get(tags::CVM_RESULTS).unwrap()))
}

#[test]
fn a_real_card_is_read_and_passes_sda() {
    let mut settings = Settings::default();
    settings.capabilities = Capabilities::SIGNATURE | Capabilities::SDA;
    let key = hex::decode(CA_MODULUS).unwrap();
    settings.authorities = vec![Authority::from_parts([0xA0, 0, 0, 3, 0x33], 0x0B, key, vec![3])];
    let (mut card, then) = (Recorded::real(&[]), DateTime([0x20, 0x15, 1, 1, 0, 0, 0]));
    let mut kernel = purchase(settings, then, 100);
    assert_eq!(drive(&mut kernel, &mut card), Pause::Issuer);
    assert_eq!(kernel.candidates()[0].label, "BCTC CREDIT");
    assert_eq!(kernel.card_number().unwrap().serial().to_string(), "00621444100001010301");
    assert_eq!(
        (kernel.authenticity(), results(&kernel)),
        (Some(Ok(())), "0000008000 E800 1E0300".into())
    );
    assert_eq!(kernel.cash(&mut card).unwrap().balance, fen(100_000));
    assert_eq!(
        Hex(kernel.field55().get(tags::CRYPTOGRAM).unwrap()).to_string(),
        "EB1AFA6A1E132063"
    );
}

/// The real card's fourth TVR byte for 50.00 under a floor limit of 100.00.
fn risk(mut settings: Settings, seed: u64, first: &[(&str, &str)]) -> u8 {
    (settings.capabilities, settings.floor_limit) = (Capabilities::SIGNATURE, fen(10_000));
    let mut kernel =
        Kernel::new(settings, Transaction::Purchase, NOW, &mut SeededRandom::new(seed));
    kernel.set_amount(fen(5000));
    drive(&mut kernel, &mut Recorded::real(first));
    kernel.tvr().0[3]
}

/// EMV Book 3, 10.6.2 and 10.6.3.
#[test]
fn random_selection_and_the_velocity_check() {
    // Halfway from the threshold to the floor limit, the share is halfway from 20 to 80 in 99.
    let mut settings = Settings::default();
    (settings.random_selection.percent, settings.random_selection.most_percent) = (20, 80);
    let picked = (0..400).filter(|&seed| risk(settings.clone(), seed, &[]) == 0x10).count();
    assert!((170..235).contains(&picked), "{picked} of 400");

    // The limits are 2 and 4, and the last online ATC is 5.
    let options = ("80A8", "771A82027C00940C0801010010010400180101019F1401029F2301049000");
    for (atc, expected) in
        [("0007", 0x00), ("0008", 0x40), ("0009", 0x40), ("000A", 0x60), ("0005", 0x60)]
    {
        let counters =
            [options, ("80CA9F13", "9F130200059000"), ("80CA9F36", &format!("9F3602{atc}9000"))];
        assert_eq!(risk(Settings::default(), 1, &counters), expected, "ATC {atc}");
    }
}

#[test]
fn selection_without_a_directory_and_with_a_crowded_one() {
    let labels = |first: &[(&str, &str)]| {
        let mut kernel = purchase(Settings::default(), NOW, 1);
        let pause = kernel.advance(&mut Recorded::real(first)).unwrap();
        (pause, kernel.candidates().iter().map(|one| one.label.clone()).collect::<Vec<_>>())
    };
    let (credit, debit) = (ANSWERS[3].1, "6F128408A000000333010101A5065001448701019000");
    let by_prefix = [("00A404000E", "6A82"), ("00A4040007A0000003330101", credit)];
    assert_eq!(labels(&by_prefix), (Pause::Identified, vec!["BCTC CREDIT".into()]));
    let with_next = [by_prefix[0], by_prefix[1], ("00A4040207", debit)];
    assert_eq!(labels(&with_next), (Pause::Choice, vec!["D".into(), "BCTC CREDIT".into()]));
    let crowded = "7043 610D4F08A000000333010106500145 0000 61104F08A000000333010102500143870102 \
                   610C4F07A0000000031010500156 61104F08A000000333010101500144870101 9000";
    assert_eq!(
        labels(&[("/00B2010C", crowded)]),
        (Pause::Choice, ["D", "C", "E"].map(String::from).into())
    );
}

#[test]
fn broken_card_data_is_a_clear_error() {
    for (first, why) in [
        (("00B20114", "70059F08020030"), Refusal::Repeated(tags::CARD_VERSION)),
        (("00B20114", "7084FFFFFFFF"), Refusal::NotTlv(TlvError::BadLength(tags::RECORD))),
        (("00B20114", "70039F0802"), Refusal::NotTlv(TlvError::Cut(tags::CARD_VERSION))),
        (("00B2011C", "7000"), Refusal::Missing(Missing(tags::EXPIRY))),
        (("80A8", "80067C0008020100"), Refusal::Missing(Missing(tags::AFL))),
        (("80A8", "80017C"), Refusal::Missing(Missing(tags::AIP))),
    ] {
        let mut card = Recorded::real(&[(first.0, &format!("{}9000", first.1))]);
        assert_eq!(purchase(Settings::default(), NOW, 1).advance(&mut card), Err(why.into()));
    }
}

#[test]
fn no_changed_answer_panics_the_kernel() {
    for (index, (command, answer)) in ANSWERS.iter().enumerate() {
        let answer = hex::decode(answer).unwrap();
        for (at, byte) in
            (0..answer.len().min(150)).flat_map(|at| [0x00, 0x82, 0xFF].map(|b| (at, b)))
        {
            let (mut changed, mut card) = (answer.clone(), Recorded::real(&[]));
            changed[at] = byte;
            card.0[index] = (command.to_string(), Hex(&changed).to_string());
            let mut kernel = purchase(Settings::always_online(), NOW, 1);
            let ends = |_| {
                kernel.choose(0);
                kernel.give_pin(PinEntry::Online);
                kernel.give_answer(None);
                matches!(kernel.advance(&mut card), Ok(Pause::Finished(_)) | Err(_))
            };
            assert!((0..8).any(ends), "{command}, byte {at}");
        }
    }
}

#[test]
fn it_pauses_where_a_device_needs_to() {
    let mut bank = Bank::new();
    let mut kernel =
        Kernel::new(Settings::always_online(), Transaction::Load, NOW, &mut SeededRandom::new(1));
    let next = |kernel: &mut Kernel, bank: &mut Bank| kernel.advance(&mut bank.card).unwrap();
    assert_eq!(
        [next(&mut kernel, &mut bank), next(&mut kernel, &mut bank)],
        [Pause::Amount, Pause::Amount]
    );
    assert_eq!(kernel.cash(&mut bank.card).unwrap().ceiling, Some(fen(100_000)));
    kernel.set_amount(fen(700));
    assert_eq!(
        [next(&mut kernel, &mut bank), next(&mut kernel, &mut bank)],
        [Pause::Identified, Pause::OnlinePin]
    );
    kernel.give_pin(PinEntry::Online);
    assert_eq!(next(&mut kernel, &mut bank), Pause::Issuer);
    assert_eq!(results(&kernel), "8000048800 6800 020000");

    let request = Request::new(number(), terminal_id(1), kernel.field55(), Some(PIN.clone()));
    let answer = bank.host.authorise_bank(&request).unwrap();
    let end = bank.complete(&mut kernel, Some(answer));
    assert_eq!((end.result, end.reversal_due, end.in_doubt), (Ok(()), false, false));
    assert_eq!(results(&kernel), "8000048800 7C00 020000");
    assert_eq!(kernel.get(tags::SCRIPT_RESULTS), Some(&[0x20, 0, 0, 0, 0][..]));
    assert_eq!(Iad::of(&kernel.field55()).unwrap().cvr.to_string(), "03603000");
}

#[test]
fn a_reversal_is_due_only_where_the_issuer_may_have_moved_money() {
    let mut bank = Bank::new();
    let mut ending = |kind, change: fn(&mut Answer), tear| {
        let (mut kernel, request) = bank.request(kind, 100);
        let mut answer = bank.host.authorise_bank(&request).unwrap();
        change(&mut answer);
        kernel.give_answer(Some(answer).filter(|answer| !answer.data.is_empty()));
        let end = conclude(&mut kernel, &mut Tearing::at(tear, &mut bank.card));
        let scripts = Hex(kernel.get(tags::SCRIPT_RESULTS).unwrap_or_default()).to_string();
        (end.result.is_ok(), end.reversal_due, kernel.tvr().0[4], scripts)
    };
    let unanswered: fn(&mut Answer) = |answer| answer.data.clear();
    let wrong_arpc: fn(&mut Answer) = |answer| answer.data[7] ^= 1;
    let wrong_script: fn(&mut Answer) = |answer| *answer.data.last_mut().unwrap() ^= 1;
    assert_eq!(ending(Transaction::Purchase, unanswered, 99), (false, true, 0x00, "".into()));
    assert_eq!(ending(Transaction::Balance, unanswered, 99), (false, false, 0x00, "".into()));
    assert_eq!(ending(Transaction::Purchase, |_| {}, 2), (false, true, 0x00, "".into()));
    assert_eq!(ending(Transaction::Load, wrong_arpc, 99), (false, true, 0x40, "".into()));
    assert_eq!(
        ending(Transaction::Load, wrong_script, 99),
        (false, true, 0x10, "1100000000".into())
    );
    let declined: fn(&mut Answer) = |answer| *answer = Answer::new(ResponseCode(*b"05"), vec![0]);
    assert_eq!(ending(Transaction::Purchase, declined, 99), (false, false, 0x00, "".into()));
    assert_eq!(cash(&mut bank.card), fen(0));
}

#[test]
fn an_offline_pin_is_asked_for_until_it_is_right_or_blocked() {
    let (mut bank, mut settings) = (Bank::new(), settings());
    settings.capabilities.set(Capabilities::ONLINE_PIN, false);
    let mut with_pins = |pins: &[&str]| {
        let mut kernel = purchase(settings.clone(), NOW, 100);
        for (pin, tries) in pins.iter().zip([3, 2, 1]) {
            assert_eq!(
                drive(&mut kernel, &mut bank.card),
                Pause::OfflinePin { tries_left: Some(tries) }
            );
            kernel.give_pin(pin.parse().map_or(PinEntry::Bypassed, PinEntry::Offline));
        }
        assert_eq!(drive(&mut kernel, &mut bank.card), Pause::Issuer);
        let request = Request::new(number(), terminal_id(1), kernel.field55(), None);
        let code = bank.host.authorise_bank(&request).unwrap().code;
        format!("{} {} {code}", results(&kernel), Iad::of(&request.data).unwrap().cvr)
    };
    assert_eq!(with_pins(&["0000", "123456"]), "0000008000 E800 410302 03A43002 00");
    assert_eq!(with_pins(&[""]), "0000088000 E800 1F0002 03A0B002 55");
    assert_eq!(with_pins(&["0000"; 3]), "0000208000 E800 1F0002 03A6F002 55");
}

#[test]
fn offline_nothing_forged_is_paid_with() {
    for cipher in Cipher::ALL {
        let mut bank = Bank::with(&[], cipher);
        bank.approves(Order::Load(fen(1000)));
        for (contactless, tag, start, blamed) in [
            (false, tags::ISSUER_CERTIFICATE, "00B2", tags::ISSUER_CERTIFICATE),
            (false, tags::EXPIRY, "00B2", tags::CARD_CERTIFICATE),
            (false, tags::FORMAT_1, "0088", tags::DYNAMIC_SIGNATURE),
            (true, tags::DYNAMIC_SIGNATURE, "80A8", tags::DYNAMIC_SIGNATURE),
            (true, tags::CARD_AUTHENTICATION, "80A8", tags::DYNAMIC_SIGNATURE),
        ] {
            let mut settings = settings();
            (settings.contactless, settings.terminal_type) = (contactless, 0x23);
            let mut forger = Meddler(&mut bank.card, start, Meddling::Flip(tag));
            let end = conclude(&mut purchase(settings, NOW, 100), &mut forger);
            assert_eq!(
                end.result,
                Err(Error::from(Refusal::NotAuthentic(Invalid::Signature(blamed))))
            );
        }
        assert_eq!(cash(&mut bank.card), fen(1000));
    }
}

#[test]
fn df69_chooses_the_suite_and_dates_are_checked() {
    let mut bank = Bank::with(&[], Cipher::Sm4);
    bank.approves(Order::Load(fen(1000)));
    for (offer_sm, cipher, index) in [(true, Cipher::Sm4, 0xF2), (false, Cipher::TripleDes, 0xF1)] {
        let mut settings = settings();
        settings.offer_sm = offer_sm;
        let mut kernel = purchase(settings, NOW, 100);
        assert_eq!(conclude(&mut kernel, &mut bank.card).result, Ok(()));
        assert_eq!(
            (kernel.path(), results(&kernel)),
            (Path::Cash, "0000000000 E800 1F0002".into())
        );
        assert_eq!(
            (Iad::of(&kernel.field55()).unwrap().cipher, kernel.get(tags::CA_INDEX)),
            (cipher, Some(&[index][..]))
        );
    }
    for (day, result) in [
        ([0x20, 0x26, 0x12, 0x19], Tvr::NOT_YET_EFFECTIVE),
        ([0x20, 0x36, 0x12, 0x21], Tvr::EXPIRED),
    ] {
        let mut kernel = purchase(settings(), pboc_core::Date(day).at(0, 0, 0).unwrap(), 100);
        assert_eq!((drive(&mut kernel, &mut bank.card), kernel.tvr()), (Pause::Issuer, result));
    }
}
