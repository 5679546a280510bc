//! The languages in front of an HTTP service.
#![cfg(feature = "web")]

use axum::Router;
use axum::body::Body;
use axum::http::Request;
use rowguard::SecurityContext;
use rowguard::web::{Claims, PolicySetLayer, SecurityLayer};
use serde_json::json;
use tower::ServiceExt;

use super::{core, json_policy, load, oidc_policy, oidc_rule, oidc_set};

#[tokio::test]
async fn each_service_is_held_to_its_policy_set() {
    let security = load(json_policy(&json!({
        "site": oidc_set("ANY", &["pages"]),
        "pages": oidc_policy("AND", &["reading", "admin"]),
        "reading": oidc_rule("True", "access.method == 'GET' or access.headers.Authorization == 'key' and access.query_dict.force == 'y z'"),
        "admin": oidc_rule("object.path startswith '/admin'", "subject.email startswith 'admin@'"),
        "files": oidc_set("ANY", &["owners"]),
        "owners": oidc_policy("ANY", &["own"]),
        "own": oidc_rule("True", "object.owner == subject.sub"),
    })));
    let site = PolicySetLayer::new(&security, "site");
    let files = PolicySetLayer::new(&security, "files")
        .object_plugin(20, |_, object| drop(object.insert("owner".into(), object["folder"].clone())))
        .object_plugin(10, |request, object| {
            drop(object.insert("folder".into(), request.uri.path().split('/').nth(1).into()))
        });
    let unknown = PolicySetLayer::new(&security, "nothing");
    for (layer, method, uri, email, expected) in [
        (&site, "GET", "/news", None, 200),
        (&site, "POST", "/news", None, 403),
        (&site, "POST", "/news?force=y+z", None, 200),
        (&site, "GET", "/admin/users", None, 403),
        (&site, "GET", "/admin/users", Some("bob@x"), 403),
        (&site, "GET", "/admin/users", Some("admin@x"), 200),
        (&site, "GET", "/%61dmin", None, 403),
        (&site, "GET", "/news/../admin", None, 400),
        (&site, "GET", "/news%2f..%2fadmin", None, 400),
        (&site, "GET", "//admin", None, 400),
        (&files, "GET", "/ada/notes", Some("a@x"), 200),
        (&files, "GET", "/ben/notes", Some("a@x"), 403),
        (&unknown, "GET", "/", None, 500),
    ] {
        let mut request =
            Request::builder().method(method).uri(uri).header("authorization", "key").body(Body::empty()).unwrap();
        email.map(|email| request.extensions_mut().insert(Claims::new(json!({"sub": "ada", "email": email}))));
        let service = Router::new().fallback(async || "served").layer(layer.clone());
        assert_eq!(service.oneshot(request).await.unwrap().status(), expected, "{method} {uri} as {email:?}");
    }
}

#[tokio::test]
async fn a_tokens_claims_are_qliks_user() {
    let security = load(core(r#"user.custom.country = "sweden" and resource._actions = "read""#, ""));
    let decide = async |context: SecurityContext| context.guard("resource", "App").check("read").unwrap().to_string();
    for (layer, expected) in
        [(SecurityLayer::new(&security).all_claims(), "GRANT"), (SecurityLayer::new(&security), "NO_RULE")]
    {
        let request = Request::get("/").extension(Claims::new(json!({"sub": "ada", "custom": {"country": "Sweden"}})));
        let response =
            Router::new().fallback(decide).layer(layer).oneshot(request.body(Body::empty()).unwrap()).await.unwrap();
        assert_eq!(axum::body::to_bytes(response.into_body(), 100).await.unwrap(), expected);
    }
}
