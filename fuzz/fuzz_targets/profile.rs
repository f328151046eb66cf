//! A profile is refused, or gives a card that can be read and saved.

#![no_main]

use pboc_card::Card;
use pboc_core::{Lang, text};
use pboc_fuzz::{explained, personalised, reached};
use pboc_inspect::{Privacy, read_card};
use pboc_terminal::personalise::Profile;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(profile) = explained(Profile::parse(&text::from_file(input))) else { return };
    let Some(mut chip) = personalised(&profile) else { return };
    reached("a card");
    explained(read_card(&mut chip, Privacy::Revealed, Lang::En));
    Card::from_image(&chip.card.to_image()).unwrap();
});
