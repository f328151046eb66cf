//! The twelve commands (Q/CUP 019, chapter 8).

use alloc::{string::String, vec, vec::Vec};
use core::fmt;

use pboc_core::{Amount, Explain, Lang, bcd, explained_error, say, wire::Wire};

use crate::{Baud, Beep, Delay, Leds, Message, Notice, Slot};

/// A command's data unit. Its `Debug` form leaves out an APDU, which may hold a PIN or a key.
#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command<'a> {
    SetBaud(Baud),
    Version,
    SoftReset,
    Beep(Beep),
    SetLeds(Leds),
    Display(Message),
    CardState(Slot),
    PowerOn(Delay, Slot),
    PowerOff(Slot),
    Activate(Delay),
    Halt(Delay),
    Apdu(Slot, &'a [u8]),
}

const SET_BAUD: u16 = 0x3001;
const VERSION: u16 = 0x3111;
const SOFT_RESET: u16 = 0x3112;
const BEEP: u16 = 0x3113;
const SET_LEDS: u16 = 0x3114;
const DISPLAY: u16 = 0x3115;
const CARD_STATE: u16 = 0x3221;
const POWER_ON: u16 = 0x3222;
const POWER_OFF: u16 = 0x3223;
const ACTIVATE: u16 = 0x3224;
const HALT: u16 = 0x3225;
const APDU: u16 = 0x3226;

const GREEN: u8 = 0x80;
const RED: u8 = 0x40;

impl<'a> Command<'a> {
    /// Reads a frame's data unit.
    pub fn parse(mut data: &'a [u8]) -> Result<Self, CommandError> {
        let code = u16::take(&mut data).ok_or(CommandError::NoCode)?;
        if !matches!(code, SET_BAUD | VERSION..=DISPLAY | CARD_STATE..=APDU) {
            return Err(CommandError::Unknown(code));
        }
        Self::with_parameters(code, data).ok_or(CommandError::Parameters(code))
    }

    fn with_parameters(code: u16, parameters: &'a [u8]) -> Option<Self> {
        let word = |high, low| u16::from_be_bytes([high, low]);
        let contacts = |number| Slot::new(number).filter(|&slot| slot != Slot::CONTACTLESS);
        Some(match (code, parameters) {
            (SET_BAUD, &[baud]) => Self::SetBaud(*Baud::ALL.get(usize::from(baud))?),
            (VERSION, []) => Self::Version,
            (SOFT_RESET, []) => Self::SoftReset,
            (BEEP, &[high, low, times @ 1..=0xFF]) => {
                Self::Beep(Beep { millis: word(high, low), times })
            }
            (SET_LEDS, &[bits]) => {
                Self::SetLeds(Leds { green: bits & GREEN != 0, red: bits & RED != 0 })
            }
            (DISPLAY, [flag, amounts @ ..]) if amounts.len() == 8 => Self::Display(Message {
                notice: *Notice::ALL.get(usize::from(*flag))?,
                purchase: amount(&amounts[..4])?,
                balance: amount(&amounts[4..])?,
            }),
            (CARD_STATE, &[slot]) => Self::CardState(contacts(slot)?),
            (POWER_ON, &[high, low, slot]) => {
                Self::PowerOn(Delay(word(high, low)), contacts(slot)?)
            }
            (POWER_OFF, &[slot]) => Self::PowerOff(contacts(slot)?),
            (ACTIVATE, &[high, low]) => Self::Activate(Delay(word(high, low))),
            (HALT, &[high, low]) => Self::Halt(Delay(word(high, low))),
            (APDU, [slot, apdu @ ..]) if apdu.len() >= 4 => Self::Apdu(Slot::new(*slot)?, apdu),
            _ => return None,
        })
    }

