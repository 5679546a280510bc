//! Binds a condition to an entity: resolves its paths, and settles the type of each comparison.

use std::sync::Arc;

use chrono_tz::Tz;

use super::CompiledRule;
use super::defines::Defines;
use crate::model::{Member, Model, Route, Scalar, TableId, Type};
use crate::rule::{Comparison, Condition, Define, Operand, Operator, Path, Related, Step, Test};
use crate::text::{Diagnostic, Report, Span, name};

const RETYPE: &str = "if the column holds something else, say so under `types` in rowguard.toml";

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
            self.condition(&mut condition, table);
            Arc::new(rule.with_condition(condition))
        });
        bound.collect()
    }

    fn condition(&mut self, condition: &mut Condition, table: Option<TableId>) {
        if let Some((define, step)) = self.defines.used_by(condition) {
            *condition = self.spelled_out(define, step, table);
            return;
        }
        let bound = match condition {
            Condition::Not(inner) => return self.condition(inner, table),
            Condition::All(parts) | Condition::Any(parts) => {
                return parts.iter_mut().for_each(|part| self.condition(part, table));
            }
            Condition::Exists(related) => self.related(related, table),
            Condition::Compare(comparison) => self.comparison(Arc::make_mut(comparison), table),
            // The others have no fields, or have attributes, which `resource` binds.
            _ => return,
        };
        bound.unwrap_or_else(|error| self.fault(error));
    }

    fn spelled_out(&mut self, define: &Define, step: &Step, table: Option<TableId>) -> Condition {
        if let Some((model, table)) = self.model.zip(table)
            && !model.members_if_any(table, &step.name).is_ok_and(|members| members.is_empty())
        {
            let error =
                step.span.error(format!("`{}` is both a define and a field of `{}`", step.name, model[table].entity));
            self.report.error(error.with_help(format!("rename the define at {}", define.name.span)));
        }
        let (mut condition, is_outermost) = (define.condition.clone(), self.usage.is_none());
        self.usage.get_or_insert_with(|| step.span.clone());
        self.condition(&mut condition, table);
        self.usage.take_if(|_| is_outermost);
        condition
    }

    fn fault(&mut self, error: Diagnostic) {
        let own = error.help().map(str::to_owned);
        let usage = self.usage.as_ref().map(|span| format!("it is bound where `{}` is used, at {span}", span.text()));
        let help = own.into_iter().chain(usage).reduce(|own, usage| format!("{own} ({usage})"));
        self.report.error(error.with_help_if(help));
    }

    fn related(&mut self, related: &mut Related, table: Option<TableId>) -> Result<(), Diagnostic> {
        let end =
            self.model.zip(table).map(|(model, table)| follow(model, table, &mut related.path.steps)).transpose()?;
        self.condition(&mut related.condition, end);
        Ok(())
    }

    /// The operand's own type, if it has one.
    fn operand(
        &mut self,
        operand: &mut Operand,
        table: Option<TableId>,
        null_test: bool,
    ) -> Result<Option<Type>, Diagnostic> {
        match operand {
            Operand::Path(path) => {
                if let Some((model, table)) = self.model.zip(table) {
                    bind_value(model, table, path, null_test).map_err(|error| match path.steps.as_slice() {
                        [only]
                            if only.member.is_none()
                                && let Some(help) = self.defines.help(&only.name) =>
                        {
                            error.with_help(help)
                        }
                        _ => error,
                    })?;
                }
                Ok(path.ty.clone())
            }
            Operand::Count(related) => self.related(related, table).map(|()| Some(Type::INTEGER)),
            Operand::Literal(_) | Operand::Principal(_) | Operand::Now(_) => Ok(None),
        }
    }

    fn comparison(&mut self, comparison: &mut Comparison, table: Option<TableId>) -> Result<(), Diagnostic> {
        let Comparison { left, test, ty, span, .. } = comparison;
        let own = self.operand(left, table, matches!(test, Test::Null))?;
        let other = match test {
            Test::Order(_, right) => self.operand(right, table, false)?,
            _ => None,
        };
        let Some(own) = own.or_else(|| type_without_a_field(left, test)) else {
            return Ok(());
        };
        let subject = describe(left);
        let retype = self.model.filter(|model| !model.dialect.enforces_types).map(|_| RETYPE.to_owned());
        let misfit = |what: String| span.error(format!("{subject} is {own} and cannot be compared with {what}"));
        if matches!(own, Type::Other(_)) && !matches!(test, Test::Null) {
            let error = span.error(format!("{subject} is {own}, which a condition can only compare with `null`"));
            return Err(error.with_help_if(retype));
        }
        let settled = match test {
            Test::Null | Test::Within(_) | Test::Order(_, Operand::Principal(_)) => own.clone(),
            Test::Order(_, Operand::Literal(literal)) => {
                self.literals(&own, std::slice::from_mut(literal), span, &subject)?
            }
            Test::OneOf(literals) => self.literals(&own, literals, span, &subject)?,
            Test::Order(_, Operand::Now(moment)) => match own {
                Type::Date => Type::Timestamp,
                Type::Timestamp | Type::Instant => own.clone(),
                Type::Time if moment.is_time_of_day() => Type::Time,
                _ => {
                    let help = (own == Type::Time).then(|| "write `now.time`".into());
                    return Err(misfit("`now`".into()).with_help_if(help.or(retype)));
                }
            },
            Test::Order(_, right) => {
                let Some(other) = other else { return Ok(()) };
                Type::common(&own, &other).ok_or_else(|| misfit(format!("{}, which is {other}", describe(right))))?
            }
            Test::Matches(_) | Test::Resembles(_) if matches!(own, Type::Text(_) | Type::Enum(_)) => Type::TEXT,
            Test::Matches(_) | Test::Resembles(_) => return Err(misfit("a pattern".into())),
        };
        match test {
            Test::Order(operator, _) if *operator != Operator::Equal && !settled.is_ordered() => {
                return Err(span
                    .error(format!("{subject} is {own}, which has no order"))
                    .with_help("use `==` or `!=`"));
            }
            Test::Matches(pattern) if left.reads_the_row() => {
                let runs = self.model.filter(|_| table.is_some()).map(|model| pattern.sql(model)).transpose();
                runs.map_err(|cause| span.error(format!("this pattern cannot run in SQL: {cause}")))?;
            }
            _ => {}
        }
        *ty = Some(settled);
        Ok(())
    }

    /// Gives the literals the type `own`, or a wider one that holds them all, and returns it.
    fn literals(
        &self,
        own: &Type,
        literals: &mut [Scalar<'static>],
        span: &Span,
        subject: &str,
    ) -> Result<Type, Diagnostic> {
        let fit = |ty: &Type, literal: &Scalar<'static>| match (ty, literal) {
            (Type::Text(_), Scalar::Bool(_) | Scalar::Integer(_) | Scalar::Decimal(_)) => None,
            _ => ty.convert(literal.clone(), self.zone),
        };
        let wider = match own {
            Type::Integer { .. } => Type::Decimal,
            Type::Date => Type::Timestamp,
            _ => own.clone(),
        };
        let ty = if literals.iter().all(|literal| fit(own, literal).is_some()) { own.clone() } else { wider };
        for literal in literals {
            *literal = fit(&ty, literal).ok_or_else(|| {
                let help = match own {
                    Type::Enum(known) => Some(format!("its labels are {}", name::listed(&known.labels, "and"))),
                    _ if self.model.is_some_and(|model| !model.dialect.enforces_types)
                        && (matches!(literal, Scalar::Bool(_)) || literal.natural_type().is_calendar()) =>
                    {
                        Some(RETYPE.into())
                    }
                    Type::Text(_) => Some("put the value in quotes".into()),
                    _ => None,
                };
                span.error(format!("{subject} is {own} and cannot be compared with `{literal}`")).with_help_if(help)
            })?;
        }
        Ok(ty)
    }
}

