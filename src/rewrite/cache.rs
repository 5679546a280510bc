//! Remembers secured statements. Each policy has a cache of its own, so none outlives a reload.

use std::sync::Arc;

use quick_cache::{Equivalent, Weighter};

use super::{Circumstances, Rewritten, Secured, Values};
use crate::policy::{Evaluator, SubjectSet};

const CAPACITY_BYTES: u64 = 32 << 20;
const EXPECTED_STATEMENTS: usize = 4096;
/// How many forms of one statement are kept for principals who have the same roles but differ otherwise.
const MAX_VARIANTS: usize = 16;

type Variants = Arc<[Arc<Secured>]>;

#[derive(PartialEq, Eq, Hash)]
struct Key(String, SubjectSet, Circumstances);

#[derive(Hash)]
struct BorrowedKey<'a>(&'a str, &'a SubjectSet, &'a Circumstances);

impl Equivalent<Key> for BorrowedKey<'_> {
    fn equivalent(&self, key: &Key) -> bool {
        self.0 == key.0 && *self.1 == key.1 && *self.2 == key.2
    }
}

#[derive(Clone)]
struct Bytes;

impl Weighter<Key, Variants> for Bytes {
    fn weight(&self, key: &Key, variants: &Variants) -> u64 {
        (key.0.len() + variants.iter().map(|variant| variant.size()).sum::<usize>()) as u64
    }
}

pub(crate) struct Cache(quick_cache::sync::Cache<Key, Variants, Bytes>);

impl Cache {
    pub fn new() -> Self {
        Self(quick_cache::sync::Cache::with_weighter(EXPECTED_STATEMENTS, CAPACITY_BYTES, Bytes))
    }

    /// The secured form of `text` for the evaluator's principal, and the values to send with it.
    pub fn secure<'a>(
        &self,
        text: &str,
        evaluator: &Evaluator<'a>,
        circumstances: &Circumstances,
    ) -> Rewritten<(Arc<Secured>, Values<'a>)> {
        let subjects = &evaluator.login.subjects;
        let known = self.0.get(&BorrowedKey(text, subjects, circumstances));
        let known = known.as_deref().unwrap_or_default();
        if let Some(found) =
            known.iter().find_map(|variant| variant.values(evaluator).map(|values| (Arc::clone(variant), values)))
        {
            return Ok(found);
        }
        let secured = Arc::new(super::secure(text, evaluator, circumstances)?);
        tracing::debug!(target: "rowguard", principal = evaluator.login.principal.name(), writes = secured.writes, "rewrote a statement");
        let values = secured.first_values(evaluator)?;
        let variants = std::iter::once(&secured).chain(known).take(MAX_VARIANTS).cloned().collect();
        self.0.insert(Key(text.to_owned(), subjects.clone(), circumstances.clone()), variants);
        Ok((secured, values))
    }
}
