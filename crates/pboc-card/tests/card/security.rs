//! Rights, keys, PINs, secure messaging and blocking (JR/T 0025.1, 6.2 and chapter 8).

use pboc_card::Card;
use pboc_proto::chip::{Chip, Protocol};
use pboc_proto::secure::Mode;

use crate::bench::{PURSE, SELECT, chip, play, play_unchanged, purse};

const AUTHENTICATE: &str = "challenge \n 00820000 08 4D0D8A0A4645FF46";
const BLOCK: &str = "challenge \n 841E0000 04 23601F21";
const BLOCKED_FCI: &str = "6F18 8405 1122334455 A50F 9F0801 02 9F0C08 0000000000000000";
const LOCK_PIN: &str = "00200000 02 0000 > 63C2 \n 00200000 02 0000 > 63C1 \n 00200000 02 0000 > 63C0 \n 00200000 02 1234 > 6983";

#[test]
fn rights_apply_once_the_df_is_entered_again() {
    let mut card = purse(Chip::default());
    let for_the_issuer = [
        "80E00019 07 28 0004 F0 F0 FFFF",
        "80D40102 0D 30 F0 F0 0000 HALF",
        "80D43E01 08 HALF",
        "800E0000",
    ];
    for command in for_the_issuer {
        play_unchanged(
            &mut card,
            &format!("{command} > 6982 \n 00200000 02 1234 \n {command} > 6982"),
        );
    }
    play(&mut card, AUTHENTICATE);
    play_unchanged(&mut card, "00E200C0 01 00 > 6982 \n 80D43E01 0D 30 F0 F0 0000 HALF > 6A80");
    play(&mut card, &for_the_issuer.join("\n"));
}

#[test]
fn selection_and_reset_end_what_was_won() {
    for leave in [SELECT.to_owned(), format!("reset \n {SELECT}")] {
        let mut card = purse(Chip::default());
        play(&mut card, "00200000 02 1234 \n 00B09600 01 > 00 9000");
        play(&mut card, &format!("{leave} \n 00B09600 01 > 6982 \n 805C0001 04 > 6982"));
    }
}

#[test]
fn one_application_cannot_reach_anothers_files_or_keys() {
    play(
        &mut purse(Chip::default()),
        "
        reset
        80E03F02 0D 38 0100 F0 F0 FF FFFF 5544332211
        00A40000 02 3F02                     > 6F07 8405 5544332211 9000
        00B09500 00                          > 6A82
        00A40000 02 0015                     > 6A82
        00200000 02 1234                     > 6A88
        805C0002 04                          > 6985
        challenge
        841E0000 04 23601F21                 > 6A88
    ",
    );
}

#[test]
fn keys_cannot_be_read_or_put_to_another_use() {
    let mut card = purse(Chip::default());
    play(&mut card, AUTHENTICATE);
    play_unchanged(
        &mut card,
        "
        00A40000 02 0000         > 6A82
        00B08000 00              > 6A86
        00B00000 00              > 6986
        00B20104 00              > 6986
        00880001 08 HALF         > 6985
        00880101 08 HALF         > 6985
        00880201 08 HALF         > 6985
        00880000 08 HALF         > 6985
        00880001                 > 6700
        04880001 08 HALF         > 6882
        challenge
        00820001 08 HALF         > 6A88
        801A0201 00              > 6985
    ",
    );
}

#[test]
fn external_authentication_counts_its_failures() {
    play(
        &mut purse(Chip::default()),
        "
        00820000 08 4D0D8A0A4645FF46         > 6984
        challenge
        00820000 07 4D0D8A0A4645FF           > 6700
        challenge
        00820000 08 HALF                     > 6300
        challenge
        00820000 0A 4D0D8A0A4645FF46 0102               # success restores the tries
        challenge
        00820000 08 HALF                     > 6300
        challenge
        00820000 08 HALF                     > 6300
        challenge
        00820000 08 HALF                     > 6300
        challenge
        00820000 08 4D0D8A0A4645FF46         > 6983
    ",
    );
}

#[test]
fn a_challenge_lives_for_one_command() {
    let update = "04D69500 06 AABB C0518292";
    let mut card = purse(Chip::default());
    for between in ["805C0002 04 > 00000000 9000", "00FE0000 > 6D00", "00 > 6700", SELECT] {
        play_unchanged(&mut card, &format!("challenge \n {between} \n {update} > 6984"));
    }
    play(
        &mut card,
        &format!("challenge \n {update} \n {update} > 6984 \n 00B09500 03 > AABB00 9000"),
    );
}

#[test]
fn protected_files_demand_their_mac_and_encryption() {
    let mut card = purse(Chip::default());
    play_unchanged(
        &mut card,
        "
        00D69500 02 AABB                     > 6982
        challenge
        04D69500 06 AABC C0518292            > 6988
        challenge
        04D69500 02 AABB                     > 6987
    ",
    );
    let mut card = Card::blank(Chip::default());
    play(
        &mut card,
        "
        80D40100 15 36 F0 F0 FF33 3636363636363636 HALF
        80E00015 07 E8 0008 F0 F0 FFFF
        challenge
        04D69500 06 AABB C0518292            > 6988
        challenge
        04D69500 0C 8BE3CF9FE727DFB9 DECB38FD
        00B09500 03                          > AABB00 9000
    ",
    );
}

