//! The time that a command stamps on what it does: that of its home's scheme.
//!
//! A till has no ledger, so each home keeps the scheme's zone in a file.

use std::path::{Path, PathBuf};
use std::sync::{PoisonError, RwLock};

use pboc_core::{DateTime, Explain};
use pboc_host::Host;
use pboc_host::office::{Clock, ReadClock};
use pboc_io::TimeZone;

use crate::context::{lang, tr};
use crate::report::{Exit, Failure, Result, warn};

const LONGEST_FILE: usize = 1024;

/// `None` in a home that has not heard of its scheme's zone.
static ZONE: RwLock<Option<TimeZone>> = RwLock::new(None);

pub(crate) fn now() -> DateTime {
    let zone = ZONE.read().unwrap_or_else(PoisonError::into_inner);
    zone.as_ref().map_or_else(pboc_io::now, TimeZone::now)
}

/// Goes by the home's zone for the rest of this run. A damaged file stops no sale.
pub(crate) fn load(home: &Path) {
    match stored(home) {
        Ok(zone) => go_by(zone),
        Err(failure) => warn(failure.message),
    }
}

pub(crate) fn stored(home: &Path) -> Result<Option<TimeZone>> {
    let path = path(home);
    if !path.exists() {
        return Ok(None);
    }
    let zone = pboc_io::read_text(&path, LONGEST_FILE)?.parse::<TimeZone>();
    zone.map(Some).map_err(|error| Failure::of(Exit::BadInput, &error).at(path.display()))
}

/// Gives a home its scheme's zone.
pub(crate) fn store(home: &Path, zone: &TimeZone) -> Result<()> {
    if stored(home).ok().flatten().is_some_and(|old| old.to_string() == zone.to_string()) {
        return Ok(());
    }
    let path = path(home);
    pboc_io::write_file(&path, true, |file| writeln!(file, "{zone}"))
        .map_err(|cause| Failure::from(cause).at(path.display()))
}

/// Goes by the zone that the issuer has named, and keeps it for later runs.
pub(crate) fn follow(home: &Path, name: &str) {
    match name.parse::<TimeZone>() {
        Ok(zone) => {
            if let Err(failure) = store(home, &zone) {
                warn(failure.message);
            }
            go_by(Some(zone));
        }
        Err(unknown) => warn(unknown.explain(lang())),
    }
}

/// The same for the home's own scheme. It warns if the ledger is ahead of the clock.
pub(crate) fn follow_host(home: &Path, host: &Host) -> Result<Clock> {
    let clock = host.perform(&ReadClock::default())?;
    follow(home, &clock.time_zone);
    let (today, open) = (clock.now.date(), clock.booking_day);
    if today < open {
        warn(tr!(
            "the clock says {today}, which has ended, so the ledger books on {open}: see `pboc ledger clock --help`",
            "时钟显示为 {today}，但该日已结束，账本记入 {open}：详见 `pboc ledger clock --help`"
        ));
    }
    Ok(clock)
}

fn go_by(zone: Option<TimeZone>) {
    *ZONE.write().unwrap_or_else(PoisonError::into_inner) = zone;
}

fn path(home: &Path) -> PathBuf {
    home.join("time-zone")
}
