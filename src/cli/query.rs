//! `rowguard query`

use clap::Args;

use super::files::{not_an_option, statement};
use super::output::{Cell, Format, counted, print, print_rows};
use super::{Options, Outcome};
use crate::analysis::database::{Answer, Asked};

/// Run one read or write as the principal
#[derive(Args)]
#[command(after_help = "Example:\n  rowguard query --as jane --user-id 3 --role sales 'select count(*) from invoice'")]
pub(super) struct Query {
    /// The statement, or `-` to read it from standard input
    #[arg(value_name = "SQL", allow_hyphen_values = true, value_parser = not_an_option)]
    statement: String,
}

impl Query {
    pub async fn run(self, options: &Options) -> Outcome {
        let sql = statement(self.statement)?;
        let (catalog, pool) = options.live_schema().await?;
        let security = options.compile(&options.policy, Some(&catalog), None)?;
        let (context, policy) = (security.context(options.principal()), security.policy());

        // Nothing is printed until the statement has succeeded.
        let Answer { header, rows, count } =
            pool.execute(Asked { sql: &sql, context, model: policy.model.as_ref() }).await?;
        Ok(match (header.is_empty() && rows.is_empty(), options.format) {
            (true, Format::Table) => print(format_args!("{} affected", counted(count, "row"))),
            (true, format) => print_rows(format, &["rows_affected".into()], &[vec![Cell::count(Some(count))]]),
            (false, format) => print_rows(format, &header, &rows),
        }?)
    }
}
