//! A first policy for a database: one role may do anything, and comments suggest the next steps.

use crate::model::{Follows, ForeignKeyId, Member, Model, TableId};
use crate::text::name;

/// Tables whose rows are likely the principals.
const PEOPLE: &[&str] =
    &["user", "users", "appuser", "appusers", "account", "accounts", "person", "people", "employee", "employees"];
/// Parts of the names of columns that are likely not for everyone.
const SENSITIVE: &[&str] = &["password", "secret", "token", "salary", "birth", "ssn", "iban", "apikey"];

const INTRODUCTION: &str = "\
// A starter policy. The role `admin` may do anything, and nobody else may do a thing.
//
// Of the rules that apply, the last one decides. Without any, the answer is no.
// The rules in comments are suggestions: adapt them, then run `rowguard check` and `rowguard audit`.
//
// role admin implies staff;
";

pub(crate) fn rules(model: &Model) -> String {
    let sections = model.table_ids().filter_map(|table| {
        let entity = selector(model, table)?;
        Some(match (&model[table].would_follow, model[table].link) {
            (Follows::Definition(_), _) => {
                format!("// {entity} is a view: it shows what the rules on its tables do.\n")
            }
            (Follows::Parent(_), _) => format!("// {entity} is a partition: it follows the rules of its parent.\n"),
            (_, Some([end, _])) => link(model, &entity, end),
            (_, None) => sections(model, table, &entity),
        })
    });
    [INTRODUCTION.to_owned()].into_iter().chain(sections).collect::<Vec<_>>().join("\n")
}

pub(crate) fn tests(model: &Model) -> String {
    let mut text = "\
# What the policy must do. `rowguard test` runs these, and rolls back all that they change.
version = 1

# seed = \"insert into ...\"

[principal.admin]
roles = [\"admin\"]
"
    .to_owned();
    let has_rules =
        |table: TableId| model[table].link.is_none() && matches!(model[table].would_follow, Follows::Nothing);
    let first = model.table_ids().find(|table| has_rules(*table) && selector(model, *table).is_some());
    if let Some(table) = first {
        let entity = toml::Value::from(entity_name(model, table).unwrap_or_default());
        for (name, who, expected) in
            [("an admin reads", "admin", "GRANT"), ("a visitor does not read", "anonymous", "NO_RULE")]
        {
            text += &format!(
                "\n[[test]]\nname = \"{name}\"\nas = \"{who}\"\naction = \"read\"\nobject = {entity}\nexpect = \"{expected}\"\n"
            );
        }
    }
    text
}

fn entity_name(model: &Model, table: TableId) -> Option<String> {
    let id = &model[table].id;
    let names = [model[table].entity.clone(), format!("{}.{}", id.schema, id.name)];
    names.into_iter().find(|name| model.entity(name).ok() == Some(table))
}

/// None if a rule cannot name the table without the help of rowguard.toml.
fn selector(model: &Model, table: TableId) -> Option<String> {
    quoted(&entity_name(model, table)?)
}

fn quoted(name: &str) -> Option<String> {
    if name.contains(|c: char| c == '*' || c.is_control() || c.is_whitespace() && c != ' ') {
        return None;
    }
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '.'));
    Some(if is_plain { name.to_owned() } else { format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\"")) })
}

/// A link needs a grant that names its relation on one end.
fn link(model: &Model, entity: &str, end: ForeignKeyId) -> String {
    let relation = model.linked_by(end).map(|id| model.named_end(id));
    let grant = relation.and_then(|id| {
        let (end, name) = (model[id].from, model.member_name(model[id].from, Member::Relation(id)));
        Some(format!("entityPath({}, {}):\n    grant access to admin;\n", selector(model, end)?, quoted(&name)?))
    });
    format!("// {entity} is a link table: a row shows if both its ends do.\n{}", grant.unwrap_or_default())
}

fn sections(model: &Model, table: TableId, entity: &str) -> String {
    let is_people = |table: TableId| PEOPLE.contains(&name::fold(&model[table].id.name).as_str());
    let owners = model.keys_of(table).filter(|key| is_people(model[*key].parent));
    let owners = owners.map(|key| format!("{}.pk", model.member_name(table, Member::Relation(model[key].to_parent))));
    let owners = is_people(table).then(|| "pk".to_owned()).into_iter().chain(owners);

    let mut text = format!("entity({entity}):\n    // grant access(read) to staff;\n");
    for owner in owners.filter(|owner| quoted(owner).as_ref() == Some(owner)) {
        text += &format!("    // grant access if {owner} == principal.user_id;\n");
    }
    text += &format!("    grant access, delete to admin;\n\nentityManager({entity}):\n    grant create to admin;\n");

    let columns = model[table].columns.iter().map(|column| column.name());
    let sensitive = columns.filter(|column| SENSITIVE.iter().any(|part| name::fold(column).contains(part)));
    let sensitive: Vec<_> = sensitive.filter_map(quoted).collect();
    if !sensitive.is_empty() {
        text += &format!("\n// entityPath({entity}, {}):\n//     deny access except admin;\n", sensitive.join(", "));
    }
    text
}
