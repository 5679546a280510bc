//! `rowguard init`

use clap::Args;
use serde_json::json;

use super::files::{create_folder, save};
use super::model::model_of;
use super::output::{Format, note, print};
use super::{Failure, Options, Outcome};
use crate::Language;
use crate::analysis::{starter, test_file};
use crate::config::{self, Config};
use crate::language::Input;

/// Write a commented starter policy and its first tests, from the database's tables
#[derive(Args)]
#[command(after_help = "Example:\n  rowguard init --database postgres://localhost/shop --policy acl")]
pub(super) struct Init {}

impl Init {
    pub async fn run(self, options: &Options) -> Outcome {
        let source = options.source();
        let paths = ["module.acl", test_file::FILE_NAME].map(|name| options.policy.join(name));
        let has_a_policy =
            Language::of(&Input { source: &source, config: &Config::read(&source)?, preview: false }).is_ok();
        if has_a_policy || paths.iter().any(|path| path.symlink_metadata().is_ok()) {
            let path = options.policy.display();
            return Err(Failure::Usage(format!(
                "there is already a policy at `{path}`; name another folder with `--policy`"
            )));
        }
        let model = model_of(options.schema().await?.catalog()?.clone(), &source)?;
        if model.table_ids().next().is_none() {
            return Err(Failure::Usage("the database has no tables; run its migrations first".into()));
        }
        create_folder(&source)?;
        for (path, text) in paths.iter().zip([starter::rules(&model), starter::tests(&model)]) {
            save(path, text.as_bytes())?;
        }
        let mut paths = Vec::from(paths);
        if !Config::read(&source)?.states_its_edition() {
            let path = options.policy.join(config::FILE_NAME);
            let others = if source.is_file(&path) { format!("\n{}", source.read(&path)?.text) } else { String::new() };
            save(&path, format!("edition = 2\n{others}").as_bytes())?;
            paths.push(path);
        }
        let paths: Vec<_> = paths.iter().map(|path| path.display().to_string()).collect();
        if options.format == Format::Json {
            return Ok(print(json!({"written": paths}))?);
        }
        paths.iter().try_for_each(|path| print(format_args!("wrote {path}")))?;
        note("next: edit the rules, then run `rowguard check`, `rowguard test` and `rowguard audit`");
        Ok(())
    }
}
