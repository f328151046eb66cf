//! The internet terminal: in a handshake, inside the channel, and blank on the maker's bench.

#![no_main]

use std::sync::LazyLock;

use pboc_core::{CardLink, SeededRandom, hex};
use pboc_fuzz::{Inside, SCENES, commands, explained, reached};
use pboc_iterm::{Device, Dialect, Memory, SoftModule};

/// The header of each command that the terminal knows, and a SELECT for the card.
static HEADERS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let all = (0..=u8::MAX).flat_map(|ins| [0x7E, 0x7F].map(|cla| vec![cla, ins, 0, 0, 0]));
    let mut terminal = SCENES[0].terminal();
    let known =
        |header: &Vec<u8>| !matches!(terminal.transmit(header).unwrap()[..], [0x6D | 0x6E, 0]);
    all.filter(known).chain(hex::decode("00A4040008A000000333010101")).collect()
});

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&HEADERS), |input: &[u8]| {
    let Some((&choice, input)) = input.split_first() else { return };
    let send_all = |link: &mut dyn CardLink, recorded| {
        commands(input, recorded).for_each(|command| _ = explained(link.transmit(&command)));
    };
    let scene = &SCENES[usize::from(choice >= 0xC0)];
    let mut terminal = if choice & 0xC0 == 0x80 { scene.strict_terminal() } else { scene.terminal() };
    match choice % 8 {
        0 | 4 => send_all(&mut terminal, &scene.handshake),
        1 => send_all(&mut terminal, &HEADERS),
        2 => {
            let module = SoftModule::new(None, SeededRandom::new(1));
            send_all(&mut Device::new(module, Memory::blank(Dialect::default())).on_bench(), &HEADERS);
        }
        3 => send_all(&mut Inside(scene.open(&mut terminal).unwrap()), &HEADERS),
        _ => send_all(&mut Inside(scene.open(&mut terminal).unwrap()), &scene.orders),
    }
    if terminal.desk.card.card.revision() != scene.stock.card.card.revision() {
        reached("a change to the card");
    }
});
