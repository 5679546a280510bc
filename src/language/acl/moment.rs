//! Builds `now` with its steps and offsets.

use super::syntax::{Kind, Node};
use crate::rule::{Moment, Shift};
use crate::text::{Diagnostic, name};

const DAY: i64 = 86_400;
const YEAR: i64 = 365 * DAY;
/// Keeps each result among the years of four digits, which both databases read and sort alike.
const MAX_YEARS: i64 = 1000;

struct Unit {
    plural: &'static str,
    shift: fn(i64) -> Shift,
    /// Roughly.
    seconds: i64,
}

const UNITS: [Unit; 7] = [
    Unit { plural: "seconds", shift: Shift::Seconds, seconds: 1 },
    Unit { plural: "minutes", shift: |count| Shift::Seconds(60 * count), seconds: 60 },
    Unit { plural: "hours", shift: |count| Shift::Seconds(3600 * count), seconds: 3600 },
    Unit { plural: "days", shift: Shift::Days, seconds: DAY },
    Unit { plural: "weeks", shift: |count| Shift::Days(7 * count), seconds: 7 * DAY },
    Unit { plural: "months", shift: Shift::Months, seconds: YEAR / 12 },
    Unit { plural: "years", shift: |count| Shift::Months(12 * count), seconds: YEAR },
];

pub(super) fn moment(node: &Node<'_>) -> Result<Moment, Diagnostic> {
    let mut shifts: Vec<_> = node.the(Kind::now)?.children().map(|word| step(&word)).collect::<Result<_, _>>()?;
    let mut seconds = 0_i64;
    for offset in node.all(Kind::offset) {
        let (count, unit) = (count(&offset.the(Kind::amount)?)?, unit(&offset.the(Kind::unit)?)?);
        seconds = seconds.saturating_add(count.saturating_mul(unit.seconds));
        if seconds > MAX_YEARS * YEAR {
            return Err(offset.span().error(format!("`now` moves by at most {MAX_YEARS} years in all")));
        }
        shifts.push((unit.shift)(if offset.the(Kind::sign)?.text() == "-" { -count } else { count }));
    }
    Ok(Moment(shifts))
}

fn step(word: &Node<'_>) -> Result<Shift, Diagnostic> {
    match word.text() {
        "date" => Ok(Shift::Date),
        "time" => Ok(Shift::Time),
        "tomorrow" => Ok(Shift::Days(1)),
        "yesterday" => Ok(Shift::Days(-1)),
        other => Err(word
            .span()
            .error(format!("`now` has no `{other}`"))
            .with_help("it has `date`, `time`, `tomorrow` and `yesterday`")),
    }
}

fn count(amount: &Node<'_>) -> Result<i64, Diagnostic> {
    if amount.text().contains('.') {
        let error = amount.span().error(format!("`{}` is not a whole number", amount.text()));
        return Err(error.with_help("use a smaller unit, as in `90 minutes`"));
    }
    Ok(amount.text().parse().unwrap_or(i64::MAX))
}

fn unit(word: &Node<'_>) -> Result<&'static Unit, Diagnostic> {
    let is_it = |unit: &&Unit| unit.plural == word.text() || unit.plural.strip_suffix('s') == Some(word.text());
    UNITS.iter().find(is_it).ok_or_else(|| {
        let error = word.span().error(format!("`{}` is not a unit of time", word.text()));
        error.with_help(format!("the units are {}", name::listed(UNITS.iter().map(|unit| unit.plural), "and")))
    })
}
