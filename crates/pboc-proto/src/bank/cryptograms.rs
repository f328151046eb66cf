//! Card keys, session keys, application cryptograms and the issuer application data.

use alloc::vec::Vec;
use core::array;

use pboc_core::Amount;
use pboc_core::tlv::Tag;
use pboc_crypto::{Cipher, Key, Mac, pad, secrets_equal};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Cryptogram, Cvr, Missing, Objects, ResponseCode, amount_digits, amount_of, tags};
use crate::{Counter, KeyVersion};

/// A card's key, from the issuer's key diversified by [`CardNumber::factor`](super::CardNumber).
/// A 3DES key gets odd parity, which matters in a PIN change.
pub fn card_key(diversified: &Key) -> Key {
    let (cipher, bytes) = (diversified.cipher(), diversified.expose());
    let adjust = |byte: u8| match cipher {
        Cipher::TripleDes => byte ^ u8::from(byte.count_ones().is_multiple_of(2)),
        Cipher::Sm4 => byte,
    };
    Key::double(cipher, array::from_fn(|i| adjust(bytes[i % bytes.len()])))
}

/// One of a card's three keys, for one transaction.
#[derive(Clone, Debug)]
pub struct SessionKey {
    key: Key,
    atc: Counter,
}

impl SessionKey {
    /// The card key's encryption of the ATC and of its complement. This is not EMV's common
    /// session key.
    pub fn new(card_key: &Key, atc: Counter) -> Self {
        let mut input = [0; 16];
        input[6..8].copy_from_slice(&atc.0.to_be_bytes());
        input[14..].copy_from_slice(&(!atc.0).to_be_bytes());
        let bytes = Zeroizing::new(card_key.encrypt_zero_filled(&input));
        Self { key: Key::double(card_key.cipher(), array::from_fn(|i| bytes[i])), atc }
    }

    pub fn key(&self) -> &Key {
        &self.key
    }

    /// The ARQC, TC or AAC of a [`cryptogram_input`].
    pub fn cryptogram(&self, input: &[u8]) -> Cryptogram {
        let padded = pad(input, self.key.cipher().block_len());
        left_half(&self.key.mac_of_blocks(&[], &padded).unwrap_or_default())
    }

    /// Whether tag 9F26 is the cryptogram of the other objects.
    pub fn verifies(&self, data: &Objects) -> Result<bool, Missing> {
        let given: Cryptogram = data.read(tags::CRYPTOGRAM)?;
        Ok(secrets_equal(&self.cryptogram(&cryptogram_input(data)?).0, &given.0))
    }

    /// The issuer's answer to an ARQC.
    pub fn arpc(&self, Cryptogram(mut arqc): Cryptogram, code: ResponseCode) -> Cryptogram {
        arqc.iter_mut().zip(code.0).for_each(|(byte, mask)| *byte ^= mask);
        left_half(&self.key.encrypt_zero_filled(&arqc))
    }

    /// Under the MAC key: what vouches for the balance in the issuer application data.
    pub fn balance_mac(&self, balance: Amount) -> Mac {
        let [_, digits @ ..] = amount_digits(balance);
        self.key.mac(&pboc_core::join!(self.atc, digits, 0u8))
    }

    pub(super) fn atc(&self) -> Counter {
        self.atc
    }
}

fn left_half(block: &[u8]) -> Cryptogram {
    Cryptogram(block.first_chunk().copied().unwrap_or_default())
}

/// Which data a cryptogram covers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Version {
    #[default]
    #[serde(rename = "01")]
    V01 = 0x01,
    /// The amount, the unpredictable number, the ATC and one byte of the CVR.
    #[serde(rename = "17")]
    V17 = 0x17,
}

impl Version {
    /// Cards write 17 in BCD or in binary.
    pub fn from_byte(byte: u8) -> Option<Self> {
        match byte {
            0x01 => Some(Self::V01),
            0x11 | 0x17 => Some(Self::V17),
            _ => None,
        }
    }

    fn covers(self) -> &'static [(Tag, usize)] {
        use tags::*;
        match self {
            Self::V01 => &[
                (AMOUNT, 6),
                (OTHER_AMOUNT, 6),
                (TERMINAL_COUNTRY, 2),
                (TVR, 5),
                (CURRENCY, 2),
                (DATE, 3),
                (TYPE, 1),
                (UNPREDICTABLE, 4),
                (AIP, 2),
                (ATC, 2),
            ],
            Self::V17 => &[(AMOUNT, 6), (UNPREDICTABLE, 4), (ATC, 2)],
        }
    }
}

/// What the cryptogram of these objects covers, by the version in their tag 9F10. Terminals leave
/// out an "other amount" of nothing, so that alone may be missing.
pub fn cryptogram_input(data: &Objects) -> Result<Vec<u8>, Missing> {
    let Iad { version, cvr, .. } = Iad::of(data)?;
    let mut input = Vec::with_capacity(48);
    for &(tag, length) in version.covers() {
        let value = data.get(tag).or((tag == tags::OTHER_AMOUNT).then_some(&[0; 6]));
        input.extend_from_slice(value.filter(|value| value.len() == length).ok_or(Missing(tag))?);
    }
    input.extend_from_slice(if version == Version::V01 { &cvr.0 } else { &cvr.0[1..2] });
    Ok(input)
}

/// Issuer application data, tag 9F10.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Iad {
    pub key_version: KeyVersion,
    pub version: Version,
    pub cvr: Cvr,
    pub cipher: Cipher,
    /// The electronic cash balance, with its [`SessionKey::balance_mac`].
    pub balance: Option<(Amount, Mac)>,
}

impl Iad {
    pub fn new(
        key_version: KeyVersion,
        version: Version,
        cvr: Cvr,
        cipher: Cipher,
        balance: Option<(Amount, Mac)>,
    ) -> Self {
        Self { key_version, version, cvr, cipher, balance }
    }

    pub fn of(data: &Objects) -> Result<Self, Missing> {
        data.get(tags::IAD).and_then(Self::parse).ok_or(Missing(tags::IAD))
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (&[_, key, version, a, b, c, d, algorithm], rest) = bytes.split_first_chunk()?;
        let balance = match *rest {
            [0x0A, 0x01, ref digits @ .., w, x, y, z] if digits.len() == 5 => {
                amount_of(digits).map(|balance| (balance, Mac([w, x, y, z])))
            }
            _ => None,
        };
        Some(Self {
            key_version: KeyVersion(key),
            version: Version::from_byte(version)?,
            cvr: Cvr([a, b, c, d]),
            cipher: crate::Algorithm(algorithm).cipher(),
            balance,
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        let algorithm: u8 = if self.cipher == Cipher::Sm4 { 0x04 } else { 0x01 };
        let mut bytes =
            pboc_core::join!(7u8, self.key_version, self.version as u8, self.cvr, algorithm);
        if let Some((balance, mac)) = self.balance {
            let [_, digits @ ..] = amount_digits(balance);
            bytes.extend(pboc_core::join!([0x0A, 0x01], digits, mac));
        }
        bytes
    }
}
