//! Shorthands for the SQL that rowguard adds. Every function, operator and type in it names its schema,
//! which the printer leaves out for SQLite.

use std::borrow::Cow;
use std::ops::Not;

use super::{
    Alias, Body, Call, Conflict, Cte, Expr, Form, Guarded, Ident, Item, Join, JoinKind, JoinOn, Literal, Op, Part,
    Query, Select, Source, Subquery, TableName, TypeName,
};
use crate::model::{Affinity, Column, Qualified, SYSTEM_SCHEMA};

impl<T> Expr<T> {
    pub const TRUE: Self = Self::Literal(Literal::Bool(true));
    pub const FALSE: Self = Self::Literal(Literal::Bool(false));
    pub const NULL: Self = Self::Literal(Literal::Null);

    pub fn column(table: &str, name: &str) -> Self {
        Self::Column(vec![table.to_owned(), name.to_owned()])
    }

    pub fn shared(self) -> Self {
        Self::Shared(self.into())
    }

    /// `*`
    pub fn star() -> Self {
        Self::Star(Vec::new())
    }

    pub fn text(text: impl Into<String>) -> Self {
        Self::Literal(Literal::Text(text.into()))
    }

    pub fn number(number: usize) -> Self {
        Self::Literal(Literal::Number(number.to_string()))
    }

    pub fn call(name: &str, args: Vec<Self>) -> Self {
        Self::Call(Box::new(Call { schema: Some(SYSTEM_SCHEMA.into()), name: name.into(), args, ..Call::default() }))
    }

    pub fn count() -> Self {
        Self::call("count", vec![Self::Star(Vec::new())])
    }

    pub fn op(self, symbol: &'static str, right: Self) -> Self {
        self.binary(Op::within(SYSTEM_SCHEMA, symbol), right)
    }

    pub fn binary(self, op: Op, right: Self) -> Self {
        Self::Binary(Box::new(self), op, Box::new(right))
    }

    pub fn any(self, op: Op, right: Self) -> Self {
        Self::Quantified { left: Box::new(self), op, all: false, right: Box::new(right) }
    }

    pub fn is(self, words: &'static str) -> Self {
        Self::Is(Box::new(self), words)
    }

    pub fn cast(self, ty: TypeName) -> Self {
        Self::Cast(Box::new(self), Box::new(ty))
    }

    pub fn cast_to(self, built_in: &str) -> Self {
        self.cast(TypeName::built_in(built_in))
    }

    /// SQLite's cast.
    pub fn cast_as(self, affinity: Affinity) -> Self {
        self.cast(TypeName::from_catalog(affinity.name()))
    }

    pub fn between(self, words: &'static str, low: Self, high: Self) -> Self {
        let parts = [Part::Expr(self), Part::Word(words), Part::Expr(low), Part::Word("AND"), Part::Expr(high)];
        Self::Syntax(Form::Between, parts.into())
    }

    pub fn among(self, items: impl IntoIterator<Item = Self>) -> Self {
        Self::InList(Box::new(self), items.into_iter().collect())
    }

    /// With one of SQLite's collations.
    pub fn collate(self, name: &str) -> Self {
        Self::Syntax(Form::Collate, vec![Part::Expr(self), Part::Word("COLLATE"), Part::Name(vec![name.into()])])
    }

    pub fn collate_bytewise(self) -> Self {
        self.collate_built_in("C")
    }

    pub fn collate_by_default(self) -> Self {
        self.collate_built_in("default")
    }

    fn collate_built_in(self, name: &str) -> Self {
        let name = Part::Name(vec![SYSTEM_SCHEMA.into(), name.into()]);
        Self::Syntax(Form::Collate, vec![Part::Expr(self), Part::Word("COLLATE"), name])
    }

