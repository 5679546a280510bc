//! What this stage makes of small statements.

use super::placement::Place;
use super::planned::{Action, Course};
use crate::Principal;
use crate::model::{ColumnId, TableId};
use crate::policy::Evaluator;
use crate::rewrite::Stages;
use crate::rewrite::tests::POSTGRES;
use crate::translate::Row;

fn shapes(stages: Stages<'_>) -> String {
    let guards = stages.plan.guards.values();
    let shapes = guards
        .map(|guard| format!("{}{}", if guard.fence.is_some() { "fenced " } else { "" }, guard.choice.shape.name()));
    shapes.collect::<Vec<_>>().join(", ")
}

#[test]
fn the_shape_follows_from_how_the_rows_are_reached() {
    for (sql, expected) in [
        ("select * from tag", "none"),
        ("select * from doc where id = 1", "probe"),
        ("select * from doc where id between 1 and 9", "lookup"),
        ("select * from doc", "join"),
        ("select * from doc order by pages limit 20", "page"),
        ("select * from doc for update", "filter"),
        ("select * from doc where title::int = 1", "filter"),
        ("select * from doc d join tag t on d.title::int = t.id", "fenced join, none"),
        ("select * from long where title::int = 1", "fenced join"),
    ] {
        assert_eq!(POSTGRES.look(sql, shapes), expected, "{sql}");
    }
}

#[test]
fn a_principal_who_sees_all_needs_no_guard_and_no_fence() {
    let sql = "select * from doc d join project p on d.title::int = p.id";
    assert_eq!(POSTGRES.look(sql, shapes), "fenced join, fenced join");
    assert_eq!(
        POSTGRES.look_as(Principal::named("ada").role("admin"), sql, shapes).ok().as_deref(),
        Some("none, none")
    );
}

#[test]
fn a_conjunct_that_can_fail_on_one_table_moves_behind_its_guard() {
    POSTGRES.look("select from doc where pages > 1 and title::int = 1", |stages| {
        let places: Vec<_> = stages.plan.placements.values().map(|placement| placement.place).collect();
        assert!(matches!(places.as_slice(), [Place::AsWritten, Place::Inside(_)]), "{places:?}");
        assert_eq!(stages.plan.guards.values().map(|guard| guard.waiting.len()).collect::<Vec<_>>(), [1]);
    });
}

#[test]
fn a_fenced_guard_repeats_what_narrows_it() {
    POSTGRES.look("select from doc d, project p where d.pages = 1 and d.title::int = p.id", |stages| {
        assert_eq!(stages.plan.guards.values().map(|guard| guard.repeated.len()).collect::<Vec<_>>(), [1, 0]);
    });
}

#[test]
fn a_locked_table_is_spared_the_fence_if_all_that_can_fail_waits_for_it() {
    let sql = "select from doc d, project p where d.title::int = p.id for update of d";
    assert_eq!(POSTGRES.look(sql, shapes), "filter, fenced join");
    assert!(POSTGRES.look(sql, |stages| stages.plan.placements.values().all(|placement| placement.after.is_some())));
}

#[test]
fn only_the_masks_of_the_columns_in_use_are_planned() {
    let masks =
        |sql| POSTGRES.look(sql, |stages| stages.plan.guards.values().map(|guard| guard.masked.len()).sum::<usize>());
    assert_eq!((masks("select title from doc"), masks("select * from doc")), (0, 1));
}

#[test]
fn beside_the_stored_table_a_gate_that_names_a_masked_column_is_dropped() {
    let gates_and_waits = |name| {
        POSTGRES.look(
            &format!("delete from doc where id = (select {name}::int from (select '1' {name}) s limit 1)"),
            |stages| {
                stages
                    .plan
                    .placements
                    .values()
                    .last()
                    .map(|placement| (placement.gates.len(), placement.after.is_some()))
            },
        )
    };
    assert_eq!((gates_and_waits("title"), gates_and_waits("secret")), (Some((1, false)), Some((0, true))));
}

#[test]
fn the_values_that_a_check_reads_carry_it() {
    let carriers = POSTGRES.look("update doc set title = 'a', project_id = 2 where id = 1", |stages| {
        let sets = stages
            .plan
            .writes
            .values()
            .filter_map(|own| if let Action::Update(_, set) = &own.action { Some(set) } else { None });
        let carriers = sets.flat_map(|set| &set.checked).flat_map(|checked| &checked.carriers);
        carriers.flat_map(|(_, values)| values).map(|(name, _)| name.clone()).collect::<Vec<_>>()
    });
    assert_eq!(carriers, ["project_id"]);
}

#[test]
fn a_statement_is_staged_only_if_a_check_needs_the_rows_that_it_writes() {
    let is_staged = |sql| POSTGRES.look(sql, |stages| matches!(stages.plan.course, Course::Staged { .. }));
    assert!(!is_staged("insert into doc (id, project_id) values (1, 1)"));
    assert!(is_staged(
        "with p as (insert into project values (1) returning id) insert into doc (id, project_id) select 1, id from p"
    ));
}

#[test]
fn a_guard_comes_with_the_record_of_what_it_reads() {
    POSTGRES.look("select from doc", |stages| {
        let (model, usage) = (stages.env.model, stages.resolved.uses.values().next().unwrap());
        let login = POSTGRES.login(Principal::named("kim").user_id(7));
        let (evaluator, row) = (Evaluator::new(&login), Row::stored(usage.table, "d"));
        let reads = super::translator(&evaluator, stages.env).record(&row, |rules| rules.visible(&row)).reads;
        let name = |(table, column): &(TableId, ColumnId)| {
            format!("{}.{}", model[*table].entity, model[*table][*column].name())
        };
        // A foreign key spares the lookup of the project, on which the guard depends all the same.
        assert_eq!(reads.tables.iter().map(|table| &model[*table].entity).collect::<Vec<_>>(), ["Member", "Project"]);
        assert_eq!(reads.tested.iter().map(name).collect::<Vec<_>>(), ["Member.user_id"]);
        assert_eq!(
            reads.own.iter().map(|column| name(&(usage.table, *column))).collect::<Vec<_>>(),
            ["Doc.project_id"]
        );
        assert_eq!(reads.related.iter().map(name).collect::<Vec<_>>(), ["Member.project_id", "Member.user_id"]);
    });
}

#[cfg(feature = "sqlite")]
#[test]
fn a_script_checks_and_returns_in_steps_of_their_own() {
    let sqlite = &crate::rewrite::tests::SQLITE;
    let roles = |sql| {
        sqlite.look(sql, |stages| match &stages.plan.course {
            Course::Script { steps, .. } => steps.iter().map(|step| (step.role.counts, step.role.returns)).collect(),
            _ => Vec::new(),
        })
    };
    assert_eq!(roles("update doc set pages = 1 returning id"), [(true, false), (false, false), (false, true)]);
    assert_eq!(roles("delete from doc returning id"), [(false, false), (false, true), (true, false)]);
    assert_eq!(sqlite.look("select * from doc where abs(pages) = 1", shapes), "fenced filter");
}
