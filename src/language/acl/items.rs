//! Splits an `.acl` file into items with pest, and goes on after one that does not parse.

use std::sync::Arc;

use pest::Parser;
use pest::error::InputLocation;

use super::fault::explain;
use super::syntax::{Grammar, Kind, Node, begins_item, is_effect, tokens};
use crate::language::MAX_NESTING;
use crate::text::{Diagnostic, SourceFile};

/// An item that does not parse.
pub(super) struct Broken {
    pub error: Diagnostic,
    /// Whether it was a rule, so that the section around it still stands.
    pub was_rule: bool,
}

/// The file's includes, role declarations, defines, headers, rules, masks and defaults.
pub(super) fn items(file: &Arc<SourceFile>) -> Vec<Result<Node<'_>, Broken>> {
    if let Err(error) = check_nesting(file) {
        return vec![Err(Broken { error, was_rule: false })];
    }
    let (mut items, mut offset) = (Vec::new(), 0);
    loop {
        let rest = file.text.get(offset..).unwrap_or_default();
        match Grammar::parse(Kind::item, rest).map(|mut pairs| pairs.next()) {
            Ok(Some(pair)) if pair.as_rule() != Kind::EOI => {
                let end = pair.as_span().end();
                items.push(Ok(Node::new(pair, file, offset)));
                offset += end;
            }
            Ok(_) => return items,
            Err(error) => {
                let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
                let was_rule = tokens(&file.text, offset)
                    .next()
                    .is_some_and(|(_, first)| is_effect(first) || ["mask", "default"].contains(&first));
                items.push(Err(Broken { error: explain(&error, file, offset, offset + at), was_rule }));
                offset = resume(&file.text, offset, offset + at);
            }
        }
    }
}

/// The parser recurses once for each parenthesis.
fn check_nesting(file: &Arc<SourceFile>) -> Result<(), Diagnostic> {
    let mut depth = 0usize;
    for (at, token) in tokens(&file.text, 0) {
        depth = match token {
            "(" => depth + 1,
            ")" => depth.saturating_sub(1),
            ";" => 0,
            _ => depth,
        };
        if depth > MAX_NESTING {
            return Err(file.span(at..at + 1).error(format!("parentheses nest more than {MAX_NESTING} deep")));
        }
    }
    Ok(())
}

/// Where the next item begins, after the one from `start` failed at `fault`.
fn resume(text: &str, start: usize, fault: usize) -> usize {
    let mut previous = "";
    for (at, token) in tokens(text, start) {
        let rest = text.get(at..).unwrap_or_default();
        if rest.starts_with("/*") {
            break;
        }
        if at >= fault && !previous.is_empty() && previous != "." && begins_item(token, rest) {
            return at;
        }
        if at >= fault && (token == ";" || (previous, token) == (")", ":")) {
            return at + 1;
        }
        previous = token;
    }
    text.len()
}
