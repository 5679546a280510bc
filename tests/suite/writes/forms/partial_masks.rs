//! `mask`

use serde_json::json;

use super::{ada, assert_ends};
use crate::support::{Database, Engine, on_both};

const TABLES: &str = "
    create table account (id int primary key, owner int, hash text, card varchar(8) unique, pay numeric(6, 2), born date, shut bool);
    insert into account values (1, 1, 'h1', '12345678', 10, '2001-02-03', false), (2, 2, 'h2', 'é123', 20, null, false),
        (3, 2, 'h3', '99', 30, null, false), (4, 2, null, null, 40, null, false), (5, 2, 'h5', '55555555', 50, null, true);";
const RULES: &str = r#"
    entityManager(Account): grant create;
    entity(Account): grant access, delete if owner < 3;
    entityPath(Account, hash): mask as null;
    entityPath(Account, card):
        mask except billing as last(3);
        mask if owner == principal.user_id as first(2);
        grant access;
        deny access if shut;
    entityPath(Account, pay): mask unless may(write) and owner == principal.user_id as 0;
    entityPath(Account, born): mask if id == principal.missing as date:"1900-01-01";"#;

on_both!(a_mask_stands_in_every_clause, a_masked_field_is_written_but_not_with_its_mask);

async fn a_mask_stands_in_every_clause<DB: Engine>() {
    let cases = [
        ("select card from account order by id", "12****; ****123; ****; ****; NULL"),
        ("select count(hash), cast(sum(pay) as int), max(born) from account", "0,10,1900-01-01"),
        ("select id from account where card like '1234%' or card = '99' or hash = 'h1' or pay > 15", ""),
        ("select id from account where card = '****123' and pay = '0'", "2"),
        ("select count(*) from account group by card order by 1 desc limit 1", "2"),
        ("select a.id from account a join account b on a.card = b.card and a.id < b.id", "3"),
        ("delete from account where card = '99' returning id", ""),
        ("delete from account where id = 2 returning card, hash", "****123,NULL"),
        ("update account set hash = card where id = 2; select id from account where hash is not null", ""),
        ("update account set owner = 3 where id = 2 returning card", "NULL"),
        (
            "insert into account (id, card) values (6, '99') on conflict (card) do update set shut = true returning id",
            "",
        ),
    ];
    assert_ends::<DB>(TABLES, [RULES, ""], ada(), &cases).await;
    let cases = [("select card from account where id > 1 order by id", "é123; 99; NULL; NULL")];
    assert_ends::<DB>(TABLES, [RULES, ""], ada().role("billing"), &cases).await;
}

async fn a_masked_field_is_written_but_not_with_its_mask<DB: Engine>() {
    let [card, hash, pay] = ["card", "hash", "pay"].map(|field| format!("denied: access(write) Account.{field}"));
    let cases = [
        ("update account set hash = 'new', card = '87654321' where id = 2 returning hash, card", "NULL,****321"),
        ("insert into account (id, owner, hash, card) values (6, 2, 'h', '4444') returning hash, card", "NULL,****444"),
        ("update account set card = '****123' where id = 2", &card),
        ("update account set card = card where id = 1", &card),
        ("update account set card = '****678' where id = 1 returning id", "1"),
        ("update account set hash = null where id = 1", &hash),
        ("update account set pay = 0.0 where id = 2", &pay),
        ("update account set pay = 0 where id = 1 returning id", "1"),
        (
            "insert into account (id, card) values (2, '****123') on conflict (id) do update set card = excluded.card",
            &card,
        ),
    ];
    assert_ends::<DB>(TABLES, [RULES, ""], ada(), &cases).await;
}

#[tokio::test]
async fn a_guard_says_that_a_masked_field_is_not_read_but_written() {
    let database = Database::new(TABLES).await;
    let db = database.secured(RULES, ada()).await;
    assert_eq!(
        db.context().guard("entityPath", "Account.hash").granted_on(&json!({"owner": 1})).unwrap(),
        ["access(write)"]
    );
    assert!(db.may("Account", 1, rowguard::Action::update("hash")).await.unwrap());
}
