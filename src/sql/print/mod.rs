//! Prints a tree. Every name is quoted and every compound operand is in parentheses, so the text has one reading.

mod expr;
mod query;
mod write;

use super::{Expr, Ident, Query, Refusal, Source};
use crate::model::{Dialect, SYSTEM_SCHEMA};

/// SQL with holes for the guards' inputs.
#[derive(Debug, Default)]
pub(crate) struct Template {
    text: String,
    /// Where each hole is, and the input that fills it.
    holes: Vec<(usize, usize)>,
}

impl Template {
    /// The stretches of text, each with the input that follows it.
    pub fn pieces(&self) -> impl Iterator<Item = (&str, Option<usize>)> {
        let ends = self.holes.iter().map(|(at, input)| (*at, Some(*input))).chain([(self.text.len(), None)]);
        ends.scan(0, |start, (end, input)| Some((self.text.get(std::mem::replace(start, end)..end)?, input)))
    }

    pub fn fill(&self, mut hole: impl FnMut(usize) -> String) -> String {
        self.pieces().flat_map(|(text, input)| [text.to_owned(), input.map(&mut hole).unwrap_or_default()]).collect()
    }
}

pub(crate) struct Printer<'a> {
    dialect: Dialect,
    out: Template,
    /// What each `Source::Scan` stands for; none if the tree is the caller's own, with its bare names.
    scans: Option<&'a [Source]>,
    missed_a_table: bool,
    /// The numbers of the caller's parameters, in the order in which they were printed.
    parameters: Vec<usize>,
    /// Whether they are printed as `?`.
    unnumbered: bool,
}

impl<'a> Printer<'a> {
    fn new(dialect: Dialect, scans: Option<&'a [Source]>) -> Self {
        Self {
            dialect,
            out: Template::default(),
            scans,
            missed_a_table: false,
            parameters: Vec::new(),
            unnumbered: false,
        }
    }

    /// Fails if a table of the caller's is still in the tree.
    pub fn secured(query: &Query, scans: &'a [Source], dialect: Dialect) -> Result<Template, Refusal> {
        let mut printer = Self::new(dialect, Some(scans));
        printer.query(query);
        // SQLite finds a numbered parameter by a linear search, which takes seconds for a large insert.
        if dialect.is_sqlite()
            && !printer.parameters.is_empty()
            && printer.parameters.iter().zip(1..).all(|(own, next)| *own == next)
        {
            printer = Self { unnumbered: true, ..Self::new(dialect, Some(scans)) };
            printer.query(query);
        }
        if printer.missed_a_table {
            return Err(Refusal::unsupported("a table in this position", "please report the statement as a bug"));
        }
        Ok(printer.out)
    }

    /// The caller's statement without guards, for the database to describe but not to run.
    pub fn unsecured(query: &Query, dialect: Dialect) -> String {
        Self::plain(dialect, |printer| printer.query(query)).text
    }

    pub fn expression(expr: &Expr, dialect: Dialect) -> Template {
        Self::plain(dialect, |printer| printer.operand(expr))
    }

    /// An expression that reads no table and has no input.
    pub fn unsecured_expression(expr: &Expr, dialect: Dialect) -> String {
        Self::expression(expr, dialect).text
    }

    fn plain(dialect: Dialect, print: impl FnOnce(&mut Self)) -> Template {
        let mut printer = Self::new(dialect, None);
        print(&mut printer);
        printer.out
    }

    fn put(&mut self, text: &str) {
        self.out.text.push_str(text);
    }

    fn put_if(&mut self, condition: bool, text: &str) {
        if condition {
            self.put(text);
        }
    }

    fn separated<T>(&mut self, separator: &str, items: &[T], mut print: impl FnMut(&mut Self, &T)) {
        for (place, item) in items.iter().enumerate() {
            self.put_if(place > 0, separator);
            print(self, item);
        }
    }

    /// Nothing if there are no items.
    fn clause<T>(&mut self, before: &str, items: &[T], after: &str, print: impl FnMut(&mut Self, &T)) {
        self.put_if(!items.is_empty(), before);
        self.separated(", ", items, print);
        self.put_if(!items.is_empty(), after);
    }

    fn exprs(&mut self, before: &str, exprs: &[Expr]) {
        self.clause(before, exprs, "", Self::expr);
    }

    fn name(&mut self, name: &Ident) {
        // Where it knows no such column, SQLite takes a name in double quotes for a string.
        let quote = if self.dialect.is_sqlite() { "`" } else { "\"" };
        self.put(quote);
        if name.contains(quote) {
            self.put(&name.replace(quote, &quote.repeat(2)))
        } else {
            self.put(name)
        }
        self.put(quote);
    }

    /// In SQLite it is one that no table has. Where the `WITH` is out of sight, the statement then fails, and does not
    /// read a table without its guard.
    fn cte_name(&mut self, name: &Ident) {
        if self.renames_ctes() { self.name(&format!("sqlite_cte {name}")) } else { self.name(name) }
    }

    fn renames_ctes(&self) -> bool {
        self.dialect.is_sqlite() && self.scans.is_some()
    }

    fn schema(&mut self, schema: Option<&Ident>) {
        match schema {
            Some(schema) if schema == SYSTEM_SCHEMA => self.put(SYSTEM_SCHEMA),
            Some(schema) => self.name(schema),
            None => return,
        }
        self.put(".");
    }
}
