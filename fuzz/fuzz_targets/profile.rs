//! A profile is refused, or gives a card that can be read and saved.

#![no_main]

use libfuzzer_sys::Corpus;
use pboc_card::Card;
use pboc_core::{Lang, text};
use pboc_fuzz::{explained, personalised, reached};
use pboc_inspect::{Privacy, read_card};
use pboc_terminal::personalise::Profile;

libfuzzer_sys::fuzz_target!(|input: &[u8]| -> Corpus {
    let Some(profile) = explained(Profile::parse(&text::from_file(input))) else {
        return Corpus::Reject;
    };
    let Some(mut chip) = personalised(&profile) else { return Corpus::Reject };
    reached("a card");
    explained(read_card(&mut chip, Privacy::Revealed, Lang::En));
    Card::from_image(&chip.card.to_image()).unwrap();
    Corpus::Keep
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
    pboc_fuzz::mutate_text(data, size, most, seed)
});
