//! Appendix D, command by command.

use pboc_core::{CardLink, Hex, Random, SeededRandom, hex};
use pboc_host::{CaLevel, NewIterm};
use pboc_iterm::ccid::{Message, Next};
use pboc_iterm::{Dialect, Identity, Signal, Suite};

use super::{Scene, ask, open, outside_centre};
use crate::scheme::host;

const SELECT: &str = "00A4040008A00000033301010100";
pub(super) const PURCHASE: &str = "7E4100000F000000000250261220081530DD01AA00";

/// A terminal whose two centres are outside the scheme.
pub(super) fn two_centres() -> (Scene, [Identity; 1], [Identity; 1]) {
    let (host, mut new) = (host(), NewIterm::new(Suite::Sm2));
    let (a, b) = (outside_centre(&host, "A", 10), outside_centre(&host, "B", 20));
    (new.pin_certificates, new.level) =
        (vec![a[0].pin.certificate.clone(), b[0].pin.certificate.clone()], CaLevel::First);
    (Scene::with(host, &new, Dialect::default(), pboc_crypto::Cipher::TripleDes), a, b)
}

fn ascii(text: &str) -> String {
    Hex(text.as_bytes()).to_string()
}

#[test]
fn the_management_commands_and_table_d_61() {
    let terminal = &mut Scene::new(Suite::Sm2).terminal;
    let information = [
        format!("0117{}", ascii("00000000000000000000001")),
        format!("020C{}", ascii("PBOC-ITERM 1")),
        format!("03023031040D{}050130", ascii("6228000100001")),
        format!("060C{}0708{}9000", ascii("PBOC VIRTUAL"), ascii("00000000")),
    ];
    for (command, answer) in [
        ("7E100001", &*information.concat()),
        ("7E10000001", "1B9000"),
        ("7E10000002", "6C01"),
        ("7E100002", "6A86"),
        ("7E1000000100", "6700"),
        ("7E10", "6700"),
        ("7F10000001", "6E00"),
        ("7E2B000001AA", "6E00"),
        ("7E30000000", "6D00"),
        ("7E1100000104", "6A80"),
        ("7E1100000103", "9000"),
        ("7E1200000102", "9000"),
        ("7E13050001AA", "6A86"),
        ("7E13011F024142", "6700"),
        ("7E13020204C4E3BAC3", "9000"),
        ("7E24000010", "6985"),
        ("7E42000000", "6982"),
        ("7E50000001AA", "6986"),
    ] {
        assert_eq!(terminal.ask(command), answer, "{command}");
    }
    let panel = terminal.desk.shown.last().unwrap();
    assert_eq!(
        (panel.buzzer, panel.led, &*terminal.display()),
        (Signal::Pulsing, Signal::On, "[From the computer]||  你好")
    );
    // D.2.5.3's example, and one whose second command fails.
    assert_eq!(
        terminal.ask("7E16000018 00A4040007A0000003330101 2C 0084000004 2C 0084000008").len(),
        20
    );
    assert_eq!(
        terminal.ask("7E16000017 00A4040007A0000003330101 2C 00A40400050102030405"),
        "026A82"
    );
}

#[test]
fn a_certificate_is_read_in_pieces() {
    let mut scene = Scene::new(Suite::Sm2);
    let root = scene.host.root_certificate(pboc_crypto::Cipher::Sm4, CaLevel::First).unwrap();
    let terminal = &mut scene.terminal;
    assert_eq!(terminal.ask("7E230001"), "61FF");
    let (der, rest) = (Hex(root.der()).to_string(), root.der().len() - 256);
    assert_eq!(terminal.ask("7E24000000"), format!("{}61{rest:02X}", &der[..512]));
    assert_eq!(terminal.ask("7E240000FF"), format!("{}9000", &der[512..]));
    assert_eq!(terminal.ask("7E230101"), "6120");
    assert_eq!(
        terminal.ask("7E24000020"),
        format!("{}9000", Hex(&pboc_crypto::sm3(&[root.der()])))
    );
}

