//! Random commands, valid and not: nothing panics, and money moves only under a right MAC.

use std::cell::RefCell;

use pboc_card::Card;
use pboc_core::wire::Wire;
use pboc_core::{Command, SeededRandom};
use pboc_crypto::{Cipher, Key};
use pboc_proto::chip::Chip;
use pboc_proto::purse::{
    Account, Approval, Debit, OfflineState, Online, OnlineState, Purchase, Transaction,
};
use pboc_proto::{Limit, TerminalCounter};
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};

use crate::bench::{PURSE, SELECT, bytes, play, purse};
use crate::purse::LOAD_PURSE;

#[derive(Clone, Debug)]
enum Action {
    Send(Vec<u8>),
    Reset,
    /// A purse load or purchase, with these bits of its MAC flipped and perhaps a command between
    /// its two steps.
    Transact {
        load: bool,
        fen: u8,
        flipped: u32,
        between: Option<Vec<u8>>,
    },
}

/// A command of the kind that a terminal sends, perhaps with a byte changed or its end cut off;
/// a known instruction with random parameters; or noise.
fn command() -> impl Strategy<Value = Vec<u8>> {
    let usual = "00840000 04 \n 00200000 02 1234 \n 00B201C4 00 \n 00B09500 00 \n 805C0002 04 \n 805A0006 02 0001 08
        80500102 0B 01 00000001 TERMINAL \n 80500302 0B 01 00000001 TERMINAL \n 80500002 0B 01 00000001 TERMINAL
        80500401 07 01 TERMINAL \n 80540100 0F 00000007 TIME 00000000 \n 80520000 0B TIME 00000000
        80DC01D0 03 010100 \n 805E0100 05 1234 FF 1234 \n 04D69500 06 AABB 00000000 \n 801A2601 08 HALF";
    let lines =
        usual.lines().chain(PURSE.lines()).map(|line| bytes(line.split('>').next().unwrap()));
    let usual =
        prop::sample::select(lines.filter(|command| !command.is_empty()).collect::<Vec<_>>());
    let changed = (usual.clone(), any::<prop::sample::Index>(), any::<u8>()).prop_map(
        |(mut command, at, byte)| {
            *at.get_mut(&mut command) = byte;
            command
        },
    );
    let cut = (usual.clone(), any::<prop::sample::Index>())
        .prop_map(|(command, at)| command[..at.index(command.len())].to_vec());
    let instructions = bytes(
        "16 18 1A 1E 20 24 50 52 54 58 5A 5C 5E 70 72 82 84 88 A4 B0 B2 C0 D4 D6 DC E0 E2 FA",
    );
    let parameter = || prop_oneof![0..6u8, any::<u8>()];
    let known = (
        prop::sample::select(bytes("00 04 80 84")),
        prop::sample::select(instructions),
        parameter(),
        parameter(),
        prop::collection::vec(any::<u8>(), 0..48),
    )
        .prop_map(|(cla, ins, p1, p2, data)| {
            Command::new([cla, ins, p1, p2]).with_data(data).to_bytes().unwrap()
        });
    prop_oneof![4 => usual, 3 => changed, 1 => cut, 3 => known, 1 => prop::collection::vec(any::<u8>(), 0..270)]
}

fn action() -> impl Strategy<Value = Action> {
    let flipped = prop_oneof![Just(0), (0..32).prop_map(|bit| 1u32 << bit)];
    let transact = (any::<bool>(), 0..20u8, flipped, prop::option::of(command()))
        .prop_map(|(load, fen, flipped, between)| Action::Transact { load, fen, flipped, between });
    prop_oneof![8 => command().prop_map(Action::Send), 1 => Just(Action::Reset), 3 => transact]
}

/// What the cases have checked between them.
#[derive(Debug, Default)]
struct Tally {
    actions: usize,
    balances_compared: usize,
    loads_accepted: usize,
    purchases_accepted: usize,
    wrong_macs_refused: usize,
}

struct Run {
    card: Card,
    random: SeededRandom,
}

impl Run {
    /// Gives the data of an answer of 9000.
    fn send(&mut self, command: &[u8]) -> Option<Vec<u8>> {
        let (revision, image) = (self.card.revision(), self.card.to_image());
        let answer = self.card.respond(command, &mut self.random);
        assert!((2..=258).contains(&answer.len()));
        let changed = self.card.to_image() != image;
        assert!(!changed || self.card.revision() != revision, "a change would not be saved");
        let counts_a_try = matches!(answer[..], [0x63, _] | [0x69, 0x88] | [0x93, 0x03]);
        assert!(
            !changed || answer.ends_with(&[0x90, 0x00]) || counts_a_try,
            "a refused command changed the card"
        );
        answer.strip_suffix(&[0x90, 0x00]).map(<[u8]>::to_vec)
    }

