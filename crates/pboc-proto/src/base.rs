//! The commands of JR/T 0025.1, 6.2, which every application on a card shares.

use pboc_core::{Command, Status};

use crate::{FileId, KeyIndex, Sfi};

/// The name of the payment system environment, which is also the MF's.
pub const PSE: &[u8] = b"1PAY.SYS.DDF01";

/// A command header of 6.2, parsed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Instruction {
    /// 6.2.3.
    ApplicationBlock { permanent: bool },
    /// 6.2.4.
    ApplicationUnblock,
    /// 6.2.5.
    CardBlock,
    /// 6.2.6.
    ExternalAuthenticate(KeyIndex),
    /// 6.2.7.
    GetChallenge,
    /// 6.2.8.
    GetResponse,
    /// 6.2.9.
    InternalAuthenticate(Operation, KeyIndex),
    /// 6.2.10.
    PinUnblock,
    /// 6.2.11.
    ReadBinary(Position),
    /// 6.2.12.
    ReadRecord(FileRef, RecordRef),
    /// 6.2.13. The data is the name or the identifier.
    Select(Selection),
    /// 6.2.14.
    UpdateBinary(Position),
    /// 6.2.15.
    UpdateRecord(FileRef, RecordRef),
    /// 6.2.16.
    Verify(KeyIndex),
}

/// How SELECT finds its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Selection {
    /// By identifier; the MF if there is none. Not in the standard, but real terminals use it.
    ById,
    /// The first DF whose name begins with the data.
    FirstNamed,
    /// The next such DF after the current one.
    NextNamed,
}

/// What INTERNAL AUTHENTICATE does with its data. The standard has P1 00 only; the rest is FMCOS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Encrypt = 0,
    Decrypt = 1,
    Mac = 2,
}

/// An elementary file of the current DF.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileRef {
    Current,
    Short(Sfi),
}

/// A place in a binary file (Table 26).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    /// The offset is at most 7FFF.
    InCurrent(u16),
    InShort(Sfi, u8),
}

/// A record of a file (Table 44).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordRef {
    /// From 1. 0 is the current record.
    Number(u8),
    /// In each of these, a tag other than 0 passes over records that begin with another byte.
    First {
        tag: u8,
    },
    Last {
        tag: u8,
    },
    Next {
        tag: u8,
    },
    Previous {
        tag: u8,
    },
}

impl Instruction {
    /// `Ok(None)` if the INS is not one of these; 6E00 or 6A86 if it is, under a wrong header.
    pub fn parse([cla, ins, p1, p2]: [u8; 4]) -> Result<Option<Self>, Status> {
        let when = |valid: bool, instruction| valid.then_some(instruction);
        let (classes, parsed): (&[u8], _) = match ins {
            0x1E => {
                (&[0x84], when(p1 == 0 && p2 <= 1, Self::ApplicationBlock { permanent: p2 == 1 }))
            }
            0x18 => (&[0x84], when([p1, p2] == [0, 0], Self::ApplicationUnblock)),
            0x16 => (&[0x84], when([p1, p2] == [0, 0], Self::CardBlock)),
            0x82 => (&[0x00], when(p1 == 0, Self::ExternalAuthenticate(KeyIndex(p2)))),
            0x84 => (&[0x00], when([p1, p2] == [0, 0], Self::GetChallenge)),
            0xC0 => (&[0x00], when([p1, p2] == [0, 0], Self::GetResponse)),
            0x88 if cla == 0x04 => return Err(Status::SECURE_MESSAGING_UNSUPPORTED),
            0x88 => {
                (&[0x00], Operation::parse(p1).map(|o| Self::InternalAuthenticate(o, KeyIndex(p2))))
            }
            // FMCOS terminals send P2 01.
            0x24 => (&[0x84], when(p1 == 0 && p2 <= 1, Self::PinUnblock)),
            0xB0 => (&[0x00, 0x04], Position::parse(p1, p2).map(Self::ReadBinary)),
            0xB2 => (&[0x00, 0x04], parse_record(p1, p2).map(|(f, r)| Self::ReadRecord(f, r))),
            0xA4 => (&[0x00], Selection::parse(p1, p2).map(Self::Select)),
            0xD6 => (&[0x00, 0x04], Position::parse(p1, p2).map(Self::UpdateBinary)),
            0xDC => (&[0x00, 0x04], parse_record(p1, p2).map(|(f, r)| Self::UpdateRecord(f, r))),
            0x20 => (&[0x00], when(p1 == 0, Self::Verify(KeyIndex(p2)))),
            _ => return Ok(None),
        };
        checked(cla, classes, parsed)
    }

