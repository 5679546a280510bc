//! All that a caller can tell from a query, in a form that can be compared.

use sqlx::{Column, Row, TypeInfo};

use crate::support::Cells;

#[derive(Debug, PartialEq)]
pub enum Answer {
    /// The name and type of each column, and the rows in sorted order.
    Rows(Vec<String>, Vec<String>),
    Error(String),
}

impl Answer {
    pub fn of(result: Result<Vec<impl Cells>, sqlx::Error>) -> Self {
        let rows = match result {
            Ok(rows) => rows,
            Err(error) => return Self::Error(crate::support::describe(&error)),
        };
        let columns = rows.iter().take(1).flat_map(Row::columns);
        let columns = columns.map(|column| format!("{} {}", column.name(), column.type_info().name())).collect();
        let mut lines: Vec<_> = rows.iter().map(line).collect();
        lines.sort();
        Self::Rows(columns, lines)
    }

    /// The same, but as if no column had declared this type.
    pub fn without_type(mut self, name: &str) -> Self {
        if let Self::Rows(columns, _) = &mut self {
            for column in columns {
                if let Some(start) = column.strip_suffix(name) {
                    *column = format!("{start}NULL");
                }
            }
        }
        self
    }

    pub fn has_rows(&self) -> bool {
        matches!(self, Self::Rows(_, rows) if !rows.is_empty())
    }
}

fn line(row: &impl Cells) -> String {
    let value = |place| row.exact(place).unwrap_or_else(|| "NULL".into());
    (0..row.len()).map(value).collect::<Vec<_>>().join("|")
}
