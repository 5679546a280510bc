//! Translates rules into SQL, for one principal.
//!
//! All that depends on the principal alone is decided here and folded away. What was assumed on the way is
//! recorded, so that the SQL can serve every principal of whom the same holds.

mod array;
mod attribute;
mod carried;
mod comparison;
mod conception;
mod count;
mod delegation;
mod earlier;
mod glob;
mod input;
mod items;
mod json;
mod key;
mod kin;
mod logic;
mod operand;
mod outline;
mod reads;
mod recheck;
mod relation;
mod scope;
mod sea_query;
mod shown;
mod sqlite;
mod value;
mod walk;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crate::model::{ColumnId, ForeignKeyId, Member, Model, RelationId, TableId};
use crate::policy::{Evaluator, Policy, RuleList};
use crate::rule::{Condition, Effect, Permissions, Related, Root};
use crate::sql::{Expr, Ident, Source, TableName};
pub(crate) use conception::NewRows;
use delegation::Answers;
pub(crate) use earlier::{Change, Earlier, Old, Outlook};
pub(crate) use input::{Assumptions, Carried, Input, Values};
pub(crate) use logic::{Idiom, Logic};
pub(crate) use reads::{Reads, Translated};
pub(crate) use recheck::{Holding, Preliminaries, have_run};
use scope::Scope;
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
    followed: Vec<(ForeignKeyId, Row)>,
    /// Whether Postgres may test the conditions again, on a row that another transaction has changed.
    pub is_rechecked: bool,
    pub holding: Holding,
    pub preliminaries: Preliminaries,
    /// How often a condition has read another row than the one in scope.
    outward_reads: usize,
    /// The principal's lists that are being gone through, the outermost first.
    lists: Vec<items::List>,
    answers: Answers,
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
            is_rechecked: false,
            holding: Holding::Never,
            preliminaries: Preliminaries::default(),
            outward_reads: 0,
            lists: Vec::new(),
            answers: Answers::Undecided,
        }
    }

    /// One that goes on with these names, and is in the midst of nothing.
    fn apart(&self) -> Self {
        Self {
            names: self.names,
            is_rechecked: self.is_rechecked,
            holding: self.holding.clone(),
            ..Self::new(self.model, self.evaluator, self.new_rows, self.prefix)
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
        self.stored_as(table, only, alias)
    }

    fn stored_as(&self, table: TableId, only: bool, alias: Ident) -> (Source, Row) {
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
        self.outcome(
            rules,
            permission,
            Scope { is_outermost: true, ..Scope::of(row) },
            (effect, effect == Effect::Deny),
            otherwise,
        )
    }

    /// Likewise, taking the answer to be `doubt` where it is unknown.
    fn outcome(
        &mut self,
        rules: &RuleList,
        permission: Permissions,
        scope: Scope<'_>,
        (effect, doubt): (Effect, bool),
        otherwise: impl FnOnce(&mut Self) -> Logic,
    ) -> Logic {
        let (login, implied) = (self.evaluator.login, self.implied(rules, permission));
        let scope = Scope { implied: &implied, ..scope };
        let mut runs: Vec<(bool, Vec<Logic>)> = Vec::new();
        let mut settled = None;
        for rule in login.rules(rules, permission) {
            if scope.is_outermost {
                self.looks_back = self.earlier().is_some() && rule.condition.speaks_of_the_principal();
            }
            let counts = |choice: &&Condition| {
                !scope.only_inherits || rule.effect == Effect::Deny || choice.asks((scope.this.table, permission))
            };
            let choices = rule.condition.choices().iter().filter(counts);
            let applies = Logic::any(choices.map(|choice| self.holds(choice, scope, (rule.effect == effect) == doubt)));
            match (applies, runs.last_mut()) {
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
        let by_rules = self.entity_rules_decide(row, permission, effect);
        match effect {
            Effect::Grant => by_rules.or(self.is_new(row)),
            Effect::Deny => by_rules.and(!self.is_new(row)),
        }
    }

    /// Likewise, as if the row were not new.
    pub fn entity_rules_decide(&mut self, row: &Row, permission: Permissions, effect: Effect) -> Logic {
        let rules = self.rules_of(row.table);
        let recurs = !rules.recursions.is_empty() && self.earlier().is_none();
        if effect == Effect::Grant && (recurs || self.model.follows_its_tables(row.table)) {
            return self.granted(row, permission, false);
        }
        self.decides(&rules.entity, permission, row, effect, |_| Logic::FALSE)
    }

    /// Whether any of `rules` that is for the principal and about the permission has this effect.
    pub fn has_a_rule(&self, rules: &RuleList, permission: Permissions, effect: Effect) -> bool {
        self.evaluator.login.rules(rules, permission).any(|rule| rule.effect == effect)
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

    /// Whether the principal has the very same rules of the entity's on both permissions.
    pub fn are_alike(&self, table: TableId, permissions: [Permissions; 2]) -> bool {
        let rules = &self.rules_of(table).entity;
        let [a, b] = permissions.map(|own| self.evaluator.login.rules(rules, own).map(std::ptr::from_ref));
        a.eq(b)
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

    #[cfg(feature = "cli")]
    pub fn holds_for(&mut self, condition: &Condition, row: &Row, doubt: bool) -> Logic {
        self.holds(condition, Scope::of(row), doubt)
    }

    /// Whether the condition is true, taking it to be `doubt` where it is unknown.
    fn holds(&mut self, condition: &Condition, scope: Scope<'_>, doubt: bool) -> Logic {
        match condition {
            Condition::Constant(truth) => Logic::Constant(*truth),
            Condition::Not(inner) => !self.holds(inner, scope, !doubt),
            Condition::All(parts) => Logic::all(parts.iter().map(|part| self.holds(part, scope, doubt))),
            Condition::Any(parts) => Logic::any(parts.iter().map(|part| self.holds(part, scope, doubt))),
            Condition::Compare(_) | Condition::Exists(_)
                if matches!(self.old(), Old::Judged) && condition.reads_the_old_row() =>
            {
                Logic::Constant(!doubt)
            }
            Condition::Compare(comparison) => self.test(scope, doubt, |this| this.compare(comparison, scope, doubt)),
            Condition::Exists(related) => self.test(scope, doubt, |this| this.exists(related, scope, doubt)),
            Condition::May(may) => self.may(may, scope, doubt),
            Condition::Readable(relation) => self.readable(*relation, scope.row, doubt),
            Condition::Refuses(kin) => self.refuses(kin, scope.row, doubt),
            Condition::First(cases) => {
                let cases = cases.iter().map(|(when, then)| (self.holds(when, scope, doubt == *then), *then));
                Logic::first_of(cases.collect(), Logic::FALSE)
            }
            Condition::Shared(inner) => self.holds(inner, scope, doubt),
            Condition::Attribute(test) => self.test(scope, doubt, |this| this.attribute(test, scope.row, doubt)),
            // Rules on a table have the last three spelled out.
            Condition::Unknown | Condition::Has(_) | Condition::Identifies(_) | Condition::Privilege(_) => {
                Logic::Constant(doubt)
            }
        }
    }

    fn exists(&mut self, related: &Related, scope: Scope<'_>, doubt: bool) -> Logic {
        let Related { path, condition } = related;
        if scope.implied.iter().any(|own| std::ptr::eq(*own, related)) {
            return Logic::FALSE;
        }
        if let Root::List(list) = &path.root {
            return self.some_item_of(list, condition, scope, doubt);
        }
        self.inherits(related, scope, doubt).unwrap_or_else(|| {
            let start = self.start_of(path, scope);
            self.across(&self.moves(path), start, &mut |this, end| this.holds(condition, scope.at(end, path), doubt))
        })
    }

    /// One test of a condition, which is marked if it reads another row than the one in scope.
    fn test(&mut self, scope: Scope<'_>, doubt: bool, test: impl Fn(&mut Self) -> Logic) -> Logic {
        let (names, outward_reads) = (self.names, self.outward_reads);
        let holds = self.in_either_form(doubt, test);
        let reads_outward = self.outward_reads > outward_reads && self.reads_rows_outside(&holds, scope.row, names);
        if reads_outward { holds.correlated() } else { holds }
    }

    /// What `test` gives for a row that may be rechecked, and for one that is held.
    fn in_either_form(&mut self, doubt: bool, test: impl Fn(&mut Self) -> Logic) -> Logic {
        let form = |this: &mut Self| this.with_parents(doubt, &test);
        self.unless_held(form, form)
    }

    /// What `test` gives, but `doubt` if it reads a parent that is too new for the statement to see.
    fn with_parents(&mut self, doubt: bool, test: impl FnOnce(&mut Self) -> Logic) -> Logic {
        let first = self.followed.len();
        let holds = test(self);
        let followed: BTreeMap<_, _> = self.followed.drain(first..).collect();
        match &holds {
            Logic::Constant(_) => holds,
            // Without the parent it comes to `doubt` by itself.
            Logic::Related(related)
                if related.negated == doubt && !related.pairs.is_empty() && !holds.is_correlated() =>
            {
                holds
            }
            _ => {
                let is_missing = followed.into_iter().map(|(key, row)| !self.has_its_parent(key, &row));
                holds.unless_unknown(Logic::any(is_missing), doubt)
            }
        }
    }

    fn readable(&mut self, relation: RelationId, row: &Row, doubt: bool) -> Logic {
        let rules = self.rules_of(row.table).path(self.model, Member::Relation(relation));
        let denies = self.outcome(rules, Permissions::READ, Scope::of(row), (Effect::Deny, !doubt), |_| Logic::FALSE);
        self.granted(row, Permissions::READ, doubt).or(self.is_new(row)).and(!denies)
    }
}
