//! The record protocol (8.2.3).

use alloc::vec::Vec;

use pboc_crypto::{Cipher, Key, pad, secrets_equal};
use zeroize::Zeroizing;

use super::FINISHED_LEN;
use crate::Dialect;

const MAC_LEN: usize = 8;

/// One end of an open channel. Its keys wipe themselves.
pub(crate) struct Records {
    encryption: Key,
    mac: Key,
    dialect: Dialect,
    /// Of the next record, in either direction.
    sequence: u128,
}

impl Records {
    pub(super) fn new(
        cipher: Cipher,
        dialect: Dialect,
        keys: &[u8; FINISHED_LEN],
        sequence: u128,
    ) -> Self {
        let key = |start| Key::double(cipher, core::array::from_fn(|i| keys[start + i]));
        Self { encryption: key(0), mac: key(4), dialect, sequence }
    }

    /// EData and its MAC. `data` is an APDU or an answer, so its length fits two bytes.
    pub(crate) fn seal(&mut self, data: &[u8]) -> Vec<u8> {
        let block_len = self.mac.cipher().block_len();
        let mut plain = Zeroizing::new([&(data.len() as u16).to_be_bytes(), data].concat());
        if !plain.len().is_multiple_of(block_len) {
            plain = Zeroizing::new(pad(&plain, block_len));
        }
        let encrypt = if self.dialect.ecb { Key::encrypt } else { Key::encrypt_chained };
        let mut record = encrypt(&self.encryption, &plain).unwrap_or_default();
        record.extend(self.next_mac(&record));
        record
    }

    /// After `None` the channel must end.
    pub(crate) fn open(&mut self, record: &[u8]) -> Option<Vec<u8>> {
        let (encrypted, mac) = record.split_last_chunk::<MAC_LEN>()?;
        secrets_equal(&self.next_mac(encrypted), mac).then_some(())?;
        let decrypt = if self.dialect.ecb { Key::decrypt } else { Key::decrypt_chained };
        let plain = decrypt(&self.encryption, encrypted).ok()?;
        let (length, rest) = plain.split_first_chunk()?;
        rest.get(..u16::from_be_bytes(*length).into()).map(Vec::from)
    }

    /// C.3 and C.4.
    fn next_mac(&mut self, encrypted: &[u8]) -> Vec<u8> {
        let text = [&self.sequence.to_be_bytes(), encrypted].concat();
        self.sequence = self.sequence.wrapping_add(1);
        let blocks = pad(&text, self.mac.cipher().block_len());
        let mut mac = self.mac.mac_of_blocks(&[], &blocks).unwrap_or_default();
        mac.truncate(MAC_LEN);
        mac
    }
}
