use pboc_core::Date;
use pboc_core::tlv::Tag;
use pboc_crypto::{Cipher, PrivateKey, PublicKey};
use pboc_proto::bank::certificates::{Authority, Invalid};
use pboc_proto::bank::{Objects, tags};

use crate::bytes;
use crate::published::*;

const THEN: Date = Date([0x20, 0x15, 0x01, 0x01]);

fn objects(chain: &Chain) -> Objects {
    let mut objects = Objects::from([(tags::PAN, &bytes(chain.pan)[..])]);
    chain.objects.iter().for_each(|&(tag, value)| objects.set(Tag(tag), bytes(value)));
    objects
}

/// The issuer's key and the card's.
fn check(
    chain: &Chain,
    card: &Objects,
    signed: &[u8],
    day: Date,
) -> Result<[PublicKey; 2], Invalid> {
    let (key, exponent) = (bytes(chain.ca_key), bytes(chain.ca_exponent));
    let issuer = Authority::from_parts([0; 5], 0, key, exponent).issuer_key(card, day)?;
    issuer.check_static(card, signed)?;
    Ok([issuer.key().clone(), issuer.card_key(card, signed, day)?.key().clone()])
}

#[test]
fn published_chains_give_their_keys() {
    for chain in [&RSA_CHAIN, &SM2_CHAIN] {
        let keys = check(chain, &objects(chain), &bytes(chain.static_data), THEN).unwrap();
        let found = keys.each_ref().map(|key| Authority::new([0; 5], 0, key).key);
        assert_eq!(found, [chain.issuer_key, chain.card_key].map(bytes));
    }
    let private = PrivateKey::from_bytes(Cipher::Sm4, &bytes(SM2_CARD_PRIVATE_KEY)).unwrap();
    assert_eq!(Authority::new([0; 5], 0, &private.public()).key, bytes(SM2_CHAIN.card_key));
}

#[test]
fn any_changed_byte_is_refused() {
    let changed = |value: &[u8], index: usize| {
        let mut value = value.to_vec();
        value[index] ^= 0x01;
        value
    };
    for chain in [&RSA_CHAIN, &SM2_CHAIN] {
        let (card, signed) = (objects(chain), bytes(chain.static_data));
        for object in card.iter() {
            for index in 0..object.value.len() {
                let mut forged = card.clone();
                forged.set(object.tag, changed(object.value, index));
                assert!(check(chain, &forged, &signed, THEN).is_err(), "{index} of {}", object.tag);
            }
        }
        for index in 0..signed.len() {
            let verdict = check(chain, &card, &changed(&signed, index), THEN);
            assert_eq!(verdict, Err(Invalid::Signature(tags::STATIC_SIGNATURE)));
        }
    }
}

#[test]
fn a_certificate_lasts_to_the_end_of_its_month() {
    let on =
        |day| check(&SM2_CHAIN, &objects(&SM2_CHAIN), &bytes(SM2_CHAIN.static_data), Date(day));
    assert!(on([0x20, 0x20, 0x12, 0x31]).is_ok());
    assert_eq!(on([0x20, 0x21, 0x01, 0x01]), Err(Invalid::Expired(tags::ISSUER_CERTIFICATE)));
}
