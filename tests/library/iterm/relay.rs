//! A PC that does what it likes with the bytes.

use pboc_core::{CardLink, Hex, LinkError, SeededRandom, Status, hex};
use pboc_crypto::{Cipher, PrivateKey};
use pboc_host::{CaLevel, Ending};
use pboc_iterm::pki::{Authority, Certificate, Request, Role};
use pboc_iterm::{CentreError, Credential, Habit, Instruction, Session, Suite};

use super::{LOAD, PAY, Scene, Terminal, open, outside_centre, today};
use crate::bank::PAN;

/// It is given each message's number, its bytes and the terminal.
struct Relay<'a, F> {
    terminal: &'a mut Terminal,
    carried: Carried,
    carry: F,
}

/// Each command, with its answer.
type Carried = Vec<(Vec<u8>, Vec<u8>)>;
type Answer = Result<Vec<u8>, LinkError>;

impl<F: FnMut(usize, &[u8], &mut Terminal) -> Answer> CardLink for Relay<'_, F> {
    fn reset(&mut self) -> Answer {
        self.terminal.reset()
    }

    fn transmit(&mut self, command: &[u8]) -> Answer {
        let answer = (self.carry)(self.carried.len(), command, self.terminal);
        self.carried.push((command.into(), answer.clone().unwrap_or_default()));
        answer
    }
}

impl Scene {
    pub(super) fn through(
        &mut self,
        (order, typed): (pboc_iterm::Order, &str),
        carry: impl FnMut(usize, &[u8], &mut Terminal) -> Answer,
    ) -> (Ending, Carried) {
        self.terminal.will_type(typed);
        let mut relay = Relay { terminal: &mut self.terminal, carried: Vec::new(), carry };
        (self.centre.serve(order, &mut relay).outcome, relay.carried)
    }
}

pub(super) fn honestly(_: usize, command: &[u8], terminal: &mut Terminal) -> Answer {
    terminal.transmit(command)
}

