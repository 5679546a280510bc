//! Which rules have decided something in the author's tests.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use super::database::AnyTransaction;
use super::rows::Rows;
use super::target::Target;
use crate::explain::describe;
use crate::model::Member;
use crate::policy::{Evaluator, Login, RuleList};
use crate::rewrite::usage::{self, Use};
use crate::rule::Permissions;
use crate::sql::{Body, Expr, Select};
use crate::text::Span;
use crate::{Explanation, Policy};

/// What tells one written rule from another.
pub(super) type Place = (PathBuf, usize);

pub(super) fn place(span: &Span) -> Place {
    (span.file.path.clone(), span.range.start)
}

pub(crate) struct Coverage {
    pub rule_count: usize,
    /// Each with its text.
    unreached: BTreeMap<Place, (Span, String)>,
}

impl Coverage {
    pub fn new(policy: &Policy) -> Self {
        let mut unreached = BTreeMap::new();
        for target in Target::all_in(&[policy]) {
            for rule in target.access(policy).rules.iter().filter(|rule| !rule.span.range.is_empty()) {
                unreached
                    .entry(place(&rule.span))
                    .or_insert_with(|| (rule.span.clone(), describe(rule, policy.language)));
            }
        }
        Self { rule_count: unreached.len(), unreached }
    }

    pub fn unreached(&self) -> impl Iterator<Item = &(Span, String)> {
        self.unreached.values()
    }

    pub fn add_decision(&mut self, explanation: &Explanation) {
        if let Some(rule) = explanation.deciding_rule() {
            self.unreached.remove(&place(&rule.span));
        }
    }

    /// Counts the rules that decide on some row of a table that the statement uses, for what it does there.
    pub async fn add_statement(
        &mut self,
        sql: &str,
        login: &Login,
        database: &mut AnyTransaction<'_>,
    ) -> sqlx::Result<()> {
        let Some(model) = &login.policy.model else { return Ok(()) };
        for (table, usage) in usage::of(sql, &Evaluator::new(login)).unwrap_or_default() {
            let rules = login.policy.rules_of(table);
            let path = |column| rules.path(model, Member::Column(column));
            let (read, write, save) = (Permissions::READ, Permissions::WRITE, Permissions::SAVE);
            let asked: Vec<(RuleList, _)> = match usage {
                Use::Read => model[table]
                    .column_ids()
                    .map(path)
                    .chain([&rules.entity])
                    .map(|list| (list.clone(), read))
                    .collect(),
                Use::Delete => vec![(rules.entity.clone(), Permissions::DELETE)],
                Use::Update(columns) => {
                    let fields = columns.into_iter().map(|column| (path(column).or(&rules.entity), write));
                    fields.chain([(rules.entity.clone(), save)]).collect()
                }
                Use::Insert(columns) => {
                    let fields = columns.into_iter().map(|column| (path(column).clone(), write));
                    fields
                        .chain([
                            (rules.manager.clone(), Permissions::CREATE),
                            (login.policy.with_saving(&rules.entity), save),
                        ])
                        .collect()
                }
            };
            for (rules, permission) in asked {
                self.add_rows(Rows::new(model, table), login, &rules, permission, database).await?;
            }
        }
        Ok(())
    }

    async fn add_rows(
        &mut self,
        mut rows: Rows<'_>,
        login: &Login,
        rules: &RuleList,
        permission: Permissions,
        database: &mut AnyTransaction<'_>,
    ) -> sqlx::Result<()> {
        let rules: Vec<_> = rules.iter().filter(|rule| login.is_concerned(rule, permission)).collect();
        // No stored row tells what it was before, so such a rule counts once a statement has been judged by it.
        for rule in rules.iter().filter(|rule| rule.condition.reads_the_old_row()) {
            self.unreached.remove(&place(&rule.span));
        }
        if !rules.iter().any(|rule| self.unreached.contains_key(&place(&rule.span))) {
            return Ok(());
        }
        // An unconditional rule needs no row, which matters for an insert into an empty table.
        let mut deciding = BTreeSet::new();
        if rules.first().is_some_and(|rule| matches!(rule.condition, crate::rule::Condition::Constant(true))) {
            deciding.insert(0);
        } else {
            let cases = rules
                .iter()
                .enumerate()
                .map(|(number, rule)| (rows.applies(login, rule, permission), Expr::number(number)));
            let first = Expr::case(cases.collect::<Vec<_>>(), None);
            let distinct = Select { distinct: Some(Vec::new()), ..Select::new([first], [rows.source()], None) };
            let numbers = rows.fetch(Body::from(distinct).into(), database).await?.concat();
            deciding.extend(numbers.iter().filter_map(|number| number.text().parse::<usize>().ok()));
        }
        for rule in deciding.into_iter().filter_map(|number| rules.get(number)) {
            self.unreached.remove(&place(&rule.span));
        }
        Ok(())
    }
}
