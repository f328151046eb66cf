//! The MAC of JR/T 0025.1, 8.3.2.4: ISO/IEC 9797-1 with padding method 2.

use alloc::vec::Vec;

use pboc_core::{hex_text, wire_as};
use subtle::ConstantTimeEq;

use crate::block::BlockCipher;
use crate::key::Material;
use crate::{Key, PartialBlock};

/// A four-byte MAC or TAC. `==` takes the same time wherever the two differ.
#[derive(Clone, Copy, Default)]
pub struct Mac(pub [u8; 4]);

wire_as!(Mac, [u8; 4], |mac| mac.0, Mac);
hex_text!(Mac, 4);

impl PartialEq for Mac {
    fn eq(&self, other: &Self) -> bool {
        u32::from_ne_bytes(self.0).ct_eq(&u32::from_ne_bytes(other.0)).into()
    }
}

impl Eq for Mac {}

/// Compares secrets in a time that depends on their lengths alone.
pub fn secrets_equal(left: &[u8], right: &[u8]) -> bool {
    left.ct_eq(right).into()
}

/// `data`, then 80, then 00 up to a whole block. A full last block gains another.
pub fn pad(data: &[u8], block_len: usize) -> Vec<u8> {
    let mut padded = alloc::vec![0; (data.len() + 1).next_multiple_of(block_len.max(1))];
    padded[..data.len()].copy_from_slice(data);
    padded[data.len()] = 0x80;
    padded
}

impl Key {
    /// The MAC with an IV of zeros, as every transaction uses it.
    pub fn mac(&self, data: &[u8]) -> Mac {
        self.mac_with_iv(&[], data)
    }

    /// The MAC with `iv` filled with zeros, or cut, to one block.
    pub fn mac_with_iv(&self, iv: &[u8], data: &[u8]) -> Mac {
        let [a, b, c, d, ..] = self.chain(iv, &pad(data, self.cipher().block_len()));
        Mac([a, b, c, d])
    }

    /// The whole last block of the MAC of data that the caller has padded.
    pub fn mac_of_blocks(&self, iv: &[u8], blocks: &[u8]) -> Result<Vec<u8>, PartialBlock> {
        Ok(self.chain(iv, self.whole_blocks(blocks)?)[..self.cipher().block_len()].to_vec())
    }

    fn chain(&self, iv: &[u8], blocks: &[u8]) -> [u8; 16] {
        let block_len = self.cipher().block_len();
        let mut buffer = [0; 16];
        let state = &mut buffer[..block_len];
        xor(state, iv);
        // A double key chains under its left half, and only the last block is triple DES (Figure 4).
        let halves = self.halves();
        let chaining = BlockCipher::new(halves.as_ref().map_or(&self.0, |[left, _]| &left.0));
        for block in blocks.chunks_exact(block_len) {
            xor(state, block);
            chaining.encrypt(state);
        }
        if let Some([_, right]) = &halves {
            BlockCipher::new(&right.0).decrypt(state);
            chaining.encrypt(state);
        }
        buffer
    }

    fn halves(&self) -> Option<[Self; 2]> {
        let Material::TripleDes(key) = &self.0 else { return None };
        Some([0, 8].map(|start| Self::single(core::array::from_fn(|i| key[start + i]))))
    }
}

pub(crate) fn xor(state: &mut [u8], block: &[u8]) {
    state.iter_mut().zip(block).for_each(|(byte, mask)| *byte ^= mask);
}
