//! A Qlik Sense rule export, and what it grants on one app in the hub and in the console.

use rowguard::{Principal, SecurityManager};
use serde_json::json;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let policy = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/qlik_sense/policy");
    let security = SecurityManager::builder(policy).load_without_database()?;

    let app = json!({"id": "forecast", "stream": {"name": "Sales"}});
    let administrator = Principal::named("cleo").role("Administrator");
    for (who, principal) in [
        ("ada of Sales", Principal::named("ada").attribute("group", ["Sales"])),
        ("cleo in the hub", administrator.clone()),
        ("cleo in the console", administrator.environment("context", "qmc")),
    ] {
        println!("{who}: {:?}", security.context(principal).guard("resource", "App").granted_on(&app)?);
    }
    Ok(())
}
