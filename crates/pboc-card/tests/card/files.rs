//! Files, selection and transport (JR/T 0025.1, 6.2.8 and 6.2.11 to 6.2.15).

use pboc_card::Card;
use pboc_proto::chip::{Chip, Protocol};

use crate::bench::{chip, play, play_unchanged, purse};

const FILES: &str = "
    80E00015 07 28 0004 F0 F0 FFFF
    00D69500 04 01020304
    80E00002 07 2A 0202 F0 F0 FFFF
    00E20010 02 A1A1
    00E20010 02 A2A2
    80E00003 07 2C 0008 F0 F0 FFFF
    00E20018 01 B1
    00E20018 03 B2B2B2
    80E00004 07 2E 0201 F0 F0 FFFF
    reset
";

fn with_files(chip: Chip) -> Card {
    let mut card = Card::blank(chip);
    play(&mut card, FILES);
    card
}

#[test]
fn binary_files() {
    let mut card = with_files(Chip::default());
    play_unchanged(
        &mut card,
        "
        00B00000 00            > 6986
        00D60000 01 FF         > 6986
        00B09500 00            > 01020304 9000
        00B09500               > 01020304 9000
        00B00001 02            > 0203 9000          # reading by SFI made it the current file
        00B09502 05            > 0304 6282
        00B09504 00            > 6B00
        00B09600 00            > 6A82
        00B08200 00            > 6981
        00B0A000 00            > 6A86
        00B09500 01 00         > 6700
        00D69504 01 FF         > 6B00
        00D69503 02 FFFF       > 6700
        00D69500               > 6700
        00D68200 01 FF         > 6981
    ",
    );
    play(&mut card, "00D69501 02 AABB \n 00B09500 00 > 01AABB04 9000");
}

#[test]
fn fixed_and_variable_records() {
    let mut card = with_files(Chip::default());
    play_unchanged(
        &mut card,
        "
        00B20104 00            > 6986
        00B20214 00            > A2A2 9000
        00B20314 00            > 6A83
        00B20114 01            > 6C02
        00B201AC 00            > 6981
        00B20134 00            > 6A82
        00B20115 00            > 6A86
        00B2B218 00            > B2B2B2 9000        # the first record with this tag
        00E20010 02 A3A3       > 6A84
        00DC0114 03 A3A3A3     > 6700
        00DC0314 02 A3A3       > 6A83
        00DC031C 01 B3         > 6A83
        00DC011C 04 B1B1B1B1   > 6A84
    ",
    );
    play(
        &mut card,
        "
        00DC0010 02 C1C1                            # first
        00DC0012 02 C2C2                            # next
        00DC0012 02 C3C3       > 6A83
        00DC0014 02 C4C4                            # current
        00B20013 00            > C1C1 9000          # previous
        00B20011 00            > C4C4 9000          # last
        00DC011C 03 D1D1D1
        00B2011C 00            > D1D1D1 9000
    ",
    );
}

#[test]
fn a_cyclic_file_keeps_its_newest_records_first() {
    play(
        &mut with_files(Chip::default()),
        "
        00B20124 00            > 6A83
        00E20020 01 01
        00E20020 01 02
        00DC0023 01 03
        00B20124 00            > 03 9000
        00B20224 00            > 02 9000
        00B20324 00            > 6A83
    ",
    );
}

