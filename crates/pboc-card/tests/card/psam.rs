//! The PSAM.

use pboc_card::Card;

use crate::bench::{chip, play, play_unchanged};

const MASTER: &str = "00112233445566778899AABBCCDDEEFF";
const TERMS: &str = "RANDOM 0000 00000001 06 TIME";
const SELECT: &str = "00A40000 02 DF01 > 6F07 8405 1122334455 9000";

/// The purchase master at one, two and three levels as versions 1 to 3, and for SM4 as version 1.
fn psam() -> Card {
    let mut card = Card::blank(chip(|chip| chip.mac2_tries = 2));
    play(
        &mut card,
        &format!(
            "
        80E00016 07 28 0006 F0 F0 FFFF
        00D69600 06 TERMINAL
        80E0DF01 0D 38 0200 AA AA FF FFFF 1122334455
        {SELECT}
        80E00000 07 3F 0100 FF AA FFFF
        80D40000 13 01 00 00 3636363636363636 HALF
        80D40000 13 22 01 00 {MASTER}
        80D40000 13 42 02 00 {MASTER}
        80D40000 13 62 03 00 {MASTER}
        80D40000 13 22 01 04 {MASTER}
        80D40000 13 29 01 00 {MASTER}
        80D40000 13 28 01 00 {MASTER}
        80D40000 13 26 01 00 {MASTER}
        {SELECT}
    "
        ),
    );
    card
}

#[test]
fn purchases_at_one_to_three_levels_and_in_sm4() {
    let cases = [
        ("1C", "0100 HALF", "DCEB4F10", "894DEE8C"),
        ("24", "0200 HALF 0102030405060708", "0A70392F", "5B93BEA1"),
        ("2C", "0300 HALF 0102030405060708 A1A2A3A4A5A6A7A8", "42877815", "02396D0D"),
        ("1C", "0104 HALF", "273C892F", "EA20F5DE"),
    ];
    for (lc, key, mac1, mac2) in cases {
        play(
            &mut psam(),
            &format!(
                "
            80700000 {lc} {TERMS} {key} 08   > 00000000 {mac1} 9000
            80720000 04 {mac2}
            80720000 04 {mac2}               > 6901
        "
            ),
        );
    }
}

#[test]
fn a_purchase_needs_a_known_key_and_its_number_of_factors() {
    play_unchanged(
        &mut psam(),
        &format!(
            "
        80700000 1C {TERMS} 0400 HALF        > 9403
        80700000 1C {TERMS} 0200 HALF        > 6A80
        80700000 14 {TERMS} 0100             > 6700
        80700000 1D {TERMS} 0100 HALF 00     > 6700
        80D40000 13 22 09 00 {MASTER}        > 6982
    "
        ),
    );
}

#[test]
fn the_counter_moves_only_on_a_right_mac2_and_wrong_ones_block() {
    let init = format!("80700000 1C {TERMS} 0100 HALF 08");
    let mut card = psam();
    play(
        &mut card,
        &format!(
            "
        {init}                   > 00000000 DCEB4F10 9000
        80720000 04 00000000     > 63C1
        80720000 04 894DEE8C     > 6901
        {init}                   > 00000000 DCEB4F10 9000
        80720000 04 00000000     > 63C0
        {init}                   > 6985
        challenge
        84180000 04 D05A39C4
        {init}                   > 00000000 DCEB4F10 9000
        80720000 04 00000000     > 63C1
        {init}                   > 00000000 DCEB4F10 9000
        80720000 04 894DEE8C
    "
        ),
    );
    assert_eq!(
        card.respond(&crate::bench::bytes(&init), &mut |_: &mut [u8]| ())[..4],
        [0, 0, 0, 1]
    );
}

#[test]
fn the_general_des_commands() {
    play_unchanged(
        &mut psam(),
        "
        80FA0000 08 0102030405060708                     > 6901
        801A2801 08 HALF
        80FA0200 08 0102030405060708                     > 9C9D19956FDEDC07 9000
        80FA0000 08 0102030405060708                     > 9C9D19956FDEDC07 9000
        80FA0000 08 0102030405060708                     > 6901
        801A2801 08 HALF
        80FA0500 10 RANDOM 00000000 841E000004 800000    > A46D02CE 9000
        801A2601 08 HALF
        80FA0300 08 0011223344556677
        80FA0100 08 8899800000000000                     > 81536FA3 9000
        801A2801 08 HALF
        80FA0000 07 01020304050607                       > 6700
        801A2802 08 HALF                                 > 9403
        801A2801                                         > 6700
    ",
    );
}

#[test]
fn the_general_des_commands_keep_each_key_to_its_function() {
    play_unchanged(
        &mut psam(),
        "
        801A2201 08 HALF                 > 6985
        801A2901 08 HALF                 > 6985
        801A0100                         > 6985
        801A0000                         > 6985
        801A2601 08 HALF
        80FA0000 08 0102030405060708     > 6985
    ",
    );
}
