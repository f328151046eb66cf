//! How the card introduces itself to a reader.

use alloc::vec::Vec;

use pboc_proto::chip::Protocol;

use crate::Card;

/// Historical bytes in a proprietary format.
const HISTORY: &[u8; 4] = b"pboc";

impl Card {
    /// The answer to reset: the chip's own, or else the basic T=0 or T=1 form of JR/T 0025.3 and
    /// EMV Book 1.
    pub fn atr(&self) -> Vec<u8> {
        if !self.chip().atr.is_empty() {
            return self.chip().atr.clone();
        }
        match self.chip().protocol {
            Protocol::T0 => [&[0x3B, 0x64, 0x00, 0x00], &HISTORY[..]].concat(),
            Protocol::T1 => {
                let mut atr =
                    [&[0x3B, 0xE4, 0x00, 0x00, 0x81, 0x31, 0xFE, 0x45], &HISTORY[..]].concat();
                atr.push(atr[1..].iter().fold(0, |check, byte| check ^ byte));
                atr
            }
        }
    }
}
