//! The scheme's time zone, which the ledger keeps for every process that opens it.

use std::time::{Duration, Instant};

use pboc_io::TimeZone;

use super::Host;
use crate::error::{HostError, Result};
use crate::store::Location;
use crate::sync::lock;

/// How long a process may go on with a zone that another has changed.
const FRESH: Duration = Duration::from_secs(1);

/// The ledger's zone, and when it was read.
pub(super) struct KnownZone {
    zone: TimeZone,
    read: Instant,
}

impl From<TimeZone> for KnownZone {
    fn from(zone: TimeZone) -> Self {
        Self { zone, read: Instant::now() }
    }
}

impl Host {
    /// The zone of every time in the ledger.
    pub fn time_zone(&self) -> TimeZone {
        let mut known = lock(&self.shared.zone);
        let zone = known.zone.clone();
        // A ledger in memory has no other process, and cannot be read from inside a write.
        if known.read.elapsed() < FRESH || *self.store().location() == Location::Memory {
            return zone;
        }
        known.read = Instant::now();
        drop(known);
        // A ledger that cannot be read fails the work that asked for the time, too.
        self.read_time_zone().ok().flatten().unwrap_or(zone)
    }

    /// Changes the zone from now on. Times in the ledger stay as they are, and a day that has ended
    /// stays so. Other processes follow within a second.
    pub fn set_time_zone(&self, zone: &TimeZone) -> Result<()> {
        let sql = "UPDATE calendar SET time_zone = ?1";
        self.store().write(|tx| tx.execute(sql, &[&zone.to_string()]))?;
        *lock(&self.shared.zone) = zone.clone().into();
        Ok(())
    }

    /// Takes the ledger's zone. A ledger that has none gets this process's.
    pub(crate) fn adopt_time_zone(&self) -> Result<()> {
        if self.read_time_zone()?.is_none() {
            let sql = "UPDATE calendar SET time_zone = ?1 WHERE time_zone IS NULL";
            self.store().write(|tx| tx.execute(sql, &[&TimeZone::system().to_string()]))?;
            self.read_time_zone()?;
        }
        Ok(())
    }

    fn read_time_zone(&self) -> Result<Option<TimeZone>> {
        let stored =
            self.store().look_up::<Option<String>>("SELECT time_zone FROM calendar", &[])?;
        let Some(name) = stored.flatten() else { return Ok(None) };
        let zone: TimeZone = name.parse().map_err(|cause| HostError::input(&cause))?;
        *lock(&self.shared.zone) = zone.clone().into();
        Ok(Some(zone))
    }
}
