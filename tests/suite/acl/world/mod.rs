//! A database of random rows, on which SQL and the guards in memory must agree in every rule language.

pub mod rows;
pub mod schema;

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rowguard::{Guard, SecurityContext};
use sea_query::{Order, Query};
use serde_json::Value;
use sqlx::pool::PoolOptions;
use sqlx::{AssertSqlSafe, Executor, Pool};

use crate::support::{Cells, Database, Engine, try_lines};
use rows::Rows;

/// How many relations a condition may follow before the objects in memory end.
pub const DEPTH: usize = 3;

/// The ids of some rows in order, or how the ways to find them differ.
pub type Agreed = Result<Vec<i32>, String>;

pub struct World<DB: Engine> {
    pub rows: Rows,
    /// Its connections have settings, such as a time zone, that must not change what a rule means.
    pub pool: Pool<DB>,
    objects: BTreeMap<&'static str, Vec<Value>>,
    _database: Database<DB>,
}

impl<DB: Engine> World<DB> {
    pub async fn new(rng: &mut StdRng) -> Self {
        let rows = Rows::draw(rng);
        let database = Database::<DB>::create(&schema::setup::<DB>(&rows.inserts::<DB>())).await;
        let settings = DB::either(
            "set time zone 'Pacific/Auckland'; set jit = off",
            "pragma case_sensitive_like = on; pragma reverse_unordered_selects = on",
        );
        let pool = PoolOptions::<DB>::new()
            .max_connections(1)
            .after_connect(move |connection, _| {
                Box::pin(async move { DB::plain(connection).execute(settings).await.map(drop) })
            })
            .connect_lazy_with((*database.pool.connect_options()).clone());
        let nested = |entity| (entity, rows.of(entity).iter().map(|row| rows.nested(entity, row, DEPTH)).collect());
        Self { objects: schema::ENTITIES.map(nested).into(), rows, pool, _database: database }
    }

    /// The rows that the principal may read: in memory, by the guard's filter, and through the secured handle.
    pub async fn readable(&self, context: &SecurityContext, entity: &str) -> Agreed {
        let permitted = self.permitted(context, entity, "read").await?;
        let secured = self.secured(context, &format!("select id from {entity} order by id")).await?;
        same(("the guard", permitted), ("the secured handle", secured))
    }

    /// The rows with a permission: in memory, and by the guard's filter in a sea-query select.
    pub async fn permitted(&self, context: &SecurityContext, entity: &str, permission: &str) -> Agreed {
        let guard = context.guard("entity", entity);
        let filter = guard.filter(permission).map_err(|error| error.to_string())?;
        let mut select = Query::select();
        select.column("id").from(entity.to_lowercase()).cond_where(filter).order_by("id", Order::Asc);
        let (sql, values) = DB::built(&select);
        let mut connection = self.pool.acquire().await.unwrap();
        let filtered = DB::plain(&mut connection).fetch_all(sqlx::query_with(AssertSqlSafe(sql.as_str()), values));
        let filtered = integers(&filtered.await.map_err(|error| format!("{error}\n{sql}"))?);
        same(("memory", self.in_memory(&guard, entity, permission)?), (&sql, filtered))
    }

    pub fn in_memory(&self, guard: &Guard, entity: &str, permission: &str) -> Agreed {
        let mut ids = Vec::new();
        for (id, object) in (1..).zip(&self.objects[entity]) {
            if guard.check_json(permission, object).map_err(|error| error.to_string())?.is_granted() {
                ids.push(id);
            }
        }
        Ok(ids)
    }

    /// One column of integers through the secured handle: with bound parameters, and as plain text.
    pub async fn secured(&self, context: &SecurityContext, sql: &str) -> Agreed {
        let db = context.secure(&self.pool);
        let failed = |error| format!("{error}\n{:?}", context.secured_sql(sql));
        let bound = integers(&db.fetch_all(sqlx::query(AssertSqlSafe(sql))).await.map_err(failed)?);
        let simple = try_lines(&db, sql).await.map_err(failed)?;
        same(("bound parameters", bound), ("plain text", simple.iter().map(|id| id.parse().unwrap()).collect()))
    }
}

fn integers(rows: &[impl Cells]) -> Vec<i32> {
    rows.iter().map(|row| row.integer(0)).collect()
}

/// The ids, if two named ways found the same.
pub fn same((one, ids): (&str, Vec<i32>), (other, others): (&str, Vec<i32>)) -> Agreed {
    if ids == others { Ok(ids) } else { Err(format!("{ids:?} by {one}, but {others:?} by {other}")) }
}