    /// The command with its header, and with Le where it asks for everything.
    pub fn command(self) -> Command {
        let plain = |ins, [p1, p2]: [u8; 2]| Command::new([0x00, ins, p1, p2]);
        match self {
            Self::ApplicationBlock { permanent } => Command::new([0x84, 0x1E, 0, permanent.into()]),
            Self::ApplicationUnblock => Command::new([0x84, 0x18, 0, 0]),
            Self::CardBlock => Command::new([0x84, 0x16, 0, 0]),
            Self::ExternalAuthenticate(key) => plain(0x82, [0, key.0]),
            Self::GetChallenge => plain(0x84, [0, 0]).with_le(4),
            Self::GetResponse => plain(0xC0, [0, 0]).with_le(0),
            Self::InternalAuthenticate(how, key) => plain(0x88, [how as u8, key.0]).with_le(0),
            Self::PinUnblock => Command::new([0x84, 0x24, 0, 0]),
            Self::ReadBinary(position) => plain(0xB0, position.parameters()).with_le(0),
            Self::ReadRecord(file, record) => {
                plain(0xB2, record_parameters(file, record)).with_le(0)
            }
            Self::Select(selection) => plain(0xA4, selection.parameters()).with_le(0),
            Self::UpdateBinary(position) => plain(0xD6, position.parameters()),
            Self::UpdateRecord(file, record) => plain(0xDC, record_parameters(file, record)),
            Self::Verify(key) => plain(0x20, [0, key.0]),
        }
    }
}

/// SELECT by DF name or AID.
pub fn select_name(name: &[u8]) -> Command {
    Instruction::Select(Selection::FirstNamed).command().with_data(name)
}

/// Whether `61 La` after this data says only that the command succeeded, as it may under T=1
/// (6.2.2). Otherwise it says that more data waits for GET RESPONSE.
///
/// A link does not tell its protocol, so this goes by the lengths.
pub fn is_whole_answer(command: &Command, data: &[u8], status: Status) -> bool {
    let [0x61, announced] = status.to_bytes() else { return false };
    let is_fetch = command.ins == Instruction::GetResponse.command().ins;
    if data.is_empty() || is_fetch {
        return false;
    }
    let fills_le = command.le.is_some_and(|le| usize::from(le) == data.len());
    fills_le || usize::from(announced) == data.len()
}

/// SELECT by file identifier.
pub fn select_id(file: FileId) -> Command {
    Instruction::Select(Selection::ById).command().with_data(file.0)
}

/// The verdict on a known INS: CLA is checked before P1 and P2.
pub(crate) fn checked<T>(cla: u8, classes: &[u8], parsed: Option<T>) -> Result<Option<T>, Status> {
    if !classes.contains(&cla) {
        return Err(Status::UNKNOWN_CLASS);
    }
    parsed.map(Some).ok_or(Status::WRONG_P1_P2)
}

impl Selection {
    fn parse(p1: u8, p2: u8) -> Option<Self> {
        match [p1, p2] {
            [0x00 | 0x02, 0x00] => Some(Self::ById),
            [0x04, 0x00] => Some(Self::FirstNamed),
            [0x04, 0x02] => Some(Self::NextNamed),
            _ => None,
        }
    }

    fn parameters(self) -> [u8; 2] {
        match self {
            Self::ById => [0x00, 0x00],
            Self::FirstNamed => [0x04, 0x00],
            Self::NextNamed => [0x04, 0x02],
        }
    }
}

impl Operation {
    fn parse(p1: u8) -> Option<Self> {
        [Self::Encrypt, Self::Decrypt, Self::Mac].get(usize::from(p1)).copied()
    }
}

impl FileRef {
    /// From the top five bits of P2. 11111 is reserved.
    pub(crate) fn parse(p2: u8) -> Option<Self> {
        match p2 >> 3 {
            0 => Some(Self::Current),
            0x1F => None,
            sfi => Some(Self::Short(Sfi(sfi))),
        }
    }

    pub(crate) fn p2(self) -> u8 {
        match self {
            Self::Current => 0,
            Self::Short(sfi) => sfi.0 << 3,
        }
    }
}

impl Position {
    pub fn file(self) -> FileRef {
        match self {
            Self::InCurrent(_) => FileRef::Current,
            Self::InShort(sfi, _) => FileRef::Short(sfi),
        }
    }

    pub fn offset(self) -> usize {
        match self {
            Self::InCurrent(offset) => offset.into(),
            Self::InShort(_, offset) => offset.into(),
        }
    }

    fn parse(p1: u8, p2: u8) -> Option<Self> {
        match p1 {
            0x00..=0x7F => Some(Self::InCurrent(u16::from_be_bytes([p1, p2]))),
            0x81..=0x9E => Some(Self::InShort(Sfi(p1 & 0x1F), p2)),
            _ => None,
        }
    }

    fn parameters(self) -> [u8; 2] {
        match self {
            Self::InCurrent(offset) => (offset & 0x7FFF).to_be_bytes(),
            Self::InShort(sfi, offset) => [0x80 | sfi.0, offset],
        }
    }
}

pub(crate) fn parse_record(p1: u8, p2: u8) -> Option<(FileRef, RecordRef)> {
    let record = match p2 & 0x07 {
        0 => RecordRef::First { tag: p1 },
        1 => RecordRef::Last { tag: p1 },
        2 => RecordRef::Next { tag: p1 },
        3 => RecordRef::Previous { tag: p1 },
        4 => RecordRef::Number(p1),
        _ => return None,
    };
    Some((FileRef::parse(p2)?, record))
}

pub(crate) fn record_parameters(file: FileRef, record: RecordRef) -> [u8; 2] {
    let (p1, mode) = match record {
        RecordRef::First { tag } => (tag, 0),
        RecordRef::Last { tag } => (tag, 1),
        RecordRef::Next { tag } => (tag, 2),
        RecordRef::Previous { tag } => (tag, 3),
        RecordRef::Number(number) => (number, 4),
    };
    [p1, file.p2() | mode]
}
