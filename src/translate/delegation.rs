//! Translates `may`: the other row's rules stand in its place, as if they were written there.
//!
//! Where that would spell the same rules out too often, each entity's answer becomes a set of keys that is made once.

use std::collections::BTreeMap;

use super::scope::Scope;
use super::walk::Walk;
use super::{Idiom, Logic, Row, Translator};
use crate::model::Route;
use crate::policy::RuleList;
use crate::rule::{COPIES_OF_A_WALK, Condition, Delegation, Effect, May, Permissions, Question, Related};
use crate::sql::{Cte, Expr, Ident, Item, Query, Source, Subquery};

/// Past either, a `may` is answered by sets. Postgres plans each `EXISTS` under an `OR` twice, so depth counts too.
const MAX_SPELLED_OUT: usize = 24;
const MAX_NESTED: usize = 10;

/// How the `may`s within a `may` are answered.
#[derive(Default)]
pub(super) enum Answers {
    #[default]
    Undecided,
    SpelledOut,
    Shared(Sets),
}

#[derive(Default)]
pub(super) struct Sets {
    /// For each question and what an unknown answer is taken for, the set's name or the answer for all rows.
    known: BTreeMap<(Question, bool), Result<Ident, bool>>,
    queries: Vec<Cte>,
    /// Where queries cannot be shared, each hands all sets so far to the next, as the columns of a row of this name.
    carrier: Ident,
}

/// How many `may`s an answer spells out, and how deep they nest.
#[derive(Clone, Copy, Default)]
struct Size {
    copies: usize,
    depth: usize,
}

impl<'a> Translator<'a> {
    pub(super) fn may(&mut self, may: &May, scope: Scope<'_>, doubt: bool) -> Logic {
        let (row, question) = (scope.row, (scope.row.table, may.permission));
        // The sets hold related rows, and the row at hand may differ from its version there.
        let names = self.identifying(row.table).filter(|_| scope.is_related);
        let granted = match (&self.answers, names) {
            (Answers::Shared(_), Some(names)) => self.is_in_its_set(question, row, &names, doubt),
            (Answers::Undecided, Some(names)) => {
                let mut asked = BTreeMap::new();
                let Size { copies, depth } = self.size_of(question, &mut asked);
                let granted = if copies > MAX_SPELLED_OUT && self.repeats_itself(&asked, copies) || depth > MAX_NESTED {
                    self.by_sets(question, row, &names, doubt)
                } else {
                    self.answers = Answers::SpelledOut;
                    self.granted(row, may.permission, doubt)
                };
                self.answers = Answers::Undecided;
                granted
            }
            _ => self.granted(row, may.permission, doubt),
        };
        if may.counts_new_rows { granted.or(self.is_new(row)) } else { granted }
    }

    /// Whether the entity's rules grant, taking that to be `doubt` where it is unknown.
    pub(super) fn granted(&mut self, row: &Row, permission: Permissions, doubt: bool) -> Logic {
        // Such a view's own rules only narrow.
        if self.model.follows_its_tables(row.table) {
            return Logic::FALSE;
        }
        // Where the rules on reading are those on writing, it is the latter that may recur.
        let is_as_writing =
            self.recurs((row.table, Permissions::WRITE)) && self.are_alike(row.table, [permission, Permissions::WRITE]);
        let permission = if is_as_writing { Permissions::WRITE } else { permission };
        let question = (row.table, permission);
        let Some(walk) = self.recurs(question).then(|| self.walk_of(question, doubt)).flatten() else {
            return self.granted_in(Scope::of(row), permission, doubt);
        };
        let inherits = self.in_either_form(doubt, |this| this.leads_to_a_goal(&walk, row));
        let few = self.granted_in(Scope { inherits: Some((question, &inherits)), ..Scope::of(row) }, permission, doubt);
        if self.has_new_rows(row.table) { few } else { self.or_all_at_once(few, &walk, row) }
    }

    /// The answer to a `may` by which its entity's rules recur; none for any other `exists`.
    pub(super) fn inherits(&mut self, related: &Related, scope: Scope<'_>, doubt: bool) -> Option<Logic> {
        let question @ (table, permission) = related.condition.question()?;
        related.only_relation().filter(|own| self.rules_of(table).recursions.get(&permission) == Some(own))?;
        match scope.inherits {
            Some((own, inherits)) if own == question && scope.row.alias == scope.this.alias => Some(inherits.clone()),
            _ => self.walk_of(question, doubt).map(|walk| self.leads_to_a_goal(&walk, scope.row)),
        }
    }

