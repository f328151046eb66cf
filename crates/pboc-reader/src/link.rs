//! A card on a reader, as a [`CardLink`].

use alloc::vec::Vec;
use core::ops::Deref;

use pboc_core::{CardLink, LinkError};

use crate::{Command, Delay, Driver, DriverError, Port, Slot, Status};

/// The card in one slot of a reader. `D` is a `&Driver`, an `Rc<Driver>` or the like.
pub struct SlotLink<D> {
    driver: D,
    slot: Slot,
    wait: Delay,
}

impl<P: Port, D: Deref<Target = Driver<P>>> SlotLink<D> {
    pub fn new(driver: D, slot: Slot) -> Self {
        Self { driver, slot, wait: Delay::NONE }
    }

    /// Makes each reset wait this long for a card to come.
    #[must_use]
    pub fn waiting(self, wait: Delay) -> Self {
        Self { wait, ..self }
    }
}

impl<P: Port, D: Deref<Target = Driver<P>>> CardLink for SlotLink<D> {
    /// For a contactless card the answer is its ATS or ATQB.
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        let atr = match self.slot {
            Slot::CONTACTLESS => self.driver.activate(self.wait).map(|identity| identity.atr),
            slot => self.driver.power_on(slot, self.wait).map(|card| card.atr),
        };
        atr.map_err(|error| match error {
            DriverError::Refused(
                Status::CONTACT_ABSENT | Status::ACTIVATION_FAILED | Status::CONTACTLESS_TIMEOUT,
            ) => LinkError::NoCard,
            DriverError::Refused(Status::CONTACT_POWER_FAILED) => LinkError::NoAnswer,
            error => link_error(error),
        })
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        match self.driver.run(Command::Apdu(self.slot, command)).map_err(link_error)? {
            response if response.len() < 2 => Err(LinkError::device(&DriverError::Malformed)),
            response => Ok(response),
        }
    }
}

fn link_error(error: DriverError) -> LinkError {
    match error {
        DriverError::Port(error) => error,
        DriverError::Refused(Status::CONTACT_ABSENT | Status::NOT_ACTIVATED) => LinkError::NoCard,
        DriverError::Refused(Status::SEVERAL_CARDS) => LinkError::SeveralCards,
        DriverError::Refused(
            Status::CONTACT_SILENT | Status::SAM_SILENT | Status::CONTACTLESS_TIMEOUT,
        ) => LinkError::NoAnswer,
        error => LinkError::device(&error),
    }
}
