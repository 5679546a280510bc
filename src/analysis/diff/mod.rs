//! What a change to a policy does: who gains and who loses which permissions.
//!
//! The rules are compared for all principals and all rows that could exist. Rows in a database only illustrate.

mod edition;

use std::collections::BTreeSet;
use std::sync::Arc;

use super::audit::Progress;
use super::bdd::{ALWAYS, Formula, NEVER};
use super::database::AnyTransaction;
use super::fact::Fact;
use super::identity::Identities;
use super::partial::shows_more;
use super::persona::Persona;
use super::reason::{Reasoner, Survey};
use super::rows::Rows;
use super::target::{ANY_RESOURCE, Access, Target, overlaps};
use crate::model::Member;
use crate::policy::{ANONYMOUS, RuleList};
use crate::rule::{DomainId, Effect, Fill, Permissions, Subject};
use crate::sql::Expr;
use crate::text::PolicySource;
use crate::{Language, Policy, config};

const SAMPLES: usize = 5;
/// How many combinations of roles are named for one permission.
const MAX_COMBINATIONS: usize = 5;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Direction {
    Gain,
    Loss,
}

pub(crate) struct Change {
    pub persona: Persona,
    pub target: Target,
    pub direction: Direction,
    /// Whether it holds for every object, or stored rows show it.
    pub is_certain: bool,
    pub rows: Option<u64>,
    pub keys: Vec<String>,
}

pub(crate) struct Comparison {
    old: Survey,
    new: Survey,
    personas: Vec<Persona>,
}

impl Comparison {
    /// `principals` are reported on besides the roles and names in the rules.
    pub fn new(old: Arc<Policy>, new: Arc<Policy>, principals: Vec<Persona>) -> Self {
        let personas = [Persona::all_in(&[&old, &new]), principals].concat();
        Self { old: Survey::new(old), new: Survey::new(new), personas }
    }

    pub async fn changes(
        &self,
        mut database: Option<&mut AnyTransaction<'_>>,
        progress: Progress<'_>,
    ) -> sqlx::Result<Vec<Change>> {
        let mut targets = Target::all_in(&[&self.old.policy, &self.new.policy]);
        targets.extend(overlaps(&targets));
        let mut changes: Vec<_> = targets.iter().flat_map(|target| self.changes_to(target)).collect();
        drop_repetitions(&mut changes);
        changes.extend(self.changes_to_linking());
        let Some(database) = &mut database else { return Ok(changes) };
        let by_rules = changes.len();
        changes.extend(self.possible_changes_to_links(&targets, &changes));
        let count = changes.len();
        for (done, change) in changes.iter_mut().enumerate() {
            progress(done, count);
            self.count(change, database).await?;
        }
        let of_links = changes.split_off(by_rules);
        changes.extend(of_links.into_iter().filter(|change| change.is_certain));
        Ok(changes)
    }

    fn changes_to(&self, target: &Target) -> Vec<Change> {
        let [old, new] = [&self.old, &self.new].map(|survey| (survey, target.access(&survey.policy)));
        let mut reasoner = Reasoner::new();
        if outline(old.0, &old.1, &mut reasoner.identities) == outline(new.0, &new.1, &mut reasoner.identities) {
            return Vec::new();
        }
        let mut changes = Vec::new();
        for (direction, before, after) in [(Direction::Gain, &old, &new), (Direction::Loss, &new, &old)] {
            let [reached, permitted] = [Reasoner::reaches, Reasoner::permits].map(|permits| {
                let [before, after] = [before, after].map(|(survey, access)| permits(&mut reasoner, survey, access, 0));
                reasoner.bdd.without(after, before)
            });
            // A guard can be asked about a row that cannot be read. Of a field, only its own rules are news then.
            let (survey, access) = after;
            let own = access.path_rules.as_ref().filter(|_| target.member.is_some());
            let is_news = own.map_or(ALWAYS, |own| reasoner.decides(survey, own, access.permission, 0, Effect::Grant));
            let permitted = reasoner.bdd.and(permitted, is_news);
            let in_part = shows_more([before, after], &mut reasoner);
            let mut changed = [reached, in_part].into_iter().fold(permitted, |any, more| reasoner.bdd.or(any, more));
            if direction == Direction::Gain {
                let lifted = self.lifted_deny(target, [&old.1, &new.1], &mut reasoner);
                changed = reasoner.bdd.or(changed, lifted);
            }
            if old.1.falls_back_on_writing || new.1.falls_back_on_writing {
                let writes = self.writes_at_all(target, direction, &mut reasoner);
                changed = reasoner.bdd.and(changed, writes);
            }
            changes.extend(self.reported(target, direction, [changed, reached], &mut reasoner));
        }
        changes
    }