    fn granted_in(&mut self, scope: Scope<'_>, permission: Permissions, doubt: bool) -> Logic {
        self.outcome(&self.rules_of(scope.row.table).entity, permission, scope, (Effect::Grant, doubt), |_| {
            Logic::FALSE
        })
    }

    /// A goal is a row that needs to inherit nothing. Any other leads on if it is granted once it does inherit.
    fn walk_of(&mut self, question @ (table, permission): Question, doubt: bool) -> Option<Walk> {
        let (relation, row) = (*self.rules_of(table).recursions.get(&permission)?, self.some_row(table));
        let [granted, leads_on] = [false, true].map(|only_inherits| {
            let inherits = Logic::Constant(only_inherits);
            let scope = Scope { inherits: Some((question, &inherits)), only_inherits, ..Scope::of(&row) };
            self.without_rechecks(|this| this.granted_in(scope, permission, doubt))
        });
        let counts_new_rows = matches!(self.model[relation].route, Route::ToOne(key) if self.model[key].declared);
        let is_a_goal = if counts_new_rows { granted.or(self.is_new(&row)) } else { granted };
        Some(Walk { relation, row, is_a_goal, leads_on, answers: Some((question, doubt)) })
    }

    /// The `may`s in the principal's rules.
    fn delegations(&self, (table, permission): Question) -> Vec<Delegation<'a>> {
        let rules = &self.rules_of(table).entity;
        let implied = self.implied(rules, permission);
        let all = self.evaluator.login.rules(rules, permission).flat_map(|rule| rule.condition.delegations());
        all.filter(|own| !own.directly_in.is_some_and(|own| implied.iter().any(|other| std::ptr::eq(*other, own))))
            .collect()
    }

    fn recurs(&self, question @ (table, permission): Question) -> bool {
        self.rules_of(table).recursions.contains_key(&permission)
            && self.delegations(question).iter().any(|own| own.leaf.question() == Some(question))
    }

    /// The `may`s that add nothing to another in the same run of grants. Whoever may write may read.
    pub(super) fn implied<'r>(&self, rules: &'r RuleList, permission: Permissions) -> Vec<&'r Related>
    where
        'a: 'r,
    {
        let (mut implied, mut run) = (Vec::new(), Vec::<(&Related, Permissions)>::new());
        for rule in self.evaluator.login.rules(rules, permission) {
            if rule.effect == Effect::Deny {
                run.clear();
                continue;
            }
            for choice in rule.condition.choices() {
                let Condition::Exists(related) = choice else { continue };
                let Some((_, asked)) = related.condition.question() else { continue };
                let covers = |wide, narrow| wide == narrow || (wide, narrow) == (Permissions::READ, Permissions::WRITE);
                let mut alike = run.iter().filter(|(other, _)| other.path.is_same(&related.path));
                if alike.clone().any(|(_, known)| covers(*known, asked)) {
                    implied.push(&**related);
                    continue;
                }
                implied.extend(alike.find(|(_, known)| covers(asked, *known)).map(|(other, _)| *other));
                run.push((related, asked));
            }
        }
        implied
    }

    fn size_of(&self, question: Question, known: &mut BTreeMap<Question, Size>) -> Size {
        if let Some(size) = known.get(&question) {
            return *size;
        }
        let (mut size, mut times) = (Size::default(), 1);
        for Delegation { leaf, copies, .. } in self.delegations(question) {
            let asked = match leaf {
                Condition::Readable(relation) => Some((self.model[*relation].from, Permissions::READ)),
                may => may.question(),
            };
            match asked {
                Some(asked) if asked != question => {
                    let inner = self.size_of(asked, known);
                    size.copies = size.copies.saturating_add(copies.saturating_mul(inner.copies.saturating_add(1)));
                    size.depth = size.depth.max(inner.depth + 1);
                }
                _ => times = COPIES_OF_A_WALK,
            }
        }
        size.copies = size.copies.saturating_mul(times);
        known.insert(question, size);
        size
    }

    /// Whether so many copies are far more than the `may`s that are written.
    fn repeats_itself(&self, asked: &BTreeMap<Question, Size>, copies: usize) -> bool {
        copies > 2 * asked.keys().map(|own| self.delegations(*own).len()).sum::<usize>()
    }

    fn by_sets(&mut self, question: Question, row: &Row, names: &[Ident], doubt: bool) -> Logic {
        self.answers = Answers::Shared(Sets { carrier: self.fresh_name(), ..Sets::default() });
        let rows = self.rows_granted(question, doubt, |this, row| this.items(row, names), true);
        let Answers::Shared(Sets { queries, .. }) = std::mem::take(&mut self.answers) else {
            return Logic::Constant(doubt);
        };
        rows.map_or_else(Logic::Constant, |rows| {
            let rows = self.ahead_of_rechecks(Query { with: queries, ..rows }, None);
            self.is_among(row, names, rows, false)
        })
    }

    /// The rows for which the rules grant, or the answer if it is the same for all.
    fn rows_granted(
        &mut self,
        (table, permission): Question,
        doubt: bool,
        items: impl FnOnce(&Self, &Row) -> Vec<Item>,
        reads_the_carrier: bool,
    ) -> Result<Query, bool> {
        let alias = self.fresh_name();
        let (source, row) = self.all_rows(table, alias, true);
        match self.without_rechecks(|this| this.granted(&row, permission, doubt)) {
            Logic::Constant(truth) => Err(truth),
            granted => {
                let carrier = self.carrier().filter(|_| reads_the_carrier);
                Ok(Query::select(items(self, &row), carrier.into_iter().chain([source]), granted.filter(Idiom::Lookup)))
            }
        }
    }

    /// The row that holds the sets so far.
    fn carrier(&self) -> Option<Source> {
        let Answers::Shared(sets) = &self.answers else { return None };
        let last = sets.queries.last().filter(|_| !self.model.dialect.shares_named_queries)?;
        Some(Source::cte_as(&last.name, &sets.carrier))
    }

    fn is_in_its_set(&mut self, question: Question, row: &Row, names: &[Ident], doubt: bool) -> Logic {
        self.unknowns += 1;
        let name = match self.set_of(question, names, doubt) {
            Ok(name) => name,
            Err(truth) => return Logic::Constant(truth),
        };
        match &self.answers {
            Answers::Shared(Sets { carrier, .. }) if !self.model.dialect.shares_named_queries => {
                let place = Expr::call("instr", vec![Expr::column(carrier, &name), self.encoded(row, names)]);
                Logic::test(place.op(">", Expr::number(0)))
            }
            _ => self.is_among(row, names, Query::select([Expr::star()], [Source::cte(&name)], None), false),
        }
    }

    fn set_of(&mut self, question: Question, names: &[Ident], doubt: bool) -> Result<Ident, bool> {
        if let Answers::Shared(sets) = &self.answers
            && let Some(known) = sets.known.get(&(question, doubt))
        {
            return known.clone();
        }
        let (name, is_shared) = (self.fresh_name(), self.model.dialect.shares_named_queries);
        let items = |this: &Self, row: &Row| match is_shared {
            true => this.items(row, names),
            false => vec![Expr::call("group_concat", vec![this.encoded(row, names)]).into()],
        };
        let (rows, earlier) = (self.rows_granted(question, doubt, items, false), self.carrier());
        let Answers::Shared(sets) = &mut self.answers else { return Err(doubt) };
        let known = rows.map(|rows| {
            let query = if is_shared {
                rows
            } else {
                let own = rows.into_expr(Subquery::Scalar).named(&name);
                Query::select(
                    earlier.iter().map(|_| Expr::star().into()).chain([own]).collect::<Vec<_>>(),
                    earlier,
                    None,
                )
            };
            sets.queries.push(Cte { materialized: Some(true), ..query.into_cte(name.clone()) });
            name
        });
        sets.known.insert((question, doubt), known.clone());
        known
    }

    /// The row as a text that is part of no other row's.
    fn encoded(&self, row: &Row, names: &[Ident]) -> Expr {
        if names == self.model[row.table].identity {
            return self.identity(row).encoded();
        }
        self.key(row.table, names.iter().map(|name| Expr::column(&row.alias, name)).collect()).encoded()
    }
}
