//! Decides one comparison of fields, literals and the principal's values in memory.

use serde_json::Value;

use super::{CheckError, Evaluator, Scope, Truth};
use crate::model::{Scalar, TextKind, Type, time};
use crate::rule::{Comparison, Inside, Moment, Operand, Operator, Path, Pattern, Related, Root, Step, Test, fits_glob};

/// The values of one side of a comparison.
enum Side<'a> {
    Path(&'a Path),
    Count(i64),
    Literal(&'a Scalar<'static>),
    Principal(&'a Value),
    Now(&'a Moment),
    /// The right side of a test that holds all it needs.
    Unused,
}

/// A value before it has taken the comparison's type, and whether it is the principal's.
struct Raw<'a> {
    value: Scalar<'a>,
    untrusted: bool,
}

impl Evaluator<'_> {
    /// Unknown if the condition is unknown for any row.
    fn count(&self, related: &Related, scope: Scope<'_>) -> Result<Option<i64>, CheckError> {
        let mut count = 0;
        let unknown = self.each_related(related, scope, |truth| {
            count += i64::from(truth == Some(true));
            truth.is_none()
        })?;
        Ok((!unknown).then_some(count))
    }

    /// `None` if the operand is unknown.
    fn side<'s>(
        &'s self,
        operand: &'s Operand,
        ty: Option<&Type>,
        scope: Scope<'s>,
    ) -> Result<Option<Side<'s>>, CheckError> {
        Ok(match operand {
            Operand::Path(path) => Some(Side::Path(path)),
            Operand::Count(related) => self.count(related, scope)?.map(Side::Count),
            Operand::Literal(literal) => Some(Side::Literal(literal)),
            Operand::Now(moment) => Some(Side::Now(moment)),
            Operand::Principal(path) => {
                let fits = |value: &&Value| {
                    ty.map_or(!value.is_array() && !value.is_object(), |ty| self.fit(value, ty).is_some())
                };
                self.login.principal.claimed(path, scope.item).filter(fits).map(Side::Principal)
            }
        })
    }

    /// `None` if what the test compares with is unknown.
    fn right_side<'s>(
        &'s self,
        test: &'s Test,
        ty: Option<&Type>,
        scope: Scope<'s>,
    ) -> Result<Option<Side<'s>>, CheckError> {
        let principal = &self.login.principal;
        Ok(match test {
            Test::Order(_, right) => self.side(right, ty, scope)?,
            Test::Within(list) => {
                principal.claimed(list, scope.item).filter(|list| list.is_array()).map(Side::Principal)
            }
            Test::Resembles(text) => {
                let usable = |value: &&Value| {
                    self.fit(value, &Type::TEXT).is_some_and(|text| Pattern::resembles("", &text.to_string()).is_some())
                };
                principal.claimed(text, scope.item).filter(usable).map(Side::Principal)
            }
            Test::Null | Test::OneOf(_) | Test::Matches(_) | Test::Glob(_) => Some(Side::Unused),
        })
    }

    /// The `or` of `test` over a side's values; `None` is a null one.
    fn each<'s>(
        &self,
        side: &Side<'s>,
        comparison: &Comparison,
        scope: Scope<'s>,
        mut test: impl FnMut(Option<Raw<'s>>) -> Result<Truth, CheckError>,
    ) -> Result<Truth, CheckError> {
        let trusted = |value| Some(Raw { value, untrusted: false });
        match side {
            Side::Unused => test(None),
            Side::Count(count) => test(trusted(Scalar::Integer(*count))),
            Side::Literal(literal) => test(trusted(literal.borrowed())),
            Side::Principal(value) => {
                test(self.login.principal.scalar(value).map(|value| Raw { value, untrusted: true }))
            }
            Side::Now(moment) => {
                let natural = if moment.is_time_of_day() { &Type::Time } else { &Type::Instant };
                test(self.moment(moment, comparison.ty.as_ref().unwrap_or(natural)).and_then(trusted))
            }
            Side::Path(path) => self.some(path, scope, |value| {
                if value.is_null() {
                    return test(None);
                }
                let key = || value.get("pk").or_else(|| value.get("id")).filter(|_| path.ty.is_none());
                let scalar = Scalar::from_json(value).or_else(|| Scalar::from_json(key()?));
                let scalar = match &path.ty {
                    Some(ty) => scalar.and_then(|scalar| ty.convert(scalar, self.login.policy.zone)),
                    None => scalar,
                };
                test(trusted(scalar.ok_or_else(|| misfit(comparison))?))
            }),
        }
    }

    /// No row is looked at if the comparison reads none.
    pub fn compare(&self, comparison: &Comparison, scope: Scope<'_>) -> Result<Truth, CheckError> {
        let Comparison { left, test, negated, ty, .. } = comparison;
        let principal = &self.login.principal;
        let (ty, negated) = (ty.as_ref(), *negated);
        if let Some(truth) = self.compare_plainly(comparison, scope) {
            return Ok(Some(truth != negated));
        }
        match (left, test) {
            _ if let Some(path) = comparison.json() => return self.compare_json(comparison, path, scope),
            (_, Test::Glob(patterns)) => return self.glob(comparison, patterns, scope),
            (Operand::Principal(path), Test::Null) => {
                return Ok(Some(principal.claimed(path, scope.item).is_none() != negated));
            }
            (Operand::Path(path), Test::Null) => {
                return self.some(path, scope, |value| Ok(Some(value.is_null() != negated)));
            }
            _ => {}
        }
        let Some(right) = self.right_side(test, ty, scope)? else { return Ok(None) };
        let Some(left) = self.side(left, ty, scope)? else { return Ok(None) };
        let turned = |truth: Truth| truth.map(|truth| truth != negated);

        let truth = self.each(&left, comparison, scope, |a| match (test, a) {
            (Test::Order(operator, _), a) => self.each(&right, comparison, scope, |b| match (&a, b) {
                (Some(a), Some(b)) => self.order(a, *operator, &b, comparison).map(turned),
                _ => Ok(Some(negated)),
            }),
            (_, None) | (Test::Null | Test::Glob(_), _) => Ok(Some(negated)),
            (Test::OneOf(literals), Some(a)) => {
                let items = literals.iter().map(|literal| Some(Raw { value: literal.borrowed(), untrusted: false }));
                self.among(&a, items, comparison).map(turned)
            }
            (Test::Within(_), Some(a)) => {
                let items = items(&right)
                    .iter()
                    .map(|item| self.login.principal.scalar(item).map(|value| Raw { value, untrusted: true }));
                self.among(&a, items, comparison).map(turned)
            }
            (Test::Matches(pattern), Some(a)) => Ok(Some(pattern.matches(&a.value.to_string()) != negated)),
            (Test::Resembles(_), Some(a)) => self.each(&right, comparison, scope, |b| {
                Ok(turned(b.and_then(|b| Pattern::resembles(&a.value.to_string(), &b.value.to_string()))))
            }),
        })?;
        // An item that does not fit leaves the comparison unknown even where there is no value to compare.
        let doubtful = || items(&right).iter().any(|item| ty.map_or(item.is_null(), |ty| self.fit(item, ty).is_none()));
        Ok(truth.filter(|truth| *truth || !doubtful()))
    }

    fn glob(&self, comparison: &Comparison, patterns: &Operand, scope: Scope<'_>) -> Result<Truth, CheckError> {
        let Some(texts) = self.side(&comparison.left, Some(&Type::TEXT), scope)? else { return Ok(None) };
        let text = |raw: Raw<'_>| Type::TEXT.convert(raw.value, self.login.policy.zone).map(|text| text.to_string());
        let patterns: Vec<Option<String>> = match patterns {
            Operand::Principal(claim) => {
                let given = self.login.principal.claimed(claim, scope.item).unwrap_or(&Value::Null);
                let each = given.as_array().map_or(std::slice::from_ref(given), Vec::as_slice).iter();
                each.map(|item| self.fit(item, &Type::TEXT).map(|text| text.to_string())).collect()
            }
            Operand::Path(path) if path.is_json() => self.json_texts(path, scope)?,
            other => {
                let (mut found, Some(side)) = (Vec::new(), self.side(other, None, scope)?) else { return Ok(None) };
                self.each(&side, comparison, scope, |pattern| {
                    found.extend(pattern.map(text));
                    Ok(Some(false))
                })?;
                found
            }
        };
        let fits = |text: &str, pattern: &Option<String>| fits_glob(text, pattern.as_deref()?);
        let truth = self.each(&texts, comparison, scope, |own| {
            Ok(Some(
                own.and_then(text).is_some_and(|own| patterns.iter().any(|pattern| fits(&own, pattern) == Some(true))),
            ))
        })?;
        // A pattern that is of no use leaves it unknown even where there is no text.
        Ok(truth.filter(|truth| *truth || patterns.iter().all(|pattern| fits("", pattern).is_some())))
    }

    /// The usual case at speed: a field of the object itself, where both sides already have the same plain type.
    fn compare_plainly(&self, comparison: &Comparison, scope: Scope<'_>) -> Option<bool> {
        let (Operand::Path(path), Test::Order(operator, right)) = (&comparison.left, &comparison.test) else {
            return None;
        };
        let (Root::Row, [step @ Step { repeats: false, .. }], Inside::Nothing) =
            (&path.root, path.steps.as_slice(), &path.inside)
        else {
            return None;
        };
        let given;
        let right = match right {
            Operand::Literal(literal) => literal,
            Operand::Principal(keys) => {
                given = self.login.principal.scalar(self.login.principal.claimed(keys, scope.item)?)?;
                &given
            }
            _ => return None,
        };
        let order = match (scope.row.get(&step.name)?, right, &comparison.ty) {
            (Value::Bool(own), Scalar::Bool(other), None | Some(Type::Bool)) => own.cmp(other),
            (Value::Number(own), Scalar::Integer(other), None | Some(Type::Integer { .. })) => {
                let own = own.as_i64()?;
                let fits = |number: i64| comparison.ty.as_ref().is_none_or(|ty| ty.holds_integer(number));
                (fits(own) && fits(*other)).then(|| own.cmp(other))?
            }
            (Value::String(own), Scalar::Text(other), Some(Type::Text(TextKind::Plain)))
                if !own.contains('\0') && !other.contains('\0') =>
            {
                own.as_str().cmp(other)
            }
            _ => return None,
        };
        Some(operator.holds(order))
    }

    /// Whether `a` equals one of the items. An item that is `None` is unknown.
    fn among<'v>(
        &self,
        a: &Raw<'_>,
        items: impl Iterator<Item = Option<Raw<'v>>>,
        comparison: &Comparison,
    ) -> Result<Truth, CheckError> {
        let mut outcome = Some(false);
        for item in items {
            match item.map(|item| self.order(a, Operator::Equal, &item, comparison)).transpose()?.flatten() {
                Some(true) => return Ok(Some(true)),
                Some(false) => {}
                None => outcome = None,
            }
        }
        Ok(outcome)
    }

    /// A value that does not fit is unknown if the principal gave one of the two, and else an error.
    fn order(
        &self,
        a: &Raw<'_>,
        operator: Operator,
        b: &Raw<'_>,
        comparison: &Comparison,
    ) -> Result<Truth, CheckError> {
        let inferred;
        let ty = match &comparison.ty {
            Some(ty) => ty,
            None => {
                inferred = infer(a, operator, b);
                &inferred
            }
        };
        let zone = self.login.policy.zone;
        match ty
            .convert(a.value.borrowed(), zone)
            .zip(ty.convert(b.value.borrowed(), zone))
            .and_then(|(a, b)| a.order(&b, ty))
        {
            Some(order) => Ok(Some(operator.holds(order))),
            None if a.untrusted || b.untrusted => Ok(None),
            None => Err(misfit(comparison)),
        }
    }
}

