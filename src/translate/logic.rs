//! Two-valued conditions on rows, before they are written in the idiom that suits the query plan.

use std::ops::Not;

use crate::sql::{Expr, Op, Query, Source, Subquery};

/// Beyond this many changes between grant and deny, rules become a flat `CASE` rather than nest ever deeper.
const MAX_NESTED_RUNS: usize = 32;

#[derive(Clone, Debug)]
pub(crate) enum Logic {
    Constant(bool),
    All(Vec<Logic>),
    Any(Vec<Logic>),
    Test(Test),
    Related(Box<Related>),
    /// The same condition twice: as suits a few rows that were found by other means, and as suits many at once.
    Either(Box<[Logic; 2]>),
}

/// True where its SQL is true; null counts as false.
#[derive(Clone, Debug)]
pub(crate) struct Test {
    pub sql: Expr,
    pub negated: bool,
    /// Whether it picks out the principal's own rows, which are likely few.
    pub selective: bool,
    /// Whether an index begins with the column that it tests.
    pub indexed: bool,
    /// Whether it reads a row other than the innermost.
    pub correlated: bool,
}

/// Some row of `source` pairs with the current one and meets `inner`.
#[derive(Clone, Debug)]
pub(crate) struct Related {
    pub source: Source,
    /// The current row's value, their equality, and the other row's value.
    pub pairs: Vec<(Expr, Op, Expr)>,
    /// Whether an index can find the current row by the first pair.
    pub indexed: bool,
    pub inner: Logic,
    pub negated: bool,
    /// Whether `source` or `pairs` read a row other than the current one.
    pub correlated: bool,
    /// Whether `source` is made once and has no index.
    pub is_a_set: bool,
    /// If it has one column, the same as an array.
    pub keys: Option<Expr>,
}

pub(super) fn related(source: Source, pairs: Vec<(Expr, Op, Expr)>, indexed: bool, inner: Logic) -> Logic {
    if inner.is(false) {
        return inner;
    }
    let related =
        Related { source, pairs, indexed, inner, negated: false, correlated: false, is_a_set: false, keys: None };
    Logic::Related(Box::new(related))
}

/// How a condition on related rows is written, by how the rows that it judges will be reached.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Idiom {
    /// There is one, and it looks up its own related rows. Postgres might otherwise hash all of the principal's.
    Probe,
    /// They are found by other means, and Postgres chooses between a lookup for each and a hash table.
    Lookup,
    /// Many at once, and the guard stays a filter of the table's scan: nothing above the scan sees a hidden row.
    Filter,
    /// Many at once, and the planner may turn the guard into joins.
    Join,
    /// All that one walk finds, by an array of their keys.
    Walk,
}

impl Logic {
    pub const TRUE: Self = Self::Constant(true);
    pub const FALSE: Self = Self::Constant(false);

    pub fn test(sql: Expr) -> Self {
        Self::Test(sql.into())
    }

    pub fn is(&self, truth: bool) -> bool {
        matches!(self, Self::Constant(constant) if *constant == truth)
    }

    pub fn and(self, other: Self) -> Self {
        Self::all([self, other])
    }

    pub fn or(self, other: Self) -> Self {
        Self::any([self, other])
    }

