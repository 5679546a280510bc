//! Builds sections, rules, masks, defaults and defines, and holds them to what their domain offers.

use super::condition::{condition, operand};
use super::depth;
use super::syntax::{Kind, Node};
use crate::rule::{
    Audience, Condition, Define, DomainId, Domains, Effect, Fill, Mask, Operand, Permissions, Rule, Section, Selector,
    Subject,
};
use crate::text::{Diagnostic, Report};

pub(super) fn section(header: &Node<'_>, domains: &Domains) -> Result<Section, Diagnostic> {
    let name = header.the(Kind::name)?;
    let domain = domains.find(name.text()).map_err(|error| error.at(&name.span()))?;
    let selector = |(place, selection)| {
        selector(&selection, domain == DomainId::ENTITY_PATH && place > 0 || !domain.is_about_entities())
    };
    let selectors: Vec<_> = header.all(Kind::selection).enumerate().map(selector).collect::<Result<_, _>>()?;
    if domain == DomainId::ENTITY_PATH && selectors.len() < 2 {
        return Err(header
            .span()
            .error("`entityPath` takes an entity and at least one field")
            .with_help("as in `entityPath(User, email):`"));
    }
    Ok(Section { domain, selectors, rules: Vec::new(), fills: Vec::new() })
}

fn selector(selection: &Node<'_>, is_no_entity: bool) -> Result<Selector, Diagnostic> {
    if let Some(with) = selection.child(Kind::kw_with).filter(|_| is_no_entity) {
        return Err(with
            .span()
            .error("only an entity can be selected by a field")
            .with_help("as in `entity(* with tenant_id):`"));
    }
    Ok(Selector {
        name: selection.the(Kind::selector)?.name(),
        with: selection.child(Kind::name).map(|field| field.name()),
    })
}

/// One with an error stands for a constant, so that its uses are not reported too.
pub(super) fn define(node: &Node<'_>, report: &mut Report) -> Option<Define> {
    let condition =
        report.keep(node.the(Kind::any).and_then(|body| depth::check(&body).and_then(|()| condition(&body))));
    Some(Define { name: node.child(Kind::name)?.name(), condition: condition.unwrap_or(Condition::Constant(true)) })
}

/// Adds a rule, mask or default to its section.
pub(super) fn add(node: &Node<'_>, section: &mut Section, domains: &Domains, report: &mut Report) {
    let misplaced = |what: &str, domain: &str, example: &str| {
        let error = node.span().error(format!("a {what} belongs in an `{domain}` section"));
        error.with_help(format!("put a header such as `{domain}({example}):` before it"))
    };
    match (node.kind(), section.domain) {
        (Kind::fill, DomainId::ENTITY) => section.fills.extend(report.keep(fill(node))),
        (Kind::fill, _) => report.error(misplaced("default", "entity", "User")),
        (Kind::mask, domain @ DomainId::ENTITY_PATH) => {
            let mask = report.keep(node.the(Kind::form).and_then(|form| mask(&form))).or(Some(Mask::Null));
            section.rules.push(Rule { permissions: Permissions::READ, mask, ..rule(node, domain, domains, report) });
        }
        (Kind::mask, _) => report.error(misplaced("mask", "entityPath", "User, email")),
        (_, domain) => section.rules.push(rule(node, domain, domains, report)),
    }
}

fn fill(node: &Node<'_>) -> Result<Fill, Diagnostic> {
    let given = node.the(Kind::operand)?;
    let value = operand(&given)?.filter(|value| !value.reads_the_row());
    let value =
        value.ok_or_else(|| given.span().error("a default is a literal, a value of the principal's or `now`"))?;
    Ok(Fill { field: node.the(Kind::name)?.name(), value, span: node.span() })
}

fn mask(form: &Node<'_>) -> Result<Mask, Diagnostic> {
    let Some(amount) = form.child(Kind::amount) else {
        return Ok(if let Some(Operand::Literal(value)) = operand(form)? { Mask::Literal(value) } else { Mask::Null });
    };
    let length = amount.text().parse::<u16>().map(usize::from);
    let length = length.map_err(|_| amount.span().error(format!("a length is a whole number up to {}", u16::MAX)))?;
    Ok(if form.the(Kind::kw_part)?.text().eq_ignore_ascii_case("first") {
        Mask::First(length)
    } else {
        Mask::Last(length)
    })
}

