//! What `check` warns about: rules that are valid, but unlikely to do what their author meant.

mod open_link;
mod open_save;
mod open_view;
mod rules;
mod schema;
mod self_grant;

use std::path::Path;
use std::sync::Arc;

use super::bdd::{Formula, NEVER};
use super::fact::Fact;
use super::persona::{Persona, Viewpoint};
use super::reason::{Reasoner, Survey};
use super::target::Target;
use crate::config::{Edition, FILE_NAME};
use crate::language::acl;
use crate::model::{Catalog, TableId, snapshot};
use crate::policy::CompiledRule;
use crate::rule::{Audience, Effect, Permissions};
use crate::sql::is_reserved;
use crate::text::{Diagnostic, PolicySource, Report, files_below};
use crate::{Language, Policy};

/// The names by which warnings are shown and allowed. The last three are of those that loading gives.
pub(crate) const KINDS: [&str; 16] = [
    "never-decides",
    "idle-grant",
    "unused-file",
    "no-rules",
    "masked-not-null",
    "null-grants",
    "self-grant",
    "open-link",
    "open-save",
    "open-view",
    "cascade",
    "no-index",
    "stale-model",
    "idle-deny",
    "odd-name",
    "other",
];

struct Linter {
    survey: Survey,
    targets: Vec<Target>,
    personas: Vec<(String, Viewpoint)>,
}

/// `live` is the catalog, if it came from a database.
pub(crate) fn warnings(policy: &Arc<Policy>, source: &PolicySource, live: Option<&Catalog>) -> Vec<Diagnostic> {
    let personas = Persona::all_in(&[policy]).into_iter();
    let mut personas: Vec<_> = personas.map(|persona| (persona.label.clone(), persona.in_policy(policy))).collect();
    // A warning names the role that others imply.
    personas.sort_by_key(|(_, viewpoint)| viewpoint.login.subjects.count());
    let linter = Linter { survey: Survey::new(Arc::clone(policy)), targets: Target::all_in(&[policy]), personas };
    let found = [
        linter.rules_that_never_decide(),
        [linter.idle_path_grants(), linter.idle_save_grants()].concat(),
        unused_files(policy, source),
        linter.tables_without_rules(),
        linter.masked_columns_that_are_not_null(),
        linter.grants_on_null(),
        linter.self_grants(),
        linter.open_links(),
        linter.open_saves(),
        linter.open_views(),
        linter.cascades(),
        linter.missing_indexes(),
        stale_model(source, live, policy.edition),
    ];
    let mut report = Report::default();
    for warning in policy.warnings() {
        report.warn(warning.clone().of_kind(warning.kind.unwrap_or("other")));
    }
    for (kind, warnings) in KINDS.into_iter().zip(found) {
        warnings.into_iter().for_each(|warning| report.warn(warning.of_kind(kind)));
    }
    report.finish().unwrap_or_default()
}

impl Linter {
    /// The model, if the policy has one and is in `.acl`.
    fn acl_model(&self) -> Option<&crate::model::Model> {
        self.survey.policy.model.as_ref().filter(|_| self.survey.policy.language == Language::Acl)
    }

    /// Likewise, if it is of edition 1.
    fn first_edition(&self) -> Option<&crate::model::Model> {
        self.acl_model().filter(|model| model.edition == Edition::One)
    }

    /// The first persona for whom the formula can hold, as the subject of a sentence.
    fn who(&self, formula: Formula, reasoner: &mut Reasoner) -> Option<String> {
        let target = self.targets.first().filter(|_| formula != NEVER)?;
        // Not all that the anonymous principal's lack of values rules out is known.
        let is_personal =
            reasoner.facts.iter().any(|fact| matches!(fact, Fact::Holds(_, own) if own.speaks_of_the_principal()));
        let (last, first): (Vec<_>, Vec<_>) =
            self.personas.iter().partition(|(label, _)| is_personal && label == "anonymous");
        let (label, _) =
            first.into_iter().chain(last).find(|(_, viewpoint)| reasoner.given(formula, viewpoint, target) != NEVER)?;
        (!reasoner.bdd.gave_up).then(|| match (label.as_str(), label.strip_prefix("role ")) {
            (_, Some(role)) => format!("the role `{role}`"),
            ("anonymous", _) => "the anonymous principal".into(),
            ("logged in", _) => "anyone who has logged in".into(),
            (name, _) => format!("`{name}`"),
        })
    }
}

fn denies_all_but_some(rule: &CompiledRule, permission: Permissions) -> bool {
    let denies = rule.effect == Effect::Deny && rule.mask.is_none() && rule.permissions.contains(permission);
    denies && !matches!(rule.audience, Audience::Only(_))
}

/// The table as a statement can name it.
fn in_sql(model: &crate::model::Model, table: TableId) -> String {
    let id = &model[table].id;
    let is_on_the_path = model.table(None, &id.name) == Some(table);
    if is_on_the_path { quoted(&id.name) } else { format!("{}.{}", quoted(&id.schema), quoted(&id.name)) }
}

fn quoted(name: &str) -> String {
    let is_plain = name.chars().all(|own| own.is_ascii_lowercase() || own == '_') && !is_reserved(name);
    if is_plain { name.to_owned() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}

fn unused_files(policy: &Policy, source: &PolicySource) -> Vec<Diagnostic> {
    let is_one_file = source.is_file(source.path()) && !source.path().ends_with(FILE_NAME);
    if policy.language != Language::Acl || is_one_file {
        return Vec::new();
    }
    let files = acl::files(source).unwrap_or_default();
    let unused = files.iter().filter(|(_, is_read)| !is_read).map(|(path, _)| {
        Diagnostic::new(format!("nothing includes `{}`, so its rules have no effect", path.display()))
            .with_help("add an `include` for it, or remove it")
    });
    let is_same = |a: &Path, b: &Path| source.identity(a).ok() == source.identity(b).ok();
    let misnamed = files_below(source.folder()).into_iter().filter(|path| {
        path.to_string_lossy().to_lowercase().ends_with(".acl.txt")
            && !files.iter().any(|(read, _)| is_same(read, path))
    });
    let misnamed = misnamed.map(|path| {
        Diagnostic::new(format!("`{}` is not read, so its rules have no effect", path.display()))
            .with_help("take `.txt` off its name and include it, or remove it")
    });
    let own = source.folder().join(FILE_NAME);
    let settings = files.iter().filter(|(_, is_read)| *is_read).map(|(path, _)| path.with_file_name(FILE_NAME));
    let misplaced = settings.filter(|path| source.is_file(path) && !is_same(path, &own)).map(|path| {
        Diagnostic::new(format!("`{}` is not read, so its settings have no effect", path.display()))
            .with_help(format!("move them to `{}`", own.display()))
    });
    unused.chain(misnamed).chain(misplaced).collect()
}

fn stale_model(source: &PolicySource, live: Option<&Catalog>, edition: Edition) -> Vec<Diagnostic> {
    let stale = live.and_then(|live| match snapshot::read(source) {
        Ok(saved) => saved.filter(|saved| !snapshot::has_the_same_tables(saved, live, edition)).map(|_| {
            Diagnostic::new(format!("the tables in `{}` differ from the database's", snapshot::path(source).display()))
                .with_help("save it again with `rowguard model --save`")
        }),
        Err(damaged) => Some(damaged),
    });
    Vec::from_iter(stale)
}
