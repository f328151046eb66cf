//! The terminal's own commands (Appendix D), for the terminal that parses them and the centre that
//! sends them.

use alloc::vec::Vec;

use pboc_core::{Command, Status};
use pboc_proto::bank::{Event, Transaction};
use serde::{Deserialize, Serialize};

use crate::pki::Role;

const PLAIN: u8 = 0x7E;
const ENCRYPTED: u8 = 0x7F;

/// In the first data byte of HASH and VERIFY SERVER CERTIFICATE (Tables D.25 and D.27).
pub(crate) const FIRST_PIECE: u8 = 0x80;
pub(crate) const LAST_PIECE: u8 = 0x40;
/// In the same byte (Table D.25): the second byte is the offset of this field in the piece.
pub(crate) const HAS_UNIT: u8 = 0x20;
pub(crate) const HAS_KEY: u8 = 0x10;

/// Where a terminal keeps a certificate. The value is P2 of READ CERTIFICATE (Table D.20).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Place {
    Terminal = 0,
    Root = 1,
    SecondRoot = 2,
    Pin = 3,
}

impl Place {
    const ALL: [Self; 4] = [Self::Terminal, Self::Root, Self::SecondRoot, Self::Pin];

    /// The role of the certificates that go there.
    pub const fn role(self) -> Role {
        match self {
            Self::Terminal => Role::Terminal,
            Self::Root => Role::Root,
            Self::SecondRoot => Role::SecondRoot,
            Self::Pin => Role::Pin,
        }
    }

    /// Where a certificate of this role goes.
    pub fn of(role: Role) -> Option<Self> {
        Self::ALL.into_iter().find(|place| place.role() == role)
    }

    /// The high half of P1 (Table D.13), which has no value for the terminal's own.
    const fn flag(self) -> u8 {
        (0x08 << self as u8) & 0xF0
    }

    fn flagged(p1: u8) -> Option<Self> {
        Self::ALL[1..].iter().copied().find(|place| place.flag() == p1 & 0xF0)
    }
}

/// What the buzzer or the LED does (Tables D.7 and D.9).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Signal {
    #[default]
    Off,
    Once,
    On,
    Pulsing,
}

impl Signal {
    pub(crate) fn from_data(data: &[u8]) -> Result<Self, Status> {
        let &[code] = data else { return Err(Status::WRONG_LENGTH) };
        [Self::Off, Self::Once, Self::On, Self::Pulsing]
            .get(usize::from(code))
            .copied()
            .ok_or(Status::WRONG_DATA)
    }
}

/// A command's header. Those from `WriteTerminalData` on are ours, in the issuer's range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Instruction {
    ReadStatus,
    ReadInfo,
    Buzzer,
    Led,
    Display {
        row: u8,
        column: u8,
    },
    Multiple,
    AddCertificate {
        place: Place,
        offset: u16,
    },
    UpdateCertificate {
        place: Place,
        offset: u16,
    },
    DeleteCertificate(Place),
    ReadCertificate(Place),
    ReadCertificateHash(Place),
    GetCertResponse,
    ClientHello,
    HashServerCertificate {
        sm: bool,
    },
    VerifyServerCertificate {
        sm: bool,
    },
    ClientSign,
    ExportMasterKey,
    GetHmac,
    VerifyHmac,
    MakeSessionKeys,
    Transmit {
        more: bool,
    },
    CloseChannel,
    /// A load, a purchase or an enquiry of the main account begins.
    Start(Transaction),
    /// The card's number and the encrypted PIN.
    ReadCardholder(Transaction),
    /// The issuer's answer.
    Complete(Transaction),
    CashBalance,
    DolValue,
    /// A reversal or a script notice.
    ReadAdvice(Event),
    ClearAdvice(Event),
    VerifyOfflinePin,
    WriteTerminalData,
    /// P2 is the algorithm byte.
    GenerateKey(u8),
    InstallTerminalCertificate {
        offset: u16,
    },
    EndPersonalisation,
    SetParameters,
}

const TRANSACTIONS: [Transaction; 3] =
    [Transaction::Load, Transaction::Purchase, Transaction::Balance];

const fn code_of(kind: Transaction) -> u8 {
    match kind {
        Transaction::Purchase => 0x41,
        Transaction::Balance => 0x43,
        _ => 0x40,
    }
}

impl Instruction {
    /// Whether a command is for the terminal, and not for the card (D.1).
    pub const fn is_terminal_class(cla: u8) -> bool {
        matches!(cla, PLAIN | ENCRYPTED)
    }

