//! Both ends decide on a change to a relation.

use rowguard::Action;

use super::world::{RULES, World};
use crate::support::outcome;

/// The decisions of two ends, and whether they permit a change.
const PAIRS: [(&str, &str, bool); 9] = [
    ("grant", "grant", true),
    ("grant", "none", true),
    ("none", "grant", true),
    ("grant", "deny", false),
    ("deny", "grant", false),
    ("none", "none", false),
    ("none", "deny", false),
    ("deny", "none", false),
    ("deny", "deny", false),
];

const ENDS: &str = "
    create table team (id int primary key, says text);
    create table player (id int primary key, says text, team_id int references team);
    create table skill (id int primary key, says text);
    create table player_skill (player_id int references player, skill_id int references skill, primary key (player_id, skill_id));";

/// Player 1 has no team and no skill; player 2 has team 1 and skill 1.
const PLAYERS: &str = "
    insert into team values (1), (2); insert into skill values (1), (2);
    insert into player values (1, null, null), (2, null, 1);
    insert into player_skill values (2, 1);";

/// The ways in which rules can come to a decision on each end's path.
fn policies(player: &str, other: &str) -> [String; 3] {
    let outright = |selector: &str, says: &str| match says {
        "grant" => format!("{selector}: grant access;"),
        "deny" => format!("{selector}: deny access(write);"),
        _ => String::new(),
    };
    let by_row = "entity(Player, Team, Skill): grant access if says == 'grant'; deny access(write) if says == 'deny';";
    let by_entity = outright("entity(Player)", player) + &outright("entity(Team, Skill)", other);
    let by_path = outright("entityPath(Player, relTeam, relSkill)", player)
        + &outright("entityPath(Team, relPlayer)", other)
        + &outright("entityPath(Skill, relPlayer)", other);
    [by_row.to_owned(), by_entity, by_path]
        .map(|rules| format!("entity(Player, Team, Skill): grant access(read); {rules}"))
}

#[tokio::test]
async fn the_nine_pairs_of_decisions_combine_for_foreign_keys_and_link_tables() {
    let mut world = World::new(ENDS, PLAYERS, "").await;
    let changes = [
        ("update player set team_id = 1 where id = 1", "Team", 1, true),
        ("update player set team_id = null where id = 2", "Team", 2, false),
        ("insert into player_skill values (1, 1)", "Skill", 1, true),
        ("delete from player_skill where player_id = 2", "Skill", 2, false),
    ];
    for (player, other, permitted) in PAIRS {
        let says = format!(
            "update player set says = '{player}'; update team set says = '{other}'; update skill set says = '{other}'"
        );
        world.database.run(&says).await;
        for rules in policies(player, other) {
            world.rule(&rules).await;
            for (sql, entity, id, adding) in changes {
                let case = format!("{player} and {other}: {sql}\n{rules}");
                let expected =
                    if permitted { "1 rows".into() } else { format!("denied: access(write) Player.rel{entity}") };
                assert_eq!(outcome(&mut *world.db.begin().await.unwrap(), sql).await, expected, "{case}");

                let action = |relation: &str, key: i32| {
                    if adding { Action::link(relation, key) } else { Action::unlink(relation, key) }
                };
                let from_player = world.db.may("Player", id, action(&format!("rel{entity}"), 1)).await.unwrap();
                let from_other = world.db.may(entity, 1, action("relPlayer", id)).await.unwrap();
                assert_eq!((from_player, from_other), (permitted, permitted), "{case}");
            }
        }
    }
}

#[tokio::test]
async fn a_foreign_key_needs_the_old_pair_removed_and_the_new_one_added() {
    let denied = "denied: access(write) Doc.relProject";
    let mut world = World::docs("").await;
    world
        .expect(&[
            ("update doc set project_id = 2 where id = 1", "1 rows"),
            ("update doc set project_id = 3 where id = 1", denied),
            ("update doc set project_id = 99 where id = 1", denied),
            ("update doc set project_id = id + 1 where id < 3", denied),
            ("update doc set project_id = 1 where id = 3", denied),
            ("update doc set project_id = project_id where id = 3", denied),
            ("insert into doc (project_id) values (1), (2)", "2 rows"),
            ("insert into doc (project_id) values (1), (3)", denied),
            ("insert into doc (project_id) values (99)", denied),
        ])
        .await;
    world
        .script(&[
            ("update doc set owner = 2, shared = true where id = 1", "1 rows"),
            ("update doc set project_id = 2 where id = 1", denied),
            ("update doc set project_id = null, n = 0 where id = 1", "denied: access(write) Doc.n"),
            ("update doc set project_id = null where id = 1", "1 rows"),
            ("update doc set project_id = null where id = 1", denied),
            ("update doc set project_id = 1 where id = 1", "1 rows"),
        ])
        .await;

    world.rule(&format!("{RULES} entityPath(Project, relDoc): deny access(write) if id == 1;")).await;
    world
        .expect(&[
            ("update doc set project_id = 2 where id = 1", denied),
            ("insert into doc (project_id) values (1)", denied),
            ("update doc set n = 0 where id = 1", "1 rows"),
            ("delete from doc where id = 1", "1 rows"),
        ])
        .await;
}

