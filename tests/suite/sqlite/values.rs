//! Conditions on values as SQLite stores them: any value in any column, dates as text, uuids in two forms.

use rowguard::{PolicySource, SecurityManager};

use super::{ann, database, load, run};

const UUID: &str = "67e55044-10b1-426f-9247-bb680e5fe0c8";

/// For each value `y` where the condition holds, `n` where it does not, and `?` where it is unknown.
async fn outcomes(declared: &str, values: &str, condition: &str, config: &str) -> String {
    let rows = values.split(" | ").map(|value| format!("({value})")).collect::<Vec<_>>().join(", ");
    let pool =
        database(&format!("create table t (id integer primary key, v {declared}); insert into t (v) values {rows}"))
            .await;
    let principal = ann().attribute("uuid", UUID).attribute("uuids", [UUID]).attribute("text", "Ärger*[");
    let mut shown = Vec::new();
    for rules in [format!("grant access if {condition};"), format!("grant access; deny access if {condition};")] {
        let security = load(&pool, &format!("entity(T): {rules}"), config).await.unwrap();
        shown.push(run(&security.context(principal.clone()).secure(&pool), "select id from t").await);
    }
    let outcome = |id: usize| match [0, 1].map(|rules| shown[rules].split("; ").any(|own| own == id.to_string())) {
        [true, false] => 'y',
        [false, true] => 'n',
        [false, false] => '?',
        [true, true] => '!',
    };
    (1..=values.split(" | ").count()).map(outcome).collect()
}

async fn expect(config: &str, cases: &[(&str, &str, &str, &str)]) {
    for (declared, values, condition, expected) in cases {
        assert_eq!(outcomes(declared, values, condition, config).await, *expected, "{declared}: {values}: {condition}");
    }
}

#[tokio::test]
async fn a_value_that_does_not_fit_its_column_never_helps() {
    expect(
        "",
        &[
            ("int", "6 | '6' | 4 | 5.5 | null | 'abc' | x'36'", "v > 5", "yynyn??"),
            ("int", "1 | 2 | null | 'abc'", "v == principal.user_id", "ynn?"),
            ("int", "1 | 2 | null | 'abc'", "v != principal.user_id", "nyy?"),
            ("int", "1 | 2 | null | 'abc'", "not IN(v, 1, 3)", "nyy?"),
            ("int", "1 | null | 'abc'", "v == null", "nyn"),
            ("int", "1 | 3 | 'abc'", "v == id", "yn?"),
            ("numeric(5, 2)", "3.98 | '3.98' | 4 | ''", "v == 3.98", "yyn?"),
            ("real", "0.1 | 0.2", "v <= 0.1", "yn"),
            ("boolean", "1 | 0 | null | 'true' | 2", "v", "ynn??"),
            ("text", "'a' | 'A' | 'b' | x'61' | 'a' || char(0) || 'b'", "v == 'a'", "ynn??"),
            ("text collate nocase", "'a' | 'A'", "v == 'a'", "yn"),
            ("text collate nocase", "'a' | 'B'", "v < 'a'", "ny"),
            ("text collate rtrim", "'a' | 'a '", "v in ('a', 'b')", "yn"),
            ("text", "'5' | 5 | '05'", "v == '5'", "yyn"),
        ],
    )
    .await;
}

#[tokio::test]
async fn a_rule_may_be_longer_than_sqlite_nests() {
    let condition = (0..1100).map(|number| format!("v == {number}")).collect::<Vec<_>>().join(" or ");
    expect("", &[("int", "1099 | 1100", &condition, "yn")]).await;
}

