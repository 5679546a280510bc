//! Qlik Sense: the JSON export of its rules.

use std::collections::HashSet;
use std::sync::Arc;

use super::condition::Builder;
use crate::language::Input;
use crate::language::fragment::Fragment;
use crate::language::json::Json;
use crate::rule::{
    Condition, Domains, Effect, Loose, Origin, Path, Permissions, ResourceFilter, Rule, RuleSet, Syntax, Term, Verb,
};
use crate::text::{Diagnostic, Report, Span, name};

/// The keys that bear on what a rule grants.
const KEYS: &[&str] = &["rule", "resourceFilter", "actions", "ruleContext", "disabled", "category"];
/// The other keys of an export.
const IDLE_KEYS: &[&str] = &[
    "id",
    "name",
    "comment",
    "tags",
    "type",
    "version",
    "seedId",
    "privileges",
    "schemaPath",
    "createdDate",
    "modifiedDate",
    "modifiedByUserName",
    "impactSecurityAccess",
    "subcategory",
];
const ACTION_BITS: usize = 13;

pub(in crate::language) fn read_sense(input: &Input<'_>, domains: &mut Domains, report: &mut Report) -> RuleSet {
    domains.open_resources(super::ACTIONS);
    let files = input.json_files();
    if files.is_empty() {
        report.error(input.nothing_found("a Qlik Sense policy is a JSON file with an array of rules"));
    }
    let (mut rules, mut written) = (Vec::new(), 0);
    for path in files {
        let Some(file) = report.keep(input.source.read(&path)) else { continue };
        for entry in
            report.keep(Json::parse(&file).and_then(|json| json.items("an array of rules"))).unwrap_or_default()
        {
            written += 1;
            let rule = Exported::new(entry, report).and_then(|exported| exported.rule(input.preview, domains, report));
            rules.extend(report.keep(rule).flatten());
        }
    }
    RuleSet { written: Some(written), ..super::rule_set(rules) }
}

struct Exported<'a> {
    entries: Vec<(Fragment, Json<'a>)>,
    span: Span,
}

impl<'a> Exported<'a> {
    fn new(json: Json<'a>, report: &mut Report) -> Result<Self, Diagnostic> {
        let exported = Self { entries: json.entries("a rule, which is an object")?, span: json.span() };
        // An export has many keys that do not matter, but a misspelt `rule` would make the grant unconditional.
        let missing: Vec<_> = KEYS
            .iter()
            .filter(|key| !exported.entries.iter().any(|(own, _)| own.value.eq_ignore_ascii_case(key)))
            .collect();
        let mut seen = HashSet::new();
        for (key, _) in &exported.entries {
            if !seen.insert(key.value.to_ascii_lowercase()) {
                return Err(key.whole().error(format!("the key `{}` is there twice", key.value)));
            }
            let meant = if key.value.to_lowercase().starts_with("condition") { "rule" } else { &key.value };
            if let Some(help) = name::did_you_mean(meant, &missing) {
                return Err(key.whole().error(format!("unknown key `{}`", key.value)).with_help(help));
            }
            if !KEYS.iter().chain(IDLE_KEYS).any(|known| known.eq_ignore_ascii_case(&key.value)) {
                let warning = key.whole().error(format!("the key `{}` is ignored", key.value));
                report.warn(warning.with_help(format!("what a rule grants is set by {}", name::listed(KEYS, "and"))));
            }
        }
        Ok(exported)
    }

