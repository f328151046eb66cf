//! A virtual card: the file system and security of JR/T 0025.1, and the applications on it.
//!
//! A [`Card`] turns command bytes into response bytes. It starts blank, and takes its files and
//! keys by APDU as a real card does. The same card serves as a PSAM once it holds a PSAM's keys.
//!
//! ```
//! use pboc_card::{Card, VirtualCard};
//! use pboc_core::{CardLink, SeededRandom};
//!
//! let mut card = VirtualCard::new(Card::blank(Default::default()), SeededRandom::new(1));
//! let challenge = card.transmit(&[0x00, 0x84, 0x00, 0x00, 0x04])?;
//! assert_eq!(challenge[4..], [0x90, 0x00]);
//! # Ok::<(), pboc_core::LinkError>(())
//! ```

#![cfg_attr(not(test), no_std)]

extern crate alloc;

mod bank;
mod card;
mod ecard;
mod identity;
mod image;
mod memory;
mod os;
mod psam;
mod purse;
mod security_code;
mod session;
mod transport;

pub use card::{Card, VirtualCard};
pub use image::{ImageError, MAX_IMAGE_LEN};
