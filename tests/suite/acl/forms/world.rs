//! Six documents, as rows and as objects.

use rowguard::Principal;
use serde_json::{Value, json};

use crate::support::Engine;

/// A sealed folder inherits nothing, and who may delete one is unknown.
pub const RULES: &str = "
    entity(Folder):
        grant access if owner_id == principal.user_id;
        grant access(read) if may(read, relParent) and not sealed;
        grant delete if sealed or owner_id == principal.missing;
    entity(Person):
        grant access(read) if pk == 4 or may(read, relStaff) or is_admin;";

pub const CONFIG: &str = "
    [entity.Person.relations.relManager]
    to = 'Person'
    columns = ['manager_id']
    reverse = 'relStaff'
    [entity.Doc]
    types = { editors = 'integer[]', tags = 'text[]' }
    relations.relAuthor = { to = 'Person', columns = ['author_id'], reverse = 'relWritten' }
    relations.relSubject = { to = 'Person', columns = ['target'], when = { kind = 'person' }, reverse = 'relMention' }";

pub fn principal() -> Principal {
    let memberships = json!([
        {"org": 1, "role": "admin", "names": ["a*"], "regions": ["north"], "teams": [{"id": 1}, {"id": 5}]},
        {"org": 2, "role": "viewer", "names": "?b", "regions": [], "teams": []},
    ]);
    Principal::named("bob")
        .user_id(2)
        .attribute("groups", ["hr", "it"])
        .attribute("ids", [2, 7])
        .attribute("patterns", ["a*", "?b"])
        .attribute("mixed", json!(["a_", {}]))
        .attribute("long", "*".repeat(10_001))
        .attribute("memberships", memberships)
        .attribute("partial", json!([{"org": 1}, {"org": "x"}]))
        .attribute("stray", json!([{"org": 1}, 2]))
        .attribute("none", json!([]))
}

fn table(columns: &str, rows: Value) -> Vec<Value> {
    let object = |row: &Value| columns.split(' ').zip(row.as_array().unwrap().clone()).collect();
    rows.as_array().unwrap().iter().map(object).collect()
}

fn people() -> Vec<Value> {
    let rows = json!([
        [1, "ann", null, "north", false],
        [2, "bob", 1, "south", false],
        [3, "cyd", 2, "north", true],
        [4, "dee", null, null, false]
    ]);
    table("id name manager_id region is_admin", rows)
}

fn folders() -> Vec<Value> {
    let rows =
        json!([[1, null, 2, false], [2, 1, null, false], [3, 2, null, true], [4, 3, null, false], [5, null, 1, false]]);
    table("id parent_id owner_id sealed", rows)
}

fn documents() -> Vec<Value> {
    let rows = json!([
        [1, 1, 1, "abc", "north", 1, [1, 2], ["hr"], "a?c", "person", "2", {"owner": 2, "list": [2, 3], "tag": "ab", "twin": 2}],
        [2, 2, 2, "xb", "south", 2, [3, null], ["ops", "it"], "*", "folder", "2", {"owner": "2", "list": ["2"], "tag": 1, "twin": 2}],
        [3, 3, 3, "a_", "north", 3, [], [], "a%", "person", "02", {"owner": 3, "list": [4, null], "share": {"all": true}}],
        [4, 4, 4, "[a]", null, 1, null, null, "[a]", "person", "3", {"owner": [2], "list": 2, "share": {"all": "true"}}],
        [5, 5, null, "Ab", "west", null, [2], ["a*", "HR"], "a*", "person", "99999999999999999999", "text"],
        [6, null, 3, null, "south", 2, [6], [null], null, null, null, null]
    ]);
    let mut rows = table("id folder_id author_id name region org editors tags pattern kind target meta", rows);
    rows.iter_mut().for_each(|row| row["raw"] = row["meta"].clone());
    rows
}

pub fn setup<DB: Engine>() -> String {
    let (integers, texts) = DB::either(("int[]", "varchar[]"), ("text", "text"));
    let mut sql = format!(
        "create table person (id int primary key, name text, manager_id int references person, region text, is_admin bool);
         create table folder (id int primary key, parent_id int references folder, owner_id int, sealed bool);
         create table doc (id int primary key, folder_id int references folder, author_id int references person, name text,
             region text, org int, editors {integers}, tags {texts}, pattern text, kind text, target text, meta jsonb, raw json);"
    );
    for (table, rows) in [("person", people()), ("folder", folders()), ("doc", documents())] {
        for row in rows.iter().map(|row| row.as_object().unwrap()) {
            let values = row.iter().map(|(column, value)| match value {
                Value::Null | Value::Bool(_) | Value::Number(_) => value.to_string(),
                _ if column == "meta" || column == "raw" => format!("'{value}'"),
                Value::Array(_) if !DB::IS_SQLITE => {
                    format!("'{}'", value.to_string().replace('[', "{").replace(']', "}"))
                }
                other => format!("'{}'", other.as_str().map_or(other.to_string(), String::from)),
            });
            let (columns, values) = (Vec::from_iter(row.keys().cloned()), Vec::from_iter(values));
            sql += &format!("insert into {table} ({}) values ({});", columns.join(", "), values.join(", "));
        }
    }
    sql
}

fn find(rows: Vec<Value>, id: &Value) -> Value {
    rows.into_iter().find(|row| row["id"] == *id).unwrap_or_default()
}

/// The row, with all that the column leads up to under `name`.
fn with_ancestors(rows: fn() -> Vec<Value>, id: &Value, column: &str, name: &str) -> Value {
    let mut row = find(rows(), id);
    if !row.is_null() {
        row[name] = with_ancestors(rows, &row[column], column, name);
    }
    row
}

fn staff(id: &Value) -> Value {
    let below = people().into_iter().filter(|person| person["manager_id"] == *id);
    let with_theirs = |mut person: Value| {
        person["relStaff"] = staff(&person["id"]);
        person
    };
    below.map(with_theirs).collect()
}

fn person(id: &Value) -> Value {
    let mut person = with_ancestors(people, id, "manager_id", "relManager");
    if !person.is_null() {
        person["relStaff"] = staff(id);
        person["relMention"] =
            documents().into_iter().filter(|doc| doc["target"].as_str() == Some(&id.to_string())).collect();
    }
    person
}

pub fn objects() -> Vec<Value> {
    let folder = |id: &Value| with_ancestors(folders, id, "parent_id", "relParent");
    let object = |mut doc: Value| {
        let subject = people().into_iter().find(|person| doc["target"].as_str() == Some(&person["id"].to_string()));
        doc["relSubject"] = subject.map_or(Value::Null, |subject| person(&subject["id"]));
        doc["relFolder"] = folder(&doc["folder_id"]);
        doc["relAuthor"] = person(&doc["author_id"]);
        doc["Person"] = people().iter().map(|row| person(&row["id"])).collect();
        doc["Folder"] = folders().iter().map(|row| folder(&row["id"])).collect();
        doc
    };
    documents().into_iter().map(object).collect()
}