#[test]
fn selection_by_whole_and_partial_name_and_by_identifier() {
    play(&mut Card::blank(Chip::default()), "
        80E01001 0E 38 0100 F0 F0 FF FFFF A00000000101
        80E01002 0D 38 0200 F0 F0 02 FFFF D000000001
        80E01003 0E 38 0100 F0 F0 FF FFFF A00000000102
        00A40400 0E 315041592E5359532E4444463031 00 > 6F15 840E 315041592E5359532E4444463031 A503 880101 9000
        00A40400 05 A000000001 00    > 6F08 8406 A00000000101 9000
        00A40402 05 A000000001 00    > 6F08 8406 A00000000102 9000
        00A40402 05 A000000001 00    > 6A82
        00A40000 02 1002             > 6F0C 8405 D000000001 A503 880102 9000
        80E00000 07 3F 0020 02 F0 FFFF
        80E02001 0E 38 0080 F0 F0 FF FFFF A00000000103
        00A40000 00                  > 6F15 840E 315041592E5359532E4444463031 A503 880101 9000
        00A40000 02 2001             > 6A82
        00A40400 06 A00000000103     > 6F08 8406 A00000000103 9000
        80E00000 07 3F 0020 FF F0 FFFF
        80E03001 0D 38 0010 F0 F0 FF FFFF D000000002   > 6985
        00A40400 04 A0000000         > 6700
        00A40000 01 3F               > 6700
        00A40401 05 A000000001       > 6A86

        00A40000 02 1002             > 6F0C 8405 D000000001 A503 880102 9000
        800E0000 00
        00A40400 06 A00000000103     > 6A82
        00A40000 02 1003             > 6F08 8406 A00000000102 9000
    ");
}

#[test]
fn creation_is_checked() {
    let mut card = with_files(Chip::default());
    play_unchanged(
        &mut card,
        "
        80E00015 07 28 0004 F0 F0 FFFF                 > 6A86
        80E00000 07 3F 0020 01 F0 FFFF                 > 6A86
        80E00016 07 28 FFFF F0 F0 FFFF                 > 6A84
        80E00016 07 29 0004 F0 F0 FFFF                 > 6A80
        80E00016 06 28 0004 F0 F0 FF                   > 6700
        80D40100 0D 39 F0 F0 AA 33 HALF                > 6A86
        80D40101 0C 39 F0 F0 AA 33 11223344556677      > 6700
    ",
    );
    play(&mut card, "800E0000 \n 00B09500 00 > 6A82 \n 80D40101 0D 39 F0 F0 AA 33 HALF > 6604");
}

/// As the examples of klks/fmcos-python start.
#[test]
fn files_need_no_key_file_and_an_erased_mf_keeps_no_rights() {
    play(
        &mut Card::blank(Chip::default()),
        "
        800E000000
        80E00000 07 3F 0020 01 AA FFFF              # rights that no key will pass
        800E000000
        80E03F010D380800F0F095FFFF1122334455
        00A40000 02 3F01       > 6F07 8405 1122334455 9000
        80E00015 07 28 0004 F0 F0 FFFF
        80E00000 07 3F 0020 95 F0 FFFF
        reset
        80E03F02 0D 38 0100 F0 F0 95 FFFF 1122334466
        800E000000
    ",
    );
}

#[test]
fn update_record_writes_a_file_s_first_record_at_any_time() {
    for structure in ["2C 0010", "2A 0202", "2E 0202"] {
        let transcript = format!(
            "
            80E00006 07 {structure} F0 F0 FFFF
            80E00007 07 {structure} F0 EF FFFF
            reset
            00DC0234 02 A2A2   > 6A83
            00DC0134 02 A1A1
            00DC0134 02 B1B1
            00B20134 00        > B1B1 9000
            00B20234 00        > 6A83
            00DC013C 02 A1A1   > 6982
        "
        );
        play(&mut Card::blank(Chip::default()), &transcript);
    }
}

#[test]
fn t0_holds_answers_for_get_response_and_wants_an_exact_le() {
    play_unchanged(
        &mut with_files(chip(|chip| chip.protocol = Protocol::T0)),
        "
        00C00000 00            > 6F00
        00A40000 02 3F00       > 6117
        00C00000 00            > 6C17
        00C00000 18            > 6C17
        00C00000 02            > 6F15 6115
        00C00000 15            > 840E 315041592E5359532E4444463031 A503 880101 9000
        00C00000 01            > 6F00
        00A40000 02 3F00       > 6117
        00C00100 17            > 6A86
        00C00000 17            > 6F00
        00B09500 00            > 6C04
        00B09500 05            > 6C04
        00B09500 04            > 01020304 9000
        00B20012 00            > 6C02
        00B20012 02            > A1A1 9000          # the refused read did not move on
    ",
    );
    play(&mut Card::blank(Chip::default()), "00C00000 00 > 6D00");
}

#[test]
fn malformed_commands_change_nothing() {
    play_unchanged(
        &mut purse(Chip::default()),
        "
        00A404                 > 6700
        00A40400 05 A000       > 6700
        00B09500 000100        > 6700
        A0A40000 02 3F00       > 6E00
        80A40000 02 3F00       > 6E00
        005C0002 04            > 6E00
        001E0000 04 00000000   > 6E00
        00FE0000               > 6D00
        80FE0000               > 6D00
        00840100 04            > 6A86
        00840000 05            > 6700
        80500602 0B 01 00000001 TERMINAL   > 6A86
        80500202 0B 01 00000001 TERMINAL   > 6A86
        80500102 0A 01 000001 TERMINAL     > 6700
        805C0003 04            > 6A86
        805C0302 04            > 6A86
    ",
    );
}
