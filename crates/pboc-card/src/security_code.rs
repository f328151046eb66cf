//! City Union's security code, which a gate takes from the card to the PSAM before a purchase.

use alloc::vec::Vec;

use pboc_core::Status;
use pboc_proto::transit::SecurityCode;

use crate::card::{Answer, Card, Request, require};

/// The maker's byte of our cards.
const MAKER: u8 = 0x00;

impl Card {
    /// With no data, gives this card's code. With a code, checks it.
    pub(crate) fn security_code(&self, request: &Request<'_>) -> Answer {
        if request.command.data.is_empty() {
            return Ok(code_of(MAKER, self.chip().uid));
        }
        let code: [u8; SecurityCode::LEN] = request.data()?;
        let [maker, a, b, c, d, ..] = code;
        require(code_of(maker, [a, b, c, d]) == code, Status::AUTHENTICATION_FAILED)?;
        Ok(Vec::new())
    }
}

/// The real check value's formula is not public. Ours is a CRC-32, which proves nothing.
fn code_of(maker: u8, uid: [u8; 4]) -> Vec<u8> {
    let mut code = [&[maker], &uid[..]].concat();
    code.extend(crc32fast::hash(&code).to_be_bytes());
    code
}
