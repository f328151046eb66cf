//! SM2 signatures (GB/T 32918.2) and encryption (GB/T 32918.4), with SM3.

use alloc::vec::Vec;
use core::fmt;

use pboc_core::{Hex, Random};
use sm2::dsa::signature::{Signer, Verifier};
use sm2::dsa::{Signature, SigningKey, VerifyingKey};
use sm2::elliptic_curve::sec1::ToSec1Point;
use sm2::pke::{DecryptingKey, EncryptingKey, Mode};
use zeroize::Zeroizing;

use super::Rng;

/// The signer's identifier where none is agreed (GB/T 35276).
const SIGNER: &str = "1234567812345678";

/// A point of the SM2 curve.
#[derive(Clone, PartialEq, Eq)]
pub struct Sm2PublicKey(sm2::PublicKey);

/// An SM2 private key. It wipes itself when dropped and never prints.
#[derive(Clone)]
pub struct Sm2PrivateKey(sm2::SecretKey);

impl Sm2PublicKey {
    /// From X and Y, 32 bytes each. `None` unless the point is on the curve.
    pub fn new(xy: &[u8]) -> Option<Self> {
        sm2::PublicKey::from_sec1_bytes(&[&[0x04], xy].concat()).ok().map(Self)
    }

    /// X, then Y.
    pub fn xy(&self) -> [u8; 64] {
        let point = self.0.to_sec1_point(false);
        core::array::from_fn(|i| point.as_bytes()[i + 1])
    }

    /// Whether `signature`, r and then s, is this key's under the identifier 1234567812345678.
    pub fn verify(&self, message: &[u8], signature: &[u8]) -> bool {
        self.verify_as(SIGNER, message, signature)
    }

    /// The same under another identifier.
    pub fn verify_as(&self, signer: &str, message: &[u8], signature: &[u8]) -> bool {
        let check = |key: VerifyingKey| key.verify(message, &Signature::from_slice(signature)?);
        VerifyingKey::new(signer, self.0).and_then(check).is_ok()
    }

    pub(super) fn encrypt(&self, plain: &[u8], random: &mut dyn Random) -> Option<Vec<u8>> {
        // An empty message has an all-zero mask, for which the standard draws again without end.
        let plain = Some(plain).filter(|plain| !plain.is_empty())?;
        EncryptingKey::new_with_mode(self.0, Mode::C1C3C2).encrypt(&mut Rng(random), plain).ok()
    }
}

impl Sm2PrivateKey {
    pub fn generate(random: &mut dyn Random) -> Self {
        let mut bytes = Zeroizing::new([0; 32]);
        loop {
            random.fill(&mut *bytes);
            if let Some(key) = Self::from_bytes(&*bytes) {
                return key;
            }
        }
    }

    /// From the scalar's 32 bytes.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        sm2::SecretKey::from_slice(bytes).ok().filter(|_| bytes.len() == 32).map(Self)
    }

    /// The secret itself, for storing it.
    pub fn expose(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(Zeroizing::new(self.0.to_bytes()).to_vec())
    }

    pub fn public(&self) -> Sm2PublicKey {
        Sm2PublicKey(self.0.public_key())
    }

    /// r and then s, under the identifier 1234567812345678. The nonce comes from the key and the
    /// message (RFC 6979), so a poor random source cannot give the key away.
    pub fn sign(&self, message: &[u8]) -> Option<[u8; 64]> {
        let signature: Signature = SigningKey::new(SIGNER, &self.0).ok()?.try_sign(message).ok()?;
        signature.to_vec().try_into().ok()
    }

    pub(super) fn decrypt(&self, encrypted: &[u8]) -> Option<Vec<u8>> {
        let is_whole = encrypted.first() == Some(&0x04) && encrypted.len() > 1 + 64 + 32;
        let key = DecryptingKey::new_with_mode(self.0.to_nonzero_scalar(), Mode::C1C3C2);
        is_whole.then(|| key.decrypt(encrypted).ok())?
    }
}

impl fmt::Debug for Sm2PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Sm2PublicKey({})", Hex(&self.xy()))
    }
}

impl fmt::Debug for Sm2PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Sm2PrivateKey(hidden)")
    }
}
