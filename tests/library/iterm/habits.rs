//! Terminals that do only what Appendix D prints.

use pboc_core::{CardLink, Hex, Random, SeededRandom, Status, hex};
use pboc_crypto::{Cipher, Hash, PrivateKey, PublicKey};
use pboc_host::{CaLevel, Centre, Ending, NewCertificate, NewIterm};
use pboc_iterm::pki::{Request, Role};
use pboc_iterm::{
    CentreError, Credential, Dialect, Habit, Identity, Instruction, Interface, Order, Session,
    Suite,
};
use pboc_proto::bank::Event;

use super::commands::{PURCHASE, two_centres};
use super::relay::honestly;
use super::{LOAD, PAY, Scene, ask, open, today};
use crate::scheme::{fen, host};

const MIXTURES: u64 = 2;

/// Each habit alone, all at once, and seeded mixtures.
pub(super) fn each_habit_and_mixtures() -> Vec<Vec<Habit>> {
    let mut sets: Vec<_> = Habit::ALL.iter().map(|&habit| vec![habit]).collect();
    sets.push(Habit::ALL.into());
    for seed in 0..MIXTURES {
        let mut coins = vec![0; Habit::ALL.len()];
        SeededRandom::new(seed).fill(&mut coins);
        let chosen = Habit::ALL.iter().zip(coins).filter(|(_, coin)| coin % 2 == 0);
        sets.push(chosen.map(|(&habit, _)| habit).collect());
    }
    sets
}

#[test]
fn every_transaction_runs_with_every_habit_in_every_suite() {
    for suite in [Suite::Rsa, Suite::Rsa1024, Suite::Sm2] {
        let mut scene = Scene::new(suite);
        for (round, habits) in (1..).zip(each_habit_and_mixtures()) {
            scene.terminal.take_up(&habits);
            scene.terminal.desk.interface = Some(Interface::Contact);
            assert_eq!(scene.approves(LOAD).receipt.amount, fen(100));
            // With or without a notice, the load is settled at once.
            assert_eq!(scene.host.audit().unwrap().suspense.fen(), 0, "{habits:?}");
            assert_eq!(scene.approves((Order::Ecash, "")).receipt.ecash, Some(fen(100 * round)));
            scene.terminal.desk.interface = Some(Interface::Contactless);
            assert_eq!(scene.approves(PAY).receipt.amount, fen(250));
            let expected = [100, 250].map(|each| i64::from(each * round));
            assert_eq!(scene.settled(&format!("{suite:?} {habits:?}")), expected);
        }
    }
}

#[test]
fn a_habit_has_one_name() {
    for habit in Habit::ALL {
        assert_eq!(serde_json::json!(habit), habit.name());
    }
}

#[test]
fn the_centre_s_handshake_is_that_of_appendices_b_and_d() {
    let mut scene = Scene::new(Suite::Rsa1024);
    let (_, carried) = scene.through(PAY, honestly);
    let with_ins = |ins| carried.iter().filter(move |(command, _)| command[1] == ins);
    assert_eq!(Hex(&carried[0].0).to_string(), "7E25000021");
    assert!(with_ins(0x2A).any(|(command, _)| Hex(command).to_string() == "7E2A000014"));
    // Tables D.24 and D.26 have no Le.
    for (command, _) in with_ins(0x26).chain(with_ins(0x27)) {
        assert_eq!(command.len(), 5 + usize::from(command[4]));
    }
    let pointed_at = |flag: u8| {
        let (command, _) = with_ins(0x26).find(|(command, _)| command[5] & flag != 0).unwrap();
        Hex(&command[7 + usize::from(command[6])..]).to_string()
    };
    // The UTF8String "channel", and a SubjectPublicKeyInfo of RSA-1024 (RFC 3279, 2.3.1).
    assert!(pointed_at(0x20).starts_with("0C076368616E6E656C"));
    assert!(pointed_at(0x10).starts_with("30819F300D06092A864886F70D0101010500"));
    // sha1WithRSAEncryption.
    assert!(Hex(&with_ins(0x26).next().unwrap().0).to_string().contains("2A864886F70D010105"));
    // Appendix B: E1 and S1 have 128 bytes.
    for ins in [0x29, 0x28] {
        assert_eq!(with_ins(ins).next().unwrap().1.len(), 128 + 2);
    }
}

