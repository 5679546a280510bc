//! What can be told of a tree by looking at it.

use super::tree::{Body, Expr, Form, Ident, Item, Op, Part, Subquery};

/// The name of a subquery's column where that comes from a `*`.
pub(crate) const UNKNOWN_NAME: &str = "*";

impl<E> Part<E> {
    pub fn exprs(&self) -> &[E] {
        match self {
            Self::Expr(expr) => std::slice::from_ref(expr),
            Self::List(exprs) => exprs,
            Self::Word(_) | Self::Name(_) => &[],
        }
    }

    pub fn exprs_mut(&mut self) -> &mut [E] {
        match self {
            Self::Expr(expr) => std::slice::from_mut(expr),
            Self::List(exprs) => exprs,
            Self::Word(_) | Self::Name(_) => &mut [],
        }
    }

    /// The same part around other expressions.
    pub fn try_map<'p, F, Error>(&'p self, mut map: impl FnMut(&'p E) -> Result<F, Error>) -> Result<Part<F>, Error> {
        Ok(match self {
            Self::Word(word) => Part::Word(word),
            Self::Name(name) => Part::Name(name.clone()),
            Self::Expr(expr) => Part::Expr(map(expr)?),
            Self::List(exprs) => Part::List(exprs.iter().map(map).collect::<Result<_, _>>()?),
        })
    }

    pub fn map<'p, F>(&'p self, mut map: impl FnMut(&'p E) -> F) -> Part<F> {
        let Ok(part) = self.try_map(|expr| Ok::<_, std::convert::Infallible>(map(expr)));
        part
    }
}

impl Op {
    pub fn compares(&self) -> bool {
        matches!(&*self.symbol, "=" | "<>" | "<" | "<=" | ">" | ">=")
    }

    pub fn is_like(&self) -> bool {
        matches!(&*self.symbol, "~~" | "!~~" | "~~*" | "!~~*")
    }
}

impl<T> Expr<T> {
    /// The name that Postgres gives a column that has no alias.
    pub fn column_name(&self) -> Ident {
        self.name().map_or("?column?", |(name, _)| name).to_owned()
    }

    /// The name, and whether it outranks that of a cast or `CASE` around it.
    fn name(&self) -> Option<(&str, bool)> {
        fn strong<T>(expr: &Expr<T>) -> Option<(&str, bool)> {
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
                    return Some((UNKNOWN_NAME, true));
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

    /// The expressions that must all be true for this one to be.
    pub fn conjuncts(&self) -> Vec<&Self> {
        match self {
            Self::And(parts) => parts.iter().flat_map(Self::conjuncts).collect(),
            other => vec![other],
        }
    }

    pub fn into_conjuncts(self) -> Vec<Self> {
        match self {
            Self::And(parts) => parts.into_iter().flat_map(Self::into_conjuncts).collect(),
            other => vec![other],
        }
    }
}

impl<T> Item<T> {
    /// The name of its column.
    pub fn name(&self) -> Ident {
        self.alias.clone().unwrap_or_else(|| self.expr.column_name())
    }
}

impl<T> Body<T> {
    /// The items that name the result's columns.
    pub fn first_items(&self) -> &[Item<T>] {
        match self {
            Self::Select(select) => &select.items,
            Self::SetOperation(left, ..) => left.first_items(),
            Self::Nested(query) => query.body.first_items(),
            Self::Write(write) => &write.returning,
            Self::Values(_) | Self::Command(_) => &[],
        }
    }
}
