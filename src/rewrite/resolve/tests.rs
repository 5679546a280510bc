//! What this stage makes of small statements.

use super::bound::{Action, Body, Grouped, Meaning, Resolved};
use crate::rewrite::tests::{Fixture, POSTGRES};

/// Each reference, with the use that it leads to.
fn meanings(fixture: &Fixture, sql: &str) -> Vec<String> {
    let meaning = |resolved: &Resolved, meaning: &Meaning| match meaning {
        Meaning::Column { origin: Some((usage, _)), .. } => format!("of {}", resolved.uses[*usage].alias),
        Meaning::Column { .. } => "computed".into(),
        Meaning::System(..) => "system".into(),
        Meaning::Row(row) => if row.cast.is_some() { "typed row" } else { "row" }.into(),
        Meaning::Unknown => "unknown".into(),
    };
    fixture.look(sql, |stages| {
        let references = stages.resolved.references.values();
        references.map(|own| format!("{} {}", own.name, meaning(stages.resolved, &own.meaning))).collect()
    })
}

#[test]
fn a_name_belongs_to_the_innermost_query_that_has_it() {
    let sql = "select (select id + pages from tag t) from doc d";
    assert_eq!(meanings(&POSTGRES, sql), ["id of t", "pages of d"]);
}

#[test]
fn only_a_lateral_item_sees_what_stands_to_its_left() {
    assert_eq!(meanings(&POSTGRES, "select from doc d, lateral (select title) s"), ["title of d"]);
    assert_eq!(meanings(&POSTGRES, "select from doc d, (select title) s"), ["title unknown"]);
    assert!(POSTGRES.refusal("select from doc d, (select d.title) s").contains("`d` is not in the `FROM` clause"));
}

#[test]
fn a_with_query_hides_a_table_only_after_its_own_body() {
    let uses = |sql| POSTGRES.look(sql, |stages| stages.resolved.uses.values().len());
    assert_eq!(uses("with doc as (select 1) select from doc"), 0);
    assert_eq!(uses("with doc as (select from doc) select from doc"), 1);
    assert_eq!(uses("select (with doc as (select 1) select 1 from doc) from doc"), 1);
}

#[test]
fn beside_a_function_of_unknown_columns_no_outer_name_is_certain() {
    let sql = "select (select title from json_to_recordset('[]') as f (a int)) from doc";
    assert_eq!(meanings(&POSTGRES, sql), ["title unknown"]);
}

#[test]
fn a_whole_row_gets_its_type_only_where_that_shows() {
    let sql = "select d, to_json(d) from doc d";
    assert_eq!(meanings(&POSTGRES, sql), ["d typed row", "d row"]);
}

#[test]
fn a_use_has_only_the_columns_that_some_name_fits() {
    let named = POSTGRES.look("select title from doc join tag using (id)", |stages| {
        let fields = stages.resolved.uses.values().flat_map(|usage| &usage.fields);
        fields.filter(|field| field.is_named).map(|field| field.name.to_string()).collect::<Vec<_>>()
    });
    assert_eq!(named, ["id", "title", "id"]);
}

#[test]
fn columns_that_follow_from_a_grouped_key_are_regrouped() {
    let grouped = POSTGRES.look("select title, data, max(pages) from doc group by id", |stages| {
        let each = stages.resolved.references.values().map(|reference| match reference.meaning {
            Meaning::Column { grouped, .. } => Some(grouped),
            _ => None,
        });
        each.flatten().collect::<Vec<_>>()
    });
    assert_eq!(grouped, [Grouped::AsWritten, Grouped::AsKey, Grouped::ByAggregate, Grouped::AsWritten]);
}

#[test]
fn a_subquery_that_a_key_and_an_item_share_is_bound_once() {
    let sql = "select (select max(id) from tag) from doc group by (select max(id) from tag)";
    assert_eq!(POSTGRES.look(sql, |stages| stages.resolved.uses.values().len()), 2);
}

#[test]
fn a_lock_reaches_the_tables_that_it_names_and_those_beneath_them() {
    let locked = POSTGRES.look("select from doc, (select from tag) t, project for update of t, project", |stages| {
        stages.resolved.uses.values().map(|usage| usage.is_locked).collect::<Vec<_>>()
    });
    assert_eq!(locked, [false, true, true]);
}

#[test]
fn an_insert_gets_its_columns_spelled_out() {
    let columns = POSTGRES.look("insert into doc values (1, 2)", |stages| {
        let (resolved, mut columns) = (stages.resolved, Vec::new());
        if let Body::Write(id) = resolved.queries[resolved.root].body
            && let Action::Insert(insert) = &resolved.writes[id].action
        {
            columns.extend(insert.columns.iter().map(|(name, _)| name.clone()));
        }
        columns
    });
    assert_eq!(columns, ["id", "project_id"]);
}

#[test]
fn beside_the_stored_table_an_unknown_name_is_refused() {
    assert!(POSTGRES.refusal("delete from doc where (select added from tag) = 1").contains("no column `added`"));
}

#[cfg(feature = "sqlite")]
#[test]
fn a_script_finds_its_rows_by_a_plain_read_in_which_a_rowid_is_its_column() {
    let sqlite = &crate::rewrite::tests::SQLITE;
    assert_eq!(meanings(sqlite, "update doc set pages = PAGES where rowid = 1"), ["id of doc", "PAGES of doc"]);
    assert_eq!(meanings(&POSTGRES, "update doc set pages = pages where id = 1"), ["id computed", "pages computed"]);
}
