//! Warnings about how the rules fit the tables.

use std::collections::BTreeSet;

use super::Linter;
use crate::analysis::bdd::{ALWAYS, NEVER};
use crate::analysis::reason::Reasoner;
use crate::analysis::target::Access;
use crate::explain::reading::{Reading, leaves};
use crate::model::{ColumnId, ForeignKeyId, Member, Model, Route, TableId, TableKind, Type};
use crate::policy::{CompiledRule, RuleList};
use crate::rule::{Condition, Effect, Inside, Mask, Operand, Operator, Path, Permissions, Test};
use crate::text::Diagnostic;

fn first(rules: &RuleList, effect: Effect, permission: Permissions) -> Option<&CompiledRule> {
    rules.iter().map(AsRef::as_ref).find(|rule| rule.effect == effect && rule.permissions.contains(permission))
}

impl Linter {
    pub(super) fn tables_without_rules(&self) -> Vec<Diagnostic> {
        let Some(model) = self.acl_model() else { return Vec::new() };
        let has_none = |table: &TableId| {
            let rules = self.survey.policy.rules_of(*table);
            !rules.named && rules.entity.iter().chain(rules.manager.iter()).next().is_none()
        };
        let warn = |table: TableId| {
            let entity = &model[table].entity;
            Diagnostic::new(format!("`{entity}` has no rules, so it is empty for everyone"))
                .with_help(format!("if that is meant, say so with `entity({entity}): deny;`"))
        };
        model.table_ids().filter(has_none).map(warn).collect()
    }

    pub(super) fn masked_columns_that_are_not_null(&self) -> Vec<Diagnostic> {
        let Some(model) = self.acl_model() else { return Vec::new() };
        let mut warnings = Vec::new();
        for table in model.table_ids() {
            let (described, rules) = (&model[table], self.survey.policy.rules_of(table));
            for column in described.column_ids().filter(|column| !described[*column].stored.nullable) {
                let own = &rules
                    .path(model, Member::Column(column))
                    .only(|rule| matches!(rule.mask, None | Some(Mask::Null)));
                let Some(deny) = first(own, Effect::Deny, Permissions::READ) else { continue };
                let mut reasoner = Reasoner::new();
                let visible = reasoner.decides(&self.survey, &rules.entity, Permissions::READ, 0, Effect::Grant);
                let denied = reasoner.decides(&self.survey, own, Permissions::READ, 0, Effect::Deny);
                if reasoner.bdd.and(visible, denied) != NEVER {
                    let path = format!("{}.{}", described.entity, described[column].name());
                    let warning =
                        deny.span.error(format!("`{path}` is NOT NULL, but reads as NULL where this rule hides it"));
                    warnings.push(warning.with_help("decode it as an `Option`, or reading such a row fails"));
                }
            }
        }
        warnings
    }

    pub(super) fn cascades(&self) -> Vec<Diagnostic> {
        let Some(model) = &self.survey.policy.model else { return Vec::new() };
        let keys = model.table_ids().flat_map(|table| model.keys_of(table));
        keys.filter(|key| model[*key].cascades).filter_map(|key| self.cascade(model, key)).collect()
    }

    /// Where the child's rules grant on a condition, that may well mirror the parent's, so only a deny or no grant counts.
    fn cascade(&self, model: &Model, key: ForeignKeyId) -> Option<Diagnostic> {
        let (parent, child) = (model[key].parent, model[key].child);
        let [of_parent, of_child] = [parent, child].map(|table| self.survey.policy.rules_of(table));
        if model[child].link.is_some() && !of_child.named {
            return None;
        }
        let mut reasoner = Reasoner::new();
        let access = Access {
            row_rules: Some(of_parent.entity.clone()),
            ..Access::by(of_parent.entity.clone(), Permissions::DELETE)
        };
        let deletes = reasoner.reaches(&self.survey, &access, 0);
        let mut has_no_grant = ALWAYS;
        for rule in of_child
            .entity
            .iter()
            .filter(|rule| rule.effect == Effect::Grant && rule.permissions.contains(Permissions::DELETE))
        {
            let is_for = reasoner.is_for(&self.survey, rule);
            has_no_grant = reasoner.bdd.without(has_no_grant, is_for);
        }
        let denied = reasoner.decides(&self.survey, &of_child.entity, Permissions::DELETE, 1, Effect::Deny);
        let kept = reasoner.bdd.or(has_no_grant, denied);
        let who = self.who(reasoner.bdd.and(deletes, kept), &mut reasoner)?;
        let (parent, child) = (&model[parent].entity, &model[child].entity);
        let message = format!(
            "{who} can delete a row of `{parent}`, which cascades to rows of `{child}` that they may not delete"
        );
        let warning = first(&of_parent.entity, Effect::Grant, Permissions::DELETE)?.span.error(message);
        Some(
            warning.with_help(format!("grant `delete` on `{child}` too, or make its foreign key `on delete restrict`")),
        )
    }

