//! `rowguard diff`

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};

use super::audit::principals_in_tests;
use super::failure::verdict;
use super::options::Schema;
use super::output::{Cell, Format, note, print, print_rows, printable, text_table};
use super::progress::Progress;
use super::{Failure, Options, Outcome};
use crate::analysis::diff::{Change, Comparison, Direction};
use crate::model::snapshot;
use crate::text::PolicySource;

const EXAMPLE: &str = "Example:
  mkdir /tmp/old && git archive main acl | tar -x -C /tmp/old
  rowguard diff /tmp/old/acl acl";

/// Show who gains and who loses which permissions; exit with 1 if access may widen
///
/// The rules are compared for all principals and rows that could exist. A database adds counts and sample keys, for
/// the roles, the principals in NEW's test files, and the principal given.
#[derive(Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Diff {
    /// The policy before the change
    old: PathBuf,
    /// The policy after it
    new: PathBuf,
}

impl Diff {
    pub async fn run(self, options: &Options) -> Outcome {
        let sources = [&self.old, &self.new].map(PolicySource::from);
        let [old_source, new_source] = &sources;
        let mut schema = options.schema_at(options.database_url().as_deref(), new_source).await?;
        if schema.catalog.is_none() {
            schema.catalog = snapshot::read(old_source)?;
        }
        let now = Some(chrono::Utc::now());
        let compile = |path, schema: &Schema| {
            options.compile(path, schema.catalog.as_ref(), now).map(|security| security.policy())
        };
        let (old, new) = match (compile(&self.old, &schema), compile(&self.new, &schema)?) {
            (Ok(old), new) => (old, new),
            // A change to the rules often comes with one to the tables.
            (Err(_), _) => {
                schema = Schema::default();
                let both = (compile(&self.old, &schema)?, compile(&self.new, &schema)?);
                note("note: the old policy does not fit today's tables, so the two are compared by names alone");
                both
            }
        };
        if old.language != new.language {
            return Err(Failure::Usage(format!(
                "cannot compare a policy in `{}` with one in `{}`",
                old.language, new.language
            )));
        }
        let mut principals = principals_in_tests(new_source)?;
        if let Some(given) = options.persona() {
            principals.retain(|known| known.label != given.label);
            principals.push(given);
        }
        let comparison = Comparison::new(old, new, principals);
        let (mut database, mut progress) = (schema.begin_reading().await?, Progress::new());
        let changes = comparison.changes(database.as_mut(), &mut |done, total| progress.show(done, total)).await?;
        drop(progress);

        let doubts = comparison.doubts([old_source, new_source]);
        let widens = !doubts.is_empty() || changes.iter().any(|change| change.direction == Direction::Gain);
        let printed = match options.format {
            Format::Table => print(as_text(&changes, &doubts, widens)),
            Format::Json => print(format_args!(
                "{:#}",
                json!({"widens": widens, "changes": changes.iter().map(as_json).collect::<Value>(), "doubts": doubts})
            )),
            Format::Csv => {
                doubts.iter().for_each(|doubt| note(format_args!("may widen: {}", printable(doubt))));
                let rows: Vec<_> = changes.iter().map(|change| columns(change).map(Cell::Text).into()).collect();
                print_rows(Format::Csv, &HEADER.map(String::from), &rows)
            }
        };
        verdict(!widens, printed)
    }
}

const HEADER: [&str; 6] = ["who", "change", "permission", "object", "rows", "keys"];

fn columns(change: &Change) -> [String; 6] {
    let Change { persona, target, direction, is_certain, rows, keys } = change;
    let verb = match (direction, is_certain) {
        (Direction::Gain, true) => "gains",
        (Direction::Gain, false) => "may gain",
        (Direction::Loss, true) => "loses",
        (Direction::Loss, false) => "may lose",
    };
    let more = if !keys.is_empty() && *rows > Some(keys.len() as u64) { ", …" } else { "" };
    let rows = rows.map(|rows| rows.to_string()).unwrap_or_default();
    [persona.label.clone(), verb.into(), target.permission.clone(), target.label(), rows, keys.join(", ") + more]
}

fn as_text(changes: &[Change], doubts: &[String], widens: bool) -> String {
    let table = (!changes.is_empty()).then(|| text_table(HEADER, changes.iter().map(columns)) + "\n");
    let summary = match (widens, changes.is_empty()) {
        _ if changes.iter().any(|change| change.direction == Direction::Gain && change.is_certain) => "access widens",
        (true, _) => "access may widen",
        (false, false) => "access only narrows",
        (false, true) => "access is the same",
    };
    let doubts = doubts.iter().map(|doubt| format!("in doubt: {}", printable(doubt)));
    table.into_iter().chain(doubts).chain([summary.into()]).collect::<Vec<_>>().join("\n")
}

fn as_json(change: &Change) -> Value {
    let Change { persona, target, direction, is_certain, rows, keys } = change;
    json!({
        "principal": persona.label,
        "change": if *direction == Direction::Gain { "gain" } else { "loss" },
        "certain": is_certain,
        "domain": target.domain,
        "object": target.object,
        "permission": target.permission,
        "rows": rows,
        "keys": keys,
    })
}
