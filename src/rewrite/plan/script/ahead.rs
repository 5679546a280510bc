//! The checks on an updated row that need related rows as they were. A script has those only ahead of the write.

use crate::model::ColumnId;
use crate::rewrite::Rewritten;
use crate::rewrite::analyse::needs::Operation;
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::{Beside, Checks, Values, Writing};
use crate::sql::{Query, Refusal};
use crate::translate::{Change, Earlier, Idiom, Logic, Row, Translated};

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
        let items = columns.iter().map(|id| {
            let value = table[*id].stored.collation.iter().fold(new(*id), |value, name| value.collate(name));
            value.named(table[*id].name())
        });
        let changed = Query::select(items, [], None);
        let (stored, other) = self.rules.stored(row.table, false);
        let is_another = !self.rules.identity(&other).equals(self.rules.identity(row).values);
        let [before, others] = [None, Some(is_another)]
            .map(|filter| Query::select(self.rules.columns(&other, &columns), [stored.clone()], filter));
        let after = Query::from(others.body.union_all(changed.body.clone()));

        let coming = Row { alias: self.rules.fresh_name(), ..writing.row.clone() };
        let update = Writing {
            operation: Operation { assigned: Some(assigned.to_vec()), ..Operation::default() },
            ..writing.clone()
        };
        let beside = Beside {
            outcomes: vec![(row.table, after.clone())],
            earlier: Earlier { changes: vec![Change { table: row.table, before, after }], inserted: Vec::new() },
            looks_ahead: true,
            ..Beside::default()
        };
        let Translated { logic: checks, reads } =
            self.judge(&coming, &beside, |judge| judge.checks_after(&update, &coming, Logic::FALSE))?;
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
        let on_the_changed_row = |permitted: Logic| {
            Logic::test(Query::exists(changed.clone().into_source(&coming.alias), permitted.filter(Idiom::Lookup)))
        };
        Ok(checks.into_iter().map(|(permitted, denial)| (on_the_changed_row(permitted), denial)).collect())
    }
}
