//! Pulling a card away on purpose.

use alloc::vec::Vec;

use pboc_core::{CardLink, LinkError};

/// A link whose card leaves the field at one exchange, after it has acted and before its answer
/// arrives, and does not come back.
#[derive(Debug)]
pub struct Tearing<L> {
    link: L,
    /// Exchanges left, the torn one included.
    left: u32,
}

impl<L: CardLink> Tearing<L> {
    /// `exchange` counts from 1. At 0 the card is gone from the start.
    pub fn at(exchange: u32, link: L) -> Self {
        Self { link, left: exchange }
    }
}

impl<L: CardLink> CardLink for Tearing<L> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        if self.left == 0 { Err(LinkError::NoCard) } else { self.link.reset() }
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        self.left = self.left.checked_sub(1).ok_or(LinkError::NoCard)?;
        let answer = self.link.transmit(command)?;
        if self.left == 0 { Err(LinkError::NoAnswer) } else { Ok(answer) }
    }
}
