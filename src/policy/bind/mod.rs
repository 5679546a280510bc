//! Binds a condition to an entity: resolves its paths, and settles the type of each comparison.

mod path;
mod types;

use std::sync::Arc;

use chrono_tz::Tz;

use super::CompiledRule;
use super::defines::Defines;
use crate::model::{Model, TableId};
use crate::rule::{Comparison, Condition, Define, Inside, May, Operand, Permissions, Related, Step, Test};
use crate::text::{Diagnostic, Report, Span};
use path::{End, Scope};
pub(super) use path::{resolve, step_to};
pub(super) use types::literal_of;

/// Without a model or a table, paths stay as written and only comparisons without one get a type.
pub(super) struct Binder<'a> {
    model: Option<&'a Model>,
    zone: Tz,
    defines: &'a Defines,
    /// The use of the outermost define that is being bound.
    usage: Option<Span>,
    report: &'a mut Report,
}

impl<'a> Binder<'a> {
    pub fn new(model: Option<&'a Model>, zone: Tz, defines: &'a Defines, report: &'a mut Report) -> Self {
        Self { model, zone, defines, usage: None, report }
    }

    pub fn rules(&mut self, rules: &[CompiledRule], table: Option<TableId>) -> Vec<Arc<CompiledRule>> {
        let bound = rules.iter().map(|rule| {
            let mut condition = rule.condition.clone();
            self.condition(&mut condition, Scope::of(self.model.zip(table), rule.permissions == Permissions::SAVE));
            Arc::new(rule.with_condition(condition))
        });
        bound.collect()
    }

    fn condition(&mut self, condition: &mut Condition, scope: Scope<'_>) {
        if let Some((define, step)) = self.defines.used_by(condition) {
            *condition = self.spelled_out(define, step, scope);
            return;
        }
        let bound = match condition {
            Condition::Not(inner) => return self.condition(inner, scope),
            Condition::All(parts) | Condition::Any(parts) => {
                return parts.iter_mut().for_each(|part| self.condition(part, scope));
            }
            Condition::Exists(related) => self.related(related, scope),
            Condition::Compare(comparison) => self.comparison(Arc::make_mut(comparison), scope),
            Condition::May(may) => bind_may(may, scope),
            // The others have no fields, or have attributes, which `resource` binds.
            _ => return,
        };
        match bound {
            Ok(()) => restated(condition).into_iter().for_each(|plainer| *condition = plainer),
            Err(error) => self.fault(error),
        }
    }

    fn spelled_out(&mut self, define: &Define, step: &Step, scope: Scope<'_>) -> Condition {
        if let Some((model, table)) = self.model.zip(scope.table).filter(|_| scope.has_member(&step.name)) {
            let error =
                step.span.error(format!("`{}` is both a define and a field of `{}`", step.name, model[table].entity));
            self.report.error(error.with_help(format!("rename the define at {}", define.name.span)));
        }
        let (mut condition, is_outermost) = (define.condition.clone(), self.usage.is_none());
        self.usage.get_or_insert_with(|| step.span.clone());
        self.condition(&mut condition, scope);
        self.usage.take_if(|_| is_outermost);
        condition
    }

    fn fault(&mut self, error: Diagnostic) {
        let own = error.help().map(str::to_owned);
        let usage = self.usage.as_ref().map(|span| format!("it is bound where `{}` is used, at {span}", span.text()));
        let help = own.into_iter().chain(usage).reduce(|own, usage| format!("{own} ({usage})"));
        self.report.error(error.with_help_if(help));
    }

    fn related(&mut self, related: &mut Related, scope: Scope<'_>) -> Result<(), Diagnostic> {
        let may_be_an_array = matches!(related.condition, Condition::Constant(true));
        let inner = scope.bind_rows(&mut related.path, may_be_an_array)?;
        self.condition(&mut related.condition, inner);
        Ok(())
    }

    fn operand(&mut self, operand: &mut Operand, scope: Scope<'_>, end: End) -> Result<(), Diagnostic> {
        match operand {
            Operand::Path(path) => scope.bind_value(path, end).map_err(|error| match path.steps.as_slice() {
                [only]
                    if only.member.is_none()
                        && let Some(help) = self.defines.help(&only.name) =>
                {
                    error.with_help(help)
                }
                _ => error,
            }),
            Operand::Count(related) => self.related(related, scope),
            Operand::Literal(_) | Operand::Principal(_) | Operand::Now(_) => Ok(()),
        }
    }

    fn comparison(&mut self, comparison: &mut Comparison, scope: Scope<'_>) -> Result<(), Diagnostic> {
        name_the_items_values(comparison, scope)?;
        let end = match comparison.test {
            Test::Null => End::Presence,
            Test::Within(_) => End::Values,
            _ => End::Value,
        };
        self.operand(&mut comparison.left, scope, end)?;
        match &mut comparison.test {
            Test::Order(_, right) => self.operand(right, scope, End::Value)?,
            Test::Glob(right) => self.operand(right, scope, End::Values)?,
            _ => {}
        }
        comparison.put_in_order();
        types::settle(comparison, self.model.filter(|_| scope.this.is_some()), self.zone)
    }
}

fn bind_may(may: &mut May, scope: Scope<'_>) -> Result<(), Diagnostic> {
    if scope.is_an_item {
        let error = may.span.error("`may` asks about a row, and this is about an object of the principal's");
        return Err(error.with_help("name the row, as in `may(read, this)`"));
    }
    (may.table, may.counts_new_rows) = (scope.table, scope.counts_new_rows);
    Ok(())
}

/// `exists(tags)` tests that some item is not null, and `old == null` that there is no such row.
fn restated(condition: &Condition) -> Option<Condition> {
    match condition {
        Condition::Exists(related) => {
            let span = related.path.steps.last().filter(|_| related.path.inside == Inside::Items)?.span.clone();
            let (left, ty) = (Operand::Path(related.path.clone()), related.path.ty.clone());
            Some(Condition::Compare(Arc::new(Comparison { left, test: Test::Null, negated: true, ty, span })))
        }
        Condition::Compare(comparison) if matches!(comparison.test, Test::Null) => {
            let Operand::Path(path) = &comparison.left else { return None };
            let rows = Related { path: path.clone(), condition: Condition::Constant(true) };
            let is_set = path.steps.is_empty().then(|| Condition::Exists(Box::new(rows)))?;
            Some(if comparison.negated { is_set } else { is_set.negate() })
        }
        _ => None,
    }
}

/// Within a list of the principal's, a bare name is a value of the object in scope.
fn name_the_items_values(comparison: &mut Comparison, scope: Scope<'_>) -> Result<(), Diagnostic> {
    let named = |operand: &mut Operand| {
        let Operand::Path(path) = operand else { return Ok(None) };
        let (claim, is_a_list) = (scope.claim_of(path)?, path.inside == Inside::Items);
        claim.iter().for_each(|claim| *operand = Operand::Principal(claim.clone()));
        Ok::<_, Diagnostic>(claim.filter(|_| is_a_list))
    };
    let left_list = named(&mut comparison.left)?;
    let (Test::Order(_, right) | Test::Glob(right)) = &mut comparison.test else { return Ok(()) };
    match (left_list, named(right)?) {
        (Some(list), _) => {
            std::mem::swap(&mut comparison.left, right);
            comparison.test = Test::Within(list);
        }
        (_, Some(list)) => comparison.test = Test::Within(list),
        _ => {}
    }
    Ok(())
}
