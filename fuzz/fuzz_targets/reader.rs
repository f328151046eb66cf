//! Q/CUP 019 frames and their contents, and the reader that takes them from a line.

#![no_main]

use std::time::Duration;

use pboc_card::{Card, VirtualCard};
use pboc_core::{Lang, SeededRandom};
use pboc_fuzz::{explained, reached};
use pboc_reader::{Answer, Command, Config, Identity, Reader, Version, frame};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some((data, rest)) = explained(frame::decode(input)) {
        assert_eq!([&frame::encode(data).unwrap(), rest].concat(), input);
    }
    if let Some(command) = explained(Command::parse(input)) {
        explained(command.to_bytes());
    }
    _ = (Answer::parse(input), Version::parse(input), Identity::parse(input));

    let (mut reader, mut now) = (Reader::new(Config::default()), Duration::ZERO);
    _ = reader.switch_on(now);
    let card = VirtualCard::new(Card::blank(Default::default()), SeededRandom::new(1));
    reader.present(card, Identity::type_a([8, 1, 2, 3]));
    // Each piece is a pause, then bytes. An even pause has them framed.
    for (&pause, data) in input.split(|&byte| byte == 0xFE).filter_map(<[u8]>::split_first) {
        let framed = frame::encode(data).ok().filter(|_| pause % 2 == 0);
        reader.receive(framed.as_deref().unwrap_or(data), now);
        now += Duration::from_millis(pause.into());
        while let Some(answer) = reader.poll(|| now) {
            reached("an answer");
            frame::decode(&answer).unwrap();
        }
        reader.panel().screen.lines(Lang::Zh);
    }
});
