//! A file's content in a profile: hex, with `{placeholders}` for what differs from card to card.

use alloc::{format, string::String, vec, vec::Vec};

use pboc_core::{Date, hex, text};
use pboc_crypto::{Cipher, Pin};
use pboc_proto::ecard::{Employee, EnterpriseId};
use pboc_proto::{IssuerId, Serial, TerminalId};
use serde::Deserialize;

use super::ProfileError;

/// How long a card is valid unless told.
const YEARS_VALID: u32 = 10;

/// What makes one card differ from the next of its profile.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Particulars {
    pub serial: Serial,
    pub cipher: Cipher,
    /// Without one, the card gets no PIN even if its profile has a place for it.
    pub pin: Option<Pin>,
    pub name: String,
    /// Whether the card may get only as much of the name as fits. If not, a name that is too long
    /// or is not GBK is refused. Set it where the issuer keeps the name whole.
    pub may_cut_name: bool,
    pub id_number: String,
    pub start: Date,
    pub expiry: Date,
    /// For E-Card Pass: whose wallets, or whose PSAM, unless the profile names another.
    pub enterprise: EnterpriseId,
    pub employee_id: String,
    pub employee_serial: u32,
}

impl Particulars {
    /// A 3DES card with the test PIN 123456, valid for ten years from `today`.
    pub fn card(serial: Serial, today: Date) -> Self {
        Self {
            serial,
            cipher: Cipher::TripleDes,
            pin: "123456".parse().ok(),
            name: String::new(),
            may_cut_name: false,
            id_number: String::new(),
            start: today,
            enterprise: EnterpriseId::default(),
            employee_id: String::new(),
            employee_serial: 0,
            expiry: today.plus_years(YEARS_VALID).unwrap_or(today),
        }
    }

    /// A PSAM. Its serial number is no card's, so it shares no key with one.
    pub fn psam(terminal: TerminalId, today: Date) -> Self {
        let [a, b, c, d, e, f] = terminal.0;
        Self { pin: None, ..Self::card(Serial([0x00, 0x00, 0xFF, 0xFF, a, b, c, d, e, f]), today) }
    }

    pub fn employee(&self) -> Result<Employee, ProfileError> {
        let id = gbk_field("employee_id", &self.employee_id, 20)?.try_into().unwrap_or_default();
        Ok(Employee { id, serial: self.employee_serial })
    }

    /// The name, filled with zeros to `width` bytes.
    pub(super) fn name_field(&self, width: usize) -> Result<Vec<u8>, ProfileError> {
        if !self.may_cut_name {
            return gbk_field("name", &self.name, width);
        }
        let mut bytes = text::fit_name(&self.name, width);
        bytes.resize(width, 0);
        Ok(bytes)
    }

    /// A PSAM's terminal number: the end of its serial number.
    pub fn terminal(&self) -> TerminalId {
        let [_, _, _, _, terminal @ ..] = self.serial.0;
        TerminalId(terminal)
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Template(Vec<Part>);

#[derive(Clone, Debug)]
enum Part {
    Bytes(Vec<u8>),
    Issuer,
    Enterprise,
    /// Its last bytes.
    Serial(u8),
    Terminal,
    Start,
    Expiry,
    Name(u8),
    IdNumber(u8),
}

impl TryFrom<String> for Template {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let bytes = |text| hex::decode(text).map(Part::Bytes).map_err(|error| format!("{error}"));
        let mut pieces = text.split('{');
        let mut parts = vec![bytes(pieces.next().unwrap_or_default())?];
        for piece in pieces {
            let (placeholder, rest) = piece.split_once('}').ok_or("a { has no }")?;
            parts.extend([Part::named(placeholder)?, bytes(rest)?]);
        }
        Ok(Self(parts))
    }
}

impl Part {
    fn named(placeholder: &str) -> Result<Self, String> {
        let (name, width) = placeholder.split_once(':').unwrap_or((placeholder, ""));
        Ok(match (name, width.parse::<u8>()) {
            ("issuer", _) => Self::Issuer,
            ("enterprise", _) => Self::Enterprise,
            ("serial", Ok(width @ 1..=10)) => Self::Serial(width),
            ("serial", _) if width.is_empty() => Self::Serial(10),
            ("terminal", _) => Self::Terminal,
            ("start", _) => Self::Start,
            ("expiry", _) => Self::Expiry,
            ("name", Ok(width)) => Self::Name(width),
            ("id_number", Ok(width)) => Self::IdNumber(width),
            ("zeros", Ok(width)) => Self::Bytes(vec![0; width.into()]),
            ("ff", Ok(width)) => Self::Bytes(vec![0xFF; width.into()]),
            _ => {
                let known = "issuer, enterprise, serial, serial:N, terminal, start, expiry, name:N, id_number:N, zeros:N or ff:N";
                return Err(format!("{{{placeholder}}} is not one of {known}"));
            }
        })
    }
}

impl Template {
    /// The offset and the length of the serial number, if the content has it.
    pub(super) fn serial_at(&self, issuer: IssuerId, card: &Particulars) -> Option<(u8, u8)> {
        let (index, length) = self.0.iter().enumerate().find_map(|(index, part)| match part {
            Part::Serial(length) => Some((index, *length)),
            _ => None,
        })?;
        let before = Self(self.0[..index].to_vec()).fill(issuer, card).ok()?;
        let offset = u8::try_from(before.len()).ok()?;
        offset.checked_add(length - 1).map(|_| (offset, length))
    }

    pub(super) fn fill(
        &self,
        issuer: IssuerId,
        card: &Particulars,
    ) -> Result<Vec<u8>, ProfileError> {
        let mut bytes = Vec::new();
        for part in &self.0 {
            match part {
                Part::Bytes(literal) => bytes.extend(literal),
                Part::Issuer => bytes.extend(issuer.0),
                Part::Enterprise => bytes.extend(card.enterprise.0),
                &Part::Serial(width) => {
                    let (dropped, kept) = card.serial.0.split_at(10 - usize::from(width));
                    if dropped.iter().any(|&byte| byte != 0) {
                        return Err(ProfileError::NumberTooLong { digits: 2 * kept.len() });
                    }
                    bytes.extend(kept);
                }
                Part::Terminal => bytes.extend(card.terminal().0),
                Part::Start => bytes.extend(card.start.0),
                Part::Expiry => bytes.extend(card.expiry.0),
                Part::Name(width) => bytes.extend(card.name_field((*width).into())?),
                Part::IdNumber(width) => {
                    bytes.extend(gbk_field("id_number", &card.id_number, (*width).into())?)
                }
            }
        }
        Ok(bytes)
    }
}

/// Text is never cut: half an id is another person's.
fn gbk_field(field: &'static str, value: &str, most: usize) -> Result<Vec<u8>, ProfileError> {
    let mut bytes =
        text::to_gbk(value).map_err(|character| ProfileError::NotGbk { field, character })?;
    if bytes.len() > most {
        return Err(ProfileError::TextTooLong { field, most, found: bytes.len() });
    }
    bytes.resize(most, 0);
    Ok(bytes)
}
