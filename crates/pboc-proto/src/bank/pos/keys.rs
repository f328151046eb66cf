//! The working keys that a sign-in gives, and what they protect.

use alloc::{format, string::String, vec::Vec};

use pboc_core::{Hex, Random, hex};
use pboc_crypto::{Cipher, Key, Pin};

use super::Network;
use crate::bank::{Pan, pin_block, pin_of_block};

const CHECK_VALUE: usize = 4;

/// The keys that a terminal asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyScheme {
    /// A PIN key and a MAC key of 8 bytes.
    Single,
    /// A PIN key of 16 bytes, and a MAC key of 8.
    Double,
    /// The same, and a key of 16 bytes for track data.
    DoubleWithTrackKey,
}

impl KeyScheme {
    const ALL: [Self; 3] = [Self::Single, Self::Double, Self::DoubleWithTrackKey];

    /// `None` unless the code is that of a sign-in.
    pub fn asked_by(network: Network) -> Option<Self> {
        Self::ALL.into_iter().find(|scheme| scheme.network() == network)
    }

    /// The code of the sign-in that asks for it.
    pub const fn network(self) -> Network {
        match self {
            Self::Single => Network::SignInSingle,
            Self::Double => Network::SignInDouble,
            Self::DoubleWithTrackKey => Network::SignInWithTrackKey,
        }
    }
}

/// One terminal's keys, from one sign-in to the next.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WorkingKeys {
    /// For field 52.
    pub pin: Key,
    /// For field 64.
    pub mac: Key,
    /// For fields 35 and 36.
    pub track: Option<Key>,
}

impl WorkingKeys {
    /// Keys that a terminal has kept.
    pub fn new(pin: Key, mac: Key, track: Option<Key>) -> Self {
        Self { pin, mac, track }
    }

    /// Fresh keys.
    pub fn generate(scheme: KeyScheme, random: &mut dyn Random) -> Self {
        let mac = Key::single(odd_bytes(random));
        let pin = match scheme {
            KeyScheme::Single => Key::single(odd_bytes(random)),
            _ => Key::double(Cipher::TripleDes, odd_bytes(random)),
        };
        let has_track_key = scheme == KeyScheme::DoubleWithTrackKey;
        let track = has_track_key.then(|| Key::double(Cipher::TripleDes, odd_bytes(random)));
        Self { pin, mac, track }
    }

    /// Field 62 of the answer to a sign-in: each key under the master key, and its check value.
    /// Zeros fill a key that is shorter than the PIN key.
    pub fn wrap(&self, master: &Key) -> Vec<u8> {
        let mut field = Vec::new();
        for key in [&self.pin, &self.mac].into_iter().chain(&self.track) {
            let mut wrapped = master.encrypt_zero_filled(key.expose());
            wrapped.resize(self.pin.expose().len(), 0);
            field.extend(wrapped);
            field.extend(check_value(key));
        }
        field
    }

    /// The reverse of [`WorkingKeys::wrap`]. `None` if the field has another length, or a check
    /// value is wrong.
    pub fn unwrap(field: &[u8], master: &Key) -> Option<Self> {
        // Some hosts put a key index first.
        let field = if field.len() % 2 == 1 { &field[1..] } else { field };
        let key_len = match field.len() {
            24 => 8,
            40 | 60 => 16,
            _ => return None,
        };
        let mut keys = field.chunks(key_len + CHECK_VALUE).map(|part| Self::open(part, master));
        let (pin, mac) = (keys.next()??, keys.next()??);
        let track = match keys.next() {
            Some(key) => Some(key?),
            None => None,
        };
        Some(Self { pin, mac, track })
    }

    /// One key, given with its check value. The check value tells whether it has a second half.
    pub fn open(part: &[u8], master: &Key) -> Option<Key> {
        let (wrapped, given) = part.split_last_chunk::<CHECK_VALUE>()?;
        [wrapped, wrapped.get(..8)?].into_iter().find_map(|wrapped| {
            let key = Key::new(master.cipher(), &master.decrypt(wrapped).ok()?).ok()?;
            (check_value(&key) == *given).then_some(key)
        })
    }

    /// Field 52: a block of ISO 9564 format 0.
    pub fn encrypt_pin(&self, pin: &Pin, pan: Pan) -> Vec<u8> {
        self.pin.encrypt_zero_filled(&*pin_block(pin, Some(pan)))
    }

    /// The PIN in field 52. With no `pan`, the block is one that leaves the PAN out.
    pub fn decrypt_pin(&self, encrypted: &[u8], pan: Option<Pan>) -> Option<Pin> {
        let mut block = self.pin.decrypt(encrypted).ok()?;
        if pan.is_none() {
            // Such a block is format 2 but for its first digit.
            *block.first_mut()? ^= 0x20;
        }
        pin_of_block(&block, pan)
    }

    /// A track as it is sent. `None` if there is no track key, or the track is too short.
    pub fn encrypt_track(&self, digits: &str) -> Option<String> {
        let key = self.track.as_ref()?;
        with_track_block(digits, |block| key.encrypt(block).ok())
    }

    /// The reverse of [`WorkingKeys::encrypt_track`].
    pub fn decrypt_track(&self, digits: &str) -> Option<String> {
        let key = self.track.as_ref()?;
        with_track_block(digits, |block| Some(key.decrypt(block).ok()?.to_vec()))
    }
}

/// Only the eight bytes before a packed track's last byte are encrypted.
fn with_track_block(digits: &str, change: impl Fn(&[u8]) -> Option<Vec<u8>>) -> Option<String> {
    let end = digits.len().next_multiple_of(2).checked_sub(2)?;
    let start = end.checked_sub(16)?;
    let block = change(&hex::decode(digits.get(start..end)?).ok()?)?;
    Some(format!("{}{}{}", digits.get(..start)?, Hex(&block), digits.get(end..)?))
}

fn check_value(key: &Key) -> [u8; CHECK_VALUE] {
    key.encrypt_zero_filled(&[0; 8]).first_chunk().copied().unwrap_or_default()
}

/// PIN pads may refuse a key of even parity.
fn odd_bytes<const N: usize>(random: &mut dyn Random) -> [u8; N] {
    let mut key = [0; N];
    random.fill(&mut key);
    key.map(|byte: u8| byte ^ u8::from(byte.count_ones().is_multiple_of(2)))
}
