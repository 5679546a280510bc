//! What the examples in the docs share, and the pages whose Rust blocks are doctests.

/// The hidden start of an example: the demo's tables in `pool`, or also its policy in `security`, or also `ben`'s context.
///
/// The example ends with `# Ok(()) }`.
macro_rules! demo {
    (pool) => {
        r#"# #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), Box<dyn std::error::Error>> {
# let pool = sqlx::SqlitePool::connect("sqlite::memory:").await?;
# sqlx::raw_sql(sqlx::AssertSqlSafe(std::fs::read_to_string("examples/demo/schema.sql")?)).execute(&pool).await?;"#
    };
    (security) => {
        concat!(
            $crate::doctests::demo!(pool),
            "\n# let security = rowguard::SecurityManager::load(\"acl\", &pool).await?;"
        )
    };
    (ben) => {
        concat!(
            $crate::doctests::demo!(security),
            "\n# let ben = security.context(rowguard::Principal::named(\"ben\").user_id(2).role(\"staff\"));"
        )
    };
}

pub(crate) use demo;

#[cfg(doctest)]
mod pages {
    #[doc = include_str!("../README.md")]
    struct Readme;

    #[doc = include_str!("../docs/acl.md")]
    struct Acl;

    #[cfg(all(feature = "watch", feature = "web"))]
    #[doc = include_str!("../docs/adopting.md")]
    struct Adopting;

    #[doc = include_str!("../docs/model.md")]
    struct Model;

    #[cfg(feature = "web")]
    #[doc = include_str!("../docs/oidcproxy.md")]
    struct Oidcproxy;

    #[doc = include_str!("../docs/production.md")]
    struct Production;

    #[doc = include_str!("../docs/qlik-core.md")]
    struct QlikCore;

    #[doc = include_str!("../docs/qlik-sense.md")]
    struct QlikSense;

    #[doc = include_str!("../docs/sqlite.md")]
    struct Sqlite;

    #[doc = include_str!("../docs/writes.md")]
    struct Writes;
}
