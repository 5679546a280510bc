//! Translates rules into SQL, for one principal.
//!
//! All that depends on the principal alone is decided here and folded away. What was assumed on the way is
//! recorded, so that the SQL can serve every principal of whom the same holds.

mod attribute;
mod carried;
mod comparison;
mod conception;
mod earlier;
mod input;
mod logic;
mod outline;
mod reads;
mod relation;
mod sea_query;
mod sqlite;
mod value;

use std::collections::BTreeSet;
use std::rc::Rc;

use crate::model::{ColumnId, ForeignKeyId, Member, Model, RelationId, TableId};
use crate::policy::{Evaluator, Policy, RuleList};
use crate::rule::{Condition, Effect, Permissions};
use crate::sql::{Expr, Ident, Source, TableName};
pub(crate) use conception::NewRows;
pub(crate) use earlier::{Change, Earlier, Outlook};
pub(crate) use input::{Assumptions, Carried, Input};
pub(crate) use logic::{Idiom, Logic};
pub(crate) use reads::{Reads, Translated};
pub(crate) use sqlite::{as_stored, json_items};
pub(crate) use value::InputValue;

/// A row that a guard speaks of, by the name that it has in SQL.
#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub table: TableId,
    pub alias: Ident,
    /// Whether it is read from the table itself, and so has system columns.
    pub stored: bool,
    /// Whether it may be a version that another transaction committed after the statement began.
    pub may_be_newer: bool,
}

impl Row {
    /// A row of the table itself, as the statement's snapshot has it.
    pub fn stored(table: TableId, alias: impl Into<Ident>) -> Self {
        Self { table, alias: alias.into(), stored: true, may_be_newer: false }
    }
}

pub(crate) struct Translator<'a> {
    pub model: &'a Model,
    evaluator: &'a Evaluator<'a>,
    /// The tables into which the transaction has inserted.
    new_rows: &'a BTreeSet<TableId>,
    /// The start of every name that is made up here.
    prefix: &'a str,
    names: usize,
    pub assumptions: Assumptions,
    /// How many comparisons have turned out to be unknown.
    unknowns: usize,
    reads: Reads,
    outlook: Option<Rc<Outlook>>,
    /// Whether the rule that is being translated reads related rows as they were before the statement.
    looks_back: bool,
    /// The foreign keys that have been followed up from a row that may be newer than its parents.
    followed: Vec<ForeignKeyId>,
}

impl<'a> Translator<'a> {
    pub fn new(
        model: &'a Model,
        evaluator: &'a Evaluator<'a>,
        new_rows: &'a BTreeSet<TableId>,
        prefix: &'a str,
    ) -> Self {
        Self {
            model,
            evaluator,
            new_rows,
            prefix,
            names: 0,
            assumptions: Assumptions::default(),
            unknowns: 0,
            reads: Reads::default(),
            outlook: None,
            looks_back: false,
            followed: Vec::new(),
        }
    }

    /// A name that neither the caller nor another guard uses.
    pub fn fresh_name(&mut self) -> Ident {
        self.names += 1;
        format!("{}{}", self.prefix, self.names)
    }

    /// The table as it is stored, under a fresh name.
    pub fn stored(&mut self, table: TableId, only: bool) -> (Source, Row) {
        let alias = self.fresh_name();
        (Source::stored(TableName::of(&self.model[table].id, only), alias.clone()), Row::stored(table, alias))
    }

    pub fn column(&self, row: &Row, column: ColumnId) -> Expr {
        Expr::column(&row.alias, self.model[row.table][column].name())
    }

    pub fn columns(&self, row: &Row, columns: &[ColumnId]) -> Vec<Expr> {
        columns.iter().map(|column| self.column(row, *column)).collect()
    }

