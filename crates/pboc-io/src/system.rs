//! The operating system's clock and random numbers.

use chrono::{Datelike, Local, Timelike};
use pboc_core::{Date, DateTime, Random};

/// The local time, as a terminal writes it.
pub fn now() -> DateTime {
    let now = Local::now();
    let date = Date::new(now.year().unsigned_abs(), now.month(), now.day());
    date.and_then(|date| date.at(now.hour(), now.minute(), now.second()))
        .unwrap_or(DateTime([0; 7]))
}

/// The operating system's random numbers, fit for keys.
#[derive(Clone, Copy, Debug, Default)]
pub struct SystemRandom;

impl Random for SystemRandom {
    fn fill(&mut self, bytes: &mut [u8]) {
        if let Err(error) = getrandom::fill(bytes) {
            // Going on would make predictable keys and challenges.
            eprintln!("pboc: the system gives no random numbers: {error}");
            std::process::abort();
        }
    }
}
