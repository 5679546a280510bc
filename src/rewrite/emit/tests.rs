//! What this stage makes of small statements.

use super::emit;
use crate::rewrite::tests::{Fixture, POSTGRES};
use crate::sql::Layout;

fn text(fixture: &Fixture, sql: &str, layout: Layout) -> String {
    let secured = fixture.look(sql, |stages| emit(stages, layout)).unwrap();
    secured.steps.iter().map(|step| step.text(None).to_string()).collect::<Vec<_>>().join(";\n")
}

/// Without the query that verifies the names, and without quotes and the built-in schema.
fn plain(sql: &str) -> String {
    let text = text(&POSTGRES, sql, Layout::Indented);
    let (_, own) = text.split_once("\n)\n").unwrap();
    let words = own.split_whitespace().collect::<Vec<_>>().join(" ").replace("( ", "(").replace(" )", ")");
    words
        .replace(['"'], "")
        .replace("OPERATOR(pg_catalog.=)", "=")
        .replace("pg_catalog.", "")
        .replace(" /* rowguard */", "")
}

const GUARD: &str = "EXISTS (SELECT 1 FROM public.member AS rg_2 WHERE (rg_2.project_id = rg_1.id) AND (rg_2.user_id = CAST($2 AS int4)))";

#[test]
fn a_table_becomes_its_guard_whose_parameters_follow_the_callers() {
    assert_eq!(
        plain("select name from project where name = $1"),
        format!(
            "SELECT name FROM (SELECT rg_1.name FROM public.project AS rg_1 WHERE {GUARD}) AS project WHERE name = $1"
        )
    );
}

#[test]
fn a_conjunct_goes_where_the_plan_puts_it() {
    let inside = plain("select from project where name::int = $1");
    assert!(
        inside.ends_with("AND CASE WHEN project.rg_visible0 THEN (CAST(name AS int4) = $1) END) AS project"),
        "{inside}"
    );
    let gated = plain("select from tag where id = $1::int");
    assert!(
        gated.contains("AS tag WHERE (num_nulls(CAST($1 AS int4)) OPERATOR(>=) 0) AND (id = CAST($1 AS int4))"),
        "{gated}"
    );
}

#[test]
fn a_subquery_that_a_key_and_an_item_share_has_one_text() {
    let text = plain("select (select max(id) from project) from tag group by (select max(id) from project)");
    let (item, key) = text.split_once(" GROUP BY ").unwrap();
    assert!(key.contains("public.member") && item.contains(key), "{text}");
}

#[test]
fn a_column_keeps_its_name_behind_a_mask_and_a_check() {
    let text = plain("update doc set pages = 1 returning secret, id");
    assert!(text.ends_with("AS bool)) AS secret, id"), "{text}");
}

#[test]
fn added_names_keep_clear_of_the_callers() {
    let text = plain("select 1 rg_1 from project");
    assert!(text.contains("public.project AS rg1_1"), "{text}");
}

#[test]
fn the_layouts_differ_only_in_their_spaces() {
    let statements = [
        "with t as (select * from tag) select case when pages > 1 or id = 2 then 1 end from doc natural left join t union select 1 order by 1 limit 3",
        "insert into doc (id, title) values (1, 'a') on conflict (id) do update set title = excluded.title returning *",
        "update doc set pages = 2 from tag where tag.doc_id = doc.id",
    ];
    for fixture in [
        &*POSTGRES,
        #[cfg(feature = "sqlite")]
        &crate::rewrite::tests::SQLITE,
    ] {
        for sql in statements {
            let [compact, indented] = [Layout::Compact, Layout::Indented].map(|layout| text(fixture, sql, layout));
            let words = |text: &str| {
                text.split_whitespace().collect::<Vec<_>>().join(" ").replace("( ", "(").replace(" )", ")")
            };
            assert_eq!(words(&indented), words(&compact));
            assert!(indented.lines().count() > compact.lines().count() + 5, "{indented}");
        }
    }
}
