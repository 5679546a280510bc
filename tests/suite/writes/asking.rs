//! `may` and `may_each` say what the write itself would do.

use rowguard::{Action, Refusal};
use serde_json::json;

use super::world::{RULES, World};
use crate::support::outcome;

#[tokio::test]
async fn the_answers_agree_with_the_writes() {
    let (actions, writes): (Vec<_>, Vec<_>) = [
        (Action::read(), "select from doc where"),
        (Action::delete(), "delete from doc where"),
        (Action::update("title"), "update doc set title = 'x' where"),
        (Action::update("secret"), "update doc set secret = 'x' where"),
        (Action::update("pk"), "update doc set id = 50 where"),
        (Action::update("project_id"), "update doc set project_id = null where"),
        (Action::update("relProject"), "update doc set project_id = null where"),
        (Action::link("relProject", 1), "update doc set project_id = 1 where"),
        (Action::link("relProject", 2), "update doc set project_id = 2 where"),
        (Action::link("relProject", 3), "update doc set project_id = 3 where"),
        (Action::link("relProject", 99), "update doc set project_id = 99 where"),
        (Action::unlink("relProject", 1), "update doc set project_id = null where project_id = 1 and"),
    ]
    .into_iter()
    .unzip();
    let keys = [3, 1, 99, 2, 4, 1, 10];
    let mut world = World::docs("").await;
    for more in [
        "",
        "entityPath(Project, relDoc): grant access if public;",
        "entityPath(Project, relDoc): deny access(write) if id == 1;",
        "entityPath(Doc, title): grant access; entityPath(Doc, relProject): deny access if sealed;",
    ] {
        world.rule(&format!("{RULES}{more}")).await;
        let mut transaction = world.db.begin().await.unwrap();
        assert_eq!(outcome(&mut *transaction, "insert into doc (id, owner) values (10, 2)").await, "1 rows");
        let answers = transaction.may_each("Doc", keys, &actions).await.unwrap();
        assert_eq!(answers.len(), keys.len());
        for (key, answers) in keys.iter().zip(answers) {
            for (write, answer) in writes.iter().zip(answers) {
                let sql = format!("{write} id = {key}");
                let outcome = outcome(&mut *transaction.begin().await.unwrap(), &sql).await;
                assert_eq!(answer, outcome == "1 rows", "{more}\n{sql}: {outcome}");
            }
        }
    }
}

#[tokio::test]
async fn a_key_that_does_not_fit_finds_no_row_and_an_unknown_name_is_refused() {
    let world = World::docs("").await;
    let keys =
        [json!("1"), json!("one"), json!(null), json!(1.5), json!(1u64 << 40), json!([1, 2]), json!({}), json!("\0")];
    let answers = world.db.may_each("Doc", keys, &[Action::read()]).await.unwrap();
    assert_eq!(answers.concat(), [true, false, false, false, false, false, false, false]);
    assert!(world.db.may_each("Doc", [0; 0], &[Action::read()]).await.unwrap().is_empty());
    assert_eq!(world.db.may_each("Doc", [1], &[]).await.unwrap(), [[false; 0]]);

    for (entity, action, cause) in [
        ("Dok", Action::read(), "unknown entity `Dok`"),
        ("Doc", Action::update("titel"), "has no field `titel`"),
        ("Doc", Action::link("title", 1), "`title` is not a relation"),
        ("Project", Action::update("relDoc"), "`relDoc` leads to many rows"),
    ] {
        let error = world.db.may(entity, 1, action).await.unwrap_err();
        assert!(Refusal::of(&error).unwrap().to_string().contains(cause), "{error}");
    }
}

#[tokio::test]
async fn create_is_asked_of_the_guard() {
    let world = World::docs("entityManager(Project): deny create;").await;
    for (entity, expected) in [("Doc", "1 rows"), ("Project", "denied: create Project")] {
        let granted = world.db.context().guard("entityManager", entity).check("create").unwrap().is_granted();
        assert_eq!(granted, expected == "1 rows");
        assert_eq!(outcome(&world.db, &format!("insert into {entity} (id) values (10)")).await, expected);
    }
}
