//! `rowguard sql`

use clap::Args;

use super::files::{not_an_option, statement};
use super::output::print;
use super::{Options, Outcome};
use crate::sql::Layout;

/// Print the secured statement with its values inlined, ready for psql, sqlite3 or EXPLAIN
///
/// Without a database, it uses the saved model.
#[derive(Args)]
#[command(after_help = "Example:\n  rowguard sql --as jane --user-id 3 --role sales 'select * from invoice'")]
pub(super) struct Sql {
    /// The statement, or `-` to read it from standard input
    #[arg(value_name = "SQL", allow_hyphen_values = true, value_parser = not_an_option)]
    statement: String,
    /// Indent it over several lines
    #[arg(long)]
    pretty: bool,
    /// Say first, in comments, which rules guard each table, in which shape, and which conditions lose an index
    #[arg(long)]
    explain: bool,
}

impl Sql {
    pub async fn run(self, options: &Options) -> Outcome {
        let sql = statement(self.statement)?;
        let security = options.compile(&options.policy, Some(options.schema().await?.catalog()?), None)?;
        let layout = if self.pretty { Layout::Indented } else { Layout::Compact };
        let (lines, secured) = security.context(options.principal()).explained_sql(&sql, layout)?;
        let comments: String = lines.iter().filter(|_| self.explain).map(|line| comment(line)).collect();
        Ok(print(comments + &secured)?)
    }
}

/// A line break in a name or a constant would end the comment, and make SQL of the rest.
fn comment(line: &str) -> String {
    let shown = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
    format!("-- {}\n", line.chars().map(shown).collect::<String>())
}