/// A part with an error is reported and left out, so that the rest of the rule is still checked.
fn rule(node: &Node<'_>, domain: DomainId, domains: &Domains, report: &mut Report) -> Rule {
    let effect = if node.text().starts_with("grant") { Effect::Grant } else { Effect::Deny };
    let permissions = node.child(Kind::permissions).map_or(domain.default_permissions(), |list| {
        let listed = list
            .all(Kind::permission)
            .filter_map(|permission| report.keep(permissions(&permission, effect, domain, domains)));
        listed.fold(Permissions::default(), |all, one| all | one)
    });
    let condition = node.child(Kind::clause).and_then(|node| report.keep(clause(&node, domain, domains)));
    Rule {
        effect,
        permissions,
        audience: node.child(Kind::audience).map_or(Audience::Except(Vec::new()), |node| audience(&node)),
        condition: condition.unwrap_or(Condition::Constant(true)),
        stop: node.child(Kind::stop).is_some(),
        mask: None,
        span: node.span(),
    }
}

fn permissions(
    node: &Node<'_>,
    effect: Effect,
    domain: DomainId,
    domains: &Domains,
) -> Result<Permissions, Diagnostic> {
    let name = node.the(Kind::name)?.text();
    let mut named: Vec<_> =
        node.all(Kind::name).skip(1).map(|argument| format!("{name}({})", argument.text())).collect();
    if named.is_empty() {
        match name {
            "access" if domain.has_access() => return Ok(Permissions::READ | Permissions::WRITE),
            "read" | "write" if domain.has_access() => {
                return Err(node
                    .span()
                    .error(format!("`{name}` is not a permission"))
                    .with_help(format!("did you mean `access({name})`?")));
            }
            "create" if domain == DomainId::ENTITY => {
                let error = node.span().error("the domain `entity` has no permission `create`");
                return Err(error.with_help("put the rule in an `entityManager` section"));
            }
            _ => named.push(name.to_owned()),
        }
    }
    let found = named
        .iter()
        .try_fold(Permissions::default(), |all, name| domains[domain].permission(name).map(|one| all | one));
    match (effect, found.map_err(|error| error.at(&node.span()))?) {
        (Effect::Deny, Permissions::READ) if domain.has_access() => Err(node
            .span()
            .error("`deny access(read)` is not allowed: what cannot be read cannot be written")
            .with_help("write `deny access`")),
        (Effect::Grant, Permissions::WRITE) if domain.has_access() => Err(node
            .span()
            .error("`grant access(write)` is not allowed: what can be written can be read")
            .with_help("write `grant access`")),
        (_, found) => Ok(found),
    }
}

fn audience(node: &Node<'_>) -> Audience<Subject> {
    let subject = |subject: Node<'_>| {
        let name = subject.child(Kind::role_name)?.unquoted();
        Some(if subject.child(Kind::ampersand).is_some() { Subject::Principal(name) } else { Subject::Role(name) })
    };
    let subjects = node.all(Kind::subject).filter_map(subject).collect();
    if node.child(Kind::kw_to).is_some() { Audience::Only(subjects) } else { Audience::Except(subjects) }
}

fn clause(node: &Node<'_>, domain: DomainId, domains: &Domains) -> Result<Condition, Diagnostic> {
    if !domains[domain].conditions {
        return Err(node.span().error(format!("the domain `{}` has no conditions", domains[domain].name)));
    }
    if let Some(may) = node.descendants().find(|part| part.kind() == Kind::may && !domain.has_access()) {
        return Err(may
            .span()
            .error(format!("`may` asks about rows, and the domain `{}` has none", domains[domain].name)));
    }
    depth::check(node)?;
    let condition = condition(&node.the(Kind::any)?)?;
    Ok(if node.child(Kind::kw_unless).is_some() { condition.negate() } else { condition })
}
