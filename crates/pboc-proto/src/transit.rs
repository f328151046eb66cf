//! What the deployed transit schemes add to the purse. It is taken from gates' and readers'
//! programs, and not from JT/T 978 or CJ/T 166.

use pboc_core::{Command, Status};

use crate::base::checked;

/// The first byte of every record in a T-Union card's file 1A.
const T_UNION_RECORD: u8 = 0x27;

/// The head of a record that a composite purchase writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecordHead {
    /// The P1 by which UPDATE CAPP DATA CACHE names the record.
    pub identifier: u8,
    /// Whether the issuer has barred the record from composite purchases.
    pub is_locked: bool,
}

impl RecordHead {
    /// `None` for an empty record.
    ///
    /// Most records begin with a tag, a length and the lock flag. T-Union's begin with 27, a
    /// number, a length, two other flags and the lock flag, and go by the number.
    pub fn of(record: &[u8]) -> Option<Self> {
        let has_one_byte_tag =
            record.get(1).is_some_and(|&length| usize::from(length) + 2 == record.len());
        let (identifier, lock) = match *record {
            [T_UNION_RECORD, number, _, _, _, lock, ..] if !has_one_byte_tag => (number, lock),
            [tag, _, lock, ..] => (tag, lock),
            [tag, ..] => (tag, 0),
            [] => return None,
        };
        Some(Self { identifier, is_locked: lock != 0 })
    }
}

/// City Union's `80 CA`. A card answers it with its security code, and a PSAM checks the code that
/// it carries. The code is a maker's byte, the UID and a check value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SecurityCode;

impl SecurityCode {
    /// The code's length.
    pub const LEN: usize = 9;
    const INS: u8 = 0xCA;

    /// `Ok(None)` if the INS is another; 6E00 or 6A86 if it is this one, under a wrong header.
    pub fn parse([cla, ins, p1, p2]: [u8; 4]) -> Result<Option<Self>, Status> {
        if ins != Self::INS {
            return Ok(None);
        }
        checked(cla, &[0x80], ([p1, p2] == [0, 0]).then_some(Self))
    }

    /// The header. A card is sent it with an Le, and a PSAM with the code.
    pub fn command(self) -> Command {
        Command::new([0x80, Self::INS, 0, 0])
    }
}
