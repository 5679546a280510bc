//! A database of random rows, on which Postgres and the guards in memory must agree in every rule language.

pub mod rows;
pub mod schema;

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rowguard::{Guard, SecurityContext};
use sea_query::{Order, PostgresQueryBuilder, Query};
use sea_query_sqlx::SqlxBinder;
use serde_json::Value;
use sqlx::postgres::PgPoolOptions;
use sqlx::{AssertSqlSafe, Executor, PgPool};

use crate::support::{Database, try_lines};
use rows::Rows;

/// How many relations a condition may follow before the objects in memory end.
pub const DEPTH: usize = 3;

/// The ids of some rows in order, or how the ways to find them differ.
pub type Agreed = Result<Vec<i32>, String>;

pub struct World {
    pub rows: Rows,
    /// Its connections have a time zone that no policy has.
    pub pool: PgPool,
    objects: BTreeMap<&'static str, Vec<Value>>,
    _database: Database,
}

impl World {
    pub async fn new(rng: &mut StdRng) -> Self {
        let rows = Rows::draw(rng);
        let database = Database::new(&[&schema::tables(), &rows.inserts(), schema::CONSTRAINTS].concat()).await;
        let pool = PgPoolOptions::new()
            .max_connections(1)
            .after_connect(|connection, _| {
                Box::pin(async {
                    connection.execute("set time zone 'Pacific/Auckland'; set jit = off").await.map(drop)
                })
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
        let (sql, values) = Query::select()
            .column("id")
            .from(entity.to_lowercase())
            .cond_where(guard.filter(permission).map_err(|error| error.to_string())?)
            .order_by("id", Order::Asc)
            .build_sqlx(PostgresQueryBuilder);
        let filtered = sqlx::query_scalar_with(AssertSqlSafe(sql.as_str()), values).fetch_all(&self.pool).await;
        let filtered = filtered.map_err(|error| format!("{error}\n{sql}"))?;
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

    /// One column of integers through the secured handle: with bound parameters, and by the simple protocol.
    pub async fn secured(&self, context: &SecurityContext, sql: &str) -> Agreed {
        let db = context.secure(&self.pool);
        let failed = |error| format!("{error}\n{:?}", context.secured_sql(sql));
        let bound = sqlx::query_scalar(AssertSqlSafe(sql)).fetch_all(&db).await.map_err(failed)?;
        let simple = try_lines(&db, sql).await.map_err(failed)?;
        same(
            ("bound parameters", bound),
            ("the simple protocol", simple.iter().map(|id| id.parse().unwrap()).collect()),
        )
    }
}

/// The ids, if two named ways found the same.
pub fn same((one, ids): (&str, Vec<i32>), (other, others): (&str, Vec<i32>)) -> Agreed {
    if ids == others { Ok(ids) } else { Err(format!("{ids:?} by {one}, but {others:?} by {other}")) }
}
