//! `rowguard decide`

use serde_json::{Value, json};

use super::{Folder, assert_fails, assert_prints};
use crate::support::Run;

const RULES: &str = "
    entity(Note):
        grant access if relOwner.pk == principal.user_id or pk == 7;
        deny access(write) if due < now;
    entityManager(Note): grant create to writer;
    reports(sales): grant;";

fn decide(request: &Value, options: &[&str]) -> Run {
    Folder::new(RULES).run(&[&["decide", "--request", "-"], options].concat(), &request.to_string())
}

fn about_a_note(action: &str, id: &str) -> Value {
    let attributes = json!({"relOwner": {"pk": 3}, "due": "2025-06-01"});
    json!({"principal": {"name": "kim", "user_id": 3}, "action": action,
           "resource": {"type": "Note", "id": id, "attributes": attributes}})
}

#[test]
fn only_a_grant_ends_with_status_0() {
    assert_prints(decide(&about_a_note("read", "1"), &[]), 0, "GRANT\n");
    assert_prints(decide(&about_a_note("write", "1"), &["--now", "2025-06-02T00:00:00Z"]), 1, "DENY\n");
    assert_prints(decide(&about_a_note("write", "1"), &["--now", "2025-05-31T00:00:00Z"]), 0, "GRANT\n");
    assert_prints(
        decide(&about_a_note("delete", "1"), &["--format", "json"]),
        1,
        "{\"decision\":\"NO_RULE\",\"obligations\":[]}\n",
    );
    assert_prints(decide(&json!({"domain": "reports", "resource": {"type": "sales"}}), &[]), 0, "GRANT\n");
    assert_prints(decide(&json!({}), &[]), 1, "NO_RULE\n");
}

#[test]
fn options_change_the_principal_of_the_request() {
    assert_prints(decide(&about_a_note("read", "1"), &["--user-id", "4"]), 1, "NO_RULE\n");
    assert_prints(decide(&about_a_note("read", "7"), &["--user-id", "4"]), 0, "GRANT\n");
    assert_prints(decide(&about_a_note("create", "1"), &["--role", "writer"]), 0, "GRANT\n");
}

#[test]
fn a_request_that_cannot_be_decided_ends_with_status_2() {
    assert_fails(decide(&json!({"resource": {"type": "Note"}}), &[]), 2, "the object has no `pk`");
    assert_fails(decide(&about_a_note("fly", "1"), &[]), 2, "has no permission `fly`");
    assert_fails(decide(&json!({"principal": {"role": "writer"}}), &[]), 2, "unknown field `role`");
    assert_fails(Folder::new(RULES).run(&["decide", "--request", "-"], "{"), 2, "is not a request");
}
