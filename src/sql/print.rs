//! Prints a tree. Every name is quoted and every compound operand is in parentheses, so the text has one reading.

use super::{
    Action, Alias, Assignment, Body, Call, Conflict, Cte, Expr, Form, Ident, Item, JoinKind, JoinOn, Literal, Op, Part,
    Query, Refusal, Select, Source, Subquery, TableName, TypeName, Write,
};
use crate::model::SYSTEM_SCHEMA;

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
    out: Template,
    /// What each `Source::Scan` stands for; none if the tree is the caller's own, with its bare names.
    scans: Option<&'a [Source]>,
    missed_a_table: bool,
}

impl<'a> Printer<'a> {
    /// Fails if a table of the caller's is still in the tree.
    pub fn secured(query: &Query, scans: &'a [Source]) -> Result<Template, Refusal> {
        let mut printer = Self { out: Template::default(), scans: Some(scans), missed_a_table: false };
        printer.query(query);
        if printer.missed_a_table {
            return Err(Refusal::unsupported("a table in this position", "please report the statement as a bug"));
        }
        Ok(printer.out)
    }

    /// The caller's statement without guards, for the database to describe but not to run.
    pub fn unsecured(query: &Query) -> String {
        Self::plain(|printer| printer.query(query)).text
    }

    pub fn expression(expr: &Expr) -> Template {
        Self::plain(|printer| printer.operand(expr))
    }

    /// An expression that reads no table and has no input.
    pub fn unsecured_expression(expr: &Expr) -> String {
        Self::expression(expr).text
    }

    fn plain(print: impl FnOnce(&mut Self)) -> Template {
        let mut printer = Self { out: Template::default(), scans: None, missed_a_table: false };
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
        self.put(&format!("\"{}\"", name.replace('"', "\"\"")));
    }

    fn schema(&mut self, schema: Option<&Ident>) {
        match schema {
            Some(schema) if schema == SYSTEM_SCHEMA => self.put(SYSTEM_SCHEMA),
            Some(schema) => self.name(schema),
            None => return,
        }
        self.put(".");
    }

    /// With a backslash it is an escape string, which reads the same whatever `standard_conforming_strings` is.
    fn text(&mut self, text: &str) {
        self.put_if(text.contains('\\'), "E");
        self.put(&format!("'{}'", text.replace('\\', "\\\\").replace('\'', "''")));
    }

    fn literal(&mut self, literal: &Literal) {
        match literal {
            Literal::Null => self.put("NULL"),
            Literal::Bool(truth) => self.put(if *truth { "TRUE" } else { "FALSE" }),
            Literal::Number(digits) => self.put(digits),
            Literal::Text(text) => self.text(text),
            Literal::Bits(base, digits) => self.put(&format!("{base}'{digits}'")),
        }
    }

    fn op(&mut self, op: &Op) {
        if op.schema.is_some() {
            self.put("OPERATOR(");
            self.schema(op.schema.as_ref());
        }
        self.put(&op.symbol);
        self.put(if op.schema.is_some() { ") " } else { " " });
    }

    fn type_name(&mut self, ty: &TypeName) {
        if let Some(declared) = &ty.from_catalog {
            return self.put(declared);
        }
        if ty.fields.is_empty() {
            self.schema(ty.schema.as_ref());
            self.name(&ty.name);
        } else {
            self.put(&ty.fields.join(" "));
        }
        self.clause("(", &ty.modifiers, ")", Self::literal);
        self.put_if(ty.array, "[]");
    }

    fn operand(&mut self, expr: &Expr) {
        let compound = match expr {
            Expr::And(_)
            | Expr::Or(_)
            | Expr::Not(_)
            | Expr::Is(..)
            | Expr::Prefix(..)
            | Expr::Binary(..)
            | Expr::Quantified { .. }
            | Expr::InList(..) => true,
            Expr::Syntax(form, _) => matches!(form, Form::Between | Form::DistinctFrom | Form::Collate),
            _ => false,
        };
        self.put_if(compound, "(");
        self.expr(expr);
        self.put_if(compound, ")");
    }

