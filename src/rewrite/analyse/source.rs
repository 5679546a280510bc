//! Walks a `FROM` clause.

use super::Analyser;
use super::needs::Hazard;
use crate::model::{ColumnId, Kind};
use crate::rewrite::Rewritten;
use crate::rewrite::resolve::bound::{Join, JoinOn, Source, Value};

impl<'r> Analyser<'r> {
    pub(super) fn source(&mut self, source: &'r Source) -> Rewritten<()> {
        let before = self.tally;
        self.tally.row_sources += 1;
        match source {
            Source::Table(usage) if let Some(view) = &self.resolved.uses[*usage].view => {
                self.tally.uses += 1;
                self.nested(view.query)?;
                let is_fallible =
                    |(id, (value, _)): (&ColumnId, &(Value, _))| self.facts_of(*value).fallible.then_some(*id);
                self.out.uses[*usage].fallible = view.columns.iter().filter_map(is_fallible).collect();
            }
            Source::Table(usage) => {
                self.tally.uses += 1;
                // Beneath an outer join, Postgres computes a virtual column as the row leaves its scan.
                if self.env.model[self.resolved.uses[*usage].table].columns.iter().any(|own| own.stored.is_virtual) {
                    self.risk(Hazard::AfterScan, "a virtual column can fail");
                }
                return Ok(());
            }
            Source::Cte { values, .. } => {
                // What fails inside it does so when it is first read, which may be here, even before its walk.
                let may_fail = before.failures > 0 || self.each_of(values).iter().any(|facts| facts.fallible);
                self.tally.failures += usize::from(may_fail);
                return Ok(());
            }
            Source::Join(join) => return self.join(join),
            Source::Derived { query, .. } => self.nested(*query)?,
            Source::Functions { calls, alias, .. } => {
                self.has_oids |= alias.columns.iter().flat_map(|(_, ty)| ty).any(|ty| Kind::is_oid(&ty.name));
                self.exprs(calls)?;
            }
        }
        // It is run when a row arrives from the other side of a join, so that row must be a visible one.
        if self.tally.failures > before.failures {
            self.risk(Hazard::AfterScan, "something in a subquery, view or function in `FROM` can fail");
        }
        Ok(())
    }

    fn join(&mut self, join: &'r Join) -> Rewritten<()> {
        self.source(&join.left)?;
        self.source(&join.right)?;
        for (a, b) in &join.compared {
            let (a, b) = (self.facts_of(*a), self.facts_of(*b));
            if !self.env.knows_operator(None, "=") || a.fallible || b.fallible || !a.kind.compares_safely_with(b.kind) {
                self.tally.failures += 1;
                self.risk(Hazard::InScan, "comparing the columns of `USING` or `NATURAL` can fail");
            }
        }
        if let JoinOn::Condition(condition) = &join.on { self.condition(condition) } else { Ok(()) }
    }
}
