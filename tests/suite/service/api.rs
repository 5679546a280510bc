//! What applications count on of the public types. These tests hold if they compile.

use std::error::Error;
use std::fmt::Debug;

use rowguard::*;
use sqlx::{PgPool, Sqlite};

fn is_shared<T: Debug + Send + Sync + 'static>() {}

fn is_cloned<T: Clone + Debug + Send + Sync + 'static>() {}

fn is_an_error<T: Error + Send + Sync + 'static>() {}

fn is_sent<T: Debug + Send>() {}

fn can_be_spawned(_: impl Future + Send) {}

#[test]
fn types_print_and_cross_threads() {
    is_cloned::<(SecurityManager, SecurityContext, Principal, Guard, PolicySource, Domain, Language)>();
    is_cloned::<(Action, Decision, Diagnostic, Explanation, RuleOutcome, RuleTrace)>();
    is_cloned::<(SecuredPool, SecuredPool<Sqlite>, SecuredDatabase)>();
    is_shared::<(SecurityManagerBuilder, Policy, Obligation<'static>, SecuredDatabaseTransaction)>();
    is_sent::<(SecuredConnection<'_>, SecuredConnection<'_, Sqlite>)>();
    is_sent::<(SecuredTransaction<'_>, SecuredTransaction<'_, Sqlite>)>();
    #[cfg(feature = "watch")]
    is_shared::<Watcher>();
    #[cfg(feature = "web")]
    {
        is_cloned::<(web::Claims, web::SecurityLayer, web::PolicySetLayer)>();
        is_cloned::<(web::SecurityService<()>, web::PolicySetService<()>)>();
        is_shared::<web::Error>();
    }
}

#[test]
fn errors_can_be_boxed() {
    is_an_error::<CheckError>();
    is_an_error::<Denial>();
    is_an_error::<LoadError>();
    is_an_error::<PolicyError>();
    is_an_error::<Refusal>();
}

#[test]
fn futures_cross_threads() {
    let _ = |pool: PgPool| {
        can_be_spawned(async move {
            let security = SecurityManager::load("acl", &pool).await.unwrap();
            security.reload().await.unwrap();
            let db = security.privileged().secure(&pool);
            db.may("Task", 1, Action::read()).await.unwrap();
            db.fetch_statement(&sea_query::Query::select()).await.unwrap();
            let mut connection = db.acquire().await.unwrap();
            let mut transaction = connection.begin_with("begin").await.unwrap();
            transaction.may_each("Task", [1], &[Action::read()]).await.unwrap();
            transaction.begin().await.unwrap().rollback().await.unwrap();
            transaction.commit().await.unwrap();
        });
    };
}
