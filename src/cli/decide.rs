//! `rowguard decide`

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::failure::verdict;
use super::output::{Format, print, printable};
use super::request::Request;
use super::{Options, Outcome};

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

impl Decide {
    pub async fn run(self, options: &Options) -> Outcome {
        let request = Request::read(&self.request)?;
        let schema = options.schema_at(options.database.as_deref(), &options.source()).await?;
        let question = request.question(options.load(&schema)?.policy(), options)?;
        let decision = question.decide()?;
        if decision.is_granted() {
            question.note_doubts();
        }
        // Whoever runs the command is their handler.
        let obligations = question.evaluator().obligations(&question.selection, &question.object)?;
        let printed = if options.format == Format::Json {
            print(json!({"decision": decision.to_string(), "obligations": obligations}))
        } else {
            let lines = obligations.iter().map(|name| format!("obligation: {}", printable(name)));
            [decision.to_string()].into_iter().chain(lines).try_for_each(print)
        };
        verdict(decision.is_granted(), printed)
    }
}
