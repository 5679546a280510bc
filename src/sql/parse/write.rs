//! `INSERT`, `UPDATE` and `DELETE`.

use super::{Parsed, Parser};
use crate::sql::written::{Action, Assignment, Conflict, Expr, Insert, Part, Target, Write};
use crate::sql::{Form, Refusal, Subquery};

const WRITES: &[&str] = &["insert", "update", "delete from"];

impl Parser<'_> {
    pub(super) fn starts_write(&self) -> bool {
        self.at_any(WRITES) || self.grammar.has_write_hints && self.at("replace into")
    }

    pub(super) fn write(&mut self) -> Parsed<Write> {
        let verb = self.eat_any(WRITES).unwrap_or_default();
        let resolution = if self.grammar.has_write_hints && verb != "delete from" { self.resolution()? } else { None };
        if verb == "insert" {
            self.expect("into")?;
        }
        let table = self.table_name()?;
        let aliased = if verb == "insert" { self.eat("as") } else { !self.at("set") && self.starts_alias() };
        let alias = if aliased { self.relation_name()? } else { table.name.clone() };
        if self.grammar.has_write_hints {
            self.index_hint()?;
        }
        let action = match verb {
            "insert" => Action::Insert(self.insert()?),
            "update" => Action::Update {
                set: self.assignments()?,
                from: self.list_after("from", Self::source)?,
                filter: self.row_filter()?,
            },
            _ => Action::Delete { from: self.list_after("using", Self::source)?, filter: self.row_filter()? },
        };
        Ok(Write { table, alias, resolution, action, returning: self.list_after("returning", Self::item)? })
    }

    fn row_filter(&mut self) -> Parsed<Option<Expr>> {
        if self.at("where current of") {
            return Err(Refusal::unsupported("`WHERE CURRENT OF`", "name the row by its key"));
        }
        self.after("where", Self::expr)
    }

    fn insert(&mut self) -> Parsed<Insert> {
        let lists_columns = self.is_identifier(1) && !self.at("( values (");
        let columns = if lists_columns { self.names()? } else { Vec::new() };
        let overriding = self.after("overriding", |parser| parser.expect_any(&["SYSTEM", "USER"]))?;
        if overriding.is_some() {
            self.expect("value")?;
        }
        let rows = if self.eat("default values") { None } else { Some(Box::new(self.query()?)) };
        Ok(Insert { columns, overriding, rows, conflict: self.after("on conflict", Self::conflict)?.map(Box::new) })
    }

    fn conflict(&mut self) -> Parsed<Conflict> {
        let mut conflict =
            Conflict { constraint: self.after("on constraint", Self::identifier)?, ..Conflict::default() };
        if self.eat("(") {
            conflict.index = self.exprs_until(")")?;
            conflict.index_filter = self.after("where", Self::expr)?;
        }
        if self.expect_any(&["DO NOTHING", "DO UPDATE"])? == "DO UPDATE" {
            conflict.set = self.assignments()?;
            conflict.filter = self.after("where", Self::expr)?;
        }
        if self.at("on conflict") {
            return Err(Refusal::unsupported("a second `ON CONFLICT` clause", "keep only one"));
        }
        Ok(conflict)
    }

    fn assignments(&mut self) -> Parsed<Vec<Assignment>> {
        self.expect("set")?;
        Ok(self.list(Self::assignment)?.into_iter().flatten().collect())
    }

    /// `(a, b) = (1, 2)` becomes one assignment for each column.
    fn assignment(&mut self) -> Parsed<Vec<Assignment>> {
        let several = self.at("(");
        let targets = if several { self.enclosed(|parser| parser.list(Self::target))? } else { vec![self.target()?] };
        self.expect("=")?;
        let mut value = self.expr()?;
        let values: Vec<_> = match &mut value {
            Expr::Syntax(Form::Row, parts) if several => {
                parts.iter_mut().flat_map(Part::exprs_mut).map(Expr::take).collect()
            }
            Expr::Subquery(Subquery::Scalar, _) => return Ok(vec![Assignment { targets, value }]),
            _ => vec![value],
        };
        if values.len() != targets.len() || several && values.iter().any(Expr::expands) {
            return Err(Refusal::unsupported(
                "an assignment whose columns and values do not pair up",
                "give one value for each column",
            ));
        }
        Ok(targets.into_iter().zip(values).map(|(target, value)| Assignment { targets: vec![target], value }).collect())
    }

    fn target(&mut self) -> Parsed<Target> {
        let mut target = Target { column: self.identifier()?, within: Vec::new() };
        loop {
            self.subscripts(&mut target.within)?;
            match if self.grammar.assigns_to_fields { self.after(".", Self::label)? } else { None } {
                Some(field) => target.within.extend([Part::Word("."), Part::Name(vec![field])]),
                None => return Ok(target),
            }
        }
    }
}
