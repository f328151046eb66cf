//! Published transcripts verify, and each planted mistake is named. The mistakes are made here with
//! the `des` crate alone.

use des::cipher::{BlockCipherEncrypt, KeyInit};
use pboc_core::{Hex, Lang};
use pboc_crypto::{Cipher, Key};
use pboc_inspect::{Cause, Check, Decoder, Keyring, Verdict, decode_log};
use pboc_proto::bank::CardNumber;
use pboc_proto::{KeyVersion, Serial};

use crate::bytes;

/// From a real FMCOS card, published by robur on CSDN.
pub(crate) const LOAD: &str = "805000020B000000001066666666666610\n00000000000000014E0665480D39ADBB9000\n\
                               805200000B20240411212121097E98FE04\nA802863E9000";
const LOAD_KEY: &str = "3F3F3F3F3F3F3F3F1122334455667788";
const TAC_KEY: &str = "34343434343434341122334455667788";

fn key(hex: &str) -> Key {
    Key::from_hex(Cipher::TripleDes, hex).unwrap()
}

fn checks(log: &str, keys: Keyring) -> Vec<Check> {
    let log = decode_log(log, Decoder::new(Lang::En).with_keys(keys)).unwrap();
    log.exchanges.into_iter().flat_map(|exchange| exchange.checks).collect()
}

fn verdicts(log: &str, keys: &[&str]) -> Vec<Verdict> {
    let keys = keys.iter().fold(Keyring::default(), |keys, hex| keys.with_card_key(None, key(hex)));
    checks(log, keys).iter().map(|check| check.verdict).collect()
}

fn masters(named: &'static [(&str, u8, &str)]) -> Keyring {
    Keyring::default().with_masters(move |master, _| {
        let rows = named.iter().filter(|row| row.0 == master.to_string());
        rows.map(|row| (KeyVersion(row.1), key(row.2))).collect()
    })
}

#[test]
fn published_purse_transcripts_verify() {
    use Verdict::{Right, Unchecked, Wrong};
    assert_eq!(verdicts(LOAD, &[LOAD_KEY, TAC_KEY]), [Right; 3]);
    assert_eq!(verdicts(LOAD, &[LOAD_KEY]), [Right, Right, Unchecked]);
    assert_eq!(
        verdicts(&LOAD.replace("A802", "A803"), &[LOAD_KEY, TAC_KEY]),
        [Right, Right, Wrong]
    );
    // By deng214 on CSDN.
    let purchase = "805001020B0000000001001122334455\n0000200000000000000000584633C99000\n\
                    805401000F0000000020161216134600D45737C508\n8AF270DC66B54A6B9000";
    assert_eq!(verdicts(purchase, &["00112233445566778899AABBCCDDEEFF"]), [Right; 3]);
    let authentication = "0084000004\nAFE9CD6F9000\n00820000086233F9C8BFBEB899\n9000";
    assert_eq!(verdicts(authentication, &["FFFFFFFFFFFFFFFF"]), [Right]);
    // By lupengfei1009 on CSDN.
    let update = "0084000004\nA3BBCFC89000\n\
                  04D6950022000122000001FFFF0101000022000000000000062016010120501231000096E32EF1\n9000";
    assert_eq!(verdicts(update, &["36363636363636363636363636363636"]), [Right]);
}

/// By 1024Planet on cnblogs.com, under UnionPay's test keys.
#[test]
fn a_published_arqc_and_arpc_verify_and_a_wrong_sequence_number_is_named() {
    let log = "9F26085D016C91005E7CC29F2701809F101307000103A04002010A010000001000D1F611529F37041E78EEBC\
               9F36020240950500800460009A031407019C01009F02060000000000015F2A02015682027D009F1A020156\n\
               910A21415243527CE78F3031";
    let causes = |psn| {
        let keys = masters(&[
            ("bank.ac", 1, "F0C34A8124CEE0A91A0B034AA97D6EAC"),
            ("bank.mac", 1, "12B1AC4AF070CC35612BFE2D30AB600D"),
        ]);
        let number = CardNumber { pan: "6228000100001".parse().unwrap(), psn };
        Vec::from_iter(
            checks(log, keys.with_serial(number.serial()))
                .iter()
                .map(|c| (c.name, c.verdict, c.cause)),
        )
    };
    assert_eq!(causes(1), ["ARQC", "MAC", "ARPC"].map(|name| (name, Verdict::Right, None)));
    assert_eq!(causes(0)[0], ("ARQC", Verdict::Wrong, Some(Cause::WrongFactor)));
}

