//! Short command and response APDUs (JR/T 0025.1, 6.2.1 and 6.2.2).

use alloc::{string::String, vec::Vec};
use core::fmt;

use serde::{Deserialize, Serialize, de};
use zeroize::Zeroize;

use crate::{Explain, Hex, Lang, Status, explained_error, hex, say};

/// A command APDU. Its data may be a PIN or a key, so `Debug` leaves it out and dropping wipes it.
#[derive(Clone, PartialEq, Eq)]
pub struct Command {
    pub cla: u8,
    pub ins: u8,
    pub p1: u8,
    pub p2: u8,
    /// At most [`Command::MAX_DATA`] bytes.
    pub data: Vec<u8>,
    /// As on the wire: 0 asks for all that there is, up to 256 bytes.
    pub le: Option<u8>,
}

impl Command {
    /// The most data that a short APDU carries.
    pub const MAX_DATA: usize = 255;

    /// A command of CLA, INS, P1 and P2 alone.
    pub const fn new([cla, ins, p1, p2]: [u8; 4]) -> Self {
        Self { cla, ins, p1, p2, data: Vec::new(), le: None }
    }

    #[must_use]
    pub fn with_data(self, data: impl Into<Vec<u8>>) -> Self {
        Self { data: data.into(), ..self }
    }

    #[must_use]
    pub fn with_le(mut self, le: u8) -> Self {
        self.le = Some(le);
        self
    }

    pub const fn header(&self) -> [u8; 4] {
        [self.cla, self.ins, self.p1, self.p2]
    }

    /// Whether CLA announces secure messaging (JR/T 0025.1, 8.3.1).
    pub const fn is_secured(&self) -> bool {
        self.cla & 0x0C == 0x04
    }

    /// Reads any of the four cases of ISO/IEC 7816-4.
    pub fn parse(bytes: &[u8]) -> Result<Self, ApduError> {
        let (header, body) = bytes.split_first_chunk().ok_or(ApduError::TooShort)?;
        let command = Self::new(*header);
        match *body {
            [] => Ok(command),
            [le] => Ok(command.with_le(le)),
            [lc, ref rest @ ..] => match rest.split_at_checked(lc.into()) {
                Some((data, [])) => Ok(command.with_data(data)),
                Some((data, &[le])) if lc > 0 => Ok(command.with_data(data).with_le(le)),
                _ => Err(ApduError::WrongLc { lc, found: rest.len() }),
            },
        }
    }

    /// The bytes for the wire. Fails only if there is too much data.
    pub fn to_bytes(&self) -> Result<Vec<u8>, ApduError> {
        let lc = u8::try_from(self.data.len()).map_err(|_| ApduError::TooLong)?;
        let mut bytes = Vec::with_capacity(self.data.len() + 6);
        bytes.extend_from_slice(&self.header());
        if lc > 0 {
            bytes.push(lc);
            bytes.extend_from_slice(&self.data);
        }
        bytes.extend(self.le);
        Ok(bytes)
    }
}

impl Drop for Command {
    fn drop(&mut self) {
        self.data.as_mut_slice().zeroize();
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Command({}, {} bytes, le {:?})", Hex(&self.header()), self.data.len(), self.le)
    }
}

impl Serialize for Command {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        hex::serialize(&self.to_bytes().map_err(serde::ser::Error::custom)?, to)
    }
}

impl<'de> Deserialize<'de> for Command {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::parse(&hex::deserialize::<_, Vec<u8>>(from)?).map_err(de::Error::custom)
    }
}

/// A response APDU.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Response {
    pub data: Vec<u8>,
    pub status: Status,
}

impl Response {
    /// Splits the status word from the data.
    pub fn parse(mut bytes: Vec<u8>) -> Result<Self, ApduError> {
        let status = Status::from_bytes(*bytes.last_chunk().ok_or(ApduError::TooShort)?);
        bytes.truncate(bytes.len() - 2);
        Ok(Self { data: bytes, status })
    }

    pub fn into_bytes(mut self) -> Vec<u8> {
        self.data.extend_from_slice(&self.status.to_bytes());
        self.data
    }
}

impl From<Status> for Response {
    fn from(status: Status) -> Self {
        Self { data: Vec::new(), status }
    }
}

/// Why bytes are not an APDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ApduError {
    TooShort,
    TooLong,
    WrongLc { lc: u8, found: usize },
}

impl Explain for ApduError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::TooShort => say!(lang, "too short for an APDU", "长度不足以构成 APDU"),
            Self::TooLong => {
                say!(lang, "an APDU carries at most 255 bytes of data", "APDU 的数据最多 255 字节")
            }
            Self::WrongLc { lc, found } => say!(
                lang,
                "Lc is {lc}, but {found} bytes follow",
                "Lc 为 {lc}，但其后有 {found} 字节"
            ),
        }
    }
}

explained_error!(ApduError);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_four_cases_of_iso_7816_4_are_told_apart() {
        let header = Command::new([0x00, 0xA4, 0x04, 0x00]);
        let cases = [
            ("00A40400", header.clone()),
            ("00A4040000", header.clone().with_le(0)),
            ("00A4040001AA", header.clone().with_data([0xAA])),
            ("00A4040001AA10", header.with_data([0xAA]).with_le(0x10)),
        ];
        for (text, command) in cases {
            let bytes = hex::decode(text).unwrap();
            assert_eq!(command.to_bytes().as_ref(), Ok(&bytes));
            assert_eq!(Command::parse(&bytes), Ok(command));
        }
    }

    #[test]
    fn lengths_that_disagree_are_refused() {
        for text in ["00A404", "00A4040002AA", "00A4040001AA0000", "00A404000000", "00B00000000100"]
        {
            assert!(Command::parse(&hex::decode(text).unwrap()).is_err(), "{text}");
        }
        assert_eq!(Command::new([0; 4]).with_data([0; 256]).to_bytes(), Err(ApduError::TooLong));
    }
}
