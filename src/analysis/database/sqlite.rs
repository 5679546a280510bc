//! Statements and seeds on SQLite, with values spelled as Postgres spells them.

use regex::Regex;
use sqlx::sqlite::{SqliteColumn, SqliteQueryResult, SqliteRow};
use sqlx::{Column, Executor, Row, SqliteConnection, SqlitePool, SqliteTransaction, Statement, TypeInfo, ValueRef};

use super::{Answer, Asked, Cell, names, rows_and_count, text};
use crate::model::{Model, Type};

/// Comments, quoted texts and names, words, and the ends of statements.
const TOKEN: &str = r#"(?s)--[^\n]*|/\*.*?(?:\*/|$)|'[^']*'|"[^"]*"|`[^`]*`|\[[^\]]*\]|\w+|;"#;
/// They end the transaction, or act outside it. A pragma can turn off the journal that a rollback needs.
const NOT_IN_A_SEED: &[&str] =
    &["ATTACH", "BEGIN", "COMMIT", "END", "PRAGMA", "RELEASE", "ROLLBACK", "SAVEPOINT", "VACUUM"];

pub(super) async fn execute(connection: &mut SqliteConnection, asked: Asked<'_>) -> sqlx::Result<Answer> {
    let mut secured = asked.context.secure(connection);
    // A mask hides a column's declared type, and the description is of the statement without masks.
    let described = secured.prepare(text(asked.sql)).await?;
    let (rows, affected) = rows_and_count(&mut secured, text(asked.sql), SqliteQueryResult::rows_affected).await?;
    let booleans: Vec<_> = described.columns().iter().map(|column| is_boolean(column, asked.model)).collect();
    let typed = |row| {
        let cells = cells(row)?.into_iter().enumerate();
        Ok(cells
            .map(|(place, cell)| if booleans.get(place) == Some(&true) { cell.into_bool() } else { cell })
            .collect())
    };
    Ok(Answer {
        header: names(rows.first().map_or(described.columns(), Row::columns)),
        // After a query, SQLite reports the count of the last write.
        count: if booleans.is_empty() { affected } else { rows.len() as u64 },
        rows: rows.iter().map(typed).collect::<sqlx::Result<_>>()?,
    })
}

fn is_boolean(column: &SqliteColumn, model: Option<&Model>) -> bool {
    let in_the_model = || {
        let (model, origin) = (model?, column.origin());
        let origin = origin.table_column()?;
        let table = &model[model.table(None, &origin.table)?];
        Some(table[table.column(&origin.name)?].ty == Type::Bool)
    };
    in_the_model().unwrap_or_else(|| column.type_info().name() == "BOOLEAN")
}

pub(super) fn cells(row: &SqliteRow) -> sqlx::Result<Vec<Cell>> {
    let cell = |place: usize| {
        let value = row.try_get_raw(place)?;
        let bytes = || row.try_get_unchecked::<Vec<u8>, _>(place);
        Ok(match value.type_info().name() {
            _ if value.is_null() => Cell::Null,
            "INTEGER" => Cell::Number(row.try_get_unchecked::<i64, _>(place)?.to_string()),
            "REAL" => Cell::Number(float(row.try_get_unchecked(place)?)),
            "BLOB" => Cell::Text(bytea(&bytes()?)),
            _ => Cell::Text(String::from_utf8_lossy(&bytes()?).into_owned()),
        })
    };
    (0..row.len()).map(cell).collect()
}

fn bytea(bytes: &[u8]) -> String {
    std::iter::once("\\x".to_owned()).chain(bytes.iter().map(|byte| format!("{byte:02x}"))).collect()
}

fn float(number: f64) -> String {
    let scientific = format!("{number:e}");
    match scientific.split_once('e').and_then(|(digits, exponent)| Some((digits, exponent.parse::<i32>().ok()?))) {
        Some((_, -4..15)) => number.to_string(),
        Some((digits, exponent)) => format!("{digits}e{exponent:+03}"),
        None => scientific.replace("inf", "Infinity"),
    }
}

pub(super) async fn begin_trial(pool: &SqlitePool) -> sqlx::Result<SqliteTransaction<'static>> {
    let mut transaction = pool.begin().await?;
    // Whatever gets past `forbidden_in`, its commit becomes a rollback.
    transaction.lock_handle().await?.set_commit_hook(|| false);
    Ok(transaction)
}

pub(super) async fn seed(connection: &mut SqliteConnection, script: &str) -> sqlx::Result<()> {
    let token = Regex::new(TOKEN).map_err(sqlx::Error::config)?;
    let tokens = token.find_iter(script).map(|token| token.as_str());
    let words = tokens.filter(|token| !token.starts_with(['-', '/'])).map(str::to_ascii_uppercase);
    let cause = match forbidden_in(&words.collect::<Vec<_>>()) {
        Some(word) => format!("a seed runs in a transaction that is rolled back, so it cannot use `{word}`"),
        None if script.contains('\0') => "it holds a NUL character".into(),
        None => return connection.execute(text(script)).await.map(drop),
    };
    Err(sqlx::Error::InvalidArgument(cause))
}

/// The first word of the first statement that a seed may not have.
fn forbidden_in(words: &[String]) -> Option<&str> {
    let mut is_in_a_trigger = false;
    for statement in words.split(|word| word == ";") {
        match statement.iter().take(3).map(String::as_str).collect::<Vec<_>>().as_slice() {
            ["CREATE", "TRIGGER", ..] | ["CREATE", "TEMP" | "TEMPORARY", "TRIGGER"] => is_in_a_trigger = true,
            ["END", ..] if is_in_a_trigger => is_in_a_trigger = false,
            ["PRAGMA", "DEFER_FOREIGN_KEYS", ..] => {}
            [first, ..] if NOT_IN_A_SEED.contains(first) => return Some(first),
            _ => {}
        }
    }
    None
}
