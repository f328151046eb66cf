//! The algorithms of a channel (Table D.23).

use pboc_crypto::{Cipher, Hash, PublicKey};
use serde::{Deserialize, Serialize};

/// A terminal has one suite, that of its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Suite {
    /// RSA-2048, SHA-1 and 3DES.
    Rsa = 0x51,
    /// RSA-1024, SHA-1 and 3DES, for older centres.
    Rsa1024 = 0x11,
    /// SM2, SM3 and SM4.
    Sm2 = 0xA2,
}

impl Suite {
    /// The suites that a terminal's algorithm byte offers, the best first.
    pub(crate) fn offered_by(algorithms: u8) -> impl Iterator<Item = Self> {
        let has = move |suite: &Self| algorithms & *suite as u8 == *suite as u8;
        // One bit tells RSA's two sizes apart.
        let rsa = [Self::Rsa, Self::Rsa1024].into_iter().find(has);
        [Self::Sm2].into_iter().filter(has).chain(rsa)
    }

    /// `None` for an RSA key of under 1,024 bits.
    pub fn of(key: &PublicKey) -> Option<Self> {
        match key {
            PublicKey::Sm2(_) => Some(Self::Sm2),
            PublicKey::Rsa(key) if key.size() >= 256 => Some(Self::Rsa),
            PublicKey::Rsa(key) => (key.size() >= 128).then_some(Self::Rsa1024),
        }
    }

    pub const fn cipher(self) -> Cipher {
        match self {
            Self::Rsa | Self::Rsa1024 => Cipher::TripleDes,
            Self::Sm2 => Cipher::Sm4,
        }
    }

    pub(crate) const fn hash(self) -> Hash {
        match self {
            Self::Rsa | Self::Rsa1024 => Hash::Sha1,
            Self::Sm2 => Hash::Sm3,
        }
    }

    /// The size of the RSA keys that are made for it.
    pub const fn rsa_bits(self) -> usize {
        if matches!(self, Self::Rsa1024) { 1024 } else { 2048 }
    }

    /// Whether the other party's key is at least as strong as this suite.
    pub fn admits(self, key: &PublicKey) -> bool {
        Self::of(key).is_some_and(|of| of == self || (self, of) == (Self::Rsa1024, Self::Rsa))
    }

    /// Whether the centre's algorithm byte names this suite. Some leave out the two top bits.
    pub(crate) const fn is_named_by(self, algorithms: u8) -> bool {
        algorithms & 0x3F == self as u8 & 0x3F
    }
}

/// Where the standard can be read in two ways. Both ends must agree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Dialect {
    /// Records are encrypted in ECB mode, and not in CBC mode (8.2.3).
    pub ecb: bool,
    /// HMAC-SM3 has the 64-byte pads of RFC 2104, and not the 32-byte pads of C.2.
    pub rfc_hmac: bool,
    /// R1 and R2 begin with the algorithm byte, in CLIENT SIGN and in the hashes. That is the order
    /// of GET CLIENT HELLO (D.3.6), and 8.2.2 has the other.
    #[serde(default, skip_serializing_if = "core::ops::Not::not")]
    pub algorithm_first: bool,
}