    /// This, but `doubt` where `unknown` holds.
    pub(super) fn unless_unknown(self, unknown: Self, doubt: bool) -> Self {
        if doubt { unknown.or(self) } else { (!unknown).and(self) }
    }

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::joined(parts, false)
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::joined(parts, true)
    }

    fn joined(parts: impl IntoIterator<Item = Self>, decisive: bool) -> Self {
        let mut kept = Vec::new();
        for part in parts {
            match (part, decisive) {
                (Self::Constant(truth), _) if truth == decisive => return Self::Constant(decisive),
                (Self::Constant(_), _) => {}
                (Self::Any(inner), true) | (Self::All(inner), false) => kept.extend(inner),
                (other, _) => kept.push(other),
            }
        }
        match <[Self; 1]>::try_from(kept) {
            Ok([only]) => only,
            Err(none) if none.is_empty() => Self::Constant(!decisive),
            Err(several) if decisive => Self::Any(several),
            Err(several) => Self::All(several),
        }
    }

    /// The outcome of the first case that holds, or else `last`.
    pub fn first_of(cases: Vec<(Self, bool)>, last: Self) -> Self {
        if cases.len() > MAX_NESTED_RUNS {
            let branches = cases
                .into_iter()
                .map(|(when, then)| (when.sql(Idiom::Lookup), Self::Constant(then).sql(Idiom::Lookup)));
            return Self::test(Expr::case(branches, Some(last.sql(Idiom::Lookup))));
        }
        cases.into_iter().rfold(last, |rest, (when, then)| if then { when.or(rest) } else { (!when).and(rest) })
    }

    /// Notes that an index begins with the column that this tests.
    pub(super) fn on_an_index(self) -> Self {
        match self {
            Self::Test(test) => Self::Test(Test { indexed: !test.correlated, ..test }),
            other => other,
        }
    }

    /// Notes that the related rows are made once and have no index.
    pub(super) fn in_a_set(self) -> Self {
        match self {
            Self::Related(related) => Self::Related(Box::new(Related { is_a_set: true, ..*related })),
            other => other,
        }
    }

    /// Notes that this array has the values of the related rows.
    pub(super) fn listed_in(self, keys: Option<Expr>) -> Self {
        match self {
            Self::Related(related) => Self::Related(Box::new(Related { keys, ..*related })),
            other => other,
        }
    }

    /// Notes that it reads a row other than the innermost.
    pub(super) fn correlated(self) -> Self {
        match self {
            Self::Constant(_) => self,
            Self::All(parts) => Self::All(parts.into_iter().map(Self::correlated).collect()),
            Self::Any(parts) => Self::Any(parts.into_iter().map(Self::correlated).collect()),
            Self::Test(test) => Self::Test(Test { correlated: true, indexed: false, selective: false, ..test }),
            Self::Related(related) => Self::Related(Box::new(Related { correlated: true, ..*related })),
            Self::Either(forms) => Self::Either(Box::new(forms.map(Self::correlated))),
        }
    }

    /// Whether indexes lead from the principal to all the rows for which it holds.
    pub fn finds_its_rows_by_index(&self) -> bool {
        match self {
            // A walk costs as much for the first rows as for all.
            Self::Constant(_) | Self::Either(_) => false,
            Self::All(parts) => parts.iter().any(Self::finds_its_rows_by_index),
            Self::Any(parts) => parts.iter().all(Self::finds_its_rows_by_index),
            Self::Test(test) => test.indexed && self.is_selective(),
            Self::Related(related) => related.has_few_keys(),
        }
    }

    /// Whether one walk finds all the rows for which it holds, and an index finds each by its one column.
    pub fn is_one_walk(&self) -> bool {
        let Self::Either(forms) = self else { return false };
        matches!(&**forms, [_, Self::Related(all)] if !all.negated && all.keys.is_some())
    }

    /// Lets it become an array of keys only outside any subquery, and there only if `outermost`.
    pub fn gather_keys_only(&mut self, outermost: bool) {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter_mut().for_each(|part| part.gather_keys_only(outermost)),
            Self::Either(forms) => forms.iter_mut().for_each(|form| form.gather_keys_only(outermost)),
            Self::Related(related) if !(outermost && related.has_few_keys()) => {
                related.indexed = false;
                related.inner.gather_keys_only(false);
            }
            _ => {}
        }
    }

    fn is_selective(&self) -> bool {
        match self {
            Self::Constant(_) => false,
            Self::All(parts) => parts.iter().any(Self::is_selective),
            Self::Any(parts) => parts.iter().all(Self::is_selective),
            Self::Test(test) => test.selective && !test.negated,
            Self::Related(related) => !related.negated && related.inner.is_selective(),
            Self::Either(forms) => forms.last().is_some_and(Self::is_selective),
        }
    }

    pub(super) fn is_correlated(&self) -> bool {
        match self {
            Self::Constant(_) => false,
            Self::All(parts) | Self::Any(parts) => parts.iter().any(Self::is_correlated),
            Self::Test(test) => test.correlated,
            Self::Related(related) => related.correlated || related.inner.is_correlated(),
            Self::Either(forms) => forms.iter().any(Self::is_correlated),
        }
    }

    /// None if it always holds.
    pub fn filter(self, idiom: Idiom) -> Option<Expr> {
        (!self.is(true)).then(|| self.sql(idiom))
    }

    /// SQL that is true exactly where this holds, and false or null elsewhere.
    pub fn sql(self, idiom: Idiom) -> Expr {
        match self {
            Self::Constant(true) => Expr::TRUE,
            Self::Constant(false) => Expr::FALSE,
            Self::All(parts) => Expr::And(cheapest_first(parts).map(|part| part.sql(idiom)).collect()),
            Self::Any(parts) => {
                // Postgres makes a join of no arm of an `OR`.
                let idiom = if idiom == Idiom::Join { Idiom::Filter } else { idiom };
                Expr::Or(cheapest_first(parts).map(|part| part.sql(idiom)).collect())
            }
            Self::Test(Test { sql, negated: false, .. }) => sql,
            Self::Test(Test { sql: Expr::Is(value, "NULL"), .. }) => value.is("NOT NULL"),
            Self::Test(Test { sql, .. }) => sql.is("NOT TRUE"),
            Self::Related(related) => related.sql(idiom),
            Self::Either(forms) => {
                let [few, many] = *forms;
                if matches!(idiom, Idiom::Probe | Idiom::Lookup) { few } else { many }.sql(idiom)
            }
        }
    }
}

