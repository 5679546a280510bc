//! Finds what each name in a path stands for.

use crate::language::NOT_A_LIST;
use crate::model::{Contents, Member, Model, Route, TableId};
use crate::rule::{Claim, Inside, Path, Root, Step};
use crate::text::{Diagnostic, Span, name};

/// What a condition's names are about.
#[derive(Clone, Copy)]
pub(super) struct Scope<'m> {
    /// The model, and the rule's entity.
    pub this: Option<(&'m Model, TableId)>,
    /// That of the row in scope.
    pub table: Option<TableId>,
    /// Whether an object of the principal's is in scope, and no row.
    pub is_an_item: bool,
    /// Whether only foreign keys have been followed up from the rule's row.
    pub counts_new_rows: bool,
    is_outermost: bool,
    knows_old: bool,
}

/// What a comparison wants at the end of a path.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum End {
    /// Only whether it is null.
    Presence,
    Value,
    /// Likewise, but a whole column of JSON is taken for a list.
    Values,
}

impl<'m> Scope<'m> {
    pub fn of(this: Option<(&'m Model, TableId)>, knows_old: bool) -> Self {
        let table = this.map(|(_, table)| table);
        Self { this, table, is_an_item: false, counts_new_rows: true, is_outermost: true, knows_old }
    }

    pub fn has_member(&self, name: &str) -> bool {
        let known = self.this.zip(self.table).map(|((model, _), table)| model.members_if_any(table, name));
        known.is_some_and(|members| !members.is_ok_and(|members| members.is_empty()))
    }

    /// The value of the object in scope that the path names, if it does.
    pub fn claim_of(&self, path: &Path) -> Result<Option<Claim>, Diagnostic> {
        let names_a_row = path.steps.first().is_none_or(|first| matches!(first.name.as_str(), "this" | "old"));
        if !self.is_an_item || names_a_row {
            return Ok(None);
        }
        refuse_repeats(&path.steps)?;
        Ok(Some(Claim { keys: path.steps.iter().map(|step| step.name.clone()).collect(), is_of_an_item: true }))
    }

    /// Takes a first step that is no field for the path's root, and gives the table there.
    fn bind_root(&self, path: &mut Path, may_be_an_entity: bool) -> Result<Option<TableId>, Diagnostic> {
        let Some(first) = path.steps.first().filter(|first| !self.has_member(&first.name)) else {
            return Ok(self.table);
        };
        let own = self.this.map(|(_, table)| table);
        let (root, table) = match (first.name.as_str(), self.this) {
            // Without a model, only the object can tell whether it has a field of that name.
            (_, None) if !self.is_an_item => return Ok(None),
            ("this", _) => (if self.is_outermost { Root::Row } else { Root::This }, own),
            ("old", _) if self.knows_old => (Root::Old, own),
            ("old", _) => {
                let error = first.span.error("only a rule on `save` alone knows the `old` row");
                return Err(error.with_help("every other rule is judged on the row before the change already"));
            }
            (name, Some((model, _))) if may_be_an_entity && let Ok(table) = model.entity(name) => {
                (Root::Entity(table, name.to_owned()), Some(table))
            }
            _ => return Ok(self.table),
        };
        refuse_repeats(&Vec::from_iter(path.steps.drain(..1)))?;
        path.root = root;
        Ok(table)
    }

    /// Binds the path of an `exists` or `count`, and gives the scope within that.
    pub fn bind_rows(self, path: &mut Path, may_be_an_array: bool) -> Result<Self, Diagnostic> {
        let is_an_entity = path.steps.first().zip(self.this).is_some_and(|(first, (model, _))| {
            first.name.starts_with(char::is_uppercase) && model.entity(&first.name).is_ok()
        });
        if let Some(list) = self.claim_of(path)?.filter(|_| !is_an_entity) {
            *path = Path { root: Root::List(list), ..Path::new(Vec::new()) };
        }
        let inner = Self { table: None, is_an_item: matches!(path.root, Root::List(_)), is_outermost: false, ..self };
        let Some(((model, _), start)) = self.this.zip(self.bind_root(path, true)?).filter(|_| !inner.is_an_item) else {
            return Ok(inner);
        };
        let first = path.steps.first().filter(|first| path.root == Root::Row && !self.has_member(&first.name));
        let meant =
            first.and_then(|first| name::did_you_mean(&first.name, model.table_ids().map(|id| &model[id].entity)));
        let with_a_guess = |error: Diagnostic| if error.help().is_none() { error.with_help_if(meant) } else { error };
        let table = match follow(model, start, &mut path.steps).map_err(with_a_guess)? {
            (table, []) => table,
            (table, [last])
                if may_be_an_array
                    && let Some(Member::Column(column)) = last.member
                    && let Contents::Array(item) = &model[table][column].contents =>
            {
                (path.inside, path.ty) = (Inside::Items, Some(item.clone()));
                table
            }
            (table, [field, ..]) => return Err(not_a_relation(model, table, field)),
        };
        let is_declared = |step: &Step| match step.member {
            Some(Member::Relation(relation)) => {
                !step.repeats && matches!(model[relation].route, Route::ToOne(key) if model[key].declared)
            }
            _ => false,
        };
        let starts_well =
            if path.root == Root::Row { self.counts_new_rows } else { !matches!(path.root, Root::Entity(..)) };
        Ok(Self { table: Some(table), counts_new_rows: starts_well && path.steps.iter().all(is_declared), ..inner })
    }

    /// Binds a path so that it ends in a column. A relation at its end stands for the related row's key.
    pub fn bind_value(&self, path: &mut Path, end: End) -> Result<(), Diagnostic> {
        let Some(span) = path.steps.last().map(|last| last.span.clone()) else { return Ok(()) };
        let wants_a_list = std::mem::replace(&mut path.inside, Inside::Nothing) == Inside::Items;
        let Some(((model, _), start)) = self.this.zip(self.bind_root(path, false)?) else { return Ok(()) };
        let (table, rest) = follow(model, start, &mut path.steps)?;
        if rest.is_empty() {
            with_its_key(model, table, path, &span, end)?;
        }
        let place = path.steps.iter().position(|step| matches!(step.member, Some(Member::Column(_))));
        let Some([field, keys @ ..]) = place.and_then(|place| path.steps.get(place..)) else { return Ok(()) };
        let Some(Member::Column(column)) = field.member else { return Ok(()) };
        if end != End::Presence && members(model, table, field)?.len() > 1 {
            let columns = name::listed(model[table].key.iter().map(|column| model[table][*column].name()), "and");
            let error = field.span.error(format!("the key of `{}` has several columns", model[table].entity));
            return Err(error.with_help(format!("compare {columns} one by one")));
        }
        refuse_repeats(keys)?;
        let column = &model[table][column];
        (path.inside, path.ty) = match (&column.contents, keys) {
            (_, []) if end == End::Presence => (Inside::Nothing, Some(column.ty.clone())),
            (Contents::Json, _) => {
                let items = wants_a_list || end == End::Values && keys.is_empty();
                (Inside::Json { keys: keys.iter().map(|key| key.name.clone()).collect(), items }, None)
            }
            (Contents::Array(item), []) => (Inside::Items, Some(item.clone())),
            (_, [_, ..]) => return Err(not_a_relation(model, table, field)),
            _ if wants_a_list && !path.steps.iter().any(|step| step.leads_to_many(model)) => {
                return Err(span.error(NOT_A_LIST).with_help_if(as_json(model)));
            }
            _ => (Inside::Nothing, Some(column.ty.clone())),
        };
        path.steps.truncate(place.map_or(0, |place| place + 1));
        Ok(())
    }
}

/// Ends a path that leads to rows of `table` in their key.
fn with_its_key(model: &Model, table: TableId, path: &mut Path, span: &Span, end: End) -> Result<(), Diagnostic> {
    let mut key = Step::key(span.clone());
    let never_null = match path.steps.last() {
        _ if end != End::Presence => None,
        Some(last) if last.leads_to_many(model) => {
            let name = format!("{}{}", last.name, if last.repeats { "*" } else { "" });
            let error = last.span.error(format!("`{name}` leads to many rows, so it is never null"));
            return Err(error.with_help(format!("test it with `exists({name})`")));
        }
        Some(Step { member: Some(Member::Relation(relation)), .. }) => match model[*relation].route {
            Route::ToOne(key) => model[key].references.first().copied(),
            _ => None,
        },
        // Whether the root is there needs no column.
        _ => return Ok(()),
    };
    match never_null {
        Some(column) => key = step_to(model, table, Member::Column(column), span),
        None => drop(follow(model, table, std::slice::from_mut(&mut key))?),
    }
    path.steps.push(key);
    Ok(())
}

/// Binds the steps up to the first field. Gives that field's table, and the steps from it on.
fn follow<'s>(model: &Model, mut table: TableId, steps: &'s mut [Step]) -> Result<(TableId, &'s [Step]), Diagnostic> {
    let mut relations = 0;
    for step in steps.iter_mut() {
        let Some(&member) = members(model, table, step)?.first() else { break };
        resolve(model, table, step, member);
        let Member::Relation(relation) = member else {
            refuse_repeats(std::slice::from_ref(step))?;
            break;
        };
        let (from, to) = (&model[table], &model[model[relation].to]);
        if step.repeats && model[relation].to != table {
            let message =
                format!("`{}` leads from `{}` to `{}`, so it cannot repeat", step.name, from.entity, to.entity);
            return Err(step.span.error(message).with_help("`*` follows a relation of an entity to itself"));
        }
        if step.repeats && from.key.is_empty() {
            let error = step.span.error(format!("`{}*` needs the key of `{}`, which has none", step.name, from.entity));
            return Err(error.with_help("give it a `key` in rowguard.toml"));
        }
        (table, relations) = (model[relation].to, relations + 1);
    }
    Ok((table, steps.get(relations..).unwrap_or_default()))
}

