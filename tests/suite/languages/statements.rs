//! The three languages guarding SQL.

use rowguard::{LoadError, PolicySource, Principal};
use serde_json::json;

use super::{core, faults, json_policy, oidc_condition, oidc_policy, oidc_rule, oidc_set, sense_rule};
use crate::support::{Database, outcome, rowguard, rows};

const SCHEMA: &str = "
    create table streams (id text primary key, name text, groups text[]);
    create table app (id int primary key, name text, owner text, published bool, stream_id text references streams, parent_id int references app, meta jsonb);
    create table app_object (id int primary key, app_id int references app, object_type text, app_level text[]);
    insert into streams values ('s1', 'Sales', '{north,South}'), ('s2', 'HR', null);
    insert into app values (1, 'Pipeline', 'ada', true, 's1'), (2, 'Payroll', 'ben', true, 's2'), (3, 'Draft_1', 'Ada', false, null);
    insert into app_object values (10, 1, 'sheet', null), (11, 1, 'script', '{Restricted}'), (20, 2, 'sheet', '{}'), (30, 3, 'sheet', null);";

const IDS: &str = "select (select string_agg(id, ' ' order by id) from streams), (select string_agg(id::text, ' ' order by id) from app),
                          (select string_agg(id::text, ' ' order by id) from app_object)";

