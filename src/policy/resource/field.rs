//! Finds the column behind an attribute, and tells whether SQL can test it as memory does.

use std::sync::Arc;

use crate::model::{Member, Model, TableId, TextKind, Type};
use crate::policy::bind::{resolve, step_to};
use crate::rule::{AttributeTest, Comparison, Condition, Loose, Operand, Operator, Path, Step, Strict, Test, Verb};
use crate::text::{Diagnostic, name};

/// A relation comes first where the path goes on, as in `resource.owner.name`, and a column otherwise.
fn member(model: &Model, table: TableId, step: &Step, goes_on: bool) -> Result<Option<Member>, Diagnostic> {
    let bare = step.name.trim_start_matches('@');
    let columns = [step.name.clone(), bare.to_owned()]
        .into_iter()
        .chain(bare.eq_ignore_ascii_case("id").then(|| "pk".to_owned()));
    let relations = [Some(bare), bare.strip_suffix('s')].into_iter().flatten().map(|name| format!("rel{name}"));
    let names: Vec<_> = if goes_on { relations.chain(columns).collect() } else { columns.chain(relations).collect() };
    for name in names {
        if let [member] = *model.members_if_any(table, &name).map_err(|error| error.at(&step.span))? {
            return Ok(Some(member));
        }
    }
    Ok(None)
}

fn bind_step(model: &Model, table: TableId, step: &mut Step, member: Member) {
    resolve(model, table, step, member);
    step.synonyms.retain(|synonym| synonym != "pk");
}

/// The table that the steps lead to; none if one of them is not there.
pub(super) fn follow(model: &Model, mut table: TableId, steps: &mut [Step]) -> Result<Option<TableId>, Diagnostic> {
    for step in steps {
        match member(model, table, step, true)? {
            Some(member @ Member::Relation(relation)) => {
                bind_step(model, table, step, member);
                table = model[relation].to;
            }
            Some(Member::Column(_)) => {
                let error = step.span.error(format!(
                    "this cannot be translated to SQL: `{}` is a column of `{}`",
                    step.name, model[table].entity
                ));
                return Err(error.with_help(
                    "a path goes on only through a relation; rowguard.toml can add one that has no foreign key",
                ));
            }
            None => return Ok(None),
        }
    }
    Ok(Some(table))
}

/// Binds a path to a column, and tells whether that is an array. None if the table has no such attribute.
pub(super) fn bind(model: &Model, table: TableId, path: &mut Path, presence: bool) -> Result<Option<bool>, Diagnostic> {
    let Some((last, relations)) = path.steps.split_last_mut() else { return Ok(None) };
    let Some(mut table) = follow(model, table, relations)? else { return Ok(None) };
    let Some(member) = member(model, table, last, false)? else {
        if name::same(&last.name, "resourcetype") {
            return Err(last
                .span
                .error("this cannot be translated to SQL: the type of a related row is that of its table")
                .with_help("leave the comparison out"));
        }
        return Ok(None);
    };
    bind_step(model, table, last, member);
    let column = match member {
        Member::Column(column) => column,
        Member::Relation(relation) => {
            table = model[relation].to;
            let key = match model[table].key.as_slice() {
                [key] => *key,
                [key, ..] if presence => *key,
                _ => {
                    return Err(last
                        .span
                        .error(format!("`{}` has no key of one column to compare", model[table].entity)));
                }
            };
            let step = step_to(model, table, Member::Column(key), &last.span);
            path.steps.push(step);
            key
        }
    };
    let items = model[table][column].item_type();
    let is_array = items.is_some();
    path.ty = Some(items.unwrap_or_else(|| model[table][column].ty.clone()));
    Ok(Some(is_array))
}

fn leads_to_many(model: &Model, path: &Path) -> bool {
    path.steps.iter().any(|step| step.leads_to_many(model))
}

