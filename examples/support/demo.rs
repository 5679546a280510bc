// The demo's tables in memory, and its policy: the expression with which examples in docs/adopting.md begin.
{
    let pool = sqlx::SqlitePool::connect("sqlite::memory:").await?;
    sqlx::raw_sql(sqlx::AssertSqlSafe(std::fs::read_to_string("examples/demo/schema.sql")?)).execute(&pool).await?;
    (rowguard::SecurityManager::load("acl", &pool).await?, pool)
}