#[tokio::test]
async fn patterns_fold_case_beyond_ascii() {
    expect(
        "",
        &[
            ("text", "'ärger' | 'ÄRGERLICH' | 'arger' | null | 'ärger' || char(0) | x'ff'", "v ~= 'Ärger*'", "yynn??"),
            ("text", "'é' | 'ee' | ''", "v ~= '?'", "ynn"),
            ("text", "'[a]' | 'a' | '[A]'", "v ~= '[a]'", "yny"),
            ("text", "'k' | 'K' | char(8490)", "v ~= 'k'", "yyy"),
            ("text", "'äRGER*[' | 'ärgerlich['", "v ~= principal.text", "yn"),
            ("text", "'ab12' | 'AB12' | 'ab' | 'xab1' | null | x'ff'", "v matches '[a-b]+[0-9]{1,2}'", "ynnnn?"),
            ("text", "'abc' | 'b'", "v matches 'a.*'", "yn"),
            ("text", "'a-' | 'a]' | 'ab'", r"v matches 'a[-\\]]'", "yyn"),
        ],
    )
    .await;
}

#[tokio::test]
async fn dates_compare_as_moments_in_any_stored_form() {
    let forms = "'2025-12-23 10:00:00' | '2025-12-23T10:00:00Z' | '2025-12-23T12:00:00+02:00' | '2025-12-23 10:00' \
                 | '2025-12-23T10:00:00.000000+00:00' | 1766484000 | '2025-12-23 10:00:00.000001' \
                 | '2025-12-23 09:59:59.9999' | 'now' | 'soon' | 1766484000000 | '23.12.2025' | null";
    expect(
        "",
        &[
            ("datetime", forms, "v == now", "yyyyyynn????n"),
            ("timestamp", forms, "v > now", "nnnnnnyn????n"),
            ("timestamptz", forms, "v < now", "nnnnnnny????n"),
            ("date", "'2025-12-22' | '2025-12-23' | '2025-13-01' | 2461031.5", "v == now.yesterday.date", "yn?y"),
            ("date", "'2020-01-28' | '2020-01-29'", "v <= date:'2020-01-28'", "yn"),
            ("time", "'09:59:59.5' | '10:00' | '10:00:01' | 'noon' | 9", "v < now.time", "ynn??"),
        ],
    )
    .await;

    let zoned = "'2025-12-23 11:00:00' | '2025-12-23 10:00:00' | '2025-12-23T10:00:00Z' | 1766484000";
    expect(
        "timezone = 'Europe/Zurich'",
        &[("datetime", zoned, "v == now", "yn??"), ("timestamptz", zoned, "v == now", "nyyy")],
    )
    .await;
}

#[tokio::test]
async fn uuids_are_blobs_or_text() {
    let forms = format!("x'{}' | '{UUID}' | zeroblob(16) | upper('{UUID}') | x'00' | null", UUID.replace('-', ""));
    let listed = format!("v in ('{UUID}')");
    expect(
        "",
        &[
            ("blob", &forms, "v == principal.uuid", "yyn??n"),
            ("uuid_text", &forms, "v in principal.uuids", "yyn??n"),
            ("uuid", &forms, &listed, "yyn??n"),
            ("uuid", &forms, "v < principal.uuid", "nny??n"),
        ],
    )
    .await;
}

#[tokio::test]
async fn the_configuration_says_what_a_column_holds() {
    expect("entity.T.types.v = 'timestamp'", &[("text", "'2025-01-01' | '2026-01-01'", "v < now", "yn")]).await;
    expect("entity.T.types.v = 'boolean'", &[("integer", "1 | 0", "v", "yn")]).await;
    expect("entity.T.types.v = 'integer'", &[("", "1 | 2 | 'a'", "v < 2", "yn?")]).await;

    let pool = database("create table t (v text, n integer, u)").await;
    for (condition, config, expected) in [
        ("v < now", "", "say so under `types`"),
        ("v < date:'2020-01-01'", "", "say so under `types`"),
        ("n", "", "say so under `types`"),
        ("u == 1", "", "say so under `types`"),
        ("v == ''", "entity.T.types.v = 'moment'", "unknown type `moment`"),
        ("v == ''", "entity.T.types.w = 'date'", "`T` has no field `w`"),
    ] {
        let error = load(&pool, &format!("entity(T): grant access if {condition};"), config).await.unwrap_err();
        assert!(error.to_string().contains(expected), "{error}");
    }
}

