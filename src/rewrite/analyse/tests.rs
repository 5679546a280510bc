//! What this stage makes of small statements.

use super::needs::{GateTest, Hazard, Reach, Risk, Subject};
use crate::rewrite::tests::{Fixture, POSTGRES};

fn can_fail(fixture: &Fixture, condition: &str) -> bool {
    let sql = format!("select 1 from doc where {condition}");
    fixture.look(&sql, |stages| stages.needs.conjuncts.values().last().is_some_and(|verdict| verdict.can_fail))
}

#[test]
fn a_condition_can_fail_if_some_value_makes_it() {
    for total in ["pages > 3", "lower(title) = $1", "title like 'a%'", "pages::text = title", "amount = $1"] {
        assert!(!can_fail(&POSTGRES, total), "{total}");
    }
    for fallible in [
        "pages + 1 > 3",
        "title::int = 1",
        "title like secret",
        "amount = pages::float8",
        "id = (select id from tag where doc_id = pages)",
    ] {
        assert!(can_fail(&POSTGRES, fallible), "{fallible}");
    }
}

#[cfg(feature = "sqlite")]
#[test]
fn in_a_lenient_database_only_some_functions_can() {
    let sqlite = &crate::rewrite::tests::SQLITE;
    assert!(!can_fail(sqlite, "cast(title as int) / pages > 3"));
    assert!(can_fail(sqlite, "abs(pages) > 3"));
    assert_eq!(
        sqlite.look("select 1 from doc where title like ? or title like 'a'", |stages| stages.needs.trials.len()),
        1
    );
}

#[test]
fn a_column_can_fail_if_its_definition_can() {
    let outer = |inner| can_fail(&POSTGRES, &format!("true union select 1 from ({inner}) s where n = 1"));
    assert!(!outer("select pages n from doc union select id from tag"));
    assert!(outer("select pages n from doc union select label::int from tag"));
    assert!(!outer("select max(title::int) n from doc"));
}

#[test]
fn a_gate_makes_an_operand_without_a_row_safe_unless_it_may_be_skipped() {
    let gates = |condition| {
        POSTGRES.look(&format!("select from doc where {condition}"), |stages| {
            let gates = stages.needs.conjuncts.values().flat_map(|verdict| &verdict.gates);
            gates.map(|gate| gate.test).collect::<Vec<_>>()
        })
    };
    assert_eq!(gates("pages = $1::int and title like $2"), [GateTest::Evaluates, GateTest::IsAPattern]);
    assert!(!can_fail(&POSTGRES, "pages = $1::int"));
    assert_eq!(gates("id = 1 or pages = $1::int"), []);
    assert!(can_fail(&POSTGRES, "id = 1 or pages = $1::int"));
}

#[test]
fn a_conjunct_narrows_a_use_only_where_no_outer_join_pads_it() {
    let sql = "select from doc d left join tag t on t.id > 0 and d.id > 0 where d.pages = 1 and t.label is null and d.id = t.id";
    let subjects = POSTGRES.look(sql, |stages| {
        let subject = |subject| match subject {
            Subject::One(usage, narrows) => format!("{} {narrows}", stages.resolved.uses[usage].alias),
            other => format!("{other:?}"),
        };
        stages.needs.conjuncts.values().map(|verdict| subject(verdict.subject)).collect::<Vec<_>>()
    });
    assert_eq!(subjects, ["t true", "d false", "d true", "t false", "Several"]);
}

#[test]
fn the_reach_follows_from_conditions_on_the_whole_key() {
    for (sql, reach) in [
        ("doc where id = $1", Reach::OneRow),
        ("doc where id in (1, 2) and pages > 1", Reach::SomeRows),
        ("doc where id > 1", Reach::AnyRows),
        ("member where project_id = 1", Reach::AnyRows),
        ("member where project_id = 1 and user_id = any($1)", Reach::SomeRows),
    ] {
        let found = POSTGRES
            .look(&format!("select from {sql}"), |stages| stages.needs.uses.values().next().map(|own| own.reach));
        assert_eq!(found, Some(reach), "{sql}");
    }
}

#[test]
fn a_page_is_the_first_rows_in_an_indexed_order_and_nothing_more() {
    let is_a_page = |rest| {
        POSTGRES.look(&format!("select * from doc {rest}"), |stages| {
            stages.needs.uses.values().all(|own| own.page.is_some())
        })
    };
    assert!(is_a_page("where pages < $1 order by pages desc, id limit 20 offset $2"));
    for other in [
        "order by title limit 20",
        "order by pages",
        "where owner = 1 order by pages limit 20",
        "order by pages nulls first limit 1",
    ] {
        assert!(!is_a_page(other), "{other}");
    }
}

#[test]
fn what_can_fail_outside_a_condition_is_a_risk_unless_it_comes_last() {
    let worst = |sql| {
        POSTGRES.look(sql, |stages| {
            let certain = stages
                .needs
                .risks
                .iter()
                .filter_map(|risk| if let Risk::Certain(own, _) = risk { Some(*own) } else { None });
            certain.max()
        })
    };
    assert_eq!(worst("select title::int from doc"), None);
    assert_eq!(worst("select from doc order by title::int"), Some(Hazard::AfterScan));
    assert_eq!(worst("select from tag where id in (select title::int from doc)"), Some(Hazard::InScan));
}

#[test]
fn an_insert_supplies_no_column_that_is_default_in_every_row() {
    let supplied = POSTGRES
        .look("insert into doc (id, title, pages) values (1, default, default), (2, default, 3)", |stages| {
            stages.needs.writes.values().flat_map(|write| &write.operation.supplied).map(Vec::len).sum::<usize>()
        });
    assert_eq!(supplied, 2);
}

#[test]
fn a_ctid_may_be_compared_but_not_shown() {
    assert!(!can_fail(&POSTGRES, "ctid in (select ctid from doc)"));
    assert!(POSTGRES.refusal("select p from (select ctid p from doc) s").contains("`ctid`"));
}
