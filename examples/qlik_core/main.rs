//! Qlik Core's allow and deny files, and the actions that they grant to the users of two tokens.

use rowguard::{Principal, SecurityManager};
use serde_json::json;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let policy = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/qlik_core/policy");
    let security = SecurityManager::builder(policy).load_without_database()?;

    let app = json!({"id": "forecast", "owner": "ada", "department": "Sales", "published": true});
    for claims in [json!({"sub": "ada"}), json!({"sub": "ben", "department": "sales"})] {
        let guard = security.context(Principal::from_claims(&claims)).guard("resource", "App");
        println!("{claims} may {}", guard.granted_on(&app)?.join(", "));
    }
    Ok(())
}
