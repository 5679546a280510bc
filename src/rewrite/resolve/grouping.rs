//! `GROUP BY`: which columns it holds, and the keys of which tables.

use super::Resolver;
use super::scope::{Found, Grouping, Scope};
use crate::model::{ColumnId, Dialect, TableKind};
use crate::rewrite::Rewritten;
use crate::rewrite::ids::UseId;
use crate::sql::written::{Expr, Item, Select};
use crate::sql::{Form, Literal, Part};

type Origin = (UseId, ColumnId);

impl Grouping {
    /// What applies within `GROUP BY` itself.
    pub fn of_its_own_keys(&self) -> Self {
        Self { has_a_whole_row: self.has_a_whole_row, ..Self::default() }
    }
}

impl Resolver<'_> {
    pub(super) fn grouping(&self, select: &Select, scope: &Scope<'_>) -> Rewritten<Grouping> {
        let (dialect, mut everywhere, mut columns) = (self.env.dialect, Vec::new(), Vec::new());
        for key in &select.group {
            everywhere.extend(self.in_every_set(key, &select.items, scope, &mut columns)?);
        }
        let mut keys = select.group.iter().flat_map(|key| listed_keys(key).unwrap_or(std::slice::from_ref(key)));
        let has_a_whole_row = keys.any(|key| match key {
            Expr::Column(parts) => {
                item_named_by(key, &select.items, scope, dialect).is_none() && scope.row(parts).is_some()
            }
            other => matches!(other, Expr::Star(_)),
        });
        let has_its_key = |usage: &UseId| {
            let table = &self.env.model[self.out.uses[*usage].table];
            (table.key_is_unique || table.kind == TableKind::Parent && !table.key.is_empty())
                && table.key.iter().all(|id| everywhere.contains(&(*usage, *id)))
        };
        let by_key = everywhere.iter().map(|(usage, _)| *usage).filter(|_| dialect.groups_strictly).filter(has_its_key);
        Ok(Grouping { has_a_whole_row, columns, by_key: by_key.collect() })
    }

    /// The columns that are in each of the key's grouping sets. Those that are in any are added to `anywhere`.
    fn in_every_set(
        &self,
        key: &Expr,
        items: &[Item],
        scope: &Scope<'_>,
        anywhere: &mut Vec<Origin>,
    ) -> Rewritten<Vec<Origin>> {
        if let Expr::Syntax(Form::Clause | Form::Row, parts) = key
            && let [Part::Word(open @ ("(" | "GROUPING SETS (" | "ROLLUP (" | "CUBE (")), Part::List(keys), _] =
                &**parts
        {
            let each =
                keys.iter().map(|key| self.in_every_set(key, items, scope, anywhere)).collect::<Rewritten<Vec<_>>>()?;
            let is_common = |origin: &Origin| match *open {
                "(" => true,
                "GROUPING SETS (" => each.iter().all(|set| set.contains(origin)),
                _ => false,
            };
            return Ok(each.iter().flatten().copied().filter(is_common).collect());
        }
        let value = item_named_by(key, items, scope, self.env.dialect).unwrap_or_else(|| column_in(key));
        let Some(Expr::Column(parts)) = value else { return Ok(Vec::new()) };
        let origin = match scope.find(&parts)?.found {
            Found::Column(frame, column) if frame.level == scope.level() => column.origin,
            _ => None,
        };
        anywhere.extend(origin);
        Ok(Vec::from_iter(origin))
    }
}

/// None unless the key names an item of the select list. Then that item, if it is sure to be a plain column.
pub(super) fn item_named_by(key: &Expr, items: &[Item], scope: &Scope<'_>, dialect: Dialect) -> Option<Option<Expr>> {
    let is_input = |name: &str| scope.frame.is_some_and(|frame| frame.names.columns.find(name, dialect).is_some());
    match key {
        Expr::Literal(Literal::Number(position)) => {
            Some(position.parse().ok().and_then(|position| item_at(items, position, scope)))
        }
        Expr::Column(parts)
            if let [name] = parts.as_slice()
                && !is_input(name) =>
        {
            items.iter().find(|item| dialect.same_name(&item.name(), name)).map(|item| column_in(&item.expr))
        }
        _ => None,
    }
}

fn column_in(expr: &Expr) -> Option<Expr> {
    matches!(expr, Expr::Column(_)).then(|| expr.clone())
}

/// The column at a position of the select list, counted from 1 with each `*` spelled out.
fn item_at(items: &[Item], position: usize, scope: &Scope<'_>) -> Option<Expr> {
    let mut before = position.checked_sub(1)?;
    for item in items {
        before -= match &item.expr {
            Expr::Star(qualifiers) => match scope.spelled_star(qualifiers).ok()?? {
                spelled if before < spelled.len() => return spelled.into_iter().nth(before).map(Expr::Column),
                spelled => spelled.len(),
            },
            Expr::Field(_, None) => return None,
            other if before == 0 => return column_in(other),
            _ => 1,
        };
    }
    None
}

/// `GROUP BY (a, b)` groups by `a` and `b`.
pub(super) fn listed_keys(key: &Expr) -> Option<&[Expr]> {
    let Expr::Syntax(Form::Row, parts) = key else { return None };
    if let [Part::Word("("), Part::List(keys), _] = parts.as_slice() { Some(keys) } else { None }
}