fn changed(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 0x01;
    bytes
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Trick {
    ChangeCommand,
    ChangeAnswer,
    /// The centre gets the answer from an earlier visit.
    DropCommand,
    DropAnswer,
    Repeat,
    /// It reaches the terminal after the next one.
    Reorder,
    /// The terminal gets the command from an earlier visit.
    Replay,
}

fn tamper_with_each_message(suite: Suite, habits: &[Habit], order: (pboc_iterm::Order, &str)) {
    use Trick::*;
    let mut scene = Scene::new(suite);
    scene.terminal.take_up(habits);
    let (_, earlier) = scene.through(order, honestly);
    let (mut before, mut refused) = (scene.settled("honest"), 0);
    for trick in [ChangeCommand, ChangeAnswer, DropCommand, DropAnswer, Repeat, Reorder, Replay] {
        for (target, (old_command, old_answer)) in earlier.iter().enumerate() {
            let mut held = None;
            let (outcome, _) = scene.through(order, |index, command, terminal| match trick {
                _ if index != target => {
                    let answer = terminal.transmit(command);
                    held.take().map(|late: Vec<u8>| terminal.transmit(&late));
                    answer
                }
                ChangeCommand => terminal.transmit(&changed(command)),
                ChangeAnswer => terminal.transmit(command).map(|answer| changed(&answer)),
                DropAnswer => terminal.transmit(command).and(Err(LinkError::NoAnswer)),
                Repeat => terminal
                    .transmit(command)
                    .and_then(|first| terminal.transmit(command).and(Ok(first))),
                Replay => terminal.transmit(old_command),
                DropCommand | Reorder => {
                    held = Some(command.to_vec()).filter(|_| trick == Reorder);
                    Ok(old_answer.clone())
                }
            });
            let case = format!("{trick:?} of message {target}: {outcome:?}");
            let after = scene.settled(&case);
            assert!(
                outcome == Ending::Unknown || (outcome == Ending::Approved) == (after != before),
                "{case}"
            );
            (before, refused) = (after, refused + usize::from(outcome != Ending::Approved));
        }
    }
    assert!(refused > 4 * earlier.len(), "{refused} of {} messages, seven times", earlier.len());
}

#[test]
fn no_trick_with_any_message_of_an_sm2_load_loses_money() {
    tamper_with_each_message(Suite::Sm2, &[], LOAD);
}

#[test]
fn no_trick_with_any_message_of_an_rsa_purchase_loses_money() {
    tamper_with_each_message(Suite::Rsa, &[], PAY);
}

#[test]
fn no_trick_with_any_message_loses_money_at_a_terminal_with_every_habit() {
    tamper_with_each_message(Suite::Rsa1024, Habit::ALL, LOAD);
}

#[test]
fn the_relay_carries_no_pin_key_or_card_number() {
    for suite in [Suite::Rsa, Suite::Sm2] {
        let mut scene = Scene::new(suite);
        let (outcome, carried) = scene.through(LOAD, honestly);
        let all: String = carried
            .iter()
            .map(|(command, answer)| format!("{} {} ", Hex(command), Hex(answer)))
            .collect();
        let key =
            Hex(&scene.terminal.device.module().stored_key().unwrap().expose()[8..24]).to_string();
        // The PIN in ASCII, in BCD, and as the format 0 block 06123456FFFFFFFF ^ 0000622800010000.
        for secret in ["313233343536", "123456F", "0612567EFFFEFFFF", PAN, &key] {
            assert!(outcome == Ending::Approved && !all.contains(secret), "{secret}");
        }
    }
}

/// The attack that the 2018 edition closes by signing M1.
#[test]
fn a_master_key_of_the_relay_s_own_is_refused() {
    for suite in [Suite::Rsa, Suite::Sm2] {
        let mut scene = Scene::new(suite);
        let is_channel = |certificate: &Certificate| {
            certificate.role() == Some(Role::Channel) && certificate.key().suite() == suite.cipher()
        };
        let channel = scene
            .host
            .certificates()
            .unwrap()
            .into_iter()
            .map(|issued| issued.certificate)
            .find(is_channel)
            .unwrap();
        let own = channel.key().encrypt(&[7; 48], &mut SeededRandom::new(1)).unwrap();
        let (outcome, carried) = scene.through(LOAD, |_, command, terminal| {
            let answer = terminal.transmit(command);
            if command[1] == 0x29 { Ok([&own[..], &[0x90, 0x00]].concat()) } else { answer }
        });
        assert_eq!((outcome, carried.last().unwrap().0[1]), (Ending::Failed, 0x28));
    }
}

#[test]
fn only_a_channel_certificate_of_the_terminal_s_ca_opens_a_channel() {
    let mut scene = Scene::new(Suite::Sm2);
    let [mut centre] = outside_centre(&scene.host, "A", 10);
    let own = scene
        .host
        .certificates()
        .unwrap()
        .into_iter()
        .find(|issued| issued.terminal.is_some())
        .unwrap();
    let terminal = Credential {
        certificate: own.certificate,
        key: scene.terminal.device.module().stored_key().unwrap().clone(),
    };
    let (key, random) = (
        PrivateKey::generate(Cipher::Sm4, 0, &mut SeededRandom::new(5)).unwrap(),
        &mut SeededRandom::new(6),
    );
    let request = Request::new("A", key.public());
    let mut forge = |key, signer| {
        Authority { key, certificate: Some(signer) }
            .issue(&request, Role::Channel, today()..=today(), random)
            .unwrap()
    };
    let root = scene.host.root_certificate(Cipher::Sm4, CaLevel::First).unwrap();
    let forged = [forge(&key, &root), forge(&terminal.key, &terminal.certificate)];
    let forged = forged.map(|certificate| Credential { certificate, key: key.clone() });
    for impostor in [terminal.clone(), centre.pin.clone()].into_iter().chain(forged) {
        centre.channel = impostor;
        let refusal =
            Session::open(&mut scene.terminal, std::slice::from_ref(&centre), today(), random)
                .err();
        assert_eq!(
            refusal,
            Some(CentreError::Refused(
                Instruction::VerifyServerCertificate { sm: true },
                Status(0x6988)
            ))
        );
        assert_eq!(scene.terminal.ask("7E29000000"), "6985");
    }
}

#[test]
fn a_lie_about_the_key_s_offset_changes_nothing() {
    let mut scene = Scene::new(Suite::Rsa);
    let (outcome, _) = scene.through(LOAD, |_, command, terminal| {
        let mut command = command.to_vec();
        if command[1] == 0x26 {
            (command[5], command[6]) = (command[5] | 0x30, 0x11);
        }
        terminal.transmit(&command)
    });
    assert_eq!((outcome, scene.settled("offset")), (Ending::Approved, [100, 0]));
}

#[test]
fn commands_hidden_in_multiple_instruction_gain_no_right() {
    let mut scene = Scene::new(Suite::Sm2);
    let hide = |inner: &str| format!("7E160000{:02X}7E100000012C{inner}00", 6 + inner.len() / 2);
    let hidden = [
        ("7E4100000C000000000100261220081530", "026982"),
        ("7E46010000", "026982"),
        ("7E4A000000", "026982"),
        ("7E2040000130", "026982"),
        ("7E51005100", "026986"),
        ("7E160000057E25000021", "026986"),
        ("7F2B000001AA", "026986"),
    ];
    let (outcome, _) = scene.through(PAY, |_, command, terminal| {
        let answer = terminal.transmit(command);
        if command[0] == 0x7F && answer.as_ref().is_ok_and(|answer| answer.ends_with(&[0x90, 0])) {
            hidden.iter().for_each(|(inner, refusal)| {
                assert_eq!(terminal.ask(&hide(inner)), *refusal, "{inner}")
            });
        }
        answer
    });
    assert_eq!((outcome, scene.settled("hidden")), (Ending::Approved, [0, 250]));
}

#[test]
fn the_pc_reaches_neither_card_nor_display_during_a_transaction() {
    let (mut scene, mut tried) = (Scene::new(Suite::Sm2), 0);
    let (outcome, _) = scene.through(LOAD, |_, command, terminal| {
        if terminal
            .desk
            .shown
            .last()
            .is_some_and(|panel| matches!(panel.screen, pboc_iterm::Screen::Processing(..)))
            && command[0] == 0x7F
        {
            tried += 1;
            assert_eq!(
                [terminal.ask("00A4040007A000000333010100"), terminal.ask("7E130100024F4B")],
                ["6985", "6985"]
            );
            assert_eq!(terminal.ask("7E16000005008400000800"), "016985");
        }
        terminal.transmit(command)
    });
    assert_eq!((outcome, tried, scene.settled("busy")), (Ending::Approved, 2, [100, 0]));
}

#[test]
fn a_step_out_of_order_ends_the_channel() {
    let mut scene = Scene::new(Suite::Sm2);
    let centre = outside_centre(&scene.host, "A", 10);
    let record = format!("7F2B000018{}00", "00".repeat(24));
    for (step, status) in [
        ("7E29000000", "6985"),
        ("7E2A000214", "6985"),
        ("7E2A0007", "6A86"),
        (&record, "6988"),
        ("7E2C000000", "9000"),
    ] {
        drop(open(&mut scene.terminal, &centre));
        assert_eq!(
            [
                scene.terminal.ask("7E10000001"),
                scene.terminal.ask(step),
                scene.terminal.ask("7E10000001")
            ],
            ["5B9000", status, "1B9000"]
        );
    }
    // The terminal signs nothing but its own hello.
    let (outcome, carried) = scene.through(PAY, |_, command, terminal| match command[1] {
        0x28 => {
            terminal.transmit(&hex::decode(&format!("7E28000042{}00", "A2".repeat(66))).unwrap())
        }
        _ => terminal.transmit(command),
    });
    assert_eq!((outcome, &carried.last().unwrap().1[..]), (Ending::Failed, &[0x69, 0x88][..]));
}
