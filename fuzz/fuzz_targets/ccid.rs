//! CCID messages, bare and framed, and the internet terminal's answers to them.

#![no_main]

use pboc_fuzz::{SCENE, Terminal};
use pboc_iterm::ccid::{Message, Next};

libfuzzer_sys::fuzz_target!(init: std::sync::LazyLock::force(&SCENE), |input: &[u8]| {
    let Terminal { mut device, mut desk } = SCENE.terminal();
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
        assert!(input[..input.len() - line.len()].ends_with(&message.framed()));
    }
});
