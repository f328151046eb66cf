//! A card on the bench, and transcripts to play against it.

use pboc_card::Card;
use pboc_core::{Hex, hex};
use pboc_proto::chip::Chip;

/// Stand-ins for the values that most transcripts share.
const NAMES: [(&str, &str); 4] = [
    ("RANDOM", "4E066548"),
    ("TERMINAL", "666666666666"),
    ("TIME", "20240411212121"),
    ("HALF", "1122334455667788"),
];

/// A purse and a deposit. Each key is its type eight times, then HALF. The PIN is 1234.
pub(crate) const PURSE: &str = "
    80E03F01 0D 38 0800 AA AA 95 FFFF 1122334455
    00A40000 02 3F01                                     > 6F07 8405 1122334455 9000
    80E00000 07 3F 0200 95 AA FFFF
    80D40100 0D 39 F0 AA 0A 33 HALF
    80D40100 15 34 F0 AA 0100 3434343434343434 HALF
    80D40100 15 36 F0 AA FF33 3636363636363636 HALF
    80D40100 15 37 F0 AA FF33 3737373737373737 HALF
    80D40100 15 38 F0 AA FF33 3838383838383838 HALF
    80D40101 15 3C F0 AA 0100 3C3C3C3C3C3C3C3C HALF
    80D40101 15 3D F0 AA 0100 3D3D3D3D3D3D3D3D HALF
    80D40101 15 3E F0 AA 0100 3E3E3E3E3E3E3E3E HALF
    80D40101 15 3F F0 AA 0100 3F3F3F3F3F3F3F3F HALF
    80D40100 07 3A F0 EF 01 33 1234
    80E00015 07 A8 0008 F0 F0 FFFF
    80E00016 07 E8 0008 F1 F0 FFFF
    80E00018 07 2E 0A17 F0 EF FFFF
    80E0001A 07 2C 0020 F0 EF FFFF
    00E200D0 05 0103 00 AAAA
    00E200D0 05 0203 01 BBBB
    80E0001E 07 2E 0202 F0 EF FFFF
    80E00001 07 2F 0208 F0 00 FF18
    80E00002 07 2F 0208 F0 00 FF18
";

/// Enters [`PURSE`], whose FCI shows its empty file 15.
pub(crate) const SELECT: &str =
    "00A40000 02 3F01 > 6F18 8405 1122334455 A50F 9F0801 02 9F0C08 0000000000000000 9000";

pub(crate) fn purse(chip: Chip) -> Card {
    let mut card = Card::blank(chip);
    play(&mut card, PURSE);
    play(&mut card, SELECT);
    card
}

pub(crate) fn chip(change: impl FnOnce(&mut Chip)) -> Chip {
    let mut chip = Chip::default();
    change(&mut chip);
    chip
}

pub(crate) fn bytes(text: &str) -> Vec<u8> {
    hex::decode(
        &NAMES.iter().fold(text.to_owned(), |text, (name, value)| text.replace(name, value)),
    )
    .unwrap()
}

/// Plays lines of `COMMAND > ANSWER`. With no answer, 9000 is expected. `reset` resets, `challenge`
/// takes one, and `random HEX` sets what the card draws from then on in place of RANDOM.
#[track_caller]
pub(crate) fn play(card: &mut Card, transcript: &str) {
    let mut random = bytes("RANDOM");
    for line in transcript
        .lines()
        .map(|line| line.split('#').next().unwrap().trim())
        .filter(|line| !line.is_empty())
    {
        let (command, expected) = match (line, line.strip_prefix("random ")) {
            ("reset", _) => {
                card.reset();
                continue;
            }
            (_, Some(next)) => {
                random = bytes(next);
                continue;
            }
            ("challenge", _) => (
                bytes(&format!("00840000 {:02X}", random.len())),
                [&random[..], &[0x90, 0x00]].concat(),
            ),
            _ => line.split_once('>').map_or_else(
                || (bytes(line), bytes("9000")),
                |(command, answer)| (bytes(command), bytes(answer)),
            ),
        };
        let answer = card.respond(&command, &mut |out: &mut [u8]| out.copy_from_slice(&random));
        assert_eq!(Hex(&answer).to_string(), Hex(&expected).to_string(), "{line}");
    }
}

/// Plays a transcript that must leave the card's memory as it was.
#[track_caller]
pub(crate) fn play_unchanged(card: &mut Card, transcript: &str) {
    let before = card.to_image();
    play(card, transcript);
    assert!(before == card.to_image(), "the card changed");
}
