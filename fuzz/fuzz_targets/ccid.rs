//! CCID messages, bare and framed, and the internet terminal's answers to them.

#![no_main]

use pboc_fuzz::{SCENES, Terminal, reached};
use pboc_iterm::ccid::{Message, Next};

libfuzzer_sys::fuzz_target!(init: std::sync::LazyLock::force(&SCENES), |input: &[u8]| {
    let Terminal { mut device, mut desk } = SCENES[0].terminal();
    let (mut stream, mut taken) = (input.to_vec(), Vec::new());
    while let Next::Whole(message) = Message::take(&mut stream) {
        taken.extend(message.encode());
        let answer = device.answer(&message, &mut desk);
        assert_eq!(answer.sequence, message.sequence);
        assert_eq!(Message::take_framed(&mut answer.framed()), Some(answer));
    }
    assert_eq!([taken, stream].concat(), input);

    let mut line = input.to_vec();
    while let Some(message) = Message::take_framed(&mut line) {
        reached("a framed message");
        assert!(input[..input.len() - line.len()].ends_with(&message.framed()));
    }
});
