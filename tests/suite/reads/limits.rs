//! Large and deep statements work or are refused, on the small stack of a tokio worker.

use super::office::Office;

fn listed(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
    (1..=count).map(item).collect::<Vec<_>>().join(separator)
}

/// Each is the statement's start, what opens a level, the innermost part, and what closes a level.
const NESTINGS: &[(&str, &str, &str, &str)] = &[
    ("select ", "(", "1", ")"),
    ("select ", "not ", "true", ""),
    ("select ", "- ", "1", ""),
    ("select ", "", "1", " + 1"),
    ("select ", "", "1", "::int"),
    ("select ", "", "1", " is null"),
    ("select ", "", "(1)", ".f"),
    ("select ", "abs(", "1", ")"),
    ("select ", "coalesce(", "1", ")"),
    ("select ", "case when true then ", "1", " end"),
    ("select array", "[", "1", "]"),
    ("select ", "(select ", "1", ")"),
    ("select from doc where ", "(id = 1 or (id = 2 and ", "true", "))"),
    ("select from doc where ", "pages = (select 1 / ", "1", ")"),
    ("select ", "(select 'a' where 'a'::text like ", "'a'", ")"),
    ("select ", "(select 1 where 1 = ", "1", " + 1)"),
    ("select ", "(select distinct ", "1", " order by (select 1))"),
    ("select ", "exists (select from doc where 1 / pages = 0 and ", "true", ")"),
    ("", "(", "select 1", ")"),
    ("", "select * from (", "table doc", ") d"),
    ("", "with w as (", "table doc", ") table w"),
    ("", "", "select 1", " union select 1"),
    ("select from ", "", "doc", " cross join (select 1) d"),
    ("select from ", "(", "doc", " join person on true)"),
    ("select from doc group by ", "grouping sets (", "id", ")"),
];

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn deep_nesting_is_secured_in_linear_size_or_refused() {
    let office = Office::new().await;
    let context = office.context.clone();
    let on_a_worker = tokio::spawn(async move {
        for (start, open, innermost, close) in NESTINGS {
            let nested = |depth| format!("{start}{}{innermost}{}", open.repeat(depth), close.repeat(depth));
            let size =
                |depth| context.secured_sql(&nested(depth)).unwrap_or_else(|why| panic!("{}: {why}", nested(1))).len();
            assert!(size(300) < 4 * size(100), "{}", nested(1));
            for depth in [740, 1490] {
                let refusal = context.secured_sql(&nested(depth)).err();
                assert!(refusal.is_none_or(|refusal| refusal.to_string().contains("more than")), "{}", nested(1));
            }
            let refusal = context.secured_sql(&nested(5000)).unwrap_err().to_string();
            assert!(refusal.contains("more than 1500 levels deep"), "{}: {refusal}", nested(1));
        }
    });
    on_a_worker.await.unwrap();
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn what_orms_send_is_within_the_limits() {
    let office = Office::new().await;
    let on_a_worker = tokio::spawn(async move {
        for condition in [
            format!("id in ({})", listed(10_000, ", ", |id| id.to_string())),
            listed(1000, " or ", |id| format!("id = {id}")),
            format!("{}id = 0{}", "(".repeat(1000), listed(1000, "", |id| format!(" or id = {id})"))),
            listed(1000, " and ", |id| format!("id <> -{id}")),
        ] {
            assert_eq!(office.rows(&format!("select count(*) from doc where {condition}")).await, "3");
        }
        let sql = format!("select count(*) from doc where id in ({})", listed(10_000, ", ", |id| format!("${id}")));
        let query = (1..=10_000).fold(sqlx::query_scalar(sqlx::AssertSqlSafe(sql)), |query, id| query.bind(id));
        let count: i64 = query.fetch_one(&office.context.secure(&office.database.pool)).await.unwrap();
        assert_eq!(count, 3);
    });
    on_a_worker.await.unwrap();
}

#[tokio::test]
async fn a_statement_past_a_limit_is_refused() {
    let office = Office::new().await;
    let doubling = listed(60, ", ", |level| format!("w{level} as (select *, * from w{})", level - 1));
    for (sql, limit) in [
        (format!("select '{}'", "x".repeat(4 << 20)), "longer than 4 MiB"),
        (format!("select from {}", listed(2001, ", ", |id| format!("doc d{id}"))), "more than 2000"),
        (format!("select from {}", listed(2001, ", ", |id| format!("(select) d{id}"))), "more than 2000"),
        (format!("with {} select", listed(2001, ", ", |id| format!("w{id} as (select)"))), "more than 2000"),
        (format!("with w0 as (select 1), {doubling} select"), "more than 1664 columns"),
    ] {
        let refusal = office.context.secured_sql(&sql).map(drop).unwrap_err().to_string();
        assert!(refusal.contains(limit), "{sql:.60}: {refusal}");
    }
}
