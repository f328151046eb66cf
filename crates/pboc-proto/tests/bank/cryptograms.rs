use pboc_core::tlv::{self, Tag, TlvError};
use pboc_core::{Hex, Lang};
use pboc_crypto::{Cipher, Key};
use pboc_proto::Counter;
use pboc_proto::bank::*;

use crate::bytes;
use crate::published::*;

fn key_of(master: &str, pan: &str, psn: u8) -> Key {
    let card = CardNumber { pan: pan.parse().unwrap(), psn };
    card_key(&Key::from_hex(Cipher::TripleDes, master).unwrap().diversify(card.factor()))
}

#[test]
fn published_cryptograms_verify_and_none_survives_a_changed_byte() {
    for &(pan, psn, field55) in CRYPTOGRAMS {
        let (key, data) = (key_of(AC_KEY, pan, psn), Objects::parse(&bytes(field55)).unwrap());
        let verifies = |data: &Objects| {
            SessionKey::new(&key, data.read(tags::ATC).unwrap()).verifies(data) == Ok(true)
        };
        assert!(verifies(&data), "{field55}");
        for tag in [0x9F26, 0x9F02, 0x9F03, 0x9F1A, 0x95, 0x5F2A, 0x9A, 0x9C, 0x9F37, 0x82, 0x9F36]
        {
            for index in 0..data.get(Tag(tag)).unwrap().len() {
                let (mut changed, mut value) = (data.clone(), data.get(Tag(tag)).unwrap().to_vec());
                value[index] ^= 0x10;
                changed.set(Tag(tag), value);
                assert!(!verifies(&changed), "byte {index} of {tag:X}");
            }
        }
    }
}

#[test]
fn published_balance_macs() {
    for &(pan, psn, atc, text) in BALANCES {
        let iad = Iad::parse(&bytes(text)).unwrap();
        let (balance, mac) = iad.balance.unwrap();
        let session = SessionKey::new(&key_of(MAC_KEY, pan, psn), Counter(atc));
        assert_eq!(session.balance_mac(balance), mac);
        assert_eq!(iad.encode(), bytes(text));
    }
}

#[test]
fn published_arpc() {
    let session = SessionKey::new(&key_of(AC_KEY, "6228000100001", 1), Counter(0x0240));
    let arpc = session.arpc("5D016C91005E7CC2".parse().unwrap(), ResponseCode(*b"01"));
    assert_eq!(arpc.to_string(), "21415243527CE78F");
}

#[test]
fn a_script_notice_carries_the_arqc_of_the_first_cvr() {
    let mut data = Objects::parse(&bytes(CRYPTOGRAMS.last().unwrap().2)).unwrap();
    let session = SessionKey::new(&key_of(AC_KEY, "6214441000010103", 1), Counter(0x0B63));
    let last = Iad::of(&data).unwrap().cvr;
    assert_eq!(
        (last.first(), last.second()),
        (Some(CryptogramType::Arqc), Some(CryptogramType::Tc))
    );
    data.set(tags::CRYPTOGRAM, bytes("4DFC07A61F319858"));
    assert_eq!(session.verifies(&data), Ok(false));
    data.set(tags::IAD, bytes("07000103A0201001"));
    assert_eq!(session.verifies(&data), Ok(true));
}

#[test]
fn published_cryptogram_of_a_session_key() {
    // The card key that gives this session key is not known, so the MAC is taken directly.
    let key = Key::from_hex(Cipher::TripleDes, "FDC741953D9D9CB5D3882966A93C97B3").unwrap();
    let input = "00000000100000000000000001560000000000015611031200123456787C00002903A02812";
    let mac = key.mac_of_blocks(&[], &pboc_crypto::pad(&bytes(input), 8)).unwrap();
    assert_eq!(mac, bytes("61110E09CDAFA202"));
}

#[test]
fn published_check_values_of_card_keys() {
    let keys = [
        "11223344006677881122334455007788",
        "8B4F854F0831FBF2635A212E4DDDB92A",
        "11220044556677881122330055667788",
    ];
    let check = |key| card_key(&Key::from_hex(Cipher::TripleDes, key).unwrap()).encrypt(&[0; 8]);
    assert_eq!(
        keys.map(|key| check(key).unwrap()[..3].to_vec()).concat(),
        bytes("97DCB0CE4E2CB37DF3")
    );
}

#[test]
fn pin_blocks() {
    // The example of ISO 9564-1 format 0 that Wikipedia's article gives.
    let (pin, pan) = ("1234".parse().unwrap(), "43219876543210987".parse().ok());
    assert_eq!(Hex(&*pin_block(&pin, pan)).to_string(), "0412AC89ABCDEF67");
    assert_eq!(Hex(&*pin_block(&pin, None)).to_string(), "241234FFFFFFFFFF");
    assert_eq!(pin_of_block(&bytes("0412AC89ABCDEF67"), pan), Some(pin));
    for wrong in ["251234FFFFFFFFFF", "24123AFFFFFFFFFF", "241234FFFFFFFFFE", "24"] {
        assert_eq!(pin_of_block(&bytes(wrong), None), None);
    }
}

#[test]
fn a_real_issuers_scripts() {
    let answer = bytes(
        "910ACC93F8F8F2F35FA0303071129F1804000000018609841E0000049D642041\
         72129F180400000001860984240000047C6E0CBF",
    );
    let scripts: Vec<_> = Script::all_in(&answer).collect();
    let seen: Vec<_> = scripts.iter().map(|s| (s.after, s.id[3], s.commands[0].ins)).collect();
    assert_eq!(seen, [(false, 1, 0x1E), (true, 1, 0x24)]);
    assert_eq!(scripts.iter().flat_map(Script::encode).collect::<Vec<_>>(), answer[12..]);
}

#[test]
fn untidy_objects_are_read_and_broken_ones_refused() {
    let data = Objects::parse(&bytes("0000 9F7400 DF810101AA 00 7003 9C0131 9C0100 00")).unwrap();
    assert_eq!(data.encode(), bytes("DF810101AA 9C0131"));
    let deep = (0..40).fold(Vec::new(), |inner, _| tlv::encode(tags::RECORD, &inner));
    assert_eq!(Objects::parse(&deep), Err(TlvError::TooDeep));
    assert_eq!(Objects::parse(&bytes("9584FFFFFFFF")), Err(TlvError::BadLength(tags::TVR)));
    let mut cut = Objects::default();
    assert_eq!(cut.absorb(&bytes("9C0100 9F4104 00")), Err(TlvError::Cut(tags::SEQUENCE)));
    assert_eq!(cut.get(tags::TYPE), Some(&[0][..]));
}

#[test]
fn bits_have_names() {
    let names = Tvr([0x08, 0x00, 0x04, 0x80, 0x00]).names(Lang::En);
    assert_eq!(names, ["DDA failed", "an online PIN was entered", "the floor limit is exceeded"]);
}
