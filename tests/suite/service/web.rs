//! The tower layer, the extractors, and errors as responses.

use axum::body::{Body, to_bytes};
use axum::extract::Path;
use axum::http::Request;
use axum::routing::{Router, get};
use rowguard::web::{Claims, Error, SecurityLayer};
use rowguard::{Principal, SecuredDatabase, SecuredPool, SecurityContext, SecurityManager};
use sea_orm::{ConnectionTrait, TransactionTrait};
use serde_json::{Value, json};
use tower::ServiceExt;

use super::blog::{RULES, database};
use crate::support::policy;

/// The status and the body.
async fn call(router: &Router, path: &str, claims: Option<Value>) -> String {
    let mut request = Request::get(path).body(Body::empty()).unwrap();
    if let Some(claims) = claims {
        request.extensions_mut().insert(Claims::new(claims));
    }
    let (head, body) = router.clone().oneshot(request).await.unwrap().into_parts();
    let body = to_bytes(body, usize::MAX).await.unwrap();
    format!("{} {}", head.status.as_u16(), str::from_utf8(&body).unwrap()).trim_end().to_owned()
}

fn without_database() -> SecurityManager {
    SecurityManager::builder(policy(RULES, "")).load_without_database().unwrap()
}

#[tokio::test]
async fn claims_map_to_the_principal_or_are_rejected() {
    let plain = SecurityLayer::new(&without_database());
    let full =
        plain.clone().name("login").user_id("user.id").roles("realm.roles").roles("https://example.com/app.role");
    let full = full.scopes("scope").attribute("tenant", "https://example.com/app.org.id");
    let tenant = plain.clone().schema("org");
    let ada = || Principal::named("ada").attribute("tenant", Value::Null);
    let everything = json!({
        "login": "ada",
        "user": {"id": 7},
        "realm": {"roles": ["a", "b"]},
        "https://example.com/app": {"role": "sales admin", "org": {"id": [1, 2]}},
        "scope": "read  write",
    });
    for (layer, claims, expected) in [
        (&plain, None, Some(Principal::anonymous())),
        (&plain, Some(json!({"sub": "u1", "roles": ["admin"]})), Some(Principal::named("u1").user_id("u1"))),
        (&plain, Some(json!({"sub": 7})), Some(Principal::named("7").user_id(7))),
        (&full, Some(json!({"login": "ada", "realm": {"roles": null}})), Some(ada())),
        (
            &full,
            Some(everything),
            Some(ada().user_id(7).roles(["a", "b", "sales admin", "read", "write"]).attribute("tenant", [1, 2])),
        ),
        (&tenant, Some(json!({"sub": "u1", "org": "t_a"})), Some(Principal::named("u1").user_id("u1").schema("t_a"))),
        (&tenant, Some(json!({"sub": "u1"})), None),
        (&plain, Some(json!({"sub": ""})), None),
        (&plain, Some(json!({"sub": ["ada"]})), None),
        (&plain, Some(json!("ada")), None),
        (&full, Some(json!({"sub": "ada", "realm": {"roles": ["a"]}})), None),
        (&full, Some(json!({"login": "ada", "realm": {"roles": ["a", 1]}})), None),
        (&full, Some(json!({"login": "ada", "scope": {"read": true}})), None),
    ] {
        let show = async |context: SecurityContext| format!("{:?}", context.principal().unwrap());
        let router = Router::new().route("/", get(show)).layer(layer.clone());
        let expected = expected.map_or("401".into(), |principal| format!("200 {principal:?}"));
        assert_eq!(call(&router, "/", claims.clone()).await, expected, "{claims:?}");
    }
}

#[tokio::test]
async fn a_missing_layer_or_database_fails_before_the_handler_runs() {
    let router = Router::new().route("/", get(async |_: SecuredPool| "ran"));
    assert_eq!(call(&router, "/", None).await, "500");
    assert_eq!(call(&router.layer(SecurityLayer::new(&without_database())), "/", None).await, "500");
}

async fn title(db: SecuredPool, Path(id): Path<i32>) -> Result<String, Error> {
    Ok(sqlx::query_scalar("select title from post where id = $1").bind(id).fetch_one(&db).await?)
}

#[derive(Debug, thiserror::Error)]
#[error("the application's own error")]
struct Wrapped(#[from] sqlx::Error);

async fn delete_by_sqlx(db: SecuredPool) -> Result<(), Error> {
    sqlx::query("delete from post where id = 5").execute(&db).await.map_err(Wrapped)?;
    Ok(())
}

async fn delete_in_transaction(db: SecuredDatabase) -> Result<(), Error> {
    db.transaction(|transaction| transaction.execute_unprepared("delete from post where id = 5")).await?;
    Ok(())
}

async fn run(db: SecuredDatabase, Path(sql): Path<String>) -> Result<(), Error> {
    db.execute_unprepared(&sql).await?;
    Ok(())
}

#[tokio::test]
async fn a_denial_is_403_a_hidden_row_404_and_any_other_error_a_bare_500() {
    let database = database().await;
    let router = Router::new()
        .route("/title/{id}", get(title))
        .route("/sqlx", get(delete_by_sqlx))
        .route("/transaction", get(delete_in_transaction))
        .route("/run/{sql}", get(run))
        .layer(SecurityLayer::new(&database.load(RULES).await).roles("roles"));
    for (path, expected) in [
        ("/title/3", "200 ada draft"),
        ("/title/2", "404"),
        ("/sqlx", "403 permission denied: `delete` on `Post`"),
        ("/transaction", "403 permission denied: `delete` on `Post`"),
        ("/run/vacuum", "500"),
        ("/run/select%20'x'::int", "500"),
    ] {
        assert_eq!(call(&router, path, Some(json!({"sub": "1", "roles": ["writer"]}))).await, expected, "{path}");
    }
    assert_eq!(call(&router, "/title/3", None).await, "404");
}