    /// As a key of `ORDER BY`.
    pub fn sorted(self, direction: &[&'static str]) -> Self {
        Self::Syntax(
            Form::Clause,
            [Part::Expr(self)].into_iter().chain(direction.iter().map(|word| Part::Word(word))).collect(),
        )
    }

    pub fn coalesce(self, otherwise: Self) -> Self {
        Self::bracketed(Form::Choice("coalesce"), "COALESCE(", vec![self, otherwise], ")")
    }

    pub fn bracketed(form: Form, open: &'static str, items: Vec<Self>, close: &'static str) -> Self {
        Self::Syntax(form, vec![Part::Word(open), Part::List(items), Part::Word(close)])
    }

    pub fn case(branches: impl IntoIterator<Item = (Self, Self)>, otherwise: Option<Self>) -> Self {
        let mut parts = vec![Part::Word("CASE")];
        for (when, then) in branches {
            parts.extend([Part::Word("WHEN"), Part::Expr(when), Part::Word("THEN"), Part::Expr(then)]);
        }
        parts.extend(otherwise.into_iter().flat_map(|otherwise| [Part::Word("ELSE"), Part::Expr(otherwise)]));
        parts.push(Part::Word("END"));
        Self::Syntax(Form::Case, parts)
    }

    /// Null unless `condition` holds, and not evaluated either.
    pub fn only_if(self, condition: Self) -> Self {
        Self::case([(condition, self)], None)
    }

    /// The same value, for a select list: `t.*` stays one column, and a function that returns a set is an error.
    pub fn one_value(self) -> Self {
        Self::bracketed(Form::Choice("coalesce"), "COALESCE(", vec![self], ")")
    }

    /// Always true, in a way that the planner cannot see: it has to evaluate `self`.
    pub fn evaluated(self) -> Self {
        Self::call("num_nulls", vec![self]).op(">=", Self::number(0))
    }

    /// None if there are no conjuncts.
    pub fn all(conjuncts: Vec<Self>) -> Option<Self> {
        match <[Self; 1]>::try_from(conjuncts) {
            Ok([only]) => Some(only),
            Err(several) => (!several.is_empty()).then_some(Self::And(several)),
        }
    }

    pub fn named(self, alias: impl Into<Ident>) -> Item<T> {
        let has_it =
            |alias: &Ident| matches!(&self, Self::Column(parts) if parts.len() > 1 && parts.last() == Some(alias));
        Item { alias: Some(alias.into()).filter(|alias| !has_it(alias)), expr: self }
    }

    /// Moves the expression out, for wrapping it in place.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::NULL)
    }
}

impl<T> Not for Expr<T> {
    type Output = Self;

    fn not(self) -> Self {
        Self::Not(Box::new(self))
    }
}

impl<T> From<Expr<T>> for Item<T> {
    fn from(expr: Expr<T>) -> Self {
        Self { expr, alias: None }
    }
}

impl Op {
    pub fn plain(symbol: impl Into<Cow<'static, str>>) -> Self {
        Self { schema: None, symbol: symbol.into() }
    }

    pub fn within(schema: &str, symbol: impl Into<Cow<'static, str>>) -> Self {
        let schema = if schema == SYSTEM_SCHEMA { SYSTEM_SCHEMA.into() } else { schema.to_owned().into() };
        Self { schema: Some(schema), symbol: symbol.into() }
    }
}

impl TypeName {
    pub fn built_in(name: &str) -> Self {
        Self { schema: Some(SYSTEM_SCHEMA.into()), name: name.into(), ..Self::default() }
    }

    pub fn of(id: &Qualified) -> Self {
        Self { schema: Some(id.schema.clone()), name: id.name.clone(), ..Self::default() }
    }

    /// The type that a value gets by being assigned to the column.
    pub fn assigned_to(column: &Column) -> Self {
        match column.stored.base_type.name.as_str() {
            // Its fields say what a constant means: `'2'` may be years.
            "interval" => Self::from_catalog(&column.stored.declared_type),
            // Without its length: a cast would cut a value that the assignment is to reject.
            _ => Self::of(&column.stored.base_type),
        }
    }

    pub fn from_catalog(declared: &str) -> Self {
        Self { from_catalog: Some(declared.to_owned()), ..Self::default() }
    }
}

impl TableName {
    pub fn of(id: &Qualified, only: bool) -> Self {
        Self { schema: Some(id.schema.clone()), name: id.name.clone(), only }
    }
}

impl Alias {
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), columns: Vec::new() }
    }
}

