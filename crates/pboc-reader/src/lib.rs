//! Both ends of Q/CUP 019, UnionPay's serial protocol for contactless readers.
//!
//! [`Reader`] is the device, and [`Driver`] is the terminal's end of the wire. Neither does I/O or
//! reads a clock. [`Loopback`] joins the two in memory.
//!
//! ```
//! use pboc_core::CardLink;
//! use pboc_reader::{Config, Driver, Identity, Loopback, Reader, Slot, SlotLink};
//! # struct Card;
//! # impl CardLink for Card {
//! #     fn reset(&mut self) -> Result<Vec<u8>, pboc_core::LinkError> { Ok(vec![0x3B, 0x00]) }
//! #     fn transmit(&mut self, _: &[u8]) -> Result<Vec<u8>, pboc_core::LinkError> {
//! #         Ok(vec![0x90, 0x00])
//! #     }
//! # }
//!
//! let driver = Driver::new(Loopback::new(Reader::new(Config::default())));
//! driver.port().reader().present(Card, Identity::type_a([0x08, 1, 2, 3]));
//!
//! let mut card = SlotLink::new(&driver, Slot::CONTACTLESS);
//! card.reset()?;
//! assert_eq!(card.transmit(&[0x00, 0xA4, 0x00, 0x00])?, [0x90, 0x00]);
//! # Ok::<(), pboc_core::LinkError>(())
//! ```

#![cfg_attr(not(test), no_std)]

extern crate alloc;

mod answer;
mod command;
mod device;
mod driver;
pub mod frame;
mod link;
mod loopback;
mod panel;
mod parameters;
mod status;

pub use answer::{Answer, CardType, Features, Identity, Version};
pub use command::{Command, CommandError};
pub use device::{Config, Mishap, Reader};
pub use driver::{Driver, DriverError, Port, PoweredOn};
pub use link::SlotLink;
pub use loopback::Loopback;
pub use panel::{Fault, Light, Panel, Screen, State};
pub use parameters::{Baud, Beep, Delay, DelayUnit, Leds, Message, Notice, Slot, SlotKind};
pub use status::Status;
