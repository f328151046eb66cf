//! The management commands (D.2), and the terminal's parameters (6.3).

use alloc::{format, string::ToString, vec::Vec};

use pboc_core::Status;
use pboc_core::tlv::{self, Object, Tag};
use pboc_proto::bank::tags;

use super::{FIRMWARE, Panel, Reply, Run};
use crate::messages::info;
use crate::{Instruction, Signal};

const MODEL: &str = "PBOC VIRTUAL";

/// What a centre may set, each with its least and greatest length.
const PARAMETERS: &[(Tag, usize, usize)] = &[
    (tags::TERMINAL_AID, 5, 16),
    (tags::TERMINAL_VERSION, 2, 2),
    (tags::TERMINAL_COUNTRY, 2, 2),
    (tags::CURRENCY, 2, 2),
    (tags::TERMINAL_ID, 8, 8),
    (tags::MERCHANT, 1, 20),
];

impl Run<'_> {
    /// Table D.4.
    pub(super) fn status_byte(&self) -> u8 {
        let memory = &*self.memory;
        let bits = [
            (0x01, memory.data.is_some()),
            (0x02, memory.root.is_some()),
            (0x08, !memory.pin_certificates.is_empty()),
            (0x10, memory.certificate.is_some()),
            (0x40, self.session.centre.is_some()),
        ];
        bits.into_iter().filter_map(|(bit, is_set)| is_set.then_some(bit)).sum()
    }

    /// Table D.5. What the terminal does not have is left out.
    pub(super) fn information(&mut self) -> Vec<u8> {
        let card = self.card_number().map(|pan| pan.to_string());
        let (data, centre) = (self.memory.data, self.centre_name());
        let has_advice = self
            .memory
            .advices
            .iter()
            .filter(|advice| advice.is_pressing())
            .any(|advice| centre.is_none_or(|centre| advice.centre == centre));
        // The key pair is made once.
        let key_version = format!("{:02}", u8::from(self.memory.certificate.is_some()));
        let objects = [
            (info::TERMINAL_DATA, data.as_ref().map(|data| data.as_str().as_bytes())),
            (info::FIRMWARE, Some(FIRMWARE.as_bytes())),
            (info::KEY_VERSION, Some(key_version.as_bytes())),
            (info::CARD_NUMBER, card.as_ref().map(|digits| digits.as_bytes())),
            (info::HAS_ADVICE, Some(if has_advice { b"1" } else { b"0" })),
            (info::MODEL, Some(MODEL.as_bytes())),
            (info::INSTITUTION, data.as_ref().map(|data| data.institution())),
        ];
        objects
            .into_iter()
            .filter_map(|(tag, value)| Some(tlv::encode(tag, value?)))
            .flatten()
            .collect()
    }

    /// The buzzer, the LED or the display. While a transaction has the display, the host does not.
    pub(super) fn control_panel(&mut self, instruction: Instruction, data: &[u8]) -> Reply {
        let Panel { mut screen, mut led, mut buzzer } = self.session.panel.clone();
        match instruction {
            Instruction::Display { row, column } => {
                self.ensure_idle()?;
                screen = screen.with_host_text(row, column, data)?;
            }
            Instruction::Led => led = Signal::from_data(data)?,
            _ => buzzer = Signal::from_data(data)?,
        }
        self.signal(screen, led, buzzer);
        Ok(Vec::new())
    }

    /// Data objects for the kernel. An empty one goes back to its default.
    pub(super) fn set_parameters(&mut self, data: &[u8]) -> Reply {
        let mut parameters = self.memory.parameters.clone();
        for object in tlv::objects(data) {
            let Object { tag, value } = object.map_err(|_| Status::WRONG_DATA)?;
            let &(_, least, most) =
                PARAMETERS.iter().find(|known| known.0 == tag).ok_or(Status::WRONG_DATA)?;
            if !value.is_empty() && !(least..=most).contains(&value.len()) {
                return Err(Status::WRONG_LENGTH);
            }
            parameters.set(tag, value);
        }
        self.store(|memory| memory.parameters = parameters)
    }
}
