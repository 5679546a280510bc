//! `rowguard test`

use std::path::PathBuf;

use bigdecimal::BigDecimal;
use clap::Args;
use serde_json::{Value, json};

use super::failure::verdict;
use super::options::{NO_DATABASE, Schema};
use super::output::{Cell, Format, counted, print, printable_lines};
use super::request::Request;
use super::{Failure, Options, Outcome};
use crate::analysis::coverage::Coverage;
use crate::analysis::database::{Answer, AnyTransaction, Asked};
use crate::analysis::test_file::{self, Expected, Object, Question, TestFile};
use crate::model::Dialect;
use crate::policy::Login;
use crate::text::Span;
use crate::{Decision, Denial, Principal, Refusal, SecurityManager};

/// How many rows a failure shows.
const MAX_ROWS_SHOWN: usize = 20;
const EXAMPLES: &str = "Examples:
  rowguard test
  rowguard test acl/sales.test.toml --deny-unreached";

/// Run the expectations beside the policy, and list the rules that none reached
///
/// Seeds and writes are rolled back.
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Test {
    /// Test files [default: each `*.test.toml` in and below the policy's folder]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,

    /// Fail if a rule decided nothing in any test
    #[arg(long)]
    deny_unreached: bool,
}

struct Finished {
    name: String,
    span: Span,
    failure: Option<String>,
    /// Why the statement was refused, as expected. A typing error is refused too, and proves nothing.
    refusal: Option<String>,
}

impl Test {
    pub async fn run(self, options: &Options) -> Outcome {
        let paths = if self.files.is_empty() { test_file::find(&options.source()) } else { self.files };
        let files = paths.iter().map(|path| TestFile::read(path)).collect::<Result<Vec<_>, _>>()?;
        let schema = options.schema().await?;
        let mut coverage = Coverage::new(&options.load(&schema)?.policy());
        let mut finished = Vec::new();
        for file in files {
            finished.extend(run_file(file, options, &schema, &mut coverage).await?);
        }
        if finished.is_empty() {
            let example = options.source().folder().join(test_file::FILE_NAME);
            return Err(Failure::Usage(format!("there are no tests; write them in `{}`", example.display())));
        }
        let is_complete = !self.deny_unreached || coverage.unreached().next().is_none();
        let report = match options.format {
            Format::Json => format!("{:#}", as_json(&finished, &coverage)),
            _ => printable_lines(&as_text(&finished, &coverage)),
        };
        verdict(is_complete && finished.iter().all(|test| test.failure.is_none()), print(report))
    }
}

async fn run_file(
    file: TestFile,
    options: &Options,
    schema: &Schema,
    coverage: &mut Coverage,
) -> Outcome<Vec<Finished>> {
    let security = options.compile(&options.policy, schema.catalog.as_ref(), file.now)?;
    let mut transaction = seeded(schema, &file.seeds).await?;
    let mut finished = Vec::new();
    for test in file.tests {
        if transaction.take_if(|transaction| transaction.has_ended()).is_some() {
            transaction = seeded(schema, &file.seeds).await?;
        }
        let mut savepoint = match &mut transaction {
            Some(transaction) => Some(transaction.savepoint().await?),
            None => None,
        };
        let mut trial = Trial { security: &security, principal: test.principal, options, coverage, refusal: None };
        let outcome = match (&test.question, savepoint.as_mut()) {
            (Question::Object(object, expected), database) => trial.decide(object, *expected, database).await,
            (Question::Statement(sql, expected), Some(database)) => trial.execute(sql, expected, database).await,
            (Question::Statement(..), None) => {
                Err(Failure::Usage(format!("a query needs a database, and {NO_DATABASE}")))
            }
        };
        if let Some(savepoint) = savepoint {
            savepoint.rollback().await?;
        }
        finished.push(Finished {
            name: test.name,
            span: test.span,
            failure: outcome.err().map(|failure| failure.message()),
            refusal: trial.refusal,
        });
    }
    if let Some(transaction) = transaction {
        transaction.rollback().await?;
    }
    Ok(finished)
}

/// A transaction in which the seeds have run; none without a database.
async fn seeded(schema: &Schema, seeds: &[(String, Span)]) -> Outcome<Option<AnyTransaction<'static>>> {
    let Some(pool) = &schema.pool else { return Ok(None) };
    let mut transaction = pool.begin_trial().await?;
    for (script, span) in seeds {
        let outcome = transaction.seed(script).await;
        outcome.map_err(|error| {
            let cause = Failure::from(error).message();
            let help = cause
                .contains("transaction commands")
                .then(|| "a seed cannot commit; take out BEGIN and COMMIT".into());
            span.error(format!("the seed failed: {cause}")).with_help_if(help)
        })?;
    }
    Ok(Some(transaction))
}

/// One test being run. It fails with the reason as a `Failure`.
struct Trial<'a> {
    security: &'a SecurityManager,
    principal: Principal,
    options: &'a Options,
    coverage: &'a mut Coverage,
    refusal: Option<String>,
}

