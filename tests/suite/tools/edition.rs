//! The tools on editions: what edition 1 warns of, and moving over.

use super::Project;
use super::warnings::warnings;
use crate::support::Database;

const SCHEMA: &str = "
    create table users (id int primary key, is_admin boolean);
    create table role (id int primary key, name text);
    create table user_role (user_id int references users, role_id int references role, primary key (user_id, role_id));
    create table note (id int primary key, owner_id int references users, secret text);
    create view digest as select id, secret from note;
    create table account (id int primary key);
    create table template (id int primary key, account_id int references account);
    create table member (id int primary key, account_id int references account, user_id int references users, role text);
    insert into users values (1, false), (2, false); insert into note values (1, 1, 'a'), (2, 2, 'b');";

const PROFILE: &str = "entity(User): grant access if pk == principal.user_id; entity(Role): grant access(read);";
const TEMPLATES: &str = "entity(Account): grant access if pk == principal.tenant;
    entity(Template): grant access(read) if account_id == null; grant access if account_id == principal.tenant;";
const OWNED: &str = "entity(User): grant access(read); entity(Note): grant access if owner_id == principal.user_id;";
const CREATED: &str = "entityManager(Note): grant create;";
const VIEWED: &str = "entity(Digest): grant access(read);";
const MASKED: &str = "entity(Note): grant access(read); entityPath(Note, secret): deny access except admin;";

/// A kind, the rules of a hole, a part of its warning, and lines that each close it or say that it is meant.
const HOLES: &[(&str, [&str; 2], &str, &[&str])] = &[
    (
        "open-link",
        [PROFILE, ""],
        "`insert into user_role (user_id, role_id) values (…)`; add `entityPath(Users, relRole): deny access(write);`",
        &[
            "entityPath(Users, relRole): deny access(write);",
            "entityPath(Role, relUser): deny access(write) except admin;",
            "entityPath(User, relRole): grant access if pk == principal.user_id;",
            "entity(Role): deny access(write);",
            "entity(User_role): grant access(read);",
        ],
    ),
    (
        "open-link",
        [TEMPLATES, ""],
        "`update template set account_id = …`; put `deny access(write);` first under `entity(Template):`",
        &[
            "entity(Template): deny access(write) if account_id == null;",
            "entityPath(Template, relAccount): deny access(write);",
        ],
    ),
    (
        "open-save",
        [OWNED, CREATED],
        "`insert into note (owner_id) values (…)`; add `deny save unless owner_id == principal.user_id;`",
        &[
            "entity(Note): deny save unless owner_id == principal.user_id;",
            "entity(Note): deny save except agent unless relOwner.pk == principal.user_id;",
            "entity(Note): default owner_id = principal.user_id; entityPath(Note, owner_id): deny access(write);",
        ],
    ),
    ("open-save", [OWNED, ""], "`update note set owner_id = …`", &["entityPath(Note, relOwner): deny access(write);"]),
    (
        "open-view",
        [MASKED, VIEWED],
        "`select secret from digest`",
        &["entityPath(Digest, secret): deny access except admin;"],
    ),
];

fn check_holes(project: &Project) {
    for (kind, rules, expected, closing) in HOLES {
        let rules = rules.concat();
        let warned = |config: &str, more: &str| {
            project.write("acl/module.acl", format!("{rules} {more}"));
            project.write("acl/rowguard.toml", config);
            warnings(project, kind)
        };
        let found = warned("", "");
        assert!(found.len() == 1 && found[0].contains(expected), "{rules}\n{found:#?}");
        assert!(!project.run(&format!("check --allow {kind}")).stderr.contains(kind));
        assert_eq!(warned("edition = 2", ""), [""; 0], "{rules}");
        for line in *closing {
            assert_eq!([warned("", line), warnings(project, "idle-grant")].concat(), [""; 0], "{rules} {line}");
        }
    }
}

#[tokio::test]
async fn edition_1_warns_of_each_hole_until_it_is_closed() {
    check_holes(&Project::new(None).on_sqlite(SCHEMA).await);
    let database = Database::new(&format!("{SCHEMA} create table memo () inherits (note);")).await;
    let project = Project::new(Some(&database));
    for (rules, expected) in [
        (format!("{OWNED} {VIEWED}"), "can read rows of `Note` that the rules hide, as in `select * from digest`"),
        ("entity(Note): grant; entity(Memo): grant if owner_id == 1;".into(), "rows of `Memo` that the rules hide"),
    ] {
        project.write("acl/module.acl", rules);
        project.write("acl/rowguard.toml", "");
        assert!(warnings(&project, "open-view").concat().contains(expected));
        project.write("acl/rowguard.toml", "entity.Digest.trusted = true\nentity.Memo.trusted = true");
        assert_eq!(warnings(&project, "open-view"), [""; 0]);
    }
}

