//! A card image with a right checksum is refused, or is a card that works and can be saved.

#![no_main]

use std::sync::LazyLock;

use pboc_card::{Card, VirtualCard};
use pboc_core::SeededRandom;
use pboc_fuzz::{RECORDINGS, exchange, explained, reached};

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&RECORDINGS), |input: &[u8]| {
    explained(Card::from_image(input));
    let Some((body, _)) = input.split_last_chunk::<4>() else { return };
    let image = [body, &crc32fast::hash(body).to_be_bytes()].concat();
    let Some(card) = explained(Card::from_image(&image)) else { return };
    reached("a card");
    let mut chip = VirtualCard::new(card, SeededRandom::new(1));
    for command in RECORDINGS[..4].iter().flat_map(|recording| &recording.commands) {
        exchange(&mut chip, command);
    }
    Card::from_image(&chip.card.to_image()).unwrap();
});