    /// The data unit. Fails only for an amount that the display cannot show.
    pub fn to_bytes(&self) -> Result<Vec<u8>, CommandError> {
        let digits = |amount: Amount| {
            bcd::encode::<4>(amount.fen().into()).ok_or(CommandError::AmountTooLarge(amount))
        };
        let parameters = match *self {
            Self::SetBaud(baud) => vec![baud as u8],
            Self::Version | Self::SoftReset => vec![],
            Self::Beep(Beep { millis, times }) => pboc_core::join!(millis, times),
            Self::SetLeds(Leds { green, red }) => {
                vec![(u8::from(green) * GREEN) | (u8::from(red) * RED)]
            }
            Self::Display(Message { notice, purchase, balance }) => {
                pboc_core::join!(notice as u8, digits(purchase)?, digits(balance)?)
            }
            Self::CardState(slot) | Self::PowerOff(slot) => vec![slot.number()],
            Self::PowerOn(delay, slot) => pboc_core::join!(delay.0, slot.number()),
            Self::Activate(delay) | Self::Halt(delay) => delay.0.to_wire(),
            Self::Apdu(slot, apdu) => [&[slot.number()], apdu].concat(),
        };
        Ok([self.code().to_wire(), parameters].concat())
    }

    /// CommandH and CommandL.
    pub fn code(&self) -> u16 {
        self.row().0
    }

    pub fn name(&self, lang: Lang) -> &'static str {
        let (_, en, zh) = self.row();
        lang.pick(en, zh)
    }

    fn row(&self) -> (u16, &'static str, &'static str) {
        match self {
            Self::SetBaud(_) => (SET_BAUD, "set baud rate", "通讯参数设置"),
            Self::Version => (VERSION, "read version", "查看读写器版本信息"),
            Self::SoftReset => (SOFT_RESET, "soft reset", "软复位读写器"),
            Self::Beep(_) => (BEEP, "sound buzzer", "蜂鸣器控制"),
            Self::SetLeds(_) => (SET_LEDS, "set LEDs", "设置 LED 灯状态"),
            Self::Display(_) => (DISPLAY, "set display", "设置显示屏状态"),
            Self::CardState(_) => (CARD_STATE, "read card state", "判断卡片状态"),
            Self::PowerOn(..) => (POWER_ON, "power card on", "卡上电"),
            Self::PowerOff(_) => (POWER_OFF, "power card off", "卡下电"),
            Self::Activate(_) => (ACTIVATE, "activate contactless card", "激活非接触式卡"),
            Self::Halt(_) => (HALT, "halt card", "设置卡片为 Halt 状态"),
            Self::Apdu(..) => (APDU, "exchange APDU", "应用层命令传输"),
        }
    }

    /// How long the command lets the reader wait. A PSAM is never waited for (Table 27).
    pub(crate) fn delay(&self) -> Delay {
        match *self {
            Self::PowerOn(delay, slot) if slot < Slot::SAM => delay,
            Self::Activate(delay) | Self::Halt(delay) => delay,
            _ => Delay::NONE,
        }
    }
}

fn amount(digits: &[u8]) -> Option<Amount> {
    Some(Amount::from_fen(bcd::decode(digits)?.try_into().ok()?))
}

impl fmt::Debug for Command<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Command({:04X}, {})", self.code(), self.name(Lang::En))
    }
}

/// Why a data unit is not a command, or a command has no data unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CommandError {
    NoCode,
    Unknown(u16),
    /// The command with this code does not take these parameters.
    Parameters(u16),
    AmountTooLarge(Amount),
}

impl Explain for CommandError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::NoCode => say!(lang, "the command code is missing", "缺少命令码"),
            Self::Unknown(code) => {
                say!(lang, "{code:04X} is not a reader command", "{code:04X} 不是读写器命令")
            }
            Self::Parameters(code) => {
                say!(lang, "command {code:04X} has wrong parameters", "命令 {code:04X} 的参数有误")
            }
            Self::AmountTooLarge(amount) => say!(
                lang,
                "the display shows amounts up to 999999.99, not {amount}",
                "显示屏最大显示 999999.99，无法显示 {amount}"
            ),
        }
    }
}

explained_error!(CommandError);
