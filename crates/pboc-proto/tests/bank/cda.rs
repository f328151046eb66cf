//! CDA against two published signatures. Neither source gives what its transaction hash covers.

use pboc_core::{Hex, SeededRandom, tlv};
use pboc_crypto::{Cipher, PrivateKey, PublicKey, RsaPublicKey, Sm2PublicKey, sm3};
use pboc_proto::Counter;
use pboc_proto::bank::cda::{DynamicData, check_answer, sign_answer};
use pboc_proto::bank::certificates::Invalid;
use pboc_proto::bank::{Cid, Cryptogram, Generated, Objects, tags};

use crate::bytes;
use crate::published::SM2_CARD_PRIVATE_KEY;

// A test card's, from tests/emv_rsa_cda_test.c of openemv/emv-utils on GitHub.
const RSA_MODULUS: &str = "\
    9000000000000000000000000012000000000000000000000000000000004800000000000000000000000000\
    0000001080000000000000000000000001980000000000000000000000000000000660000000000000000000\
    0000000000000055";
const RSA_SIGNATURE: &str = "\
    7B9F22B297CCEAD536B87C449EEE744C6971AA0EBDD6B611C88E30FFF0A671CC6D6AC45A5555311E30C46686\
    3817EA0AA3D13B54BEA6849976592DFC73DED0BB958D506DF7180FAA7A1FD0540859C0E539035BAB64CE8891\
    353DDD3008A0B446";
const RSA_UNPREDICTABLE: [u8; 4] = [0x8B, 0x55, 0x63, 0x3B];

// From AuthencationTest.cpp of z-zroud/CardPlatform on GitHub.
const SM2_KEY: &str = "\
    82AD9A9B202664A203F2570130EA8946DFC9F870BC487F48EA537FB3B20E11066DD0133F8D1CC4DE488278C0\
    3AC253D7EE2E1BB9D577B5E8DB7443FEDCC4CF34";
const SM2_SIGNATURE: &str = "\
    152C0200D1409ACA6FCE2FE13FA04081628B52CAFBFDEB092F23735FAB5E584C052DDD4528B538D2EC5C6443\
    E71D6D28D8CD27A8A9C2C5CDA83929D380926D628D69E512BA03ECC5BD59A13A2B3A62A675F8493483BFFE07\
    C8D8EA7E89B5D54933FD30EA1F34CC8F5EE53ECFC33C";
const SM2_UNPREDICTABLE: [u8; 4] = [0x11, 0x22, 0x33, 0x44];

fn published() -> [(PublicKey, Vec<u8>, [u8; 4]); 2] {
    let rsa = PublicKey::Rsa(RsaPublicKey::new(&bytes(RSA_MODULUS), &[3]).unwrap());
    let sm2 = PublicKey::Sm2(Sm2PublicKey::new(&bytes(SM2_KEY)).unwrap());
    [(rsa, bytes(RSA_SIGNATURE), RSA_UNPREDICTABLE), (sm2, bytes(SM2_SIGNATURE), SM2_UNPREDICTABLE)]
}

fn open(key: &PublicKey, signature: &[u8], unpredictable: [u8; 4]) -> Result<DynamicData, Invalid> {
    DynamicData::open(key, &Objects::from([(tags::DYNAMIC_SIGNATURE, signature)]), unpredictable)
}

#[test]
fn the_published_signatures_give_their_cryptograms() {
    let found = published().map(|(key, signature, unpredictable)| {
        let data = open(&key, &signature, unpredictable).unwrap();
        let (number, hash) = (Hex(&data.number), Hex(&data.transaction_hash));
        format!("{number} {} {} {hash}", data.cid, data.cryptogram)
    });
    let expected = [
        "537EB5E03CC433C8 00 55B6408DBC985131 A04620C52455EA8F2370647AF36748A2CA4AA9F6",
        "00D1 40 9ACA6FCE2FE13FA0 4081628B52CAFBFDEB092F23735FAB5E584C052DDD4528B538D2EC5C6443E71D",
    ];
    assert_eq!(found, expected);
    let in_clear = published().map(|(_, signature, _)| DynamicData::in_clear(&signature).is_some());
    assert_eq!(in_clear, [false, true]);
}

#[test]
fn any_changed_byte_or_another_unpredictable_number_is_refused() {
    let wrong = Err(Invalid::Signature(tags::DYNAMIC_SIGNATURE));
    for (key, signature, unpredictable) in published() {
        assert_eq!(open(&key, &signature, [0; 4]), wrong);
        for index in 0..signature.len() {
            let mut forged = signature.clone();
            forged[index] ^= 0x01;
            assert_eq!(open(&key, &forged, unpredictable), wrong, "byte {index}");
        }
    }
}

#[test]
fn our_signature_has_the_published_layout_and_hashes_the_answer_as_it_is_coded() {
    let key = PrivateKey::from_bytes(Cipher::Sm4, &bytes(SM2_CARD_PRIVATE_KEY)).unwrap();
    let tc = Cryptogram(bytes("9ACA6FCE2FE13FA0").try_into().unwrap());
    let generated = Generated::new(Cid([0x40]), Counter(0x00D1), tc, vec![0x07]);
    let random = &mut SeededRandom::new(1);
    let answer = sign_answer(&key, &generated, b"sent", SM2_UNPREDICTABLE, random).unwrap();
    let signature = tlv::find(&answer, tags::DYNAMIC_SIGNATURE).unwrap().unwrap();
    assert_eq!((&signature[..14], signature.len()), (&bytes(SM2_SIGNATURE)[..14], 110));
    assert_eq!(signature[14..46], sm3(&[b"sent", &bytes("9F270140 9F360200D1 9F100107")]));

    let check = |before: &str, after: &str| {
        let signature = tlv::encode(tags::DYNAMIC_SIGNATURE, signature);
        let answer =
            tlv::encode(tags::FORMAT_2, &[bytes(before), signature, bytes(after)].concat());
        check_answer(&key.public(), &answer, b"sent", SM2_UNPREDICTABLE).map(|checked| checked.0)
    };
    // Neither the signature's place nor padding counts. The form of a length and the order do.
    assert_eq!(check("9F270140 0000", "9F360200D1 9F100107 00"), Ok(generated));
    assert_eq!(check("9F270140 9F360200D1", "9F10810107"), Err(Invalid::TransactionHash));
    assert_eq!(check("9F360200D1 9F270140", "9F100107"), Err(Invalid::TransactionHash));
}
