//! What the reader does for each command (Q/CUP 019, chapter 8).

use alloc::{vec, vec::Vec};
use core::{ops::RangeInclusive, time::Duration};

use pboc_core::{Amount, CardLink};

use super::{Awaited, Reader, Wait, cards::Failure};
use crate::{
    Answer, Command, Delay, Features, Notice, Slot, SlotKind, State, Status, Version, frame,
};

/// A card gets less than the terminal's 0.5 s, so that the reader can still say so (7.2.2).
const CARD_TIMEOUT: Duration = Duration::from_millis(450);
/// A response has a status word, and must fit a frame after the reader's own status.
const RESPONSE_LEN: RangeInclusive<usize> = 2..=frame::MAX_LEN - 7;
/// ISO/IEC 7816-3, 8.2.1.
const ATR_LEN: RangeInclusive<usize> = 2..=33;

pub(super) enum Step {
    Answer(Answer),
    Wait(Wait),
}

impl<T: Into<Answer>> From<T> for Step {
    fn from(answer: T) -> Self {
        Self::Answer(answer.into())
    }
}

/// Appendix A numbers the same trouble alike for each kind of card.
impl Status {
    fn of(slot: Slot, low: u16) -> Self {
        Self(match slot.kind() {
            SlotKind::Contact => 0x1000 | low,
            SlotKind::Sam => 0x2000 | low,
            SlotKind::Contactless => 0x3000 | low,
        })
    }

    fn unsupported(slot: Slot) -> Self {
        Self::of(slot, 1)
    }

    fn powered(slot: Slot) -> Self {
        Self::of(slot, 3)
    }

    fn unpowered(slot: Slot) -> Self {
        Self::of(slot, 4)
    }

    fn power_failed(slot: Slot) -> Self {
        Self::of(slot, 5)
    }

    pub(super) fn silent(slot: Slot) -> Self {
        Self::of(slot, 6)
    }

    fn data_error(slot: Slot) -> Self {
        Self::of(slot, 7)
    }
}

impl<C: CardLink> Reader<C> {
    pub(super) fn run(&mut self, command: Command, clock: &impl Fn() -> Duration) -> Step {
        if let Some(refusal) = self.lacks_part_for(command) {
            return refusal.into();
        }
        let now = clock();
        let until = command.delay().end(now, self.config.delay_unit);
        let wait = |awaited| Step::Wait(Wait { awaited, until });
        match command {
            Command::SetBaud(baud) => self.baud = baud,
            Command::Version => return Answer::ok(self.version().to_bytes()).into(),
            Command::SoftReset => _ = self.start(now),
            Command::Beep(beep) => self.face.sound(beep),
            Command::SetLeds(leds) => self.face.light(leds),
            Command::Display(mut message) => {
                if self.config.no_price && message.notice == Notice::Balance {
                    message.purchase = Amount::ZERO;
                }
                self.face.show(message, now);
            }
            Command::CardState(slot) => return self.card_state(slot).into(),
            Command::PowerOn(_, slot) => return wait(Awaited::Insertion(slot)),
            Command::PowerOff(slot) => self.power_off(slot),
            Command::Activate(delay) if delay == Delay::NONE || self.config.broken_antenna => {
                return self.activate(now).into();
            }
            Command::Activate(_) => {
                self.cards.power_off(Slot::CONTACTLESS);
                self.face.search();
                return wait(Awaited::Arrival);
            }
            Command::Halt(delay) => return self.halt(delay, wait(Awaited::Departure)),
            Command::Apdu(slot, apdu) => return self.exchange(slot, apdu, clock),
        }
        Status::OK.into()
    }

    fn lacks_part_for(&self, command: Command) -> Option<Status> {
        let for_slot = |slot: Slot| match slot.kind() {
            SlotKind::Contact => (Features::CONTACT, Status::unsupported(slot)),
            SlotKind::Sam => (Features::SAM, Status::unsupported(slot)),
            SlotKind::Contactless => (Features::CONTACTLESS, Status::unsupported(slot)),
        };
        let (part, refusal) = match command {
            Command::SetBaud(_) | Command::Version | Command::SoftReset => return None,
            Command::Beep(_) => (Features::BUZZER, Status::UNSUPPORTED),
            Command::SetLeds(_) => (Features::LEDS, Status::UNSUPPORTED),
            Command::Display(_) => (Features::DISPLAY, Status::UNSUPPORTED),
            Command::Activate(_) | Command::Halt(_) => for_slot(Slot::CONTACTLESS),
            Command::CardState(slot)
            | Command::PowerOn(_, slot)
            | Command::PowerOff(slot)
            | Command::Apdu(slot, _) => for_slot(slot),
        };
        (!self.config.features.has(part)).then_some(refusal)
    }