fn type_without_a_field(left: &Operand, test: &Test) -> Option<Type> {
    let literal = match test {
        Test::Order(_, Operand::Literal(literal)) => Some(literal),
        Test::OneOf(literals) => literals.first(),
        _ => None,
    };
    match left {
        Operand::Now(moment)
            if moment.is_time_of_day() && literal.is_none_or(|literal| !literal.natural_type().is_calendar()) =>
        {
            Some(Type::Time)
        }
        Operand::Now(_) => Some(Type::Instant),
        Operand::Principal(_) if matches!(test, Test::Matches(_) | Test::Resembles(_)) => Some(Type::TEXT),
        Operand::Principal(_) => literal
            .map(|literal| if literal.natural_type() == Type::Date { Type::Timestamp } else { literal.natural_type() }),
        Operand::Literal(own) => Some(own.natural_type()),
        Operand::Path(_) | Operand::Count(_) => None,
    }
}

fn describe(operand: &Operand) -> String {
    match operand {
        Operand::Path(path) => format!("`{}`", path.text()),
        Operand::Count(related) => format!("`count({})`", related.path.text()),
        Operand::Literal(literal) => format!("`{literal}`"),
        Operand::Principal(path) => format!("`principal.{}`", path.join(".")),
        Operand::Now(_) => "`now`".into(),
    }
}

