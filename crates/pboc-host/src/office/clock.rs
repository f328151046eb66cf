//! Telling the scheme's time.

use pboc_core::{Date, DateTime};
use serde::{Deserialize, Serialize};

use super::{Office, Work, task};
use crate::books::open_day;
use crate::error::Result;

/// Asks for the scheme's clock.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ReadClock {}

/// The scheme's clock.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Clock {
    /// A name such as `Asia/Shanghai`, or an offset such as `+08:00`.
    pub time_zone: String,
    /// The time there.
    pub now: DateTime,
    /// Today, unless that has ended because the clock was once further on.
    pub booking_day: Date,
}

task!(ReadClock => Clock, "/v1/office/clock", Seller);

impl Work<Clock> for ReadClock {
    fn run(&self, Office { host, .. }: Office<'_>) -> Result<Clock> {
        let open = host.store().glance(open_day)?;
        let (time_zone, now) = (host.time_zone().to_string(), host.now());
        Ok(Clock { time_zone, now, booking_day: open.max(now.date()) })
    }
}