impl Source {
    pub fn stored(table: TableName, alias: impl Into<Ident>) -> Self {
        Self::Table(Guarded::Stored(table, alias.into()))
    }

    pub fn cte(name: &str) -> Self {
        Self::Table(Guarded::Cte(name.to_owned(), None))
    }

    pub fn cte_as(name: &str, alias: &str) -> Self {
        Self::Table(Guarded::Cte(name.to_owned(), Some(Alias::new(alias))))
    }

    /// The rows that a function gives.
    pub fn function(name: &str, argument: Expr, alias: &str) -> Self {
        Self::Functions {
            calls: vec![Expr::call(name, vec![argument])],
            ordinality: false,
            alias: Some(Alias::new(alias)),
        }
    }

    pub fn join(self, kind: JoinKind, right: Self, on: JoinOn) -> Self {
        Self::Join(Box::new(Join { left: self, kind, right, on, alias: None }))
    }
}

impl<T> Default for Call<T> {
    fn default() -> Self {
        Self {
            schema: None,
            name: Ident::new(),
            distinct: false,
            args: Vec::new(),
            order: Vec::new(),
            within_group: false,
            filter: None,
            over: None,
        }
    }
}

impl<T> Default for Conflict<T> {
    fn default() -> Self {
        Self { constraint: None, index: Vec::new(), index_filter: None, set: Vec::new(), filter: None }
    }
}

impl<T> Default for Select<T> {
    fn default() -> Self {
        Self {
            distinct: None,
            items: Vec::new(),
            from: Vec::new(),
            filter: None,
            group_distinct: false,
            group: Vec::new(),
            having: None,
            windows: Vec::new(),
        }
    }
}

impl<T> Select<T> {
    pub fn new(
        items: impl IntoIterator<Item = impl Into<Item<T>>>,
        from: impl IntoIterator<Item = Source<T>>,
        filter: Option<Expr<T>>,
    ) -> Self {
        Self {
            items: items.into_iter().map(Into::into).collect(),
            from: from.into_iter().collect(),
            filter,
            ..Self::default()
        }
    }
}

impl<T> From<Body<T>> for Query<T> {
    fn from(body: Body<T>) -> Self {
        Self {
            recursive: false,
            with: Vec::new(),
            body,
            order: Vec::new(),
            limit: None,
            with_ties: false,
            offset: None,
            locks: Vec::new(),
        }
    }
}

impl<T> From<Select<T>> for Body<T> {
    fn from(select: Select<T>) -> Self {
        Self::Select(Box::new(select))
    }
}

impl<T> Body<T> {
    pub fn union_all(self, other: Self) -> Self {
        Self::SetOperation(Box::new(self), "UNION ALL", Box::new(other))
    }
}

impl<T> Query<T> {
    pub fn select(
        items: impl IntoIterator<Item = impl Into<Item<T>>>,
        from: impl IntoIterator<Item = Source<T>>,
        filter: Option<Expr<T>>,
    ) -> Self {
        Body::from(Select::new(items, from, filter)).into()
    }

    /// With `OFFSET 0`, through which the database moves no condition.
    pub fn fenced(self) -> Self {
        Self { offset: Some(Expr::number(0)), ..self }
    }

    pub fn into_expr(self, kind: Subquery) -> Expr<T> {
        Expr::Subquery(kind, Box::new(self))
    }

    /// Whether there is a row in `source` for which `filter` holds.
    pub fn exists(source: Source<T>, filter: Option<Expr<T>>) -> Expr<T> {
        Self::select([Expr::number(1)], [source], filter).into_expr(Subquery::Exists)
    }

    pub fn into_source(self, alias: &str) -> Source<T> {
        Source::Derived { lateral: false, query: Box::new(self), alias: Some(Alias::new(alias)) }
    }

    pub fn into_lateral(self, alias: &str) -> Source<T> {
        Source::Derived { lateral: true, query: Box::new(self), alias: Some(Alias::new(alias)) }
    }

    pub fn into_cte(self, name: Ident) -> Cte<T> {
        Cte {
            name,
            columns: Vec::new(),
            materialized: None,
            query: self,
            traversal: Vec::new(),
            traversal_columns: Vec::new(),
        }
    }
}
