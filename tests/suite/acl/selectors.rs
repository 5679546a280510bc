//! `entity(* with tenant_id)`

use serde_json::json;

use super::{ask, errors, errors_against, offline, with_roles};
use crate::support::{Database, policy, rows};

const TABLES: &str = "
    create table tenant (id int primary key);
    create table note (id int primary key, tenant_id int references tenant, body text);
    create table bill (id int primary key, tenant_id int, body text);
    create table country (id int primary key, body text);
    insert into tenant values (1), (2);
    insert into note values (1, 1, 'a'), (2, 2, 'b');
    insert into bill values (1, 2, 'c'), (2, 1, 'd');
    insert into country values (1, 'e');";

#[tokio::test]
async fn only_the_entities_with_the_field_are_selected() {
    let database = Database::new(TABLES).await;
    let rules = "entity(*): grant access(read);
                 entity(* with tenant_id): deny unless tenant_id == principal.user_id;
                 entityPath(* with relTenant, body): deny;
                 entityManager(Country, * with relTenant): grant create;";
    let security = database.load(rules).await;
    let db = security.context(with_roles(&[])).secure(&database.pool);
    let all = "select id, body from note union all select id, body from bill union all select id, body from country";
    assert_eq!(rows(&db, &format!("select id, coalesce(body, '-') from ({all}) s order by 2")).await, "1,-; 2,d; 1,e");
    let creates = |entity| ask(&security, &with_roles(&[]), &format!("entityManager {entity} create"), &json!({}));
    assert_eq!(["Note", "Bill", "Country"].map(creates), ["GRANT", "NO_RULE", "GRANT"]);
}

#[tokio::test]
async fn a_field_that_none_has_is_an_error() {
    let database = Database::new(TABLES).await;
    let found = errors_against(&database, "entity(* with tenent_id, Country with tenant_id): deny;", "").await;
    assert_eq!(
        found,
        [
            "tenent_id => no selected entity has a field `tenent_id` => did you mean `tenant_id`?",
            "tenant_id => no selected entity has a field `tenant_id`"
        ]
    );
    for header in ["reports(* with a)", "entityPath(Note, * with a)"] {
        assert!(
            errors(policy(&format!("{header}: deny;"), ""))[0].contains("only an entity can be selected by a field")
        );
    }
}

#[test]
fn without_a_model_only_the_object_can_show_the_field() {
    let security = offline("entity(*): grant; entity(Log, * with secret): deny to guest; entity(with): deny;");
    let decision =
        |roles, entity, object| ask(&security, &with_roles(roles), &format!("entity {entity} read"), &object);
    assert_eq!(decision(&["guest"], "Note", json!({"secret": null})), "DENY");
    assert_eq!(decision(&["guest"], "Log", json!({})), "DENY");
    assert_eq!(decision(&[], "Note", json!({})), "GRANT");
    assert_eq!(decision(&[], "With", json!({})), "DENY");
    assert!(
        decision(&["guest"], "Note", json!({}))
            .contains("is for entities with `secret`, and the object has no `secret`")
    );
}
