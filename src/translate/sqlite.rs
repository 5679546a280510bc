//! Compares SQLite's values as the types that their columns declare.
//!
//! Any column can hold any value there. One that does not fit its column's type makes a comparison unknown, as a
//! principal's does: a grant does not apply, and a deny does. Nothing here can fail on any value.

use chrono::{NaiveDateTime, NaiveTime};
use chrono_tz::Tz;

use super::Logic;
use crate::model::{Affinity, Scalar, Type};
use crate::sql::{Body, Expr, Form, Op, Query, Source, Subquery};

const MICROSECONDS: usize = 1_000_000;

/// A stored value that compares bytewise, and the type that it is meant to have.
pub(super) struct Stored<'t> {
    pub value: Expr,
    pub ty: &'t Type,
    pub zone: Tz,
}

/// The value as [`typed`] reads it. Dates and times are microseconds.
pub(super) fn text_of(value: &Scalar<'_>) -> String {
    let microseconds = |at: NaiveDateTime| at.and_utc().timestamp_micros().to_string();
    match value {
        Scalar::Bool(truth) => u8::from(*truth).to_string(),
        Scalar::Float(number) => format!("{number:e}"),
        Scalar::Date(date) => microseconds(date.and_time(NaiveTime::MIN)),
        Scalar::Time(time) => microseconds(chrono::DateTime::UNIX_EPOCH.date_naive().and_time(*time)),
        Scalar::Timestamp(at) => microseconds(*at),
        Scalar::Instant(at) => microseconds(at.naive_utc()),
        other => other.to_string(),
    }
}

/// The text in which sqlx stores a date, a time or a uuid.
pub(super) fn spelled(value: &Scalar<'_>) -> String {
    if let Scalar::Instant(at) = value { at.to_rfc3339() } else { value.to_string() }
}

/// A value that has come as text, in the form in which `ty` is compared. A uuid stays text.
pub(super) fn typed(text: Expr, ty: &Type) -> Expr {
    match ty {
        Type::Text(_) | Type::Uuid | Type::Enum(_) | Type::Other(_) => text,
        Type::Decimal => text.cast_as(Affinity::Numeric),
        Type::Real | Type::Double => text.cast_as(Affinity::Real),
        _ => text.cast_as(Affinity::Integer),
    }
}

/// Whether a wall clock in the zone shows an instant as it is.
pub(super) fn is_utc(zone: Tz) -> bool {
    matches!(zone, Tz::UTC | Tz::Etc__UTC | Tz::GMT | Tz::Etc__GMT)
}

/// The items of a JSON array, as rows with the columns `key` and `value`.
pub(crate) fn json_items(array: Expr, alias: &str) -> Source {
    Source::function("json_each", array, alias)
}

pub(super) fn storage_class(value: &Expr) -> Expr {
    Expr::call("typeof", vec![value.clone()])
}

fn is_text(value: &Expr) -> Expr {
    storage_class(value).op("=", Expr::text("text"))
}

fn glob(pattern: Expr, value: &Expr) -> Expr {
    Expr::call("glob", vec![pattern, value.clone()])
}

fn part(text: &Expr, start: usize, length: Option<usize>) -> Expr {
    let bounds = std::iter::once(start).chain(length).map(Expr::number);
    Expr::call("substr", std::iter::once(text.clone()).chain(bounds).collect())
}

pub(super) fn uuid_bytes(text: Expr) -> Expr {
    Expr::call("unhex", vec![text, Expr::text("-")])
}

