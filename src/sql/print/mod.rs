//! Prints a tree. Every name is quoted and every compound operand is in parentheses, so the text has one reading.

mod expr;
mod layout;
mod query;
mod write;

use super::{Body, Expr, Ident, Query, written};
use crate::model::{Dialect, SYSTEM_SCHEMA};
pub(crate) use layout::Layout;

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
        let mut filled = String::with_capacity(self.text.len());
        for (text, input) in self.pieces() {
            filled.push_str(text);
            filled.extend(input.map(&mut hole));
        }
        filled
    }
}

/// Whom the text is for.
#[derive(Clone, Copy)]
pub(crate) struct Style<'a> {
    pub dialect: Dialect,
    /// A schema, and the one to print in its place.
    pub moved: Option<(&'a str, &'a str)>,
}

impl From<Dialect> for Style<'_> {
    fn from(dialect: Dialect) -> Self {
        Self { dialect, moved: None }
    }
}

/// What stands for a table in a tree.
trait Table {
    fn print(&self, printer: &mut Printer<'_>);
}

pub(crate) struct Printer<'a> {
    dialect: Dialect,
    moved: Option<(&'a str, &'a str)>,
    /// The caller's tables that get that schema, though they have none.
    placed: &'a [&'a str],
    /// The `WITH` queries in scope, whose names are no tables.
    ctes: Vec<Ident>,
    out: Template,
    layout: Layout,
    /// How far a new line is indented.
    depth: usize,
    is_secured: bool,
    /// Whether `WITH` queries get names that no table has.
    renames_ctes: bool,
    /// The numbers of the caller's parameters, in the order in which they were printed.
    parameters: Vec<usize>,
    /// Whether they are printed as `?`.
    unnumbered: bool,
}

impl<'a> Printer<'a> {
    fn new(style: Style<'a>) -> Self {
        Self {
            dialect: style.dialect,
            moved: style.moved,
            placed: &[],
            ctes: Vec::new(),
            out: Template::default(),
            layout: Layout::Compact,
            depth: 0,
            is_secured: false,
            renames_ctes: false,
            parameters: Vec::new(),
            unnumbered: false,
        }
    }

    pub fn secured(query: &Query, style: Style<'a>, layout: Layout) -> Template {
        // Behind a recursive `WITH` query with the name of a written table, a probe must still find the table.
        let renames_ctes = style.dialect.resolves_names_late || names_its_target_again(query);
        let printed = |unnumbered| {
            let mut printer = Self { layout, is_secured: true, renames_ctes, unnumbered, ..Self::new(style) };
            printer.query(query);
            printer
        };
        let numbered = printed(false);
        let is_in_order = || numbered.parameters.iter().zip(1..).all(|(own, next)| *own == next);
        if style.dialect.prefers_question_marks && !numbered.parameters.is_empty() && is_in_order() {
            return printed(true).out;
        }
        numbered.out
    }

    /// A statement of rowguard's own that needs no guard.
    #[cfg(feature = "sqlite")]
    pub fn unsecured(query: &Query, dialect: Dialect) -> String {
        Self::plain(dialect.into(), |printer| printer.query(query)).text
    }

    /// The caller's statement without guards, for the database to describe but not to run. It gets the moved schema before the tables of these names.
    pub fn described(query: &written::Query, style: Style<'a>, placed: &'a [&'a str]) -> String {
        let mut printer = Self { placed, ..Self::new(style) };
        printer.query(query);
        printer.out.text
    }

    pub fn expression(expr: &Expr, style: impl Into<Style<'a>>) -> Template {
        Self::plain(style.into(), |printer| printer.operand(expr))
    }

    /// An expression that reads no table and has no input.
    pub fn unsecured_expression(expr: &Expr, style: impl Into<Style<'a>>) -> String {
        Self::expression(expr, style).text
    }

    /// An expression for people to read, and no database.
    #[cfg(feature = "cli")]
    pub fn brief(expr: &Expr, dialect: Dialect) -> String {
        let mut printer = Self { layout: Layout::Brief, ..Self::new(dialect.into()) };
        printer.expr(expr);
        printer.out.text
    }

    fn plain(style: Style<'a>, print: impl FnOnce(&mut Self)) -> Template {
        let mut printer = Self::new(style);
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
            self.words_if(place > 0, separator);
            print(self, item);
        }
    }

    /// Nothing if there are no items.
    fn clause<T>(&mut self, before: &str, items: &[T], after: &str, mut print: impl FnMut(&mut Self, &T)) {
        self.words_if(!items.is_empty(), before);
        let mut previous = None;
        for item in items {
            if let Some(start) = previous {
                self.put(",");
                self.space_after(start);
            }
            previous = Some(self.out.text.len());
            print(self, item);
        }
        self.words_if(!items.is_empty(), after);
    }

    fn exprs<T: Table>(&mut self, before: &str, exprs: &[Expr<T>]) {
        self.clause(before, exprs, "", Self::expr);
    }

    fn name<N: AsRef<str> + ?Sized>(&mut self, name: &N) {
        let name = name.as_ref();
        let is_plain = || name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_');
        if self.layout == Layout::Brief && is_plain() {
            return self.put(name);
        }
        let quote = self.dialect.quote;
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
        if self.renames_ctes { self.name(&format!("sqlite_cte {name}")) } else { self.name(name) }
    }

    fn schema(&mut self, schema: Option<&str>) {
        match schema {
            Some(schema) if schema == SYSTEM_SCHEMA && self.layout == Layout::Brief => return,
            Some(schema) if schema == SYSTEM_SCHEMA => self.put(SYSTEM_SCHEMA),
            Some(schema) => match self.moved.filter(|(from, _)| *from == schema) {
                Some((_, to)) => self.name(to),
                None => self.name(schema),
            },
            None => return,
        }
        self.put(".");
    }
}

fn names_its_target_again(query: &Query) -> bool {
    let mut bodies = query.with.iter().map(|cte| &cte.query.body).chain([&query.body]);
    let is_hidden =
        |body: &Body| matches!(body, Body::Write(write) if query.with.iter().any(|cte| cte.name == write.table.name));
    query.recursive && bodies.any(is_hidden)
}