#[tokio::test]
async fn a_parent_that_the_same_statement_inserts_is_new() {
    let with_project =
        |public: bool, write: &str| format!("with p as (insert into project values (9, 2, {public})) {write}");
    let mut world = World::new(
        "create table project (id int primary key, owner int, public bool);
         create table doc (id int primary key, project_id int references project, parent_id int references doc)",
        "insert into doc values (1)",
        "",
    )
    .await;
    let rules = "entityManager(*): grant create; entity(*): grant access(read);";
    world.rule(rules).await;
    world.expect(&[(&with_project(false, "update doc set project_id = 9"), "1 rows")]).await;

    world.rule("entityManager(*): grant create; entityPath(Project, relDoc): deny access(write) if public;").await;
    world
        .expect(&[
            (&with_project(false, "insert into doc values (2, 9)"), "1 rows"),
            (&with_project(true, "insert into doc values (2, 9)"), "denied: access(write) Doc.relProject"),
            ("insert into doc values (2, null, 3), (3, null, 3)", "2 rows"),
            ("insert into doc values (2, null, 1)", "denied: access(write) Doc.relParent"),
            (
                "insert into doc values (1, null, null), (2, null, 1) on conflict do nothing",
                "denied: access(write) Doc.relParent",
            ),
        ])
        .await;
}

#[tokio::test]
async fn a_link_table_needs_create_and_delete_only_if_it_has_rules() {
    let denied = "denied: access(write) Player.relSkill";
    let (insert, delete) = ("insert into player_skill values (1, 1)", "delete from player_skill");
    let update = "update player_skill set skill_id = 2";
    let mut world = World::new(ENDS, PLAYERS, "").await;
    let ends = "entity(Player): grant access; entity(Skill): grant access(read);";
    for (more, expected) in [
        ("", ["1 rows", "1 rows", "1 rows"]),
        (
            "entity(Player_skill): grant access;",
            ["denied: create Player_skill", "denied: delete Player_skill", "denied: access(write) Skill.relPlayer"],
        ),
        ("entity(Player_skill): grant; entityManager(Player_skill): grant create;", ["1 rows", "1 rows", "1 rows"]),
        ("entity(Skill): deny access if id == 1;", [denied, "0 rows", "0 rows"]),
        ("entity(Skill): deny access(write) if id == 1;", [denied, denied, "denied: access(write) Skill.relPlayer"]),
        ("entity(Skill): deny access if id == 2;", ["1 rows", "1 rows", "denied: access(write) Skill.relPlayer"]),
        (
            "entityPath(Player_skill, relSkill): deny access(write) if skill_id == 2;",
            ["1 rows", "1 rows", "denied: access(write) Player_skill.skill_id"],
        ),
    ] {
        world.rule(&format!("{ends}{more}")).await;
        world.expect(&[insert, delete, update].into_iter().zip(expected).collect::<Vec<_>>()).await;
    }
    world.reset().await;
    let links = [Action::link("relSkill", 1), Action::link("relSkill", 2)];
    assert_eq!(world.db.may_each("Player", [1], &links).await.unwrap(), [[true, false]]);
}

#[tokio::test]
async fn a_link_does_not_earn_the_right_to_add_itself() {
    let rules = "entity(Player): grant access(read); entity(Skill): grant access if relPlayer.pk == principal.user_id;";
    let world = World::new(ENDS, PLAYERS, rules).await;
    world.expect(&[("insert into player_skill values (1, 1)", "denied: access(write) Player.relSkill")]).await;
}

