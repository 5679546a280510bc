//! The `FROM` clause.

use super::{Parsed, Parser};
use crate::sql::written::{Expr, Join, JoinOn, Source};
use crate::sql::{Alias, JoinKind, Named, Refusal, TableName};

pub(super) const JOINS: &[(&str, JoinKind)] = &[
    ("join", JoinKind::Inner),
    ("inner join", JoinKind::Inner),
    ("left join", JoinKind::Left),
    ("left outer join", JoinKind::Left),
    ("right join", JoinKind::Right),
    ("right outer join", JoinKind::Right),
    ("full join", JoinKind::Full),
    ("full outer join", JoinKind::Full),
];

impl Parser<'_> {
    pub(super) fn source(&mut self) -> Parsed<Source> {
        (self.grammar.source)(self)
    }

    pub(super) fn joins(&mut self) -> Parsed<Source> {
        self.nested(|parser| {
            let mut left = parser.simple_source()?;
            loop {
                let unqualified = parser.eat_any(&["cross", "natural"]);
                let Some((_, kind)) = JOINS.iter().find(|(phrase, _)| parser.eat(phrase)) else {
                    return if unqualified.is_some() { Err(parser.unexpected("`JOIN`")) } else { Ok(left) };
                };
                let (right, on) = match (unqualified, kind) {
                    (Some("cross"), JoinKind::Inner) => (parser.simple_source()?, JoinOn::Cross),
                    (Some("cross"), _) => return Err(parser.unexpected("a cross join that is not outer")),
                    (Some(_), _) => (parser.simple_source()?, JoinOn::Natural),
                    // In `a JOIN b JOIN c ON x ON y` the right side is itself a join.
                    (None, _) => (parser.source()?, parser.join_condition()?),
                };
                left = Source::Join(Box::new(Join { left, kind: *kind, right, on, alias: None }));
                parser.deepen()?;
            }
        })
    }

    fn join_condition(&mut self) -> Parsed<JoinOn> {
        if self.expect_any(&["ON", "USING"])? == "ON" {
            return Ok(JoinOn::Condition(self.expr()?));
        }
        Ok(JoinOn::Using(self.enclosed(|parser| parser.list(Self::identifier))?, self.after("as", Self::identifier)?))
    }

    fn simple_source(&mut self) -> Parsed<Source> {
        let lateral = self.eat("lateral");
        if self.eat("(") {
            return self.parenthesized_source(lateral);
        }
        let calls = if self.eat("rows from") {
            self.enclosed(|parser| parser.list(Self::function_source))?
        } else if lateral || self.at_call() {
            vec![self.function_source()?]
        } else {
            let source = Source::Table(Named { table: self.table_name()?, alias: self.alias()? });
            if self.at("tablesample") {
                return Err(Refusal::unsupported(
                    "`TABLESAMPLE`, which picks rows by where hidden rows lie,",
                    "use `WHERE random() < …`",
                ));
            }
            return Ok(source);
        };
        let ordinality = self.eat("with ordinality");
        let alias = match calls.first() {
            Some(call) if self.at("as (") => {
                self.next();
                Some(self.column_aliases(call.column_name())?)
            }
            _ => self.alias()?,
        };
        Ok(Source::Functions { calls, ordinality, alias })
    }

    fn function_source(&mut self) -> Parsed<Expr> {
        if self.at_call() { self.nested(Self::operand) } else { Err(self.unexpected("a function or a subquery")) }
    }

    fn parenthesized_source(&mut self, lateral: bool) -> Parsed<Source> {
        let query = if self.starts_query() {
            self.query()?
        } else {
            match self.source()? {
                Source::Derived { query, alias: None, lateral: false } => self.query_from(*query)?,
                Source::Join(mut join) if join.alias.is_none() => {
                    self.expect(")")?;
                    join.alias = self.alias()?;
                    return Ok(Source::Join(join));
                }
                _ => return Err(self.unexpected("`JOIN`")),
            }
        };
        self.expect(")")?;
        Ok(Source::Derived { lateral, query: Box::new(query), alias: self.alias()? })
    }

    pub(super) fn table_name(&mut self) -> Parsed<TableName> {
        let only = self.eat("only");
        let name = |parser: &mut Self| parser.qualified(Self::identifier);
        let (schema, name) = if only && self.at("(") { self.enclosed(name)? } else { name(self)? };
        if !only && self.grammar.has_inheritance {
            self.eat("*");
        }
        Ok(TableName { schema, name, only })
    }

    pub(super) fn alias(&mut self) -> Parsed<Option<Alias>> {
        if !self.starts_alias() {
            return Ok(None);
        }
        let name = self.relation_name()?;
        if !self.grammar.has_alias_lists {
            return Ok(Some(Alias::new(&name)));
        }
        self.column_aliases(name).map(Some)
    }

    fn column_aliases(&mut self, name: String) -> Parsed<Alias> {
        let column = |parser: &mut Self| {
            Ok((parser.identifier()?, if parser.at_any(&[",", ")"]) { None } else { Some(parser.type_name()?) }))
        };
        Ok(Alias {
            name,
            columns: if self.at("(") { self.enclosed(|parser| parser.list(column))? } else { Vec::new() },
        })
    }
}