#[test]
fn each_centre_has_its_own_pin_key_and_its_own_reversals() {
    let (mut scene, a, b) = two_centres();
    for (own, other) in [(&a, &b), (&b, &a)] {
        scene.terminal.will_type("123456");
        let session = &mut open(&mut scene.terminal, own);
        assert_eq!(ask(session, "7E46000000"), "6A80");
        assert!(ask(session, PURCHASE).starts_with("029505"));
        let holder = hex::decode(&ask(session, "7E41000100")).unwrap();
        let pin = pboc_core::tlv::find(&holder[..holder.len() - 2], pboc_core::tlv::Tag(0x99))
            .unwrap()
            .unwrap();
        let open_with = |centre: &[Identity; 1]| {
            Some(Hex(&centre[0].pin.key.decrypt(pin, &mut SeededRandom::new(1))?).to_string())
        };
        assert_eq!((open_with(own), open_with(other)), (Some("0612567EFFFEFFFF".into()), None));
    }
    scene.terminal.lose_power();
    for (centre, atc) in [(&b, "9F36020002"), (&a, "9F36020001")] {
        let session = &mut open(&mut scene.terminal, centre);
        assert_eq!([ask(session, "7E46010000"), ask(session, "7E46000100")], ["6985", "6A80"]);
        let reversal = ask(session, "7E46000000");
        assert!(
            reversal.starts_with("02000000000250261220081530DD01AA5A") && reversal.contains(atc),
            "{reversal}"
        );
        assert_eq!([ask(session, "7E46010000"), ask(session, "7E46000000")], ["9000", "6A80"]);
    }
}

#[test]
fn a_reversal_that_is_never_fetched_is_never_overwritten() {
    let (mut scene, a, _) = two_centres();
    scene.terminal.will_type(&["123456"; 33].join(","));
    let session = &mut open(&mut scene.terminal, &a);
    for _ in 0..32 {
        assert!(ask(session, PURCHASE).starts_with("02"));
        assert_eq!(ask(session, PURCHASE), "6985");
        // The issuer cannot be reached, and the terminal does not approve by itself.
        assert!(ask(session, "7E410100010100").starts_with("01DF3105"));
    }
    assert_eq!(ask(session, PURCHASE), "6A84");
    assert!(ask(session, "7E46000000").contains("9F36020001"));
}

#[test]
fn a_chained_record_and_the_centre_s_own_data_have_their_limits() {
    let (mut scene, a, _) = two_centres();
    scene.terminal.will_type("123456");
    let purchase = |own: usize| {
        let objects = format!("DD{:02X}{}", own - 2, "AA".repeat(own - 2));
        format!("7E410000{:02X}000000000250261220081530{objects}00", 12 + own)
    };
    let mut session = open(&mut scene.terminal, &a);
    assert_eq!(ask(&mut session, &purchase(129)), "6A84");
    assert!(ask(&mut session, &purchase(128)).starts_with("02"));
    drop(session);
    let piece = format!("7F2B000180{}", "00".repeat(128));
    assert_eq!([(); 8].map(|()| scene.terminal.ask(&piece)), ["9000"; 8]);
    assert_eq!(scene.terminal.ask("7F2B00010100"), "6700");
}

#[test]
fn data_objects_and_the_offline_pin() {
    let (mut scene, a, _) = two_centres();
    scene.terminal.will_type("123455,123456,123456");
    let mut session = open(&mut scene.terminal, &a);
    for (command, answer) in [
        ("7E450000089F79065A005F2A0200", "9F79060000000000005A076228000100001F5F2A0201569000"),
        ("7E45000002990800", "6A80"),
        // EMV Book 4, A1: the cardholder's, unattended, and online only.
        ("7E450000039F350100", "9F3501349000"),
        ("7E42000000", "0000000000009000"),
        ("7E4A000000", "63C2"),
        ("7E4A000000", "9000"),
        ("7E600000059F1A020344", "9000"),
        ("7E450000039F1A0200", "9F1A0203449000"),
        ("7E600000039F1A00", "9000"),
        ("7E600000039F0200", "6A80"),
        ("7E410100010100", "6985"),
        ("7E4100000C00000000025026132008153000", "6A80"),
        ("7E25000021", "6986"),
    ] {
        assert_eq!(ask(&mut session, command), answer, "{command}");
    }
    assert!(ask(&mut session, PURCHASE).contains("9F1A020156"));
    assert_eq!(
        [ask(&mut session, "7E450000039F360200"), ask(&mut session, "7E45000002990000")],
        ["9F360200039000", "6A80"]
    );
    assert!(ask(&mut session, "7E41010005008A02303500").starts_with("01"));

    // The PC gets the card back reset, with nothing selected.
    assert!(ask(&mut session, SELECT).ends_with("9000"));
    assert_eq!(ask(&mut session, "80CA9F1700"), "9F1701039000");
    assert!(!scene.terminal.ask("80CA9F1700").ends_with("9000"));
}

