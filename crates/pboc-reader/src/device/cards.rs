//! The cards in the slots and the field, and the mishaps arranged for them.

use alloc::vec::Vec;

use pboc_core::{CardLink, LinkError};

use crate::{Identity, Slot, SlotKind};

/// What goes wrong in an exchange, for testing a terminal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mishap {
    /// The card leaves before the command reaches it.
    LeavesBefore,
    /// The card acts on the command, and leaves before its answer arrives.
    LeavesAfter,
    /// The card acts on the command and stays, but never answers, so the reader times out.
    FallsMute,
}

/// Why an exchange gave no response.
pub(super) enum Failure {
    NotPowered,
    Gone,
    Mute,
    Garbled,
}

struct Held<C> {
    slot: Slot,
    card: C,
    identity: Option<Identity>,
    powered: bool,
}

struct Arrangement {
    slot: Slot,
    exchanges_left: u32,
    mishap: Mishap,
}

pub(super) struct Cards<C> {
    held: Vec<Held<C>>,
    /// Whether the active contactless card has left. A reader finds that out only by asking it.
    active_card_left: bool,
    arranged: Option<Arrangement>,
    pub(super) torn: Vec<(Slot, C)>,
}

impl<C: CardLink> Cards<C> {
    pub(super) fn new() -> Self {
        Self { held: Vec::new(), active_card_left: false, arranged: None, torn: Vec::new() }
    }

    pub(super) fn add(&mut self, slot: Slot, card: C, identity: Option<Identity>) {
        self.held.push(Held { slot, card, identity, powered: false });
    }

    pub(super) fn remove(&mut self, slot: Slot) -> Option<C> {
        let held = self.held.remove(self.held.iter().rposition(|held| held.slot == slot)?);
        self.active_card_left |= held.powered && slot == Slot::CONTACTLESS;
        Some(held.card)
    }

    pub(super) fn count(&self, slot: Slot) -> usize {
        self.held.iter().filter(|held| held.slot == slot).count()
    }

    pub(super) fn is_powered(&self, slot: Slot) -> bool {
        self.powered(slot).is_some()
    }

    fn powered(&self, slot: Slot) -> Option<usize> {
        self.held.iter().position(|held| held.slot == slot && held.powered)
    }

    /// Resets the card in a slot. Returns its ATR, and its identity if it is contactless.
    pub(super) fn power_on(&mut self, slot: Slot) -> Option<(Vec<u8>, Option<&Identity>)> {
        self.power_off(slot);
        let held = self.held.iter_mut().find(|held| held.slot == slot)?;
        let atr = held.card.reset().ok()?;
        held.powered = true;
        Some((atr, held.identity.as_ref()))
    }

    pub(super) fn power_off(&mut self, slot: Slot) {
        self.active_card_left &= slot != Slot::CONTACTLESS;
        self.held.iter_mut().filter(|held| held.slot == slot).for_each(|held| held.powered = false);
    }

    pub(super) fn cut_power(&mut self) {
        self.active_card_left = false;
        self.held.iter_mut().for_each(|held| held.powered = false);
    }

    /// The first PSAM that does not answer a reset.
    pub(super) fn dead_sam(&mut self) -> Option<Slot> {
        let mut sams = self.held.iter_mut().filter(|held| held.slot.kind() == SlotKind::Sam);
        sams.find_map(|held| held.card.reset().is_err().then_some(held.slot))
    }

    pub(super) fn arrange(&mut self, slot: Slot, exchange: u32, mishap: Mishap) {
        let arrangement = Arrangement { slot, exchanges_left: exchange, mishap };
        self.arranged = (exchange > 0).then_some(arrangement);
    }

    /// Counts an exchange, and gives the mishap that is due at it.
    fn mishap(&mut self, slot: Slot) -> Option<Mishap> {
        self.arranged.as_mut().filter(|it| it.slot == slot)?.exchanges_left -= 1;
        self.arranged.take_if(|it| it.exchanges_left == 0).map(|it| it.mishap)
    }

    pub(super) fn exchange(&mut self, slot: Slot, apdu: &[u8]) -> Result<Vec<u8>, Failure> {
        let Some(index) = self.powered(slot) else {
            let left = slot == Slot::CONTACTLESS && self.active_card_left;
            return Err(if left { Failure::Gone } else { Failure::NotPowered });
        };
        let mishap = self.mishap(slot);
        let response = match mishap {
            Some(Mishap::LeavesBefore) => Err(LinkError::NoCard),
            _ => self.held[index].card.transmit(apdu),
        };
        match (mishap, response) {
            (Some(Mishap::FallsMute), _) => Err(Failure::Mute),
            (Some(_), _) => {
                self.torn.push((slot, self.held.remove(index).card));
                Err(Failure::Gone)
            }
            (None, Ok(response)) => Ok(response),
            (None, Err(LinkError::NoCard | LinkError::NoAnswer)) => Err(Failure::Gone),
            (None, Err(_)) => Err(Failure::Garbled),
        }
    }
}