    fn enclosed(&mut self, expr: &Expr) {
        self.put("(");
        self.expr(expr);
        self.put(")");
    }

    fn expr(&mut self, expr: &Expr) {
        match expr {
            Expr::Column(parts) => self.separated(".", parts, Self::name),
            Expr::Star(parts) => {
                self.separated(".", parts, Self::name);
                self.put(if parts.is_empty() { "*" } else { ".*" });
            }
            Expr::Literal(literal) => self.literal(literal),
            Expr::Param(number) => self.put(&format!("${number}")),
            Expr::Input(input) => self.out.holes.push((self.out.text.len(), *input)),
            Expr::Default => self.put("DEFAULT"),
            Expr::FromCatalog(text) => self.put(&format!("({text})")),
            Expr::And(parts) => self.separated(" AND ", parts, Self::operand),
            Expr::Or(parts) => self.separated(" OR ", parts, Self::operand),
            Expr::Not(inner) => {
                self.put("NOT ");
                self.operand(inner);
            }
            Expr::Is(inner, words) => {
                self.operand(inner);
                self.put(" IS ");
                self.put(words);
            }
            Expr::Prefix(op, inner) => {
                self.op(op);
                self.operand(inner);
            }
            Expr::Binary(left, op, right) => {
                self.operand(left);
                self.put(" ");
                self.op(op);
                self.operand(right);
            }
            Expr::Quantified { left, op, all, right } => {
                self.operand(left);
                self.put(" ");
                self.op(op);
                self.put(if *all { "ALL " } else { "ANY " });
                if matches!(**right, Expr::Subquery(Subquery::Rows, _)) {
                    self.expr(right)
                } else {
                    self.enclosed(right)
                }
            }
            Expr::InList(left, items) => {
                self.operand(left);
                self.clause(" IN (", items, ")", Self::expr);
            }
            Expr::Cast(inner, ty) => {
                self.put("CAST(");
                self.expr(inner);
                self.put(" AS ");
                self.type_name(ty);
                self.put(")");
            }
            Expr::Call(call) => self.call(call),
            Expr::Field(inner, name) => {
                self.enclosed(inner);
                self.put(".");
                match name {
                    Some(name) => self.name(name),
                    None => self.put("*"),
                }
            }
            Expr::Subquery(kind, query) => {
                self.put_if(*kind == Subquery::Exists, "EXISTS ");
                self.put_if(*kind == Subquery::Array, "ARRAY");
                self.nested(query);
            }
            Expr::Syntax(Form::Subscript, parts) => {
                for (place, part) in parts.iter().enumerate() {
                    match part {
                        Part::Expr(subject) if place == 0 => self.enclosed(subject),
                        _ => self.part(part),
                    }
                }
            }
            Expr::Syntax(_, parts) => self.parts(parts),
        }
    }

    fn parts(&mut self, parts: &[Part]) {
        for (place, part) in parts.iter().enumerate() {
            let closes = matches!(part, Part::Word(")" | "]" | ","));
            self.put_if(place > 0 && !closes && !self.out.text.ends_with(['(', '[']), " ");
            self.part(part);
        }
    }

    fn part(&mut self, part: &Part) {
        match part {
            Part::Word(word) => self.put(word),
            Part::Name(parts) => self.separated(".", parts, Self::name),
            Part::Expr(expr) => self.operand(expr),
            Part::List(exprs) => self.exprs("", exprs),
        }
    }

    fn call(&mut self, call: &Call) {
        self.schema(call.schema.as_ref());
        self.name(&call.name);
        self.put(if call.distinct { "(DISTINCT " } else { "(" });
        self.exprs("", &call.args);
        self.exprs(if call.within_group { ") WITHIN GROUP (ORDER BY " } else { " ORDER BY " }, &call.order);
        self.put(")");
        self.clause(" FILTER (WHERE ", call.filter.as_slice(), ")", Self::expr);
        self.exprs(" OVER ", call.over.as_slice());
    }

    fn nested(&mut self, query: &Query) {
        self.put("(");
        self.query(query);
        self.put(")");
    }