#[test]
fn the_habits_of_the_commands_show() {
    let (mut scene, a, _) = two_centres();
    scene.terminal.take_up(&[Habit::PrintedLe]);
    for (command, answer) in
        [("7E25000000", "6C21"), ("7E100000", "6C01"), ("7E110000010100", "6700")]
    {
        assert_eq!(scene.terminal.ask(command), answer);
    }
    scene.terminal.take_up(&[Habit::ExactLe]);
    for (command, answer) in [("7E23010100", "61FF"), ("7E240000FF", "6C20")] {
        assert_eq!(scene.terminal.ask(command), answer);
    }
    assert_eq!(ask(&mut open(&mut scene.terminal, &a), "7E42000000"), "6C06");

    scene.terminal.take_up(&[Habit::ListedObjects, Habit::NoneIs6985]);
    scene.terminal.will_type("123456");
    let session = &mut open(&mut scene.terminal, &a);
    assert_eq!(ask(session, "7E46000000"), "6985");
    let answer = hex::decode(&ask(session, PURCHASE)).unwrap();
    let objects = pboc_core::tlv::objects(&answer[1..answer.len() - 2]);
    let tags: Vec<_> = objects.map(|object| object.unwrap().tag.to_string()).collect();
    // Table D.43.
    assert_eq!(tags.join(" "), "95 9A 9F37 82 9F36 9F27 9F26 9F10 9F34 9F41 84 9F09");
}

#[test]
fn a_terminal_that_needs_the_offsets_refuses_a_body_without_them() {
    let mut scene = Scene::new(Suite::Sm2);
    scene.terminal.take_up(&[Habit::NeedsOffsets]);
    for flag in [0x10, 0x20] {
        let (outcome, carried) = scene.through(PAY, |_, command, terminal| {
            let mut command = command.to_vec();
            if command[1] == 0x26 {
                command[5] &= !flag;
            }
            terminal.transmit(&command)
        });
        assert_eq!((outcome, &carried.last().unwrap().1[..]), (Ending::Failed, &[0x6A, 0x80][..]));
    }
}

#[test]
fn sha_256_and_a_longer_key_are_refused_only_by_habit() {
    let mut scene = Scene::new(Suite::Rsa1024);
    let root = scene.host.suite_root(Suite::Rsa1024, CaLevel::First).unwrap();
    for (habit, bits, hash) in
        [(Habit::Sha1Only, 1024, Hash::Sha256), (Habit::ShortKeys, 1280, Hash::Sha1)]
    {
        let random = &mut SeededRandom::new(1);
        let key = PrivateKey::generate(Cipher::TripleDes, bits, random).unwrap();
        let mut new = NewCertificate::new(Role::Channel);
        new.rsa_hash = hash;
        let issued = scene.host.certify(&Request::new("A", key.public()), &new).unwrap();
        let own = Credential { certificate: issued.certificate, key };
        let centre = [Identity::new(root.clone(), own.clone(), own)];
        let mut refusal_with = |habits: &[Habit]| {
            scene.terminal.take_up(habits);
            Session::open(&mut scene.terminal, &centre, today(), random).err()
        };
        let verify = Instruction::VerifyServerCertificate { sm: false };
        assert_eq!(refusal_with(&[]), None);
        assert_eq!(refusal_with(&[habit]), Some(CentreError::Refused(verify, Status(0x6988))));
    }
}

#[test]
fn an_rsa_1024_terminal_under_the_longer_root_is_served_with_the_longer_keys() {
    let (host, mut new) = (host(), NewIterm::new(Suite::Rsa1024));
    let pin = host.centre_pin_certificate(Centre::DEFAULT_NAME, Cipher::TripleDes).unwrap();
    assert!(matches!(pin.key(), PublicKey::Rsa(key) if key.size() == 256));
    new.pin_certificates = vec![pin];
    let mut scene = Scene::with(host, &new, Dialect::default(), Cipher::TripleDes);
    scene.approves(LOAD);
    assert_eq!(scene.settled("longer root"), [100, 0]);
}

