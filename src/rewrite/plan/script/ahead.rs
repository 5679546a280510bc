//! The checks on an updated row that need it, or related rows, as they were. A script has those only ahead of the write.

use crate::model::{ColumnId, TableId};
use crate::rewrite::Rewritten;
use crate::rewrite::analyse::needs::Operation;
use crate::rewrite::denial::Denial;
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::{Beside, Checks, Values, Writing};
use crate::sql::{Expr, Query, Refusal, Source, Subquery};
use crate::translate::{Change, Earlier, Idiom, Logic, Old, Reads, Row, Translated};

impl Planner<'_> {
    /// The checks on `row` as it will be with the values in `new`.
    pub(in crate::rewrite::plan) fn checks_ahead(
        &mut self,
        row: &Row,
        new: Values<'_>,
        writing: &Writing,
    ) -> Rewritten<Checks> {
        let (table, assigned) = (&self.env.model[row.table], writing.operation.assigned());
        let columns = self.env.drift.present(self.env.model, row.table);
        let coming = self.coming(row, new, writing);
        let change = Change { table: row.table, before: coming.before.clone(), after: coming.after.clone() };
        let beside = Beside {
            outcomes: vec![(row.table, coming.after.clone())],
            earlier: Earlier { changes: vec![change], inserted: Vec::new() },
            looks_ahead: true,
            old: Some(row.clone()),
            ..Beside::default()
        };
        let Translated { logic: checks, reads } =
            self.judge(&coming.row, &beside, |judge| judge.checks_after(&coming.update, &coming.row, Logic::FALSE))?;
        self.reads.tested.extend(reads.tested);

        let may_matter =
            |id: &ColumnId| (assigned.contains(id) || table[*id].is_derived()) && self.is_consulted(row.table, *id);
        if checks.is_empty() || reads.tables.is_empty() && !columns.iter().any(may_matter) {
            return Ok(Checks::new());
        }
        if reads.own.iter().any(|id| table[*id].is_derived()) || !reads.tables.is_empty() {
            let construct = format!(
                "an update of `{}` under a rule that looks for the principal in it through a view or by a generated column",
                table.entity
            );
            return Err(Refusal::unsupported(
                &construct,
                "let the rule read stored columns, or use a privileged handle",
            ));
        }
        // In an upsert, these checks would see the statement's earlier rows.
        self.reads.tables.extend((!writing.is_one_row).then_some(row.table));
        Ok(coming.judged_by(checks))
    }

    /// Whether a trigger, a cascade, a view or a generated column makes anything of the change that is read.
    pub(in crate::rewrite::plan) fn follows_from_the_write(
        &self,
        Writing { row, operation, .. }: &Writing,
        reads: &Reads,
    ) -> bool {
        let (model, table, assigned) = (self.env.model, &self.env.model[row.table], operation.assigned());
        let follows = |(read, id): (TableId, ColumnId)| {
            let (read_table, name) = (&model[read], model[read][id].name());
            let may_cascade = model.keys_of(read).map(|key| &model[key]).any(|key| {
                key.parent == row.table
                    && key.columns.contains(&id)
                    && key.references.iter().any(|own| assigned.contains(own))
            });
            table.sets_on_update(read_table, name)
                || may_cascade
                || read_table.is_view_of(table)
                || read == row.table && table[id].is_derived()
        };
        reads.own.iter().map(|id| (row.table, *id)).chain(reads.related.iter().copied()).any(follows)
    }

    /// The checks of saving, if they compare with the old row. That is right only if the row is stored as it is foreseen here.
    pub(in crate::rewrite::plan) fn checks_against_old(
        &mut self,
        row: &Row,
        new: Values<'_>,
        writing: &Writing,
    ) -> Rewritten<Checks> {
        let compares = self.rules.compares_with_old(row.table);
        if !compares && !writing.has_exemptions() {
            return Ok(Checks::new());
        }
        let (table, coming) = (&self.env.model[row.table], self.coming(row, new, writing));
        let judged = |this: &mut Self, outcomes| {
            let beside = Beside { outcomes, old: Some(row.clone()), ..Beside::default() };
            this.judge(&coming.row, &beside, |judge| match compares {
                true => judge.checks_of_save(&coming.update, &coming.row, Logic::FALSE),
                false => vec![judge.check_of_what_is_left(&coming.update, (&coming.row, &Old::Unset), Logic::FALSE)],
            })
        };
        let Translated { logic: checks, reads } = judged(self, Vec::new())?;
        self.reads.tables.extend(reads.related.iter().map(|(read, _)| *read));
        if !compares && !writing.is_foreseen_only_alone {
            return Ok(coming.judged_by(checks));
        }
        if !compares {
            return Ok(coming.judged_by(judged(self, vec![(row.table, coming.after.clone())])?.logic));
        }
        let refusal = |what: &str, way_out| {
            Refusal::unsupported(
                &format!("an update of `{}` under rules that read both `old` and {what}", table.entity),
                way_out,
            )
        };
        if self.follows_from_the_write(writing, &reads) {
            let what = "what a trigger, a cascade, a view or a generated column makes of the change";
            return Err(refusal(
                what,
                "let the rules read columns that the update assigns, or use a privileged handle",
            ));
        }
        if !writing.assigns_what_is_read(&reads) {
            return Ok(coming.judged_by(checks));
        }
        let mut checks = coming.judged_by(judged(self, vec![(row.table, coming.after.clone())])?.logic);
        // Each row is foreseen beside the others as they were.
        if !writing.operation.inserts() {
            let rows = Query::select([Expr::count()], [Source::cte(&self.env.name("matched"))], None);
            let is_alone = Logic::test(rows.into_expr(Subquery::Scalar).op("=", Expr::number(1)));
            let reason = "its rules read both `old` and an assigned column of other rows, so update one row at a time";
            checks.insert(0, (is_alone, Denial::new(&table.entity, None, "save", None).because(reason)));
        } else if !writing.is_one_row {
            return Err(refusal("an assigned column of other rows", "send one row at a time"));
        }
        Ok(checks)
    }

    fn coming(&mut self, row: &Row, new: Values<'_>, writing: &Writing) -> Coming {
        let (table, columns) = (&self.env.model[row.table], self.env.drift.present(self.env.model, row.table));
        let items = columns.iter().map(|id| {
            let value = table[*id].stored.collation.iter().fold(new(*id), |value, name| value.collate(name));
            value.named(table[*id].name())
        });
        let changed = Query::select(items, [], None);
        let (stored, other) = self.rules.stored(row.table, false);
        let is_another = !self.rules.identity(&other).equals(self.rules.identity(row).values);
        let [before, others] = [None, Some(is_another)]
            .map(|filter| Query::select(self.rules.columns(&other, &columns), [stored.clone()], filter));
        let operation = Operation { assigned: Some(writing.operation.assigned().to_vec()), ..Operation::default() };
        Coming {
            row: Row { alias: self.rules.fresh_name(), ..writing.row.clone() },
            update: Writing { operation, ..writing.clone() },
            after: others.body.union_all(changed.body.clone()).into(),
            before,
            changed,
        }
    }
}

/// One row as an update will leave it.
struct Coming {
    row: Row,
    changed: Query,
    /// The write, without what an upsert inserts.
    update: Writing,
    /// The table's rows without the change, and with it.
    before: Query,
    after: Query,
}

impl Coming {
    fn judged_by(&self, checks: Checks) -> Checks {
        let passes = |permitted: Logic| {
            Logic::test(Query::exists(
                self.changed.clone().into_source(&self.row.alias),
                permitted.filter(Idiom::Lookup),
            ))
        };
        checks.into_iter().map(|(permitted, denial)| (passes(permitted), denial)).collect()
    }
}
