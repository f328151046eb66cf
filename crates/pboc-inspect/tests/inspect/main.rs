#![allow(clippy::unwrap_used, clippy::panic)]

mod cards;
mod conformance;
mod diagnosis;
mod iterm;
mod logs;
mod messages;
mod pos;

use pboc_core::Lang;
use pboc_inspect::{Decoder, Log, decode_log};

fn bytes(text: &str) -> Vec<u8> {
    pboc_core::hex::decode(text).unwrap()
}

fn decode(log: impl AsRef<[u8]>) -> Log {
    decode_log(log, Decoder::new(Lang::En)).unwrap()
}
