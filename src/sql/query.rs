//! Statements and their clauses.

use super::{Expr, Ident, Part, TypeName};

#[derive(Clone, Debug)]
pub(crate) struct Query {
    pub recursive: bool,
    pub with: Vec<Cte>,
    pub body: Body,
    pub order: Vec<Expr>,
    pub limit: Option<Expr>,
    pub with_ties: bool,
    pub offset: Option<Expr>,
    pub locks: Vec<Lock>,
}

#[derive(Clone, Debug)]
pub(crate) struct Cte {
    pub name: Ident,
    pub columns: Vec<Ident>,
    pub materialized: Option<bool>,
    pub query: Query,
    /// `SEARCH` and `CYCLE`, which hold only names and constants.
    pub traversal: Vec<Part>,
    pub traversal_columns: Vec<Ident>,
}

#[derive(Clone, Debug)]
pub(crate) struct Lock {
    pub strength: &'static str,
    pub of: Vec<Ident>,
    pub wait: Option<&'static str>,
}

#[derive(Clone, Debug)]
pub(crate) enum Body {
    Select(Box<Select>),
    Values(Vec<Vec<Expr>>),
    SetOperation(Box<Body>, &'static str, Box<Body>),
    Nested(Box<Query>),
    Write(Box<Write>),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Select {
    /// Empty for a plain `DISTINCT`.
    pub distinct: Option<Vec<Expr>>,
    pub items: Vec<Item>,
    pub from: Vec<Source>,
    pub filter: Option<Expr>,
    pub group_distinct: bool,
    pub group: Vec<Expr>,
    pub having: Option<Expr>,
    pub windows: Vec<(Ident, Expr)>,
}

#[derive(Clone, Debug)]
pub(crate) struct Item {
    pub expr: Expr,
    pub alias: Option<Ident>,
}

#[derive(Clone, Debug)]
pub(crate) enum Source {
    /// A name of the caller's. The rewriter replaces each, and the printer of secured statements takes none.
    Named(TableName, Option<Alias>),
    Cte(Ident, Option<Alias>),
    /// A table with its guard, by its place among the statement's scans.
    Scan(usize),
    /// A table as it is stored. Only guards read these.
    Stored(TableName, Ident),
    Derived {
        lateral: bool,
        query: Box<Query>,
        alias: Option<Alias>,
    },
    /// One function, or those of `ROWS FROM`.
    Functions {
        calls: Vec<Expr>,
        ordinality: bool,
        alias: Option<Alias>,
    },
    Join(Box<Join>),
}

#[derive(Clone, Debug)]
pub(crate) struct TableName {
    pub schema: Option<Ident>,
    pub name: Ident,
    pub only: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Alias {
    pub name: Ident,
    /// With types in a function's column definition list.
    pub columns: Vec<(Ident, Option<TypeName>)>,
}

#[derive(Clone, Debug)]
pub(crate) struct Join {
    pub left: Source,
    pub kind: JoinKind,
    pub right: Source,
    pub on: JoinOn,
    pub alias: Option<Alias>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
}

#[derive(Clone, Debug)]
pub(crate) enum JoinOn {
    Cross,
    Natural,
    Using(Vec<Ident>, Option<Ident>),
    Condition(Expr),
}

#[derive(Clone, Debug)]
pub(crate) struct Write {
    pub table: TableName,
    pub alias: Ident,
    /// SQLite's `OR IGNORE` or `OR ABORT`.
    pub resolution: Option<&'static str>,
    pub action: Action,
    pub returning: Vec<Item>,
}

#[derive(Clone, Debug)]
pub(crate) enum Action {
    Insert(Insert),
    Update { set: Vec<Assignment>, from: Vec<Source>, filter: Option<Expr> },
    Delete { from: Vec<Source>, filter: Option<Expr> },
}

#[derive(Clone, Debug)]
pub(crate) struct Insert {
    pub columns: Vec<Ident>,
    pub overriding: Option<&'static str>,
    /// None for `DEFAULT VALUES`.
    pub rows: Option<Box<Query>>,
    pub conflict: Option<Box<Conflict>>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Conflict {
    pub constraint: Option<Ident>,
    pub index: Vec<Expr>,
    pub index_filter: Option<Expr>,
    /// Empty for `DO NOTHING`.
    pub set: Vec<Assignment>,
    pub filter: Option<Expr>,
}

#[derive(Clone, Debug)]
pub(crate) struct Assignment {
    pub targets: Vec<Target>,
    /// For several targets, a subquery.
    pub value: Expr,
}

#[derive(Clone, Debug)]
pub(crate) struct Target {
    pub column: Ident,
    /// Subscripts and fields, where only a part of the column is assigned.
    pub within: Vec<Part>,
}

impl Item {
    /// The name of its column.
    pub fn name(&self) -> Ident {
        self.alias.clone().unwrap_or_else(|| self.expr.column_name())
    }
}

impl Body {
    /// The items that name the result's columns.
    pub fn first_items(&self) -> &[Item] {
        match self {
            Self::Select(select) => &select.items,
            Self::SetOperation(left, ..) => left.first_items(),
            Self::Nested(query) => query.body.first_items(),
            Self::Write(write) => &write.returning,
            Self::Values(_) => &[],
        }
    }
}
