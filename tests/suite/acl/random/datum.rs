//! Typed values for the plain reading, written without any of the library's code.

use std::cmp::Ordering;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, TimeZone, Utc};
use chrono_tz::Europe::Zurich;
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
    /// None if the value is null or does not fit.
    pub fn read(value: &Value, kind: Kind) -> Option<Self> {
        let text = match value {
            Value::String(text) if !text.contains('\0') => text.clone(),
            Value::Number(_) | Value::Bool(_) => value.to_string(),
            _ => return None,
        };
        let instant = text.parse::<DateTime<Utc>>().ok();
        let wall = || {
            let day = || Some(NaiveDate::parse_from_str(&text, "%F").ok()?.and_time(NaiveTime::MIN));
            instant.map(on_the_wall).or_else(|| NaiveDateTime::parse_from_str(&text, "%F %T").ok()).or_else(day)
        };
        Some(match kind {
            Kind::Bool => Self::Bool(text.parse().ok()?),
            Kind::Int => Self::Number(text.parse::<i32>().ok()?.into()),
            Kind::Numeric => Self::Number(text.parse().ok()?),
            Kind::Real => Self::Number(text.parse::<f32>().ok()?.into()),
            Kind::Text => Self::Text(text),
            Kind::Char => Self::Text(text.trim_end().into()),
            Kind::Citext => Self::Caseless(text),
            Kind::Uuid => Self::Text((text.len() == 36).then(|| text.to_lowercase())?),
            Kind::Enum => Self::Label(STATES.iter().position(|state| *state == text)?),
            Kind::Time => Self::Time(text.parse().ok()?),
            Kind::Date => Self::Wall(wall().filter(|at| at.time() == NaiveTime::MIN)?),
            Kind::Timestamp => Self::Wall(wall()?),
            Kind::Instant => Self::Instant(instant.or_else(|| wall().map(first_instant))?),
        })
    }

    pub fn now(now: DateTime<Utc>, shifts: &[&str], kind: Kind) -> Self {
        let at = shifts.iter().fold(on_the_wall(now), |at, shift| match *shift {
            "date" => at.date().and_time(NaiveTime::MIN),
            "time" => NaiveDate::from_ymd_opt(1970, 1, 1).unwrap().and_time(at.time()),
            "tomorrow" => at + TimeDelta::days(1),
            _ => at - TimeDelta::days(1),
        });
        match kind {
            Kind::Time => Self::Time(at.time()),
            Kind::Instant => Self::Instant(if shifts.is_empty() { now } else { first_instant(at) }),
            _ => Self::Wall(at),
        }
    }

    pub fn text(&self) -> &str {
        match self {
            Self::Text(text) | Self::Caseless(text) => text,
            Self::Label(place) => STATES[*place],
            other => panic!("{other:?} is not text"),
        }
    }

    pub fn order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Caseless(a), Self::Caseless(b)) => a.to_lowercase().cmp(&b.to_lowercase()),
            (Self::Text(a) | Self::Caseless(a), Self::Text(b) | Self::Caseless(b)) => a.cmp(b),
            (Self::Wall(a), Self::Instant(b)) => a.cmp(&on_the_wall(*b)),
            (Self::Instant(a), Self::Wall(b)) => on_the_wall(*a).cmp(b),
            _ => {
                assert_eq!(std::mem::discriminant(self), std::mem::discriminant(other));
                self.partial_cmp(other).unwrap()
            }
        }
    }
}

fn on_the_wall(at: DateTime<Utc>) -> NaiveDateTime {
    at.with_timezone(&Zurich).naive_local()
}

fn first_instant(at: NaiveDateTime) -> DateTime<Utc> {
    let shown = |at| Zurich.from_local_datetime(&at).earliest();
    shown(at).or_else(|| shown(at + TimeDelta::hours(1))).unwrap().to_utc()
}