    pub fn parse([cla, ins, p1, p2]: [u8; 4]) -> Result<Self, Status> {
        let offset = u16::from_be_bytes([p1 & 0x0F, p2]);
        let place = Place::ALL.get(usize::from(p2)).copied();
        let event = if p2 == 0 { Event::Reversal } else { Event::ScriptNotice };
        let kind = TRANSACTIONS.into_iter().find(|&kind| code_of(kind) == ins);
        let guess = match ins {
            0x10 => Some(if p2 == 0 { Self::ReadStatus } else { Self::ReadInfo }),
            0x11 => Some(Self::Buzzer),
            0x12 => Some(Self::Led),
            0x13 => Some(Self::Display { row: p1, column: p2 }),
            0x16 => Some(Self::Multiple),
            0x20 => Place::flagged(p1).map(|place| Self::AddCertificate { place, offset }),
            0x21 => Place::flagged(p1).map(|place| Self::UpdateCertificate { place, offset }),
            0x22 => Place::flagged(p1).map(Self::DeleteCertificate),
            0x23 => {
                place.map(if p1 == 0 { Self::ReadCertificate } else { Self::ReadCertificateHash })
            }
            0x24 => Some(Self::GetCertResponse),
            0x25 => Some(Self::ClientHello),
            0x26 => Some(Self::HashServerCertificate { sm: p2 == 1 }),
            0x27 => Some(Self::VerifyServerCertificate { sm: p2 == 1 }),
            0x28 => Some(Self::ClientSign),
            0x29 => Some(Self::ExportMasterKey),
            0x2A => [Self::GetHmac, Self::VerifyHmac, Self::MakeSessionKeys]
                .get(usize::from(p2))
                .copied(),
            0x2B => Some(Self::Transmit { more: p2 == 1 }),
            0x2C => Some(Self::CloseChannel),
            0x40 | 0x41 | 0x43 => kind.map(match (p1, p2) {
                (0, 0) => Self::Start,
                (0, _) => Self::ReadCardholder,
                _ => Self::Complete,
            }),
            0x42 => Some(Self::CashBalance),
            0x45 => Some(Self::DolValue),
            0x46 => Some(if p1 == 0 { Self::ReadAdvice(event) } else { Self::ClearAdvice(event) }),
            0x4A => Some(Self::VerifyOfflinePin),
            0x50 => Some(Self::WriteTerminalData),
            0x51 => Some(Self::GenerateKey(p2)),
            0x52 => Some(Self::InstallTerminalCertificate { offset }),
            0x53 => Some(Self::EndPersonalisation),
            0x60 => Some(Self::SetParameters),
            _ => return Err(Status::UNKNOWN_INSTRUCTION),
        };
        // A header is right only if it is the one that its instruction is sent with.
        let guess =
            guess.filter(|guess| guess.header()[2..] == [p1, p2]).ok_or(Status::WRONG_P1_P2)?;
        if guess.header()[0] == cla { Ok(guess) } else { Err(Status::UNKNOWN_CLASS) }
    }

    pub fn header(self) -> [u8; 4] {
        let at =
            |ins, flag: u8, offset: u16| [ins, flag | ((offset >> 8) as u8 & 0x0F), offset as u8];
        let [ins, p1, p2] = match self {
            Self::ReadStatus => [0x10, 0, 0],
            Self::ReadInfo => [0x10, 0, 1],
            Self::Buzzer => [0x11, 0, 0],
            Self::Led => [0x12, 0, 0],
            Self::Display { row, column } => [0x13, row, column],
            Self::Multiple => [0x16, 0, 0],
            Self::AddCertificate { place, offset } => at(0x20, place.flag(), offset),
            Self::UpdateCertificate { place, offset } => at(0x21, place.flag(), offset),
            Self::DeleteCertificate(place) => [0x22, place.flag(), 0],
            Self::ReadCertificate(place) => [0x23, 0, place as u8],
            Self::ReadCertificateHash(place) => [0x23, 1, place as u8],
            Self::GetCertResponse => [0x24, 0, 0],
            Self::ClientHello => [0x25, 0, 0],
            Self::HashServerCertificate { sm } => [0x26, 0, sm.into()],
            Self::VerifyServerCertificate { sm } => [0x27, 0, sm.into()],
            Self::ClientSign => [0x28, 0, 0],
            Self::ExportMasterKey => [0x29, 0, 0],
            Self::GetHmac => [0x2A, 0, 0],
            Self::VerifyHmac => [0x2A, 0, 1],
            Self::MakeSessionKeys => [0x2A, 0, 2],
            Self::Transmit { more } => return [ENCRYPTED, 0x2B, 0, more.into()],
            Self::CloseChannel => [0x2C, 0, 0],
            Self::Start(kind) => [code_of(kind), 0, 0],
            Self::ReadCardholder(kind) => [code_of(kind), 0, 1],
            Self::Complete(kind) => [code_of(kind), 1, 0],
            Self::CashBalance => [0x42, 0, 0],
            Self::DolValue => [0x45, 0, 0],
            Self::ReadAdvice(event) => [0x46, 0, (event != Event::Reversal).into()],
            Self::ClearAdvice(event) => [0x46, 1, (event != Event::Reversal).into()],
            Self::VerifyOfflinePin => [0x4A, 0, 0],
            Self::WriteTerminalData => [0x50, 0, 0],
            Self::GenerateKey(algorithms) => [0x51, 0, algorithms],
            Self::InstallTerminalCertificate { offset } => at(0x52, 0, offset),
            Self::EndPersonalisation => [0x53, 0, 0],
            Self::SetParameters => [0x60, 0, 0],
        };
        [PLAIN, ins, p1, p2]
    }

