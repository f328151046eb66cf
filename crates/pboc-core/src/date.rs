//! Dates and times as cards carry them: BCD, in the terminal's local time.
//!
//! Cards neither check nor correct these fields and MACs cover their exact bytes, so the types
//! hold any bytes. Constructors from numbers and from text accept only real dates.

use alloc::{string::String, vec::Vec};
use core::{fmt, str::FromStr};

use chrono::{Datelike, NaiveDate, NaiveDateTime, TimeDelta, Timelike};
use serde::{Deserialize, Serialize};

use crate::{Explain, Hex, Lang, bcd, explained_error, hex, say, text};

/// A day, `YYYYMMDD`. Later days compare greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Date(#[serde(with = "hex")] pub [u8; 4]);

/// A second, `YYYYMMDDhhmmss`. Later times compare greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct DateTime(#[serde(with = "hex")] pub [u8; 7]);

impl Date {
    /// `None` unless the calendar has this day.
    pub fn new(year: u32, month: u32, day: u32) -> Option<Self> {
        NaiveDate::from_ymd_opt(year.try_into().ok()?, month, day)?;
        bcd::encode(u64::from(year) * 10_000 + u64::from(month * 100 + day)).map(Self)
    }

    /// Whether the calendar has this day.
    pub fn is_valid(self) -> bool {
        self.civil().is_some()
    }

    /// `None` unless the clock has this time.
    pub fn at(self, hour: u32, minute: u32, second: u32) -> Option<DateTime> {
        self.civil()?.and_hms_opt(hour, minute, second)?;
        let [h, m, s] = bcd::encode((hour * 10_000 + minute * 100 + second).into())?;
        let [century, year, month, day] = self.0;
        Some(DateTime([century, year, month, day, h, m, s]))
    }

    /// The same day some years on. 29 February becomes the 28th where it must.
    pub fn plus_years(self, years: u32) -> Option<Self> {
        Self::from_civil(
            self.civil()?.checked_add_months(chrono::Months::new(years.checked_mul(12)?))?,
        )
    }

    fn civil(self) -> Option<NaiveDate> {
        let digits = bcd::decode(&self.0)? as u32;
        NaiveDate::from_ymd_opt((digits / 10_000) as i32, digits / 100 % 100, digits % 100)
    }

    fn from_civil(date: NaiveDate) -> Option<Self> {
        Self::new(date.year().try_into().ok()?, date.month(), date.day())
    }
}

impl DateTime {
    pub fn date(self) -> Date {
        let [century, year, month, day, ..] = self.0;
        Date([century, year, month, day])
    }

    /// `hhmmss`.
    pub fn time(self) -> [u8; 3] {
        let [.., hour, minute, second] = self.0;
        [hour, minute, second]
    }

    /// Whether the calendar and the clock have this second.
    pub fn is_valid(self) -> bool {
        self.civil().is_some()
    }

    /// `None` if this time is not valid or the result leaves the years 0 to 9999.
    pub fn plus_seconds(self, seconds: i64) -> Option<Self> {
        let later = self.civil()?.checked_add_signed(TimeDelta::try_seconds(seconds)?)?;
        Date::from_civil(later.date())?.at(later.hour(), later.minute(), later.second())
    }

    fn civil(self) -> Option<NaiveDateTime> {
        let time = bcd::decode(&self.time())? as u32;
        self.date().civil()?.and_hms_opt(time / 10_000, time / 100 % 100, time % 100)
    }
}

/// Reads `20261220`, `2026-12-20`, `2026/1/5`, `2026.12.20` or `2026年12月20日`.
impl FromStr for Date {
    type Err = DateError;

    fn from_str(typed: &str) -> Result<Self, DateError> {
        match numbers(typed, &[4, 2, 2]).as_deref() {
            Some(&[year, month, day]) => Self::new(year, month, day).ok_or(DateError::Date),
            _ => Err(DateError::Date),
        }
    }
}

/// Reads `20261220081530`, or a date as [`Date`] does and then `08:15:30`.
impl FromStr for DateTime {
    type Err = DateError;

    fn from_str(typed: &str) -> Result<Self, DateError> {
        match numbers(typed, &[4, 2, 2, 2, 2, 2]).as_deref() {
            Some(&[year, month, day, hour, minute, second]) => Date::new(year, month, day)
                .and_then(|date| date.at(hour, minute, second))
                .ok_or(DateError::DateTime),
            _ => Err(DateError::DateTime),
        }
    }
}

/// Splits at separators, or else by `widths`. The year must come first and whole, because
/// `01/02/26` has three meanings.
fn numbers(typed: &str, widths: &[usize]) -> Option<Vec<u32>> {
    let narrow: String = typed.chars().map(text::narrow).collect();
    let mut groups: Vec<&str> = narrow
        .split(|c| "-/.: T年月日时分秒".contains(c))
        .filter(|group| !group.is_empty())
        .collect();
    let digits = groups.concat();
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) || groups.first()?.len() < 4 {
        return None;
    }
    if groups.len() != widths.len() && digits.len() == widths.iter().sum() {
        let mut rest = digits.as_str();
        groups.clear();
        for &width in widths {
            let (group, tail) = rest.split_at(width);
            groups.push(group);
            rest = tail;
        }
    }
    groups.iter().map(|group| group.parse().ok()).collect()
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:02X}-{:02X}", Hex(&self.0[..2]), self.0[2], self.0[3])
    }
}

impl fmt::Display for DateTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [hour, minute, second] = self.time();
        write!(f, "{} {hour:02X}:{minute:02X}:{second:02X}", self.date())
    }
}

impl fmt::Debug for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Debug for DateTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// What a text failed to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateError {
    Date,
    DateTime,
}

impl Explain for DateError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Date => say!(
                lang,
                "a real date is needed, year first, such as 2026-12-20",
                "需要年份在前的有效日期，如 2026-12-20"
            ),
            Self::DateTime => say!(
                lang,
                "a real date and time are needed, year first, such as 2026-12-20 08:15:30",
                "需要年份在前的有效日期和时间，如 2026-12-20 08:15:30"
            ),
        }
    }
}

explained_error!(DateError);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_are_read_year_first() {
        for text in ["20260105", "2026-01-05", "2026/1/5", "2026.1.05", "2026年1月5日"] {
            assert_eq!(text.parse(), Ok(Date([0x20, 0x26, 0x01, 0x05])), "{text}");
        }
        for text in ["05/01/2026", "26-01-05", "2026-02-30", "202601", "soon", ""] {
            assert_eq!(text.parse::<Date>(), Err(DateError::Date), "{text}");
        }
    }

    #[test]
    fn the_next_second_follows_the_calendar() {
        let last: DateTime = "2028-02-28 23:59:59".parse().unwrap();
        assert_eq!(last.plus_seconds(1), Some(DateTime([0x20, 0x28, 0x02, 0x29, 0, 0, 0])));
        assert_eq!(DateTime([0xFF; 7]).plus_seconds(1), None);
        assert_eq!("20280228 235959".parse(), Ok(last));
    }
}
