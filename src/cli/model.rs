//! `rowguard model`

use clap::Args;
use serde::Serialize;
use serde_json::json;

use super::files::{create_folder, save};
use super::output::{Cell, Format, print, print_rows, printable};
use super::{Options, Outcome};
use crate::config::Config;
use crate::model::{Catalog, Column, Member, Model, RelationId, Route, TableId, TableKind, Type, snapshot};
use crate::text::{PolicySource, Report};

const EXAMPLES: &str = "Examples:
  rowguard model Invoice Customer
  rowguard model --save";

/// List the entities, fields and relations by the names that rules use
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct ShowModel {
    /// Only these entities
    #[arg(value_name = "ENTITY")]
    entities: Vec<String>,

    /// Save the model beside the policy, where it stands in when no database is given
    #[arg(long, conflicts_with = "entities")]
    save: bool,
}

#[derive(Serialize)]
struct Entity {
    entity: String,
    table: String,
    kind: &'static str,
    fields: Vec<Field>,
    relations: Vec<Relation>,
}

#[derive(Serialize)]
struct Field {
    name: String,
    #[serde(rename = "type")]
    ty: String,
    /// In SQLite, the column's own type, if rules read it as another.
    #[serde(skip_serializing_if = "Option::is_none")]
    declared: Option<String>,
    key: bool,
    nullable: bool,
    aliases: Vec<String>,
}

#[derive(Serialize)]
struct Relation {
    name: String,
    to: String,
    many: bool,
    by: String,
}

/// It needs only rowguard.toml, so it works while the rules have errors.
pub(super) fn model_of(catalog: Catalog, source: &PolicySource) -> Outcome<Model> {
    let mut report = Report::default();
    let model = Model::new(catalog, &Config::read(source)?, &mut report);
    Ok(report.finish().map(|_| model)?)
}

impl ShowModel {
    pub async fn run(self, options: &Options) -> Outcome {
        if self.save {
            return save_model(options).await;
        }
        let model = model_of(options.schema().await?.catalog()?.clone(), &options.source())?;
        let named = self.entities.iter().map(|name| model.entity(name)).collect::<Result<Vec<_>, _>>()?;
        let tables = if named.is_empty() { model.table_ids().collect() } else { named };
        let entities: Vec<_> = tables.into_iter().map(|table| Entity::new(&model, table)).collect();
        Ok(match options.format {
            Format::Json => print(format_args!("{:#}", json!(entities))),
            Format::Table => print(entities.iter().map(Entity::text).collect::<Vec<_>>().join("\n\n")),
            Format::Csv => {
                let rows = entities.iter().flat_map(|entity| {
                    entity
                        .members()
                        .map(|[name, ty, notes]| [entity.entity.clone(), name, ty, notes].map(Cell::Text).into())
                });
                print_rows(
                    Format::Csv,
                    &["entity", "name", "type", "notes"].map(String::from),
                    &rows.collect::<Vec<_>>(),
                )
            }
        }?)
    }
}

async fn save_model(options: &Options) -> Outcome {
    let (source, (catalog, _)) = (options.source(), options.live_schema().await?);
    let (path, text) =
        (snapshot::path(&source), snapshot::text(catalog, &Config::read(&source)?).map_err(std::io::Error::from)?);
    create_folder(&source)?;
    save(&path, text.as_bytes())?;
    let path = path.display().to_string();
    Ok(if options.format == Format::Json {
        print(json!({"written": [path]}))
    } else {
        print(format_args!("wrote {path}"))
    }?)
}