    fn get(&self, key: &str) -> Option<Json<'a>> {
        self.entries
            .iter()
            .find(|(own, value)| own.value.eq_ignore_ascii_case(key) && !value.is_null())
            .map(|(_, value)| *value)
    }

    fn required(&self, key: &str) -> Result<Json<'a>, Diagnostic> {
        self.get(key).ok_or_else(|| self.span.error(format!("this rule has no `{key}`")))
    }

    /// None for a rule that is sound but grants nothing.
    fn rule(&self, preview: bool, domains: &mut Domains, report: &mut Report) -> Result<Option<Rule>, Diagnostic> {
        let condition = self.condition(domains, report);
        let condition = report.keep(condition);
        let category = self
            .get("category")
            .map(|category| category.to::<String>("the name of a category, such as `Security`"))
            .transpose()?;
        if let Some(category) = category.filter(|category| !category.trim().eq_ignore_ascii_case("security")) {
            if let (Some(json), Some(help)) = (self.get("category"), name::did_you_mean(&category, ["Security"])) {
                return Err(json.span().error(format!("unknown category `{category}`")).with_help(help));
            }
            return Ok(None);
        }
        let parts = vec![self.filter(report)?, self.context()?, condition.unwrap_or(Condition::Constant(false))];
        let permissions = self.actions(domains, report)?;
        let disabled =
            self.get("disabled").map(|disabled| disabled.to("`true` or `false`")).transpose()?.unwrap_or(false);
        let span = self.get("name").map_or_else(|| self.span.clone(), Json::span);
        Ok((preview || !disabled).then(|| super::rule(Effect::Grant, permissions, Condition::All(parts), &span)))
    }

    fn condition(&self, domains: &mut Domains, report: &mut Report) -> Result<Condition, Diagnostic> {
        let Some(text) = self.get("rule").map(|rule| rule.text("a condition in a string")).transpose()? else {
            return Ok(Condition::Constant(true));
        };
        match (Builder { text: &text, domains, report, earlier_rules: None }).build()? {
            Some(parsed) => match parsed.actions.first() {
                Some(actions) => Err(actions.span.error("a Qlik Sense rule names its actions under `actions`")),
                None => Ok(parsed.condition),
            },
            None if text.value.trim().is_empty() => Ok(Condition::Constant(true)),
            None => Err(text
                .whole()
                .error("this condition is only a comment")
                .with_help("leave it empty if the rule is for everyone")),
        }
    }

    fn filter(&self, report: &mut Report) -> Result<Condition, Diagnostic> {
        let text = self.required("resourceFilter")?.text("a resource filter in a string")?;
        let span = text.whole();
        let mut items = Vec::new();
        for item in text.value.split(',').map(str::trim).filter(|item| !item.is_empty()) {
            if !item.contains(['*', '_']) {
                report.warn(
                    span.error(format!("no resource fits the filter `{item}`"))
                        .with_help(format!("write `{item}_*` for all of that type")),
                );
            }
            let pattern =
                ResourceFilter::compile(item).map_err(|cause| span.error(format!("invalid filter: {cause}")))?;
            items.push(Condition::Identifies(Arc::new(ResourceFilter {
                text: item.to_owned(),
                pattern: pattern.clone(),
                span: span.clone(),
            })));
            // A section of the console, such as `QmcSection_App`, is a transient object of that name.
            let name = Term::Field(Path::attribute("name", span));
            let named = Condition::attribute(
                name,
                Verb::Loose(Loose::Fits(Syntax::Wildcard, Some(vec![pattern]))),
                Term::NONE,
                span,
            );
            if item.to_lowercase().starts_with("qmcsection") {
                items.push(Condition::All(vec![Condition::resembles(Term::Kind, "TransientObject", span), named]));
            }
        }
        if items.is_empty() {
            return Err(span.error("the resource filter is empty").with_help("write `*` for all resources"));
        }
        Ok(Condition::Any(items))
    }

    fn context(&self) -> Result<Condition, Diagnostic> {
        const EXPECTED: &str = "0 or `BothQlikSenseAndQMC`, 1 or `QlikSenseOnly`, 2 or `QMCOnly`";
        let Some(json) = self.get("ruleContext") else { return Ok(Condition::Constant(true)) };
        let (span, context) = (json.span(), || Term::given(Origin::Environment, "context"));
        match span.text().trim_matches('"').to_lowercase().as_str() {
            "0" | "bothqliksenseandqmc" => Ok(Condition::Constant(true)),
            "1" | "qliksenseonly" => Ok(Condition::Any(vec![
                Condition::has_value(context(), &span).negate(),
                Condition::resembles(context(), "hub", &span),
            ])),
            "2" | "qmconly" => Ok(Condition::resembles(context(), "qmc", &span)),
            _ => Err(json.unexpected(EXPECTED)),
        }
    }

    fn actions(&self, domains: &mut Domains, report: &mut Report) -> Result<Permissions, Diagnostic> {
        let json = self.required("actions")?;
        let bits: u64 = json.to("a sum of action bits, such as 2 for read")?;
        if bits >> ACTION_BITS != 0 {
            report.warn(json.span().error("the bits above 4096 stand for no known action, and grant nothing"));
        }
        let mut named = ["create", "read", "update", "delete"]
            .iter()
            .chain(super::ACTIONS)
            .take(ACTION_BITS)
            .enumerate()
            .filter(|(bit, _)| bits >> bit & 1 == 1);
        named.try_fold(Permissions::default(), |all, (_, action)| Ok(all | domains.action(action)?))
    }
}
