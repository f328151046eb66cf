//! PBOC debit/credit, electronic cash and qPBOC (JR/T 0025, Parts 5 to 7, 12 and 13), which follow
//! EMV.

mod bits;
pub mod cda;
pub mod certificates;
mod commands;
mod cryptograms;
mod fields;
mod habits;
pub mod iso8583;
mod messages;
mod objects;
pub mod pos;
mod script;
pub mod tags;

pub use bits::{Aip, Capabilities, CardOptions, Cid, Ctq, Cvr, Tsi, Ttq, Tvr, Usage};
pub use commands::{Afl, Generated, Group, Instruction, Path};
pub use cryptograms::{Iad, SessionKey, Version, card_key, cryptogram_input};
pub use fields::{
    CardNumber, Cryptogram, CryptogramType, Pan, PanError, ResponseCode, Transaction,
    amount_digits, amount_of, pin_block, pin_of_block,
};
pub use habits::{Habits, ProofHabit};
pub use messages::{Advice, Answer, Event, Request, Sale};
pub use objects::{Missing, Objects};
pub use script::{Script, ScriptCommand, ScriptKeys, ScriptResult};

/// The name of the contactless directory.
pub const PPSE: &[u8] = b"2PAY.SYS.DDF01";

/// What the AIDs of debit, credit, quasi-credit and electronic cash all begin with.
pub const AID_PREFIX: &[u8] = &[0xA0, 0x00, 0x00, 0x03, 0x33, 0x01, 0x01];

/// The yuan in ISO 4217, and China in ISO 3166.
pub const CHINA: [u8; 2] = [0x01, 0x56];
