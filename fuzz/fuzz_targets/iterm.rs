//! The internet terminal: in a handshake, inside the channel, and blank on the maker's bench.

#![no_main]

use std::sync::LazyLock;

use pboc_core::{CardLink, Command, SeededRandom, hex};
use pboc_fuzz::{SCENE, commands, explained};
use pboc_iterm::{Device, Dialect, Memory, SoftModule};

/// The header of each command that the terminal knows, and a SELECT for the card.
static HEADERS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let all = (0..=u8::MAX).flat_map(|ins| [0x7E, 0x7F].map(|cla| vec![cla, ins, 0, 0, 0]));
    let mut terminal = SCENE.terminal();
    let known =
        |header: &Vec<u8>| !matches!(terminal.transmit(header).unwrap()[..], [0x6D | 0x6E, 0]);
    all.filter(known).chain(hex::decode("00A4040008A000000333010101")).collect()
});

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&HEADERS), |input: &[u8]| {
    let Some((&choice, input)) = input.split_first() else { return };
    let send_all = |link: &mut dyn CardLink, recorded| {
        commands(input, recorded).for_each(|command| _ = link.transmit(&command).unwrap());
    };
    let mut terminal = SCENE.terminal();
    match choice % 4 {
        0 => send_all(&mut terminal, &SCENE.handshake),
        1 => send_all(&mut terminal, &HEADERS),
        2 => {
            let module = SoftModule::new(None, SeededRandom::new(1));
            send_all(&mut Device::new(module, Memory::blank(Dialect::default())).on_bench(), &HEADERS);
        }
        _ => {
            let mut session = SCENE.open(&mut terminal);
            for command in commands(input, &HEADERS).filter_map(|apdu| Command::parse(&apdu).ok()) {
                explained(session.send(&command));
            }
        }
    }
});
