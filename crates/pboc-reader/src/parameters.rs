//! The values that commands carry (Q/CUP 019, chapter 8).

use core::{fmt, time::Duration};

use pboc_core::Amount;

/// A speed of the serial line, with its code in Table 10.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Baud {
    B9600 = 0,
    B19200 = 1,
    B38400 = 2,
    #[default]
    B57600 = 3,
    B115200 = 4,
}

impl Baud {
    pub const ALL: [Self; 5] =
        [Self::B9600, Self::B19200, Self::B38400, Self::B57600, Self::B115200];

    pub const fn bits_per_second(self) -> u32 {
        [9_600, 19_200, 38_400, 57_600, 115_200][self as usize]
    }

    /// How long `bytes` take on the line, each with a start bit and a stop bit (7.1).
    pub fn time_for(self, bytes: usize) -> Duration {
        Duration::from_secs((bytes as u64).saturating_mul(10)) / self.bits_per_second()
    }
}

/// CardNo: where a card sits (Table 35).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(u8);

/// What a [`Slot`] takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlotKind {
    Contact,
    Sam,
    Contactless,
}

impl Slot {
    /// The first slot for a contact user card.
    pub const CONTACT: Self = Self(0x00);
    /// The first slot for a PSAM.
    pub const SAM: Self = Self(0x10);
    /// The field.
    pub const CONTACTLESS: Self = Self(0xFF);

    /// 00 to 0F take contact cards, 10 to 1F take PSAMs, and FF is the field.
    pub fn new(number: u8) -> Option<Self> {
        matches!(number, 0x00..=0x1F | 0xFF).then_some(Self(number))
    }

    pub const fn number(self) -> u8 {
        self.0
    }

    pub const fn kind(self) -> SlotKind {
        match self.0 {
            0x00..=0x0F => SlotKind::Contact,
            0x10..=0x1F => SlotKind::Sam,
            _ => SlotKind::Contactless,
        }
    }
}

impl fmt::Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X}", self.0)
    }
}

/// DelayTime: how long the reader waits for a card to come or go, in [`DelayUnit`]s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delay(pub u16);

impl Delay {
    pub const NONE: Self = Self(0);
    pub const FOREVER: Self = Self(0xFFFF);

    /// When a wait that starts at `now` ends. `None` is never.
    pub(crate) fn end(self, now: Duration, unit: DelayUnit) -> Option<Duration> {
        (self != Self::FOREVER).then(|| now.saturating_add(unit.length() * self.0.into()))
    }
}

/// What a [`Delay`] counts. The standard prints seconds, but some readers count milliseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DelayUnit {
    #[default]
    Seconds,
    Milliseconds,
}

impl DelayUnit {
    fn length(self) -> Duration {
        match self {
            Self::Seconds => Duration::from_secs(1),
            Self::Milliseconds => Duration::from_millis(1),
        }
    }
}

/// A sounding of the buzzer (Table 19).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Beep {
    /// The length of each tone.
    pub millis: u16,
    pub times: u8,
}

impl Beep {
    pub(crate) const fn short(times: u8) -> Self {
        Self { millis: 100, times }
    }
}

/// Which lights are on (Table 21).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leds {
    pub green: bool,
    pub red: bool,
}

/// What the display announces, with its flag in Table 23.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notice {
    Balance = 0,
    Success = 1,
    Failure = 2,
    InsufficientFunds = 3,
    Abnormal = 4,
}

impl Notice {
    pub(crate) const ALL: [Self; 5] =
        [Self::Balance, Self::Success, Self::Failure, Self::InsufficientFunds, Self::Abnormal];
}

/// What a terminal puts on the display (Table 23). An amount has at most eight digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message {
    pub notice: Notice,
    pub purchase: Amount,
    pub balance: Amount,
}
