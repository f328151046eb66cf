//! CBC with an IV of zeros, for the internet terminal's records.

use alloc::vec::Vec;

use zeroize::Zeroizing;

use crate::block::BlockCipher;
use crate::mac::xor;
use crate::{Key, PartialBlock};

impl Key {
    /// CBC over whole blocks, with an IV of zeros.
    pub fn encrypt_chained(&self, plain: &[u8]) -> Result<Vec<u8>, PartialBlock> {
        let (mut data, cipher) = (self.whole_blocks(plain)?.to_vec(), BlockCipher::new(&self.0));
        let mut previous: &[u8] = &[];
        for block in data.chunks_exact_mut(self.cipher().block_len()) {
            xor(block, previous);
            cipher.encrypt(block);
            previous = block;
        }
        Ok(data)
    }

    /// Undoes [`Key::encrypt_chained`].
    pub fn decrypt_chained(&self, encrypted: &[u8]) -> Result<Zeroizing<Vec<u8>>, PartialBlock> {
        let mut plain = self.decrypt(encrypted)?;
        xor(plain.get_mut(self.cipher().block_len()..).unwrap_or_default(), encrypted);
        Ok(plain)
    }
}
