//! RSA: with no padding, on which EMV builds its signatures, and with that of PKCS #1 v1.5.

use alloc::vec::Vec;
use core::{fmt, ops::RangeInclusive};

use pboc_core::{Hex, Random};
use rsa::BoxedUint;
use rsa::hazmat::{rsa_decrypt_and_check, rsa_encrypt};
use rsa::traits::{PrivateKeyParts, PublicKeyParts};
use sha1::Sha1;
use sha2::{Sha256, Sha384, Sha512};
use subtle::{ConditionallySelectable, ConstantTimeEq};
use zeroize::Zeroizing;

use super::Rng;
use crate::Hash;

const BITS: RangeInclusive<usize> = 512..=4096;
const EXPONENT: u32 = 65_537;

/// An RSA public key of 512 to 4,096 bits.
#[derive(Clone, PartialEq, Eq)]
pub struct RsaPublicKey(rsa::PublicKey);

/// An RSA private key. It wipes itself when dropped and never prints.
#[derive(Clone)]
pub struct RsaPrivateKey {
    key: rsa::PrivateKey,
    /// The same key, unless the library refuses it.
    #[cfg(feature = "aws-lc")]
    fast: Option<alloc::sync::Arc<super::aws_lc::Key>>,
}

impl RsaPublicKey {
    /// From big-endian numbers. `None` unless they make a key.
    pub fn new(modulus: &[u8], exponent: &[u8]) -> Option<Self> {
        rsa::PublicKey::new_with_size_limits(number(modulus)?, number(exponent)?, BITS)
            .ok()
            .map(Self)
    }

    /// The length of the modulus, and so of a signature, in bytes.
    pub fn size(&self) -> usize {
        self.0.size()
    }

    pub fn modulus(&self) -> Vec<u8> {
        bytes(self.0.n(), self.size())
    }

    pub fn exponent(&self) -> Vec<u8> {
        self.0.e().to_be_bytes_trimmed_vartime().into()
    }

    /// The block that was signed. `None` unless `signature` is as long as the modulus, and below it.
    pub fn recover(&self, signature: &[u8]) -> Option<Vec<u8>> {
        let block = rsa_encrypt(&self.0, &residue(&self.0, signature)?).ok()?;
        Some(bytes(&block, self.size()))
    }

    pub(super) fn verify(&self, hash: Hash, message: &[u8], signature: &[u8]) -> bool {
        match hash {
            Hash::Sha1 => self.0.pkcs1v15_verify::<Sha1>(message, signature).is_ok(),
            Hash::Sha256 => self.0.pkcs1v15_verify::<Sha256>(message, signature).is_ok(),
            Hash::Sha384 => self.0.pkcs1v15_verify::<Sha384>(message, signature).is_ok(),
            Hash::Sha512 => self.0.pkcs1v15_verify::<Sha512>(message, signature).is_ok(),
            Hash::Sm3 => false,
        }
    }

    pub(super) fn encrypt(&self, plain: &[u8], random: &mut dyn Random) -> Option<Vec<u8>> {
        self.0.pkcs1v15_encrypt_with_rng(&mut Rng(random), plain).ok()
    }
}

impl RsaPrivateKey {
    fn new(key: rsa::PrivateKey) -> Self {
        Self {
            #[cfg(feature = "aws-lc")]
            fast: components(&key).and_then(|all| super::aws_lc::Key::new(&all)).map(Into::into),
            key,
        }
    }

    /// A new key with exponent 65537. `None` unless `bits` is a multiple of 16 from 1,024 to 4,096.
    pub fn generate(bits: usize, random: &mut dyn Random) -> Option<Self> {
        if !(1024..=*BITS.end()).contains(&bits) || !bits.is_multiple_of(16) {
            return None;
        }
        let exponent = u64::from(EXPONENT).into();
        rsa::PrivateKey::new_with_exp_unchecked(&mut Rng(random), bits, exponent)
            .ok()
            .map(Self::new)
    }

