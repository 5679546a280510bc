//! Walks a `FROM` clause, and replaces each table in it.

use super::facts::Facts;
use super::scope::{Column, Columns, Frame, Namespace, Relation};
use super::{Hazard, Rewriter, Rewritten};
use crate::model::TableId;
use crate::sql::{Alias, Expr, Ident, Join, JoinKind, JoinOn, Op, Refusal, Source, TableName};

/// Each table brings its guard, so this bounds the size of the secured statement, and the time to resolve a name.
const MAX_ROW_SOURCES: usize = 2000;

impl Rewriter<'_> {
    pub(super) fn count_row_sources(&mut self, more: usize) -> Rewritten<()> {
        self.row_sources += more;
        if self.row_sources > MAX_ROW_SOURCES {
            return Err(Refusal::too_large(format!("it has more than {MAX_ROW_SOURCES} items in `FROM` and `WITH`")));
        }
        Ok(())
    }

    pub(super) fn sources(&mut self, sources: &mut [Source]) -> Rewritten<Namespace> {
        let mut preceding = vec![Namespace::default()];
        for source in sources {
            let names = self.source(source, &mut preceding)?;
            preceding.iter_mut().try_for_each(|all| all.append(names.clone()))?;
        }
        Ok(preceding.pop().unwrap_or_default())
    }

    /// `preceding` is what stands to its left on this level, which only a lateral item sees.
    fn source(&mut self, source: &mut Source, preceding: &mut Vec<Namespace>) -> Rewritten<Namespace> {
        self.count_row_sources(usize::from(!matches!(source, Source::Join(_))))?;
        let (columns, alias) = match source {
            Source::Named(table, alias) => {
                match self.ctes.iter().enumerate().rfind(|(_, (name, _))| table.schema.is_none() && *name == table.name)
                {
                    Some((place, _)) if place < self.closed_ctes => {
                        let construct = "a `WITH` query in `RETURNING`, which would run again after the write,";
                        return Err(Refusal::unsupported(construct, "read it first, in the same transaction"));
                    }
                    Some((_, (name, columns))) => {
                        let relation = Relation::derived(
                            alias.as_ref().map_or(name, |alias| &alias.name).clone(),
                            columns.clone().aliased(alias.as_ref()),
                        );
                        *source = Source::Cte(name.clone(), alias.take());
                        // What fails inside it does so when it is first read, which may be here, even before its walk.
                        let may_fail = self.failures > 0 || columns.known.iter().any(|column| column.facts.fallible);
                        self.failures += usize::from(may_fail);
                        return Ok(Namespace::of(relation));
                    }
                    None => {
                        let names = self.table(table, alias.as_ref(), preceding)?;
                        *source = Source::Scan(self.scans.len() - 1);
                        return Ok(names);
                    }
                }
            }
            Source::Join(join) => return self.join(join, preceding),
            Source::Derived { lateral, query, alias } => {
                let mut none = Vec::new();
                (self.laterally(if *lateral { preceding } else { &mut none }, |this| this.query(query, false))?, alias)
            }
            Source::Functions { calls, alias, .. } if self.dialect.is_sqlite() => {
                alias.get_or_insert_with(|| Alias::new(&calls.first().map(Expr::column_name).unwrap_or_default()));
                (self.laterally(preceding, |this| this.table_function(calls))?, alias)
            }
            Source::Functions { calls, ordinality, alias } => {
                (self.functions(calls, *ordinality, alias, preceding)?, alias)
            }
            Source::Cte(..) | Source::Scan(_) | Source::Stored(..) => {
                return Err(Refusal::unsupported("a rewritten statement", "send the original"));
            }
        };
        // Before Postgres 16 a subquery needs a name.
        let alias = alias.get_or_insert_with(|| Alias::new(&self.guards.fresh_name()));
        Ok(Namespace::of(Relation::derived(alias.name.clone(), columns.aliased(Some(alias)))))
    }

    /// Walks a subquery or function that sees `preceding`.
    pub(super) fn laterally<T>(
        &mut self,
        preceding: &mut Vec<Namespace>,
        walk: impl FnOnce(&mut Self) -> Rewritten<T>,
    ) -> Rewritten<T> {
        let (level, failures) = (self.frames.len(), self.failures);
        self.frames.extend(preceding.drain(..).map(|names| Frame { names, lateral: true, ..Frame::default() }));
        let walked = walk(self)?;
        preceding.extend(self.frames.drain(level..).map(|frame| frame.names));
        // It is run when a row arrives from the other side of a join, so that row must be a visible one.
        if self.failures > failures {
            self.risk(Hazard::AfterScan);
        }
        Ok(walked)
    }

    pub(super) fn table_id(&self, table: &TableName) -> Rewritten<TableId> {
        self.model.table(table.schema.as_deref(), &table.name).ok_or_else(|| {
            let name = table.schema.iter().chain([&table.name]).map(String::as_str).collect::<Vec<_>>().join(".");
            Refusal::new(
                "unknown table",
                format!("the policy knows no table or view `{name}`"),
                "if it is new, reload the policy; read system catalogs through a privileged handle",
            )
        })
    }

    fn table(&mut self, name: &TableName, alias: Option<&Alias>, preceding: &[Namespace]) -> Rewritten<Namespace> {
        let table = self.table_id(name)?;
        let scan = self.scans.len();
        let columns = self.table_columns(table, Some(scan));
        if alias.is_some_and(|alias| {
            alias.columns.len() > columns.known.len() || alias.columns.iter().any(|(_, ty)| ty.is_some())
        }) {
            return Err(Refusal::new(
                "unknown name",
                format!("the alias list does not fit the columns of `{}`", name.name),
                "if they have changed, reload the policy",
            ));
        }
        // `a.t` and `b.t` may stand side by side, but two subqueries named `t` may not.
        let mut others = preceding.iter().flat_map(|names| &names.relations);
        let clashes = others.any(|other| other.unaliased && other.name == name.name && other.table != Some(table));
        let own = match alias {
            Some(alias) => alias.name.clone(),
            None if clashes => self.guards.fresh_name(),
            None => name.name.clone(),
        };
        let columns = columns.aliased(alias);
        self.add_scan(table, name.only, own.clone(), &columns);
        Ok(Namespace::of(Relation {
            name: own,
            columns,
            table: Some(table),
            scan: Some(scan),
            unaliased: alias.is_none(),
        }))
    }

    fn join(&mut self, join: &mut Join, preceding: &mut Vec<Namespace>) -> Rewritten<Namespace> {
        let left = self.source(&mut join.left, preceding)?;
        preceding.push(left);
        let mut right = self.source(&mut join.right, preceding)?;
        let mut names = preceding.pop().unwrap_or_default();

        let (lefts, rights) = (std::mem::take(&mut names.unpadded), std::mem::take(&mut right.unpadded));
        let (unpadded, narrowed) = match join.kind {
            JoinKind::Inner => ([lefts.as_slice(), &rights].concat(), [lefts, rights].concat()),
            JoinKind::Left => (lefts, rights),
            JoinKind::Right => (rights, lefts),
            JoinKind::Full => (Vec::new(), Vec::new()),
        };
        let shared = match &join.on {
            JoinOn::Using(columns, _) => columns.clone(),
            JoinOn::Natural => names
                .columns
                .known
                .iter()
                .map(|column| column.name.clone())
                .filter(|name| right.columns.find(name, self.dialect).is_some())
                .collect(),
            JoinOn::Cross | JoinOn::Condition(_) => Vec::new(),
        };
        if matches!(join.on, JoinOn::Natural) && (names.columns.open || right.columns.open) {
            self.implicit_equality(Facts::UNKNOWN, Facts::UNKNOWN)?;
        }
        let merged = shared
            .iter()
            .map(|name| self.merge(name, join.kind, &mut names.columns, &mut right.columns))
            .collect::<Rewritten<Vec<_>>>()?;
        names.merged |= !merged.is_empty();
        names.coalesced.extend(shared.into_iter().filter(|_| join.kind == JoinKind::Full));
        names.columns.known.splice(0..0, merged.iter().cloned());
        names.append(right)?;

        match &mut join.on {
            JoinOn::Using(_, Some(alias)) => {
                names.relations.push(Relation::derived(alias.clone(), Columns { known: merged, open: false }))
            }
            JoinOn::Condition(condition) => {
                self.frames.push(Frame { names, ..Frame::default() });
                *condition = self
                    .condition(Some(condition.take()), &narrowed, join.kind == JoinKind::Inner)?
                    .unwrap_or(Expr::TRUE);
                names = self.frames.pop().map(|frame| frame.names).unwrap_or_default();
            }
            _ => {}
        }
        let Some(alias) = &join.alias else {
            return Ok(Namespace { unpadded, ..names });
        };
        names.columns.known.iter_mut().for_each(|column| column.direct = false);
        Ok(Namespace::of(Relation::derived(alias.name.clone(), names.columns.aliased(Some(alias)))))
    }

    /// Takes a column of `USING` out of both sides, and gives the one that replaces them.
    fn merge(&mut self, name: &Ident, kind: JoinKind, left: &mut Columns, right: &mut Columns) -> Rewritten<Column> {
        let [a, b] = [left, right].map(|side| {
            match side.known.iter().position(|column| self.dialect.same_name(&column.name, name)) {
                Some(place) => side.known.remove(place),
                None => Column::computed(name.clone(), Facts::UNKNOWN),
            }
        });
        self.implicit_equality(a.facts, b.facts)?;
        let facts = a.facts.or(b.facts);
        Ok(match kind {
            JoinKind::Inner | JoinKind::Left => Column { facts, direct: false, ..a },
            JoinKind::Right => Column { facts, direct: false, ..b },
            JoinKind::Full => Column::computed(name.clone(), facts),
        })
    }

    fn implicit_equality(&mut self, a: Facts, b: Facts) -> Rewritten<()> {
        if !self.operator(&Op::plain("="))? || a.fallible || b.fallible || !a.kind.compares_safely_with(b.kind) {
            self.failures += 1;
            self.risk(Hazard::InScan);
        }
        Ok(())
    }
}
