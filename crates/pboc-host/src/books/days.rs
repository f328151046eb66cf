//! The day on which the ledger books. It only goes forward, so a day that has ended never changes.

use pboc_core::{Date, DateTime};

use crate::error::Result;
use crate::scheme::Host;
use crate::store::Tx;

/// The earliest day that has not ended.
pub(crate) fn open_day(tx: &mut Tx<'_>) -> Result<Date> {
    Ok(tx.one("SELECT open_day FROM calendar", &[])?.unwrap_or(Date([0; 4])))
}

/// The time under which to book what happens `now`. It ends every earlier day.
///
/// If the day of `now` has ended, it is the start of the open day. That is so when the clock has been
/// set back, and when midnight has come while this writer waited for its turn.
pub(crate) fn booking_time(tx: &mut Tx<'_>, now: DateTime) -> Result<DateTime> {
    let open = open_day(tx)?;
    if now.date() < open {
        return Ok(open.at(0, 0, 0).unwrap_or(now));
    }
    if now.date() > open {
        tx.execute("UPDATE calendar SET open_day = ?1", &[&now.date()])?;
    }
    Ok(now)
}

impl Host {
    /// Ends every day before today, so that a figure that is then read for one is final.
    pub(crate) fn end_past_days(&self) -> Result<()> {
        let now = self.now();
        if self.store().glance(open_day)? < now.date() {
            self.store().write(|tx| booking_time(tx, now))?;
        }
        Ok(())
    }

    /// Books on today again, after a clock that was wrongly ahead has ended it. The days from today
    /// on can then change again. What was booked on them stays there.
    pub fn reopen_today(&self) -> Result<()> {
        let (sql, today) = ("UPDATE calendar SET open_day = ?1", self.now().date());
        self.store().write(|tx| tx.execute(sql, &[&today])).map(drop)
    }
}
