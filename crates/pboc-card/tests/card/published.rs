//! Transcripts that others recorded from real cards and PSAMs, byte for byte.

use pboc_card::Card;
use pboc_proto::chip::{Chip, Protocol};

use crate::bench::{chip, play};

fn from_blank(transcript: &str) {
    play(&mut Card::blank(Chip::default()), transcript);
}

/// robur on CSDN, who did not record the answer to SELECT.
#[test]
fn personalisation_and_load_of_an_fmcos_card() {
    from_blank("
        80E03F01 0D 38 0800 F0 F0 95 FFFF 1122334455
        00A40000 02 3F01 00                                  > 6F07 8405 1122334455 9000
        80E00000 07 3F 018F 95 F0 FFFF
        80D40100 0D 39 F0 F0 AA FF 1122334455667788
        80D40100 15 3E F0 F0 0001 3E3E3E3E3E3E3E3E 1122334455667788
        80D40100 15 3F F0 F0 0001 3F3F3F3F3F3F3F3F 1122334455667788
        80D40100 15 34 F0 F0 0001 3434343434343434 1122334455667788
        80D40100 07 3A F0 EF AA FF 1234
        80E00018 07 2E 0A17 F0 EF FFFF
        80E00002 07 2F 0208 F0 00 FF18
        805C0002 04                                          > 00000000 9000
        00200000 02 1234
        80500002 0B 00 00000010 666666666666 10              > 00000000 0000 00 01 4E066548 0D39ADBB 9000
        80520000 0B 20240411 212121 097E98FE 04              > A802863E 9000
        805C0002 04                                          > 00000010 9000
        00B201C4 00                                          > 0001 000000 00000010 02 666666666666 20240411212121 9000
    ");
}

/// deng214 on CSDN, from the first WRITE KEY on. The TAC key folds to eight equal bytes.
#[test]
fn loads_and_a_purchase_on_an_fmcos_card() {
    from_blank("
        80E03F01 0D 38 0800 F0 F0 95 FFFF 1122334455
        00A40000 02 3F01                                     > 6F07 8405 1122334455 9000
        80E00000 07 3F 018F 95 F0 FFFF
        80E00002 07 2F 0208 F0 00 FF18
        80D40101 15 3F F0 F2 0100 00112233445566778899AABBCCDDEEFF
        80D40102 15 3F F0 F2 0000 00112233445566778899AABBCCDDEEFF
        80D40103 15 3F F0 F0 0100 00112233445566778899AABBCCDDEEFF
        80D40100 15 34 F0 F2 0101 00112233445566778899AABBCCDDEEFF
        80D40100 15 3E F0 F2 0000 00112233445566778899AABBCCDDEEFF
        random E0B84748
        80500002 0B 02 00002000 001122334455 10              > 00000000 0000 00 00 E0B84748 EA411F90 9000
        random C903814D
        80500002 0B 01 00002000 001122334455 10              > 00000000 0000 01 00 C903814D 03976C22 9000
        80520000 0B 20161216105800 8AFA5718                  > FA00066D 9000
        random 584633C9
        80500102 0B 00 00000001 001122334455                 > 00002000 0000 000000 00 00 584633C9 9000
        80540100 0F 00000000 20161216134600 D45737C5 08      > 8AF270DC 66B54A6B 9000
    ");
}

/// A log that deng214 reposted.
#[test]
fn a_blank_t0_card_is_erased_and_given_files() {
    play(
        &mut Card::blank(chip(|chip| chip.protocol = Protocol::T0)),
        "
        random AFE9CD6F
        challenge
        00820000 08 6233F9C8BFBEB899
        800E0000 00
        80E00000 07 3F 0050 01 F0 FFFF
        80D40100 0D 36 F0 F0 FF 33 FFFFFFFFFFFFFFFF
        80D40100 15 39 F0 F0 AA 33 FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF
        80E00001 07 2A 0213 F0 00 FFFF
        00E20008 13 6111 4F09 A00000000386980701 5004 50424F43
        80E03F01 11 38 036F F0 F0 95 FFFF A00000000386980701
        00A40400 09 A00000000386980701                       > 610D
        00C00000 0D                                          > 6F0B 8409 A00000000386980701 9000
        80E00000 07 3F 018F 95 F0 FFFF
    ",
    );
}

/// An FMCOS write-up in klks/fmcos-python, under the factory's key.
#[test]
fn keys_are_added_and_changed_under_encryption() {
    from_blank(
        "
        80D40101 0D F9 F0 F0 AA FF 0102030405060708
        80D43901 0D F9 F0 F0 AA FF 1122334455667788          > 6982
        random 4C45BAB9
        challenge
        84D40102 14 7C87BC23140021B3AFEA67E6359DDCFE D7C943F6
        random EF364818
        challenge
        84D43901 14 7C87BC23140021B3AFEA67E6359DDCFE 9095E4E1
        random C0B3549C
        challenge
        84D4F902 14 7E65DE142F66CA41AFEA67E6359DDCFE 012EF5F5
        random 4E066548
        challenge
        00820001 08 4D0D8A0A4645FF46                         # the new key, by OpenSSL
    ",
    );
}

/// u011548018 on CSDN. The purchase that shows the key in place is OpenSSL's.
#[test]
fn a_psam_takes_its_purchase_key() {
    from_blank(
        "
        80D43900 10 00112233445566778899AABBCCDDEEFF
        80E00016 07 28 0006 F0 F0 FFFF
        00D69600 06 TERMINAL
        random 5D72B3FD
        challenge
        84D40000 1C DCC0BB5793ABFCA2CA8C1624822F6E01A86A0B5CBED191DD 8A9D4ADB
        80700000 1C RANDOM 0000 00000001 06 TIME 00 00 HALF  > 00000000 DCEB4F10 9000
    ",
    );
}

/// lupengfei1009 on CSDN, then the tests of klks/fmcos-python.
#[test]
fn files_are_written_and_read_under_a_mac() {
    from_blank("
        80D40100 15 36 F0 F0 FF 33 36363636363636363636363636363636
        80E00015 07 A8 001E F0 F0 FFFF
        random A3BBCFC8
        challenge
        04D69500 22 000122000001FFFF01010000220000000000000620160101205012310000 96E32EF1
        00B09500 08                                          > 000122000001FFFF 9000

        80D43600 10 FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF
        80E00005 07 A8 0010 F0 F0 FF7F
        00A40000 02 0005
        random 44A47DEB
        challenge
        04D60000 14 11223344556677889900AABBCCDDEEFF F2F62231
        00B00000 00                                          > 6982
        random D0FE4FB9
        challenge
        04B00000 04 F09C8A19 00                              > 11223344556677889900AABBCCDDEEFF 8D318577 9000
    ");
}

/// lupengfei1009, then the FMCOS 2.0 manual, 7.1 and 7.3.
#[test]
fn authentication_both_ways() {
    from_blank(
        "
        random 53FD1F262EC4E6E2
        challenge
        00820000 08 A0DBBFC1192FF24A
        80D43900 08 0102030405060708
        random BB83BFF3
        challenge
        00820000 08 74B0047DD681D96C
        80D40101 0D 30 F0 F0 0000 1122334455667788
        80D40101 0D 31 F0 F0 0000 1122334455667788
        80D40101 0D 32 F0 F0 0000 1122334455667788
        00880001 08 0102030405060708                         > 178F59F8578E0D3F 9000
        00880101 08 178F59F8578E0D3F                         > 0102030405060708 9000
        00880201 08 0102030405060708                         > A82A8CEB 9000
    ",
    );
}
