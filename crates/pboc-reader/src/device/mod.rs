//! The reader itself: bytes and the time go in, frames come out (Q/CUP 019, 7.2.2).

mod cards;
mod commands;

use alloc::vec::Vec;
use core::time::Duration;

use pboc_core::CardLink;

pub use self::cards::Mishap;
use self::{cards::Cards, commands::Step};
use crate::{
    Answer, Baud, Command, DelayUnit, Fault, Features, Identity, Panel, Screen, Slot, State,
    Status,
    frame::{self, Deframer},
    panel::Face,
};

/// How a [`Reader`] is built.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    pub features: Features,
    pub delay_unit: DelayUnit,
    /// Whether an APDU for the field activates a card if none is active (8.2.6.2, note 4).
    pub activate_on_apdu: bool,
    /// Makes the self-test, and every activation, fail.
    pub broken_antenna: bool,
    /// Whether display flag 00 always shows the balance, as Table 23 is printed. Otherwise that
    /// flag with a purchase amount gives the price.
    pub no_price: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            features: Features::ALL,
            delay_unit: DelayUnit::Seconds,
            activate_on_apdu: false,
            broken_antenna: false,
            no_price: false,
        }
    }
}

/// A Q/CUP 019 reader that holds cards of type `C`.
///
/// Switch it on, give it the line's bytes with [`Reader::receive`], and send what [`Reader::poll`]
/// returns. Poll after bytes arrive, after a card comes or goes, and at [`Reader::deadline`].
/// Times are counted from any fixed moment.
pub struct Reader<C> {
    config: Config,
    baud: Baud,
    line: Deframer,
    cards: Cards<C>,
    face: Face,
    wait: Option<Wait>,
}

/// A command whose answer is not due yet.
#[derive(Clone, Copy)]
struct Wait {
    awaited: Awaited,
    /// `None` is for ever.
    until: Option<Duration>,
}

#[derive(Clone, Copy)]
enum Awaited {
    Insertion(Slot),
    Arrival,
    Departure,
    /// The answer of a card that will give none.
    MuteCard(Slot),
}

impl<C: CardLink> Reader<C> {
    /// An empty reader that is switched off.
    pub fn new(config: Config) -> Self {
        Self {
            config,
            baud: Baud::default(),
            line: Deframer::default(),
            cards: Cards::new(),
            face: Face::OFF,
            wait: None,
        }
    }

    /// Applies power, at 57,600 baud (4.3.7), and runs the self-test (5.2.1).
    ///
    /// After a fault the reader raises its alarm, and still serves with the parts that work.
    pub fn switch_on(&mut self, now: Duration) -> Result<(), Fault> {
        self.switch_off();
        self.start(now).map_or(Ok(()), Err)
    }

    /// Cuts the power. The cards stay where they are.
    pub fn switch_off(&mut self) {
        self.cards.cut_power();
        (self.baud, self.line) = Default::default();
        (self.face, self.wait) = (Face::OFF, None);
    }

    fn start(&mut self, now: Duration) -> Option<Fault> {
        self.cards.cut_power();
        let antenna = self.config.broken_antenna.then_some(Fault::Antenna);
        let fault = antenna.or_else(|| self.cards.dead_sam().map(Fault::Sam));
        self.face.start(fault, now);
        fault
    }

    /// Takes bytes from the line.
    pub fn receive(&mut self, bytes: &[u8], now: Duration) {
        if self.face.panel.state != State::Off {
            self.line.push(bytes, now);
        }
    }

    /// Works until a frame is ready to send. Call it until it gives `None`.
    ///
    /// The clock is read again after a card has worked, to see whether it took too long.
    pub fn poll(&mut self, clock: impl Fn() -> Duration) -> Option<Vec<u8>> {
        if self.face.rests_at.is_some_and(|at| clock() >= at) {
            self.face.rest();
        }
        loop {
            if let Some(answer) = self.wait.and_then(|wait| self.resume(wait, clock())) {
                self.wait = None;
                return frame::encode(&answer.to_bytes()).ok();
            }
            let data = self.line.pop(clock())?;
            // A terminal that sends again has given up. A late answer would pass for the new one.
            self.wait = None;
            self.face.leave(&[State::Starting]);
            if self.face.panel.state == State::Searching {
                self.face.linger(clock());
            }
            let step = match Command::parse(&data) {
                Ok(command) => self.run(command, &clock),
                Err(_) => Status::UNSUPPORTED.into(),
            };
            match step {
                Step::Answer(answer) => return frame::encode(&answer.to_bytes()).ok(),
                Step::Wait(wait) => self.wait = Some(wait),
            }
        }
    }

    /// When to poll again if nothing else happens.
    pub fn deadline(&self) -> Option<Duration> {
        let wait = self.wait.and_then(|wait| wait.until);
        [wait, self.line.deadline(), self.face.rests_at].into_iter().flatten().min()
    }

    /// The speed for the line, once the last frame that [`Reader::poll`] gave has left (8.1.1.2).
    pub fn baud(&self) -> Baud {
        self.baud
    }

    pub fn panel(&self) -> Panel {
        let mut panel = self.face.panel;
        if !self.config.features.has(Features::DISPLAY) {
            panel.screen = Screen::Blank;
        }
        if !self.config.features.has(Features::BUZZER) {
            (panel.beep, panel.soundings) = (None, 0);
        }
        panel
    }

    /// Brings a card into the field, beside any that are there.
    pub fn present(&mut self, card: C, identity: Identity) {
        self.cards.add(Slot::CONTACTLESS, card, Some(identity));
    }

    /// Puts a card in a contact or PSAM slot. Gives it back if the slot is taken, or is the field.
    pub fn insert(&mut self, slot: Slot, card: C) -> Result<(), C> {
        if slot == Slot::CONTACTLESS || self.holds(slot) {
            return Err(card);
        }
        self.cards.add(slot, card, None);
        Ok(())
    }

    /// Whether a slot, or the field, has a card.
    pub fn holds(&self, slot: Slot) -> bool {
        self.cards.count(slot) > 0
    }

    /// Takes the card out of a slot, or the latest card out of the field.
    pub fn remove(&mut self, slot: Slot) -> Option<C> {
        self.cards.remove(slot)
    }

    /// Arranges a mishap at the `exchange`th APDU from now for this slot, counted from 1.
    /// It replaces an earlier arrangement, and 0 cancels one.
    pub fn arrange(&mut self, slot: Slot, exchange: u32, mishap: Mishap) {
        self.cards.arrange(slot, exchange, mishap);
    }

    /// A card that a [`Mishap`] took away, and the slot that it left.
    pub fn take_torn(&mut self) -> Option<(Slot, C)> {
        self.cards.torn.pop()
    }

    /// The answer to a waiting command, if it is due.
    fn resume(&mut self, wait: Wait, now: Duration) -> Option<Answer> {
        let over = wait.until.is_some_and(|until| now >= until);
        match wait.awaited {
            Awaited::Insertion(slot) if over || self.holds(slot) => Some(self.power_on(slot)),
            Awaited::Arrival if self.holds(Slot::CONTACTLESS) => Some(self.activate(now)),
            Awaited::Arrival if over => {
                self.face.rest();
                Some(Status::CONTACTLESS_TIMEOUT.into())
            }
            Awaited::Departure if !self.holds(Slot::CONTACTLESS) => Some(Status::OK.into()),
            Awaited::Departure if over => Some(Status::CONTACTLESS_TIMEOUT.into()),
            Awaited::MuteCard(slot) if over => Some(Status::silent(slot).into()),
            _ => None,
        }
    }
}
