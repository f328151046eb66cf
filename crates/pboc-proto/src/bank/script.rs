//! Issuer scripts: their commands, their secure messaging and their results.

use alloc::vec::Vec;

use pboc_core::tlv::{self, Object, Tag, TlvError};
use pboc_core::{Command, Status, byte_field};
use pboc_crypto::{Key, Mac, Pin, pad};
use zeroize::Zeroizing;

use super::{Cryptogram, SessionKey, pin_block, pin_of_block, tags};
use crate::{Counter, Sfi};

/// What secures the script commands of one transaction.
#[derive(Debug)]
pub struct ScriptKeys {
    mac: SessionKey,
    encryption: Key,
    arqc: Cryptogram,
}

impl ScriptKeys {
    /// From the card's MAC and encryption keys, and the answer to the first GENERATE AC.
    pub fn new(mac: &Key, encryption: &Key, atc: Counter, arqc: Cryptogram) -> Self {
        Self { mac: SessionKey::new(mac, atc), encryption: encryption.clone(), arqc }
    }

    /// The MAC of a command that does not have one yet. Lc counts the MAC.
    pub fn mac(&self, header: [u8; 4], data: &[u8]) -> Mac {
        let head = pboc_core::join!(header, (data.len() + 4) as u8, self.mac.atc(), self.arqc);
        self.mac.key().mac(&[&head[..], data].concat())
    }

    fn encrypt_pin(&self, new: &Pin, old: Option<&Pin>) -> Vec<u8> {
        let mut framed = Zeroizing::new([8; 9]);
        framed[1..].copy_from_slice(&*pin_block(new, None));
        self.mask(&mut framed[1..], old);
        let key = SessionKey::new(&self.encryption, self.mac.atc());
        key.key().encrypt_zero_filled(&Zeroizing::new(pad(&*framed, 8)))
    }

    fn decrypt_pin(&self, encrypted: &[u8], old: Option<&Pin>) -> Option<Pin> {
        let key = SessionKey::new(&self.encryption, self.mac.atc());
        let mut framed = key.key().decrypt(encrypted).ok()?;
        let [8, block @ .., 0x80, 0, 0, 0, 0, 0, 0] = &mut framed[..] else { return None };
        self.mask(block, old);
        pin_of_block(block, None)
    }

    /// Turns a block of format 2 into a PIN change's, or back: control digit 0, and XOR with bytes
    /// 5 to 8 of the card's encryption key and with the old PIN's digits.
    fn mask(&self, block: &mut [u8], old: Option<&Pin>) {
        let xor = |block: &mut [u8], mask: &[u8]| {
            block.iter_mut().zip(mask).for_each(|(byte, mask)| *byte ^= mask);
        };
        xor(block, &[0x20]);
        xor(block.get_mut(4..).unwrap_or_default(), &self.encryption.expose()[4..8]);
        if let Some(mut digits) = old.map(Pin::packed) {
            digits.iter_mut().filter(|byte| **byte & 0x0F == 0x0F).for_each(|byte| *byte &= 0xF0);
            xor(block, &digits);
        }
    }
}

/// Something that the issuer does to a card during an online transaction.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ScriptCommand {
    /// With tag 9F79 this is a load, and the value is the new balance.
    PutData(Tag, Vec<u8>),
    UpdateRecord(Sfi, u8, Vec<u8>),
    BlockApplication,
    UnblockApplication,
    BlockCard,
    UnblockPin,
    /// With `old`, the new PIN comes out right only on a card that has the old one.
    ChangePin {
        new: Pin,
        old: Option<Pin>,
    },
}

impl ScriptCommand {
    /// The command with its MAC.
    pub fn secure(&self, keys: &ScriptKeys) -> Command {
        let (header, mut data) = match self {
            Self::PutData(tag, value) => {
                ([0x04, 0xDA, (tag.0 >> 8) as u8, tag.0 as u8], value.clone())
            }
            Self::UpdateRecord(sfi, number, record) => {
                ([0x04, 0xDC, *number, (sfi.0 << 3) | 0x04], record.clone())
            }
            Self::BlockApplication => ([0x84, 0x1E, 0, 0], Vec::new()),
            Self::UnblockApplication => ([0x84, 0x18, 0, 0], Vec::new()),
            Self::BlockCard => ([0x84, 0x16, 0, 0], Vec::new()),
            Self::UnblockPin => ([0x84, 0x24, 0, 0], Vec::new()),
            Self::ChangePin { new, old } => {
                let p2 = if old.is_some() { 0x01 } else { 0x02 };
                ([0x84, 0x24, 0, p2], keys.encrypt_pin(new, old.as_ref()))
            }
        };
        data.extend(keys.mac(header, &data).0);
        Command::new(header).with_data(data)
    }

