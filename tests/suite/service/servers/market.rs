//! A workload in which any mix-up between principals shows.
//!
//! Trader `n` owns the deals `10n` to `10n + 2`. Even traders are buyers and odd ones sellers, and each pair shares
//! a user id. So another's values and another's guard both give rows that are not one's own.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use rowguard::{Denial, Principal, SecuredPool, SecurityManager};
use sea_orm::{ConnectionTrait, DbBackend, Statement};
use sqlx::{Executor, PgPool, Postgres};
use tempfile::TempDir;
use tokio::sync::Notify;

use crate::support::{rows, try_lines};

pub const PRINCIPALS: i32 = 64;
const RELOADS: usize = 40;

const SCHEMA: &str = "
    create table deal (id int primary key, buyer_id int, seller_id int, price int, fee int, touched_by int);
    insert into deal
    select n * 10 + k, case n % 2 when 0 then n / 2 end, case n % 2 when 1 then n / 2 end, 1, 1
    from generate_series(0, 63) n, generate_series(0, 2) k";

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

/// Whether a statement in the server's log has a guard. The traders' own texts name neither column.
pub fn is_guarded(statement: &str) -> bool {
    [r#""buyer_id" OPERATOR(pg_catalog.=)"#, r#""seller_id" OPERATOR(pg_catalog.=)"#]
        .iter()
        .any(|guard| statement.contains(guard))
}

pub struct Market {
    pub pool: PgPool,
    pub security: SecurityManager,
    folder: TempDir,
}

/// Each version of the policy masks one of `price` and `fee`.
fn write_policy(folder: &TempDir, masked: &str) {
    let rules = format!(
        "entity(Deal):
            grant access to buyer if buyer_id == principal.user_id;
            grant access to seller if seller_id == principal.user_id;
         entityPath(Deal, {masked}): deny access;"
    );
    std::fs::write(folder.path().join("module.acl"), rules).unwrap();
}

impl Market {
    pub async fn open(pool: PgPool) -> Self {
        pool.execute(SCHEMA).await.unwrap();
        Self::load(pool).await
    }

    pub async fn load(pool: PgPool) -> Self {
        let folder = TempDir::new().unwrap();
        write_policy(&folder, "price");
        Self { security: SecurityManager::load(folder.path(), &pool).await.unwrap(), pool, folder }
    }

    pub fn trader(&self, number: i32, pool: &PgPool) -> Trader {
        let role = if number % 2 == 0 { "buyer" } else { "seller" };
        let principal = Principal::named(format!("trader {number}")).user_id(number / 2).role(role);
        Trader { number, db: self.security.context(principal).secure(pool) }
    }

    /// All traders at once, for 100,000 statements or `ROWGUARD_STATEMENTS`, while the policy changes back and forth.
    pub async fn trade_during_reloads(&self) {
        let total = std::env::var("ROWGUARD_STATEMENTS").map_or(100_000, |count| count.parse().unwrap());
        let (sent, reload_due) = (Arc::new(AtomicUsize::new(0)), Arc::new(Notify::new()));
        let traders = (0..PRINCIPALS).map(|number| {
            let (trader, sent, reload_due) = (self.trader(number, &self.pool), sent.clone(), reload_due.clone());
            tokio::spawn(async move {
                for turn in (number as usize..).take_while(|_| sent.load(SeqCst) < total) {
                    let statements = trader.act(turn).await.unwrap();
                    if sent.fetch_add(statements, SeqCst) % total.div_ceil(RELOADS) < statements {
                        reload_due.notify_one();
                    }
                }
            })
        });
        let mut reloads = 0;
        let reloading = async {
            for masked in ["fee", "price"].into_iter().cycle() {
                reload_due.notified().await;
                write_policy(&self.folder, masked);
                self.security.reload().await.unwrap();
                reloads += 1;
            }
        };
        tokio::select! {
            traded = futures_util::future::try_join_all(traders) => drop(traded.unwrap()),
            () = reloading => {}
        }
        println!("{} statements, {reloads} reloads", sent.load(SeqCst));
        assert!(reloads >= 2, "only {reloads} reloads");
        self.assert_only_owners_wrote().await;
    }

    pub async fn assert_only_owners_wrote(&self) {
        let sql = "select count(*), bool_and(touched_by = id / 10) from deal";
        assert_eq!(rows(&self.pool, sql).await, "192,t");
    }
}

/// Its methods return the database's errors, and panic on a wrong result.
pub struct Trader {
    number: i32,
    pub db: SecuredPool,
}

impl Trader {
    /// Does one of several things, and returns how many statements that took.
    pub async fn act(&self, turn: usize) -> Outcome<usize> {
        match turn % 8 {
            0 => self.write().await?,
            1 => self.read_a_neighbours_deal().await?,
            2 => self.read_by_sea_orm().await?,
            3 => self.read_as_text().await?,
            4 => return self.read_twice_in_a_transaction().await.map(|()| 2),
            5 => self.be_denied().await?,
            _ => self.read().await?,
        }
        Ok(1)
    }

    fn own_deals(&self) -> [i32; 3] {
        [0, 1, 2].map(|deal| self.number * 10 + deal)
    }

    /// Whether the prices are masked, and so which policy it was.
    async fn read_on(&self, executor: impl Executor<'_, Database = Postgres>) -> Outcome<bool> {
        let deals: Vec<(i32, Option<i32>, Option<i32>)> =
            sqlx::query_as("select id, price, fee from deal order by id").fetch_all(executor).await?;
        let prices_masked = deals.first().is_some_and(|(_, price, _)| price.is_none());
        let (price, fee) = if prices_masked { (None, Some(1)) } else { (Some(1), None) };
        assert_eq!(deals, self.own_deals().map(|id| (id, price, fee)));
        Ok(prices_masked)
    }

    pub async fn read(&self) -> Outcome<()> {
        self.read_on(&self.db).await.map(drop)
    }

    pub async fn read_twice_in_a_transaction(&self) -> Outcome<()> {
        let mut transaction = self.db.begin().await?;
        let first = self.read_on(&mut *transaction).await?;
        assert_eq!(self.read_on(&mut *transaction).await?, first, "the policy changed within a transaction");
        Ok(transaction.commit().await?)
    }

    async fn read_a_neighbours_deal(&self) -> Outcome<()> {
        let query = sqlx::query("select id from deal where id = $1").bind((self.number ^ 1) * 10);
        assert!(query.fetch_optional(&mut *self.db.acquire().await?).await?.is_none());
        Ok(())
    }

    async fn read_by_sea_orm(&self) -> Outcome<()> {
        let statement = Statement::from_string(DbBackend::Postgres, "select id from deal order by id");
        let deals = self.db.query_all_raw(statement).await?;
        assert_eq!(deals.iter().map(|deal| deal.try_get_by_index(0).unwrap()).collect::<Vec<i32>>(), self.own_deals());
        Ok(())
    }

    async fn read_as_text(&self) -> Outcome<()> {
        assert_eq!(
            try_lines(&self.db, "select id from deal order by id").await?,
            self.own_deals().map(|id| id.to_string())
        );
        Ok(())
    }

    async fn write(&self) -> Outcome<()> {
        let done = sqlx::query("update deal set touched_by = $1").bind(self.number).execute(&self.db).await?;
        assert_eq!(done.rows_affected(), 3);
        Ok(())
    }

    async fn be_denied(&self) -> Outcome<()> {
        let error = sqlx::query("delete from deal").execute(&self.db).await.unwrap_err();
        if Denial::of(&error).is_some() { Ok(()) } else { Err(error.into()) }
    }
}