    /// `None` once the application is blocked or erased.
    fn balance(&self) -> Option<i64> {
        let mut probe = Run { card: self.card.clone(), random: self.random.clone() };
        probe.card.reset();
        probe.send(&bytes("00A40000 02 3F01"))?;
        probe.send(&bytes("805C0002 04")).map(|balance| u32::from_wire(&balance).unwrap().into())
    }

    /// Gives the change in the balance that the card acknowledged.
    fn transact(
        &mut self,
        load: bool,
        fen: u8,
        flipped: u32,
        between: Option<&[u8]>,
        tally: &mut Tally,
    ) -> Option<i64> {
        self.send(&bytes("00A40000 02 3F01"))?;
        self.send(&bytes("00200000 02 1234"));
        let state = self.send(&bytes(&format!(
            "8050{}02 0B 01 000000{fen:02X} TERMINAL",
            if load { "00" } else { "01" }
        )))?;
        between.map(|command| self.send(command));

        let key =
            |kind: &str| Key::new(Cipher::TripleDes, &bytes(&(kind.repeat(8) + "HALF"))).unwrap();
        let spoil = |mac: pboc_crypto::Mac| {
            pboc_crypto::Mac((u32::from_be_bytes(mac.0) ^ flipped).to_be_bytes())
        };
        let (amount, terminal, at) = (
            pboc_core::Amount::from_fen(fen.into()),
            Wire::from_wire(&bytes("TERMINAL"))?,
            Wire::from_wire(&bytes("TIME"))?,
        );
        let second_step = if load {
            let OnlineState { balance, counter, random, .. } = Wire::from_wire(&state)?;
            let terms = Online {
                kind: Transaction::Load(Account::Purse),
                amount,
                terminal,
                balance,
                limit: Limit::ZERO,
                counter,
                random,
            };
            [
                bytes("80520000 0B"),
                Approval { at, mac2: spoil(terms.mac2(&terms.session_key(&key("3F")), at)) }
                    .to_wire(),
            ]
        } else {
            let OfflineState { counter, random, .. } = Wire::from_wire(&state)?;
            let (kind, terminal_counter) =
                (Transaction::Purchase(Account::Purse).code(), TerminalCounter(1));
            let terms = Purchase { kind, amount, terminal, terminal_counter, at, counter, random };
            [
                bytes("80540100 0F"),
                Debit {
                    terminal_counter,
                    at,
                    mac1: spoil(terms.mac1(&terms.session_key(&key("3E")))),
                }
                .to_wire(),
            ]
        };
        let accepted = self.send(&second_step.concat()).is_some();
        assert!(!accepted || flipped == 0, "a wrong MAC was accepted");
        assert!(accepted || flipped != 0 || between.is_some(), "a right MAC was refused");
        tally.loads_accepted += usize::from(accepted && load);
        tally.purchases_accepted += usize::from(accepted && !load);
        tally.wrong_macs_refused += usize::from(flipped != 0);
        accepted.then_some(if load { fen.into() } else { -i64::from(fen) })
    }
}

fn play_case(actions: Vec<Action>, tally: &mut Tally) -> Result<(), TestCaseError> {
    let mut run = Run { card: purse(Chip::default()), random: SeededRandom::new(1) };
    play(&mut run.card, &format!("{LOAD_PURSE} \n {SELECT}"));
    let mut expected = 0x10;
    tally.actions += actions.len();
    for action in actions {
        match action {
            Action::Send(command) => drop(run.send(&command)),
            Action::Reset => drop(run.card.reset()),
            Action::Transact { load, fen, flipped, between } => {
                let change = run.transact(load, fen, flipped, between.as_deref(), tally);
                expected += change.unwrap_or(0);
            }
        }
        let Some(balance) = run.balance() else { break };
        prop_assert_eq!(balance, expected);
        tally.balances_compared += 1;
    }
    Ok(())
}

#[test]
fn money_moves_only_under_a_right_mac() {
    let mut runner = TestRunner::new(ProptestConfig {
        cases: 96,
        rng_seed: RngSeed::Fixed(25),
        failure_persistence: None,
        ..ProptestConfig::default()
    });
    let tally = RefCell::new(Tally::default());
    let cases = prop::collection::vec(action(), 1..40);
    runner.run(&cases, |actions| play_case(actions, &mut tally.borrow_mut())).unwrap();

    // A case stops where a random command blocks or erases the purse. That must stay rare, and
    // the transactions must reach their second step, or the cases above prove nothing.
    let tally = tally.into_inner();
    assert!(tally.balances_compared * 10 >= tally.actions * 9, "too few checks: {tally:?}");
    assert!(tally.loads_accepted >= 30, "too few loads: {tally:?}");
    assert!(tally.purchases_accepted >= 30, "too few purchases: {tally:?}");
    assert!(tally.wrong_macs_refused >= 60, "too few wrong MACs: {tally:?}");
}