    /// A change for each persona for whom `changed` can hold. It is certain for those for whom `reached` always does.
    fn reported(
        &self,
        target: &Target,
        direction: Direction,
        [changed, reached]: [Formula; 2],
        reasoner: &mut Reasoner,
    ) -> Vec<Change> {
        let (unchanged, affected) = (reasoner.bdd.not(reached), self.affected(changed, target, reasoner));
        let change = |persona: Persona| {
            let viewpoint = persona.in_policy(&self.new.policy);
            let is_certain = reasoner.given(unchanged, &viewpoint, target) == NEVER && !reasoner.bdd.gave_up;
            Change { persona, target: target.clone(), direction, is_certain, rows: None, keys: Vec::new() }
        };
        affected.into_iter().map(change).collect()
    }

    /// Where a deny gives way to no rule, and that lets another grant through: to insert, or from a relation's far end.
    fn lifted_deny(&self, target: &Target, [old, new]: [&Access; 2], reasoner: &mut Reasoner) -> Formula {
        let policy = &self.new.policy;
        let denies = |reasoner: &mut Reasoner, survey, rules: &RuleList, permission| {
            reasoner.decides(survey, rules, permission, 0, Effect::Deny)
        };
        let lifted = |reasoner: &mut Reasoner, before: &RuleList, after: &RuleList| {
            let before = denies(reasoner, &self.old, before, old.permission);
            let after = denies(reasoner, &self.new, after, new.permission);
            reasoner.bdd.without(before, after)
        };
        let (model, table) = match policy.model.as_ref().zip(target.table) {
            // Without a model, any entity may have relations, or rules under another name.
            None if target.domain.starts_with("entity") => {
                let [before, after] = [old, new].map(|access| access.path_rules.as_ref().unwrap_or(&access.rules));
                return lifted(reasoner, before, after);
            }
            Some(found) if policy.knows_relations() && target.permission == "write" => found,
            _ => return NEVER,
        };
        let mut far_end_grants = NEVER;
        let is_meant =
            |relation| target.member.is_none_or(|member| member == Member::Relation(model.path_of(relation)));
        for relation in model[table].relations.iter().filter(|relation| is_meant(**relation)) {
            let far = policy.rules_of(model[*relation].to);
            let rules = far.path(model, Member::Relation(model.reverse(*relation))).or(&far.entity);
            for (rules, permission) in [(&rules, Permissions::WRITE), (&far.manager, Permissions::CREATE)] {
                let grants = reasoner.decides(&self.new, rules, permission, 1, Effect::Grant);
                far_end_grants = reasoner.bdd.or(far_end_grants, grants);
            }
        }
        let creates =
            reasoner.decides(&self.new, &policy.rules_of(table).manager, Permissions::CREATE, 0, Effect::Grant);
        let on_insert = match (&old.path_rules, &new.path_rules) {
            (Some(before), Some(after)) => lifted(reasoner, before, after),
            _ => NEVER,
        };
        let on_link = lifted(reasoner, &old.rules, &new.rules);
        let [on_insert, on_link] =
            [(on_insert, creates), (on_link, far_end_grants)].map(|(a, b)| reasoner.bdd.and(a, b));
        reasoner.bdd.or(on_insert, on_link)
    }