    /// What a command asks of a card whose PIN is `pin`, if its MAC is right.
    pub fn open(command: &Command, keys: &ScriptKeys, pin: Option<&Pin>) -> Result<Self, Status> {
        let (data, &mac) = command.data.split_last_chunk().ok_or(Status::MAC_MISSING)?;
        if keys.mac(command.header(), data) != Mac(mac) {
            return Err(Status::WRONG_SECURE_MESSAGE);
        }
        Ok(match (command.ins, [command.p1, command.p2], data) {
            (0xDA, tag, _) => Self::PutData(Tag(u16::from_be_bytes(tag).into()), data.into()),
            (0xDC, [number, file], _) if file & 0x07 == 0x04 => {
                Self::UpdateRecord(Sfi(file >> 3), number, data.into())
            }
            (0x1E, [0, 0], []) => Self::BlockApplication,
            (0x18, [0, 0], []) => Self::UnblockApplication,
            (0x16, [0, 0], []) => Self::BlockCard,
            (0x24, [0, 0], []) => Self::UnblockPin,
            (0x24, [0, p2 @ (1 | 2)], _) => {
                let old = pin.filter(|_| p2 == 1);
                let new = keys.decrypt_pin(data, old).ok_or(Status::WRONG_SECURE_MESSAGE)?;
                Self::ChangePin { new, old: old.cloned() }
            }
            (_, [0, 0], _) => return Err(Status::WRONG_LENGTH),
            _ => return Err(Status::WRONG_P1_P2),
        })
    }
}

/// A script as it travels: template 71 or 72.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Script {
    /// Whether it runs after the second GENERATE AC.
    pub after: bool,
    /// Zeros if it has none.
    pub id: [u8; 4],
    /// Empty if the template is malformed, which a terminal reports as a failure.
    pub commands: Vec<Command>,
}

impl Script {
    /// The scripts among the objects of an issuer's answer.
    pub fn all_in(answer: &[u8]) -> impl Iterator<Item = Self> {
        tlv::objects(answer).flatten().filter_map(|Object { tag, value }| {
            let after = tag == tags::SCRIPT_AFTER;
            let id = tlv::find(value, tags::SCRIPT_ID).ok().flatten();
            (after || tag == tags::SCRIPT_BEFORE).then(|| Self {
                after,
                id: id.and_then(|id| id.try_into().ok()).unwrap_or_default(),
                commands: commands_in(value).unwrap_or_default(),
            })
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut inner = Vec::new();
        if self.id != [0; 4] {
            tlv::put(&mut inner, tags::SCRIPT_ID, &self.id);
        }
        for command in self.commands.iter().flat_map(Command::to_bytes) {
            tlv::put(&mut inner, tags::SCRIPT_COMMAND, &command);
        }
        tlv::encode(if self.after { tags::SCRIPT_AFTER } else { tags::SCRIPT_BEFORE }, &inner)
    }
}

fn commands_in(template: &[u8]) -> Option<Vec<Command>> {
    let objects = tlv::objects(template).collect::<Result<Vec<_>, TlvError>>().ok()?;
    let commands = objects.iter().filter(|object| object.tag == tags::SCRIPT_COMMAND);
    commands.map(|object| Command::parse(object.value).ok()).collect()
}

byte_field! {
    /// One script's part of tag DF31: a result, then the script's identifier (EMV Book 4, A5).
    pub struct ScriptResult([u8; 5]);
}

impl ScriptResult {
    /// Also what a terminal reports when the card left before it answered.
    pub const fn not_performed([a, b, c, d]: [u8; 4]) -> Self {
        Self([0x00, a, b, c, d])
    }

    pub const fn done([a, b, c, d]: [u8; 4]) -> Self {
        Self([0x20, a, b, c, d])
    }

    /// `command` counts from 1.
    pub fn failed([a, b, c, d]: [u8; 4], command: usize) -> Self {
        Self([0x10 | command.min(15) as u8, a, b, c, d])
    }

    /// The results in a value of tag DF31.
    pub fn all_in(value: &[u8]) -> impl Iterator<Item = Self> {
        value.as_chunks().0.iter().copied().map(Self)
    }

    pub const fn is_done(self) -> bool {
        self.0[0] >> 4 == 2
    }

    pub const fn has_failed(self) -> bool {
        self.0[0] >> 4 == 1
    }
}
