//! An ISO 8583 message that parses can be written, and then says the same.

#![no_main]

use pboc_crypto::Key;
use pboc_fuzz::{explained, reached};
use pboc_proto::bank::iso8583::Message;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    Message::is_signed(input, &Key::single([1; 8]));
    if let Some(message) = explained(Message::parse(input)) {
        reached("a message");
        assert_eq!(Message::parse(&message.encode().unwrap()).unwrap(), message);
        explained(message.reply(&[2, 3, 4, 11, 41]).encode());
    }
});
