//! What surrounds the terminal's firmware (5.3).

use alloc::vec::Vec;

use pboc_core::{CardLink, LinkError};

use super::{Device, Memory, Panel, SecurityModule};

/// The card slot and field, the display, the keypad and the non-volatile memory.
pub trait Hardware {
    /// The card that is inserted or in the field.
    fn card(&mut self) -> Option<(&mut dyn CardLink, Interface)>;

    /// A [`Signal::Once`](crate::Signal::Once) is given once.
    fn show(&mut self, panel: &Panel);

    /// Waits for the cardholder, and keeps the PC waiting meanwhile. `None` after a time-out.
    fn key(&mut self) -> Option<Key>;

    /// Stores all of `memory` or none of it, before it returns.
    fn save(&mut self, memory: &Memory) -> Result<(), LinkError>;
}

/// How the card is presented.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interface {
    Contact,
    Contactless,
}

/// A key of the keypad (5.3.3). It has no `Debug` form, since it may be part of a PIN.
#[derive(Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Key {
    /// From 0 to 9.
    Digit(u8),
    Point,
    Confirm,
    Cancel,
    Clear,
    Balance,
}

impl Key {
    /// A digit or the decimal point, also in its full-width form.
    pub fn typed(character: char) -> Option<Self> {
        match pboc_core::text::narrow(character) {
            '.' | '。' => Some(Self::Point),
            other => other.to_digit(10).map(|digit| Self::Digit(digit as u8)),
        }
    }
}

/// A device on the factory's bench.
pub(super) struct Bench<'a, M>(pub(super) &'a mut Device<M>);

impl<M: SecurityModule> CardLink for Bench<'_, M> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.0.reset(&mut Nothing);
        Ok(crate::ccid::ATR.into())
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        Ok(self.0.respond(command, &mut Nothing))
    }
}

struct Nothing;

impl Hardware for Nothing {
    fn card(&mut self) -> Option<(&mut dyn CardLink, Interface)> {
        None
    }

    fn show(&mut self, _: &Panel) {}

    fn key(&mut self) -> Option<Key> {
        None
    }

    fn save(&mut self, _: &Memory) -> Result<(), LinkError> {
        Ok(())
    }
}
