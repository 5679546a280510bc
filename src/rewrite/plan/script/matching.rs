//! `UPDATE` and `DELETE` in a script. A plain secured read finds their rows and computes their values.

use super::{Scripted, unqualified};
use crate::rewrite::Rewritten;
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::Beside;
use crate::rewrite::plan::planned::{Action, Course, Matched, PlannedWrite, Statement, Step};
use crate::rewrite::resolve::bound::{Assignment, Matching};
use crate::rewrite::secured::Role;
use crate::sql::{self, Expr, Query, Source, Target};
use crate::translate::{Carried, Idiom, Row};

impl<'r> Planner<'r> {
    pub(super) fn script_of_update(
        &mut self,
        scripted: &Scripted<'r>,
        matching: &'r Matching,
        set: &'r [Assignment],
    ) -> Rewritten<(PlannedWrite<'r>, Course<'r>)> {
        let (writing, matched) = (&scripted.writing, self.matched(matching, set));
        let row = Row { alias: self.rules.fresh_name(), ..writing.row.clone() };
        let values = || {
            set.iter()
                .flat_map(|own| &own.targets)
                .zip(matched.values.iter().map(|(_, name)| Expr::column(&matched.name, name)))
        };
        let given = |id| values().find(|(target, _)| target.column == id).map_or(Expr::NULL, |(_, value)| value);
        // With a `FROM`, SQLite computes the values of all rows before it changes one.
        let (mut check, _) = self.check_of_update(&row, &given, writing, &Beside::default())?;
        let set = values().map(|(target, value)| sql::Assignment {
            targets: vec![Target { column: target.name.clone(), within: Vec::new() }],
            value: check.take().into_iter().fold(value, Expr::only_if),
        });
        let filter = Some(self.rules.identity(&row).equals(identity_of(&matched)));
        let action = Action::Finished(sql::Action::Update {
            set: set.collect(),
            from: vec![Source::cte(&matched.name)],
            filter,
        });

        let beside = Beside { writings: std::slice::from_ref(writing), ..Beside::default() };
        let ((check, _), returned) = (self.check_of_written(scripted, &beside)?, self.returned(scripted));
        let (collected, steps) = self.write_and_look_back(scripted, check, returned, Vec::new());
        Ok((
            PlannedWrite { collected, ..PlannedWrite::new(row.alias, action) },
            Course::Script { matched: Some(matched), steps },
        ))
    }

    /// The first step checks the rows and collects their identities, and the last deletes those.
    pub(super) fn script_of_delete(
        &mut self,
        scripted: &Scripted<'r>,
        matching: &'r Matching,
    ) -> Rewritten<(PlannedWrite<'r>, Course<'r>)> {
        let (writing, matched) = (&scripted.writing, self.matched(matching, &[]));
        let (stored, row) = self.rules.stored(writing.row.table, false);
        let checks = self.judge(&row, &Beside::default(), |judge| judge.checks_of_delete(&row))?;
        let (check, identity) = (self.enforce(checks.logic, &row, writing), self.rules.identity(&row));
        let (items, is_matched) =
            ([identity.encoded()].into_iter().chain(check), identity.equals(identity_of(&matched)));
        let found = Query::select(items, [Source::cte(&matched.name), stored], Some(is_matched));
        let found = Step::own(found, Role { collects: vec![Carried::Written], ..Role::default() });
        let mut steps = vec![Step { has_the_callers_with: true, ..found }];

        let filter =
            Some(self.rules.is_listed(&self.rules.identity(&writing.row), Carried::Written).sql(Idiom::Lookup));
        let action = Action::Finished(sql::Action::Delete { from: Vec::new(), filter });
        let (mut planned, mut role) =
            (PlannedWrite::new(writing.row.alias.clone(), action), Role { counts: true, ..Role::default() });
        // The masks judge the rows as they were, so those are read before they go.
        if let Some(statement) = self.returned(scripted) {
            let awaits = Role { returns: true, awaits_delete: true, ..Role::default() };
            steps.push(Step { statement, role: awaits, has_the_callers_with: false });
            planned.collected.push(self.rules.identity_by(row.table, unqualified).encoded().into());
            role.collects.push(Carried::Deleted);
        }
        steps.push(Step { statement: Statement::Write(scripted.id), role, has_the_callers_with: false });
        Ok((planned, Course::Script { matched: Some(matched), steps }))
    }

    fn matched(&mut self, matching: &'r Matching, set: &'r [Assignment]) -> Matched<'r> {
        let values = set.iter().map(|assignment| (&assignment.value.expr, self.rules.fresh_name())).collect();
        let mut identity = Vec::new();
        if let Some(scan) = matching.scan {
            for value in self.rules.identity(&self.uses[scan].masks.row).values {
                let name = self.rules.fresh_name();
                self.uses[scan].extras.push(value.named(&name));
                identity.push(Expr::column(&self.resolved.uses[scan].alias, &name).into());
            }
        }
        Matched { name: self.env.name("matched"), matching, values, identity }
    }
}

fn identity_of(matched: &Matched<'_>) -> Vec<Expr> {
    matched.identity.iter().map(|item| Expr::column(&matched.name, &item.name())).collect()
}
