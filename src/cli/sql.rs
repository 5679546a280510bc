//! `rowguard sql`

use clap::Args;

use super::files::{not_an_option, statement};
use super::output::print;
use super::{Options, Outcome};

/// Print the secured statement with its values inlined, ready for psql, sqlite3 or EXPLAIN
///
/// Without a database, it uses the saved model.
#[derive(Args)]
#[command(after_help = "Example:\n  rowguard sql --as jane --user-id 3 --role sales 'select * from invoice'")]
pub(super) struct Sql {
    /// The statement, or `-` to read it from standard input
    #[arg(value_name = "SQL", allow_hyphen_values = true, value_parser = not_an_option)]
    statement: String,
}

impl Sql {
    pub async fn run(self, options: &Options) -> Outcome {
        let sql = statement(self.statement)?;
        let security = options.compile(&options.policy, Some(options.schema().await?.catalog()?), None)?;
        Ok(print(security.context(options.principal()).secured_sql(&sql)?)?)
    }
}
