//! The one record of what a condition reads. The translation makes it, and hands it back with the condition.

use std::collections::BTreeSet;
use std::mem::take;
use std::rc::Rc;

use super::earlier::Outlook;
use super::{Logic, Row, Translator};
use crate::model::{ColumnId, TableId};
use crate::sql::Mentions;

#[derive(Clone, Debug, Default)]
pub(crate) struct Reads {
    /// The tables of the related rows that it depends on, also where a constraint spares it the lookup.
    pub tables: BTreeSet<TableId>,
    /// The columns whose values its rules test.
    pub tested: BTreeSet<(TableId, ColumnId)>,
    /// The columns of the judged row that its SQL needs.
    pub own: BTreeSet<ColumnId>,
    /// Likewise of other stored rows.
    pub related: BTreeSet<(TableId, ColumnId)>,
}

impl Reads {
    /// Adds what a condition on some other row reads.
    pub fn add(&mut self, other: &Self) {
        self.tables.extend(&other.tables);
        self.tested.extend(&other.tested);
        self.related.extend(&other.related);
    }
}

/// One condition or several, with what they read.
#[derive(Clone, Debug)]
pub(crate) struct Translated<T = Logic> {
    pub logic: T,
    pub reads: Reads,
}

/// What a translation can give.
pub(crate) trait Conditions {
    fn each(&self) -> impl Iterator<Item = &Logic>;
}

impl Conditions for Logic {
    fn each(&self) -> impl Iterator<Item = &Logic> {
        std::iter::once(self)
    }
}

impl<T> Conditions for (Logic, Vec<(Logic, T)>) {
    fn each(&self) -> impl Iterator<Item = &Logic> {
        self.0.each().chain(self.1.each())
    }
}

impl<T> Conditions for Vec<(Logic, T)> {
    fn each(&self) -> impl Iterator<Item = &Logic> {
        self.iter().map(|(logic, _)| logic)
    }
}

impl Translator<'_> {
    /// The conditions on `row` that `work` translates, with related rows as they are stored.
    pub fn record<T: Conditions>(&mut self, row: &Row, work: impl FnOnce(&mut Self) -> T) -> Translated<T> {
        self.record_with(None, row, work)
    }

    /// Likewise, with related rows as `outlook` has them. Neither that nor the record reaches an enclosing translation.
    pub fn record_with<T: Conditions>(
        &mut self,
        outlook: Option<Rc<Outlook>>,
        row: &Row,
        work: impl FnOnce(&mut Self) -> T,
    ) -> Translated<T> {
        let (assumptions, preliminaries) = (take(&mut self.assumptions), take(&mut self.preliminaries));
        let mut own = Self { outlook, assumptions, preliminaries, ..self.apart() };
        let logic = work(&mut own);
        (self.assumptions, self.preliminaries, self.names) = (own.assumptions, own.preliminaries, own.names);

        let mut reads = own.reads;
        let mut mentions = Mentions::default();
        logic.each().for_each(|condition| condition.mention(&mut mentions));
        let columns = |table: TableId, alias| {
            let table = &self.model[table];
            mentions.columns_of(Some(alias)).filter_map(|name| table.column_spelled(name))
        };
        reads.own.extend(columns(row.table, &row.alias));
        for (name, alias) in mentions.stored() {
            let Some(table) = self.model.table(name.schema.as_deref(), &name.name) else { continue };
            reads.related.extend(columns(table, alias).map(|column| (table, column)));
        }
        Translated { logic, reads }
    }

    /// Whether it reads a row that is neither `own` nor has got its name after the first `names`.
    pub(super) fn reads_rows_outside(&self, logic: &Logic, own: &Row, names: usize) -> bool {
        let mut mentions = Mentions::default();
        logic.mention(&mut mentions);
        let number = |alias: &str| alias.strip_prefix(self.prefix)?.parse::<usize>().ok();
        mentions.qualifiers().any(|alias| alias != own.alias && number(alias).is_none_or(|number| number <= names))
    }
}

impl Logic {
    pub(super) fn mention<'t>(&'t self, mentions: &mut Mentions<'t>) {
        match self {
            Self::Constant(_) => {}
            Self::All(parts) | Self::Any(parts) => parts.iter().for_each(|part| part.mention(mentions)),
            Self::Test(test) => mentions.expr(&test.sql),
            Self::Related(related) => {
                mentions.source(&related.source);
                mentions.exprs(related.pairs.iter().flat_map(|(own, _, other)| [own, other]));
                related.inner.mention(mentions);
            }
            Self::Either(forms) => forms.iter().for_each(|form| form.mention(mentions)),
        }
    }
}

impl Translated {
    pub fn is(&self, truth: bool) -> bool {
        self.logic.is(truth)
    }

    pub fn and(self, other: Self) -> Self {
        self.joined(other, Logic::and)
    }

    pub fn or(self, other: Self) -> Self {
        self.joined(other, Logic::or)
    }

    /// Both are about the same row.
    fn joined(self, other: Self, join: fn(Logic, Logic) -> Logic) -> Self {
        let (mut reads, logic) = (self.reads, join(self.logic, other.logic));
        reads.add(&other.reads);
        reads.own.extend(other.reads.own);
        if matches!(logic, Logic::Constant(_)) {
            (reads.own, reads.related) = Default::default();
        }
        Self { logic, reads }
    }
}

impl From<bool> for Translated {
    fn from(truth: bool) -> Self {
        Self { logic: Logic::Constant(truth), reads: Reads::default() }
    }
}
