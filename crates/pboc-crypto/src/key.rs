//! Symmetric keys, and the keys derived from them.

use alloc::{string::String, vec::Vec};
use core::{array, fmt, str::FromStr};

use pboc_core::hex::{self, HexError};
use pboc_core::{Explain, Lang, Random, byte_field, explained_error, say};
use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, Zeroizing};

use crate::{block::BlockCipher, secrets_equal};

/// A family of block ciphers. It displays, parses and serialises as `3des` or `sm4`.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub enum Cipher {
    /// Two-key triple DES for a 16-byte key, and single DES for an 8-byte key (JR/T 0025.1, 8.4.1).
    #[default]
    #[serde(rename = "3des")]
    TripleDes,
    #[serde(rename = "sm4")]
    Sm4,
}

impl Cipher {
    pub const ALL: [Self; 2] = [Self::TripleDes, Self::Sm4];

    pub const fn block_len(self) -> usize {
        match self {
            Self::TripleDes => 8,
            Self::Sm4 => 16,
        }
    }

    pub const fn name(self) -> &'static str {
        match self {
            Self::TripleDes => "3des",
            Self::Sm4 => "sm4",
        }
    }
}

impl fmt::Display for Cipher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Cipher {
    type Err = KeyError;

    fn from_str(name: &str) -> Result<Self, KeyError> {
        let named = |cipher: &Self| cipher.name().eq_ignore_ascii_case(name.trim());
        Self::ALL.into_iter().find(named).ok_or(KeyError::UnknownCipher)
    }
}

byte_field! {
    /// What makes one card's key differ from another's, such as the end of its serial number.
    pub struct Factor([u8; 8]);
}

impl Factor {
    /// The factor, then its complement: the plaintext whose encryption is the diversified key.
    pub fn doubled(self) -> [u8; 16] {
        array::from_fn(|i| if i < 8 { self.0[i] } else { !self.0[i - 8] })
    }
}

/// A DES, 3DES or SM4 key. It wipes itself when dropped and never prints.
#[derive(Clone)]
pub struct Key(pub(crate) Material);

#[derive(Clone)]
pub(crate) enum Material {
    Des([u8; 8]),
    TripleDes([u8; 16]),
    Sm4([u8; 16]),
}

impl Key {
    /// Takes 16 bytes, or 8 for single DES. Parity bits are left as they are.
    pub fn new(cipher: Cipher, bytes: &[u8]) -> Result<Self, KeyError> {
        match (cipher, bytes.try_into(), bytes.try_into()) {
            (_, Ok(double), _) => Ok(Self::double(cipher, double)),
            (Cipher::TripleDes, _, Ok(single)) => Ok(Self(Material::Des(single))),
            _ => Err(KeyError::WrongLength { cipher, found: bytes.len() }),
        }
    }

    pub fn from_hex(cipher: Cipher, text: &str) -> Result<Self, KeyError> {
        Self::new(cipher, &Zeroizing::new(hex::decode(text).map_err(KeyError::NotHex)?))
    }

    /// A 16-byte key.
    pub fn double(cipher: Cipher, bytes: [u8; 16]) -> Self {
        Self(match cipher {
            Cipher::TripleDes => Material::TripleDes(bytes),
            Cipher::Sm4 => Material::Sm4(bytes),
        })
    }

    /// A single DES key.
    pub const fn single(bytes: [u8; 8]) -> Self {
        Self(Material::Des(bytes))
    }

    /// A new 16-byte key.
    pub fn generate(cipher: Cipher, random: &mut dyn Random) -> Self {
        let mut key = Self::double(cipher, [0; 16]);
        random.fill(key.bytes_mut());
        key
    }

    pub fn cipher(&self) -> Cipher {
        match self.0 {
            Material::Des(_) | Material::TripleDes(_) => Cipher::TripleDes,
            Material::Sm4(_) => Cipher::Sm4,
        }
    }

    /// The secret itself, for writing it to a card or a key file.
    pub fn expose(&self) -> &[u8] {
        match &self.0 {
            Material::Des(bytes) => bytes,
            Material::TripleDes(bytes) | Material::Sm4(bytes) => bytes,
        }
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        match &mut self.0 {
            Material::Des(bytes) => bytes,
            Material::TripleDes(bytes) | Material::Sm4(bytes) => bytes,
        }
    }

