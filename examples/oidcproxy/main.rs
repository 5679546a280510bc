//! An oidcproxy policy set in front of an axum service, with a handler for its obligation.

use axum::Router;
use axum::body::Body;
use axum::http::Request;
use rowguard::SecurityManager;
use rowguard::web::{Claims, PolicySetLayer};
use serde_json::json;
use tower::ServiceExt;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let security = SecurityManager::builder(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/oidcproxy/policy"))
        .obligation("record", |due| {
            println!("  recorded: {} for {:?}", due.decision, due.principal.name());
            Ok(())
        })
        .load_without_database()?;
    let service = Router::new().fallback(async || "a page").layer(PolicySetLayer::new(&security, "site"));

    for (path, name, group) in
        [("/news", "ben", "guests"), ("/staff/rota", "ben", "guests"), ("/staff/rota", "ada", "staff")]
    {
        // In a real service the authentication layer puts the claims there.
        let request = Request::get(path).extension(Claims::new(json!({"sub": name, "groups": [group]})));
        println!("{name} asks for {path}");
        println!("  {}", service.clone().oneshot(request.body(Body::empty())?).await?.status());
    }
    Ok(())
}
