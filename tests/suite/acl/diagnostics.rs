//! What the author of a faulty policy is told.

use rowguard::{PolicySource, SecurityManager};

use super::{assert_each, errors, errors_against, offline};
use crate::support::{Database, policy};

const SHOP: &str = "
    create type stage as enum ('open', 'paid');
    create table customer (id int primary key, name text);
    create table invoice (id int primary key, customer_id int references customer, total numeric, note text,
                          stage stage, paid bool, due date, at time, token uuid, extra xml);";

#[tokio::test]
async fn an_error_shows_its_line_and_what_to_do() {
    let database = Database::new(SHOP).await;
    let rules = "\n\n\n\n\nentity(Invoice):\n    grant access(read) to sales if totl < 100;\n";
    let source = PolicySource::embedded([("module.acl", "include 'sales/entity.acl';"), ("sales/entity.acl", rules)]);
    assert_eq!(
        database.try_load(source).await.unwrap_err().to_string(),
        "error: `Invoice` has no field `totl`
  --> sales/entity.acl:7:36
 7 |     grant access(read) to sales if totl < 100;
   |                                    ^^^^
help: did you mean `total`?"
    );
}

#[tokio::test]
async fn one_run_shows_every_name_and_type_that_does_not_fit() {
    let cases = [
        (
            "relCustmer.name == 'a'",
            "relCustmer => `Invoice` has no relation `relCustmer` => did you mean `relCustomer`?",
        ),
        (
            "exists(relWarehouse)",
            "relWarehouse => `Invoice` has no relation `relWarehouse` => its relations are `relCustomer`",
        ),
        ("exists(relCustomer where nam == 'a')", "nam => `Customer` has no field `nam` => did you mean `name`?"),
        ("note.size == 1", "note => `note` is a field of `Invoice`, not a relation"),
        ("total == 'many' /* why */", "total == 'many' => `total` is a number and cannot be compared with `many`"),
        ("note == 5", "note == 5 => `note` is text and cannot be compared with `5` => put the value in quotes"),
        ("total", "total => `total` is a number and cannot be compared with `true`"),
        ("token == 'x'", "token == 'x' => `token` is a uuid and cannot be compared with `x`"),
        ("due == note", "due == note => `due` is a date and cannot be compared with `note`, which is text"),
        ("total ~= '1*'", "total ~= '1*' => `total` is a number and cannot be compared with a pattern"),
        ("at < now", "at < now => `at` is a time of day and cannot be compared with `now` => write `now.time`"),
        ("paid > false", "paid > false => `paid` is a boolean, which has no order => use `==` or `!=`"),
        ("extra == 'a'", "extra == 'a' => `extra` is of type `xml`, which a condition can only compare with `null`"),
        (
            "stage == 'payed'",
            "stage == 'payed' => `stage` is the enum `stage` and cannot be compared with `payed` => its labels are `open` and `paid`",
        ),
        (
            "relCustomer.relInvoice == null",
            "relInvoice => `relInvoice` leads to many rows, so it is never null => test it with `exists(relInvoice)`",
        ),
    ];
    let rules: String = cases.iter().map(|(condition, _)| format!("grant if {condition};\n")).collect();
    let rules = format!(
        "entity(Invoice):\n{rules} entity(Invoce): grant; entity(*): deny if paid; entity(Stock*): deny;
         entityPath(Invoice, nots): deny;"
    );
    let others = [
        "Invoce => unknown entity `Invoce` => did you mean `Invoice`?",
        "paid => `Customer` has no field `paid`",
        "Stock* => no entity fits `Stock*`",
        "nots => `Invoice` has no field `nots` => did you mean `note`?",
    ];
    let found = errors_against(&Database::new(SHOP).await, &rules, "").await;
    assert_eq!(found.len(), cases.len() + others.len(), "{found:#?}");
    assert_each(
        cases.map(|case| case.1).into_iter().chain(others).zip(found).map(|(wanted, found)| ("", found, wanted)),
    );
}