    /// The key that [`RsaPrivateKey::expose`] gave.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (exponent, primes) = bytes.split_first_chunk::<4>()?;
        let (p, q) = primes.split_at(primes.len() / 2);
        let key = rsa::PrivateKey::from_p_q(number(p)?, number(q)?, number(exponent)?).ok()?;
        BITS.contains(&(key.size() * 8)).then(|| Self::new(key))
    }

    /// From big-endian numbers. `None` unless they make a key whose exponent fits four bytes.
    pub fn from_primes(p: &[u8], q: &[u8], exponent: &[u8]) -> Option<Self> {
        let half = p.len().max(q.len());
        let mut secret = Zeroizing::new(Vec::with_capacity(4 + 2 * half));
        for (number, len) in [(exponent, 4), (p, half), (q, half)] {
            secret.extend(core::iter::repeat_n(0, len.checked_sub(number.len())?));
            secret.extend_from_slice(number);
        }
        Self::from_bytes(&secret)
    }

    /// The secret itself, for storing it: the exponent in four bytes, then two primes of one length.
    pub fn expose(&self) -> Zeroizing<Vec<u8>> {
        let primes = self.key.primes();
        let half =
            primes.iter().map(|prime| prime.bit_width().div_ceil(8) as usize).max().unwrap_or(0);
        let mut secret = Zeroizing::new(Vec::with_capacity(4 + 2 * half));
        secret.extend(bytes(self.key.e(), 4));
        for prime in primes {
            secret.extend_from_slice(&Zeroizing::new(bytes(prime, half)));
        }
        secret
    }

    pub fn public(&self) -> RsaPublicKey {
        RsaPublicKey(self.key.to_public_key())
    }

    /// Signs a block that the caller has formatted. `None` unless it is as long as the modulus, and
    /// below it. `random` blinds the operation, and does not change its result.
    pub fn sign_raw(&self, block: &[u8], random: &mut dyn Random) -> Option<Vec<u8>> {
        let block = residue(self.key.as_public_key(), block)?;
        let signature = rsa_decrypt_and_check(&self.key, Some(&mut Rng(random)), &block).ok()?;
        Some(bytes(&signature, self.key.size()))
    }

    pub(super) fn sign(
        &self,
        hash: Hash,
        message: &[u8],
        random: &mut dyn Random,
    ) -> Option<Vec<u8>> {
        let random = &mut Rng(random);
        match hash {
            Hash::Sha1 => self.key.pkcs1v15_sign_with_rng::<Sha1, _>(random, message).ok(),
            Hash::Sha256 => self.key.pkcs1v15_sign_with_rng::<Sha256, _>(random, message).ok(),
            Hash::Sha384 => self.key.pkcs1v15_sign_with_rng::<Sha384, _>(random, message).ok(),
            Hash::Sha512 => self.key.pkcs1v15_sign_with_rng::<Sha512, _>(random, message).ok(),
            Hash::Sm3 => None,
        }
    }

    pub(super) fn decrypt(&self, encrypted: &[u8], random: &mut dyn Random) -> Option<Vec<u8>> {
        self.key.pkcs1v15_decrypt_with_rng(&mut Rng(random), encrypted).ok()
    }

    pub(super) fn decrypt_into(
        &self,
        encrypted: &[u8],
        secret: &mut [u8],
        random: &mut dyn Random,
    ) {
        let block = self.private_operation(encrypted, random).unwrap_or_default();
        // RFC 8017, 7.2.2. Only the lengths, which are public, may choose a branch.
        let (padding, plain) = block.split_at(block.len().saturating_sub(secret.len()));
        if let [first, second, filler @ .., last] = padding
            && filler.len() >= 8
        {
            let frame = [*first, *second, *last].ct_eq(&[0, 2, 0]);
            let right = filler.iter().fold(frame, |right, byte| right & byte.ct_ne(&0));
            secret.iter_mut().zip(plain).for_each(|(to, from)| to.conditional_assign(from, right));
        }
    }

    fn private_operation(
        &self,
        block: &[u8],
        random: &mut dyn Random,
    ) -> Option<Zeroizing<Vec<u8>>> {
        #[cfg(feature = "aws-lc")]
        if let Some(fast) = &self.fast {
            return fast.private_operation(block);
        }
        self.sign_raw(block, random).map(Zeroizing::new)
    }
}

#[cfg(feature = "aws-lc")]
fn components(key: &rsa::PrivateKey) -> Option<[Zeroizing<Vec<u8>>; 8]> {
    let ([p, q], q_inverse) = (key.primes().as_array()?, Zeroizing::new(key.qinv()?.retrieve()));
    let all = [key.n(), key.e(), key.d(), p, q, key.dp()?, key.dq()?, &q_inverse];
    Some(all.map(|number| Zeroizing::new(number.to_be_bytes().into())))
}

fn number(bytes: &[u8]) -> Option<BoxedUint> {
    let bits = Some(bytes.len() * 8).filter(|bits| (1..=BITS.end() + 8).contains(bits))?;
    BoxedUint::from_be_slice(bytes, bits as u32).ok()
}

fn residue(key: &rsa::PublicKey, block: &[u8]) -> Option<BoxedUint> {
    let number = BoxedUint::from_be_slice(block, key.n_bits_precision()).ok()?;
    (block.len() == key.size() && number < **key.n()).then_some(number)
}

/// The low `len` bytes.
fn bytes(number: &BoxedUint, len: usize) -> Vec<u8> {
    let all = Zeroizing::new(number.to_be_bytes());
    let mut low = alloc::vec![0; len];
    low.iter_mut().rev().zip(all.iter().rev()).for_each(|(to, from)| *to = *from);
    low
}

impl fmt::Debug for RsaPublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "RsaPublicKey({}, {})", Hex(&self.modulus()), Hex(&self.exponent()))
    }
}

impl fmt::Debug for RsaPrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("RsaPrivateKey(hidden)")
    }
}

#[cfg(test)]
mod tests {
    use pboc_core::SeededRandom;

    use super::*;

    /// The blocks are laid out as in RFC 8017, 7.2.1.
    fn takes_only_the_right_padding_and_length(key: &RsaPrivateKey) {
        let right = [&[0, 2][..], &[0xFF; 77], &[0], &[7; 48]].concat();
        let taken = |encrypted: &[u8]| {
            let mut secret = [9; 48];
            key.decrypt_into(encrypted, &mut secret, &mut SeededRandom::new(1));
            secret
        };
        let encrypted = key.public().recover(&right).unwrap();
        assert_eq!(taken(&encrypted), [7; 48]);
        for (place, byte) in [(0, 1), (1, 1), (2, 0), (78, 0), (79, 1)] {
            let mut wrong = right.clone();
            wrong[place] = byte;
            assert_eq!(taken(&key.public().recover(&wrong).unwrap()), [9; 48], "{place}");
        }
        for misfit in [&encrypted[1..], &[0xFF; 128], &[]] {
            assert_eq!(taken(misfit), [9; 48]);
        }
    }

    #[test]
    fn each_library_decrypts_a_secret_only_from_a_well_padded_block() {
        let key = RsaPrivateKey::generate(1024, &mut SeededRandom::new(3)).unwrap();
        takes_only_the_right_padding_and_length(&key);
        #[cfg(feature = "aws-lc")]
        {
            assert!(key.fast.is_some());
            takes_only_the_right_padding_and_length(&RsaPrivateKey { fast: None, ..key });
        }
    }
}
