//! `rowguard check`

use clap::Args;
use clap::builder::PossibleValuesParser;
use serde_json::{Value, json};

use super::output::{Format, counted, note, print};
use super::{Failure, Options, Outcome};
use crate::analysis::lint;
use crate::model::snapshot;
use crate::{Diagnostic, PolicyError};

const EXAMPLES: &str = "Examples:
  rowguard check --policy acl --database postgres://localhost/shop
  rowguard check --deny-warnings --allow masked-not-null";

/// Compile the policy, against the database or the saved model, and print all errors and warnings
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Check {
    /// Treat warnings as errors
    #[arg(long)]
    deny_warnings: bool,

    /// Leave out the warnings of this kind; repeat it for more
    #[arg(long, value_name = "KIND", value_parser = PossibleValuesParser::new(lint::KINDS))]
    allow: Vec<String>,
}

impl Check {
    pub async fn run(self, options: &Options) -> Outcome {
        let (schema, source) = (options.schema().await?, options.source());
        let is_json = options.format == Format::Json;
        let policy = match options.compile(&options.policy, schema.catalog.as_ref(), None) {
            Ok(security) => security.policy(),
            Err(error) => return fail(error, is_json),
        };
        let mut warnings = lint::warnings(&policy, &source, schema.pool.as_ref().and(schema.catalog.as_ref()));
        warnings.retain(|warning| !self.allow.iter().any(|kind| warning.kind == Some(kind)));
        let (passes, how_many) =
            (!self.deny_warnings || warnings.is_empty(), counted(warnings.len() as u64, "warning"));

        let printed = if is_json {
            print(json!({"ok": passes, "rules": policy.rule_count(), "diagnostics": as_json(&warnings)}))
        } else {
            warnings.iter().for_each(|warning| note(format_args!("{warning}\n")));
            match (&schema.catalog, &schema.pool) {
                (None, _) => note("note: without a database, the names of entities and fields were not checked"),
                (_, None) => note(format_args!("note: checked against `{}`", snapshot::path(&source).display())),
                _ => {}
            }
            let summary = format!("ok: {}, {how_many}", counted(policy.rule_count() as u64, "rule"));
            if passes { print(summary) } else { Ok(()) }
        };
        if passes { Ok(printed?) } else { Err(Failure::Usage(format!("{how_many}, and `--deny-warnings` is set"))) }
    }
}

fn as_json(diagnostics: &[Diagnostic]) -> Value {
    diagnostics.iter().map(Diagnostic::to_json).collect()
}

fn fail(error: PolicyError, is_json: bool) -> Outcome {
    if is_json {
        let _ = print(json!({"ok": false, "rules": null, "diagnostics": as_json(error.diagnostics())}));
    }
    Err(error.into())
}