impl Stored<'_> {
    /// The value in the form in which its type is compared.
    pub fn comparable(&self) -> Expr {
        let value = &self.value;
        match self.ty {
            Type::Uuid => {
                let is_blob = storage_class(value).op("=", Expr::text("blob"));
                let is_whole = Expr::call("length", vec![value.clone()]).op("=", Expr::number(16));
                let is_hyphenated = glob(Expr::text("????????-????-????-????-????????????"), value);
                let is_lower = value.clone().op("=", Expr::call("lower", vec![value.clone()]));
                let bytes = (Expr::And(vec![is_blob, is_whole]), value.clone());
                Expr::case([bytes, (Expr::And(vec![is_hyphenated, is_lower]), uuid_bytes(value.clone()))], None)
            }
            Type::Time => {
                microseconds(&Expr::text("1970-01-01 ").op("||", value.clone()), false).only_if(is_text(value))
            }
            Type::Date | Type::Timestamp | Type::Instant => {
                microseconds(value, *self.ty == Type::Instant || is_utc(self.zone))
            }
            _ => value.clone(),
        }
    }

    /// Whether it is neither null nor of its type.
    pub fn misfits(&self) -> Logic {
        let is_none_of =
            |classes: &[&str]| Logic::test(!storage_class(&self.value).among(classes.iter().copied().map(Expr::text)));
        match self.ty {
            Type::Other(_) => Logic::FALSE,
            Type::Bool => is_none_of(&["integer", "real", "null"])
                .or(Logic::test(!self.value.clone().among([0, 1].map(Expr::number)))),
            // `GLOB` and the functions on text stop at a NUL, which no text in a rule's sense holds.
            Type::Text(_) => {
                let nul = Expr::call("char", vec![Expr::number(0)]);
                let place = Expr::call("instr", vec![self.value.clone(), nul]);
                is_none_of(&["text", "null"]).or(Logic::test(place.op(">", Expr::number(0))))
            }
            ty if ty.is_number() => is_none_of(&["integer", "real", "null"]),
            _ => (!Logic::test(self.value.clone().is("NULL"))).and(Logic::test(self.comparable().is("NULL"))),
        }
    }

    /// Whether only a value that fits can pass a test, which is for equality or not.
    ///
    /// A text can equal a number, unless the column `converts` such texts as it stores them.
    pub fn fits_if_it_passes(&self, is_equality: bool, converts: bool) -> bool {
        let is_exact = *self.ty == Type::Uuid || converts && !matches!(self.ty, Type::Text(_));
        self.ty.is_calendar() || is_equality && is_exact
    }

    /// The forms in which a value that has been [`typed`] may be stored, and what to compare them with.
    fn forms(&self, operand: Expr) -> Vec<Expr> {
        if *self.ty == Type::Uuid { vec![uuid_bytes(operand.clone()), operand] } else { vec![operand] }
    }

    /// A test for equality, in a form that an index can serve. A uuid is sought as it is stored.
    fn sought(&self, test: impl Fn(Expr) -> Expr) -> Expr {
        match (self.ty, &self.value) {
            // What is equal bytewise is equal under the column's collation, which is that of its indexes.
            (Type::Uuid | Type::Text(_), value @ Expr::Syntax(Form::Collate, _)) => {
                Expr::And(vec![test(value.without_collation().clone()), test(value.clone())])
            }
            (Type::Uuid, value) => test(value.clone()),
            _ => test(self.comparable()),
        }
    }

    pub fn is_one_of(&self, operands: Vec<Expr>) -> Expr {
        match <[Expr; 1]>::try_from(operands.into_iter().flat_map(|operand| self.forms(operand)).collect::<Vec<_>>()) {
            Ok([only]) => self.sought(|value| value.op("=", only.clone())),
            Err(several) => self.sought(|value| value.among(several.clone())),
        }
    }

    /// Whether it equals an item of a JSON array of texts, each of which stands for a value of `ty`.
    pub fn is_within(&self, list: &Expr, ty: &Type) -> Expr {
        let forms = self.forms(typed(Expr::column("items", "value"), ty)).into_iter();
        let each = forms.map(|form| Query::select([form], [json_items(list.clone(), "items")], None).body);
        let rows = each.reduce(|all, more| Body::SetOperation(Box::new(all), "UNION ALL", Box::new(more)));
        rows.map_or(Expr::FALSE, |rows| {
            self.sought(|value| value.any(Op::plain("="), Query::from(rows.clone()).into_expr(Subquery::Rows)))
        })
    }

    /// The value as text, as rules in memory spell it.
    pub fn text(&self) -> Expr {
        match self.ty {
            Type::Text(_) => self.value.clone(),
            Type::Bool => {
                let is = |number, word| (self.value.clone().op("=", Expr::number(number)), Expr::text(word));
                Expr::case([is(0, "false"), is(1, "true")], None)
            }
            Type::Uuid => {
                let digits = Expr::call("lower", vec![Expr::call("hex", vec![self.comparable()])]);
                let groups = [(1, 8), (9, 4), (13, 4), (17, 4), (21, 12)];
                let groups = groups.map(|(start, length)| part(&digits, start, Some(length)));
                let text = Expr::call("concat_ws", std::iter::once(Expr::text("-")).chain(groups).collect());
                text.only_if(self.value.clone().is("NOT NULL"))
            }
            _ => self.value.clone().cast_as(Affinity::Text),
        }
    }

    pub fn matches_glob(&self, pattern: Expr) -> Expr {
        glob(pattern, &self.text())
    }

    pub fn matches_regex(&self, pattern: Expr) -> Expr {
        // The function fails on bytes that are no text.
        Expr::call("regexp", vec![pattern, self.text()]).only_if(is_text(&self.text()))
    }
}