    fn query(&mut self, query: &Query) {
        self.clause(if query.recursive { "WITH RECURSIVE " } else { "WITH " }, &query.with, " ", Self::cte);
        self.body(&query.body);
        self.exprs(" ORDER BY ", &query.order);
        self.put_if(!query.with_ties && query.limit.is_some(), " LIMIT ");
        self.put_if(query.with_ties, " FETCH FIRST (");
        self.exprs("", query.limit.as_slice());
        self.put_if(query.with_ties, ") ROWS WITH TIES");
        self.exprs(" OFFSET ", query.offset.as_slice());
        for lock in &query.locks {
            self.put(" FOR ");
            self.put(lock.strength);
            self.clause(" OF ", &lock.of, "", Self::name);
            self.clause(" ", lock.wait.as_slice(), "", |printer, wait| printer.put(wait));
        }
    }

    fn cte(&mut self, cte: &Cte) {
        self.name(&cte.name);
        self.clause(" (", &cte.columns, ")", Self::name);
        self.put(
            cte.materialized.map_or(
                " AS ",
                |materialized| if materialized { " AS MATERIALIZED " } else { " AS NOT MATERIALIZED " },
            ),
        );
        self.nested(&cte.query);
        self.put_if(!cte.traversal.is_empty(), " ");
        self.parts(&cte.traversal);
    }

    fn body(&mut self, body: &Body) {
        match body {
            Body::Select(select) => self.select(select),
            Body::Values(rows) => {
                self.clause("VALUES ", rows, "", |printer, row| printer.clause("(", row, ")", Self::expr))
            }
            Body::SetOperation(left, operation, right) => {
                for (side, after) in [(left, format!(" {operation} ")), (right, String::new())] {
                    let compound = matches!(**side, Body::SetOperation(..));
                    self.put_if(compound, "(");
                    self.body(side);
                    self.put_if(compound, ")");
                    self.put(&after);
                }
            }
            Body::Nested(query) => self.nested(query),
            Body::Write(write) => self.write(write),
        }
    }

    fn select(&mut self, select: &Select) {
        self.put("SELECT");
        if let Some(keys) = &select.distinct {
            self.put(" DISTINCT");
            self.clause(" ON (", keys, ")", Self::expr);
        }
        self.clause(" ", &select.items, "", Self::item);
        self.clause(" FROM ", &select.from, "", Self::source);
        self.exprs(" WHERE ", select.filter.as_slice());
        self.exprs(if select.group_distinct { " GROUP BY DISTINCT " } else { " GROUP BY " }, &select.group);
        self.exprs(" HAVING ", select.having.as_slice());
        self.clause(" WINDOW ", &select.windows, "", |printer, (name, window)| {
            printer.name(name);
            printer.put(" AS ");
            printer.expr(window);
        });
    }

    fn item(&mut self, item: &Item) {
        self.expr(&item.expr);
        let implied = |alias: &&Ident| matches!(&item.expr, Expr::Column(parts) if parts.len() > 1 && parts.last() == Some(alias));
        if let Some(alias) = item.alias.as_ref().filter(|alias| !implied(alias)) {
            self.put(" AS ");
            self.name(alias);
        }
    }

    fn table(&mut self, table: &TableName) {
        self.put_if(table.only, "ONLY ");
        self.schema(table.schema.as_ref());
        self.name(&table.name);
    }

    fn alias(&mut self, alias: Option<&Alias>) {
        let Some(alias) = alias else { return };
        self.put(" AS ");
        self.name(&alias.name);
        self.clause(" (", &alias.columns, ")", |printer, (name, ty)| {
            printer.name(name);
            printer.clause(" ", ty.as_slice(), "", Self::type_name);
        });
    }

