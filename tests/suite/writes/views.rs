//! Writes through a view, whose body hides rows of its own.

use rowguard::Principal;

use crate::support::{Database, outcome};

#[tokio::test]
async fn a_condition_that_could_quote_a_row_behind_the_view_is_refused() {
    let setup = "create table note (id int primary key, owner int, body text);
                 insert into note values (1, 1, '5'), (2, 2, 'secret');
                 create view own_note as select * from note where owner in (select generate_series(1, 1))";
    let database = Database::new(setup).await;
    let db = database.secured("entity(Own_note): grant access, delete;", Principal::named("ada")).await;
    for statement in ["update own_note set owner = 1", "delete from own_note"] {
        let refused = outcome(&db, &format!("{statement} where body::int = 5")).await;
        assert!(refused.starts_with("refused: a condition that can fail, in a write through a view"), "{refused}");
        assert_eq!(outcome(&db, &format!("{statement} where body = '5'")).await, "1 rows");
    }
}
