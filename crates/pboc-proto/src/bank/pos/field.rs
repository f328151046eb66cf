//! The numbers of the fields that terminal and host act on.

/// The card's number.
pub const PAN: u8 = 2;
/// The processing code, whose first two digits are the transaction's type.
pub const PROCESSING: u8 = 3;
/// In fen.
pub const AMOUNT: u8 = 4;
/// The terminal's number for the transaction.
pub const TRACE: u8 = 11;
/// The host's time, `hhmmss`.
pub const TIME: u8 = 12;
/// The host's date, `MMDD`.
pub const DATE: u8 = 13;
/// The card's last month, `YYMM`.
pub const EXPIRY: u8 = 14;
/// `MMDD`.
pub const SETTLEMENT_DATE: u8 = 15;
/// How the card was read, and whether a PIN follows.
pub const ENTRY_MODE: u8 = 22;
/// The card's sequence number.
pub const PSN: u8 = 23;
/// 06 for all that concerns a pre-authorisation.
pub const CONDITION: u8 = 25;
/// The most digits that the PIN pad takes.
pub const PIN_CAPTURE: u8 = 26;
/// The acquirer's number.
pub const ACQUIRER: u8 = 32;
/// Track 2, with D as its separator.
pub const TRACK2: u8 = 35;
/// The host's number for the transaction. A void or a refund quotes its sale's.
pub const REFERENCE: u8 = 37;
/// A completion quotes that of its pre-authorisation.
pub const AUTHORISATION_CODE: u8 = 38;
/// The host's verdict, or the reason for a reversal.
pub const RESPONSE: u8 = 39;
/// Eight characters.
pub const TERMINAL: u8 = 41;
/// Fifteen characters.
pub const MERCHANT: u8 = 42;
/// A batch's totals, or some of its items.
pub const BATCH_DATA: u8 = 48;
/// 156 for the yuan.
pub const CURRENCY: u8 = 49;
/// The PIN block under the PIN key.
pub const PIN: u8 = 52;
/// Three digits that count: the PIN block's format, the key's length, and whether tracks are encrypted.
pub const SECURITY: u8 = 53;
/// The account's balance.
pub const BALANCE: u8 = 54;
/// The card's data objects.
pub const CHIP: u8 = 55;
/// See [`Details`](super::Details).
pub const DETAILS: u8 = 60;
/// The original's batch and trace number, 6 digits each, and then its date, `MMDD`.
pub const ORIGINAL: u8 = 61;
/// Working keys, or what is downloaded.
pub const PAYLOAD: u8 = 62;
/// The operator's number in a sign-in or a settlement. Elsewhere the card's scheme, such as `CUP`.
pub const PRIVATE: u8 = 63;
