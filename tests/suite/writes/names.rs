//! The table being written is in scope as it is stored, so no name may reach past its guard or its masks.

use rowguard::Action;

use super::world::World;
use crate::support::outcome;

#[tokio::test]
async fn a_column_added_after_load_is_refused() {
    let world = World::docs("").await;
    world.database.run("alter table doc add column later text default 'secret'").await;
    for name in ["later", "doc.later"] {
        let refused = outcome(&world.db, &format!("update doc set title = {name} where id = 1")).await;
        assert!(refused.starts_with("refused: the policy knows no column `later`"), "{refused}");
    }
}

#[tokio::test]
async fn an_alias_of_the_callers_is_never_taken_for_one_in_a_guard() {
    let mut world = World::docs("").await;
    world.rule("entity(Doc): grant access if relProject.owner == principal.user_id;").await;
    for number in 1..6 {
        assert_eq!(outcome(&world.db, &format!("update doc rg_{number} set n = 0")).await, "2 rows");
    }
}

#[tokio::test]
async fn asking_finds_no_row_by_a_masked_key() {
    let world = World::docs("entityPath(Doc, id): deny access if sealed;").await;
    assert_eq!(world.db.may_each("Doc", [1, 2], &[Action::read()]).await.unwrap(), [[true], [false]]);
}