#[test]
fn ccid_answers_as_its_specification_says() {
    let super::Terminal { device, desk } = &mut Scene::new(Suite::Sm2).terminal;
    for (sent, answer) in [
        ("62 00000000 00 01 000000", "80 0C000000 00 01 000000 3B6800000073C84000009000"),
        ("65 00000000 00 02 000000", "81 00000000 00 02 000000"),
        ("65 00000000 01 03 000000", "81 00000000 01 03 020000"),
        ("6F 05000000 00 F1 000000 7E10000001", "80 03000000 00 F1 000000 1B9000"),
        ("69 00000000 00 04 000000", "81 00000000 00 04 400000"),
        // CCID 1.1, 6.2.6: 01 is a card that is present and inactive, and FE one that is mute.
        ("63 00000000 00 05 000000", "81 00000000 00 05 010000"),
        ("65 00000000 00 06 000000", "81 00000000 00 06 010000"),
        ("6F 05000000 00 07 000000 7E10000001", "80 00000000 00 07 41FE00"),
        ("62 00000000 00 08 000000", "80 0C000000 00 08 000000 3B6800000073C84000009000"),
        ("6F 05000000 00 09 000000 7E10000001", "80 03000000 00 09 000000 1B9000"),
    ] {
        let Next::Whole(message) = Message::take(&mut hex::decode(sent).unwrap()) else {
            panic!("{sent}")
        };
        assert_eq!(device.answer(&message, desk).encode(), hex::decode(answer).unwrap(), "{sent}");
    }
    assert!(matches!(
        Message::take(&mut hex::decode("6F 06010000 00 05 000000").unwrap()),
        Next::TooLong(_)
    ));
    // Noise, a frame with a wrong check byte, and a sound one.
    let line =
        &mut hex::decode("FF03 0306 65000000000007000000 00 0306 65000000000008000000 68").unwrap();
    assert_eq!((Message::take_framed(line).unwrap().sequence, line.len()), (8, 0));
}

#[test]
fn no_bytes_make_it_panic_or_change_its_memory_outside_a_channel() {
    let (terminal, random) = (&mut Scene::new(Suite::Sm2).terminal, &mut SeededRandom::new(4));
    let before = terminal.device.memory().clone();
    for _ in 0..20_000 {
        let mut bytes = [0; 40];
        random.fill(&mut bytes);
        let length = bytes[0] % 32;
        let header = [
            0x7E + bytes[1] % 8 / 7,
            0x10 + bytes[2] % 0x52,
            bytes[3] % 2 * (bytes[3] % 3 * 0x10),
            bytes[4] % 3,
            length,
        ];
        let answer =
            terminal.transmit(&[&header, &bytes[5..5 + usize::from(length)]].concat()).unwrap();
        assert!(answer.len() >= 2);
        Message::take_framed(&mut [&[3, 6, 0x6F, length, 0, 0, 0], &bytes[..]].concat());
    }
    assert_eq!(*terminal.device.memory(), before);
}

#[test]
fn a_contactless_card_gives_tag_5a_and_may_leave_before_the_issuer_answers() {
    let (mut scene, a, _) = two_centres();
    scene.terminal.desk.interface = Some(pboc_iterm::Interface::Contactless);
    scene.terminal.desk.leaves_at_a_key = true;
    scene.terminal.will_type("123456");
    let session = &mut open(&mut scene.terminal, &a);
    assert!(ask(session, PURCHASE).ends_with("9F02060000000002509000"));
    assert!(ask(session, "7E41000100").starts_with("5A076228000100001F5F340101"));
    assert!(ask(session, "7E41010005008A02303000").starts_with("00DF31"));
}

#[test]
fn a_main_balance_has_all_twelve_digits() {
    let (mut scene, a, _) = two_centres();
    scene.terminal.will_type("123456");
    let mut session = open(&mut scene.terminal, &a);
    assert!(ask(&mut session, "7E4300000C00000000000026122008153000").starts_with("02"));
    assert_eq!(ask(&mut session, "7E450000039F350100"), "9F3501349000");
    assert!(ask(&mut session, "7E4301000B009999999999998A02303000").starts_with("00"));
    assert_eq!(scene.terminal.display(), "Main account 9999999999.99");

    let mut scene = Scene::new(Suite::Sm2);
    for _ in 0..2 {
        scene.host.fund_account(crate::bank::PAN, crate::scheme::fen(4_000_000_000), None).unwrap();
    }
    scene.approves(super::BALANCE);
    assert_eq!(scene.terminal.display(), "Main account 80010000.00");
}