#[tokio::test]
async fn a_self_grant_is_found_through_link_tables_and_other_entities() {
    let project = Project::new(None).on_sqlite(SCHEMA).await;
    project.write("acl/rowguard.toml", "edition = 2");
    let flagged =
        |flag| format!("{PROFILE} entity(Note): grant if exists(User where pk == principal.user_id and {flag});");
    let (by_role, linking) = (flagged("relRole.name == 'admin'"), "entityPath(User, relRole): grant access;");
    let siblings = "define boss = exists(relAccount.relMember where user_id == principal.user_id and role == 'admin');
        entity(User): grant access(read); entity(Member): grant access if boss;";
    for (rules, expected) in [
        (flagged("is_admin"), Some("`Users.is_admin`")),
        (format!("{by_role} {linking}"), Some("`Users.relRole`")),
        (by_role, None),
        (
            format!("{PROFILE} entity(Note): grant access; grant delete if may(write, relOwner);"),
            Some("`Note.relOwner`"),
        ),
        (siblings.into(), None),
    ] {
        project.write("acl/module.acl", &rules);
        let found = warnings(&project, "self-grant");
        assert!(expected.map_or(found.is_empty(), |part| found.concat().contains(part)), "{rules}\n{found:#?}");
    }
}

#[tokio::test]
async fn diff_shows_who_loses_what_by_moving_over() {
    let database = Database::new(SCHEMA).await;
    let project = Project::with_rules(Some(&database), &[OWNED, CREATED, VIEWED, PROFILE, TEMPLATES].concat());
    project.copy(&project.path("acl"), "old");
    project.write("acl/rowguard.toml", "edition = 2");
    insta::assert_snapshot!(project.transcript(&["diff @/old @/acl", "audit --as ada --user-id 1"]));
    project.assert_ends("diff @/acl @/old", 1, "access widens");
}

#[tokio::test]
async fn a_saved_model_secures_views_and_one_without_definitions_still_opens() {
    let database = Database::new(SCHEMA).await;
    let [online, offline] = [Some(&database), None].map(|own| Project::with_rules(own, &[OWNED, VIEWED].concat()));
    online.write("acl/rowguard.toml", "edition = 2");
    online.run("model --save");
    offline.copy(&online.path("acl"), "acl");
    let secured = |project: &Project| project.run_with_input("sql - --as ada --user-id 1", "select * from digest");
    assert!(secured(&offline).stdout.contains("owner_id") && secured(&offline).stdout == secured(&online).stdout);

    let mut saved: serde_json::Value = serde_json::from_str(&offline.read("acl/rowguard.model.json")).unwrap();
    for table in saved["tables"].as_array_mut().unwrap() {
        table.as_object_mut().unwrap().retain(|key, _| key != "definition" && key != "updates_as_told");
    }
    for project in [&online, &offline] {
        project.write("acl/rowguard.model.json", saved.to_string());
    }
    assert!(secured(&offline).status == 3 && secured(&offline).stderr.contains("model --save"));
    assert_eq!(warnings(&online, "stale-model").len(), 1);
    for project in [&online, &offline] {
        project.write("acl/rowguard.toml", "");
    }
    assert_eq!((secured(&offline).status, warnings(&online, "stale-model").len()), (0, 0));
}

#[tokio::test]
async fn init_keeps_the_settings_that_are_there_and_lets_the_admin_link() {
    let project = Project::new(None).on_sqlite(&format!("{SCHEMA} insert into role values (1, 'a');")).await;
    project.write("acl/rowguard.toml", "[entity.Digest]\nkey = ['id']\n");
    project.assert_ends("init", 0, "wrote acl/rowguard.toml");
    assert_eq!(project.read("acl/rowguard.toml"), "edition = 2\n\n[entity.Digest]\nkey = ['id']\n");
    project.assert_ends("check --deny-warnings", 0, "0 warnings");
    assert_eq!(
        project.run_with_input("query - --as ada --role admin", "insert into user_role values (1, 1)").status,
        0
    );
}

#[tokio::test]
async fn the_examples_are_of_edition_2_and_draw_no_warning() {
    let notes = "create table note (id int primary key, owner text, shared boolean); create index on note (owner)";
    for (name, schema) in [("service", include_str!("../../../examples/service/schema.sql")), ("sqlx", notes)] {
        let database = Database::new(schema).await;
        let project = Project::new(Some(&database));
        project.copy(format!("examples/{name}/acl").as_ref(), "acl");
        assert!(project.read("acl/rowguard.toml").contains("edition = 2"));
        project.assert_ends("check --deny-warnings", 0, "0 warnings");
    }
}