/// A date with or without a time, in microseconds; null for anything else.
///
/// With `instants` it may also have an offset, or be a Unix time or a Julian day.
fn microseconds(value: &Expr, instants: bool) -> Expr {
    let trimmed = |text: Expr, characters: &str| Expr::call("ltrim", vec![text, Expr::text(characters)]);
    let scaled = |seconds: Expr| seconds.op("*", Expr::number(MICROSECONDS));
    // SQLite's own functions keep only milliseconds, and would read a stored `now`.
    let whole = part(value, 1, Some(19)).op("||", trimmed(part(value, 20, None), ".0123456789"));
    let fraction = scaled(part(value, 20, Some(7)).cast_as(Affinity::Real));
    let has_fraction = part(value, 20, Some(1)).op("=", Expr::text("."));
    let fraction = Expr::case([(has_fraction, Expr::call("round", vec![fraction]))], Some(Expr::number(0)));
    let of_text = scaled(Expr::call("unixepoch", vec![whole])).op("+", fraction.cast_as(Affinity::Integer));

    let mut is_date = vec![is_text(value), glob(Expr::text("[0-9][0-9][0-9][0-9]-??-??*"), value)];
    if !instants {
        is_date.push(trimmed(part(value, 11, None), " T:.0123456789").op("=", Expr::text("")));
    }
    let is_number = storage_class(value).among(["integer", "real"].map(Expr::text));
    let of_number = scaled(Expr::call("unixepoch", vec![value.clone(), Expr::text("auto")]));
    Expr::case(std::iter::once((Expr::And(is_date), of_text)).chain(instants.then_some((is_number, of_number))), None)
}

/// The value as a column of this affinity would store it.
pub(crate) fn as_stored(value: Expr, affinity: Affinity) -> Expr {
    // A cast's affinity converts the other side just where a column would.
    let exactly = |target| {
        (value.clone().cast_as(target).op("=", without_affinity(value.clone())), value.clone().cast_as(target))
    };
    let conversions = match affinity {
        Affinity::Blob => return value,
        Affinity::Text => {
            vec![(storage_class(&value).among(["integer", "real"].map(Expr::text)), value.clone().cast_as(affinity))]
        }
        Affinity::Real => vec![(exactly(Affinity::Numeric).0, value.clone().cast_as(affinity))],
        Affinity::Integer | Affinity::Numeric => vec![exactly(Affinity::Integer), exactly(Affinity::Numeric)],
    };
    Expr::case(conversions, Some(value))
}

pub(super) fn without_affinity(value: Expr) -> Expr {
    Expr::Prefix(Op::plain("+"), Box::new(value))
}
