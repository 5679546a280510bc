//! Prints expressions.

use super::{Layout, Printer, Table};
use crate::sql::{Call, Expr, Form, Literal, Op, Part, Subquery, TypeName};

const LIKE: [(&str, &str); 4] = [("~~", "LIKE"), ("!~~", "NOT LIKE"), ("~~*", "ILIKE"), ("!~~*", "NOT ILIKE")];

impl Printer<'_> {
    /// For Postgres, with a backslash it is an escape string, which reads the same whatever `standard_conforming_strings` is.
    fn text(&mut self, text: &str) {
        if !self.dialect.has_escape_strings {
            return self.put(&format!("'{}'", text.replace('\'', "''")));
        }
        self.put_if(text.contains('\\'), "E");
        self.put(&format!("'{}'", text.replace('\\', "\\\\").replace('\'', "''")));
    }

    fn literal(&mut self, literal: &Literal) {
        match literal {
            Literal::Null => self.put("NULL"),
            Literal::Bool(truth) => self.put(if *truth { "TRUE" } else { "FALSE" }),
            Literal::Number(digits) => self.put(digits),
            Literal::Text(text) => self.text(text),
            Literal::Table(schema, name) => {
                let schema = self.moved.filter(|(from, _)| from == schema).map_or(schema.as_str(), |(_, to)| to);
                let [schema, name] = [schema, name].map(|part| part.replace('"', "\"\""));
                self.text(&format!("\"{schema}\".\"{name}\""));
            }
            Literal::Bits(base, digits) => self.put(&format!("{base}'{digits}'")),
        }
    }

    fn op(&mut self, op: &Op) {
        let like = LIKE.iter().find(|(symbol, _)| self.layout == Layout::Brief && *symbol == op.symbol);
        let qualified = op.schema.is_some() && self.dialect.has_search_path && self.layout != Layout::Brief;
        if qualified {
            self.put("OPERATOR(");
            self.schema(op.schema.as_deref());
        }
        self.put(like.map_or(&op.symbol, |(_, words)| words));
        self.put(if qualified { ") " } else { " " });
    }

    pub(super) fn type_name(&mut self, ty: &TypeName) {
        if let Some(declared) = &ty.from_catalog {
            let within = |schema: &str| {
                declared
                    .strip_prefix(&format!("{schema}."))
                    .or_else(|| declared.strip_prefix(&format!("\"{schema}\".")))
            };
            let moved = self.moved.and_then(|(from, _)| Some((from, within(from)?)));
            self.schema(moved.map(|(schema, _)| schema));
            return self.put(moved.map_or(declared.as_str(), |(_, name)| name));
        }
        if ty.fields.is_empty() {
            self.schema(ty.schema.as_deref());
            self.name(&ty.name);
        } else {
            self.put(&ty.fields.join(" "));
        }
        self.clause("(", &ty.modifiers, ")", Self::literal);
        self.put_if(ty.array, "[]");
    }

    pub(super) fn operand<T: Table>(&mut self, expr: &Expr<T>) {
        let compound = match expr {
            Expr::Shared(inner) => return self.operand(inner),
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

    fn chain<T: Table>(&mut self, word: &str, parts: &[Expr<T>]) {
        if parts.len() <= self.dialect.longest_chain {
            return self.separated(word, parts, Self::operand);
        }
        let groups: Vec<_> = parts.chunks(parts.len().div_ceil(self.dialect.longest_chain)).collect();
        self.separated(word, &groups, |printer, group| {
            printer.put("(");
            printer.chain(word, group);
            printer.put(")");
        });
    }

    pub(super) fn enclosed<T: Table>(&mut self, expr: &Expr<T>) {
        self.put("(");
        self.expr(expr);
        self.put(")");
    }

    pub(super) fn expr<T: Table>(&mut self, expr: &Expr<T>) {
        match expr {
            Expr::Column(parts) => self.separated(".", parts, Self::name),
            Expr::Star(parts) => {
                self.separated(".", parts, Self::name);
                self.put(if parts.is_empty() { "*" } else { ".*" });
            }
            Expr::Literal(literal) => self.literal(literal),
            // sqlx counts each `?` by itself, and gives `$n` the nth value wherever it stands.
            Expr::Param(_) if self.unnumbered => self.put("?"),
            Expr::Param(number) => {
                self.parameters.push(*number);
                self.put(&format!("${number}"));
            }
            Expr::Input(input) => self.out.holes.push((self.out.text.len(), *input)),
            Expr::Shared(inner) => self.expr(inner),
            Expr::Default => self.put("DEFAULT"),
            Expr::FromCatalog(text) => self.put(&format!("({text})")),
            Expr::And(parts) => self.indented(|printer| printer.chain("\nAND ", parts)),
            Expr::Or(parts) => self.indented(|printer| printer.chain("\nOR ", parts)),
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
            // Without arrays, only `= ANY (subquery)` is ever made.
            Expr::Quantified { left, right, .. } if !self.dialect.has_arrays => {
                self.operand(left);
                self.put(" IN ");
                self.expr(right);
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
                self.put(" IN (");
                self.exprs("", items);
                self.put(")");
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
                self.put_if(*kind == Subquery::Array && self.dialect.has_arrays, "ARRAY");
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

    pub(super) fn parts<T: Table>(&mut self, parts: &[Part<Expr<T>>]) {
        for (place, part) in parts.iter().enumerate() {
            let closes = matches!(part, Part::Word(")" | "]" | ","));
            if place > 0 && !closes && !self.out.text.ends_with(['(', '[']) {
                self.space(matches!(part, Part::Word("WHEN" | "THEN" | "ELSE")));
            }
            self.part(part);
        }
    }

    pub(super) fn part<T: Table>(&mut self, part: &Part<Expr<T>>) {
        match part {
            Part::Word(word) => self.put(word),
            Part::Name(parts) => self.separated(".", parts, Self::name),
            Part::Expr(expr) => self.operand(expr),
            Part::List(exprs) => self.exprs("", exprs),
        }
    }

    fn call<T: Table>(&mut self, call: &Call<T>) {
        self.schema(call.schema.as_deref().filter(|_| self.dialect.has_search_path));
        self.name(&call.name);
        self.put(if call.distinct { "(DISTINCT " } else { "(" });
        self.exprs("", &call.args);
        self.exprs(if call.within_group { ") WITHIN GROUP (ORDER BY " } else { " ORDER BY " }, &call.order);
        self.put(")");
        self.clause(" FILTER (WHERE ", call.filter.as_slice(), ")", Self::expr);
        self.exprs(" OVER ", call.over.as_slice());
    }
}
