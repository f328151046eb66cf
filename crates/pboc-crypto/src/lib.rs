//! The standards' constructions over library ciphers: key diversification, session keys, MACs and
//! signatures.
//!
//! A [`Key`] knows its cipher, so one call serves 3DES and SM4 cards. Keys and PINs wipe themselves
//! and never print. MACs compare in constant time.
//!
//! ```
//! use pboc_crypto::{Cipher, Factor, Key};
//!
//! // Published from a real PSAM by u011548018 on CSDN.
//! let master = Key::from_hex(Cipher::TripleDes, "00112233445566778899AABBCCDDEEFF")?;
//! let card = master.diversify("1122334455667788".parse::<Factor>()?);
//! assert_eq!(card, Key::from_hex(Cipher::TripleDes, "496BD7A3513644533100B54E71196528")?);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![cfg_attr(not(test), no_std)]

extern crate alloc;

mod block;
mod cbc;
mod hash;
mod key;
mod mac;
mod pin;
mod public;

pub use hash::{Hash, sha1, sm3};
pub use key::{Cipher, Factor, Key, KeyError, PartialBlock};
pub use mac::{Mac, pad, secrets_equal};
pub use pin::{Pin, PinError};
pub use public::{PrivateKey, PublicKey, RsaPrivateKey, RsaPublicKey, Sm2PrivateKey, Sm2PublicKey};
pub use zeroize::Zeroizing;