    fn source(&mut self, source: &Source) {
        match source {
            Source::Named(table, alias) => {
                self.missed_a_table = true;
                self.table(table);
                self.alias(alias.as_ref());
            }
            Source::Cte(name, alias) => {
                self.name(name);
                self.alias(alias.as_ref());
            }
            Source::Scan(scan) => match self.scans.and_then(|scans| scans.get(*scan)) {
                Some(source) => self.source(source),
                None => self.missed_a_table = true,
            },
            Source::Stored(table, alias) => {
                self.table(table);
                self.put(" AS ");
                self.name(alias);
            }
            Source::Derived { lateral, query, alias } => {
                self.put_if(*lateral, "LATERAL ");
                self.nested(query);
                self.alias(alias.as_ref());
            }
            Source::Functions { calls, ordinality, alias } => {
                let (before, after) = if calls.len() > 1 { ("ROWS FROM (", ")") } else { ("", "") };
                self.clause(before, calls, after, Self::expr);
                self.put_if(*ordinality, " WITH ORDINALITY");
                self.alias(alias.as_ref());
            }
            Source::Join(join) => {
                self.put("(");
                self.source(&join.left);
                self.put_if(matches!(join.on, JoinOn::Natural), " NATURAL");
                self.put(match join.kind {
                    _ if matches!(join.on, JoinOn::Cross) => " CROSS JOIN ",
                    JoinKind::Inner => " JOIN ",
                    JoinKind::Left => " LEFT JOIN ",
                    JoinKind::Right => " RIGHT JOIN ",
                    JoinKind::Full => " FULL JOIN ",
                });
                self.source(&join.right);
                match &join.on {
                    JoinOn::Cross | JoinOn::Natural => {}
                    JoinOn::Using(columns, alias) => {
                        self.clause(" USING (", columns, ")", Self::name);
                        self.clause(" AS ", alias.as_slice(), "", Self::name);
                    }
                    JoinOn::Condition(condition) => self.exprs(" ON ", std::slice::from_ref(condition)),
                }
                self.put(")");
                self.alias(join.alias.as_ref());
            }
        }
    }

    fn write(&mut self, write: &Write) {
        self.put(match write.action {
            Action::Insert(_) => "INSERT INTO ",
            Action::Update { .. } => "UPDATE ",
            Action::Delete { .. } => "DELETE FROM ",
        });
        self.missed_a_table |= write.table.schema.is_none();
        self.table(&write.table);
        self.put(" AS ");
        self.name(&write.alias);
        match &write.action {
            Action::Insert(insert) => {
                self.clause(" (", &insert.columns, ")", Self::name);
                self.clause(" OVERRIDING ", insert.overriding.as_slice(), " VALUE", |printer, whose| {
                    printer.put(whose)
                });
                self.put(if insert.rows.is_some() { " " } else { " DEFAULT VALUES" });
                insert.rows.iter().for_each(|rows| self.query(rows));
                insert.conflict.iter().for_each(|conflict| self.conflict(conflict));
            }
            Action::Update { set, from, filter } => {
                self.clause(" SET ", set, "", Self::assignment);
                self.clause(" FROM ", from, "", Self::source);
                self.exprs(" WHERE ", filter.as_slice());
            }
            Action::Delete { from, filter } => {
                self.clause(" USING ", from, "", Self::source);
                self.exprs(" WHERE ", filter.as_slice());
            }
        }
        self.clause(" RETURNING ", &write.returning, "", Self::item);
    }

    fn conflict(&mut self, conflict: &Conflict) {
        self.put(" ON CONFLICT");
        self.clause(" ON CONSTRAINT ", conflict.constraint.as_slice(), "", Self::name);
        self.clause(" (", &conflict.index, ")", |printer, key| match key {
            Expr::Column(parts) if parts.len() == 1 => printer.expr(key),
            _ => printer.enclosed(key),
        });
        self.exprs(" WHERE ", conflict.index_filter.as_slice());
        self.put_if(conflict.set.is_empty(), " DO NOTHING");
        self.clause(" DO UPDATE SET ", &conflict.set, "", Self::assignment);
        self.exprs(" WHERE ", conflict.filter.as_slice());
    }

    fn assignment(&mut self, assignment: &Assignment) {
        let (before, after) = if assignment.targets.len() > 1 { ("(", ") = ") } else { ("", " = ") };
        self.clause(before, &assignment.targets, after, |printer, target| {
            printer.name(&target.column);
            target.within.iter().for_each(|part| printer.part(part));
        });
        self.expr(&assignment.value);
    }
}
