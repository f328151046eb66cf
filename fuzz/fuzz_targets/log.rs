//! The log decoder, with a key to try on every cryptogram.

#![no_main]

use pboc_core::Lang;
use pboc_crypto::{Cipher, Key};
use pboc_fuzz::{explained, reached};
use pboc_inspect::{Decoder, Keyring, decode_log};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut decoder = Decoder::new([Lang::En, Lang::Zh][input.len() % 2]);
    // A wrong key starts a search for the cause, which is slow.
    if input.len().is_multiple_of(7) {
        let key = Key::double(Cipher::TripleDes, *b"0123456789ABCDEF");
        decoder = decoder.with_keys(Keyring::default().with_card_key(None, key));
    }
    for exchange in explained(decode_log(input, decoder)).iter().flat_map(|log| &log.exchanges) {
        reached("an exchange");
        assert!(!exchange.to_string().is_empty());
    }
});
