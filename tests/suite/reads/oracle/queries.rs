//! Fills the templates at random.

use super::dice::Dice;
use super::productions::{COMMON, FOR_SQLITE, POSTGRES, Productions, SQLITE, Templates};
use super::world::TABLES;

type Kind = fn(&Productions) -> Templates;

const JOINS: &[&str] = &["join", "join", "left join", "left join", "right join", "full join"];

pub fn statement(dice: &Dice, for_sqlite: bool) -> String {
    let writer = Writer { dice, for_sqlite, scope: Vec::new(), depth: 1 + dice.below(2) };
    let sql = writer.select(writer.template(|all| all.statements));
    if for_sqlite && dice.one_in(2) { sql.replace('$', "?").replace("'?'", "'$'") } else { sql }
}

#[derive(Clone)]
struct Writer<'a> {
    dice: &'a Dice,
    for_sqlite: bool,
    /// The row sources that expressions can name.
    scope: Vec<String>,
    /// How much further it may nest.
    depth: usize,
}

impl Writer<'_> {
    fn deeper(&self) -> Self {
        Self { depth: self.depth.saturating_sub(1), ..self.clone() }
    }

    fn seeing(&self, name: &str) -> Self {
        // Twice, so that the nearest source is the likeliest.
        Self { scope: [&self.scope[..], &[name.to_owned(), name.to_owned()]].concat(), ..self.clone() }
    }

    fn template(&self, kind: Kind) -> &'static str {
        self.dice.pick(&[kind(&COMMON), kind(if self.for_sqlite { &SQLITE } else { &POSTGRES })].concat())
    }

    fn either(&self, flat: Kind, nested: Kind) -> String {
        self.deeper().fill(self.template(if self.depth > 0 && self.dice.one_in(3) { nested } else { flat }))
    }

    fn respelled(&self, template: &str) -> String {
        let changes = if self.for_sqlite { FOR_SQLITE } else { &[] };
        changes.iter().fold(template.to_owned(), |text, (old, new)| text.replace(old, new))
    }

    /// SQLite has four ways to quote a name, and ignores case in all of them.
    fn spelled(&self, name: &str) -> String {
        if !self.for_sqlite || !self.dice.one_in(4) {
            return name.to_owned();
        }
        let (open, close) = self.dice.pick(&[("", ""), ("\"", "\""), ("[", "]"), ("`", "`"), ("'", "'")]);
        format!("{open}{}{close}", self.dice.pick(&[name, &name.to_uppercase()]))
    }

    fn fill(&self, template: &str) -> String {
        const HOLES: &[&str] =
            &["INT~", "TEST~", "INT", "TEST", "ROWS", "SOURCE", "TABLE", "JOIN", "@", "#", " ~ '", "~"];
        let own = if template.contains('~') { self.dice.name() } else { String::new() };
        let template = self.respelled(template);
        let (mut text, mut rest) = (String::new(), template.as_str());
        while let Some(at) = rest.find(|c: char| c.is_ascii_uppercase() || "@#~ ".contains(c)) {
            text += &rest[..at];
            let hole = HOLES.iter().copied().find(|hole| rest[at..].starts_with(hole)).unwrap_or(&rest[at..=at]);
            rest = &rest[at + hole.len()..];
            text += &match hole {
                "INT" => self.either(|all| all.integers, |all| all.nested_integers),
                "TEST" => self.either(|all| all.tests, |all| all.nested_tests),
                "INT~" | "TEST~" => self.seeing(&own).fill(hole.trim_end_matches('~')),
                "ROWS" => self.rows(),
                "SOURCE" if self.depth > 0 && self.dice.one_in(4) => format!("({})", self.deeper().rows()),
                "SOURCE" | "TABLE" => self.spelled(self.dice.pick(&TABLES)),
                "JOIN" => self.dice.pick(JOINS).to_owned(),
                "@" => self.spelled(&self.dice.pick(&self.scope)),
                "#" => self.dice.below(6).to_string(),
                "~" => self.spelled(&own),
                other => other.to_owned(),
            };
        }
        text + rest
    }

    fn rows(&self) -> String {
        if self.dice.one_in(2) {
            self.deeper().fill(self.template(|all| all.derived))
        } else {
            self.select(&format!("select {} FROM", self.template(|all| all.six_columns)))
        }
    }

    /// Fills a template in which `FROM` stands for a `FROM` clause and its `WHERE`.
    fn select(&self, template: &str) -> String {
        let Some((before, after)) = template.split_once("FROM") else { return self.fill(template) };
        let first = self.dice.name();
        let (mut from, mut inner) = (format!("from {} {first}", self.fill("SOURCE")), self.seeing(&first));
        let mut previous = first;
        for _ in 0..self.dice.below(2 + self.depth.min(1)) {
            let name = self.dice.name();
            from += &self.join(&inner, &previous, &name);
            (inner, previous) = (inner.seeing(&name), name);
        }
        for word in ["where", "and"].iter().take(self.dice.below(3)) {
            from += &format!(" {word} {}", inner.fill("TEST"));
        }
        format!("{}{from}{}", inner.fill(before), inner.fill(after))
    }

    /// Joins the source `name` to those that `left` sees, of which `previous` is the last.
    fn join(&self, left: &Self, previous: &str, name: &str) -> String {
        let (near, far) = self.dice.pick(&[("id", "up"), ("up", "id"), ("id", "id"), ("k", "k"), ("id", "s::int")]);
        let mut on = self.respelled(&format!("{previous}.{near} = {name}.{far}"));
        if self.dice.one_in(3) {
            on += &left.seeing(name).fill(" and TEST");
        }
        match self.dice.below(8) {
            0 | 1 if self.for_sqlite => {
                format!("{} {} {name} on {on}", self.dice.pick(&[",", " cross join"]), self.fill("SOURCE"))
            }
            0 => format!(" {} lateral ({}) {name} on {on}", self.dice.pick(&JOINS[..4]), left.deeper().rows()),
            1 => format!(" cross join lateral (select {}) {name}", left.fill(self.template(|all| all.six_columns))),
            _ => format!(" {} {name} on {on}", self.fill("JOIN SOURCE")),
        }
    }
}
