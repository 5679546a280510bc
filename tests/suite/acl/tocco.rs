//! What Tocco documents of its language, on rules and data of our own, and Tocco's published rule files.

use rowguard::Decision::{Deny, Grant, NoRule};
use rowguard::{Principal, SecurityManager};
use serde_json::{Value, json};

use super::{ask, assert_each, offline, with_roles};
use crate::support::{Database, outcome, rows, shared};

const CLUB: &str = "
    create table member (id int primary key, phone text, active bool, archived bool, joined timestamp);
    create table locker (id int primary key, member_id int references member);
    insert into member values
        (1, '111', true, false, '2025-12-21 23:59'), (2, '222', true, false, '2025-12-22 00:00'),
        (3, '333', false, true, '2025-12-23 11:00');
    insert into locker values (1, 1), (2, 3);";

#[test]
fn the_last_rule_that_applies_decides_unless_one_is_final() {
    let security = offline(
        "entity(Member):
            grant access;
            deny access(write) to clerk if archived and stop;
            deny access to clerk, visitor if not active;
         entity(Member):
            grant access to clerk, &root;",
    );
    let retired = json!({"archived": true, "active": false});
    let resting = json!({"archived": false, "active": false});
    let cases = [
        (with_roles(&["clerk"]), "write", &retired, "DENY"),
        (with_roles(&["clerk"]), "read", &retired, "GRANT"),
        (with_roles(&["clerk"]), "write", &resting, "GRANT"),
        (with_roles(&["visitor"]), "read", &resting, "DENY"),
        (with_roles(&["root", "visitor"]), "read", &resting, "DENY"),
        (Principal::named("root").role("visitor"), "read", &resting, "GRANT"),
        (Principal::named("visitor"), "read", &resting, "GRANT"),
        (with_roles(&[]), "write", &retired, "GRANT"),
        (with_roles(&[]), "delete", &retired, "NO_RULE"),
    ];
    assert_each(cases.map(|(who, permission, member, wanted)| {
        let found = ask(&security, &who, &format!("entity Member {permission}"), member);
        (format!("{who:?} {permission} {member}"), found, wanted)
    }));
}

#[test]
fn the_domains_without_conditions_select_by_name() {
    let security = offline(
        r#"entityManager(Member): grant create to clerk;
           adminMenu(setup,
                       setup-lockers,
                         setup-lockers-sizes):
               grant display to clerk;
           netuiactions("club.fees.SendReminders"): grant netuiPerform to clerk;
           infoBoxes(news, weather): grant boxDisplay;
           reports("report.fees"): grant generateReport to treasurer, clerk;"#,
    );
    let cases = [
        ("entityManager Member create", "GRANT NO_RULE"),
        ("entityManager Locker create", "NO_RULE NO_RULE"),
        ("adminMenu setup display", "GRANT NO_RULE"),
        ("adminMenu setup-lockers-sizes display", "GRANT NO_RULE"),
        ("adminMenu setup-fees display", "NO_RULE NO_RULE"),
        ("netuiactions club.fees.SendReminders netuiPerform", "GRANT NO_RULE"),
        ("infoBoxes weather boxDisplay", "GRANT GRANT"),
        ("infoBoxes Weather boxDisplay", "NO_RULE NO_RULE"),
        ("reports report.fees generateReport", "GRANT NO_RULE"),
        ("reports news generateReport", "NO_RULE NO_RULE"),
    ];
    assert_each(cases.map(|(question, wanted)| {
        let both = [with_roles(&["clerk"]), Principal::anonymous()];
        (question, both.map(|who| ask(&security, &who, question, &Value::Null)).join(" "), wanted)
    }));
}

#[test]
fn the_two_ends_of_a_relation_combine_in_either_order() {
    for (a, b, combined) in [
        (Grant, Grant, Grant),
        (Grant, NoRule, Grant),
        (Grant, Deny, Deny),
        (NoRule, Deny, Deny),
        (NoRule, NoRule, NoRule),
        (Deny, Deny, Deny),
    ] {
        assert_eq!((a.combine(b), b.combine(a)), (combined, combined));
    }
}

