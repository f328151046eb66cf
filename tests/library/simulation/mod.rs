//! A whole scheme, played from a seed: cards and tills that fail, an office, late files, wrong
//! clocks and restores.
//!
//! The [`Model`] learns of money only from what the chips really hold and from what the office was
//! asked to do. At each reckoning the ledger must agree with it to the fen, once the operator has
//! decided truthfully what the audit lists.
//!
//! `PBOC_SIMULATE=FIRST..END` chooses the seeds, and `PBOC_OPERATIONS` the length of each run.

mod counter;
mod equipment;
mod exchange;
mod model;
mod office;
mod reckoning;

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use counter::Sold;
use equipment::{Card, Clock, Product, Till};
use model::Model;
use office::Paperwork;
use pboc_core::{Random, SeededRandom};
use pboc_host::Host;
use pboc_proto::Serial;

use crate::ledger::Ledger;

const HOLDERS: usize = 200;
const TILLS: usize = 10;
const MERCHANTS: [&str; 3] = ["east", "north", "west"];

struct Dice(SeededRandom);

impl Dice {
    fn below(&mut self, end: usize) -> usize {
        let mut bytes = [0; 4];
        self.0.fill(&mut bytes);
        u32::from_be_bytes(bytes) as usize % end
    }

    fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    fn fen(&mut self, most: usize) -> i64 {
        self.below(most) as i64 + 1
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }
}

/// What an operation needs of the ledger. Each age allows what those before it do.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Age {
    /// It has been restored, and not yet confirmed.
    Unconfirmed,
    /// It is about to be lost, so only what tills or the office can give again may happen.
    Doomed,
    Lasting,
}

/// How often it comes in a thousand, what it needs, and the operation.
type Operation = (usize, Age, fn(&mut World));

const OPERATIONS: &[Operation] = &[
    (530, Age::Unconfirmed, World::sell),
    (140, Age::Unconfirmed, World::load),
    (90, Age::Unconfirmed, World::collect),
    (110, Age::Unconfirmed, World::exchange),
    (15, Age::Unconfirmed, World::deliver_an_old_file),
    (5, Age::Unconfirmed, World::set_a_clock_wrong),
    (35, Age::Doomed, World::refund),
    (15, Age::Doomed, World::grant),
    (10, Age::Doomed, World::adjust),
    (10, Age::Doomed, World::pay_out),
    (5, Age::Doomed, World::list_a_number),
    (8, Age::Lasting, World::replace_a_card),
    (5, Age::Lasting, World::return_a_card),
    (4, Age::Lasting, World::undo_a_load),
    (2, Age::Lasting, World::extend_a_card),
    (3, Age::Lasting, World::reassign_a_till),
    (8, Age::Lasting, World::pass_a_night),
    (3, Age::Lasting, World::reckon),
    (2, Age::Lasting, World::lose_the_ledger),
];

struct World {
    dice: Dice,
    clock: Clock,
    host: Host,
    age: Age,
    /// Every card that was ever issued.
    cards: Vec<Card>,
    /// Each holder's place in `cards`.
    held: Vec<usize>,
    tills: Vec<Till>,
    model: Model,
    /// What the office has done since the backup.
    paperwork: Vec<Paperwork>,
    sold: Vec<Sold>,
    listed: Vec<Serial>,
    /// Holds the backups and the restored homes, and counts them.
    scratch: tempfile::TempDir,
    homes: usize,
    operations: usize,
    /// How often each thing has happened, so that a run that tries too little fails.
    seen: BTreeMap<&'static str, usize>,
}

impl World {
    fn new(seed: u64) -> Self {
        let clock = Clock::default();
        let host = clock.drive(Ledger::new().host);
        MERCHANTS.iter().for_each(|id| host.add_merchant(id, id).unwrap());
        let mut world = Self {
            dice: Dice(SeededRandom::new(seed)),
            tills: (0..TILLS).map(|index| Till::new(&host, index)).collect(),
            clock,
            host,
            age: Age::Lasting,
            cards: Vec::new(),
            held: Vec::new(),
            model: Model::default(),
            paperwork: Vec::new(),
            sold: Vec::new(),
            listed: Vec::new(),
            scratch: tempfile::tempdir().unwrap(),
            homes: 0,
            operations: 0,
            seen: BTreeMap::new(),
        };
        for holder in 0..HOLDERS {
            let card = world.issue(holder, Product::of(holder));
            world.held.push(card);
        }
        world
    }

    fn issue(&mut self, holder: usize, product: Product) -> usize {
        let number = self.cards.len() + 1;
        self.cards.push(Card::issue(&self.host, &mut self.dice, number, holder, product));
        number - 1
    }

    /// A few holders do most of the business, so that their mishaps meet.
    fn some_holder(&mut self) -> usize {
        let among = self.dice.pick(&[8, 30, HOLDERS]);
        self.dice.below(among)
    }

    fn note(&mut self, event: &'static str) {
        *self.seen.entry(event).or_default() += 1;
    }

    fn play(&mut self, count: usize) {
        let end = self.operations + count;
        while self.operations < end {
            let mut roll = self.dice.below(1000);
            for &(share, age, operation) in OPERATIONS {
                if roll >= share {
                    roll -= share;
                    continue;
                }
                if age <= self.age {
                    self.operations += 1;
                    self.clock.advance(1 + self.dice.below(8) as i64);
                    operation(self);
                }
                break;
            }
        }
    }
}

fn setting<T>(name: &str, parse: impl Fn(&str) -> Option<T>) -> Option<T> {
    std::env::var(name).ok().map(|text| parse(&text).unwrap())
}

fn seeds(text: &str) -> Option<Range<u64>> {
    let (first, end) = text.split_once("..")?;
    Some(first.parse().ok()?..end.parse().ok()?)
}

#[test]
fn no_fen_goes_astray() {
    let count = setting("PBOC_OPERATIONS", |text| text.parse().ok()).unwrap_or(1500);
    let mut seen = BTreeMap::<_, usize>::new();
    let (mut operations, mut failures) = (0, Vec::new());
    for seed in setting("PBOC_SIMULATE", seeds).unwrap_or(0..3) {
        let mut world = World::new(seed);
        let run = catch_unwind(AssertUnwindSafe(|| {
            world.play(count / 2);
            world.lose_the_ledger();
            world.play(count.saturating_sub(world.operations));
            world.reckon();
        }));
        if run.is_err() {
            let (at, end) = (world.operations, seed + 1);
            eprintln!("at operation {at} of PBOC_SIMULATE={seed}..{end} PBOC_OPERATIONS={count}");
            failures.push(seed);
        }
        operations += world.operations;
        world.seen.iter().for_each(|(event, times)| *seen.entry(*event).or_default() += times);
    }
    println!("{operations} operations: {seen:#?}");
    assert!(failures.is_empty(), "these seeds failed: {failures:?}");
    for event in ["tear", "kill", "collection", "refund", "payout", "old file", "restore"] {
        assert!(seen.contains_key(event), "there was no {event}");
    }
}