fn refuse_repeats(steps: &[Step]) -> Result<(), Diagnostic> {
    let Some(step) = steps.iter().find(|step| step.repeats) else { return Ok(()) };
    Err(step.span.error(format!("`{}` is no relation, so `*` cannot follow it", step.name)))
}

fn not_a_relation(model: &Model, table: TableId, step: &Step) -> Diagnostic {
    let error = step.span.error(format!("`{}` is a field of `{}`, not a relation", step.name, model[table].entity));
    error.with_help_if(as_json(model))
}

fn as_json(model: &Model) -> Option<String> {
    let help = "if the column holds an array or JSON, say so under `types` in rowguard.toml";
    (!model.dialect.enforces_types).then(|| help.into())
}

fn members(model: &Model, table: TableId, step: &Step) -> Result<Vec<Member>, Diagnostic> {
    if step.implied && !model[table].key.is_empty() {
        return Ok(model[table].key.iter().copied().map(Member::Column).collect());
    }
    model.members(table, &step.name).map_err(|error| error.at(&step.span))
}

pub(in crate::policy) fn step_to(model: &Model, table: TableId, member: Member, span: &Span) -> Step {
    let mut step = Step::new(model.member_name(table, member), span.clone());
    resolve(model, table, &mut step, member);
    step
}