    pub(super) fn missing_indexes(&self) -> Vec<Diagnostic> {
        let Some(model) = &self.survey.policy.model else { return Vec::new() };
        let (mut warnings, mut seen) = (Vec::new(), BTreeSet::new());
        for table in model.table_ids() {
            let rules = self.survey.policy.rules_of(table).entity.iter();
            for rule in rules.filter(|rule| rule.permissions.contains(Permissions::READ) && !rule.span.range.is_empty())
            {
                for leaf in leaves(&rule.condition) {
                    let picks_rows =
                        rule.effect == Effect::Grant && !leaf.negated && equals_the_principal(leaf.condition);
                    for reading in leaf.readings() {
                        let (Reading::Field(path) | Reading::Rows(path)) = reading else { continue };
                        let searched = searched_columns(model, path.first_table(table), &path, picks_rows).into_iter();
                        let missing = searched.filter(|(table, columns)| {
                            lacks_an_index(model, *table, columns) && seen.insert((*table, columns.clone()))
                        });
                        warnings
                            .extend(missing.map(|(table, columns)| no_index(model, table, &columns).at(&rule.span)));
                    }
                }
            }
        }
        warnings
    }
}

pub(super) fn equals_the_principal(condition: &Condition) -> bool {
    matches!(condition, Condition::Compare(comparison) if !comparison.negated
        && matches!(comparison.test, Test::Order(Operator::Equal, Operand::Principal(_)) | Test::Within(_)))
}

/// A to-many relation is always searched by its foreign key. A path that picks rows is searched from its end back.
fn searched_columns(model: &Model, mut table: TableId, path: &Path, picks_rows: bool) -> Vec<(TableId, Vec<ColumnId>)> {
    let of = |key: ForeignKeyId| (model[key].child, model[key].columns.clone());
    let mut searched = Vec::new();
    for member in path.steps.iter().filter_map(|step| step.member) {
        match member {
            // A B-tree finds nothing within a value.
            Member::Column(_) if path.inside != Inside::Nothing => {}
            Member::Column(column) => {
                let ty = &model[table][column].ty;
                let has_few_values = matches!(ty, Type::Bool | Type::Enum(_));
                // SQLite has many spellings of a time, so a guard compares an expression and not the column.
                let is_converted = !model.dialect.enforces_types && (ty.is_calendar() || *ty == Type::Time);
                searched.extend((picks_rows && !has_few_values && !is_converted).then(|| (table, vec![column])));
            }
            Member::Relation(relation) => {
                table = model[relation].to;
                match model[relation].route {
                    Route::ToOne(key) => searched.extend(picks_rows.then(|| of(key))),
                    Route::ToMany(key) => searched.push(of(key)),
                    Route::Linked { near, far } => searched.push(of(if picks_rows { far } else { near })),
                }
            }
        }
    }
    searched
}

fn lacks_an_index(model: &Model, table: TableId, columns: &[ColumnId]) -> bool {
    model[table].kind != TableKind::View && !columns.iter().any(|column| model[table][*column].stored.indexed)
}

fn no_index(model: &Model, table: TableId, columns: &[ColumnId]) -> Diagnostic {
    let names = crate::text::name::listed(columns.iter().map(|column| model[table][*column].name()), "and");
    Diagnostic::new(format!("this rule searches `{}` by {names}, which has no index", model[table].entity))
        .with_help(create_index(model, table, columns))
}

fn create_index(model: &Model, id: TableId, columns: &[ColumnId]) -> String {
    let quoted = |name: &str| format!("\"{}\"", name.replace('"', "\"\""));
    let table = &model[id];
    let key = model.keys_of(id).map(|key| &model[key]).find(|key| key.columns == columns);
    let parts = columns.iter().enumerate().map(|(place, column)| {
        // SQLite uses an index only in the collation of the search: the parent's for a relation, and else none.
        let searched = key.and_then(|key| model[key.parent][*key.references.get(place)?].stored.collation.as_deref());
        let name = quoted(table[*column].name());
        if searched == table[*column].stored.collation.as_deref() {
            name
        } else {
            format!("{name} COLLATE {}", quoted(searched.unwrap_or("BINARY")))
        }
    });
    let (name, list) = (quoted(&table.id.name), parts.collect::<Vec<_>>().join(", "));
    if !model.dialect.has_search_path {
        let columns = columns.iter().map(|column| table[*column].name()).collect::<Vec<_>>().join("_");
        format!("CREATE INDEX {} ON {name} ({list});", quoted(&format!("{}_{columns}_idx", table.id.name)))
    } else {
        format!("CREATE INDEX ON {}.{name} ({list});", quoted(&table.id.schema))
    }
}