fn items<'s>(side: &Side<'s>) -> &'s [Value] {
    match side {
        Side::Principal(Value::Array(items)) => items,
        _ => &[],
    }
}

/// The type of a comparison without a model. JSON has no dates, and decimals often arrive as text.
fn infer(a: &Raw<'_>, operator: Operator, b: &Raw<'_>) -> Type {
    let calendar = |value: &Scalar<'_>| match value {
        Scalar::Text(text) if text.starts_with(|c: char| c.is_ascii_digit()) => {
            time::parse(text).map(|value| value.natural_type())
        }
        other => Some(other.natural_type()).filter(|ty| ty.is_calendar() || *ty == Type::Time),
    };
    match (&a.value, &b.value) {
        (Scalar::Integer(_), Scalar::Integer(_)) => Type::INTEGER,
        (Scalar::Text(_), Scalar::Integer(_) | Scalar::Decimal(_)) if operator != Operator::Equal || !b.untrusted => {
            Type::Decimal
        }
        (a, b) => match (calendar(a), calendar(b)) {
            (Some(Type::Date), Some(_)) => Type::Timestamp,
            (Some(ty), Some(_)) => ty,
            (None, Some(ty)) if !matches!(b, Scalar::Text(_)) => ty,
            _ => a.natural_type(),
        },
    }
}

fn misfit(comparison: &Comparison) -> CheckError {
    CheckError::new(format!(
        "the object's value does not fit `{}` in the rule at {}",
        comparison.span.text(),
        comparison.span
    ))
}