#[test]
fn a_faulty_rule_is_named_and_does_not_hide_the_next() {
    let cases = [
        (
            "grant acces;",
            "acces => the domain `entity` has no permission `acces` => it has `access(read)`, `access(write)`, `delete` and `save`",
        ),
        ("grant read;", "read => `read` is not a permission => did you mean `access(read)`?"),
        (
            "deny access(read);",
            "access(read) => `deny access(read)` is not allowed: what cannot be read cannot be written => write `deny access`",
        ),
        (
            "grant access(write);",
            "access(write) => `grant access(write)` is not allowed: what can be written can be read => write `grant access`",
        ),
        ("grant access to a", "a => expected `;` after `a`"),
        ("grant if a = 1;", "= => `=` is not part of the language => write `==`"),
        ("grant if a <> 1;", "<> => `<>` is not part of the language => write `!=`"),
        ("grant if a && b;", "&& => `&&` is not part of the language => write `and`"),
        ("grant if a AND b;", "AND => keywords are lower case => write `and`"),
        ("Grant access;", "Grant => keywords are lower case => write `grant`"),
        ("grant if a == TRUE;", "TRUE => keywords are lower case => write `true`"),
        ("grant if a == “b”;", "“ => curly quotes do not make a string => use straight quotes: `\"` or `'`"),
        ("grant if a == 'b;", "' => this string does not end on its line"),
        ("grant if a ==;", "; => expected a field or a value, found `;`"),
        (
            "grant if a is null;",
            "is => expected a comparison, `and`, `or`, `in`, `matches`, `glob` or `;`, found `is` => write `== null` or `!= null`",
        ),
        ("grant to;", "; => expected a role, found `;`"),
        ("grant if 5;", "5 => `5` is a value, not a condition => compare it with something"),
        ("grant if a < null;", "null => `null` can only be compared with `==` and `!=`"),
        ("grant if a matches '(';", "'(' => invalid pattern: unclosed group"),
        ("grant if a ~= b;", "b => `~=` takes a quoted pattern on its right"),
        (
            "grant if a < now.today;",
            "today => `now` has no `today` => it has `date`, `time`, `tomorrow` and `yesterday`",
        ),
        (
            "grant if a < date:'2025-02-30';",
            r#"'2025-02-30' => '2025-02-30' is not a date => the forms are `date:"2020-01-28"`, `datetime:"2021-06-14 22:00"` and `time:"13:32"`"#,
        ),
        ("entty(A): grant;", "entty => unknown domain `entty` => did you mean `entity`?"),
        ("reports(a): grant if b;", "if b => the domain `reports` has no conditions"),
        ("entityManager(A): grant create if b;", "if b => the domain `entityManager` has no conditions"),
        (
            "entityPath(A): grant;",
            "entityPath(A): => `entityPath` takes an entity and at least one field => as in `entityPath(User, email):`",
        ),
        (
            "entityPath(A, b): grant delete;",
            "delete => the domain `entityPath` has no permission `delete` => it has `access(read)` and `access(write)`",
        ),
        ("entity(B) grant;", "grant => expected `:`, found `grant`"),
    ];
    let section = |rule: &str| format!("entity(A):\n    {rule}\n");
    assert_each(cases.map(|(rule, wanted)| (rule, errors(policy(&section(rule), "")).join("\n"), wanted)));
    let all: String = cases.iter().map(|(rule, _)| section(rule)).collect();
    assert_eq!(errors(policy(&all, "")), cases.map(|(_, wanted)| wanted));
}

#[test]
fn faulty_settings_are_named() {
    let cases = [
        (
            "timezone = 'Europe/Zürich'",
            "'Europe/Zürich' => unknown time zone `Europe/Zürich` => did you mean `Europe/Zurich`?",
        ),
        ("time_zone = 'UTC'", "time_zone => unknown key `time_zone` => did you mean `timezone`?"),
        ("[[domain]]\nname = 'entity'\npermissions = ['a']", "'entity' => there is already a domain `entity`"),
        ("[[domain]]\nname = 'a'\npermissions = []", "'a' => the domain `a` needs from 1 to 64 permissions"),
    ];
    assert_each(cases.map(|(config, wanted)| (config, errors(policy("", config)).join("\n"), wanted)));
}

#[test]
fn nesting_has_a_limit_and_length_has_none() {
    let nested = |depth| format!("entity(A): grant if {}a{};", "(not ".repeat(depth), ")".repeat(depth));
    assert_eq!(offline(&nested(64)).policy().rule_count(), 1);
    assert_eq!(errors(policy(&nested(5000), "")), ["( => parentheses nest more than 64 deep"]);
    let long = format!("entity(A): grant if {}a{};", "not ".repeat(2000), " or b".repeat(2000));
    assert_eq!(offline(&long).policy().rule_count(), 1);
}

#[test]
fn a_file_that_is_cut_short_never_loads_a_part_of_a_rule() {
    let rule =
        "grant access(read) to é, &'b c' if exists(relA where x ~= \"é*\") /* c */ or y < date:'2025-01-01' and stop;";
    for (end, _) in rule.char_indices().skip(1) {
        let loaded =
            SecurityManager::builder(policy(&format!("entity(A): {}", &rule[..end]), "")).load_without_database();
        assert!(loaded.unwrap_err().to_string().starts_with("error: "), "{}", &rule[..end]);
    }
    assert_eq!(offline(&format!("entity(A): {rule}")).policy().rule_count(), 1);
}
