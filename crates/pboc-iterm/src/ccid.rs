//! The terminal's wire (10.1): the bulk messages of USB CCID 1.1, and libccid's serial frames.

use alloc::vec::Vec;

use crate::{Device, Hardware, SecurityModule};

const HEADER_LEN: usize = 10;
/// The most data in a message: a short APDU.
const MAX_DATA: usize = 261;
/// It offers T=0 alone, for which a driver passes whole APDUs.
pub const ATR: &[u8] = &[0x3B, 0x68, 0x00, 0x00, 0x00, 0x73, 0xC8, 0x40, 0x00, 0x00, 0x90, 0x00];

const SET_PARAMETERS: u8 = 0x61;
const POWER_ON: u8 = 0x62;
const POWER_OFF: u8 = 0x63;
const GET_SLOT_STATUS: u8 = 0x65;
const ESCAPE: u8 = 0x6B;
const GET_PARAMETERS: u8 = 0x6C;
const RESET_PARAMETERS: u8 = 0x6D;
const TRANSFER: u8 = 0x6F;
const ABORT: u8 = 0x72;
const DATA_BLOCK: u8 = 0x80;
const SLOT_STATUS: u8 = 0x81;
const PARAMETERS: u8 = 0x82;
const ESCAPED: u8 = 0x83;

/// An answer's status byte, and its error byte: 0 for an unknown command, or else the wrong offset.
const ACTIVE: u8 = 0x00;
const INACTIVE: u8 = 0x01;
const ABSENT: u8 = 0x02;
const FAILED: u8 = 0x40;
const MORE_TIME: u8 = 0x80;
const SLOT_OFFSET: u8 = 5;
const CARD_MUTE: u8 = 0xFE;

const T0_PARAMETERS: &[u8] = &[0x11, 0x00, 0x00, 0x0A, 0x00];
const FRAME_START: [u8; 2] = [0x03, 0x06];

/// One message, either way (Table 3).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub kind: u8,
    pub slot: u8,
    pub sequence: u8,
    /// In an answer: status, error and one more.
    pub parameters: [u8; 3],
    pub data: Vec<u8>,
}

/// What a stream holds next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Next {
    Whole(Message),
    /// More bytes must come.
    Partial,
    /// The header announces more than 261 bytes. Where the next message starts is unknown.
    TooLong(Message),
}

impl Message {
    /// PC_to_RDR_IccPowerOn.
    pub fn power_on(sequence: u8) -> Self {
        Self { kind: POWER_ON, ..Self::transfer(sequence, &[]) }
    }

    /// PC_to_RDR_IccPowerOff.
    pub fn power_off(sequence: u8) -> Self {
        Self { kind: POWER_OFF, ..Self::transfer(sequence, &[]) }
    }

    /// PC_to_RDR_XfrBlock.
    pub fn transfer(sequence: u8, apdu: &[u8]) -> Self {
        Self { kind: TRANSFER, slot: 0, sequence, parameters: [0; 3], data: apdu.into() }
    }

    /// Takes one message from the front of a stream of bare ones.
    pub fn take(stream: &mut Vec<u8>) -> Next {
        let next = Self::peek(stream);
        if let Next::Whole(message) = &next {
            stream.drain(..HEADER_LEN + message.data.len());
        }
        next
    }

    /// Takes the next sound frame from a serial line, and drops the noise before it.
    pub fn take_framed(line: &mut Vec<u8>) -> Option<Self> {
        loop {
            let start = line.iter().position(|&byte| byte == FRAME_START[0]).unwrap_or(line.len());
            line.drain(..start);
            match Self::peek(line.get(2..)?) {
                _ if !line.starts_with(&FRAME_START) => {}
                Next::Partial => return None,
                Next::TooLong(_) => {}
                Next::Whole(message) => {
                    let frame = message.framed();
                    if line.get(..frame.len())? == frame {
                        line.drain(..frame.len());
                        return Some(message);
                    }
                }
            }
            line.remove(0);
        }
    }

    fn peek(stream: &[u8]) -> Next {
        let Some((&[kind, a, b, c, d, slot, sequence, p1, p2, p3], rest)) =
            stream.split_first_chunk::<HEADER_LEN>()
        else {
            return Next::Partial;
        };
        let header = Self { kind, slot, sequence, parameters: [p1, p2, p3], data: Vec::new() };
        match u32::from_le_bytes([a, b, c, d]) as usize {
            length if length > MAX_DATA => Next::TooLong(header),
            length => rest
                .get(..length)
                .map_or(Next::Partial, |data| Next::Whole(Self { data: data.into(), ..header })),
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let length = (self.data.len() as u32).to_le_bytes();
        [&[self.kind][..], &length, &[self.slot, self.sequence], &self.parameters, &self.data]
            .concat()
    }

    /// For a serial line: 03 06, the message, and the XOR of all that.
    pub fn framed(&self) -> Vec<u8> {
        let mut frame = [&FRAME_START[..], &self.encode()].concat();
        frame.push(frame.iter().fold(0, |sum, byte| sum ^ byte));
        frame
    }

    /// What the device sends, once a second, while the cardholder keeps this command waiting.
    #[must_use]
    pub fn time_extension(&self) -> Self {
        self.answer(MORE_TIME, 1, &[])
    }

    /// The answer to a header whose length is wrong.
    #[must_use]
    pub fn too_long(&self) -> Self {
        self.answer(FAILED, 1, &[])
    }

    pub fn is_time_extension(&self) -> bool {
        self.parameters[0] & 0xC0 == MORE_TIME
    }

    pub fn has_failed(&self) -> bool {
        self.parameters[0] & 0xC0 == FAILED
    }

    fn answer(&self, status: u8, error: u8, data: &[u8]) -> Self {
        let kind = match self.kind {
            POWER_ON | TRANSFER => DATA_BLOCK,
            SET_PARAMETERS | GET_PARAMETERS | RESET_PARAMETERS => PARAMETERS,
            ESCAPE => ESCAPED,
            _ => SLOT_STATUS,
        };
        Self { kind, parameters: [status, error, 0], data: data.into(), ..*self }
    }
}

impl<M: SecurityModule> Device<M> {
    /// Answers one message. Slot 0 is always occupied, since drivers send nothing to an empty slot,
    /// and the terminal's own commands need no card. From a power-off to the next power-on its card
    /// is inactive, and takes no command (CCID 1.1, 6.2.6).
    pub fn answer(&mut self, message: &Message, hardware: &mut dyn Hardware) -> Message {
        if message.slot == 0 && matches!(message.kind, POWER_ON | POWER_OFF) {
            self.reset(hardware);
            self.is_powered = message.kind == POWER_ON;
        }
        let card = if self.is_powered { ACTIVE } else { INACTIVE };
        let done = |data: &[u8]| message.answer(card, 0, data);
        match message.kind {
            ESCAPE => done(crate::device::FIRMWARE.as_bytes()),
            GET_SLOT_STATUS if message.slot != 0 => message.answer(ABSENT, 0, &[]),
            _ if message.slot != 0 => message.answer(FAILED | ABSENT, SLOT_OFFSET, &[]),
            TRANSFER if card == INACTIVE => message.answer(FAILED | card, CARD_MUTE, &[]),
            TRANSFER => done(&self.respond(&message.data, hardware)),
            POWER_ON => done(ATR),
            SET_PARAMETERS | GET_PARAMETERS | RESET_PARAMETERS => done(T0_PARAMETERS),
            POWER_OFF | GET_SLOT_STATUS | ABORT => done(&[]),
            _ => message.answer(FAILED | card, 0, &[]),
        }
    }
}