/// Outside a scan's own filter, Postgres evaluates the parts of `AND` and `OR` in the order written.
fn cheapest_first(mut parts: Vec<Logic>) -> impl Iterator<Item = Logic> {
    parts.sort_by_key(|part| !matches!(part, Logic::Test(_)));
    parts.into_iter()
}

impl From<Expr> for Test {
    fn from(sql: Expr) -> Self {
        Self { sql, negated: false, selective: false, indexed: false, correlated: false }
    }
}

impl Related {
    /// Whether the other rows can be found first, and are likely few enough to look up the current ones by.
    fn has_few_keys(&self) -> bool {
        self.indexed
            && !self.negated
            && !self.correlated
            && self.pairs.len() == 1
            && self.inner.is_selective()
            && !self.inner.is_correlated()
    }

    fn sql(mut self, idiom: Idiom) -> Expr {
        if idiom == Idiom::Walk
            && let Some(keys) = self.keys.take()
            && let Some((own, equals, _)) = self.pairs.pop()
        {
            return own.any(equals, keys);
        }
        // An `EXISTS` that is no join makes Postgres visit every row. An array of keys lets it use the index.
        if idiom == Idiom::Filter
            && self.has_few_keys()
            && let Some((own, equals, other)) = self.pairs.pop()
        {
            return own.any(
                equals,
                Query::select([other], [self.source], self.inner.filter(Idiom::Join)).into_expr(Subquery::Array),
            );
        }
        // Postgres hashes a set in either form, but prices an `EXISTS` as a scan for each row, and so spends seconds on JIT.
        if self.is_a_set
            && matches!(idiom, Idiom::Lookup | Idiom::Filter)
            && self.pairs.len() == 1
            && let Some((own, equals, other)) = self.pairs.pop()
        {
            let keys = Query::select([other], [self.source], None).into_expr(Subquery::Rows);
            return own.any(equals, keys).is(if self.negated { "NOT TRUE" } else { "TRUE" });
        }
        let pairs = self.pairs.into_iter().map(|(own, equals, other)| other.binary(equals, own));
        let inner = self.inner.filter(if idiom == Idiom::Filter { Idiom::Join } else { idiom });
        let filter = Expr::all(pairs.chain(inner.into_iter().flat_map(Expr::into_conjuncts)).collect());
        let rows = Query::select([Expr::number(1)], [self.source], filter);
        let exists = if idiom == Idiom::Probe { rows.fenced() } else { rows }.into_expr(Subquery::Exists);
        match (idiom, self.negated) {
            (Idiom::Join, false) => exists,
            (Idiom::Join, true) => !exists,
            (_, false) => exists.is("TRUE"),
            (_, true) => exists.is("NOT TRUE"),
        }
    }
}

impl Not for Logic {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::Constant(truth) => Self::Constant(!truth),
            Self::All(parts) => Self::Any(parts.into_iter().map(Self::not).collect()),
            Self::Any(parts) => Self::All(parts.into_iter().map(Self::not).collect()),
            Self::Test(test) => Self::Test(Test { negated: !test.negated, ..test }),
            Self::Related(related) => Self::Related(Box::new(Related { negated: !related.negated, ..*related })),
            Self::Either(forms) => Self::Either(Box::new(forms.map(Self::not))),
        }
    }
}
