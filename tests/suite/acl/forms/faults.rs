//! What is wrong with a policy, and what stays as it was.

use serde_json::json;
use sqlx::Postgres;

use super::world;
use crate::acl::{ask, assert_each, assert_rows, errors_against, offline, with_roles};
use crate::support::Database;

#[tokio::test]
async fn a_bad_rule_has_its_place_and_its_way_out() {
    let (database, mut outcomes) = (Database::new(&world::setup::<Postgres>()).await, Vec::new());
    database.run("create table bill (code varchar(2), sum numeric(5, 2))").await;
    for (rules, expected) in [
        (
            "entity(Doc): grant if may(read, relFolder); entity(Folder): grant if may(read, relDoc);",
            "may(read, relDoc) => these rules depend on each other in a cycle: read Doc -> read Folder -> read Doc",
        ),
        (
            "entity(Folder): grant; deny if may(read, relParent);",
            "read Folder -> read Folder => a rule may recur only in a grant",
        ),
        ("entity(Folder): grant unless may(read, relParent);", "neither after `not` nor in a `count`"),
        ("entity(Folder): grant if count(relParent where may(read)) > 0;", "neither after `not` nor in a `count`"),
        ("entity(Folder): grant if may(read, relParent.relParent);", "as in `may(read, relParent)`"),
        ("entity(Folder): grant if may(read);", "as in `may(read, relParent)`"),
        ("entity(Person): grant if may(read, relManager) or may(read, relStaff);", "through only one relation"),
        (
            "entity(Doc): grant if may(save, relFolder);",
            "save => `may` cannot ask for `save` => write `read`, `write` or `delete`",
        ),
        ("entity(Doc): grant if may(read, name);", "name => `name` is a field of `Doc`, not a relation"),
        ("entity(Doc): grant if exists(principal.orgs where may(read));", "as in `may(read, this)`"),
        ("entity(Doc): grant if relFolder*.sealed;", "`relFolder` leads from `Doc` to `Folder`, so it cannot repeat"),
        ("entity(Doc): grant if name* == 'a';", "`name` is no relation, so `*` cannot follow it"),
        ("entity(Folder): grant if relParent* == null;", "test it with `exists(relParent*)`"),
        ("entity(Folder): grant if relParent*.relParent*.relParent*.relParent*.relParent*.sealed;", "too many `*`"),
        ("entity(Doc): grant if exists(Persen where is_admin);", "did you mean `Person`?"),
        ("entity(Doc): grant if old.org == 1;", "old => only a rule on `save` alone knows the `old` row"),
        (
            "entity(Doc): grant if 1 in org;",
            "org => `in` takes a list in parentheses, a list of the principal's, or an array",
        ),
        ("entity(Doc): grant if 'a' in editors;", "`editors` is an integer and cannot be compared with `a`"),
        (
            "entity(Doc): grant if meta.day > now;",
            "`meta.day` is JSON and cannot be compared with what is a date and time",
        ),
        ("entity(Doc): grant if meta.a in (1, 'b');", "give each type a list of its own"),
        ("entity(Doc): grant if name glob org;", "`org` is an integer, and so no pattern"),
        ("entity(Doc): grant if org glob 'a';", "`org` is an integer and cannot be compared with a pattern"),
        ("entity(Doc): default org = 'x';", "default org = 'x'; => `org` is an integer, but the default `x` is text"),
        ("entity(Doc): deny save if old.tags != tags;", "compares single values, and not arrays or JSON as a whole"),
        (
            "entity(Bill): default code = 'abc';",
            "`code` is of type `character varying(2)`, which cannot hold the default `abc`",
        ),
        (
            "entityPath(Bill, sum): mask as 999.999;",
            "`sum` is of type `numeric(5,2)`, which cannot hold the mask `999.999`",
        ),
        ("entity(Doc): default org = now;", "`org` is an integer, but the default is a date and time"),
        ("entity(Doc): default org = id;", "id => a default is a literal, a value of the principal's or `now`"),
        ("entity(Doc): default orgs = 1;", "did you mean `org`?"),
        ("entity(Doc): mask as null;", "a mask belongs in an `entityPath` section"),
        ("entityPath(Doc, org): default org = 1;", "a default belongs in an `entity` section"),
        ("entityPath(Doc, org): mask as last(4);", "mask as last(4); => `org` is an integer, but this mask is text"),
        ("entityPath(Doc, name): mask as 0;", "`name` is text, but the mask `0` is a number"),
        ("entityPath(Folder, relDoc): mask as null;", "`relDoc` leads to many rows, so it has no value to mask"),
        ("entityPath(Doc, name): mask as middle(3);", "expected `null`, a literal, `first(n)` or `last(n)`"),
    ] {
        let found = errors_against(&database, rules, world::CONFIG).await.join("\n");
        outcomes.push((rules, if found.contains(expected) { expected.to_owned() } else { found }, expected));
    }
    for (when, expected) in
        [("org = 'x'", "`org` is an integer, and `when` gives it \"x\""), ("kinds = 1", "did you mean `kind`?")]
    {
        let config =
            format!("entity.Doc.relations.relBox = {{ to = 'Folder', columns = ['target'], when = {{ {when} }} }}");
        let found = errors_against(&database, "", &config).await.join("\n");
        outcomes.push((when, if found.contains(expected) { expected.to_owned() } else { found }, expected));
    }
    assert_each(outcomes);
}

#[tokio::test]
async fn no_word_is_reserved() {
    let database = Database::new(
        r#"create table t (id int primary key, may bool, old int, this int, glob bool, mask bool, "as" bool, "default" bool, last int);
           insert into t values (1, true, 1, 1, true, true, true, true, 1), (2, false, 2, 2, false, false, false, false, 2);"#,
    )
    .await;
    let conditions = ["may", "old == 1", "this == 1", "glob", "mask and as and default", "last < 2"];
    assert_rows(&database, "", &with_roles(&[]), &conditions.map(|condition| ("T", "t", condition, "1"))).await;

    let security = offline("entity(mask, default): grant to as, mask if exists(rows where this.a == 1);");
    let decide = |object| ask(&security, &with_roles(&["as"]), "entity Mask read", &object);
    assert_eq!(decide(json!({"a": 1, "rows": [{}]})), "GRANT");
    assert_eq!(decide(json!({"a": 1, "rows": [{"this": {"a": 2}}]})), "NO_RULE");
}

#[tokio::test]
async fn in_memory_rows_that_were_not_given_are_an_error_that_points_to_the_database() {
    let database = Database::new(&world::setup::<Postgres>()).await;
    let doc = json!({"id": 1, "folder_id": 2, "author": {"id": 3}});
    for condition in ["may(read, relFolder)", "exists(Person where is_admin)", "relAuthor.relManager*.pk == 1"] {
        let security =
            database.load(&format!("entity(Folder): grant if sealed; entity(Doc): grant if {condition};")).await;
        let found = ask(&security, &with_roles(&[]), "entity Doc read", &doc);
        assert!(found.ends_with("ask the database with `may` on a secured handle"), "{found}");
    }
    let found = ask(&offline("entity(Doc): grant if may(read, relAuthor);"), &with_roles(&[]), "entity Doc read", &doc);
    assert!(found.contains("needs the tables"), "{found}");
}
