//! What the targets share: sound exchanges to start from, and a way to stray from them.
//!
//! A fuzzer never guesses a MAC. So a card or a terminal is driven along a recording of real
//! transactions, which its seeded random numbers make valid again, and the input says where to leave it.

extern crate alloc;

mod cards;
mod ledger;
mod meddle;
mod rogue;
#[allow(dead_code)]
#[path = "../../tests/library/scheme.rs"]
mod scheme;
mod stock;
mod terminal;
mod text;

use std::collections::BTreeMap;
use std::sync::Mutex;

pub use cards::{Chip, RECORDINGS, Recording, exchange};
pub use meddle::Plan;
use pboc_core::{CardLink, Explain, Lang, LinkError};
use pboc_iterm::Dialect;
pub use rogue::{Inside, Rogue};
pub use stock::{STOCK, Stock, close_day, personalised, pin};
pub use terminal::{Desk, ORDERS, SCENES, Scene, Terminal, transact};
pub use text::mutate_text;

pub const NOW: pboc_core::DateTime = scheme::NOW;

/// Every error can be put into words.
pub fn explained<T>(result: Result<T, impl Explain>) -> Option<T> {
    let say = |error: &dyn Explain| [Lang::En, Lang::Zh].map(|lang| error.explain(lang));
    result.inspect_err(|error| assert!(say(error).iter().all(|text| !text.is_empty()))).ok()
}

/// Counts the inputs that get past a checksum or a MAC. `run.sh` shows the last count printed.
pub fn reached(place: &'static str) {
    static COUNTS: Mutex<BTreeMap<&str, u64>> = Mutex::new(BTreeMap::new());
    let count = *COUNTS.lock().unwrap().entry(place).and_modify(|n| *n += 1).or_insert(1);
    if count.is_power_of_two() {
        eprintln!("reached {place}: {count}");
    }
}

/// A file that is removed when dropped.
pub fn file_of(bytes: &[u8]) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

/// The input, with the right CRC-32 before each line but the first.
pub fn with_checksums(input: &[u8]) -> Vec<u8> {
    let mut lines = input.split(|&byte| byte == b'\n');
    let mut text = [lines.next().unwrap_or_default(), b"\n"].concat();
    for json in lines.filter_map(|line| line.trim_ascii_end().get(9..)) {
        text.extend([format!("{:08X} ", crc32fast::hash(json)).as_bytes(), json, b"\n"].concat());
    }
    text
}

/// The commands that the input spells. An empty one stands for a reset.
pub fn commands<'a>(mut input: &'a [u8], recorded: &'a [Vec<u8>]) -> impl Iterator<Item = Vec<u8>> {
    let mut place = 0;
    let step = move || {
        let (&[kind, a, b], rest) = input.split_first_chunk()?;
        let (a, noise) = (usize::from(a), &rest[..rest.len().min(b.into())]);
        let mut command = recorded[place % recorded.len()].clone();
        input = if matches!(kind % 8, 2 | 3) { &rest[noise.len()..] } else { rest };
        match kind % 8 {
            0 => command.get_mut(a).into_iter().for_each(|byte| *byte = b),
            1 => command.truncate(a),
            2 => return Some(vec![noise.to_vec()]),
            3 => command = [&command[..command.len().min(4)], &[noise.len() as u8], noise].concat(),
            4 => {
                place = a;
                return Some(Vec::new());
            }
            _ => {
                let run = recorded.iter().cycle().skip(place).take(1 + a % 16);
                place += 1 + a % 16;
                return Some(run.cloned().collect());
            }
        }
        place += 1;
        Some(vec![command])
    };
    std::iter::from_fn(step).take(24).flatten()
}

/// Keeps the commands that pass, as [`commands`] takes them.
struct Tape<L>(L, Vec<Vec<u8>>);

impl<L: CardLink> CardLink for Tape<L> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.1.push(Vec::new());
        self.0.reset()
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        self.1.push(command.into());
        self.0.transmit(command)
    }
}
