//! Decides a comparison of a value in JSON, in memory. It is made in the type that the value turns out to have.

use serde_json::Value;

use super::{CheckError, Evaluator, Scope, Truth};
use crate::model::{Scalar, Type};
use crate::rule::{Comparison, Inside, Operand, Operator, Path, Test};

/// The types in which a value in JSON can pass the comparison.
pub(crate) fn json_types(comparison: &Comparison) -> Vec<Type> {
    match (&comparison.ty, &comparison.test) {
        (Some(ty), _) => vec![ty.clone()],
        (_, Test::Order(operator, _)) if *operator != Operator::Equal => vec![Type::Decimal, Type::TEXT],
        _ => vec![Type::Decimal, Type::TEXT, Type::Bool],
    }
}

/// The value, if it is of that type.
fn typed(value: &Value, ty: &Type) -> Option<Scalar<'static>> {
    match (value, ty) {
        (Value::Number(_), Type::Decimal) | (Value::String(_), Type::Text(_)) | (Value::Bool(_), Type::Bool) => {
            ty.convert(Scalar::from_json(value)?, chrono_tz::UTC).map(Scalar::into_owned)
        }
        _ => None,
    }
}

impl Evaluator<'_> {
    /// The `or` of `test` over the values that the path finds in JSON. What should be a list and is not is unknown.
    fn some_json<'v>(
        &self,
        path: &Path,
        scope: Scope<'v>,
        test: &mut dyn FnMut(&'v Value) -> Result<Truth, CheckError>,
    ) -> Result<Truth, CheckError> {
        let Inside::Json { keys, items } = &path.inside else { return Ok(None) };
        self.some(path, scope, |whole| {
            match keys.iter().try_fold(whole, |value, key| value.get(key)).unwrap_or(&Value::Null) {
                value if !items => test(value),
                Value::Null => Ok(Some(false)),
                Value::Array(items) => {
                    let truths = items.iter().map(&mut *test).collect::<Result<Vec<_>, _>>()?;
                    Ok(if truths.contains(&Some(true)) {
                        Some(true)
                    } else {
                        truths.iter().all(Option::is_some).then_some(false)
                    })
                }
                _ => Ok(None),
            }
        })
    }

    /// The texts that the path finds, and `None` for what is neither text nor null.
    pub(super) fn json_texts(&self, path: &Path, scope: Scope<'_>) -> Result<Vec<Option<String>>, CheckError> {
        let mut texts = Vec::new();
        let truth = self.some_json(path, scope, &mut |value| {
            texts.extend((!value.is_null()).then(|| typed(value, &Type::TEXT).map(|text| text.to_string())));
            Ok(Some(false))
        })?;
        texts.extend(truth.is_none().then_some(None));
        Ok(texts)
    }

    pub(super) fn compare_json(
        &self,
        comparison: &Comparison,
        path: &Path,
        scope: Scope<'_>,
    ) -> Result<Truth, CheckError> {
        let Comparison { test, negated, .. } = comparison;
        let types = json_types(comparison);
        let in_type = |value: Scalar<'static>, ty: &Type, test: Test| {
            let (left, span) = (Operand::Literal(value), comparison.span.clone());
            self.compare(&Comparison { left, test, negated: *negated, ty: Some(ty.clone()), span }, scope)
        };
        let is_usable = |claim| match (self.login.principal.claimed(claim, scope.item), test) {
            (Some(Value::Array(_)), Test::Within(_) | Test::Glob(_)) => true,
            (None, _) | (_, Test::Within(_)) => false,
            (Some(value), _) => types.iter().any(|ty| self.fit(value, ty).is_some()),
        };
        if !comparison.claims().all(is_usable) {
            return Ok(None);
        }
        self.some_json(path, scope, &mut |value| {
            if value.is_null() || matches!(test, Test::Null) {
                return Ok(Some((matches!(test, Test::Null) && value.is_null()) != *negated));
            }
            let Some((own, ty)) = types.iter().find_map(|ty| Some((typed(value, ty)?, ty))) else { return Ok(None) };
            match test {
                Test::Order(operator, Operand::Path(right)) if right.is_json() => {
                    self.some_json(right, scope, &mut |other| {
                        let passes = |other| in_type(own.clone(), ty, Test::Order(*operator, Operand::Literal(other)));
                        if other.is_null() { Ok(Some(*negated)) } else { typed(other, ty).map_or(Ok(None), passes) }
                    })
                }
                _ => in_type(own, ty, test.clone()),
            }
        })
    }
}
