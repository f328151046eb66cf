//! The purse's files.

use pboc_core::{Amount, Date, DateTime, layout};

use crate::{Counter, IssuerId, Limit, Serial, Sfi, TerminalId, TransactionType};

/// The PBOC purse and deposit, also used by City Union cards.
pub const AID: &[u8] = &[0xA0, 0x00, 0x00, 0x00, 0x03, 0x86, 0x98, 0x07, 0x01];
/// The purse of a China T-Union transit card.
pub const T_UNION_AID: &[u8] = &[0xA0, 0x00, 0x00, 0x06, 0x32, 0x01, 0x01, 0x05];
/// The purse of a Macau Pass, whose name is 澳门通钱包 in GBK.
pub const MACAU_PASS_AID: &[u8] = &[0xB0, 0xC4, 0xC3, 0xC5, 0xCD, 0xA8, 0xC7, 0xAE, 0xB0, 0xFC];

/// Holds [`IssuerData`].
pub const ISSUER_FILE: Sfi = Sfi(0x15);
/// Holds [`Holder`].
pub const HOLDER_FILE: Sfi = Sfi(0x16);
/// Holds [`LogRecord`]s, newest first.
pub const LOG_FILE: Sfi = Sfi(0x18);

layout! {
    /// The start of file 15, which the FCI repeats. Two or more bytes of the issuer's own follow.
    pub struct IssuerData {
        issuer: IssuerId,
        /// 01 deposit, 02 purse, 03 both.
        application_type: u8,
        version: u8,
        serial: Serial,
        start: Date,
        expiry: Date,
    }

    /// The start of file 16. An identity number of 16 or 32 bytes and its type follow.
    pub struct Holder {
        card_type: u8,
        staff: u8,
        /// GBK, filled with zeros.
        name: [u8; 20],
    }

    /// A record of file 18.
    pub struct LogRecord {
        /// From before the transaction on some cards, and from after it on others.
        counter: Counter,
        limit: Limit,
        /// For an update, the new limit.
        amount: Amount,
        kind: TransactionType,
        terminal: TerminalId,
        at: DateTime,
    }
}

impl IssuerData {
    /// The first valid day. `None` where the file holds filling and no date.
    pub fn first_day(&self) -> Option<Date> {
        unless_filling(self.start)
    }

    /// The last valid day. `None` where the file holds filling and no date.
    pub fn last_day(&self) -> Option<Date> {
        unless_filling(self.expiry)
    }
}

fn unless_filling(date: Date) -> Option<Date> {
    (date.0 != [0x00; 4] && date.0 != [0xFF; 4]).then_some(date)
}
