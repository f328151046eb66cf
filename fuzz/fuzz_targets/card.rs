//! Every application of the card. Each change is marked for saving, and what is saved loads again.

#![no_main]

use std::sync::LazyLock;

use pboc_card::Card;
use pboc_fuzz::{RECORDINGS, commands, exchange, reached};

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&RECORDINGS), |input: &[u8]| {
    let Some((&choice, input)) = input.split_first() else { return };
    let recording = &RECORDINGS[usize::from(choice) % RECORDINGS.len()];
    let (before, mut chip) = (&recording.chip.card, recording.chip.clone());
    commands(input, &recording.commands).for_each(|command| exchange(&mut chip, &command));
    let image = chip.card.to_image();
    if chip.card.revision() == before.revision() {
        assert!(image == before.to_image());
    } else {
        reached("a change to the card");
        Card::from_image(&image).unwrap();
    }
});
