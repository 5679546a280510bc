//! Prints rows as a table, as CSV or as JSON.

use std::io::{self, BufWriter, Write};

use clap::ValueEnum;
use comfy_table::{Cell as TableCell, CellAlignment};
use serde_json::Value;

pub(super) use crate::analysis::database::Cell;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Format {
    Table,
    Csv,
    Json,
}

pub(super) fn print_rows(format: Format, header: &[String], rows: &[Vec<Cell>]) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match format {
        Format::Csv => {
            writeln!(out, "{}", csv_line(header.iter().map(String::as_str)))?;
            for row in rows.iter().filter(|row| !row.is_empty()) {
                writeln!(out, "{}", csv_line(row.iter().map(Cell::text)))?;
            }
        }
        Format::Json => {
            let object = |row: &Vec<Cell>| {
                let fields: Vec<_> = header
                    .iter()
                    .zip(row)
                    .map(|(name, cell)| format!("{}: {}", Value::from(name.as_str()), cell.json()))
                    .collect();
                format!("\n  {{{}}}", fields.join(", "))
            };
            let objects: Vec<_> = rows.iter().map(object).collect();
            writeln!(out, "[{}{}]", objects.join(","), if rows.is_empty() { "" } else { "\n" })?;
        }
        Format::Table => writeln!(out, "{}\n({})", table(header, rows), counted(rows.len() as u64, "row"))?,
    }
    out.flush()
}

/// As `psql --csv` has it.
fn csv_line<'a>(fields: impl Iterator<Item = &'a str>) -> String {
    let field = |text: &str| {
        if text.contains([',', '"', '\n', '\r']) || text == "\\." {
            format!("\"{}\"", text.replace('"', "\"\""))
        } else {
            text.to_owned()
        }
    };
    fields.map(field).collect::<Vec<_>>().join(",")
}

pub(super) fn table(header: &[String], rows: &[Vec<Cell>]) -> String {
    let mut table = comfy_table::Table::new();
    table.load_preset("     -+ |          ").set_header(header.iter().map(|name| printable(name)));
    for row in rows {
        table.add_row(row.iter().map(|cell| match cell {
            Cell::Null => TableCell::new("NULL"),
            Cell::Number(digits) => TableCell::new(digits).set_alignment(CellAlignment::Right),
            other => TableCell::new(printable(other.text())),
        }));
    }
    table.trim_fmt()
}

/// With control characters spelled out, so that data cannot steer the terminal.
pub(super) fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// As `printable`, for text of several lines.
pub(super) fn printable_lines(text: &str) -> String {
    text.lines().map(printable).collect::<Vec<_>>().join("\n")
}

/// A table of texts.
pub(super) fn text_table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = rows.into_iter().map(|row| row.map(Cell::Text).into()).collect();
    table(&header.map(String::from), &rows)
}

pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub(super) fn print(line: impl std::fmt::Display) -> io::Result<()> {
    writeln!(io::stdout(), "{line}")
}

pub(super) fn note(line: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{line}");
}
