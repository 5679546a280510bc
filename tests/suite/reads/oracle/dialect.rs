//! What the oracle does differently on each database, apart from the queries.

use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Postgres, Sqlite};

use super::dice::Dice;
use crate::support::Engine;

pub trait Dialect: Engine {
    const COLUMNS: &str;
    const STORAGE_OF_LOG: &str;
    /// For some columns, a value on which the queries fail.
    const POISON: [(&str, &str); 3];
    /// The schemas of the real tables and of the copy.
    const REAL: &str;
    const COPY: &str;
    const SESSION_ON_THE_COPY: &str;
    const ANALYSIS: &str;
    /// How to switch off and on again what makes the database itself give wrong rows.
    const KNOWN_FAULT: Option<[&str; 2]>;

    /// Settings that push the planner towards other plans.
    fn planner(dice: &Dice) -> String;

    /// The query with an integer, a pattern, a list and a fraction.
    fn bound(sql: &str) -> Query<'_, Self, Self::Arguments>;
}

impl Dialect for Postgres {
    const COLUMNS: &str = "id int primary key, up int, k int, n int, s varchar(12), big numeric";
    const STORAGE_OF_LOG: &str = "partition by range (id);
        create table early partition of log for values from (0) to (5);
        create table late partition of log default";
    const POISON: [(&str, &str); 3] = [("n", "0"), ("s", "'secret'"), ("big", "1e400")];
    const REAL: &str = "public";
    const COPY: &str = "copy";
    const SESSION_ON_THE_COPY: &str = "create schema copy; set jit = off; set search_path = copy;";
    const ANALYSIS: &str = "analyze org, team, doc, log, stored";
    // Postgres 15.18 can prune a DEFAULT partition that holds matching rows, in plain SQL too.
    const KNOWN_FAULT: Option<[&str; 2]> =
        Some(["set enable_partition_pruning = off; discard plans", "reset enable_partition_pruning; discard plans"]);

    fn planner(dice: &Dice) -> String {
        let methods =
            ["seqscan", "indexscan", "bitmapscan", "hashjoin", "mergejoin", "nestloop", "hashagg", "material"];
        let mut settings: Vec<_> =
            methods.iter().map(|method| format!("enable_{method} = {}", !dice.one_in(4))).collect();
        settings.push(format!("plan_cache_mode = {}", dice.pick(&["force_generic_plan", "force_custom_plan"])));
        settings.push(format!("join_collapse_limit = {}", dice.pick(&[1, 5, 5])));
        settings.push(format!("cpu_operator_cost = {}", dice.pick(&[0.0, 0.0025, 0.0025, 1.0])));
        // The plans are parallel ones, but the leader runs them alone, as starting workers takes long.
        let (cost, size) = if dice.one_in(5) { (0, 0) } else { (1000, 1024) };
        settings.push(format!("parallel_setup_cost = {cost}; set min_parallel_table_scan_size = {size}"));
        settings.extend(["jit = off", "max_parallel_workers = 0", "parallel_tuple_cost = 0"].map(String::from));
        settings.iter().map(|setting| format!("set {setting};")).collect()
    }

    fn bound(sql: &str) -> Query<'_, Self, Self::Arguments> {
        sqlx::query(AssertSqlSafe(sql)).bind(2).bind("%1%").bind([1, 3, 5, 7]).bind(2.5)
    }
}

impl Dialect for Sqlite {
    const COLUMNS: &str = "id integer primary key, up int, k int, n int, s varchar(12) collate rtrim, big numeric";
    const STORAGE_OF_LOG: &str = "without rowid";
    const POISON: [(&str, &str); 3] =
        [("n", "-9223372036854775808"), ("s", "'secret'"), ("big", "9223372036854775807")];
    const REAL: &str = "main";
    // A temporary table comes before one of the same name, for its own connection alone.
    const COPY: &str = "temp";
    const SESSION_ON_THE_COPY: &str = "";
    const ANALYSIS: &str = "analyze";
    const KNOWN_FAULT: Option<[&str; 2]> = None;

    fn planner(dice: &Dice) -> String {
        let flags = ["automatic_index", "reverse_unordered_selects"];
        let flags = flags.map(|flag| format!("pragma {flag} = {};", dice.one_in(2)));
        // The statistics begin with the number of rows.
        let sizes = ["org", "team", "doc", "log", "stored"].map(|table| {
            let rows = dice.pick(&[10, 10, 1000, 1_000_000]);
            format!("update sqlite_stat1 set stat = {rows} || ltrim(stat, '0123456789') where tbl = '{table}';")
        });
        format!("{}{} analyze sqlite_schema;", flags.concat(), sizes.concat())
    }

    fn bound(sql: &str) -> Query<'_, Self, Self::Arguments> {
        sqlx::query(AssertSqlSafe(sql)).bind(2).bind("%1%").bind("[1, 3, 5, 7]").bind(2.5)
    }
}
