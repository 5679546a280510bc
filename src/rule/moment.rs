//! `now`, and the chains such as `now.yesterday.date` that start from it.

use chrono::{DateTime, Days, NaiveTime, SubsecRound, Utc};
use chrono_tz::Tz;

use crate::model::{Scalar, Type, time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shift {
    Date,
    Time,
    Tomorrow,
    Yesterday,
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
        let now = Scalar::Instant(now.trunc_subsecs(6));
        // In the hour that the clocks repeat, the wall clock would lose which instant it is.
        if self.0.is_empty() {
            return ty.convert(now, zone);
        }
        let at = self.0.iter().try_fold(time::on_the_wall(&now, zone)?, |at, shift| match shift {
            Shift::Date => Some(at.date().and_time(NaiveTime::MIN)),
            Shift::Time => Some(DateTime::UNIX_EPOCH.date_naive().and_time(at.time())),
            Shift::Tomorrow => at.checked_add_days(Days::new(1)),
            Shift::Yesterday => at.checked_sub_days(Days::new(1)),
        })?;
        match ty {
            Type::Time => Some(Scalar::Time(at.time())),
            _ => ty.convert(Scalar::Timestamp(at), zone),
        }
    }
}
