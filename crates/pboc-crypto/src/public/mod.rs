//! Public keys. A [`Cipher`] names a whole suite: RSA goes with 3DES, and SM2 with SM4.

#[cfg(feature = "aws-lc")]
mod aws_lc;
mod rsa;
mod sm2;

use alloc::vec::Vec;
use core::convert::Infallible;

use pboc_core::Random;
use zeroize::Zeroizing;

pub use self::rsa::{RsaPrivateKey, RsaPublicKey};
pub use self::sm2::{Sm2PrivateKey, Sm2PublicKey};
use crate::{Cipher, Hash};

/// A public key of either suite.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PublicKey {
    Rsa(RsaPublicKey),
    Sm2(Sm2PublicKey),
}

/// A private key of either suite. It wipes itself when dropped and never prints.
#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "few exist at a time, and both are large")]
pub enum PrivateKey {
    Rsa(RsaPrivateKey),
    Sm2(Sm2PrivateKey),
}

impl PublicKey {
    /// [`Cipher::TripleDes`] for RSA, and [`Cipher::Sm4`] for SM2.
    pub fn suite(&self) -> Cipher {
        match self {
            Self::Rsa(_) => Cipher::TripleDes,
            Self::Sm2(_) => Cipher::Sm4,
        }
    }

    /// Checks what [`PrivateKey::sign`] makes.
    pub fn verify(&self, hash: Hash, message: &[u8], signature: &[u8]) -> bool {
        match self {
            Self::Rsa(key) => key.verify(hash, message, signature),
            Self::Sm2(key) => hash == Hash::Sm3 && key.verify(message, signature),
        }
    }

    /// PKCS #1 v1.5, or SM2 as 04, C1, C3 and C2. `None` if the key cannot take `plain`.
    pub fn encrypt(&self, plain: &[u8], random: &mut dyn Random) -> Option<Vec<u8>> {
        match self {
            Self::Rsa(key) => key.encrypt(plain, random),
            Self::Sm2(key) => key.encrypt(plain, random),
        }
    }
}

impl PrivateKey {
    /// A new key. `None` if the suite is RSA's and [`RsaPrivateKey::generate`] refuses `rsa_bits`.
    pub fn generate(suite: Cipher, rsa_bits: usize, random: &mut dyn Random) -> Option<Self> {
        match suite {
            Cipher::TripleDes => RsaPrivateKey::generate(rsa_bits, random).map(Self::Rsa),
            Cipher::Sm4 => Some(Self::Sm2(Sm2PrivateKey::generate(random))),
        }
    }

    /// The key that [`PrivateKey::expose`] gave.
    pub fn from_bytes(suite: Cipher, bytes: &[u8]) -> Option<Self> {
        match suite {
            Cipher::TripleDes => RsaPrivateKey::from_bytes(bytes).map(Self::Rsa),
            Cipher::Sm4 => Sm2PrivateKey::from_bytes(bytes).map(Self::Sm2),
        }
    }

    /// The secret itself, for storing it.
    pub fn expose(&self) -> Zeroizing<Vec<u8>> {
        match self {
            Self::Rsa(key) => key.expose(),
            Self::Sm2(key) => key.expose(),
        }
    }

    pub fn public(&self) -> PublicKey {
        match self {
            Self::Rsa(key) => PublicKey::Rsa(key.public()),
            Self::Sm2(key) => PublicKey::Sm2(key.public()),
        }
    }

    /// PKCS #1 v1.5, or SM2's r and s. `None` if the hash does not go with the key.
    pub fn sign(&self, hash: Hash, message: &[u8], random: &mut dyn Random) -> Option<Vec<u8>> {
        match self {
            Self::Rsa(key) => key.sign(hash, message, random),
            Self::Sm2(key) => key.sign(message).filter(|_| hash == Hash::Sm3).map(Vec::from),
        }
    }

    /// Undoes [`PublicKey::encrypt`]. With wrong RSA padding it gives unrelated bytes, not `None`,
    /// so that the caller cannot become a padding oracle.
    pub fn decrypt(&self, encrypted: &[u8], random: &mut dyn Random) -> Option<Zeroizing<Vec<u8>>> {
        match self {
            Self::Rsa(key) => key.decrypt(encrypted, random),
            Self::Sm2(key) => key.decrypt(encrypted),
        }
        .map(Zeroizing::new)
    }

    /// Overwrites `secret` if `encrypted` holds one of that very length. Fill it with random bytes
    /// first: nothing says whether it was overwritten, nor for RSA does the time (RFC 5246, 7.4.7.1).
    pub fn decrypt_into(&self, encrypted: &[u8], secret: &mut [u8], random: &mut dyn Random) {
        match self {
            Self::Rsa(key) => key.decrypt_into(encrypted, secret, random),
            Self::Sm2(_) => {
                if let Some(plain) = self.decrypt(encrypted, random)
                    && plain.len() == secret.len()
                {
                    secret.copy_from_slice(&plain);
                }
            }
        }
    }
}

/// The caller's random bytes, as the libraries take them.
struct Rng<'a>(&'a mut dyn Random);

impl rand_core::TryRng for Rng<'_> {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.try_next_u64().map(|number| number as u32)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        let mut bytes = [0; 8];
        self.0.fill(&mut bytes);
        Ok(u64::from_be_bytes(bytes))
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.0.fill(bytes);
        Ok(())
    }
}

impl rand_core::TryCryptoRng for Rng<'_> {}

#[cfg(test)]
mod tests {
    use pboc_core::SeededRandom;

    use super::*;

    #[test]
    fn a_stored_key_comes_back_and_never_prints() {
        for suite in Cipher::ALL {
            let key = PrivateKey::generate(suite, 1024, &mut SeededRandom::new(1)).unwrap();
            let stored = key.expose();
            assert_eq!(PrivateKey::from_bytes(suite, &stored).unwrap().public(), key.public());
            assert!(format!("{key:?}").ends_with("PrivateKey(hidden))"));
            for junk in [&[][..], &[0; 32], &[0; 132], &[0xFF; 132], &stored[..7]] {
                assert!(PrivateKey::from_bytes(suite, junk).is_none());
            }
        }
    }

    #[test]
    fn rsa_recovers_only_what_fits_its_modulus() {
        let random = &mut SeededRandom::new(2);
        let key = RsaPrivateKey::generate(1152, random).unwrap();
        let signature = key.sign_raw(&[0x6A; 144], random).unwrap();
        assert_eq!(key.public().recover(&signature).unwrap(), [0x6A; 144]);
        for wrong in [&[0x6A; 143][..], &[0xFF; 144], &[]] {
            assert_eq!((key.sign_raw(wrong, random), key.public().recover(wrong)), (None, None));
        }
        for modulus in [&[][..], &[0; 128], &[0xFE; 128], &[0xFF; 8], &[0xFF; 600]] {
            assert_eq!(RsaPublicKey::new(modulus, &[3]), None);
        }
    }
}
