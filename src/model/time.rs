//! Dates and times: reading them, and moving between instants and a time zone's wall clock.

use chrono::{
    DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, Offset, SubsecRound, TimeDelta, TimeZone, Timelike, Utc,
};
use chrono_tz::Tz;

use super::Scalar;

/// A date, a time of day, or both with or without an offset, in ISO 8601 order.
pub(crate) fn parse(text: &str) -> Option<Scalar<'static>> {
    let Some((day, time)) = text.split_once(['T', 't', ' ']) else {
        return date(text).map(Scalar::Date).or_else(|| time_of_day(text).map(Scalar::Time));
    };
    let (time, offset) = time.split_at(time.find(['+', '-', 'Z', 'z', ' ']).unwrap_or(time.len()));
    let at = date(day)?.and_time(time_of_day(time)?);
    if offset.is_empty() {
        return Some(Scalar::Timestamp(at));
    }
    let at = DateTime::parse_from_str(&format!("{at} {}", offset.trim()), "%F %T%.f %#z").ok()?.to_utc();
    date(&at.date_naive().to_string()).map(|_| Scalar::Instant(at))
}

fn date(text: &str) -> Option<NaiveDate> {
    // Two digits would be read as a year of the first century.
    NaiveDate::parse_from_str(text, "%F").ok().filter(|date| text.find('-') == Some(4) && date.year() > 0)
}

fn time_of_day(text: &str) -> Option<NaiveTime> {
    let time = NaiveTime::parse_from_str(text, "%T%.f").or_else(|_| NaiveTime::parse_from_str(text, "%R")).ok()?;
    // Postgres has no leap seconds, and keeps microseconds.
    (time.nanosecond() < 1_000_000_000).then(|| time.trunc_subsecs(6))
}

/// What the wall clock in `zone` shows at a date, timestamp or instant.
pub(crate) fn on_the_wall(value: &Scalar<'_>, zone: Tz) -> Option<NaiveDateTime> {
    match value {
        Scalar::Date(date) => Some(date.and_time(NaiveTime::MIN)),
        Scalar::Timestamp(at) => Some(*at),
        Scalar::Instant(at) => at.naive_utc().checked_add_offset(zone.offset_from_utc_datetime(&at.naive_utc()).fix()),
        _ => None,
    }
}

/// When the wall clock first shows `at`. A time that the clocks skip moves forward by the gap.
pub(crate) fn instant(at: NaiveDateTime, zone: Tz) -> Option<DateTime<Utc>> {
    if let Some(first) = zone.from_local_datetime(&at).earliest() {
        return Some(first.to_utc());
    }
    let before_the_gap = zone.offset_from_utc_datetime(&at.checked_sub_signed(TimeDelta::days(1))?);
    Some(at.checked_sub_offset(before_the_gap.fix())?.and_utc())
}
