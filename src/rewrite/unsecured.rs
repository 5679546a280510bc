//! What the handles need of a statement without its guards.

use super::secured::Secured;
use super::{Rewritten, on_a_large_stack};
use crate::model::Dialect;
use crate::policy::Login;
use crate::sql::{self, Ident, Mentions, Printer, Style};

/// The statement printed anew without guards, which has the same parameters and columns as the secured one.
pub(crate) fn for_description(text: &str, style: Style<'_>, secured: &Secured, login: &Login) -> Rewritten<String> {
    // The connection's search path need not lead to a tenant's tables.
    let tables =
        login.policy.model.iter().flat_map(|model| secured.reliance.by_search_path.iter().map(|id| &model[*id].id));
    let placed = tables.filter(|id| style.moved.is_some_and(|(template, _)| template == id.schema));
    let placed: Vec<_> = placed.map(|id| id.name.as_str()).collect();
    on_a_large_stack(|| Ok(Printer::described(&sql::parse(text, style.dialect)?.query, style, &placed)))
}

/// The names of the columns in a list of expressions. None if it cannot be read, or has a whole row.
pub(crate) fn columns_in(list: &str, dialect: Dialect) -> Option<Vec<Ident>> {
    on_a_large_stack(|| {
        let query = sql::parse(&format!("SELECT {list}"), dialect).ok().filter(|_| !list.contains(".*"))?.query;
        let mut mentions = Mentions::default();
        mentions.query(&query);
        Some(mentions.all_columns().map(str::to_owned).collect())
    })
}
