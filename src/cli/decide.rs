//! `rowguard decide`

use std::path::PathBuf;

use clap::Args;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::options::read_input;
use super::output::{Format, print};
use super::{Failure, Options, Outcome};
use crate::Principal;

const EXAMPLE: &str = r#"Example:
  echo '{"principal": {"name": "jane", "user_id": 3, "roles": ["sales"]}, "action": "read",
         "resource": {"type": "Invoice", "id": 98, "attributes": {"total": 3.98}}}' | rowguard decide --request -"#;

/// Decide one request in memory, and print GRANT, DENY or NO_RULE
///
/// It needs no database, and uses one only if `--database` is given.
#[derive(Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Decide {
    /// A JSON file, or `-` for standard input
    #[arg(long, value_name = "FILE")]
    request: PathBuf,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Request {
    principal: Option<Principal>,
    domain: Option<String>,
    action: Option<String>,
    resource: Resource,
    environment: Map<String, Value>,
    access: Map<String, Value>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Resource {
    #[serde(rename = "type")]
    kind: String,
    id: Option<Value>,
    attributes: Map<String, Value>,
}

impl Decide {
    pub async fn run(self, options: &Options) -> Outcome {
        let request = serde_json::from_str(&read_input(&self.request)?);
        let request: Request = request
            .map_err(|error| Failure::Usage(format!("`{}` is not a request: {error}", self.request.display())))?;
        let security = options.load(options.database.as_deref()).await?;

        let domain = match (request.domain.as_deref().unwrap_or("entity"), request.action.as_deref()) {
            ("entity", Some("create")) => "entityManager",
            (domain, _) => domain,
        };
        let policy = security.policy();
        let first = policy.domains.find(domain).ok().and_then(|domain| policy.domains[domain].permissions.first());
        let action = request.action.as_ref().or(first).map_or("", String::as_str);
        let Resource { kind, id, mut attributes } = request.resource;
        if let Some(id) = id {
            attributes.entry("pk").or_insert(id.clone());
            attributes.entry("id").or_insert(id);
        }
        let context = security.context(options.applied_to(request.principal.unwrap_or_default()));
        let decision = context.guard(domain, &kind).check_json(action, &attributes.into())?;
        match options.format {
            Format::Json => print(json!({"decision": decision.to_string()}))?,
            Format::Table | Format::Csv => print(decision)?,
        }
        if decision.is_granted() { Ok(()) } else { Err(Failure::No) }
    }
}