    /// The personas for whom the formula can hold. If it can for anyone at all, there is at least one.
    fn affected(&self, changed: Formula, target: &Target, reasoner: &mut Reasoner) -> Vec<Persona> {
        let (mut affected, mut left) = (Vec::new(), reasoner.feasible(changed));
        if left == NEVER && !reasoner.bdd.gave_up {
            return affected;
        }
        let given = |reasoner: &mut Reasoner, persona: &Persona| {
            reasoner.given(changed, &persona.in_policy(&self.new.policy), target)
        };
        let for_anyone = given(reasoner, &Persona::anyone_who_is(&[]));
        for persona in &self.personas {
            let own = given(reasoner, persona);
            let is_a_role = persona.subjects.as_ref().is_some_and(|subjects| !subjects.is_empty());
            if own != NEVER && !(is_a_role && own == for_anyone) && !reasoner.bdd.gave_up {
                left = without(left, persona, reasoner);
                affected.push(persona.clone());
            }
        }
        for _ in 0..MAX_COMBINATIONS {
            let holding =
                reasoner.bdd.example(left).into_iter().filter_map(|number| match reasoner.facts.get(number) {
                    Some(Fact::Is(subject)) => Some(subject.clone()),
                    _ => None,
                });
            let subjects = Vec::from_iter(holding.collect::<BTreeSet<_>>());
            if subjects.is_empty() || reasoner.bdd.gave_up {
                break;
            }
            let persona = Persona::anyone_who_is(&subjects);
            left = without(left, &persona, reasoner);
            affected.push(persona);
        }
        // Only the target of any type leaves every fact about the type open.
        let is_open = target.table.is_some() || target.domain != "resource" || target.object == ANY_RESOURCE;
        if reasoner.bdd.gave_up || affected.is_empty() && (is_open || self.new.policy.language == Language::Oidcproxy) {
            affected.push(Persona { label: "some principals".into(), ..Persona::anyone_who_is(&[]) });
        }
        affected
    }

    /// The rows of a link table follow their ends, though its own rules are the same.
    fn possible_changes_to_links(&self, targets: &[Target], changes: &[Change]) -> Vec<Change> {
        let Some(model) = &self.new.policy.model else { return Vec::new() };
        let mut possible = Vec::<Change>::new();
        for target in targets.iter().filter(|target| target.permission == "read" && target.member.is_none()) {
            let ends = target.table.and_then(|table| model[table].link).into_iter().flatten();
            let ends: Vec<_> = ends.map(|key| Some(model[key].parent)).collect();
            for change in changes
                .iter()
                .filter(|change| change.target.permission == "read" && ends.contains(&change.target.table))
            {
                if !changes.iter().chain(&possible).any(|known| known.target == *target && known.is_like(change)) {
                    let (persona, target) = (change.persona.clone(), target.clone());
                    possible.push(Change { persona, target, is_certain: false, keys: Vec::new(), ..*change });
                }
            }
        }
        possible
    }

    async fn count(&self, change: &mut Change, database: &mut AnyTransaction<'_>) -> sqlx::Result<()> {
        let Some((model, table)) = self.new.policy.model.as_ref().zip(change.target.counted_table()) else {
            return Ok(());
        };
        let mut rows = Rows::new(model, table);
        let [old, new] = [&self.old.policy, &self.new.policy].map(|policy| {
            let (viewpoint, access) = (change.persona.in_policy(policy), change.target.access(policy));
            (access.needs_a_grant && access.view.is_none() && viewpoint.has_one_count(&access))
                .then(|| rows.permitted(&viewpoint.login, &access))
        });
        let Some((old, new)) = old.zip(new) else { return Ok(()) };
        let (with, without) = if change.direction == Direction::Gain { (new, old) } else { (old, new) };
        let changed = Expr::all(vec![with, without.is("FALSE")]);
        let count = rows.count(changed.clone(), database).await?;
        change.rows = count;
        if count.is_some_and(|count| count > 0) {
            (change.is_certain, change.keys) = (true, rows.keys(changed, SAMPLES, database).await?);
        }
        Ok(())
    }

