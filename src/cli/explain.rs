//! `rowguard explain`

use std::path::PathBuf;

use clap::Args;
use serde_json::{Map, Value, json};

use super::audit::note_unused_principal;
use super::failure::verdict;
use super::output::{Format, note, print, printable_lines};
use super::request::{HIDDEN_ROW, Request};
use super::{Options, Outcome};
use crate::analysis::stored;
use crate::analysis::test_file::Object;
use crate::rule::Permissions;

const EXAMPLES: &str = r#"Examples:
  rowguard explain Invoice 98 --action write --as jane --user-id 3 --role sales
  rowguard explain Employee.birth_date 5 --as nancy --user-id 2
  rowguard explain Invoice --object '{"total": 25}' --role sales
  rowguard explain report.sales --domain reports --role manager
  rowguard explain --request request.json"#;

/// Show each rule about a row or an object, whether it applied and on which values, and which one decided
///
/// Rules come by precedence: the first that applies decides.
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Explain {
    /// An entity, `Entity.field`, a resource type, a policy set, or a name in `--domain`
    #[arg(value_name = "NAME", required_unless_present = "request")]
    target: Option<String>,

    /// The key of a stored row: one value for each of its columns
    #[arg(allow_negative_numbers = true)]
    key: Vec<String>,

    /// The permission or action [default: the domain's first, such as `read`]
    #[arg(long)]
    action: Option<String>,

    /// The domain, if the object is not an entity or a field
    #[arg(long)]
    domain: Option<String>,

    /// An object in memory, in place of a stored row
    #[arg(long, value_name = "JSON", value_parser = object, conflicts_with = "key")]
    object: Option<Map<String, Value>>,

    /// A request as for `decide`, or `-` for standard input
    #[arg(long, value_name = "FILE", conflicts_with_all = ["target", "action", "domain", "object"])]
    request: Option<PathBuf>,
}

fn object(text: &str) -> Result<Map<String, Value>, String> {
    super::json::parse(text).map_err(|error| format!("it is not a JSON object: {error}"))
}

impl Explain {
    pub async fn run(self, options: &Options) -> Outcome {
        let Self { target, key, action, domain, object, request } = self;
        let request = request.map(|path| Request::read(&path)).transpose()?;
        // A request gets the same answer as from `decide`.
        let url = if request.is_some() { options.database.clone() } else { options.database_url() };
        let schema = options.schema_at(url.as_deref(), &options.source()).await?;
        let policy = options.load(&schema)?.policy();
        note_unused_principal(options);
        let object =
            Object { domain, name: target.unwrap_or_default(), action, key, attributes: object.unwrap_or_default() };
        let question = request.unwrap_or_else(|| Request::about(&object)).question(policy.clone(), options)?;

        let mut database = schema.begin_reading().await?;
        let explanation = question.explain(&object.key, database.as_mut()).await?;
        let is_granted = explanation.decision().is_granted();
        if is_granted && object.key.is_empty() {
            question.note_doubts();
        } else if is_granted && let (Some(table), Some(database)) = (question.selection.table, &mut database) {
            let (evaluator, rules) = (question.evaluator(), &policy.rules_of(table).entity);
            let reading = stored::explain(&evaluator, (table, &object.key), rules, Permissions::READ, database).await?;
            if !reading.decision().is_granted() {
                note(HIDDEN_ROW);
            }
        }
        let printed = match options.format {
            Format::Json => print(format_args!("{:#}", json!(explanation))),
            _ if explanation.rules().is_empty() => print(format_args!("{explanation}\n  no rule is about this")),
            _ => print(printable_lines(&explanation.to_string())),
        };
        verdict(is_granted, printed)
    }
}
