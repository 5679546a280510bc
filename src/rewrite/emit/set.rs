//! The `SET` clause.

use super::Emitter;
use crate::rewrite::ids::QueryId;
use crate::rewrite::plan::planned::{self, Checked, Set, Shielded, Typing};
use crate::rewrite::resolve::bound;
use crate::sql::{Alias, Assignment, Body, Expr, Item, JoinKind, JoinOn, Query, Source, Subquery, Target};

impl Emitter<'_> {
    pub(super) fn set(&self, set: &Set<'_>) -> Vec<Assignment> {
        let plain = set.others.iter().map(|own| Assignment {
            targets: self.targets(own),
            value: self.row_of(own).map_or_else(|| self.value(&own.value), |(row, _)| row.into_expr(Subquery::Scalar)),
        });
        set.checked.iter().map(|checked| self.checked(checked)).chain(plain).collect()
    }

    fn value(&self, value: &Shielded<'_>) -> Expr {
        self.shielded(value.expr, &value.shield)
    }

    fn targets(&self, assignment: &planned::Assignment<'_>) -> Vec<Target> {
        let targets = assignment.targets.iter().map(|(target, within)| Target {
            column: target.name.clone(),
            within: within.iter().map(|part| part.map(|subscript| self.value(subscript))).collect(),
        });
        targets.collect()
    }

    /// The subquery of `(a, b) = (SELECT …)`.
    fn row_of(&self, planned::Assignment { targets, value }: &planned::Assignment<'_>) -> Option<(Query, QueryId)> {
        let (bound::Expr::Subquery(_, id), 2..) = (value.expr, targets.len()) else { return None };
        let Some(shadow) = &value.shield.shadow else { return Some((self.query(*id), *id)) };
        let name = self.env.name_of("shielded", *id);
        let own = self.query(*id).into_lateral(&name);
        Some((Query::select([Expr::Star(vec![name])], [shadow.clone(), own], None), *id))
    }

    /// Its subquery computes exactly one row of values. With none, no check would run.
    fn checked(&self, Checked { check, name, foreseen, carriers }: &Checked<'_>) -> Assignment {
        let (mut items, mut from): (Vec<Item>, Option<Source>) = (Vec::new(), None);
        for (carrier, typings) in carriers {
            let values = match self.row_of(carrier) {
                Some((row, id)) if carrier.value.shield.shadow.is_none() && self.resolved.queries[id].reads_no_row => {
                    self.join_row(&mut from, self.run_once(row, ("carried", id), None), id, typings.len())
                }
                Some((row, id)) => self.join_row(&mut from, row, id, typings.len()),
                None => vec![self.value(&carrier.value)],
            };
            items.extend(
                values.into_iter().zip(typings).map(|(value, (name, typing))| typed(value, typing).named(name)),
            );
        }
        let values: Vec<_> = items.iter().map(|item| Expr::column(name, &item.name())).collect();
        let computed = Query::select(items, from, None).fenced().into_source(name);
        let from = [computed].into_iter().chain(foreseen.clone());
        Assignment {
            targets: carriers.iter().flat_map(|(carrier, _)| self.targets(carrier)).collect(),
            value: Query::select(values, from, Some(check.clone())).into_expr(Subquery::Scalar),
        }
    }

    /// Adds the subquery to `from`, and returns its columns: null if it has no row.
    fn join_row(&self, from: &mut Option<Source>, row: Query, id: QueryId, width: usize) -> Vec<Expr> {
        let name = self.env.name_of("row", id);
        let alias = Alias { columns: (0..width).map(|place| (format!("{name}_{place}"), None)).collect(), name };
        let values = alias.columns.iter().map(|(name, _)| Expr::column(&alias.name, name)).collect();
        let one_row = || Query::from(Body::Select(Box::default())).into_source(&self.env.name_of("one", id));
        let row = Source::Derived { lateral: false, query: row.into(), alias: Some(alias) };
        *from = Some(from.take().unwrap_or_else(one_row).join(JoinKind::Left, row, JoinOn::Condition(Expr::TRUE)));
        values
    }
}

fn typed(value: Expr, typing: &Typing) -> Expr {
    match typing {
        Typing::Needless => value,
        Typing::Own => value.one_value(),
        Typing::Cast(ty) => value.cast(ty.clone()).one_value(),
        Typing::Text(ty) => value.cast(ty.clone()).collate_by_default().one_value(),
        Typing::Like(null) => value.coalesce(null.clone()),
        Typing::Default(default) => default.clone().one_value(),
    }
}
