//! Translates a comparison of a value in JSON. Each type that it may have is tested apart, so that nothing can fail.

use std::sync::Arc;

use super::input::{Known, Origin};
use super::logic::{Test as SqlTest, related};
use super::operand::{Doubts, Field, Side};
use super::scope::Scope;
use super::value::document;
use super::{Logic, Translator, json_items};
use crate::model::{Dialect, SYSTEM_SCHEMA, Type};
use crate::policy::json_types;
use crate::rule::{Comparison, Inside, Operand, Operator, Path, Test};
use crate::sql::{Expr, Form, Op, Query, Source, TypeName};

/// A value in JSON, or its absence.
#[derive(Clone)]
pub(super) struct Node {
    /// The database's name for its type.
    kind: Expr,
    value: Expr,
    dialect: Dialect,
}

type AtNode<'f, 'a> = &'f mut dyn FnMut(&mut Translator<'a>, Node) -> Logic;

impl Node {
    fn of_jsonb(value: Expr, dialect: Dialect) -> Self {
        Self { kind: Expr::call("jsonb_typeof", vec![value.clone()]), value, dialect }
    }

    fn is_one_of(&self, kinds: &[&str]) -> Expr {
        Expr::Or(kinds.iter().map(|kind| self.kind.clone().op("=", Expr::text(*kind))).collect())
    }

    pub fn is_null(&self) -> Logic {
        Logic::test(self.kind.clone().coalesce(Expr::text("null")).op("=", Expr::text("null")))
    }

    fn has_type(&self, ty: &Type) -> Expr {
        self.is_one_of(match (ty, self.dialect.enforces_types) {
            (Type::Bool, true) => &["boolean"],
            (Type::Bool, false) => &["true", "false"],
            (Type::Text(_), true) => &["string"],
            (Type::Text(_), false) => &["text"],
            (_, true) => &["number"],
            (_, false) => &["integer", "real"],
        })
    }

    pub fn is(&self, ty: &Type) -> Logic {
        Logic::test(self.has_type(ty))
    }

    /// Null unless it has that type.
    pub fn value(&self, ty: &Type) -> Expr {
        let value = match (ty, self.value.clone()) {
            (_, value) if !self.dialect.enforces_types => value,
            (Type::Bool, value) => value.cast_to("bool"),
            (Type::Text(_), value) => value.op("#>>", Expr::text("{}")),
            (_, value) => value.cast_to("numeric"),
        };
        value.only_if(self.has_type(ty))
    }
}

impl<'a> Translator<'a> {
    /// None if it is unknown for every row.
    pub(super) fn compare_json(
        &mut self,
        comparison: &Arc<Comparison>,
        scope: Scope<'_>,
        doubt: bool,
    ) -> Option<Logic> {
        self.unknowns += 1;
        let (field, Comparison { test, negated, .. }) = (self.field(comparison.json()?, scope)?, comparison.as_ref());
        if !doubt && let Some(holds) = self.contains(comparison, &field) {
            return Some(holds);
        }
        if matches!(test, Test::Null) {
            return Some(
                self.some_json(&field, doubt, &mut |_, node| if *negated { !node.is_null() } else { node.is_null() }),
            );
        }
        if matches!(test, Test::OneOf(literals) if literals.is_empty()) {
            return Some(Logic::FALSE);
        }
        let mut cases = Vec::new();
        for ty in json_types(comparison) {
            let mut doubts = Doubts::default();
            cases.extend(self.right_side(test, &ty, scope, &mut doubts).map(|right| (ty, right, doubts)));
        }
        cases.first()?;
        let is_of_no_use = Logic::all(cases.iter().map(|(.., doubts)| Logic::any(doubts.wholly.clone())));
        let holds = self.some_json(&field, doubt, &mut |this, node| {
            let (mut outcomes, mut is_odd) = (vec![node.is_null().and(Logic::Constant(*negated))], !node.is_null());
            for (ty, right, doubts) in &cases {
                let passes = this.passes_in(comparison, ty, node.value(ty), right, doubt);
                outcomes.push(node.is(ty).and(doubts.clone().over(passes, doubt)));
                is_odd = is_odd.and(!node.is(ty));
            }
            Logic::any(outcomes).or(is_odd.and(Logic::Constant(doubt)))
        });
        let reads_two = comparison.operands().skip(1).any(Operand::reads_the_row);
        Some(if reads_two { holds.correlated() } else { holds }.unless_unknown(is_of_no_use, doubt))
    }