#[test]
fn single_and_double_keys_in_both_modes() {
    let cases = [
        (
            Mode::SessionKey,
            "15 36 F0 F0 FF33 3636363636363636 HALF",
            "E8",
            "0C C445A06294A79F09 7E75386D",
        ),
        (Mode::SessionKey, "0D 36 F0 F0 FF33 HALF", "E8", "0C 68872DF58BC04429 BD4E3322"),
        (Mode::ChallengeIv, "0D 36 F0 F0 FF33 HALF", "A8", "06 AABB FBA09958"),
    ];
    for (mode, key, file, update) in cases {
        play(
            &mut Card::blank(chip(|chip| chip.secure_messaging = mode)),
            &format!(
                "
            80D40100 {key}
            80E00015 07 {file} 0008 F0 F0 FFFF
            challenge
            04D69500 {update}
            00B09500 02 > AABB 9000
        "
            ),
        );
    }
}

#[test]
fn the_pin_is_verified_changed_unblocked_and_reloaded() {
    let mut card = purse(Chip::default());
    play(
        &mut card,
        "
        00200000 01 12                       > 6700
        00200001 02 1234                     > 6A88
        00200000 02 1235                     > 63C2
        00200000 04 1234FFFF
        805E0100 05 1235 FF 4321             > 63C2
        805E0100 05 1234 FF 43AB             > 6A80
        805E0100 05 1234 FF 4321
        00200000 02 1234                     > 63C2
        805E0100 05 4321 FF 1234
        challenge
        84240000 04 ADB7FCFD                 > 6985
    ",
    );
    for unblock in ["0C EFF45FE246822617 732D9F27", "04 ADB7FCFD"] {
        play(
            &mut card,
            &format!("{LOCK_PIN} \n challenge \n 84240000 {unblock} \n 00200000 02 1234"),
        );
    }
    play(
        &mut card,
        &format!(
            "
        {LOCK_PIN}
        805E0100 05 1234 FF 4321             > 6983
        805E0000 07 56789F F9FE8259          > 6988
        805E0000 07 56789F F9FE8258
        00200000 03 56789F
    "
        ),
    );
}

#[test]
fn a_temporary_block_is_lifted_by_unblock() {
    play(
        &mut purse(Chip::default()),
        &format!(
            "
        challenge
        84180000 04 D05A39C4                 > 6985
        challenge
        841E0000 04 23601F22                 > 6988
        challenge
        841E0000                             > 6987
        {BLOCK}
        {BLOCK}
        reset
        00A40000 02 3F01                     > {BLOCKED_FCI} 6283
        00B09500 00                          > 6A81
        00200000 02 1234                     > 6985
        80500102 0B 01 00000000 TERMINAL     > 6985
        84180000 04 D05A39C4                 > 6984
        challenge
        84180000 04 D05A39C4
        {SELECT}
    "
        ),
    );
}

#[test]
fn a_blocked_t0_card_gives_its_fci_to_get_response() {
    let mut card = Card::blank(chip(|chip| chip.protocol = Protocol::T0));
    play(&mut card, &PURSE.replace("6F07 8405 1122334455 9000", "6109"));
    play(
        &mut card,
        &format!(
            "{BLOCK} \n 00A40000 02 3F01 > 6283 \n 00C00000 00 > 6C1A \n 00C00000 1A > {BLOCKED_FCI} 9000"
        ),
    );
}

#[test]
fn the_pin_of_the_mf_works_in_a_blocked_application() {
    let mut card = Card::blank(Chip::default());
    play(&mut card, "80D40100 07 3A F0 EF 01 33 4321");
    play(&mut card, &PURSE.replace("80D40100 07 3A F0 EF 01 33 1234", ""));
    play(&mut card, &format!("{BLOCK} \n 00200000 02 4321"));
}

#[test]
fn a_permanent_block_answers_9303_to_everything() {
    let wrong_unblock = "challenge \n 84180000 04 00000000";
    let wrong_reload = "805E0000 06 1234 00000000";
    let ways = [
        "challenge \n 841E0001 04 541A93EE".to_owned(),
        format!(
            "{BLOCK} \n {wrong_unblock} > 6988 \n {wrong_unblock} > 6988 \n {wrong_unblock} > 9303"
        ),
        format!("{wrong_reload} > 6988 \n {wrong_reload} > 6988 \n {wrong_reload} > 9303"),
    ];
    for way in ways {
        play(
            &mut purse(Chip::default()),
            &format!(
                "
            {way}
            00840000 04                      > 9303
            805C0002 04                      > 9303
            84180000 04 D05A39C4             > 9303
            reset
            challenge                                   # the rest of the card lives on
            00A40400 05 1122334455           > 9303
        "
            ),
        );
    }
}

#[test]
fn a_blocked_card_answers_6a81_to_everything() {
    play(
        &mut purse(Chip::default()),
        "
        challenge
        84160000 04 4C68FA81                 > 6988
        challenge
        84160000 04 4C68FA80
        805C0002 04                          > 6A81
        reset
        00A40000 02 3F00                     > 6A81
        00840000 04                          > 6A81
    ",
    );
}

#[test]
fn no_file_of_a_blocked_application_can_be_selected() {
    let mut card = purse(Chip::default());
    play(&mut card, &format!("00A40000 02 0015 \n {BLOCK} \n 00A40000 02 0015 > 6A81"));
}