/// Binds steps that must all be relations, and returns the table that they lead to.
fn follow(model: &Model, mut table: TableId, steps: &mut [Step]) -> Result<TableId, Diagnostic> {
    for step in steps {
        let [member @ Member::Relation(relation)] = *members(model, table, step)? else {
            return Err(step
                .span
                .error(format!("`{}` is a field of `{}`, not a relation", step.name, model[table].entity)));
        };
        resolve(model, table, step, member);
        table = model[relation].to;
    }
    Ok(table)
}

/// Binds a path so that it ends in a column. A relation at its end stands for the related row's key.
fn bind_value(model: &Model, table: TableId, path: &mut Path, null_test: bool) -> Result<(), Diagnostic> {
    let Some((last, relations)) = path.steps.split_last_mut() else {
        return Ok(());
    };
    let table = follow(model, table, relations)?;
    match *members(model, table, last)? {
        [member @ Member::Relation(relation)] => {
            let key = match model[relation].route {
                Route::ToOne(key) => model[key].references.first().filter(|_| null_test),
                _ if null_test => {
                    let error = last.span.error(format!("`{}` leads to many rows, so it is never null", last.name));
                    return Err(error.with_help(format!("test it with `exists({})`", last.name)));
                }
                _ => None,
            };
            resolve(model, table, last, member);
            let target = model[relation].to;
            let mut tail = Path::new(vec![Step::key(last.span.clone())]);
            match key {
                Some(key) => {
                    tail = Path {
                        steps: vec![step_to(model, target, Member::Column(*key), &last.span)],
                        ty: Some(model[target][*key].ty.clone()),
                        optional: false,
                    }
                }
                None => bind_value(model, target, &mut tail, null_test)?,
            }
            path.steps.append(&mut tail.steps);
            path.ty = tail.ty;
        }
        [member @ Member::Column(column), ref others @ ..] if others.is_empty() || null_test => {
            resolve(model, table, last, member);
            path.ty = Some(model[table][column].ty.clone());
        }
        _ => {
            let columns = name::listed(model[table].key.iter().map(|column| model[table][*column].name()), "and");
            return Err(last
                .span
                .error(format!("the key of `{}` has several columns", model[table].entity))
                .with_help(format!("compare {columns} one by one")));
        }
    }
    Ok(())
}

fn members(model: &Model, table: TableId, step: &Step) -> Result<Vec<Member>, Diagnostic> {
    if step.implied && !model[table].key.is_empty() {
        return Ok(model[table].key.iter().copied().map(Member::Column).collect());
    }
    model.members(table, &step.name).map_err(|error| error.at(&step.span))
}

pub(super) fn step_to(model: &Model, table: TableId, member: Member, span: &Span) -> Step {
    let mut step = Step::new(model.member_name(table, member), span.clone());
    resolve(model, table, &mut step, member);
    step
}

/// Records what the step is, and the keys under which an object in memory may hold it.
pub(super) fn resolve(model: &Model, table: TableId, step: &mut Step, member: Member) {
    step.member = Some(member);
    if step.implied && model[table].column("pk").is_some() {
        step.name = model.member_name(table, member);
    }
    step.is_key = matches!(member, Member::Column(column) if model[table].key == [column]);
    step.synonyms = match member {
        Member::Column(column) => {
            model[table][column].aliases.iter().cloned().chain([model[table][column].name().to_owned()]).collect()
        }
        Member::Relation(relation) => {
            let names = [model.member_name(table, member), step.name.clone()];
            let bare = names.iter().filter_map(|name| name.strip_prefix("rel")).map(str::to_lowercase);
            // A column of that name is something else, unless it is the foreign key, which comes last.
            let mut synonyms: Vec<_> = bare
                .filter(|bare| model[table].columns.iter().all(|column| !name::same(column.name(), bare)))
                .collect();
            synonyms.extend(names);
            if let Route::ToOne(key) = model[relation].route
                && let [column] = *model[key].columns
                && model[key].declared
                && model[key].references == model[model[key].parent].key
            {
                synonyms.push(model[table][column].name().to_owned());
            }
            synonyms
        }
    };
    if step.is_key && model[table].column("pk").is_none() {
        step.synonyms.push("pk".into());
    }
    step.synonyms.retain(|synonym| *synonym != step.name);
    step.synonyms.dedup();
}
