//! Writes through a view, whose body hides rows of its own.

use rowguard::Principal;

use super::world::passes_over_a_row_of_a_view;
use crate::support::{Database, outcome};

async fn database() -> Database {
    let setup = "create table note (id int primary key, owner int, body text);
                 insert into note values (1, 1, '5'), (2, 2, 'secret');
                 create view own_note as select * from note where owner in (select generate_series(1, 1))";
    Database::new(setup).await
}

#[tokio::test]
async fn an_upsert_passes_over_a_row_behind_the_view() {
    let database = database().await;
    let rules = "entityManager(Own_note): grant create; entity(Own_note): grant access;";
    let db = database.secured(rules, Principal::named("ada")).await;
    for rest in ["", "returning body", "where own_note.body::int = 5"] {
        let upsert =
            |id| format!("insert into own_note values ({id}, 1, 'x') on conflict (id) do update set owner = 1 {rest}");
        let hidden = outcome(&db, &upsert(2)).await;
        assert!(passes_over_a_row_of_a_view(&hidden), "{rest}: {hidden}");
        assert_eq!(outcome(&db, &upsert(1)).await, "1 rows", "{rest}");
    }
}

#[tokio::test]
async fn a_condition_that_could_quote_a_row_behind_the_view_is_refused() {
    let database = database().await;
    let db = database.secured("entity(Own_note): grant access, delete;", Principal::named("ada")).await;
    for statement in ["update own_note set owner = 1", "delete from own_note"] {
        let refused = outcome(&db, &format!("{statement} where body::int = 5")).await;
        assert!(refused.starts_with("refused: a condition that can fail, in a write through a view"), "{refused}");
        assert_eq!(outcome(&db, &format!("{statement} where body = '5'")).await, "1 rows");
    }
}
