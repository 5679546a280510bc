//! Expressions.

use super::Query;

/// A name as Postgres holds it: folded unless it was quoted, and cut to length.
///
/// For SQLite, that of a column keeps its spelling and is compared without case. All others are in lower case.
pub(crate) type Ident = String;

#[derive(Clone, Debug)]
pub(crate) enum Expr {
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
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Box<Expr>),
    /// `x IS NULL`, `x IS NOT TRUE` and so on, with the words after `IS`.
    Is(Box<Expr>, &'static str),
    Prefix(Op, Box<Expr>),
    /// `LIKE` and its kin are operators here, as they are inside Postgres.
    Binary(Box<Expr>, Op, Box<Expr>),
    /// `x = ANY (array or rows)`, or `ALL`.
    Quantified {
        left: Box<Expr>,
        op: Op,
        all: bool,
        right: Box<Expr>,
    },
    InList(Box<Expr>, Vec<Expr>),
    Cast(Box<Expr>, Box<TypeName>),
    Call(Box<Call>),
    /// `(x).name`, or `(x).*`.
    Field(Box<Expr>, Option<Ident>),
    Subquery(Subquery, Box<Query>),
    /// Fixed words around expressions.
    Syntax(Form, Vec<Part>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Literal {
    Null,
    Bool(bool),
    Number(String),
    Text(String),
    /// `B` or `X`, and the digits.
    Bits(char, String),
}

#[derive(Clone, Debug)]
pub(crate) struct Op {
    pub schema: Option<Ident>,
    pub symbol: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Subquery {
    Scalar,
    Exists,
    Array,
    /// The right side of `IN`, `ANY` or `ALL`.
    Rows,
}

#[derive(Clone, Copy, Debug, PartialEq)]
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

#[derive(Clone, Debug)]
pub(crate) enum Part {
    Word(&'static str),
    Name(Vec<Ident>),
    Expr(Expr),
    List(Vec<Expr>),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Call {
    pub schema: Option<Ident>,
    pub name: Ident,
    pub distinct: bool,
    pub args: Vec<Expr>,
    pub order: Vec<Expr>,
    pub within_group: bool,
    pub filter: Option<Expr>,
    pub over: Option<Expr>,
}

#[derive(Clone, Debug, Default)]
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

impl Part {
    pub fn exprs_mut(&mut self) -> &mut [Expr] {
        match self {
            Self::Expr(expr) => std::slice::from_mut(expr),
            Self::List(exprs) => exprs,
            Self::Word(_) | Self::Name(_) => &mut [],
        }
    }
}

impl Expr {
    /// The name of a subquery's column where that comes from a `*`.
    pub const UNKNOWN_NAME: &str = "*";

    /// The name that Postgres gives a column that has no alias.
    pub fn column_name(&self) -> Ident {
        self.name().map_or("?column?", |(name, _)| name).to_owned()
    }

    /// The name, and whether it outranks that of a cast or `CASE` around it.
    fn name(&self) -> Option<(&str, bool)> {
        fn strong(expr: &Expr) -> Option<(&str, bool)> {
            expr.name().filter(|(_, strong)| *strong)
        }
        match self {
            Self::Column(parts) | Self::Star(parts) => parts.last().map(|name| (name.as_str(), true)),
            Self::Field(_, Some(name)) => Some((name, true)),
            Self::Call(call) => Some((&call.name, true)),
            Self::Cast(inner, ty) => strong(inner).or(Some((&ty.name, false))),
            Self::Subquery(Subquery::Exists, _) => Some(("exists", true)),
            Self::Subquery(Subquery::Array, _) | Self::Syntax(Form::Array, _) => Some(("array", true)),
            Self::Subquery(_, query) => {
                let first = query.body.first_items().first();
                if first.is_none_or(|item| item.expr.expands()) {
                    return Some((Self::UNKNOWN_NAME, true));
                }
                let name =
                    first.and_then(|item| item.alias.as_deref().or_else(|| item.expr.name().map(|(name, _)| name)));
                Some((name.unwrap_or("?column?"), true))
            }
            Self::Syntax(Form::Choice(name) | Form::Session(name), _) => Some((name, true)),
            Self::Syntax(Form::Row, _) => Some(("row", true)),
            Self::Syntax(Form::Grouping, _) => Some(("grouping", true)),
            Self::Syntax(Form::Case, parts) => match parts.as_slice() {
                [.., Part::Word("ELSE"), Part::Expr(otherwise), _] => strong(otherwise).or(Some(("case", false))),
                _ => Some(("case", false)),
            },
            Self::Syntax(Form::Collate | Form::Subscript, parts) => match parts.first() {
                Some(Part::Expr(inner)) => inner.name(),
                _ => None,
            },
            _ => None,
        }
    }

    /// Whether it is `*`, `t.*` or `(x).*`, which in a list stand for several columns.
    pub fn expands(&self) -> bool {
        matches!(self, Self::Star(_) | Self::Field(_, None))
    }

    pub fn without_collation(&self) -> &Self {
        match self {
            Self::Syntax(Form::Collate, parts) if let [Part::Expr(inner), ..] = parts.as_slice() => {
                inner.without_collation()
            }
            other => other,
        }
    }

    /// Whether it is a literal or a parameter, cast or not.
    pub fn is_constant(&self) -> bool {
        match self {
            Self::Cast(inner, _) => inner.is_constant(),
            other => matches!(other, Self::Literal(_) | Self::Param(_)),
        }
    }

    /// Whether it is a constant that no limit or window frame can fail on.
    pub fn is_count(&self) -> bool {
        matches!(self, Self::Literal(Literal::Number(digits)) if digits.parse::<i64>().is_ok())
    }

    /// The expressions that must all be true for this one to be.
    pub fn into_conjuncts(self) -> Vec<Self> {
        match self {
            Self::And(parts) => parts.into_iter().flat_map(Self::into_conjuncts).collect(),
            other => vec![other],
        }
    }
}