    pub fn rules_of(&self, table: TableId) -> &'a crate::policy::TableRules {
        self.evaluator.login.policy.rules_of(table)
    }

    /// Whether the decision of `rules` is `effect`; `otherwise` is the answer where none applies.
    pub fn decides(
        &mut self,
        rules: &RuleList,
        permission: Permissions,
        row: &Row,
        effect: Effect,
        otherwise: impl FnOnce(&mut Self) -> Logic,
    ) -> Logic {
        let login = self.evaluator.login;
        let mut runs: Vec<(bool, Vec<Logic>)> = Vec::new();
        let mut settled = None;
        for rule in login.rules(rules, permission) {
            self.looks_back = self.earlier().is_some() && rule.condition.speaks_of_the_principal();
            match (self.holds(&rule.condition, row, rule.effect == Effect::Deny), runs.last_mut()) {
                (Logic::Constant(false), _) => {}
                (Logic::Constant(true), _) => {
                    settled = Some(Logic::Constant(rule.effect == effect));
                    break;
                }
                (applies, Some((wanted, run))) if *wanted == (rule.effect == effect) => run.push(applies),
                (applies, _) => runs.push((rule.effect == effect, vec![applies])),
            }
        }
        let last = settled.unwrap_or_else(|| otherwise(self));
        Logic::first_of(runs.into_iter().map(|(wanted, run)| (Logic::any(run), wanted)).collect(), last)
    }

    /// Whether the entity's rules decide on `effect`. For a row that is new in the transaction, they grant.
    pub fn entity_decides(&mut self, row: &Row, permission: Permissions, effect: Effect) -> Logic {
        let by_rules = self.decides(&self.rules_of(row.table).entity, permission, row, effect, |_| Logic::FALSE);
        match effect {
            Effect::Grant => by_rules.or(self.is_new(row)),
            Effect::Deny => by_rules.and(!self.is_new(row)),
        }
    }

    pub fn visible(&mut self, row: &Row) -> Logic {
        self.entity_decides(row, Permissions::READ, Effect::Grant)
    }

    /// Whether the path's own rules deny.
    pub fn path_denies(&mut self, row: &Row, member: Member, permission: Permissions) -> Logic {
        self.decides(self.rules_of(row.table).path(self.model, member), permission, row, Effect::Deny, |_| Logic::FALSE)
    }

    /// Whether the decision on a path is `effect`: that of its own rules, or else the entity's.
    pub fn path_decides(&mut self, row: &Row, member: Member, permission: Permissions, effect: Effect) -> Logic {
        let rules = self.rules_of(row.table).path(self.model, member);
        self.decides(rules, permission, row, effect, |this| this.entity_decides(row, permission, effect))
    }

    pub fn policy(&self) -> &'a Policy {
        &self.evaluator.login.policy
    }

    pub fn zone(&self) -> chrono_tz::Tz {
        self.evaluator.login.policy.zone
    }

    /// The place of the rule behind a denial, if only one can be. With `needs_a_grant`, so can the lack of a rule.
    pub fn sole_denier(&self, rules: &RuleList, permission: Permissions, needs_a_grant: bool) -> Option<String> {
        let rules: Vec<_> = self.evaluator.login.rules(rules, permission).collect();
        let last = rules.iter().position(|rule| matches!(rule.condition, Condition::Constant(true)));
        let mut denies =
            rules.iter().take(last.map_or(usize::MAX, |last| last + 1)).filter(|rule| rule.effect == Effect::Deny);
        let sole = denies.next().filter(|_| denies.next().is_none() && (last.is_some() || !needs_a_grant));
        sole.map(|rule| rule.span.to_string())
    }

    /// Whether the condition is true, taking it to be `doubt` where it is unknown.
    fn holds(&mut self, condition: &Condition, row: &Row, doubt: bool) -> Logic {
        match condition {
            Condition::Constant(truth) => Logic::Constant(*truth),
            Condition::Not(inner) => !self.holds(inner, row, !doubt),
            Condition::All(parts) => Logic::all(parts.iter().map(|part| self.holds(part, row, doubt))),
            Condition::Any(parts) => Logic::any(parts.iter().map(|part| self.holds(part, row, doubt))),
            Condition::Compare(comparison) => {
                self.with_parents(row, doubt, |this| this.compare(comparison, row, doubt))
            }
            Condition::Exists(related) => self.with_parents(row, doubt, |this| {
                this.exists(&related.path.steps, row, &mut |this, end| this.holds(&related.condition, end, doubt))
            }),
            Condition::Readable(relation) => self.readable(*relation, row),
            Condition::First(cases) => {
                let cases = cases.iter().map(|(when, then)| (self.holds(when, row, doubt == *then), *then));
                Logic::first_of(cases.collect(), Logic::FALSE)
            }
            Condition::Shared(inner) => self.holds(inner, row, doubt),
            Condition::Attribute(test) => self.with_parents(row, doubt, |this| this.attribute(test, row, doubt)),
            // Rules on a table have the last three spelled out.
            Condition::Unknown | Condition::Has(_) | Condition::Identifies(_) | Condition::Privilege(_) => {
                Logic::Constant(doubt)
            }
        }
    }

    /// What `test` gives, but `doubt` if it reads a parent that is too new for the statement to see.
    fn with_parents(&mut self, row: &Row, doubt: bool, test: impl FnOnce(&mut Self) -> Logic) -> Logic {
        let first = self.followed.len();
        let holds = test(self);
        let followed: BTreeSet<_> = self.followed.drain(first..).collect();
        match &holds {
            Logic::Constant(_) => holds,
            // Without the parent it comes to `doubt` by itself.
            Logic::Related(related) if related.negated == doubt && !holds.is_correlated() => holds,
            _ => {
                holds.unless_unknown(Logic::any(followed.into_iter().map(|key| !self.has_its_parent(key, row))), doubt)
            }
        }
    }

    fn readable(&mut self, relation: RelationId, row: &Row) -> Logic {
        self.visible(row).and(!self.path_denies(row, Member::Relation(relation), Permissions::READ))
    }
}
