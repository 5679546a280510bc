//! Numbers for the parts of a statement, by which a later stage says something of each.

use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

pub(super) trait Id: Copy {
    fn at(place: usize) -> Self;
    fn place(self) -> usize;
}

macro_rules! ids {
    ($($(#[$doc:meta])* $id:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
        pub(super) struct $id(usize);

        impl Id for $id {
            fn at(place: usize) -> Self {
                Self(place)
            }

            fn place(self) -> usize {
                self.0
            }
        }
    )*};
}

ids! {
    QueryId,
    WriteId,
    /// One use of a table in a `FROM` clause.
    UseId,
    /// One use of a column or a whole row.
    ReferenceId,
    ConjunctId,
    /// A column that the statement computes.
    DefinitionId,
}

/// Ids that follow one another.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span<K> {
    pub start: K,
    pub end: K,
}

impl<K: Id> Span<K> {
    pub fn ids(self) -> impl DoubleEndedIterator<Item = K> + ExactSizeIterator + Clone {
        (self.start.place()..self.end.place()).map(K::at)
    }

    /// With all that come before.
    pub fn and_earlier(self) -> Self {
        Self { start: K::at(0), ..self }
    }
}

/// A value for each id.
#[derive(Debug)]
pub(super) struct ById<K, V>(Vec<V>, PhantomData<K>);

impl<K, V> Default for ById<K, V> {
    fn default() -> Self {
        Self(Vec::new(), PhantomData)
    }
}

impl<K: Id, V> ById<K, V> {
    pub fn add(&mut self, value: V) -> K {
        self.0.push(value);
        K::at(self.0.len() - 1)
    }

    /// The id that the next value gets.
    pub fn next_id(&self) -> K {
        K::at(self.0.len())
    }

    pub fn since(&self, start: K) -> Span<K> {
        Span { start, end: self.next_id() }
    }

    pub fn within(&self, span: Span<K>) -> std::slice::Iter<'_, V> {
        self.0.get(span.start.place()..span.end.place()).unwrap_or_default().iter()
    }

    pub fn values(&self) -> std::slice::Iter<'_, V> {
        self.0.iter()
    }

    pub fn iter(&self) -> impl Iterator<Item = (K, &V)> {
        self.0.iter().enumerate().map(|(place, value)| (K::at(place), value))
    }

    pub fn map<'v, W>(&'v self, mut map: impl FnMut(K, &'v V) -> W) -> ById<K, W> {
        ById(self.iter().map(|(id, value)| map(id, value)).collect(), PhantomData)
    }

    pub fn into_map<W>(self, mut map: impl FnMut(K, V) -> W) -> ById<K, W> {
        ById(self.0.into_iter().enumerate().map(|(place, value)| map(K::at(place), value)).collect(), PhantomData)
    }
}

#[expect(clippy::indexing_slicing, reason = "resolve makes the ids, and each later list is a map of its own")]
impl<K: Id, V> Index<K> for ById<K, V> {
    type Output = V;

    fn index(&self, id: K) -> &V {
        &self.0[id.place()]
    }
}

#[expect(clippy::indexing_slicing, reason = "as above")]
impl<K: Id, V> IndexMut<K> for ById<K, V> {
    fn index_mut(&mut self, id: K) -> &mut V {
        &mut self.0[id.place()]
    }
}
