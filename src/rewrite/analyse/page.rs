//! Whether a query is a page of one table, and nothing more: `ORDER BY created DESC LIMIT 20`.

use super::Analyser;
use super::needs::Page;
use crate::model::ColumnId;
use crate::rewrite::ids::UseId;
use crate::rewrite::resolve::bound::{Body, Expr, Key, Meaning, Query, Reference, Select, Source, Value};
use crate::sql::{self, Literal};

impl<'r> Analyser<'r> {
    pub(super) fn note_page(&mut self, query: &'r Query) {
        if let Body::Select(select) = &query.body
            && let [Source::Table(usage)] = *select.from
        {
            self.out.uses[usage].page = self.page(query, select, usage);
            let is_indexed = |reference: &Reference| match reference.meaning {
                Meaning::Column { value: Value::Stored(table, id), .. } => self.env.model[table][id].stored.indexed,
                _ => self.resolved.uses[usage].view.is_none(),
            };
            let terms = self.resolved.conjuncts.within(select.filter.conjuncts);
            let has_an_index = terms.flat_map(|term| self.resolved.references.within(term.references)).any(is_indexed);
            self.out.uses[usage].is_read_whole = !has_an_index;
        }
    }

    fn page(&self, query: &'r Query, select: &Select, id: UseId) -> Option<Page<'r>> {
        let (usage, limit) = (&self.resolved.uses[id], constant(query.limit.as_ref()?)?);
        let offset = query.offset.as_ref().map_or(Some(None), |offset| constant(offset).map(Some))?;
        let order =
            query.order.iter().map(|own| Some((self.sorted_column(&own.key, select, id)?, own.direction.as_slice())));
        let order: Vec<_> = order.collect::<Option<_>>()?;
        let first = &self.env.model[usage.table][order.first()?.0];
        let is_on_that_column = |conjunct| {
            let mut references = self.resolved.references.within(self.resolved.conjuncts[conjunct].references);
            self.out.conjuncts[conjunct].gates.is_empty()
                && references.all(|own| own.name == first.name() || !own.reaches(select.filter.level + 1))
        };
        let page = Page { order, limit, offset, views: Vec::new() };
        let suits = self.can_page(id, &page)
            && keeps_its_rows(query, select)
            && select.items.iter().all(|item| self.is_value(&item.term.expr))
            && self.out.uses[id].narrowing.len() == select.filter.conjuncts.ids().len()
            && select.filter.conjuncts.ids().all(is_on_that_column);
        suits.then_some(page)
    }

    /// Of a view, it is its table that has the index.
    pub(super) fn can_page(&self, id: UseId, page: &Page<'_>) -> bool {
        let usage = &self.resolved.uses[id];
        let follows_index = page.order.first().is_some_and(|(first, direction)| {
            // An index gives its own order of nulls, or the reverse of it.
            (usage.view.is_some() || self.env.model[usage.table][*first].stored.indexed)
                && direction.iter().all(|word| matches!(*word, "ASC" | "DESC"))
        });
        follows_index && usage.has_distinct_names && usage.system_columns.is_empty()
    }

    /// The table's column that a key is, if the caller knows it by its own name.
    fn sorted_column(&self, key: &Key, select: &Select, id: UseId) -> Option<ColumnId> {
        let name_of =
            |expr: &Expr| if let Expr::Column(own) = expr { Some(&self.resolved.references[*own].name) } else { None };
        let name = match key {
            Key::Value(expr) => name_of(expr)?,
            Key::Output(sql::Expr::Column(parts), Some(Value::Stored(..) | Value::Defined(_))) => {
                let name = parts.last()?;
                let mut items = select.items.iter().filter(|item| item.name.as_ref() == Some(name));
                Some(name).filter(|_| items.all(|item| name_of(&item.term.expr) == Some(name)))?
            }
            Key::Output(..) | Key::List(_) => return None,
        };
        let usage = &self.resolved.uses[id];
        let field = usage.fields.iter().find(|field| *field.name == **name)?;
        (self.env.model[usage.table][field.id].name() == name).then_some(field.id)
    }

    fn is_value(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Column(id) => {
                !matches!(&self.resolved.references[*id].meaning, Meaning::Row(row) if row.cast.is_some())
            }
            Expr::Star(_) | Expr::Literal(_) | Expr::Param(_) => true,
            Expr::Cast(inner, _) => self.is_value(inner),
            _ => false,
        }
    }
}

/// Whether no clause but `WHERE` and `LIMIT` has a say in which rows it gives.
pub(super) fn keeps_its_rows(query: &Query, select: &Select) -> bool {
    select.distinct.is_none()
        && select.group.is_empty()
        && select.having.conjuncts.ids().len() == 0
        && query.locks.is_empty()
        && !query.with_ties
}

fn constant(bound: &Expr) -> Option<sql::Expr> {
    match bound {
        Expr::Param(number) => Some(sql::Expr::Param(*number)),
        Expr::Literal(number @ Literal::Number(_)) => Some(sql::Expr::Literal(number.clone())),
        _ => None,
    }
}