impl Trial<'_> {
    async fn decide(
        &mut self,
        object: &Object,
        expected: Decision,
        database: Option<&mut AnyTransaction<'_>>,
    ) -> Outcome {
        let policy = self.security.policy();
        let request = Request { principal: Some(self.principal.clone()), ..Request::about(object) };
        let explanation = request.question(policy, self.options)?.explain(&object.key, database).await?;
        self.coverage.add_decision(&explanation);
        if explanation.decision() == expected {
            Ok(())
        } else {
            Err(Failure::Usage(format!("expected {expected}, got {explanation}")))
        }
    }

    async fn execute(&mut self, sql: &str, expected: &Expected, database: &mut AnyTransaction<'_>) -> Outcome {
        let (principal, policy) = (self.options.applied_to(self.principal.clone()), self.security.policy());
        self.coverage.add_statement(sql, &Login::new(policy.clone(), principal.clone().into()), database).await?;
        let asked = Asked { sql, context: self.security.context(principal), model: policy.model.as_ref() };
        let Answer { rows, count, .. } = match (database.execute(asked).await, expected) {
            (Err(error), Expected::Denial) if Denial::of(&error).is_some() => return Ok(()),
            (Err(error), Expected::Refusal) if Refusal::of(&error).is_some() => {
                self.refusal = Refusal::of(&error).map(|refusal| refusal.to_string());
                return Ok(());
            }
            (result, _) => result?,
        };
        let got = counted(count, "row");
        Err(Failure::Usage(match expected {
            Expected::Success => return Ok(()),
            Expected::Count(wanted) if *wanted == count => return Ok(()),
            Expected::Rows(wanted) if are_the_same(&rows, wanted, policy.dialect()) => return Ok(()),
            Expected::Count(wanted) => format!("expected {}, got {got}", counted(*wanted, "row")),
            Expected::Denial => format!("expected DENY, but the statement went through with {got}"),
            Expected::Refusal => format!("expected REFUSED, but the statement went through with {got}"),
            Expected::Rows(wanted) => {
                let (wanted, rows) = (wanted.iter(), rows.iter());
                let wanted = shown(wanted.map(|row| row.iter().map(Value::to_string).collect()));
                format!("expected {wanted}\n     got {}", shown(rows.map(|row| row.iter().map(Cell::json).collect())))
            }
        }))
    }
}

fn shown(rows: impl ExactSizeIterator<Item = Vec<String>>) -> String {
    let more = rows.len().checked_sub(MAX_ROWS_SHOWN).filter(|more| *more > 0).map(|more| format!("and {more} more"));
    let rows = rows.take(MAX_ROWS_SHOWN).map(|row| format!("[{}]", row.join(", ")));
    format!("[{}]", rows.chain(more).collect::<Vec<_>>().join(", "))
}

fn are_the_same(rows: &[Vec<Cell>], wanted: &[Vec<Value>], dialect: Dialect) -> bool {
    let same_row = |(row, wanted): (&Vec<Cell>, &Vec<Value>)| {
        row.len() == wanted.len() && row.iter().zip(wanted).all(|(cell, wanted)| is_the_same(cell, wanted, dialect))
    };
    rows.len() == wanted.len() && rows.iter().zip(wanted).all(same_row)
}

fn is_the_same(cell: &Cell, wanted: &Value, dialect: Dialect) -> bool {
    let decimal = |text: &str| text.parse::<BigDecimal>().ok();
    match (cell, wanted) {
        (Cell::Null, wanted) => wanted.is_null(),
        // SQLite has no type for the outcome of a comparison.
        (Cell::Number(digits), Value::Bool(truth)) if !dialect.enforces_types => {
            *digits == u8::from(*truth).to_string()
        }
        (Cell::Bool(truth), Value::Number(number)) if !dialect.enforces_types => {
            number.as_u64() == Some((*truth).into())
        }
        (Cell::Bool(truth), wanted) => wanted.as_bool() == Some(*truth),
        (Cell::Number(digits), Value::Number(wanted)) => decimal(digits) == decimal(&wanted.to_string()),
        (Cell::Json(text), wanted) => serde_json::from_str::<Value>(text).is_ok_and(|value| value == *wanted),
        (cell, wanted) => wanted.as_str() == Some(cell.text()),
    }
}

fn as_text(finished: &[Finished], coverage: &Coverage) -> String {
    let mut text = String::new();
    for Finished { name, span, failure, refusal } in finished {
        text += &match (failure, refusal) {
            (None, None) => format!("ok    {name}\n"),
            (None, Some(refusal)) => format!("ok    {name}\n      {refusal}\n"),
            (Some(reason), _) => format!("FAIL  {name} ({span})\n      {}\n", reason.replace('\n', "\n      ")),
        };
    }
    let unreached: Vec<_> = coverage.unreached().map(|(span, rule)| format!("  {span}  {rule}\n")).collect();
    if !unreached.is_empty() {
        text += &format!("\nrules that no test reached:\n{}", unreached.concat());
    }
    let failed = finished.iter().filter(|test| test.failure.is_some()).count();
    let (passed, reached) = (finished.len() - failed, coverage.rule_count - unreached.len());
    format!(
        "{text}\n{passed} passed, {failed} failed; {reached} of {} reached",
        counted(coverage.rule_count as u64, "rule")
    )
}

fn as_json(finished: &[Finished], coverage: &Coverage) -> Value {
    let file = |span: &Span| span.file.path.display().to_string();
    let tests = finished.iter().map(|Finished { name, span, failure, .. }| {
        json!({"name": name, "file": file(span), "line": span.line(), "passed": failure.is_none(), "failure": failure})
    });
    let unreached =
        coverage.unreached().map(|(span, rule)| json!({"file": file(span), "line": span.line(), "rule": rule}));
    json!({"tests": tests.collect::<Value>(), "rules": coverage.rule_count, "unreached": unreached.collect::<Value>()})
}