/// Records what the step is, and the keys under which an object in memory may hold it.
pub(in crate::policy) fn resolve(model: &Model, table: TableId, step: &mut Step, member: Member) {
    step.member = Some(member);
    if step.implied && model[table].column("pk").is_some() {
        step.name = model.member_name(table, member);
    }
    step.is_key = matches!(member, Member::Column(column) if model[table].key == [column]);
    step.synonyms = match member {
        Member::Column(column) => {
            model[table][column].aliases.iter().cloned().chain([model[table][column].name().to_owned()]).collect()
        }
        Member::Relation(relation) => {
            let names = [model.member_name(table, member), step.name.clone()];
            let bare = names.iter().filter_map(|name| name.strip_prefix("rel")).map(str::to_lowercase);
            // A column of that name is something else, unless it is the foreign key, which comes last.
            let mut synonyms: Vec<_> = bare
                .filter(|bare| model[table].columns.iter().all(|column| !name::same(column.name(), bare)))
                .collect();
            synonyms.extend(names);
            if let Route::ToOne(key) = model[relation].route
                && let [column] = *model[key].columns
                && model[key].declared
                && model[key].references == model[model[key].parent].key
            {
                synonyms.push(model[table][column].name().to_owned());
            }
            synonyms
        }
    };
    if step.is_key && model[table].column("pk").is_none() {
        step.synonyms.push("pk".into());
    }
    step.synonyms.retain(|synonym| *synonym != step.name);
    step.synonyms.dedup();
}