    /// The key one level down: this key's encryption of the factor and of its complement.
    #[must_use]
    pub fn diversify(&self, factor: Factor) -> Self {
        self.encrypt_into(Self::double(self.cipher(), factor.doubled()))
    }

    /// The key for one transaction: 8 bytes under DES, and 16 under SM4.
    #[must_use]
    pub fn session_key(&self, input: [u8; 8]) -> Self {
        match self.cipher() {
            Cipher::TripleDes => self.encrypt_into(Self::single(input)),
            Cipher::Sm4 => self.diversify(Factor(input)),
        }
    }

    fn encrypt_into(&self, mut derived: Self) -> Self {
        BlockCipher::new(&self.0).encrypt(derived.bytes_mut());
        derived
    }

    /// The left half of a 3DES key XOR its right half, as a TAC uses it. Other keys stay whole.
    #[must_use]
    pub fn fold(&self) -> Self {
        match &self.0 {
            Material::TripleDes(key) => Self::single(array::from_fn(|i| key[i] ^ key[i + 8])),
            Material::Des(_) | Material::Sm4(_) => self.clone(),
        }
    }

    /// The session key of JR/T 0025.1, 8.3.4: key A XOR the variable, and key B XOR its complement.
    #[must_use]
    pub fn xor_session_key(&self, variable: [u8; 8]) -> Self {
        let mut key = self.clone();
        key.bytes_mut()
            .iter_mut()
            .zip(Factor(variable).doubled())
            .for_each(|(byte, mask)| *byte ^= mask);
        key
    }

    /// Encrypts whole blocks in ECB mode.
    pub fn encrypt(&self, plain: &[u8]) -> Result<Vec<u8>, PartialBlock> {
        let mut data = self.whole_blocks(plain)?.to_vec();
        BlockCipher::new(&self.0).encrypt(&mut data);
        Ok(data)
    }

    /// Decrypts whole blocks in ECB mode.
    pub fn decrypt(&self, encrypted: &[u8]) -> Result<Zeroizing<Vec<u8>>, PartialBlock> {
        let mut data = Zeroizing::new(self.whole_blocks(encrypted)?.to_vec());
        BlockCipher::new(&self.0).decrypt(&mut data);
        Ok(data)
    }

    /// Encrypts in ECB mode, after filling the last block with zeros.
    pub fn encrypt_zero_filled(&self, plain: &[u8]) -> Vec<u8> {
        let mut data = alloc::vec![0; plain.len().next_multiple_of(self.cipher().block_len())];
        data[..plain.len()].copy_from_slice(plain);
        BlockCipher::new(&self.0).encrypt(&mut data);
        data
    }

    pub(crate) fn whole_blocks<'a>(&self, data: &'a [u8]) -> Result<&'a [u8], PartialBlock> {
        data.len().is_multiple_of(self.cipher().block_len()).then_some(data).ok_or(PartialBlock)
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        self.bytes_mut().zeroize();
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.cipher() == other.cipher() && secrets_equal(self.expose(), other.expose())
    }
}

impl Eq for Key {}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({}, hidden)", self.cipher())
    }
}

/// Why a key could not be made. It never holds any of the key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyError {
    NotHex(HexError),
    WrongLength { cipher: Cipher, found: usize },
    UnknownCipher,
}

impl Explain for KeyError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::NotHex(error) => error.explain(lang),
            Self::WrongLength { cipher: Cipher::TripleDes, found } => {
                say!(
                    lang,
                    "a DES key has 8 or 16 bytes, not {found}",
                    "DES 密钥应为 8 或 16 字节，而不是 {found} 字节"
                )
            }
            Self::WrongLength { cipher: Cipher::Sm4, found } => {
                say!(
                    lang,
                    "an SM4 key has 16 bytes, not {found}",
                    "SM4 密钥应为 16 字节，而不是 {found} 字节"
                )
            }
            Self::UnknownCipher => say!(lang, "the cipher is 3des or sm4", "算法应为 3des 或 sm4"),
        }
    }
}

/// The data does not fill a whole number of cipher blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PartialBlock;

impl Explain for PartialBlock {
    fn explain(&self, lang: Lang) -> String {
        say!(
            lang,
            "the data must be whole blocks: 8 bytes each for DES, 16 for SM4",
            "数据须为整数个分组：DES 每组 8 字节，SM4 每组 16 字节"
        )
    }
}

explained_error!(KeyError, PartialBlock);