#[tokio::test]
async fn a_composite_foreign_key_is_one_relation() {
    let schema = "
        create table folder (tenant int, id int, says text, primary key (tenant, id));
        create table file (id int primary key, tenant int, folder_id int, foreign key (tenant, folder_id) references folder);";
    let data = "
        insert into folder values (1, 1, 'grant'), (1, 2, 'grant'), (1, 3, 'read'), (2, 1, 'hidden'), (2, 2, 'grant');
        insert into file values (1, 1, 1), (2, 1, null);";
    let rules = "
        entityManager(File): grant create; entity(File): grant access(read);
        entity(Folder): grant access(read) if says == 'read'; grant access if says == 'grant';";
    let denied = "denied: access(write) File.relFolder";
    let world = World::new(schema, data, rules).await;
    let links = [(1, 2), (1, 3), (2, 1), (2, 2)].map(|key| Action::link("relFolder", key));
    assert_eq!(world.db.may_each("File", [1], &links).await.unwrap(), [[true, false, false, true]]);
    world
        .expect(&[
            ("update file set folder_id = 2 where id = 1", "1 rows"),
            ("update file set folder_id = 3 where id = 1", denied),
            ("update file set tenant = 2 where id = 1", denied),
            ("update file set tenant = 2, folder_id = 2 where id = 1", "1 rows"),
            ("update file set (tenant, folder_id) = (select 2, 1) where id = 1", denied),
            ("update file set folder_id = null where id = 1", "1 rows"),
            ("update file set tenant = 1, folder_id = null where id = 1", "1 rows"),
            ("update file set tenant = 7, folder_id = null where id = 1", denied),
            ("update file set tenant = 7 where id = 2", denied),
            ("insert into file values (3, 1, 3), (4, 2, null)", "2 rows"),
            ("insert into file values (3, 2, 1)", denied),
        ])
        .await;
}

#[tokio::test]
async fn the_parent_that_is_checked_is_the_one_that_is_stored() {
    let schema = "
        create table shelf (code text primary key, open bool);
        create table book (id int primary key, shelf_id varchar(3) default 'top' references shelf);
        create view novel as select * from book;
        create table loan (id int primary key, label text, open bool);
        create table page (id int primary key, label text);
        create table copy (id int, raw text, shelf_id text generated always as (lower(raw)) stored references shelf);";
    let data = "
        insert into shelf values ('top', false), ('top ', true), ('low', true);
        insert into book values (1, 'low');
        insert into loan values (1, 'a', false);";
    let rules = "
        entityManager(*): grant create; entity(*): grant; entity(Shelf): deny access unless open;
        entityPath(Loan, relPage): deny access(write) unless open;";
    let config = "
        entity.Novel.relations.relShelf = { to = 'Shelf', columns = ['shelf_id'] }
        entity.Page.relations.relLoan = { to = 'Loan', columns = ['label'], references = ['label'] }";
    let mut world = World::new(schema, data, "").await;
    world.configure(rules, config).await;
    let denied = "denied: access(write) Book.relShelf";
    world
        .expect(&[
            ("update book set shelf_id = 'top '", denied),
            ("update book set shelf_id = default", denied),
            ("insert into book values (2, 'top ')", denied),
            ("insert into book (id) values (2)", denied),
            ("insert into novel (id) values (2)", "denied: access(write) Novel.relShelf"),
            ("insert into novel values (2, 'low')", "1 rows"),
            ("insert into copy values (1, 'TOP')", "denied: access(write) Copy.relShelf"),
            (
                "with twin as (insert into loan values (2, 'a', true)) insert into page values (1, 'a')",
                "denied: access(write) Page.relLoan",
            ),
        ])
        .await;
    assert!(outcome(&world.db, "update copy set raw = 'TOP'").await.contains("whose foreign key is generated"));
}

#[tokio::test]
async fn updating_a_link_row_needs_all_that_deleting_and_inserting_it_need() {
    let schema = "create table a (id int primary key); create table b (id int primary key);
        create table ab (a_id int references a, b_id int references b)";
    let data = "insert into a values (1); insert into b values (1), (2); insert into ab values (1, 1)";
    let mut world = World::new(schema, data, "").await;
    for (less, expected) in [
        ("", "1 rows"),
        ("entity(Ab): deny delete;", "denied: access(write) B.relA"),
        ("entityManager(Ab): deny create;", "denied: access(write) B.relA"),
        ("entityPath(Ab, relB): deny access(write) if b_id == 1;", "denied: access(write) B.relA"),
    ] {
        world.rule(&format!("entityManager(Ab): grant create; entity(A, B, Ab): grant; {less}")).await;
        world.expect(&[("update ab set b_id = 2", expected)]).await;
    }
}
