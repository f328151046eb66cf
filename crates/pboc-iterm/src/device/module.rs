//! The security module (5.2).

use alloc::{string::String, vec::Vec};

use pboc_core::{CardLink, Random, Status};
use pboc_crypto::{Pin, PrivateKey, PublicKey};
use pboc_proto::bank::{self, Pan, pin_block};
use pboc_terminal::Channel;
use zeroize::{Zeroize, Zeroizing};

use crate::Suite;

/// The most digits that a PIN block holds.
const LONGEST_PIN: usize = 12;

/// What holds the terminal's private key and the PIN that is being typed. No method gives out either.
pub trait SecurityModule: Random {
    /// Makes the key pair, in place of any earlier one (7.2).
    fn generate_key(&mut self, suite: Suite) -> Option<PublicKey>;

    fn public_key(&self) -> Option<PublicKey>;

    /// With SHA-1 and PKCS #1 v1.5, or with SM3 as r and s.
    fn sign(&mut self, message: &[u8]) -> Option<Vec<u8>>;

    /// Takes a digit from the keypad, and tells how many it now has.
    fn add_pin_digit(&mut self, digit: u8) -> usize;

    fn forget_pin(&mut self);

    /// The PIN as an ISO 9564 format 0 block under `key`. It then forgets the PIN.
    fn encrypt_pin(&mut self, pan: Pan, key: &PublicKey) -> Option<Vec<u8>>;

    /// Sends the PIN to the card in VERIFY. It then forgets the PIN.
    fn verify_pin(&mut self, card: &mut dyn CardLink) -> Option<Status>;
}

/// A security module in software, for a virtual terminal. It resists no tampering.
pub struct SoftModule<R> {
    key: Option<PrivateKey>,
    pin: Zeroizing<String>,
    random: R,
}

impl<R: Random> SoftModule<R> {
    /// With the key that [`SoftModule::stored_key`] gave, or none yet.
    pub fn new(key: Option<PrivateKey>, random: R) -> Self {
        Self { key, pin: Zeroizing::new(String::with_capacity(LONGEST_PIN)), random }
    }

    /// For the file that stands in for the module's own memory. The firmware cannot call this,
    /// since it knows only the trait.
    pub fn stored_key(&self) -> Option<&PrivateKey> {
        self.key.as_ref()
    }

    fn take_pin(&mut self) -> Option<Pin> {
        let pin = self.pin.parse().ok();
        self.forget_pin();
        pin
    }
}

impl<R: Random> Random for SoftModule<R> {
    fn fill(&mut self, bytes: &mut [u8]) {
        self.random.fill(bytes);
    }
}

impl<R: Random> SecurityModule for SoftModule<R> {
    fn generate_key(&mut self, suite: Suite) -> Option<PublicKey> {
        self.key = PrivateKey::generate(suite.cipher(), suite.rsa_bits(), &mut self.random);
        self.public_key()
    }

    fn public_key(&self) -> Option<PublicKey> {
        self.key.as_ref().map(PrivateKey::public)
    }

    fn sign(&mut self, message: &[u8]) -> Option<Vec<u8>> {
        let key = self.key.as_ref()?;
        key.sign(Suite::of(&key.public())?.hash(), message, &mut self.random)
    }

    fn add_pin_digit(&mut self, digit: u8) -> usize {
        if self.pin.len() < LONGEST_PIN {
            self.pin.extend(char::from_digit(digit.into(), 10));
        }
        self.pin.len()
    }

    fn forget_pin(&mut self) {
        self.pin.zeroize();
    }

    fn encrypt_pin(&mut self, pan: Pan, key: &PublicKey) -> Option<Vec<u8>> {
        key.encrypt(&*pin_block(&self.take_pin()?, Some(pan)), &mut self.random)
    }

    fn verify_pin(&mut self, card: &mut dyn CardLink) -> Option<Status> {
        let mut verify = bank::Instruction::Verify.with(*pin_block(&self.take_pin()?, None));
        let response = Channel::new(card).exchange(&verify);
        verify.data.zeroize();
        Some(response.ok()?.status)
    }
}