    /// Whether a value of this type passes.
    fn passes_in(&mut self, comparison: &Comparison, ty: &Type, value: Expr, right: &Side<'_>, doubt: bool) -> Logic {
        let in_the_type = Operand::Path(Path { ty: Some(ty.clone()), ..Path::new(Vec::new()) });
        let mut typed = Comparison { left: in_the_type.clone(), ..comparison.clone() };
        let (Test::Order(operator, _), Side::Field(other)) = (&comparison.test, right) else {
            return self.passes_against(&typed, ty, Some(value), right, false, doubt);
        };
        typed.test = Test::Order(*operator, in_the_type);
        let when_null = Logic::Constant(comparison.negated);
        if other.path.is_json() {
            return self.some_json(other, doubt, &mut |this, node| {
                let passes = this.passes(&typed, ty, [value.clone(), node.value(ty)], false, doubt).correlated();
                let is_odd = (!node.is_null()).and(!node.is(ty)).and(Logic::Constant(doubt));
                Logic::any([node.is(ty).and(passes), node.is_null().and(when_null.clone()), is_odd])
            });
        }
        self.some_value(right, doubt, &mut |this, b| {
            let b = b.map(|b| if other.path.ty == Some(Type::Uuid) { this.as_text(b, &Type::Uuid) } else { b });
            b.map_or(when_null.clone(), |b| this.passes(&typed, ty, [value.clone(), b], false, doubt))
        })
    }

    /// Where an equality is sure to hold, as a containment, which a GIN index can serve.
    fn contains(&mut self, comparison: &Arc<Comparison>, field: &Field<'_>) -> Option<Logic> {
        // At the top, an array contains its items.
        let is_nested = matches!(&field.path.inside, Inside::Json { keys, items } if *items || !keys.is_empty());
        if !(self.is_jsonb(field) && is_nested) || comparison.negated {
            return None;
        }
        let listed = |values: &[_]| {
            let documents = values.iter().map(|value| Expr::text(document(comparison, value)));
            Expr::bracketed(Form::Array, "ARRAY[", documents.collect(), "]")
        };
        let (documents, selective) = match &comparison.test {
            Test::OneOf(literals) => (listed(literals), false),
            Test::Order(Operator::Equal, Operand::Literal(only)) => (listed(std::slice::from_ref(only)), false),
            Test::Order(Operator::Equal, Operand::Principal(claim)) | Test::Within(claim) => {
                let origin = Origin::Contained(Known(Arc::clone(comparison)));
                (self.claim(claim, origin, &Type::TEXT, &mut Doubts::default())?, true)
            }
            _ => return None,
        };
        let documents = documents.cast(TypeName { array: true, ..TypeName::built_in("jsonb") });
        Some(self.some_whole(field, &mut |_, whole| {
            let contains = |whole: Expr| whole.any(Op::within(SYSTEM_SCHEMA, "@>"), documents.clone());
            whole.map_or(Logic::FALSE, |whole| Logic::Test(SqlTest { selective, ..contains(whole).into() }))
        }))
    }

    fn is_jsonb(&self, field: &Field<'_>) -> bool {
        self.model.dialect.enforces_types && self.column_of(field).stored.base_type.name == "jsonb"
    }

