//! The command line. Each command has a file of its own.

mod check;
mod decide;
mod failure;
mod options;
mod output;
mod query;
mod request;
mod sql;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use failure::{Failure, Outcome};
use options::Options;

const EXIT_STATUS: &str = "Exit status:
  0  done or granted
  1  denied, no rule, or a test failed
  2  wrong usage or an invalid policy
  3  statement refused
  4  database error";

/// Row and field security for Postgres, from rules in files.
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
    Check(check::Check),
    Query(query::Query),
    Sql(sql::Sql),
    Decide(decide::Decide),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let Cli { command, options } = Cli::parse();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let outcome = runtime.map_err(Failure::from).and_then(|runtime| runtime.block_on(command.run(&options)));
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

impl Command {
    async fn run(self, options: &Options) -> Outcome {
        match self {
            Self::Check(command) => command.run(options).await,
            Self::Query(command) => command.run(options).await,
            Self::Sql(command) => command.run(options).await,
            Self::Decide(command) => command.run(options).await,
        }
    }
}
