//! `now - 30 days`

use chrono::{DateTime, Utc};
use rowguard::SecurityManager;
use serde_json::json;

use super::{ask, assert_each, errors, with_roles};
use crate::support::policy;

#[test]
fn hours_are_elapsed_time_and_days_follow_the_wall_clock() {
    // Zurich's clocks went forward on 29 March 2026, and back on 25 October.
    let cases = [
        ("2026-03-31T12:00:00Z", "now - 30 days", "2026-03-01T13:00:00Z"),
        ("2026-03-31T12:00:00Z", "now - 720 hours", "2026-03-01T12:00:00Z"),
        ("2026-03-31T12:00:00Z", "now - 1 month", "2026-02-28T13:00:00Z"),
        ("2026-03-31T12:00:00Z", "now - 1 month + 1 month", "2026-03-28T13:00:00Z"),
        ("2028-02-29T12:00:00Z", "now + 1 year", "2029-02-28T12:00:00Z"),
        ("2026-03-29T12:00:00Z", "now.date + 3 hours", "2026-03-29T02:00:00Z"),
        ("2026-03-22T01:30:00Z", "now + 1 week", "2026-03-29T01:30:00Z"),
        ("2026-10-25T01:30:00Z", "now - 15 minutes", "2026-10-25T01:15:00Z"),
        ("2026-10-25T00:30:00Z", "now + 3600 seconds", "2026-10-25T01:30:00Z"),
        ("2026-01-01T00:00:00Z", "now + 1000 years", "3026-01-01T00:00:00Z"),
    ];
    assert_each(cases.map(|(now, moment, wanted)| {
        let rules = format!("entity(Note): grant if {moment} == datetime:'{wanted}';");
        let clock: DateTime<Utc> = now.parse().unwrap();
        let builder = SecurityManager::builder(policy(&rules, "timezone = 'Europe/Zurich'")).clock(move || clock);
        let decision = ask(&builder.load_without_database().unwrap(), &with_roles(&[]), "entity Note read", &json!({}));
        (format!("{moment} at {now}"), decision, "GRANT")
    }));
}

#[test]
fn a_faulty_offset_is_an_error_with_its_way_out() {
    let units = "the units are `seconds`, `minutes`, `hours`, `days`, `weeks`, `months` and `years`";
    let cases = [
        ("due < now + 3 fortnights", format!("fortnights => `fortnights` is not a unit of time => {units}")),
        ("due < now + 3", "; => expected a unit such as `days`, found `;`".into()),
        ("due < now - principal.days", "principal => expected a whole number, found `principal`".into()),
        (
            "due < now + 1.5 hours",
            "1.5 => `1.5` is not a whole number => use a smaller unit, as in `90 minutes`".into(),
        ),
        ("due < now + 600 years - 600 years", "- 600 years => `now` moves by at most 1000 years in all".into()),
        (
            "due < now + 99999999999999999999 days",
            "+ 99999999999999999999 days => `now` moves by at most 1000 years in all".into(),
        ),
    ];
    let error = |condition: &str| errors(policy(&format!("entity(Note): grant if {condition};"), "")).concat();
    assert_each(cases.map(|(condition, wanted)| (condition, error(condition), wanted)));
    assert!(error("due + 3 days < now").ends_with("`now` takes offsets, as in `due < now + 3 days`"));
}
