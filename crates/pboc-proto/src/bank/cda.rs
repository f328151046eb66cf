//! CDA: an answer to GENERATE AC whose cryptogram is inside the card's signature (EMV Book 2, 6.6).
//!
//! `sent` is all that the terminal has sent in the transaction: the PDOL's values, then CDOL1's,
//! and at the second GENERATE AC CDOL2's.

use alloc::vec::Vec;

use pboc_core::wire::Wire;
use pboc_core::{Random, join, tlv};
use pboc_crypto::{Cipher, Hash, PrivateKey, PublicKey};

use super::certificates::{DYNAMIC_FORMAT, Invalid, counted, open_data, sign_data};
use super::{Cid, Cryptogram, Generated, Missing, Objects, tags};

const WRONG: Invalid = Invalid::Signature(tags::DYNAMIC_SIGNATURE);

/// What a CDA signature holds (EMV Book 2, Table 19).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DynamicData {
    /// The card's dynamic number. A PBOC card gives its ATC.
    pub number: Vec<u8>,
    /// The cryptogram's type.
    pub cid: Cid,
    /// What would have been tag 9F26.
    pub cryptogram: Cryptogram,
    /// SHA-1 or SM3 of what the terminal sent, and of the rest of the answer.
    pub transaction_hash: Vec<u8>,
}

impl DynamicData {
    /// Checks the signature in tag 9F4B of `answer`, which also covers the unpredictable number.
    pub fn open(
        key: &PublicKey,
        answer: &Objects,
        unpredictable: [u8; 4],
    ) -> Result<Self, Invalid> {
        let body = open_data(key, DYNAMIC_FORMAT, answer, tags::DYNAMIC_SIGNATURE, &unpredictable)?;
        Self::parse(&body, key.suite()).ok_or(WRONG)
    }

    /// Reads an SM2 signature, whose data is in clear, and checks nothing. `None` for RSA's.
    pub fn in_clear(signature: &[u8]) -> Option<Self> {
        let ([0x15, body @ ..], _) = signature.split_last_chunk::<64>()? else { return None };
        let is_whole = counted(body)?.len() + 1 == body.len();
        if is_whole { Self::parse(body, Cipher::Sm4) } else { None }
    }

    fn parse(body: &[u8], suite: Cipher) -> Option<Self> {
        let data = counted(body)?;
        let number = counted(data)?;
        let rest = &mut data.get(1 + number.len()..)?;
        let (cid, cryptogram) = (Wire::take(rest)?, Wire::take(rest)?);
        let hash_len = if suite == Cipher::Sm4 { 32 } else { 20 };
        let transaction_hash = rest.get(..hash_len)?.into();
        Some(Self { number: number.into(), cid, cryptogram, transaction_hash })
    }
}

/// The card's answer: template 77 with tags 9F27, 9F36, 9F4B and 9F10. `None` if the key is too
/// short.
pub fn sign_answer(
    key: &PrivateKey,
    generated: &Generated,
    sent: &[u8],
    unpredictable: [u8; 4],
    random: &mut dyn Random,
) -> Option<Vec<u8>> {
    let mut objects = generated.objects();
    let beside = objects.only(&[tags::CID, tags::ATC, tags::IAD]).encode();
    let hash = transaction_hash(key.public().suite(), sent, &beside);
    let data = [join!(2u8, generated.atc, generated.cid, generated.cryptogram), hash].concat();
    let body = [&[data.len() as u8][..], &data].concat();
    let signature = sign_data(key, DYNAMIC_FORMAT, &body, &unpredictable, random)?;
    objects.set(tags::DYNAMIC_SIGNATURE, signature);
    let answer = objects.only(&[tags::CID, tags::ATC, tags::DYNAMIC_SIGNATURE, tags::IAD]);
    Some(tlv::encode(tags::FORMAT_2, &answer.encode()))
}

/// Checks a card's answer (EMV Book 2, 6.6.2), and gives it with its cryptogram and with the card's
/// dynamic number.
pub fn check_answer(
    key: &PublicKey,
    answer: &[u8],
    sent: &[u8],
    unpredictable: [u8; 4],
) -> Result<(Generated, Vec<u8>), Invalid> {
    let unsigned = Missing(tags::DYNAMIC_SIGNATURE);
    // Only what is inside the template is signed, so nothing else is read.
    let content = tlv::find(answer, tags::FORMAT_2).ok().flatten().ok_or(unsigned)?;
    let objects = Objects::parse(content).map_err(|_| unsigned)?;
    let signed = DynamicData::open(key, &objects, unpredictable)?;
    if signed.cid != objects.read(tags::CID)? {
        return Err(WRONG);
    }
    let beside = without_signature(content).ok_or(unsigned)?;
    if signed.transaction_hash != transaction_hash(key.suite(), sent, &beside) {
        return Err(Invalid::TransactionHash);
    }
    let iad = objects.get(tags::IAD).unwrap_or_default().into();
    let generated = Generated::new(signed.cid, objects.read(tags::ATC)?, signed.cryptogram, iad);
    Ok((generated, signed.number))
}

fn transaction_hash(suite: Cipher, sent: &[u8], beside_signature: &[u8]) -> Vec<u8> {
    let hash = if suite == Cipher::Sm4 { Hash::Sm3 } else { Hash::Sha1 };
    hash.of(&[sent, beside_signature])
}

/// The objects other than tag 9F4B as the card coded them. It may write a length in a long form.
fn without_signature(mut content: &[u8]) -> Option<Vec<u8>> {
    let mut kept = Vec::new();
    while let Some(start) = content.iter().position(|&byte| byte != 0x00) {
        content = &content[start..];
        let object = tlv::objects(content).next()?.ok()?;
        let tag_len = object.tag.bytes().count();
        let length_len = match content.get(tag_len)? {
            0x81 => 2,
            0x82 => 3,
            _ => 1,
        };
        let coded = content.split_off(..tag_len + length_len + object.value.len())?;
        if object.tag != tags::DYNAMIC_SIGNATURE {
            kept.extend_from_slice(coded);
        }
    }
    Some(kept)
}
