//! Warns of roles and attributes that are valid, but unlikely to mean what they seem to.

use std::collections::HashMap;

use super::syntax::{Kind, Node};
use crate::text::{Diagnostic, Report, name};

#[derive(Default)]
pub(super) struct OddNames {
    /// The first spelling of each role, by its lower case.
    roles: HashMap<String, String>,
}

impl OddNames {
    pub fn check(&mut self, item: &Node<'_>, report: &mut Report) {
        for node in item.descendants() {
            let warning = match node.kind() {
                Kind::role_name if item.kind() == Kind::role => self.role(&node),
                Kind::subject if node.child(Kind::ampersand).is_none() => {
                    node.child(Kind::role_name).and_then(|role| self.role(&role))
                }
                Kind::principal => misspelt_attribute(&node),
                Kind::comparison => roles_against_null(&node),
                _ => None,
            };
            warning.into_iter().for_each(|warning| report.warn(warning.of_kind("odd-name")));
        }
    }

    fn role(&mut self, node: &Node<'_>) -> Option<Diagnostic> {
        let role = node.unquoted();
        let first = self.roles.entry(role.to_lowercase()).or_insert_with(|| role.clone());
        let (fault, help) = if role.eq_ignore_ascii_case("anonymous") {
            ("is not the anonymous principal".into(), "write `&anonymous`")
        } else if role.contains('*') {
            ("is no pattern".into(), "list the roles; a rule without `to` is for everyone")
        } else if role.contains(',') && !role.contains('=') {
            // With `=` it is a directory's name for a group, as in `cn=staff,dc=example`.
            ("is one role, not several".into(), "put the commas outside the quotes")
        } else if role.trim() != role {
            ("starts or ends with a space".into(), "take the space out")
        } else if *first != role {
            (format!("is not the role `{first}`"), "roles mind case; spell both alike")
        } else {
            return None;
        };
        Some(node.span().error(format!("the role `{role}` {fault}")).with_help(help))
    }
}

fn misspelt_attribute(principal: &Node<'_>) -> Option<Diagnostic> {
    let key = principal.children().next()?.text();
    let meant = ["user_id", "name"].into_iter().find(|own| *own != key && name::same(own, key))?;
    let warning = principal.span().error(format!("`principal.{key}` is an attribute, and not `principal.{meant}`"));
    Some(warning.with_help(format!("the principal's names match exactly; write `principal.{meant}`")))
}

/// Any other comparison with an absent attribute counts against the principal.
fn roles_against_null(comparison: &Node<'_>) -> Option<Diagnostic> {
    let operand = |kind| comparison.all(Kind::operand).find_map(|operand| operand.child(kind));
    let principal = operand(Kind::null).and(operand(Kind::principal))?;
    let key = principal.children().next()?.text();
    ["role", "roles"].iter().any(|word| name::same(word, key)).then(|| {
        let warning =
            principal.span().error(format!("`principal.{key}` is an attribute, and not the principal's roles"));
        warning.with_help("test roles with `to` and `except`")
    })
}