    /// The whole command, with the Le of its table.
    pub fn with(self, data: impl Into<Vec<u8>>) -> Command {
        let mut command = Command::new(self.header()).with_data(data);
        command.le = self.printed_le();
        command
    }

    /// It is 00 too where a table leaves it open.
    pub(crate) const fn printed_le(self) -> Option<u8> {
        match self {
            Self::Buzzer
            | Self::Led
            | Self::Display { .. }
            | Self::AddCertificate { .. }
            | Self::UpdateCertificate { .. }
            | Self::DeleteCertificate(_)
            | Self::HashServerCertificate { .. }
            | Self::VerifyServerCertificate { .. } => None,
            Self::ReadStatus | Self::ClientHello | Self::GetHmac => self.answer_len(),
            _ => Some(0),
        }
    }

    /// As Table D.2 names it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::ReadStatus | Self::ReadInfo => "READ TERMINAL INFO",
            Self::Buzzer => "MANAGE BUZZER",
            Self::Led => "MANAGE LED",
            Self::Display { .. } => "CONFIG DISPLAY FORMAT",
            Self::Multiple => "MULTIPLE INSTRUCTION",
            Self::AddCertificate { .. } => "ADD CERTIFICATE",
            Self::UpdateCertificate { .. } => "UPDATE CERTIFICATE",
            Self::DeleteCertificate(_) => "DELETE CERTIFICATE",
            Self::ReadCertificate(_) | Self::ReadCertificateHash(_) => "READ CERTIFICATE",
            Self::GetCertResponse => "GET CERT RESPONSE",
            Self::ClientHello => "GET CLIENT HELLO",
            Self::HashServerCertificate { .. } => "HASH SERVER CERTIFICATE",
            Self::VerifyServerCertificate { .. } => "VERIFY SERVER CERTIFICATE",
            Self::ClientSign => "CLIENT SIGN",
            Self::ExportMasterKey => "EXPORT MASTERKEY",
            Self::GetHmac | Self::VerifyHmac | Self::MakeSessionKeys => "HMAC",
            Self::Transmit { .. } => "TRANSMIT ENCRYPTED COMMAND",
            Self::CloseChannel => "CLOSE SECURE CHANNEL",
            Self::Start(kind) | Self::ReadCardholder(kind) | Self::Complete(kind) => match kind {
                Transaction::Purchase => "DEBIT FOR PURCHASE",
                Transaction::Balance => "GET PRIMARY BALANCE",
                _ => "CREDIT FOR LOAD",
            },
            Self::CashBalance => "GET ELECTRONIC CASH BALANCE",
            Self::DolValue => "GET DOL VALUE",
            Self::ReadAdvice(_) | Self::ClearAdvice(_) => "GET REVERSAL INFO",
            Self::VerifyOfflinePin => "VERIFY OFFLINE PIN",
            Self::WriteTerminalData => "WRITE TERMINAL DATA",
            Self::GenerateKey(_) => "GENERATE KEY PAIR",
            Self::InstallTerminalCertificate { .. } => "INSTALL TERMINAL CERTIFICATE",
            Self::EndPersonalisation => "END PERSONALISATION",
            Self::SetParameters => "SET PARAMETERS",
        }
    }

    pub(crate) const fn takes_data(self) -> bool {
        matches!(
            self,
            Self::Buzzer
                | Self::Led
                | Self::Display { .. }
                | Self::Multiple
                | Self::AddCertificate { .. }
                | Self::UpdateCertificate { .. }
                | Self::DeleteCertificate(_)
                | Self::HashServerCertificate { .. }
                | Self::VerifyServerCertificate { .. }
                | Self::ClientSign
                | Self::VerifyHmac
                | Self::Transmit { .. }
                | Self::Start(_)
                | Self::Complete(_)
                | Self::DolValue
                | Self::WriteTerminalData
                | Self::InstallTerminalCertificate { .. }
                | Self::SetParameters
        )
    }

    /// The length of an answer that always has the same one.
    pub(crate) const fn answer_len(self) -> Option<u8> {
        match self {
            Self::ReadStatus => Some(0x01),
            Self::ClientHello => Some(0x21),
            Self::GetHmac => Some(0x14),
            Self::CashBalance => Some(0x06),
            _ => None,
        }
    }
}
