//! Lays out an `.acl` file. Only the space between tokens changes; line breaks within a rule are the author's.

use crate::text::is_line_end;
use std::sync::Arc;

use super::items::items;
use super::syntax::{Kind, Node};
use crate::text::{Diagnostic, SourceFile};

const INDENT: &str = "    ";

#[derive(Clone, Copy)]
struct Token<'a> {
    /// None for a comment.
    kind: Option<Kind>,
    text: &'a str,
    /// The kind of the item that it begins. Masks and defaults count as rules.
    begins: Option<Kind>,
    /// The space before it.
    gap: &'a str,
}

/// The file's text, laid out. A file that does not parse is an error.
pub(crate) fn format(file: &Arc<SourceFile>) -> Result<String, Diagnostic> {
    let before = tokens(file)?;
    let formatted = SourceFile::new(file.path.clone(), lay_out(&before));
    let same = |after: Vec<Token<'_>>| {
        after.iter().map(|token| (token.kind, token.text)).eq(before.iter().map(|token| (token.kind, token.text)))
    };
    if tokens(&formatted).is_ok_and(same) {
        return Ok(formatted.text.clone());
    }
    Err(Diagnostic::new(format!("formatting `{}` would change its meaning", file.path.display()))
        .with_help("the file is left as it is; please report it as a bug"))
}

fn tokens(file: &Arc<SourceFile>) -> Result<Vec<Token<'_>>, Diagnostic> {
    let (mut tokens, mut end) = (Vec::new(), 0);
    for item in items(file) {
        let item = item.map_err(|broken| broken.error)?;
        let mut begins = Some(if matches!(item.kind(), Kind::fill | Kind::mask) { Kind::rule } else { item.kind() });
        for leaf in leaves(item) {
            let range = leaf.span().range;
            let gap = take_comments(file.text.get(end..range.start).unwrap_or_default(), &mut tokens);
            tokens.push(Token { kind: Some(leaf.kind()), text: leaf.text(), begins: begins.take(), gap });
            end = range.end;
        }
    }
    take_comments(file.text.get(end..).unwrap_or_default(), &mut tokens);
    Ok(tokens)
}

fn leaves(node: Node<'_>) -> Vec<Node<'_>> {
    let has_no_space = matches!(node.kind(), Kind::path | Kind::principal | Kind::now | Kind::subject);
    if has_no_space || node.children().next().is_none() {
        vec![node]
    } else {
        node.children().flat_map(leaves).collect()
    }
}

/// Adds the comments in the text between two tokens, and returns the space after the last.
fn take_comments<'a>(mut between: &'a str, tokens: &mut Vec<Token<'a>>) -> &'a str {
    while let Some((gap, rest)) = between.find('/').and_then(|start| between.split_at_checked(start)) {
        let length = match rest.strip_prefix("/*") {
            Some(inner) => inner.find("*/").map(|end| end + "/**/".len()),
            None => rest.find(is_line_end),
        };
        let (text, after) = length.and_then(|length| rest.split_at_checked(length)).unwrap_or((rest, ""));
        tokens.push(Token { kind: None, text: text.trim_end(), begins: None, gap });
        between = after;
    }
    between
}

impl Token<'_> {
    fn line_breaks(&self) -> usize {
        self.gap.chars().filter(|c| is_line_end(*c)).count().min(2)
    }

    fn is_spaced_from(&self, previous: &Self, item: Option<Kind>) -> bool {
        match (previous.kind, self.kind) {
            (None, _) | (_, None) => true,
            (Some(Kind::open), _) | (_, Some(Kind::close | Kind::comma | Kind::semicolon | Kind::colon)) => false,
            (Some(Kind::colon), _) => item == Some(Kind::header),
            (Some(before), Some(Kind::open)) => !matches!(
                before,
                Kind::name
                    | Kind::kw_exists
                    | Kind::kw_count
                    | Kind::kw_keys
                    | Kind::kw_in_call
                    | Kind::kw_may
                    | Kind::kw_part
            ),
            _ => true,
        }
    }
}

fn depth_of(item: Option<Kind>) -> usize {
    usize::from(item == Some(Kind::rule))
}

fn lay_out(tokens: &[Token<'_>]) -> String {
    let mut layout = Layout::default();
    for run in tokens.split_inclusive(|token| token.kind.is_some()) {
        match run.last().filter(|token| token.kind.is_some()).map(|token| token.begins) {
            Some(None) => run.iter().for_each(|token| layout.within_item(token)),
            next => layout.between_items(run, next.flatten()),
        }
    }
    if layout.previous.is_some() { layout.text + "\n" } else { layout.text }
}

#[derive(Default)]
struct Layout<'a> {
    text: String,
    previous: Option<Token<'a>>,
    item: Option<Kind>,
    parentheses: usize,
}

impl<'a> Layout<'a> {
    fn put(&mut self, token: &Token<'a>, line_breaks: usize, depth: usize) {
        match (&self.previous, line_breaks) {
            (None, _) => {}
            (Some(previous), 0) => self.text.extend(token.is_spaced_from(previous, self.item).then_some(' ')),
            _ => self.text += &("\n".repeat(line_breaks) + &INDENT.repeat(depth)),
        }
        self.text += token.text;
        self.previous = Some(*token);
    }

    fn within_item(&mut self, token: &Token<'a>) {
        let after_comment = self.previous.is_some_and(|previous| previous.kind.is_none());
        let clings = matches!(token.kind, Some(Kind::semicolon | Kind::comma | Kind::colon)) && !after_comment;
        self.parentheses = self.parentheses.saturating_sub(usize::from(token.kind == Some(Kind::close)));
        let own =
            usize::from(self.item == Some(Kind::rule) || (self.parentheses == 0 && token.kind != Some(Kind::close)));
        self.put(
            token,
            if clings { 0 } else { token.line_breaks().min(1) },
            depth_of(self.item) + own + self.parentheses,
        );
        self.parentheses += usize::from(token.kind == Some(Kind::open));
    }

    /// The comments after one item, and the first token of the `next`.
    fn between_items(&mut self, run: &[Token<'a>], next: Option<Kind>) {
        let mut in_section = matches!(self.item, Some(Kind::rule | Kind::header));
        let mut needs_a_blank_line = next == Some(Kind::header) && run.iter().all(|token| token.line_breaks() < 2);
        let first = self.previous.is_none();
        for token in run {
            if token.kind.is_none() && token.line_breaks() == 0 {
                self.put(token, 0, 0);
                continue;
            }
            // An indented comment that follows a section without a blank line belongs to it.
            in_section &= token.kind.is_none() && token.line_breaks() < 2 && !token.gap.ends_with(is_line_end);
            let blank = !in_section && std::mem::take(&mut needs_a_blank_line) && !first;
            self.put(token, if blank { 2 } else { token.line_breaks().max(1) }, depth_of(next).max(in_section.into()));
        }
        self.item = next;
    }
}
