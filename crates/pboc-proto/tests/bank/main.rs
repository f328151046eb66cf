//! The bank card's cryptograms, certificates and messages against published values.
#![allow(clippy::unwrap_used)]

mod cda;
mod certificates;
mod cryptograms;
mod iso8583;
mod pos;
mod published;

fn bytes(text: &str) -> Vec<u8> {
    pboc_core::hex::decode(text).unwrap()
}
