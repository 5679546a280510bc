//! Checks how rules lean on one another through `may`: which of them recur, and how far the others reach.

use std::collections::{BTreeMap, BTreeSet};

use super::{CompiledRule, RuleList, TableRules};
use crate::config::Edition;
use crate::model::{Member, Model, RelationId, Route, TableId};
use crate::rule::{COPIES_OF_A_WALK, Condition, Delegation, Effect, Permissions, Question};
use crate::text::{Diagnostic, Report};

const MAX_CHAIN: usize = 64;
const MAX_LEVELS: usize = 1000;
/// SQL shares the answer for an entity whose rows it can tell apart. Any other is spelled out at each use.
const MAX_COPIES: usize = 1000;

/// What answering a question comes to.
#[derive(Clone, Copy, Default)]
struct Size {
    chain: usize,
    levels: usize,
    copies: usize,
}

struct Survey<'s> {
    model: &'s Model,
    tables: &'s [TableRules],
    sizes: BTreeMap<Question, Size>,
    /// The questions that are being answered, the outermost first.
    open: Vec<Question>,
    recursions: BTreeMap<Question, RelationId>,
}

/// Fills in what follows from all rules together. One fault is reported, as each may cause others.
pub(super) fn settle(model: &Model, tables: &mut [TableRules], report: &mut Report) {
    let mut survey = Survey { model, tables, sizes: BTreeMap::new(), open: Vec::new(), recursions: BTreeMap::new() };
    report.keep(survey.all());
    let (searched, recursions) = (survey.searched_parents(), survey.recursions);
    for (table, rules) in model.table_ids().zip(tables) {
        rules.frees_children_while_new = searched.contains(&table);
        let own = recursions.range((table, Permissions::default())..=(table, Permissions::ALL));
        rules.recursions = own.map(|((_, permission), relation)| (*permission, *relation)).collect();
    }
}

fn about(rules: &RuleList, permission: Permissions) -> impl Iterator<Item = &CompiledRule> {
    rules.iter().map(AsRef::as_ref).filter(move |rule| rule.permissions.contains(permission))
}

impl<'s> Survey<'s> {
    fn rules_on(&self, (table, permission): Question) -> impl Iterator<Item = &'s CompiledRule> + use<'s> {
        self.tables.get(table.number()).into_iter().flat_map(move |rules| about(&rules.entity, permission))
    }

    fn all(&mut self) -> Result<(), Diagnostic> {
        for (table, rules) in self.model.table_ids().zip(self.tables) {
            Permissions::DELEGATED.into_iter().try_for_each(|(_, own)| self.size_of((table, own)).map(drop))?;
            let others = about(&rules.entity, Permissions::SAVE)
                .chain(rules.paths.values().flat_map(RuleList::iter).map(AsRef::as_ref));
            for rule in others {
                self.size_of_rule(rule, None)?;
            }
        }
        Ok(())
    }

    fn size_of(&mut self, question: Question) -> Result<Size, Diagnostic> {
        if let Some(known) = self.sizes.get(&question) {
            return Ok(*known);
        }
        self.open.push(question);
        let mut size = Size::default();
        for rule in self.rules_on(question) {
            size = size.beside(self.size_of_rule(rule, Some(question))?);
        }
        self.open.pop();
        size.copies *= if self.recursions.contains_key(&question) { COPIES_OF_A_WALK } else { 1 };
        self.sizes.insert(question, size);
        Ok(size)
    }

    fn size_of_rule(&mut self, rule: &CompiledRule, answers: Option<Question>) -> Result<Size, Diagnostic> {
        let mut size = Size::default();
        for delegation in rule.condition.delegations() {
            let (asked, span) = match delegation.leaf {
                Condition::May(may) if let Some(view) = may.table.filter(|own| self.model.follows_its_tables(*own)) => {
                    let error =
                        may.span.error(format!("`may` cannot ask about the view `{}`", self.model[view].entity));
                    return Err(error.with_help("ask about its table, or set `trusted = true` for the view"));
                }
                Condition::May(may) if let Some(table) = may.table => ((table, may.permission), Some(&may.span)),
                Condition::Refuses(kin) => {
                    let rules = self.tables.get(kin.table.number()).map(|rules| rules.of_kin(kin));
                    for rule in rules.into_iter().flat_map(|rules| about(rules, kin.permission)) {
                        size = size.beside(self.size_of_rule(rule, None)?);
                    }
                    continue;
                }
                Condition::Readable(relation) => {
                    let (end, member) = (self.model[*relation].from, Member::Relation(*relation));
                    let rules = self.tables.get(end.number()).map(|rules| rules.path(self.model, member));
                    for rule in rules.into_iter().flat_map(|rules| about(rules, Permissions::READ)) {
                        size = size.beside(self.size_of_rule(rule, None)?);
                    }
                    ((end, Permissions::READ), None)
                }
                _ => continue,
            };
            let placed = |error: Diagnostic| {
                if error.line().is_some() { error } else { span.into_iter().fold(error, Diagnostic::at) }
            };
            if Some(asked) == answers {
                self.recursion(asked, rule, &delegation).map_err(placed)?;
            } else {
                size = size.beside(self.size_of_use(asked, &delegation).map_err(placed)?);
            }
        }
        Ok(size)
    }