/// The test as a condition that the translator takes, or why there is none.
pub(super) fn translatable(model: &Model, test: AttributeTest) -> Result<Condition, String> {
    let (path, on_left) = match (test.left.path(), test.right.path()) {
        (Some(left), Some(right)) => return between_fields(model, &test, left, right),
        (Some(path), None) => (path, true),
        (None, Some(path)) => (path, false),
        (None, None) => return Ok(Condition::Attribute(Arc::new(test))),
    };
    let ty = path.ty.as_ref().unwrap_or(&Type::Bool);
    let patterns = match &test.verb {
        Verb::Loose(Loose::Fits(_, patterns)) => patterns.clone().filter(|_| on_left),
        Verb::Strict(Strict::Matches(pattern)) => pattern.clone().filter(|_| on_left).map(|pattern| vec![pattern]),
        _ => Some(Vec::new()),
    };
    for pattern in patterns.ok_or("the pattern is not a constant")? {
        pattern.sql(model)?;
    }
    let has_text = matches!(ty, Type::Text(_) | Type::Enum(_) | Type::Uuid | Type::Bool | Type::Integer { .. });
    let fault = match &test.verb {
        _ if matches!(ty, Type::Other(_)) => format!("is {ty}"),
        Verb::Loose(Loose::Fits(..)) if !has_text => format!("is {ty}, whose text depends on settings"),
        Verb::Loose(_) => return Ok(Condition::Attribute(Arc::new(test))),
        _ if leads_to_many(model, path) => "leads to many rows".into(),
        Verb::Strict(operation) | Verb::Fails(operation) => match operation {
            Strict::IsMissing => return Ok(Condition::Attribute(Arc::new(test))),
            _ if !has_text && !matches!(ty, Type::Decimal | Type::Double) => {
                format!("is {ty}, which the language has no values for")
            }
            _ if test.on_array && (on_left || !matches!(operation, Strict::In)) => {
                "is an array, which can only stand after `in`".into()
            }
            _ => return Ok(Condition::Attribute(Arc::new(test))),
        },
    };
    Err(format!("`{}` {fault}", path.text()))
}

/// Two columns compare as fields do in `.acl`, where that is the same.
fn between_fields(model: &Model, test: &AttributeTest, left: &Path, right: &Path) -> Result<Condition, String> {
    let same_kind = |ty: &Type| match (&left.ty, &right.ty) {
        (Some(Type::Text(_)), Some(Type::Text(_))) => true,
        (a, b) => a == b && !matches!(ty, Type::Other(_)) || matches!(ty, Type::Integer { .. } | Type::Decimal),
    };
    let common = left.ty.as_ref().zip(right.ty.as_ref()).and_then(|(a, b)| Type::common(a, b)).filter(same_kind);
    let common = common.filter(|_| !test.on_array).ok_or("the two columns have types that do not compare")?;
    let (is_text, to_many) =
        (matches!(common, Type::Text(_) | Type::Enum(_)), leads_to_many(model, left) || leads_to_many(model, right));
    let has_order = matches!(common, Type::Text(_)) || common.is_number();
    let (operator, negated) = match &test.verb {
        Verb::Loose(Loose::Equals { ignore_case: true, .. }) if is_text => {
            return Err("ignoring case between two columns depends on the database's locale; use `==`".into());
        }
        Verb::Loose(Loose::Equals { negated, .. }) if !(to_many && *negated) => (Operator::Equal, *negated),
        _ if to_many => return Err("one of the columns lies across a to-many relation".into()),
        Verb::Strict(Strict::Equal) => (Operator::Equal, false),
        Verb::Strict(Strict::NotEqual) => (Operator::Equal, true),
        Verb::Strict(Strict::Less) if has_order => (Operator::Less, false),
        Verb::Strict(Strict::Greater) if has_order => (Operator::Greater, false),
        Verb::Fails(Strict::Less | Strict::Greater) if has_order => return Ok(Condition::Constant(false)),
        _ => return Err("this operator does not compare two columns".into()),
    };
    let ty = if matches!(common, Type::Text(_)) { Type::Text(TextKind::Collated) } else { common };
    let (left, compared) = (Operand::Path(left.clone()), Test::Order(operator, Operand::Path(right.clone())));
    Ok(Condition::Compare(Arc::new(Comparison {
        left,
        test: compared,
        negated,
        ty: Some(ty),
        span: test.span.clone(),
    })))
}