fn encrypt(key: &[u8], block: &[u8]) -> Vec<u8> {
    let mut block: [u8; 8] = block.try_into().unwrap();
    let key = [key, key].concat();
    des::TdesEde2::new_from_slice(&key[..16]).unwrap().encrypt_block((&mut block).into());
    block.into()
}

fn diversify(key: &[u8], factor: &str) -> Vec<u8> {
    let factor = bytes(factor);
    [encrypt(key, &factor), encrypt(key, &Vec::from_iter(factor.iter().map(|byte| !byte)))].concat()
}

fn xor(left: &[u8], right: &[u8]) -> Vec<u8> {
    left.iter().zip(right).map(|(a, b)| a ^ b).collect()
}

fn mac(key: &[u8], iv: &str, padded: &str) -> String {
    let last =
        bytes(padded).chunks(8).fold(bytes(iv), |state, block| encrypt(key, &xor(&state, block)));
    Hex(&last[..4]).to_string()
}

const MASTERS: &[(&str, u8, &str)] = &[
    ("purse.purchase", 1, "00112233445566778899AABBCCDDEEFF"),
    ("purse.purchase", 2, "0123456789ABCDEFFEDCBA9876543210"),
    ("purse.load", 1, LOAD_KEY),
    ("purse.tac", 1, TAC_KEY),
];
const FACTOR: &str = "3104000000000017";
const ZEROS: &str = "0000000000000000";
const SESSION: &str = "1122334400070009";
const INPUT: &str = "000000640600112233445520261220081530800000000000";

fn purchase(mac1: &str, answer: &str) -> Vec<Check> {
    let log = format!(
        "805001020B01000000640011223344550F\n000004E200070000000100112233449000\n\
         805401000F0000000920261220081530{mac1}08\n{answer}"
    );
    checks(
        &log,
        masters(MASTERS).with_serial(Serial::from_digits(&format!("1234{FACTOR}")).unwrap()),
    )
}

#[test]
fn each_planted_mistake_in_mac1_is_named() {
    let master = |row: usize| bytes(MASTERS[row].2);
    let card = diversify(&master(0), FACTOR);
    let under =
        |key: &[u8], session, iv, input: &str| mac(&encrypt(key, &bytes(session)), iv, input);
    let with_key = |key: &[u8]| under(key, SESSION, ZEROS, INPUT);
    let right = with_key(&card);
    assert_eq!(purchase(&right, "9302")[0].verdict, Verdict::Right);
    let planted = [
        (with_key(&master(0)), Some(Cause::NotDiversified)),
        (with_key(&diversify(&card, FACTOR)), Some(Cause::DiversifiedTooOften)),
        (with_key(&diversify(&master(0), "1234310400000000")), Some(Cause::WrongFactor)),
        (with_key(&diversify(&master(1), FACTOR)), Some(Cause::WrongKey)),
        (with_key(&diversify(&master(2), FACTOR)), Some(Cause::WrongKey)),
        (with_key(&card[..8]), Some(Cause::SingleDes)),
        (with_key(&diversify(&master(0)[..8], FACTOR)), Some(Cause::SingleDes)),
        (under(&card, "1122334400080009", ZEROS, INPUT), Some(Cause::WrongCounter)),
        (under(&card, "1122334400070008", ZEROS, INPUT), Some(Cause::WrongCounter)),
        (under(&card, SESSION, ZEROS, &INPUT.replace("6406", "6409")), Some(Cause::WrongType)),
        (under(&card, SESSION, "1122334400000000", INPUT), Some(Cause::WrongIv)),
        (under(&card, SESSION, ZEROS, &INPUT.replace("3080", "3000")), Some(Cause::WrongPadding)),
        ("DEADBEEF".into(), None),
    ];
    for (mac1, cause) in planted {
        let check = &purchase(&mac1, "9302")[0];
        assert_eq!(
            (check.verdict, check.cause, check.expected.as_ref()),
            (Verdict::Wrong, cause, Some(&right))
        );
    }
}

#[test]
fn a_tac_under_an_unfolded_key_is_named() {
    let card = diversify(&bytes(TAC_KEY), FACTOR);
    let check = |key: &[u8]| {
        let tac = mac(key, ZEROS, "000000640600112233445500000009202612200815308000");
        purchase("00000000", &format!("{tac}000000009000")).pop().unwrap()
    };
    assert_eq!(check(&xor(&card[..8], &card[8..])).verdict, Verdict::Right);
    assert_eq!(check(&card[..8]).cause, Some(Cause::NotFolded));
}
