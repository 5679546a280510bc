//! The `SET` clause, which carries the checks on the row before the change.

use crate::model::{Column, ColumnId, Contents, Model, SYSTEM_SCHEMA, TableId, Type};
use crate::rewrite::Rewritten;
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::{Beside, Values, Writing};
use crate::rewrite::plan::masks::Masks;
use crate::rewrite::plan::planned::{Assignment, Checked, Set, Shielded, Typing};
use crate::rewrite::resolve::bound::{self, Target, Term};
use crate::sql::{Expr, Form, Ident, Literal, Part, Refusal, TypeName};
use crate::translate::{self, Row};

impl<'r> Planner<'r> {
    pub(super) fn assignments(
        &mut self,
        set: &'r [bound::Assignment],
        target: &Masks,
        writing: &Writing,
        beside: &Beside<'_>,
    ) -> Rewritten<Set<'r>> {
        let mut others: Vec<_> =
            set.iter().map(|own| self.assignment(own, target, writing.operation.inserts())).collect();
        let (name, table) = (self.rules.fresh_name(), &self.env.model[target.row.table]);
        let given = |id: ColumnId| Expr::column(&name, table[id].name());
        let (check, watched) = self.check_of_update(&target.row, &given, writing, beside)?;
        let new = new_values(self.env.model, &target.row, &given, writing);
        let foreseen = writing.foreseen.as_ref().map(|own| self.foreseen_row(own, &new));
        let Some(check) = Expr::all(check.into_iter().chain(self.note_old_values(writing)).collect()) else {
            return Ok(Set { checked: None, others });
        };
        let carriers = take_carriers(&mut others, &watched).into_iter().map(|carrier| {
            let each = carrier.targets.iter().map(|(own, _)| self.carried(&carrier, own, target.row.table, &watched));
            each.collect::<Rewritten<_>>().map(|each| (carrier, each))
        });
        let carriers = carriers.collect::<Rewritten<_>>()?;
        Ok(Set { checked: Some(Checked { check, name: name.clone(), foreseen, carriers }), others })
    }

    fn assignment(&self, assignment: &'r bound::Assignment, target: &Masks, in_upsert: bool) -> Assignment<'r> {
        let shielded = |term: &'r Term| Shielded { expr: &term.expr, shield: self.shield(term, target, in_upsert) };
        let targets =
            assignment.targets.iter().map(|own| (own, own.within.iter().map(|part| part.map(shielded)).collect()));
        let mut value = shielded(&assignment.value);
        // A value that is nothing but a subquery is needed for the first row already.
        value.shield.tied_to = self.tie(&target.row).filter(|_| !matches!(value.expr, bound::Expr::Subquery(..)));
        Assignment { targets: targets.collect(), value }
    }

    /// The check on the row before the change, and the assigned columns whose values it reads, which `given` names.
    pub(in crate::rewrite::plan) fn check_of_update(
        &mut self,
        row: &Row,
        given: &dyn Fn(ColumnId) -> Expr,
        writing: &Writing,
        beside: &Beside<'_>,
    ) -> Rewritten<(Option<Expr>, Vec<ColumnId>)> {
        let (assigned, new) = (writing.operation.assigned(), new_values(self.env.model, row, given, writing));
        let mut watched = Vec::new();
        let mut checks = self.judge(row, beside, |judge| {
            let (mut checks, read) = judge.checks_before(row, (assigned, Some(&writing.operation)), &new);
            watched = read;
            for column in assigned {
                checks.extend(judge.check_of_mask(row, *column, &new).inspect(|_| watched.push(*column)));
            }
            checks
        })?;
        self.reads.add(&checks.reads);
        checks.logic.extend(self.check_of_foreseen(row, writing)?);
        watched.extend(writing.foreseen.iter().flat_map(|own| &own.columns).filter(|id| assigned.contains(id)));
        if self.env.dialect.sees_its_own_writes {
            for check in [self.checks_ahead(row, &new, writing)?, self.checks_against_old(row, &new, writing)?].concat()
            {
                checks.logic.push(check);
                watched = assigned.to_vec();
            }
        }
        let exemptible = writing.demands.iter().filter(|own| own.has_exemptions).flat_map(|own| &own.columns);
        watched.extend(exemptible.filter(|id| !writing.operation.assigned_in_part.contains(id)));
        let steps =
            self.enforce(checks.logic, row, writing).into_iter().chain(self.note_exemptions(row, &new, writing));
        Ok((Expr::all(steps.collect()), watched))
    }

    /// The name and typing of an assigned value as an item of a select list.
    fn carried(
        &mut self,
        carrier: &Assignment<'_>,
        target: &Target,
        table: TableId,
        watched: &[ColumnId],
    ) -> Rewritten<(Ident, Typing)> {
        let (id, is_watched) = ((table, target.column), watched.contains(&target.column));
        let column = &self.env.model[table][target.column];
        // Behind a shadow it is a subquery.
        let value = Some(carrier.value.expr).filter(|_| carrier.value.shield.shadow.is_none());
        let is_row = matches!(value, Some(bound::Expr::Syntax(Form::Row, _)));
        let lacks_a_type = is_row || matches!(value, Some(bound::Expr::Literal(Literal::Null | Literal::Text(_))));
        let is_default = matches!(value, Some(bound::Expr::Default));
        if !target.within.is_empty() {
            if is_watched || is_default || is_row {
                let way_out = "cast the value to its type, or assign the whole column";
                return Err(Refusal::unsupported("this assignment to a part of a column", way_out));
            }
            let typing = if lacks_a_type { Typing::Like(null_of_part(column, &target.within)) } else { Typing::Own };
            return Ok((self.rules.fresh_name(), typing));
        }
        let typing = if !self.env.dialect.enforces_types {
            Typing::Needless
        } else if is_default && column.stored.generated {
            let construct = "`DEFAULT` for a generated column that is a key or the only one assigned";
            return Err(Refusal::unsupported(construct, "leave the column out"));
        } else if is_default {
            self.effects.defaults.insert(id);
            let default = self.env.drift.defaults.get(&id).unwrap_or(&column.stored.default);
            Typing::Default(default.clone().map_or(Expr::NULL, Expr::FromCatalog).cast(TypeName::assigned_to(column)))
        } else if is_watched && has_a_collation(column) {
            Typing::Text(TypeName::assigned_to(column))
        } else if is_watched || lacks_a_type {
            Typing::Cast(TypeName::assigned_to(column))
        } else {
            Typing::Own
        };
        Ok((column.name().to_owned(), typing))
    }
}