impl Entity {
    fn new(model: &Model, id: TableId) -> Self {
        let table = &model[id];
        let field = |id| {
            let column: &Column = &table[id];
            let declared = column.stored.declared_type.as_str();
            let ty = if model.dialect.enforces_types { declared } else { type_in_sqlite(column) };
            Field {
                name: column.name().to_owned(),
                ty: ty.to_owned(),
                declared: (!declared.is_empty() && !declared.eq_ignore_ascii_case(ty)).then(|| declared.to_owned()),
                key: table.key.contains(&id),
                nullable: column.stored.nullable,
                aliases: column.aliases.clone(),
            }
        };
        let mut relations: Vec<_> = table.relations.iter().map(|relation| Relation::new(model, *relation)).collect();
        relations.sort_by(|a, b| a.name.cmp(&b.name));
        Self {
            entity: table.entity.clone(),
            table: format!("{}.{}", table.id.schema, table.id.name),
            kind: match (table.kind, table.link) {
                (_, Some(_)) => "link table",
                (TableKind::View, _) => "view",
                _ => "table",
            },
            fields: table.column_ids().map(field).collect(),
            relations,
        }
    }

    /// The name and type of each field and relation, and notes on it.
    fn members(&self) -> impl Iterator<Item = [String; 3]> {
        let fields = self.fields.iter().map(|field| {
            let flags = [(field.key, "key"), (field.nullable, "nullable")].into_iter().filter(|(is_set, _)| *is_set);
            let declared = field.declared.iter().map(|declared| format!("declared {declared}"));
            let aliases = field.aliases.iter().map(|alias| format!("also {alias}"));
            let notes = flags.map(|(_, word)| word.to_owned()).chain(declared).chain(aliases);
            [field.name.clone(), field.ty.clone(), notes.collect::<Vec<_>>().join(", ")]
        });
        fields.chain(self.relations.iter().map(|Relation { name, to, many, by }| {
            [name.clone(), format!("{} {to}", if *many { "many" } else { "one" }), format!("by {by}")]
        }))
    }

    fn text(&self) -> String {
        let members: Vec<_> = self.members().map(|member| member.map(|text| printable(&text))).collect();
        let names = members.iter().map(|[name, ..]| name.chars().count()).max().unwrap_or_default();
        let types = members.iter().map(|[_, ty, _]| ty.chars().count()).max().unwrap_or_default();
        let lines = members
            .iter()
            .map(|[name, ty, notes]| format!("\n  {name:names$}  {ty:types$}  {notes}").trim_end().to_owned());
        printable(&format!("{} ({} {})", self.entity, self.kind, self.table)) + &lines.collect::<String>()
    }
}

/// The type in which rules read a column of SQLite's, as rowguard.toml names it.
fn type_in_sqlite(column: &Column) -> &str {
    match &column.ty {
        Type::Bool => "boolean",
        Type::Integer { .. } => "integer",
        Type::Decimal => "numeric",
        Type::Real | Type::Double => "real",
        Type::Text(_) | Type::Enum(_) => "text",
        Type::Uuid => "uuid",
        Type::Date => "date",
        Type::Time => "time",
        Type::Timestamp => "timestamp",
        Type::Instant => "timestamptz",
        Type::Other(name) => name,
    }
}

impl Relation {
    fn new(model: &Model, id: RelationId) -> Self {
        let relation = &model[id];
        let columns = |key: crate::model::ForeignKeyId| {
            let child = &model[model[key].child];
            let names = model[key].columns.iter().map(|column| child[*column].name()).collect::<Vec<_>>().join(", ");
            let when = model[key].when.iter().map(|(column, value)| format!("{} is {value}", child[*column].name()));
            when.zip(["when"].into_iter().chain(std::iter::repeat("and")))
                .fold(names, |text, (test, word)| format!("{text} {word} {test}"))
        };
        Self {
            name: model.member_name(relation.from, Member::Relation(id)),
            to: model[relation.to].entity.clone(),
            many: !matches!(relation.route, Route::ToOne(_)),
            by: match relation.route {
                Route::ToOne(key) => columns(key),
                Route::ToMany(key) => format!("their {}", columns(key)),
                Route::Linked { near, .. } => model[model[near].child].id.name.clone(),
            },
        }
    }
}
