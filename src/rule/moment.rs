//! `now`, and what starts from it, such as `now.yesterday.date` and `now - 30 days`.

use chrono::{DateTime, Days, Months, NaiveTime, SubsecRound, TimeDelta, Utc};
use chrono_tz::Tz;

use crate::model::{Scalar, Type, time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shift {
    Date,
    Time,
    /// Of elapsed time.
    Seconds(i64),
    /// These two follow the wall clock.
    Days(i64),
    Months(i64),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Moment(pub Vec<Shift>);

impl Moment {
    /// Whether it can stand for a time of day.
    pub fn is_time_of_day(&self) -> bool {
        self.0.contains(&Shift::Time)
    }

    /// Its value in the type `ty`, when the clock says `now`.
    pub fn value(&self, now: DateTime<Utc>, zone: Tz, ty: &Type) -> Option<Scalar<'static>> {
        let at = self.0.iter().try_fold(Scalar::Instant(now.trunc_subsecs(6)), |at, shift| shift.of(at, zone))?;
        match ty {
            Type::Time => Some(Scalar::Time(time::on_the_wall(&at, zone)?.time())),
            _ => ty.convert(at, zone),
        }
    }
}

impl Shift {
    /// An instant stays one as long as it can: in the hour that the clocks repeat, the wall clock would lose which it is.
    fn of(self, at: Scalar<'static>, zone: Tz) -> Option<Scalar<'static>> {
        let wall = time::on_the_wall(&at, zone)?;
        let months = |count: i64| u32::try_from(count.unsigned_abs()).ok().map(Months::new);
        Some(Scalar::Timestamp(match self {
            Self::Seconds(count) => {
                let start = if let Scalar::Instant(instant) = at { instant } else { time::instant(wall, zone)? };
                return start.checked_add_signed(TimeDelta::try_seconds(count)?).map(Scalar::Instant);
            }
            Self::Date => wall.date().and_time(NaiveTime::MIN),
            Self::Time => DateTime::UNIX_EPOCH.date_naive().and_time(wall.time()),
            Self::Days(count @ 0..) => wall.checked_add_days(Days::new(count.unsigned_abs()))?,
            Self::Days(count) => wall.checked_sub_days(Days::new(count.unsigned_abs()))?,
            Self::Months(count @ 0..) => wall.checked_add_months(months(count)?)?,
            Self::Months(count) => wall.checked_sub_months(months(count)?)?,
        }))
    }
}