    /// Whether `test` holds for some value that the path finds; `doubt` where that needs JSON which cannot be read.
    pub(super) fn some_json(&mut self, field: &Field<'_>, doubt: bool, test: AtNode<'_, 'a>) -> Logic {
        let Inside::Json { keys, items } = &field.path.inside else { return Logic::Constant(doubt) };
        let (dialect, is_jsonb) = (self.model.dialect, self.is_jsonb(field));
        let mut within = |this: &mut Self, whole: Expr| {
            let node = if dialect.enforces_types {
                Node::of_jsonb(keys.iter().fold(whole, |value, key| value.op("->", Expr::text(key))), dialect)
            } else {
                let path = Expr::text(keys.iter().fold("$".to_owned(), |path, key| format!("{path}.\"{key}\"")));
                let [kind, value] =
                    ["json_type", "json_extract"].map(|name| Expr::call(name, vec![whole.clone(), path.clone()]));
                Node { kind, value, dialect }
            };
            if *items { this.some_json_item(&node, doubt, test) } else { test(this, node) }
        };
        self.some_whole(field, &mut |this, whole| match whole {
            None if dialect.enforces_types => within(this, Expr::NULL.cast_to("jsonb")),
            None => within(this, Expr::NULL),
            Some(whole) if is_jsonb => within(this, whole),
            Some(whole) if dialect.enforces_types => {
                let alias = this.fresh_name();
                let read = whole.clone().cast_to("jsonb").only_if(is_convertible(whole.clone().cast_to("text")));
                let row = Query::select([read.named("read"), whole.is("NULL").named("is_null")], [], None).fenced();
                let read = Expr::column(&alias, "read");
                let is_odd = Logic::test(read.clone().is("NULL")).and(!Logic::test(Expr::column(&alias, "is_null")));
                related(row.into_source(&alias), Vec::new(), false, within(this, read).unless_unknown(is_odd, doubt))
            }
            Some(whole) => {
                let is_valid = Expr::call("json_valid", vec![whole.clone()]);
                let is_odd = (!Logic::test(whole.clone().is("NULL"))).and(!Logic::test(is_valid.clone()));
                within(this, whole.only_if(is_valid)).unless_unknown(is_odd, doubt)
            }
        })
    }

    fn some_json_item(&mut self, list: &Node, doubt: bool, test: AtNode<'_, 'a>) -> Logic {
        let (alias, dialect, is_an_array) = (self.fresh_name(), list.dialect, list.is_one_of(&["array"]));
        let (array, value) = (list.value.clone().only_if(is_an_array.clone()), Expr::column(&alias, "value"));
        let (items, item) = match dialect.enforces_types {
            true => (Source::function("jsonb_array_elements", array, &alias), Node::of_jsonb(value, dialect)),
            false => (json_items(array, &alias), Node { kind: Expr::column(&alias, "type"), value, dialect }),
        };
        let is_odd = (!list.is_null()).and(!Logic::test(is_an_array));
        related(items, Vec::new(), false, test(self, item)).or(is_odd.and(Logic::Constant(doubt)))
    }
}

/// Postgres's `json` holds what `jsonb` fails on: NUL, half a surrogate pair, a character that the database's encoding
/// lacks, and a number of any size.
fn is_convertible(text: Expr) -> Expr {
    let text = text.collate_bytewise();
    let without = |pattern: &str| {
        Expr::call("regexp_replace", vec![text.clone(), Expr::text(pattern), Expr::text(""), Expr::text("g")])
    };
    let is_unicode = Expr::call("current_setting", vec![Expr::text("server_encoding")]).op("=", Expr::text("UTF8"));
    Expr::And(vec![
        without(r"\\[^u]|\\u[dD][89abAB]..\\u[dD][c-fC-F]..").op("!~", Expr::text(r"\\u(0000|[dD][89a-fA-F])")),
        Expr::Or(vec![is_unicode, without(r"\\[^u]").op("!~", Expr::text(r"\\u(?!00[0-7])"))]),
        without(r#""([^"\\]|\\.)*""#).op("!~", Expr::text("[eE][-+]?[0-9]{4}|[0-9]{255}")),
    ])
}