    fn size_of_use(&mut self, asked: Question, delegation: &Delegation<'_>) -> Result<Size, Diagnostic> {
        if self.open.contains(&asked) {
            let help = "a rule may recur only on its own entity and permission; spell out one of these";
            return Err(self.cycle(asked).with_help(help));
        }
        let too_long = || Diagnostic::new(format!("`may` leads through more than {MAX_CHAIN} entities in a row"));
        if self.open.len() > MAX_CHAIN {
            return Err(too_long());
        }
        let inner = self.size_of(asked)?;
        let is_shared = delegation.is_related && self.model[asked.0].tells_rows_apart();
        let copies = delegation.copies.saturating_mul(if is_shared { 1 } else { 1 + inner.copies });
        match (Size { chain: inner.chain + 1, levels: inner.levels + delegation.levels, copies }) {
            size if size.chain > MAX_CHAIN => Err(too_long()),
            size if size.levels > MAX_LEVELS => Err(Diagnostic::new(format!(
                "with `may` spelled out, a condition nests more than {MAX_LEVELS} levels deep"
            ))),
            size if size.copies > MAX_COPIES => {
                let error = Diagnostic::new(format!("`may` is spelled out more than {MAX_COPIES} times here"));
                Err(error.with_help("give the tables on the way a primary key, so that SQL can share their answers"))
            }
            size => Ok(size),
        }
    }

    fn recursion(
        &mut self,
        question: Question,
        rule: &CompiledRule,
        delegation: &Delegation<'_>,
    ) -> Result<(), Diagnostic> {
        let help = match delegation.directly_in.and_then(|related| related.only_relation()) {
            _ if rule.effect == Effect::Deny || !delegation.helps => {
                "a rule may recur only in a grant, and neither after `not` nor in a `count`".to_owned()
            }
            Some(relation) if *self.recursions.entry(question).or_insert(relation) == relation => return Ok(()),
            Some(_) => "the rules on one permission may recur through only one relation".into(),
            None => "a rule may recur only through one relation of its entity to itself, as in `may(read, relParent)`"
                .into(),
        };
        Err(self.cycle(question).with_help(help))
    }

    fn cycle(&self, asked: Question) -> Diagnostic {
        let named = |(table, permission): &Question| {
            let word = permission.delegated_word().unwrap_or_default();
            format!("{word} {}", self.model[*table].entity)
        };
        let cycle: Vec<_> = self.open.iter().skip_while(|open| **open != asked).chain([&asked]).map(named).collect();
        Diagnostic::new(format!("these rules depend on each other in a cycle: {}", cycle.join(" -> ")))
    }

    /// The tables from which a check on a stored row looks down for the principal.
    fn searched_parents(&self) -> BTreeSet<TableId> {
        let checks = self.tables.iter().flat_map(|rules| {
            let writes = rules.paths.values().flat_map(|rules| about(rules, Permissions::WRITE));
            let left = about(&rules.entity, Permissions::WRITE).filter(|_| self.model.edition == Edition::Two);
            about(&rules.entity, Permissions::SAVE).chain(writes).chain(left)
        });
        let mut waiting: Vec<_> = checks.filter(|rule| rule.condition.speaks_of_the_principal()).collect();
        let (mut searched, mut seen) = (BTreeSet::new(), BTreeSet::new());
        while let Some(CompiledRule { condition, .. }) = waiting.pop() {
            let relations = condition.relations().into_iter().map(|relation| &self.model[relation]);
            searched.extend(relations.filter(|own| !matches!(own.route, Route::ToOne(_))).map(|own| own.from));
            let asked = condition.delegations().into_iter().filter_map(|delegation| delegation.leaf.question());
            waiting.extend(asked.filter(|asked| seen.insert(*asked)).flat_map(|asked| self.rules_on(asked)));
        }
        searched
    }
}

impl Size {
    fn beside(self, other: Self) -> Self {
        let copies = self.copies.saturating_add(other.copies);
        Self { chain: self.chain.max(other.chain), levels: self.levels.max(other.levels), copies }
    }
}
