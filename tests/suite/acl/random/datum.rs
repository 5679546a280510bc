//! Typed values for the plain reading, written without any of the library's code.

use std::cmp::Ordering;

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, TimeZone, Utc};
use chrono_tz::Tz;
use serde_json::Value;

use crate::acl::world::schema::{Kind, STATES};

#[derive(Clone, Debug, PartialEq, PartialOrd)]
pub enum Datum {
    Bool(bool),
    Number(f64),
    Text(String),
    Caseless(String),
    Label(usize),
    Time(NaiveTime),
    Wall(NaiveDateTime),
    Instant(DateTime<Utc>),
}

impl Datum {
    pub fn text(&self) -> &str {
        match self {
            Self::Text(text) | Self::Caseless(text) => text,
            Self::Label(place) => STATES[*place],
            other => panic!("{other:?} is not text"),
        }
    }
}

/// What the meaning of a value depends on.
#[derive(Clone, Copy)]
pub struct Types {
    pub zone: Tz,
    /// Its numbers have 64 bits, and its text is of one kind.
    pub of_sqlite: bool,
}

impl Types {
    /// None if the value is null or does not fit.
    pub fn read(self, value: &Value, kind: Kind) -> Option<Datum> {
        let text = match value {
            Value::String(text) if !text.contains('\0') => text.clone(),
            Value::Number(_) | Value::Bool(_) => value.to_string(),
            _ => return None,
        };
        let instant = text.parse::<DateTime<Utc>>().ok();
        let wall = || {
            let day = || Some(NaiveDate::parse_from_str(&text, "%F").ok()?.and_time(NaiveTime::MIN));
            instant
                .map(|at| self.on_the_wall(at))
                .or_else(|| NaiveDateTime::parse_from_str(&text, "%F %T").ok())
                .or_else(day)
        };
        Some(match kind {
            Kind::Bool => Datum::Bool(text.parse().ok()?),
            Kind::Int if self.of_sqlite => Datum::Number(text.parse::<i64>().ok()? as f64),
            Kind::Real if self.of_sqlite => Datum::Number(text.parse().ok()?),
            Kind::Char | Kind::Citext | Kind::Enum if self.of_sqlite => Datum::Text(text),
            Kind::Int => Datum::Number(text.parse::<i32>().ok()?.into()),
            Kind::Numeric => Datum::Number(text.parse().ok()?),
            Kind::Real => Datum::Number(text.parse::<f32>().ok()?.into()),
            Kind::Text => Datum::Text(text),
            Kind::Char => Datum::Text(text.trim_end().into()),
            Kind::Citext => Datum::Caseless(text),
            Kind::Uuid => Datum::Text((text.len() == 36).then(|| text.to_lowercase())?),
            Kind::Enum => Datum::Label(STATES.iter().position(|state| *state == text)?),
            Kind::Time => Datum::Time(text.parse().ok()?),
            Kind::Date => Datum::Wall(wall().filter(|at| at.time() == NaiveTime::MIN)?),
            Kind::Timestamp => Datum::Wall(wall()?),
            Kind::Instant => Datum::Instant(instant.or_else(|| wall().map(|at| self.first_instant(at)))?),
        })
    }

    pub fn now(self, now: DateTime<Utc>, shifts: &[&str], offsets: &[(i32, &str)], kind: Kind) -> Datum {
        let at = shifts.iter().fold(self.on_the_wall(now), |at, shift| match *shift {
            "date" => at.date().and_time(NaiveTime::MIN),
            "time" => NaiveDate::from_ymd_opt(1970, 1, 1).unwrap().and_time(at.time()),
            "tomorrow" => at + TimeDelta::days(1),
            _ => at - TimeDelta::days(1),
        });
        // What the wall clock shows, and the instant at which it does.
        let (mut at, mut instant) = (at, if shifts.is_empty() { now } else { self.first_instant(at) });
        for (count, unit) in offsets {
            let elapsed =
                [("second", 1), ("minute", 60), ("hour", 3600)].into_iter().find(|own| unit.starts_with(own.0));
            if let Some((_, seconds)) = elapsed {
                instant += TimeDelta::seconds(seconds * i64::from(*count));
                at = self.on_the_wall(instant);
                continue;
            }
            at = match unit.trim_end_matches('s') {
                "day" => at + TimeDelta::days((*count).into()),
                "week" => at + TimeDelta::weeks((*count).into()),
                "month" => months_on(at, *count),
                _ => months_on(at, 12 * count),
            };
            instant = self.first_instant(at);
        }
        match kind {
            Kind::Time => Datum::Time(at.time()),
            Kind::Instant => Datum::Instant(instant),
            _ => Datum::Wall(at),
        }
    }

    pub fn order(self, one: &Datum, other: &Datum) -> Ordering {
        match (one, other) {
            (Datum::Caseless(a), Datum::Caseless(b)) => a.to_lowercase().cmp(&b.to_lowercase()),
            (Datum::Text(a) | Datum::Caseless(a), Datum::Text(b) | Datum::Caseless(b)) => a.cmp(b),
            (Datum::Wall(a), Datum::Instant(b)) => a.cmp(&self.on_the_wall(*b)),
            (Datum::Instant(a), Datum::Wall(b)) => self.on_the_wall(*a).cmp(b),
            _ => {
                assert_eq!(std::mem::discriminant(one), std::mem::discriminant(other));
                one.partial_cmp(other).unwrap()
            }
        }
    }

    fn on_the_wall(self, at: DateTime<Utc>) -> NaiveDateTime {
        at.with_timezone(&self.zone).naive_local()
    }

    fn first_instant(self, at: NaiveDateTime) -> DateTime<Utc> {
        let shown = |at| self.zone.from_local_datetime(&at).earliest();
        shown(at).or_else(|| shown(at + TimeDelta::hours(1))).unwrap().to_utc()
    }
}

/// On the same day of the month, or on its last.
fn months_on(at: NaiveDateTime, count: i32) -> NaiveDateTime {
    let month = at.year() * 12 + at.month0() as i32 + count;
    let mut days =
        (1..=at.day()).rev().filter_map(|day| NaiveDate::from_ymd_opt(month / 12, month as u32 % 12 + 1, day));
    days.next().unwrap().and_time(at.time())
}
