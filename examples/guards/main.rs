//! Manual guards in a domain of the application's own, with the policy compiled in and no database.
//!
//! Run it with `cargo run --example guards`.

use rowguard::{Domain, PolicySource, Principal, SecurityManager};
use serde::Serialize;

#[derive(Serialize)]
struct Release {
    team: &'static str,
    approvals: u32,
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let files = [("module.acl", include_str!("acl/module.acl")), ("rowguard.toml", "edition = 2")];
    let security = SecurityManager::builder(PolicySource::embedded(files))
        .domain(Domain::new("deployments", ["view", "deploy", "rollback"]).with_conditions())
        .load_without_database()?;

    let ada = security.context(Principal::named("ada").role("developer").attribute("teams", ["search"]));
    let ben = security.context(Principal::named("ben").role("operator"));

    for (name, context, target, release) in [
        ("ada", &ada, "staging", Release { team: "search", approvals: 0 }),
        ("ada", &ada, "staging", Release { team: "billing", approvals: 0 }),
        ("ben", &ben, "production", Release { team: "search", approvals: 1 }),
        ("ben", &ben, "production", Release { team: "search", approvals: 2 }),
    ] {
        let decision = context.guard("deployments", target).check_on("deploy", &release)?;
        let Release { team, approvals } = release;
        println!("{name} deploys {team} to {target}, approvals {approvals}: {decision:?}");
    }

    // No rule for `rollback` has a condition, so the check needs no object. Only a grant permits.
    let may_roll_back = ada.guard("deployments", "production").check("rollback")?.is_granted();
    println!("ada may roll back production: {may_roll_back}");
    Ok(())
}