    /// Changes outside the rules, whose effect cannot be worked out.
    pub fn doubts(&self, sources: [&PolicySource; 2]) -> Vec<String> {
        let (old, new) = (self.old.policy.as_ref(), self.new.policy.as_ref());
        let [before, after] = sources.map(|source| {
            let file = source.read(&source.folder().join(config::FILE_NAME));
            file.ok().and_then(|file| file.text.parse::<toml::Table>().ok()).unwrap_or_default()
        });
        let settings =
            before.keys().chain(after.keys()).filter(|key| !["module", "domain", "edition"].contains(&key.as_str()));
        let changed = settings.filter(|key| before.get(*key) != after.get(*key));
        let mut doubts: BTreeSet<_> = changed.map(|key| format!("`{key}` changes in {}", config::FILE_NAME)).collect();

        if old.edition != new.edition && (new.model.is_none() || !new.knows_relations()) {
            doubts
                .insert("the edition changes, and only a policy in `.acl` with a model tells all that follows".into());
        }
        for (model, table) in new.model.iter().flat_map(|model| model.table_ids().map(move |table| (model, table))) {
            let [before, after] = [old, new].map(|policy| &policy.rules_of(table).fills);
            let value = |fill: Option<&Fill>| fill.map(|fill| format!("{:?}", fill.value));
            let changed = before.keys().chain(after.keys()).filter(|id| value(before.get(id)) != value(after.get(id)));
            let table = &model[table];
            doubts.extend(changed.map(|id| format!("the default of `{}.{}` changes", table.entity, table[*id].name())));
        }

        let mut identities = Identities::default();
        for set in old.policy_sets().filter(|set| !old.obligations_of(set).is_empty()) {
            let [before, after] = [old, new].map(|policy| {
                let obligations = policy.obligations_of(set).iter();
                obligations.map(|one| (&one.name, identities.of(&one.due, policy))).collect::<Vec<_>>()
            });
            if new.policy_sets().any(|other| other == set) && !before.iter().all(|one| after.contains(one)) {
                doubts.insert(format!("an obligation of `{set}` is gone, or is due in other cases"));
            }
        }
        let [before, after] = [old, new].map(|policy| {
            let sections = policy.named_sections();
            let named = sections.filter(|(domain, ..)| [DomainId::ENTITY, DomainId::ENTITY_MANAGER].contains(domain));
            let names = named.flat_map(|(domain, names, _)| names.iter().map(move |name| (domain, name.text.as_str())));
            names.filter(|(_, name)| !name.contains('*')).collect::<Vec<_>>()
        });
        let is_kept = |(domain, name): &(DomainId, &str)| {
            after.iter().any(|(own, other)| own == domain && crate::text::name::same(name, other))
        };
        doubts.extend(before.iter().filter(|named| !is_kept(named)).map(|(_, name)| {
            format!("`{name}` loses its rules; if it is a link table, its ends now decide. A model would tell")
        }));
        doubts.into_iter().collect()
    }
}

impl Change {
    fn is_like(&self, other: &Self) -> bool {
        self.direction == other.direction
            && self.persona.label == other.persona.label
            && self.target.permission == other.target.permission
    }
}

/// A change to a resource of any type says nothing new beside the same change to one type.
fn drop_repetitions(changes: &mut Vec<Change>) {
    let is_general = |change: &Change| change.target.domain == "resource" && change.target.object == ANY_RESOURCE;
    let (mut general, specific): (Vec<_>, Vec<_>) = std::mem::take(changes).into_iter().partition(is_general);
    general.retain(|change| change.is_certain || !specific.iter().any(|known| known.is_like(change)));
    changes.extend(specific.into_iter().chain(general));
}

/// The formula without the principals whom the persona stands for.
fn without(formula: Formula, persona: &Persona, reasoner: &mut Reasoner) -> Formula {
    let anonymous = [Subject::Principal(ANONYMOUS.into())];
    let subjects = match &persona.subjects {
        Some(subjects) => subjects.as_slice(),
        None if persona.principal.name().is_none() => &anonymous,
        None => return formula,
    };
    let covered = subjects.iter().fold(ALWAYS, |all, subject| {
        let is = reasoner.is(subject);
        reasoner.bdd.and(all, is)
    });
    reasoner.bdd.without(formula, covered)
}

/// Equal for two policies if they have the same rules on a target.
fn outline(survey: &Survey, access: &Access, identities: &mut Identities) -> String {
    let lists = [
        (Some(&access.rules), access.permission),
        (access.path_rules.as_ref(), access.permission),
        (access.row_rules.as_ref(), Permissions::READ),
        (Some(&access.rules).filter(|_| access.falls_back_on_writing), Permissions::WRITE),
    ];
    let mut lists: Vec<_> =
        lists.into_iter().map(|(rules, permission)| (rules.cloned().unwrap_or_default(), permission)).collect();
    let behind: BTreeSet<_> =
        lists.iter().flat_map(|(rules, own)| survey.policy.questions_behind(rules, *own)).collect();
    lists.extend(behind.into_iter().map(|(table, own)| (survey.policy.rules_of(table).entity.clone(), own)));
    let lists = lists.iter().map(|(rules, permission)| {
        let rules = rules.iter().filter(|rule| rule.permissions.contains(*permission));
        let rules = rules.map(|rule| {
            (rule.effect, &rule.mask, survey.audience(rule), identities.of(&rule.condition, &survey.policy))
        });
        rules.collect::<Vec<_>>()
    });
    format!("{:?} {:?}", (access.needs_a_grant, access.falls_back_on_writing, access.view), lists.collect::<Vec<_>>())
}
