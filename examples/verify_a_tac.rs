//! Verifies the TAC of an offline purchase, as an issuer does in clearing.
//!
//! `cargo run --example verify_a_tac`

use pboc_core::{Amount, DateTime, hex};
use pboc_crypto::{Cipher, Key, Mac};
use pboc_proto::purse::purchase_tac;
use pboc_proto::{TerminalCounter, TransactionType};

/// The purchase is a real card's, published by deng214 on CSDN.
fn main() -> Result<(), Box<dyn std::error::Error>> {
    // This is the card's own key. From a master key, it is `master.diversify(serial.factor())`.
    let key = Key::from_hex(Cipher::TripleDes, "00112233445566778899AABBCCDDEEFF")?;
    let (kind, terminal) = (TransactionType(0x06), "001122334455".parse()?);
    let (counter, at) = (TerminalCounter(0), DateTime(hex::decode_array("20161216134600")?));
    let claimed: Mac = "8AF270DC".parse()?;

    for (amount, is_genuine) in [(Amount::from_fen(1), true), (Amount::from_fen(100), false)] {
        // MACs compare in constant time.
        let verifies = purchase_tac(&key, amount, kind, terminal, counter, at) == claimed;
        println!(
            "a purchase of {amount}: the TAC {}",
            if verifies { "verifies" } else { "is wrong" }
        );
        assert_eq!(verifies, is_genuine);
    }
    Ok(())
}