#[tokio::test]
async fn a_regular_expression_says_that_it_needs_the_function() {
    let pool = sqlx::SqlitePool::connect("sqlite::memory:").await.unwrap();
    run(&pool, "create table t (v text)").await;
    assert!(load(&pool, "entity(T): grant access if v ~= 'a*' or v matches 'a[0-9]';", "").await.is_ok());
    let error = load(&pool, "entity(T): grant access if v matches 'a+';", "").await.unwrap_err();
    assert!(error.to_string().contains("with_regexp"), "{error}");
}

#[tokio::test]
async fn a_foreign_key_finds_the_parent_that_sqlite_finds() {
    let pool = database(
        "create table team (code text primary key, open boolean);
         create table doc (id int, team_id text collate nocase references team);
         create table note (id int, team_id integer references team);
         insert into team values ('a', 0), ('A', 1), ('1', 0), ('01', 1);
         insert into doc values (1, 'a'), (2, 'A');
         insert into note values (1, 1);
         create table club (code text, open boolean, primary key (code collate nocase));
         create table fan (id int, club_id text references club);
         insert into club values ('a', 1); insert into fan values (1, 'A');
         pragma foreign_keys = off;
         insert into doc values (3, 'gone')",
    )
    .await;
    for (rules, sql, expected) in [
        ("entity(Doc): grant access if relTeam.open;", "select id from doc", "2"),
        ("entity(Team): grant access if exists(relDoc where id == 1);", "select code from team", "a"),
        ("entity(Fan): grant access if relClub.open;", "select id from fan", "1"),
        ("entity(Note): grant access if relTeam.open;", "select id from note", "0 rows"),
        ("entity(Team): grant access if exists(relNote);", "select code from team", "1"),
        ("entity(Doc): grant access if relTeam == null;", "select id from doc", "3"),
    ] {
        assert_eq!(run(&super::secured(&pool, rules).await, sql).await, expected, "{rules}");
    }
}

#[tokio::test]
async fn what_is_unknown_stays_so_in_counts_across_zones_and_in_other_languages() {
    let pool = database(
        "create table team (id integer primary key, made timestamptz, due timestamp);
         create table doc (id int, team_id int references team, n int);
         insert into team values (1, '2025-01-01 10:00', '2025-01-01 10:30'); insert into doc values (1, 1, 'abc'), (2, null, 2)",
    )
    .await;
    for (condition, config, expected) in [
        ("count(relDoc where n > 5) == 0", "", "0 rows"),
        ("count(relDoc where id > 5) == 0", "", "1"),
        ("count(relDoc where n == null) == 0", "", "1"),
        ("made < due", "", "1"),
        ("made < due", "timezone = 'Europe/Zurich'", "0 rows"),
    ] {
        let security = load(&pool, &format!("entity(Team): grant access if {condition};"), config).await.unwrap();
        assert_eq!(run(&security.context(ann()).secure(&pool), "select id from team").await, expected, "{condition}");
    }

    let allow = r#"resource._resourcetype = "Doc" and resource.n != "1" and resource._actions = "read""#;
    let security = SecurityManager::load(PolicySource::embedded([("allow.txt", allow), ("deny.txt", "")]), &pool).await;
    assert_eq!(run(&security.unwrap().context(ann()).secure(&pool), "select id from doc").await, "2");
}

#[tokio::test]
async fn a_text_is_no_number_in_a_column_that_does_not_convert() {
    let cases = [("", "3 | '3' | '03' | 4", "v == 3", "y??n"), ("text", "'3'", "v in (3, 4)", "?")];
    expect("entity.T.types.v = 'integer'", &cases).await;
    expect("entity.T.types.v = 'boolean'", &[("text", "'0' | '1'", "v", "??")]).await;
}
