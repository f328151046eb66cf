//! The card image.

use pboc_card::{Card, ImageError};
use pboc_proto::chip::Chip;

use crate::bench::{SELECT, play, purse};
use crate::purse::LOAD_PURSE;

#[test]
fn an_image_keeps_the_memory_and_not_the_session() {
    let mut card = purse(Chip::default());
    play(&mut card, LOAD_PURSE);
    play(&mut card, "00200000 02 0000 > 63C2");
    play(
        &mut Card::from_image(&card.to_image()).unwrap(),
        &format!(
            "
        805C0002 04              > 6985
        {SELECT}
        805C0002 04              > 00000010 9000
        805A0002 02 0001 08      > 00000000 A802863E 9000
        00200000 02 0000         > 63C1
    "
        ),
    );
}

#[test]
fn every_changed_byte_and_every_cut_is_refused() {
    let image = purse(Chip::default()).to_image();
    for at in 0..image.len() {
        let mut changed = image.clone();
        changed[at] ^= 0x01;
        assert!(Card::from_image(&changed).is_err(), "byte {at}");
        assert!(Card::from_image(&image[..at]).is_err(), "cut at {at}");
    }
}

#[test]
fn a_newer_image_is_told_from_a_damaged_one_and_from_another_file() {
    let mut image = Card::blank(Chip::default()).to_image();
    assert_eq!(image[..10], *b"PBOCCARD\x00\x01");
    image[20] ^= 1;
    assert_eq!(Card::from_image(&image).err(), Some(ImageError::Damaged));
    image[9] = 2;
    assert_eq!(Card::from_image(&image).err(), Some(ImageError::Newer { version: 2 }));
    assert_eq!(Card::from_image(b"serial,counter").err(), Some(ImageError::NotAnImage));
}

#[test]
fn a_setting_of_a_later_release_is_not_called_damage() {
    let mut image = Card::blank(Chip::default()).to_image().to_vec();
    let setting = image.windows(8).position(|bytes| bytes == b"capacity").unwrap();
    image[setting] = b'r';
    image.truncate(image.len() - 4);
    image.extend(crc32fast::hash(&image).to_be_bytes());
    assert_eq!(Card::from_image(&image).err(), Some(ImageError::UnknownContent));
}
