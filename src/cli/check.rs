//! `rowguard check`

use clap::Args;

use super::output::{counted, note, print};
use super::{Options, Outcome};

/// Compile the policy, against the database if one is given, and print all errors and warnings
#[derive(Args)]
#[command(after_help = "Example:\n  rowguard check --policy acl --database postgres://localhost/shop")]
pub(super) struct Check {}

impl Check {
    pub async fn run(self, options: &Options) -> Outcome {
        let url = options.database_url();
        let policy = options.load(url.as_deref()).await?.policy();
        policy.warnings().iter().for_each(|warning| note(format_args!("{warning}\n")));
        if url.is_none() {
            note("note: without a database, the names of entities and fields were not checked");
        }
        Ok(print(format_args!(
            "ok: {}, {}",
            counted(policy.rule_count() as u64, "rule"),
            counted(policy.warnings().len() as u64, "warning")
        ))?)
    }
}
