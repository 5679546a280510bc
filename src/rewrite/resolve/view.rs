//! Binds the definition of a view that follows its tables, as if the caller had written it there.

use super::Resolver;
use super::bound::{Value, View};
use super::position::Position;
use super::scope::Scope;
use crate::model::{Follows, TableId};
use crate::rewrite::Rewritten;
use crate::sql::{self, Refusal};

const MAX_NESTED_VIEWS: usize = 32;
const KIND: &str = "view";

impl Resolver<'_> {
    /// None for any other table.
    pub(super) fn view(&mut self, table: TableId, outer: &Scope<'_>, is_locked: bool) -> Rewritten<Option<View>> {
        let Follows::Definition(definition) = self.env.model.follows(table) else { return Ok(None) };
        let Some(definition) = definition else {
            let cause = format!("the saved model lacks the definition of the view `{}`", self.env.model[table].entity);
            return Err(Refusal::new(KIND, cause, "save it again with `rowguard model --save`"));
        };
        self.out.reliance.unnamed.insert(table);
        self.open_views += 1;
        let view = self.definition(table, definition, outer, is_locked);
        self.open_views -= 1;
        view.map(Some).map_err(|refusal| match refusal.kind {
            KIND => refusal,
            _ => self.of_view(table, &format!("cannot be secured ({})", refusal.without_its_lead()), ""),
        })
    }

    fn definition(&mut self, table: TableId, text: &str, outer: &Scope<'_>, is_locked: bool) -> Rewritten<View> {
        if self.open_views > MAX_NESTED_VIEWS {
            return Err(Refusal::too_large(format!("views are nested more than {MAX_NESTED_VIEWS} deep")));
        }
        let (described, dialect) = (&self.env.model[table], self.env.dialect);
        let written = sql::parse(text, dialect)?.query;
        // Postgres locks nothing through a view of a union, and neither through a `WITH` query.
        let escapes_the_lock = is_locked && !matches!(written.body, sql::Body::Select(_));
        let position = if is_locked && !escapes_the_lock { Position::Locked } else { Position::Inner };
        let (query, given) = self.query(&written, &outer.without_ctes(), position)?;
        let names = || described.columns.iter().map(|column| column.name());
        let has_its_names = !given.is_open && names().eq(given.known.iter().map(|own| &*own.name).take(names().len()));
        let columns = described.column_ids().enumerate().map(|(place, id)| {
            let own = given.known.get(place).filter(|_| !given.is_open);
            (id, own.map_or((Value::Unknown, None), |own| (own.value, own.handed_on)))
        });
        Ok(View { query, needs_a_with: escapes_the_lock || !has_its_names, columns: columns.collect() })
    }

    /// No rule of its tables would judge such a write.
    pub(super) fn refuse_writing_through(&self, table: TableId) -> Rewritten<()> {
        if !self.env.model.follows_its_tables(table) {
            return Ok(());
        }
        Err(self.of_view(table, "follows its tables, and takes no writes", "write to its table, or "))
    }

    fn of_view(&self, table: TableId, fault: &str, other_way: &str) -> Refusal {
        let entity = &self.env.model[table].entity;
        let way_out =
            format!("{other_way}set `trusted = true` for it in rowguard.toml, so that its own rules alone count");
        Refusal::new(KIND, format!("the view `{entity}` {fault}"), way_out)
    }
}