/// The row's values after the update. A column's length or precision may round one to another key, so checks read it as it is stored.
fn new_values(model: &Model, row: &Row, given: Values<'_>, writing: &Writing) -> impl Fn(ColumnId) -> Expr {
    move |id| match &model[row.table][id] {
        column if !writing.operation.assigned().contains(&id) => Expr::column(&row.alias, column.name()),
        column if model.dialect.enforces_types => given(id).cast(TypeName::from_catalog(&column.stored.declared_type)),
        column => translate::as_stored(given(id), column.affinity()),
    }
}

/// The assignments that move into the subquery with the checks.
///
/// The values that a check reads must be computed once, for it and for the row. If it reads none, any will do.
fn take_carriers<'r>(set: &mut Vec<Assignment<'r>>, watched: &[ColumnId]) -> Vec<Assignment<'r>> {
    let is_watched =
        |assignment: &mut Assignment<'_>| assignment.targets.iter().any(|(own, _)| watched.contains(&own.column));
    let mut carriers: Vec<_> = set.extract_if(.., is_watched).collect();
    if carriers.is_empty() {
        let awkwardness = |assignment: &Assignment<'_>| {
            let is_partial = assignment.targets.iter().any(|(_, within)| !within.is_empty());
            (is_partial, matches!(assignment.value.expr, bound::Expr::Default), assignment.targets.len())
        };
        let easiest = set.iter().map(awkwardness).zip(0..).min();
        carriers.extend(easiest.map(|(_, place)| set.remove(place)));
    }
    carriers
}

fn has_a_collation(column: &Column) -> bool {
    let base = &column.stored.base_type;
    let is_text = ["text", "varchar", "bpchar", "name"].contains(&base.name.strip_prefix('_').unwrap_or(&base.name));
    is_text && base.schema == SYSTEM_SCHEMA
        || matches!((&column.ty, &column.contents), (Type::Text(_), _) | (_, Contents::Array(Type::Text(_))))
}

/// A null that has the type of this part of the column.
fn null_of_part(column: &Column, within: &[Part<Term>]) -> Expr {
    let mut part = Expr::NULL.cast(TypeName::assigned_to(column));
    let mut subscripts = Vec::new();
    let subscripted = |part: Expr, subscripts: Vec<Part>| match subscripts.as_slice() {
        [] => part,
        _ => Expr::Syntax(Form::Subscript, [Part::Expr(part)].into_iter().chain(subscripts).collect()),
    };
    for step in within {
        match step {
            Part::Word(".") => {}
            Part::Name(field) => {
                part = Expr::Field(Box::new(subscripted(part, std::mem::take(&mut subscripts))), field.last().cloned())
            }
            Part::Word(word) => subscripts.push(Part::Word(word)),
            Part::Expr(_) | Part::List(_) => subscripts.push(Part::Expr(Expr::NULL)),
        }
    }
    subscripted(part, subscripts)
}