#[tokio::test]
async fn rules_govern_statements() {
    let database = Database::new(CLUB).await;
    let security = database
        .load(
            "entityManager(Member): grant create to clerk;
             entity(Member):
                 grant access to clerk, frozen, careful, discreet, typist;
                 deny access(write) to frozen, typist;
                 deny access(write) to careful if exists(relLocker) and active;
                 grant access(read) to self if pk == principal.user_id;
                 grant access(read) to recent unless joined < now.yesterday.date;
             entityPath(Member, phone):
                 deny access(write) to discreet;
                 grant access to typist;",
        )
        .await;
    let mut outcomes = Vec::new();
    for (role, sql, wanted) in [
        ("clerk", "insert into member (id) values (9)", "1 rows"),
        ("careful", "insert into member (id) values (9)", "denied: create Member"),
        ("frozen", "select from member", "3 rows"),
        ("frozen", "update member set active = true", "denied: access(write) Member.active"),
        ("careful", "update member set phone = '' where id = 1", "denied: access(write) Member.phone"),
        ("careful", "update member set phone = '' where id > 1", "2 rows"),
        ("self", "select from member where id = 1", "1 rows"),
        ("self", "select from member where id > 1", "0 rows"),
        ("recent", "select from member", "2 rows"),
        ("discreet", "update member set active = true", "3 rows"),
        ("discreet", "update member set phone = ''", "denied: access(write) Member.phone"),
        ("typist", "update member set phone = ''", "3 rows"),
        ("typist", "update member set active = true", "denied: access(write) Member.active"),
    ] {
        let db = security.context(with_roles(&[role])).secure(&database.pool);
        outcomes.push((format!("{role}: {sql}"), outcome(&mut *db.begin().await.unwrap(), sql).await, wanted));
    }
    assert_each(outcomes);
}

#[tokio::test]
async fn a_privileged_context_lifts_every_check_for_itself_alone() {
    let database = Database::new(CLUB).await;
    let security = database.load("entity(*): deny and stop; entityPath(Member, phone): deny;").await;
    let (privileged, plain) = (security.privileged(), security.context(with_roles(&["privileged"])));
    assert_eq!(rows(&privileged.secure(&database.pool), "select phone from member order by 1").await, "111; 222; 333");
    assert_eq!(rows(&plain.secure(&database.pool), "select phone from member").await, "");
    assert_eq!(privileged.guard("entity", "Member").check("delete").unwrap(), Grant);
    assert_eq!(plain.guard("entity", "Member").check("delete").unwrap(), Deny);
}

#[test]
#[ignore = "reads third-party files"]
fn every_published_file_parses() {
    let files = [("action", 1), ("cms-domain", 1), ("correspondence", 6), ("duplicate-count", 2), ("duplicate", 3)];
    assert_eq!(std::fs::read_dir(shared("public/tocco")).unwrap().count(), files.len());
    for (name, rules) in files {
        let security = SecurityManager::builder(shared(&format!("public/tocco/{name}.acl"))).load_without_database();
        assert_eq!(security.unwrap().policy().rule_count(), rules, "{name}");
    }
}

#[tokio::test]
#[ignore = "reads third-party files"]
async fn the_correspondence_rules_give_the_documented_results() {
    let database = Database::new(
        "create table nice_user (pk int primary key);
         create table nice_serial_correspondence (pk int primary key, fk_sender int references nice_user);
         create table nice_correspondence (pk int primary key, fk_serial_correspondence int references nice_serial_correspondence);
         create table nice_correspondence_to_user (fk_correspondence int references nice_correspondence, fk_user int references nice_user);
         insert into nice_user values (1), (2), (3);
         insert into nice_serial_correspondence values (1, null), (2, 2);
         insert into nice_correspondence values (1, 1), (2, 2);
         insert into nice_correspondence_to_user values (1, 1);",
    )
    .await;
    let security = database.try_load(shared("public/tocco/correspondence.acl")).await.unwrap();
    let user = |id| Principal::named("kim").user_id(id);
    for (principal, pk, wanted) in [
        (Principal::anonymous().user_id(1), 1, ["", ""]),
        (user(3).role("correspondencemanager"), 1, ["read write delete", "read delete"]),
        (user(3).role("correspondenceguest"), 1, ["read", "read"]),
        (user(1), 1, ["read", "read"]),
        (user(2), 2, ["read", "read"]),
        (user(2), 1, ["", ""]),
        (Principal::named("kim"), 1, ["", ""]),
    ] {
        let (sender, users) = if pk == 1 { (json!(null), json!([{"pk": 1}])) } else { (json!({"pk": 2}), json!([])) };
        let serial = json!({"relSender": sender, "relCorrespondence": [{"relUser": users}]});
        let single = json!({"relSerial_correspondence": serial, "relUser": users});
        let context = security.context(principal.clone());
        let entities = [("Serial_correspondence", serial), ("Correspondence", single)];
        for ((entity, object), wanted) in entities.into_iter().zip(wanted) {
            let guard = context.guard("entity", entity);
            let mut granted = vec!["read", "write", "delete"];
            granted.retain(|permission| guard.check_on(permission, &object).unwrap().is_granted());
            assert_eq!(granted.join(" "), wanted, "{entity} for {principal:?}");
            let sql = format!("select count(*) from nice_{entity} where pk = {pk}");
            assert_eq!(rows(&context.secure(&database.pool), &sql).await, if wanted.is_empty() { "0" } else { "1" });
        }
    }
}
