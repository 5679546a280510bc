//! `WITH`, `SELECT`, `VALUES`, set operations, and the clauses that follow them.

use super::{Parsed, Parser};
use crate::sql::written::{Body, Cte, Expr, Item, Part, Query, Select, Source};
use crate::sql::{Form, Ident, Lock, Named, Refusal};

const UNIONS: &[&str] = &["UNION ALL", "UNION DISTINCT", "UNION", "EXCEPT ALL", "EXCEPT DISTINCT", "EXCEPT"];
const INTERSECTIONS: &[&str] = &["INTERSECT ALL", "INTERSECT DISTINCT", "INTERSECT"];

impl Parser<'_> {
    pub(super) fn starts_query(&self) -> bool {
        self.at_any(&["select", "with", "table", "values ("])
    }

    pub(super) fn continues_query(&self) -> bool {
        self.at_any(&["union", "except", "intersect", "order", "limit", "offset", "fetch", "for"])
    }

    pub(super) fn query(&mut self) -> Parsed<Query> {
        let query = self.query_or_write()?;
        if matches!(query.body, Body::Write(_)) {
            return Err(Refusal::unsupported("a write inside a subquery", "put it in the statement's own `WITH`"));
        }
        Ok(query)
    }

    pub(super) fn query_or_write(&mut self) -> Parsed<Query> {
        self.nested(|parser| {
            let recursive = parser.at("with recursive") && !parser.at_any(&["with recursive as", "with recursive ("]);
            let with = parser.list_after(if recursive { "with recursive" } else { "with" }, Self::cte)?;
            let query = if parser.starts_write() {
                Body::Write(Box::new(parser.write()?)).into()
            } else {
                let first = parser.simple_query()?;
                parser.rest_of_query(first)?
            };
            if with.is_empty() {
                return Ok(query);
            }
            if !query.with.is_empty() {
                return Err(twice("WITH"));
            }
            Ok(Query { recursive, with, ..query })
        })
    }

    /// The query whose first part, in parentheses, has been read.
    pub(super) fn query_from(&mut self, first: Query) -> Parsed<Query> {
        self.deepen()?;
        self.rest_of_query(Body::Nested(Box::new(first)))
    }

    fn rest_of_query(&mut self, first: Body) -> Parsed<Query> {
        let mut body = self.intersections(first)?;
        while let Some(operation) = self.eat_any(UNIONS).or_else(|| self.eat_any(INTERSECTIONS)) {
            let right = self.simple_query()?;
            body = Body::SetOperation(Box::new(body), operation, Box::new(self.intersections(right)?));
            self.deepen()?;
        }
        let mut query = match body {
            Body::Nested(inner) if self.grammar.extends_enclosed_queries => *inner,
            body => body.into(),
        };
        if self.eat("order by") {
            if !query.order.is_empty() {
                return Err(twice("ORDER BY"));
            }
            query.order = self.list(Self::sort_key)?;
        }
        self.limits_and_locks(&mut query)?;
        Ok(query)
    }

    fn intersections(&mut self, mut body: Body) -> Parsed<Body> {
        while self.grammar.intersects_first
            && let Some(operation) = self.eat_any(INTERSECTIONS)
        {
            body = Body::SetOperation(Box::new(body), operation, Box::new(self.simple_query()?));
            self.deepen()?;
        }
        Ok(body)
    }

    fn limits_and_locks(&mut self, query: &mut Query) -> Parsed<()> {
        const ROWS: &[&str] = &["row", "rows"];
        loop {
            if query.limit.is_none() && self.eat("limit") {
                query.limit = Some(if self.eat("all") { Expr::NULL } else { self.expr()? });
                if self.grammar.has_limit_pairs && self.eat(",") {
                    query.offset = query.limit.replace(self.expr()?);
                }
            } else if query.limit.is_none() && self.eat_any(&["fetch first", "fetch next"]).is_some() {
                query.limit = Some(if self.at_any(ROWS) { Expr::number(1) } else { self.expr()? });
                self.expect_any(ROWS)?;
                query.with_ties = self.expect_any(&["only", "with ties"])? != "only";
            } else if query.offset.is_none() && self.eat("offset") {
                query.offset = Some(self.expr()?);
                self.eat_any(ROWS);
            } else if self.eat("for read only") {
            } else if self.eat("for") {
                let strength = self.expect_any(&["UPDATE", "NO KEY UPDATE", "SHARE", "KEY SHARE"])?;
                let of = self.list_after("of", Self::identifier)?;
                query.locks.push(Lock { strength, of, wait: self.eat_any(&["NOWAIT", "SKIP LOCKED"]) });
            } else {
                return Ok(());
            }
        }
    }

    fn cte(&mut self) -> Parsed<Cte> {
        let (name, columns) = (self.relation_name()?, self.names()?);
        self.expect("as")?;
        let materialized = self.eat_any(&["materialized", "not materialized"]).map(|words| words == "materialized");
        let mut cte = Cte { columns, materialized, ..self.enclosed(Self::query_or_write)?.into_cte(name) };
        if let Some(search) = self.eat_any(&["SEARCH DEPTH FIRST BY", "SEARCH BREADTH FIRST BY"]) {
            self.traversal(&mut cte, search)?;
        }
        if self.eat("cycle") {
            self.traversal(&mut cte, "CYCLE")?;
            while let Some(word) = self.eat_any(&["TO", "DEFAULT"]) {
                let mark = self.literal().ok_or_else(|| self.unexpected("a constant"))?;
                cte.traversal.extend([Part::Word(word), Part::Expr(Expr::Literal(mark))]);
            }
            self.traversal_column(&mut cte, "USING")?;
        }
        Ok(cte)
    }

    fn traversal(&mut self, cte: &mut Cte, words: &'static str) -> Parsed<()> {
        let columns = self.list(|parser| parser.identifier().map(|name| Expr::Column(vec![name])))?;
        cte.traversal.extend([Part::Word(words), Part::List(columns)]);
        self.traversal_column(cte, "SET")
    }

    fn traversal_column(&mut self, cte: &mut Cte, word: &'static str) -> Parsed<()> {
        self.expect(word)?;
        let name = self.identifier()?;
        cte.traversal.extend([Part::Word(word), Part::Name(vec![name.clone()])]);
        cte.traversal_columns.push(name);
        Ok(())
    }

    fn simple_query(&mut self) -> Parsed<Body> {
        if self.at("(") {
            return Ok(Body::Nested(Box::new(self.enclosed(Self::query)?)));
        }
        if self.at("merge") {
            return Err(Refusal::unsupported("`MERGE`", "use `INSERT … ON CONFLICT`"));
        }
        match self.expect_any(&["SELECT", "VALUES", "TABLE"])? {
            "SELECT" => self.select().map(Body::from),
            "VALUES" => self.list(|parser| parser.enclosed(|parser| parser.list(Self::expr))).map(Body::Values),
            _ => {
                Ok(Select::new([Expr::star()], [Source::Table(Named { table: self.table_name()?, alias: None })], None)
                    .into())
            }
        }
    }

    fn select(&mut self) -> Parsed<Select> {
        let distinct = match self.eat_any(&["distinct on (", "distinct", "all"]) {
            Some("distinct on (") => {
                let keys = self.list(Self::expr)?;
                self.expect(")")?;
                Some(keys)
            }
            Some("distinct") => Some(Vec::new()),
            _ => None,
        };
        let empty = self.at_any(&["from", "where", "group", "having", ")", ";"])
            || self.continues_query() && !self.is_identifier(0)
            || *self.peek() == super::Token::End;
        let items = if empty { Vec::new() } else { self.list(Self::item)? };
        if self.at("into") {
            return Err(Refusal::unsupported("`SELECT INTO`", "create the table through a privileged handle"));
        }
        let from = self.list_after("from", Self::source)?;
        let filter = self.after("where", Self::expr)?;
        let grouping = self.eat_any(&["group by distinct", "group by all", "group by"]);
        Ok(Select {
            distinct,
            items,
            from,
            filter,
            group_distinct: grouping == Some("group by distinct"),
            group: if grouping.is_some() { self.list(Self::grouping)? } else { Vec::new() },
            having: self.after("having", Self::expr)?,
            windows: self.list_after("window", Self::named_window)?,
        })
    }

    fn named_window(&mut self) -> Parsed<(Ident, Expr)> {
        let name = self.identifier()?;
        self.expect("as")?;
        Ok((name, self.window()?))
    }

    pub(super) fn item(&mut self) -> Parsed<Item> {
        if self.eat("*") {
            return Ok(Expr::star().into());
        }
        let start = self.offset();
        let expr = self.expr()?;
        let mut item =
            Item { expr, alias: (self.starts_alias() || self.at_bare_label()).then(|| self.label()).transpose()? };
        (self.grammar.name_item)(self, &mut item, start)?;
        Ok(item)
    }

    fn grouping(&mut self) -> Parsed<Expr> {
        if self.eat("( )") {
            return Ok(Expr::bracketed(Form::Clause, "(", Vec::new(), ")"));
        }
        let Some(open) = self.eat_any(&["ROLLUP (", "CUBE (", "GROUPING SETS ("]) else {
            return self.expr();
        };
        let sets = self.nested(|parser| parser.list(Self::grouping))?;
        self.expect(")")?;
        Ok(Expr::bracketed(Form::Clause, open, sets, ")"))
    }
}

fn twice(clause: &str) -> Refusal {
    Refusal::new("syntax", format!("a query has a second `{clause}`"), "keep one, or put the query into `FROM`")
}
