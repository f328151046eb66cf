//! `pboc ledger clock`.

use clap::Args;
use pboc_host::Host;
use pboc_host::office::{Clock, ReadClock};
use pboc_io::TimeZone;
use serde_json::json;

use crate::args::typed;
use crate::clock;
use crate::context::{Context, tr};
use crate::issuer::{HostArgs, credential_path, open_host};
use crate::report::{Failure, Report, Result};

#[derive(Args)]
pub(crate) struct ClockArgs {
    /// Change the zone to a name such as Asia/Shanghai, or an offset such as +08:00
    #[arg(long, value_name = "ZONE", value_parser = typed::<TimeZone>, allow_hyphen_values = true)]
    time_zone: Option<TimeZone>,
    /// Book on today again, after a clock that was wrongly ahead has ended it
    #[arg(long)]
    reopen: bool,
    #[command(flatten)]
    host: HostArgs,
}

impl ClockArgs {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let (home, is_remote) = (&context.home, self.host.is_remote());
        let is_till = !Host::exists(home) && credential_path(home).exists();
        if is_till && !is_remote && !self.reopen {
            return self.at_till(context);
        }
        if self.time_zone.is_some() || self.reopen {
            if is_remote {
                return Err(Failure::input(tr!(
                    "the clock is changed in the scheme's home, without --host",
                    "时钟须在系统主目录中修改，不能使用 --host"
                )));
            }
            self.change(context)?;
        }
        let clock = self.host.office(context)?.perform(&ReadClock::default())?;
        let Clock { time_zone, now, booking_day, .. } = &clock;
        let text = tr!(
            "Time zone {time_zone}, where it is {now}. The ledger books on {booking_day}",
            "时区 {time_zone}，现在是 {now}。账本记入 {booking_day}"
        );
        Ok(Report::new(&clock, text))
    }

    fn change(&self, context: &Context) -> Result<()> {
        let host = open_host(context)?;
        if let Some(zone) = &self.time_zone {
            host.set_time_zone(zone)?;
        }
        if self.reopen {
            host.reopen_today()?;
        }
        Ok(())
    }

    /// A till keeps this zone until the issuer tells it another.
    fn at_till(&self, context: &Context) -> Result<Report> {
        if let Some(zone) = &self.time_zone {
            clock::store(&context.home, zone)?;
        }
        let zone = clock::stored(&context.home)?.unwrap_or_else(TimeZone::system);
        let now = zone.now();
        let text = tr!(
            "This till's time zone is {zone}, where it is {now}",
            "本终端的时区为 {zone}，现在是 {now}"
        );
        Ok(Report::new(json!({ "time_zone": zone.to_string(), "now": now }), text))
    }
}
