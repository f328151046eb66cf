//! The reader and the driver against Q/CUP 019. Expected bytes are laid out from its tables.

#![cfg(test)]

mod bad_input;
mod cards;
mod driver;
mod management;

use std::{cell::Cell, rc::Rc, time::Duration};

use pboc_core::{CardLink, Hex, Lang, LinkError, hex};
use pboc_reader::{Config, Identity, Reader};

const T0_ATR: &str = "3B6800000073C84000009000";
const T1_ATR: &str = "3BE000008131FE45EB";

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text).unwrap()
}

/// Table 3, written out apart from the crate's encoder.
fn framed(data: &str) -> Vec<u8> {
    let data = bytes(data);
    let lrc = data.iter().fold(0, |sum, byte| sum ^ byte);
    bytes(&format!("02 {:04X} {} {lrc:02X} 03", data.len(), Hex(&data)))
}

/// Answers every command with the command itself and 9000, and counts them.
#[derive(Clone, Debug)]
struct Echo {
    atr: Option<&'static str>,
    failure: Option<LinkError>,
    commands: Rc<Cell<u32>>,
}

impl Echo {
    fn new() -> Self {
        Self { atr: Some(T1_ATR), failure: None, commands: Rc::default() }
    }

    fn dead() -> Self {
        Self { atr: None, ..Self::new() }
    }
}

impl CardLink for Echo {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.atr.map(bytes).ok_or(LinkError::NoAnswer)
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        self.commands.set(self.commands.get() + 1);
        self.failure.clone().map_or_else(|| Ok([command, &[0x90, 0x00]].concat()), Err)
    }
}

fn type_a() -> Identity {
    Identity::type_a([0x08, 0x11, 0x22, 0x33])
}

/// The answer that activates [`type_a`] (Table 32).
const ACTIVATED: &str = "0000 0A 04 08112233 05 0578807002";

/// A reader on a virtual clock.
struct Bench {
    reader: Reader<Echo>,
    now: Duration,
}

impl Bench {
    fn new() -> Self {
        Self::with(|_| {})
    }

    fn with(change: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config::default();
        change(&mut config);
        let mut reader = Reader::new(config);
        _ = reader.switch_on(Duration::ZERO);
        Self { reader, now: Duration::ZERO }
    }

    /// A bench with an activated card, and a handle on that card.
    fn with_card() -> (Self, Echo) {
        let (mut bench, card) = (Self::new(), Echo::new());
        bench.reader.present(card.clone(), type_a());
        bench.expect("3224 0000", ACTIVATED);
        (bench, card)
    }

    /// All that the reader sends once `millis` have passed.
    fn after(&mut self, millis: u64) -> Vec<u8> {
        self.now += Duration::from_millis(millis);
        std::iter::from_fn(|| self.reader.poll(|| self.now)).flatten().collect()
    }

    fn feed(&mut self, line: &[u8]) -> Vec<u8> {
        self.reader.receive(line, self.now);
        self.after(0)
    }

    #[track_caller]
    fn expect(&mut self, command: &str, answer: &str) {
        let got = self.feed(&framed(command));
        assert_eq!(Hex(&got).to_string(), Hex(&framed(answer)).to_string(), "to {command}");
    }

    #[track_caller]
    fn expect_wait(&mut self, command: &str) {
        assert_eq!(self.feed(&framed(command)), []);
    }

    fn lines(&self) -> [String; 4] {
        self.reader.panel().screen.lines(Lang::Zh)
    }
}
