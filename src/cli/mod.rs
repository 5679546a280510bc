//! The command line. Each command has a file of its own.

mod audit;
mod check;
mod completions;
mod connect;
mod decide;
mod diff;
mod explain;
mod failure;
mod files;
mod fmt;
mod html;
mod init;
mod json;
mod legend;
mod model;
mod options;
mod output;
mod progress;
mod query;
mod request;
mod sql;
mod test;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use failure::{Failure, Outcome};
use options::Options;

const EXIT_STATUS: &str = "Exit status:
  0  done or granted
  1  denied, no rule, a test failed, access widens, or a file is not formatted
  2  wrong usage or an invalid policy
  3  statement refused
  4  database error";

/// Row and field security for Postgres and SQLite, from rules in files.
#[derive(Parser)]
#[command(name = "rowguard", version, after_help = EXIT_STATUS)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    options: Options,
}

#[derive(Subcommand)]
enum Command {
    Init(init::Init),
    Model(model::ShowModel),
    Check(check::Check),
    Fmt(fmt::Fmt),
    Test(test::Test),
    Explain(explain::Explain),
    Audit(audit::Audit),
    Diff(diff::Diff),
    Query(query::Query),
    Sql(sql::Sql),
    Decide(decide::Decide),
    Completions(completions::Completions),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let Cli { command, options } = Cli::parse();
    options.note_odd_roles();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let run = async {
        let outcome = command.run(&options).await;
        options.close().await;
        outcome
    };
    let outcome = runtime.map_err(Failure::from).and_then(|runtime| runtime.block_on(run));
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

impl Command {
    async fn run(self, options: &Options) -> Outcome {
        if options.principal().schema_name().is_some() && !matches!(self, Self::Query(_) | Self::Sql(_)) {
            return Err(Failure::Usage(
                "`--schema` is for `query` and `sql`; the other commands use the template".into(),
            ));
        }
        match self {
            Self::Init(command) => command.run(options).await,
            Self::Model(command) => command.run(options).await,
            Self::Check(command) => command.run(options).await,
            Self::Fmt(command) => command.run(options),
            Self::Test(command) => command.run(options).await,
            Self::Explain(command) => command.run(options).await,
            Self::Audit(command) => command.run(options).await,
            Self::Diff(command) => command.run(options).await,
            Self::Completions(command) => command.run(),
            Self::Query(command) => command.run(options).await,
            Self::Sql(command) => command.run(options).await,
            Self::Decide(command) => command.run(options).await,
        }
    }
}