#[tokio::test]
async fn sense_rules_filter_rows_and_a_privilege_becomes_a_subquery() {
    let database = Database::new(SCHEMA).await;
    let rules = json!([
        sense_rule("Stream_*", 2, "resource.name = user.group or user.region = resource.groups"),
        sense_rule("Stream_S2", 2, r#"user.roles = "auditor""#),
        sense_rule(
            "App_*",
            2,
            r#"resource.stream.HasPrivilege("read") or resource.owner = user and resource.name like "draft?1""#
        ),
        sense_rule(
            "App.Object_*",
            2,
            r#"resource.app.HasPrivilege("read") and resource.@AppLevel.Empty() and resource.objectType != "script""#
        ),
        sense_rule("App*", 2, r#"user.environment.os = "admin console""#),
    ]);
    let security = database.try_load(json_policy(&rules)).await.unwrap();
    for (principal, expected) in [
        (Principal::anonymous(), "NULL,NULL,NULL"),
        (Principal::named("ada").attribute("group", ["sales", "x"]), "s1,1 3,10 30"),
        (Principal::named("eve").attribute("region", "SOUTH"), "s1,1,10"),
        (Principal::named("eve").attribute("group", ".*"), "NULL,NULL,NULL"),
        (Principal::named("eve").role("Auditor"), "s2,2,20"),
        (Principal::named("eve").environment("os", "admin console"), "NULL,1 2 3,10 11 20 30"),
    ] {
        assert_eq!(
            rows(&security.context(principal.clone()).secure(&database.pool), IDS).await,
            expected,
            "{principal:?}"
        );
    }
}

#[tokio::test]
async fn a_table_has_its_type_in_the_singular_however_a_rule_tests_it() {
    let database = Database::new(SCHEMA).await;
    let ada = Principal::named("ada").attribute("barred", "Stream");
    for is_a_stream in [
        r#"resource._resourcetype like "Stream""#,
        r#"resource._resourcetype matches "St.eam""#,
        r#""Stream" = resource._resourcetype"#,
        "resource._resourcetype = user.barred",
        "!(resource._resourcetype != user.barred)",
    ] {
        let policy = core(r#"resource._actions = "read""#, &format!(r#"{is_a_stream} and resource._actions = "read""#));
        let db = database.try_load(policy).await.unwrap().context(ada.clone()).secure(&database.pool);
        assert_eq!(rows(&db, IDS).await, "NULL,1 2 3,10 11 20 30", "{is_a_stream}");
    }
}

#[tokio::test]
async fn a_pattern_finds_a_type_however_its_words_are_joined() {
    let database = Database::new(SCHEMA).await;
    for pattern in ["App.*", "app_*", "AppObj*"] {
        let deny = format!(r#"resource._resourcetype like "{pattern}" and resource._actions = "read""#);
        let security = database.try_load(core(r#"resource._actions = "read""#, &deny)).await.unwrap();
        let db = security.context(Principal::anonymous()).secure(&database.pool);
        assert_eq!(rows(&db, IDS).await, "s1 s2,1 2 3,NULL", "{pattern}");
    }
}

#[tokio::test]
async fn the_four_actions_govern_the_four_statements() {
    let database = Database::new(SCHEMA).await;
    let allow = r#"
        resource._resourcetype = {"App", "Stream"} and resource.name != "HR" and resource._actions = "read"
        resource._resourcetype = "Stream" and resource._actions = "update"
        resource._resourcetype = "App" and resource.owner = user and resource._actions = {"create", "update", "delete"}"#;
    let by_qlik = core(
        allow,
        r#"resource.published = "true" and resource._actions = {"delete", "create"} or resource.name = "frozen" and resource._actions = "update""#,
    );
    let own = "object.owner in ['ada', 'Ada']";
    let sets = json!({
        "apps": oidc_set("ANY", &["p"]),
        "p": oidc_policy("ANY", &["reading", "changing", "unpublished"]),
        "reading": oidc_rule("access.action == 'read'", "True"),
        "changing": oidc_rule("access.action == 'update'", &format!("{own} and object.name != 'frozen'")),
        "unpublished": oidc_rule("access.action in ['create', 'delete']", &format!("{own} and object.published == False")),
        "streams": oidc_set("ANY", &["q"]),
        "q": oidc_policy("ANY", &["open"]),
        "open": oidc_rule("True", "object.name != 'HR' and access.action == 'read'"),
    });
    let config = "entity.App.policy_set = 'apps'\nentity.Stream.policy_set = 'streams'";
    let by_oidc = PolicySource::embedded([("sets.json", sets.to_string()), ("rowguard.toml", config.into())]);
    for source in [by_qlik, by_oidc] {
        let db = database.try_load(source).await.unwrap().context(Principal::named("ada")).secure(&database.pool);
        for (statements, expected) in [
            ("update app set name = 'x' where id in (1, 3)", "2 rows"),
            ("update app set name = 'x'", "denied: access(write) App.name"),
            ("update app set stream_id = 's1' where id = 3", "1 rows"),
            ("update app set stream_id = 's2' where id = 3", "denied: access(write) App.relStream"),
            ("update app set stream_id = 's1' where id = 2", "denied: access(write) App.relStream"),
            ("delete from app where id = 1", "denied: delete App"),
            ("insert into app values (4, 'new', 'ada', false, 's1'); delete from app where id = 4", "1 rows"),
            ("insert into app values (4, 'new', 'ben', false)", "denied: create App"),
            ("insert into app values (4, 'new', 'ada', true)", "denied: create App"),
            (
                "insert into app values (4, 'frozen', 'ada', false); update app set owner = 'ben' where id = 4",
                "denied: access(write) App.owner",
            ),
            ("insert into app_object values (40, 3)", "denied: create App_object"),
        ] {
            let (mut transaction, mut last) = (db.begin().await.unwrap(), String::new());
            for statement in statements.split("; ") {
                last = outcome(&mut *transaction, statement).await;
            }
            assert_eq!(last, expected, "{statements}");
        }
    }
}

#[tokio::test]
async fn a_rule_that_sql_cannot_follow_is_an_error_at_load() {
    let database = Database::new(SCHEMA).await;
    let sense = |condition| json_policy(&json!([sense_rule("App_*", 2, condition)]));
    let oidc = |policy: serde_json::Value| {
        PolicySource::embedded([
            ("sets.json", policy.to_string()),
            ("rowguard.toml", "entity.App.policy_set = 'set'".into()),
        ])
    };
    let mut obliged = oidc_condition("True");
    obliged["rule"]["Obligations"] = json!(["notify"]);
    for (source, expected) in [
        (sense(r#"resource.parent.HasPrivilege("read")"#), "it leads from one `App` to the next without end"),
        (sense("resource.name like user.pattern"), "the pattern is not a constant"),
        (sense(r#"resource.name matches ".*\bx""#), "word and line boundaries"),
        (sense("resource.name = resource.owner"), "depends on the database's locale"),
        (sense(r#"resource.meta.level = "1""#), "`meta` is a column of `App`"),
        (oidc(oidc_condition("object.meta == 1")), "`meta` is of type `jsonb`"),
        (oidc(obliged), "has the obligation `notify`"),
    ] {
        let Err(LoadError::Policy(error)) = database.try_load(source).await else {
            panic!("it loaded despite: {expected}")
        };
        assert!(
            matches!(faults(&error).as_slice(), [only] if only.contains(expected) && !only.starts_with('0')),
            "{error}"
        );
    }
    let security = database.try_load(sense(r#"resource.ownr = user"#)).await.unwrap();
    assert_eq!(
        security.policy().warnings()[0].message(),
        "no table that this rule is about has `ownr`, so in SQL it is absent"
    );
}

#[tokio::test]
async fn the_command_line_tells_each_language_from_its_files() {
    let database = Database::new(SCHEMA).await;
    let url = database.url();
    for (file, text, options) in [
        ("allow.txt", r#"resource.owner == user and resource._actions = "read""#.to_owned(), &[][..]),
        ("export.json", json!([sense_rule("App_*", 2, "resource.owner == user")]).to_string(), &[]),
        ("sets.json", oidc_condition("object.owner == subject.sub").to_string(), &["--policy-set", "set"]),
    ] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(file), text).unwrap();
        let run = |args: &[&str], stdin: &str| {
            let run = rowguard(
                &[args, options, &["--policy", folder.path().to_str().unwrap(), "--format", "csv"]].concat(),
                stdin,
            );
            (run.status, run.stdout)
        };
        let request = |name| {
            json!({"principal": {"name": name}, "action": "read", "resource": {"type": "App", "attributes": {"owner": "ada"}}}).to_string()
        };
        assert_eq!(run(&["check"], ""), (0, "ok: 1 rule, 0 warnings\n".into()), "{file}");
        assert_eq!(run(&["decide", "--request", "-"], &request("ada")), (0, "GRANT\n".into()), "{file}");
        assert_eq!(run(&["decide", "--request", "-"], &request("ben")).0, 1, "{file}");
        assert_eq!(
            run(&["query", "select id from app", "--as", "ada", "--database", &url], ""),
            (0, "id\n1\n".into()),
            "{file}"
        );
        assert_eq!(
            rows(&database.pool, &run(&["sql", "select id from app", "--as", "ben", "--database", &url], "").1).await,
            "2",
            "{file}"
        );
        assert_eq!(run(&["check", "--language", "acl"], "").0, 2, "{file}");
    }
}
