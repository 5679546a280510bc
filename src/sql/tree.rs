//! Statements and expressions. The parameter `T` is what stands for a table: [`Named`] in the caller's statement, and
//! [`Guarded`] in all that rowguard makes. So a table of the caller's has no place in a secured statement.

use std::borrow::Cow;
use std::sync::Arc;

/// A table or a `WITH` query, by whatever name the caller gave.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Named {
    pub table: TableName,
    pub alias: Option<Alias>,
}

#[derive(Clone, Debug)]
pub(crate) enum Guarded {
    /// A table as it is stored, under an alias. Only guards and checks read these.
    Stored(TableName, Ident),
    Cte(Ident, Option<Alias>),
    /// Whichever table the search path leads to. It stands only where no row is read.
    Probed(Ident),
}

/// A name as Postgres holds it: folded unless it was quoted, and cut to length.
///
/// For SQLite, that of a column keeps its spelling and is compared without case. All others are in lower case.
pub(crate) type Ident = String;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Expr<T = Guarded> {
    /// A column or a whole row, with its qualifiers.
    Column(Vec<Ident>),
    /// `*` or `t.*`.
    Star(Vec<Ident>),
    Literal(Literal),
    /// The caller's `$n`.
    Param(usize),
    /// A value that a guard needs, by its place among the guards' inputs.
    Input(usize),
    Default,
    /// A column's default, as the catalog spells it.
    FromCatalog(String),
    And(Vec<Expr<T>>),
    Or(Vec<Expr<T>>),
    Not(Box<Expr<T>>),
    /// `x IS NULL`, `x IS NOT TRUE` and so on, with the words after `IS`.
    Is(Box<Expr<T>>, &'static str),
    Prefix(Op, Box<Expr<T>>),
    /// `LIKE` and its kin are operators here, as they are inside Postgres.
    Binary(Box<Expr<T>>, Op, Box<Expr<T>>),
    /// `x = ANY (array or rows)`, or `ALL`.
    Quantified {
        left: Box<Expr<T>>,
        op: Op,
        all: bool,
        right: Box<Expr<T>>,
    },
    InList(Box<Expr<T>>, Vec<Expr<T>>),
    Cast(Box<Expr<T>>, Box<TypeName>),
    Call(Box<Call<T>>),
    /// `(x).name`, or `(x).*`.
    Field(Box<Expr<T>>, Option<Ident>),
    Subquery(Subquery, Box<Query<T>>),
    /// A condition that the plan has finished, and that is cheap to put in its places.
    Shared(Arc<Expr<T>>),
    /// Fixed words around expressions.
    Syntax(Form, Vec<Part<Expr<T>>>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Literal {
    Null,
    Bool(bool),
    Number(String),
    Text(String),
    /// `B` or `X`, and the digits.
    Bits(char, String),
    /// The text that names a table: its schema, and its own name.
    Table(Ident, Ident),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Op {
    /// Guards are mostly made of built-in operators, whose names need no allocation.
    pub schema: Option<Cow<'static, str>>,
    pub symbol: Cow<'static, str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Subquery {
    Scalar,
    Exists,
    Array,
    /// The right side of `IN`, `ANY` or `ALL`.
    Rows,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Form {
    Case,
    /// `COALESCE`, `NULLIF`, `GREATEST` or `LEAST`, by the name that Postgres gives its column.
    Choice(&'static str),
    /// `CURRENT_DATE` and its kin, likewise.
    Session(&'static str),
    Row,
    Array,
    Between,
    DistinctFrom,
    Collate,
    Subscript,
    Grouping,
    /// Not a value: a sort key, a window, a grouping set or a named argument.
    Clause,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Part<E = Expr> {
    Word(&'static str),
    Name(Vec<Ident>),
    Expr(E),
    List(Vec<E>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Call<T = Guarded> {
    pub schema: Option<Ident>,
    pub name: Ident,
    pub distinct: bool,
    pub args: Vec<Expr<T>>,
    pub order: Vec<Expr<T>>,
    pub within_group: bool,
    pub filter: Option<Expr<T>>,
    pub over: Option<Expr<T>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct TypeName {
    pub schema: Option<Ident>,
    /// The name in the catalog: `int4` for `integer`.
    pub name: Ident,
    pub modifiers: Vec<Literal>,
    /// For `INTERVAL DAY TO SECOND`, the words after the first.
    pub fields: Vec<&'static str>,
    pub array: bool,
    /// The whole type as the catalog spells it, which then stands for all of the above.
    pub from_catalog: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Query<T = Guarded> {
    pub recursive: bool,
    pub with: Vec<Cte<T>>,
    pub body: Body<T>,
    pub order: Vec<Expr<T>>,
    pub limit: Option<Expr<T>>,
    pub with_ties: bool,
    pub offset: Option<Expr<T>>,
    pub locks: Vec<Lock>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Cte<T = Guarded> {
    pub name: Ident,
    pub columns: Vec<Ident>,
    pub materialized: Option<bool>,
    pub query: Query<T>,
    /// `SEARCH` and `CYCLE`, which hold only names and constants.
    pub traversal: Vec<Part<Expr<T>>>,
    pub traversal_columns: Vec<Ident>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Lock {
    pub strength: &'static str,
    pub of: Vec<Ident>,
    pub wait: Option<&'static str>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Body<T = Guarded> {
    Select(Box<Select<T>>),
    Values(Vec<Vec<Expr<T>>>),
    SetOperation(Box<Body<T>>, &'static str, Box<Body<T>>),
    Nested(Box<Query<T>>),
    Write(Box<Write<T>>),
    Command(Box<Command<T>>),
}

/// A statement that names no table, such as `SET LOCAL` or `NOTIFY`. It holds only words, names and constants.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Command<T = Guarded> {
    pub parts: Vec<Part<Expr<T>>>,
    /// The setting that it changes or shows.
    pub setting: Option<String>,
    /// Whether it may make Postgres check the constraints that were deferred.
    pub checks_constraints: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Select<T = Guarded> {
    /// Empty for a plain `DISTINCT`.
    pub distinct: Option<Vec<Expr<T>>>,
    pub items: Vec<Item<T>>,
    pub from: Vec<Source<T>>,
    pub filter: Option<Expr<T>>,
    pub group_distinct: bool,
    pub group: Vec<Expr<T>>,
    pub having: Option<Expr<T>>,
    pub windows: Vec<(Ident, Expr<T>)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Item<T = Guarded> {
    pub expr: Expr<T>,
    pub alias: Option<Ident>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Source<T = Guarded> {
    Table(T),
    Derived {
        lateral: bool,
        query: Box<Query<T>>,
        alias: Option<Alias>,
    },
    /// One function, or those of `ROWS FROM`.
    Functions {
        calls: Vec<Expr<T>>,
        ordinality: bool,
        alias: Option<Alias>,
    },
    Join(Box<Join<T>>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TableName {
    pub schema: Option<Ident>,
    pub name: Ident,
    pub only: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Alias {
    pub name: Ident,
    /// With types in a function's column definition list.
    pub columns: Vec<(Ident, Option<TypeName>)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Join<T = Guarded> {
    pub left: Source<T>,
    pub kind: JoinKind,
    pub right: Source<T>,
    pub on: JoinOn<T>,
    pub alias: Option<Alias>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum JoinOn<T = Guarded> {
    Cross,
    Natural,
    Using(Vec<Ident>, Option<Ident>),
    Condition(Expr<T>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Write<T = Guarded> {
    pub table: TableName,
    pub alias: Ident,
    /// SQLite's `OR IGNORE` or `OR ABORT`.
    pub resolution: Option<&'static str>,
    pub action: Action<T>,
    pub returning: Vec<Item<T>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Action<T = Guarded> {
    Insert(Insert<T>),
    Update { set: Vec<Assignment<T>>, from: Vec<Source<T>>, filter: Option<Expr<T>> },
    Delete { from: Vec<Source<T>>, filter: Option<Expr<T>> },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Insert<T = Guarded> {
    pub columns: Vec<Ident>,
    pub overriding: Option<&'static str>,
    /// None for `DEFAULT VALUES`.
    pub rows: Option<Box<Query<T>>>,
    pub conflict: Option<Box<Conflict<T>>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Conflict<T = Guarded> {
    pub constraint: Option<Ident>,
    pub index: Vec<Expr<T>>,
    pub index_filter: Option<Expr<T>>,
    /// Empty for `DO NOTHING`.
    pub set: Vec<Assignment<T>>,
    pub filter: Option<Expr<T>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Assignment<T = Guarded> {
    pub targets: Vec<Target<T>>,
    /// For several targets, a subquery.
    pub value: Expr<T>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Target<T = Guarded> {
    pub column: Ident,
    /// Subscripts and fields, where only a part of the column is assigned.
    pub within: Vec<Part<Expr<T>>>,
}
