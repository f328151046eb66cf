//! Field 39, for the refusals that only POS terminals get.

use pboc_proto::bank::ResponseCode;

/// The original is not of a kind, or not in a state, that allows it.
pub(super) const NOT_ALLOWED: ResponseCode = ResponseCode(*b"12");
pub(super) const NO_AMOUNT: ResponseCode = ResponseCode(*b"13");
pub(super) const ALREADY_VOIDED: ResponseCode = ResponseCode(*b"22");
pub(super) const NO_ORIGINAL: ResponseCode = ResponseCode(*b"25");
/// It is not the original's amount, or is more than is left of it.
pub(super) const WRONG_AMOUNT: ResponseCode = ResponseCode(*b"64");
pub(super) const SIGN_IN_AGAIN: ResponseCode = ResponseCode(*b"77");
pub(super) const FAULT: ResponseCode = ResponseCode(*b"96");
pub(super) const UNKNOWN_TERMINAL: ResponseCode = ResponseCode(*b"97");
pub(super) const BAD_PIN_BLOCK: ResponseCode = ResponseCode(*b"99");
pub(super) const WRONG_MAC: ResponseCode = ResponseCode(*b"A0");