    fn version(&self) -> Version {
        Version {
            standard: [0x06, 0x10],
            features: self.config.features,
            acquirer: [0; 8],
            maker: concat!("pboc ", env!("CARGO_PKG_VERSION")).into(),
        }
    }

    fn card_state(&self, slot: Slot) -> Status {
        let powered = self.cards.is_powered(slot);
        self.absence(slot).unwrap_or(if powered {
            Status::powered(slot)
        } else {
            Status::unpowered(slot)
        })
    }

    /// Only a contact slot has a switch that feels a card (Table 26).
    fn absence(&self, slot: Slot) -> Option<Status> {
        (slot.kind() == SlotKind::Contact && self.cards.count(slot) == 0)
            .then_some(Status::CONTACT_ABSENT)
    }

    pub(super) fn power_on(&mut self, slot: Slot) -> Answer {
        match self.cards.power_on(slot) {
            Some((atr, _)) if ATR_LEN.contains(&atr.len()) => {
                if slot.kind() == SlotKind::Contact {
                    self.face.process();
                }
                Answer::ok([vec![first_protocol(&atr)], atr].concat())
            }
            _ => {
                self.cards.power_off(slot);
                self.absence(slot).unwrap_or(Status::power_failed(slot)).into()
            }
        }
    }

    fn power_off(&mut self, slot: Slot) {
        self.cards.power_off(slot);
        if slot.kind() != SlotKind::Sam {
            self.face.leave(&[State::Processing]);
        }
    }

    /// One round of polling, for Type A and Type B alike (5.2.3). It wakes halted cards too.
    pub(super) fn activate(&mut self, now: Duration) -> Answer {
        self.cards.power_off(Slot::CONTACTLESS);
        let failure = match self.cards.count(Slot::CONTACTLESS) {
            _ if self.config.broken_antenna => Status::ACTIVATION_FAILED,
            2.. => Status::SEVERAL_CARDS,
            _ => match self.cards.power_on(Slot::CONTACTLESS) {
                Some((_, Some(identity))) => {
                    self.face.process();
                    return Answer::ok(identity.to_bytes());
                }
                _ => Status::ACTIVATION_FAILED,
            },
        };
        self.face.search();
        self.face.linger(now);
        failure.into()
    }

    /// With a delay, what counts is that the field empties, even if the card left unhalted.
    fn halt(&mut self, delay: Delay, departure: Step) -> Step {
        let active = self.cards.is_powered(Slot::CONTACTLESS);
        self.power_off(Slot::CONTACTLESS);
        match (delay, active) {
            (Delay::NONE, true) => Status::OK.into(),
            (Delay::NONE, false) => Status::HALT_FAILED.into(),
            _ => departure,
        }
    }

    fn exchange(&mut self, slot: Slot, apdu: &[u8], clock: &impl Fn() -> Duration) -> Step {
        let now = clock();
        let until = now.saturating_add(CARD_TIMEOUT);
        let searches = self.config.activate_on_apdu && slot == Slot::CONTACTLESS;
        let mut outcome = self.cards.exchange(slot, apdu);
        if searches && matches!(outcome, Err(Failure::NotPowered)) {
            self.activate(now);
            outcome = self.cards.exchange(slot, apdu);
        }
        let step = match checked(outcome, clock() > until) {
            Ok(response) => return Answer::ok(response).into(),
            Err(Failure::NotPowered) => self.card_state(slot).into(),
            Err(Failure::Gone) => Status::silent(slot).into(),
            Err(Failure::Garbled) => Status::data_error(slot).into(),
            Err(Failure::Mute) => {
                Step::Wait(Wait { awaited: Awaited::MuteCard(slot), until: Some(until) })
            }
        };
        // Nobody knows the card's state now, so the terminal must start it afresh.
        self.cards.power_off(slot);
        step
    }
}

fn checked(outcome: Result<Vec<u8>, Failure>, late: bool) -> Result<Vec<u8>, Failure> {
    match outcome? {
        _ if late => Err(Failure::Mute),
        response if RESPONSE_LEN.contains(&response.len()) => Ok(response),
        _ => Err(Failure::Garbled),
    }
}

/// The protocol that TD1 names, or T=0 if the ATR has none (ISO/IEC 7816-3, 8.2.3).
fn first_protocol(atr: &[u8]) -> u8 {
    let t0 = atr.get(1).copied().unwrap_or(0);
    let td1 = atr.get(2 + (t0 & 0x70).count_ones() as usize).filter(|_| t0 & 0x80 != 0);
    td1.map_or(0, |td1| td1 & 0x0F)
}
