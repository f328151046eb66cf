//! A time zone that does not depend on the process that uses it.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use jiff::tz::{self, Offset};
use pboc_core::{Date, DateTime, Explain, Lang, explained_error, say, text};

/// A named zone such as `Asia/Shanghai`, or an offset from UTC such as `+08:00`.
#[derive(Clone, Debug)]
pub struct TimeZone {
    name: String,
    rules: tz::TimeZone,
}

/// A text that names no time zone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnknownZone(String);

impl TimeZone {
    /// This process's, from `TZ` or the system. One that has no name becomes its present offset.
    pub fn system() -> Self {
        let rules = tz::TimeZone::system();
        let named = rules.iana_name().and_then(|name| name.parse().ok());
        named.unwrap_or_else(|| Self::fixed(rules.to_offset(Timestamp::now())))
    }

    /// The time in this zone.
    pub fn now(&self) -> DateTime {
        self.at(Timestamp::now()).unwrap_or(DateTime([0; 7]))
    }

    fn at(&self, moment: Timestamp) -> Option<DateTime> {
        let local = self.rules.to_datetime(moment);
        let [month, day, hour, minute, second] =
            [local.month(), local.day(), local.hour(), local.minute(), local.second()]
                .map(|part| u32::from(part.unsigned_abs()));
        Date::new(local.year().unsigned_abs().into(), month, day)?.at(hour, minute, second)
    }

    fn fixed(offset: Offset) -> Self {
        let sign = if offset.is_negative() { '-' } else { '+' };
        let minutes = offset.seconds().abs() / 60;
        let name = format!("{sign}{:02}:{:02}", minutes / 60, minutes % 60);
        Self { name, rules: tz::TimeZone::fixed(offset) }
    }
}

/// `UTC+8` is not taken: people mean east by it, and `TZ` means west.
fn parse_offset(text: &str) -> Option<Offset> {
    let (sign, rest) = text.split_at_checked(1)?;
    let sign = match sign {
        "+" => 1,
        "-" => -1,
        _ => return None,
    };
    let (hours, minutes) = rest.split_once(':').unwrap_or((rest, "0"));
    let (hours, minutes): (u8, u8) = (hours.parse().ok()?, minutes.parse().ok()?);
    if hours > 24 || minutes > 59 {
        return None;
    }
    Offset::from_seconds(sign * (i32::from(hours) * 3600 + i32::from(minutes) * 60)).ok()
}

impl FromStr for TimeZone {
    type Err = UnknownZone;

    fn from_str(typed: &str) -> Result<Self, UnknownZone> {
        let name: String = typed.trim().chars().take(64).map(text::narrow).collect();
        if let Some(offset) = parse_offset(&name) {
            return Ok(Self::fixed(offset));
        }
        // These two files of the system's differ from machine to machine.
        let is_local = ["localtime", "posixrules"].iter().any(|it| it.eq_ignore_ascii_case(&name));
        match tz::TimeZone::get(&name) {
            Ok(rules) if !is_local && !rules.is_unknown() => {
                Ok(Self { name: rules.iana_name().unwrap_or(&name).into(), rules })
            }
            _ => Err(UnknownZone(text::printable(&name))),
        }
    }
}

impl fmt::Display for TimeZone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl Explain for UnknownZone {
    fn explain(&self, lang: Lang) -> String {
        say!(
            lang,
            "{} is no time zone: give a name such as Asia/Shanghai, or an offset such as +08:00",
            "{} 不是时区：请给出 Asia/Shanghai 这样的名称，或 +08:00 这样的时差",
            self.0
        )
    }
}

explained_error!(UnknownZone);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_zone_gives_its_own_day() {
        let local = |zone: &str, moment: &str| {
            let zone: TimeZone = zone.parse::<TimeZone>().unwrap().to_string().parse().unwrap();
            zone.at(moment.parse().unwrap()).unwrap().to_string()
        };
        assert_eq!(local("asia/shanghai", "2027-01-31T16:00:00Z"), "2027-02-01 00:00:00");
        assert_eq!(local("-03:30", "2027-02-01T03:00:00Z"), "2027-01-31 23:30:00");
        assert_eq!(local("Europe/Berlin", "2027-07-01T00:00:00Z"), "2027-07-01 02:00:00");
        for text in ["", "UTC+8", "+25", "Beijing", "localtime", "北京"] {
            assert!(text.parse::<TimeZone>().is_err(), "{text}");
        }
    }
}
