//! `define name = condition;`

use rowguard::{PolicySource, SecurityManager};
use serde_json::json;

use super::{ask, assert_each, errors, errors_against, offline, summaries, with_roles};
use crate::support::{Database, policy, rows};

const TABLES: &str = "
    create table team (id int primary key, owner int, open bool);
    create table note (id int primary key, owner int, team_id int references team, define int);
    insert into team values (1, 1, false), (2, 2, true), (3, 2, false);
    insert into note values (1, 2, 1, 0), (2, 1, 3, 0), (3, 2, 2, 0), (4, 2, 3, 7);";

#[tokio::test]
async fn a_define_is_bound_where_it_is_used_from_any_file() {
    let source = PolicySource::embedded([
        (
            "module.acl",
            "entity(Team): grant if usable;
             entity(Note): grant if mine;
             define mine = owner == principal.user_id;
                 grant if exists(relTeam where usable and not open) or define == 7;
             include 'words.acl';",
        ),
        ("words.acl", "define usable = open or mine;"),
    ]);
    let database = Database::new(TABLES).await;
    let db = database.try_load(source).await.unwrap().context(with_roles(&[])).secure(&database.pool);
    assert_eq!(rows(&db, "select id from team order by id").await, "1; 2");
    assert_eq!(rows(&db, "select id from note order by id").await, "1; 2; 4");
}

#[test]
fn an_unknown_define_counts_against_the_principal() {
    let security =
        offline("define near = city == principal.city; entity(A): grant if not near; entity(B): grant; deny if near;");
    let decision = |question| ask(&security, &with_roles(&[]), question, &json!({"city": "Bern"}));
    assert_eq!([decision("entity A read"), decision("entity B read")], ["NO_RULE", "DENY"]);
}

#[tokio::test]
async fn a_fault_in_a_define_or_its_use_says_which() {
    let database = Database::new(TABLES).await;
    let cases = [
        (
            "define shown = opn;\nentity(Team): grant if shown;",
            "opn => `Team` has no field `opn` => did you mean `open`? (it is bound where `shown` is used, at module.acl:2)",
        ),
        (
            "define open = true; entity(Team): grant if open;",
            "open => `open` is both a define and a field of `Team` => rename the define at module.acl:1",
        ),
        (
            "define shown = open; entity(Team): grant if shown or shwn;",
            "shwn => `Team` has no field `shwn` => did you mean `shown`?",
        ),
        (
            "define shown = open; entity(Team): grant if shown or shown == false;",
            "shown => `Team` has no field `shown` => `shown` is a condition; use it alone, or after `not`",
        ),
        (
            "define a = true;\ndefine a = false; entity(Team): grant if a;",
            "a => `a` is defined twice => the first is at module.acl:1; a name holds for the whole policy",
        ),
        (
            "define a = b; define b = open and not c; define c = exists(relNote where b); entity(Team): grant if a;",
            "b => `b` is defined by itself: b -> c -> b => a define stands for its text, so it cannot recur",
        ),
        ("define a == open;", "= => expected `=`, found `=` => write a single `=` after the name"),
        ("entity(Team): grant if a\ndefine a = open;", "a => expected `;` after `a`"),
    ];
    for (rules, wanted) in cases {
        let found = errors_against(&database, rules, "").await;
        assert_eq!(found[0], wanted, "{rules}");
    }
}

#[test]
fn defines_that_expand_too_far_are_refused_at_once() {
    let chain = |length: usize, link: fn(usize) -> String| {
        let links: String = (1..=length).map(|number| format!("define d{number} = {};", link(number - 1))).collect();
        format!("define d0 = a > 1; {links} entity(A): grant if d{length};")
    };
    let cases = [
        (chain(60, |last| format!("d{last} or d{last}")), "has more than 5000 parts"),
        (chain(5000, |last| format!("d{last}")), "nests more than 200 levels deep"),
        (chain(33, |last| format!("exists(relA where d{last})")), "has a path of more than 32 steps"),
        (chain(5, |last| format!("count(relA where d{last}) > 1")), "has more than 4 counts or `*` within each other"),
    ];
    assert_each(cases.map(|(rules, wanted)| {
        let found = errors(policy(&rules, "")).concat();
        (wanted, found.contains(wanted).to_string(), true)
    }));
    offline(&chain(10, |last| format!("d{last} or d{last}")));
    offline(&chain(4, |last| format!("count(relA where d{last}) > 1")));
}

#[test]
fn a_define_that_no_rule_uses_draws_a_warning_and_is_still_checked_for_cycles() {
    let security = offline("define a = b; define b = true; define c = a; entity(A): grant if a;");
    assert_eq!(summaries(security.policy().warnings()), ["c => no rule uses `c` => use or remove it"]);
    assert!(errors(policy("define a = not a;", ""))[0].contains("a -> a"));
}

#[test]
fn the_word_stays_free_for_a_domain_a_role_and_a_field() {
    let source = policy(
        "define(x): grant with to define if define and with;",
        "[[domain]]\nname = 'define'\npermissions = ['with']\nconditions = true",
    );
    let security = SecurityManager::builder(source).load_without_database().unwrap();
    assert_eq!(
        ask(&security, &with_roles(&["define"]), "define x with", &json!({"define": true, "with": true})),
        "GRANT"
    );
}
