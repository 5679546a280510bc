//! Rules that judge the row as stored.
//!
//! They see related rows as the statement leaves them. Those that speak of the principal must also pass with related
//! rows as they were, or an outsider could store the very row that makes them an admin.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::Judge;
use crate::model::TableId;
use crate::policy::RuleList;
use crate::rule::{Effect, Permissions};
use crate::sql::Refusal;
use crate::translate::{Earlier, Logic, Old, Outlook, Row, Translated, Translator};

type Fails<'f> = &'f dyn Fn(&mut Translator<'_>) -> Logic;

impl Judge<'_, '_> {
    pub(super) fn denies_as_stored(
        &mut self,
        rules: &RuleList,
        permission: Permissions,
        row: &Row,
        old: &Old,
    ) -> Logic {
        let is_personal = self.rules.speak_of_the_principal(rules, permission);
        let denies = |own: &mut Translator<'_>| own.decides(rules, permission, row, Effect::Deny, |_| Logic::FALSE);
        self.fails_as_stored((row, old), is_personal, &denies)
    }

    /// Whether `fails` holds for the row. `is_personal` if one of its rules speaks of the principal.
    pub(super) fn fails_as_stored(&mut self, (row, old): (&Row, &Old), is_personal: bool, fails: Fails<'_>) -> Logic {
        let Translated { logic: denies, reads } = self.fails_beside_outcomes(fails, (row, old), None);
        if matches!(denies, Logic::Constant(_)) {
            return denies.and(Logic::Constant(!self.beside.looks_ahead));
        }
        if !self.model.dialect.sees_its_own_writes {
            self.refuse_other_names(&reads.tables);
        }
        let written = self.beside.writings.iter().map(|writing| writing.row.table);
        self.findings.reread.extend(written.filter(|table| reads.tables.contains(table)));
        self.findings.need_written_rows |= !self.findings.reread.is_empty();

        let (denies, earlier) = (denies.and(Logic::Constant(!self.beside.looks_ahead)), &self.beside.earlier);
        let is_changed =
            |read: &TableId| earlier.changes.iter().any(|change| self.model[*read].shows(&self.model[change.table].id));
        let shown: Vec<_> = reads.tables.into_iter().filter(is_changed).collect();
        if shown.is_empty() || !is_personal {
            return denies;
        }
        // A view of the written table has no stand-in, which whoever reads the record refuses.
        self.also_reads
            .tables
            .extend(shown.into_iter().filter(|read| earlier.changes.iter().all(|own| own.table != *read)));
        let as_they_were = self.fails_beside_outcomes(fails, (row, old), Some(earlier.clone()));
        self.also_reads.tested.extend(as_they_were.reads.tested);
        denies.or(as_they_were.logic)
    }

    fn fails_beside_outcomes(
        &mut self,
        fails: Fails<'_>,
        (row, old): (&Row, &Old),
        earlier: Option<Earlier>,
    ) -> Translated {
        let outlook = Some(Rc::new(Outlook { stand_ins: self.beside.outcomes.clone(), earlier, old: old.clone() }));
        self.rules.record_with(outlook, row, fails)
    }

    /// A check on the stored row sees what the statement writes only under the very name that it is written by.
    fn refuse_other_names(&mut self, read: &BTreeSet<TableId>) {
        let written = self.beside.writings.iter().map(|writing| writing.row.table);
        let mut pairs = written.flat_map(|written| read.iter().map(move |read| [written, *read]));
        if let Some(pair) = pairs.find(|[written, read]| self.model.overlap(*written, *read)) {
            let [written, read] = pair.map(|table| &self.model[table].entity);
            let construct = format!("a write to `{written}` under a rule that reads the same rows as `{read}`");
            self.findings.refusal = Some(Refusal::of_another_name(&construct));
        }
    }
}