#[test]
fn a_terminal_that_gives_its_certificate_only_late_is_served() {
    let (mut scene, mut has_exported) = (Scene::new(Suite::Rsa1024), false);
    let (outcome, _) = scene.through(PAY, |_, command, terminal| {
        has_exported |= command[1] == 0x29;
        if command[1] == 0x23 && !has_exported {
            return terminal.reset().map(|_| vec![0x69, 0x85]);
        }
        terminal.transmit(command)
    });
    assert_eq!(outcome, Ending::Approved);
}

#[test]
fn the_algorithm_byte_comes_first_in_client_sign_where_both_ends_say_so() {
    let mut first = Dialect::default();
    first.algorithm_first = true;
    let mut scene = Scene::with(host(), &NewIterm::new(Suite::Sm2), first, Cipher::TripleDes);
    let (outcome, carried) = scene.through(PAY, honestly);
    let (sign, _) = carried.iter().find(|(command, _)| command[1] == 0x28).unwrap();
    assert_eq!((outcome, &sign[5..38], sign[38]), (Ending::Approved, &carried[0].1[..33], 0xA2));

    scene.centre =
        Centre::new(scene.host.clone(), Centre::DEFAULT_NAME, Dialect::default()).unwrap();
    assert_eq!(scene.visit(PAY).outcome, Ending::Failed);
}

/// D.4.6.4: 00 00 reads a reversal and 00 01 clears it, and 01 00 reads a notice and 01 01 clears it.
#[test]
fn p1_and_p2_of_get_reversal_info_may_be_as_the_text_has_them() {
    let (mut scene, a, _) = two_centres();
    scene.terminal.take_up(&[Habit::SwappedP1P2]);
    scene.terminal.will_type("123456,123456,123456,123456");
    let unreachable = "7E410100010100";
    let declined_with_script = "7E41010012 00 8A023035 720B 8609 841E00000400000000 00";
    let session = &mut open(&mut scene.terminal, &a);
    for ending in [unreachable, declined_with_script].repeat(2) {
        assert!(ask(session, PURCHASE).starts_with("02"));
        assert!(ask(session, ending).starts_with("01"));
    }
    assert!(ask(session, "7E46000000").contains("9F36020001"));
    assert_eq!(ask(session, "7E46000100"), "9000");
    assert!(ask(session, "7E46010000").contains("9F36020002"));
    assert_eq!(ask(session, "7E46010100"), "9000");

    let collected = session.collect(&mut scene.host, scene.id).unwrap();
    let events: Vec<_> = collected.iter().map(|advice| advice.event).collect();
    assert_eq!(events, [Event::Reversal, Event::ScriptNotice]);
    assert_eq!(scene.terminal.device.memory().waiting(), 0);
}

/// Table D.58 has the result 00, so a terminal may keep the reversal of what it has approved.
#[test]
fn a_purchase_with_a_receipt_is_never_reversed() {
    let (mut scene, a, _) = two_centres();
    scene.terminal.take_up(&[Habit::KeepsReversal]);
    scene.terminal.will_type("123456");
    scene.terminal.desk.interface = Some(Interface::Contactless);
    let session = &mut open(&mut scene.terminal, &a);
    assert!(ask(session, PURCHASE).starts_with("02"));
    assert!(ask(session, "7E41010005008A02303000").starts_with("00"));
    assert!(ask(session, "7E46000000").starts_with("00000000000250"));

    let mut scene = Scene::new(Suite::Sm2);
    scene.terminal.take_up(&[Habit::KeepsReversal]);
    scene.approves(PAY);
    assert_eq!(scene.settled("cleared"), [0, 250]);

    // The reversal and the result are stored, and the clearing is not.
    scene.terminal.desk.saves_left = Some(2);
    assert_eq!(scene.visit(PAY).outcome, Ending::Unknown);
    assert_eq!(scene.settled("not cleared"), [0, 250]);
}
