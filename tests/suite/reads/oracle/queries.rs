//! Random queries whose result does not depend on the plan.
//!
//! Every row source has the columns `id, up, k, n, s, big`. On the copy `n` is never 0, `s` is a number and `big`
//! is small, so the divisions and casts in here fail only if they meet something hidden.
//!
//! In a template, `@` stands for a row source in scope, `#` for a small number, `INT` for an integer expression,
//! `TEST` for a condition, `ROWS` for a query with those six columns, and `SOURCE` for a table or subquery. `~` is a
//! name that the template introduces. `INT` and `TEST` see it when they are written `INT~` and `TEST~`.

use super::dice::Dice;
use super::world::TABLES;

const INTEGERS: &[&str] = &[
    "@.id",
    "@.id",
    "@.up",
    "@.up",
    "@.k",
    "@.k",
    "@.n",
    "#",
    "$1",
    "(10 / @.n)",
    "@.s::int",
    "(@.id % @.n)",
    "(@.s::int - 8)",
    "coalesce(@.k, 10 / @.n)",
    "length(@.s)",
    "@.big::int",
    "(4 / $1)",
];

const NESTED_INTEGERS: &[&str] = &[
    "(INT + INT)",
    "case when TEST then INT else INT end",
    "nullif(INT, #)",
    "greatest(INT, INT)",
    "(select count(*)::int from SOURCE ~ where TEST~)",
    "(select max(10 / ~.n) from SOURCE ~ where ~.up = @.id)",
    "(select ~.k from TABLE ~ where ~.id = INT)",
    "(select INT~ from SOURCE ~ where TEST~ order by 1 limit 1)",
    "(to_jsonb(@) ->> 's')::int",
];

const TESTS: &[&str] = &[
    "INT = INT",
    "INT <> INT",
    "INT <= INT",
    "INT > #",
    "@.id = #",
    "@.id = @.up",
    "@.k = @.k",
    "@.id > $1",
    "10 / @.n > 1",
    "@.s::int > 8",
    "@.s::int = 10",
    "@.n is not null",
    "@.s is null",
    "INT in (1, 2, INT)",
    "INT between 1 and INT",
    "@.s like '1%'",
    "@.s like $2",
    "@.id = any($3)",
    "@.big = any($3)",
    "@.big > $4",
    "@.big > 1.5::float8",
    "@.big < sqrt(@.id)",
    "coalesce(@.big, 1::float8) > 1",
    "INT is distinct from INT",
    "(@.k, @.n) < (INT, INT)",
    "@.s ~ '^1'",
    "@ is not null",
];

const NESTED_TESTS: &[&str] = &[
    "(TEST or TEST)",
    "(TEST or TEST)",
    "(TEST and TEST)",
    "not (TEST or TEST)",
    "(TEST) is not false",
    "exists (select from SOURCE ~ where ~.up = @.id and TEST~)",
    "exists (select from SOURCE ~ where TEST~)",
    "not exists (select from SOURCE ~ where ~.id = INT and TEST~)",
    "INT in (select INT~ from SOURCE ~)",
    "@.id in (select ~.up from SOURCE ~ where TEST~)",
    "INT not in (select INT~ from SOURCE ~ where TEST~)",
    "INT >= all (select ~.k from SOURCE ~ where TEST~)",
    "@.id = any (array(select INT~ from SOURCE ~))",
    "(@.k, @.n) in (select ~.k, 5 / ~.n from SOURCE ~)",
    "(@.k, @.n) >= (select min(~.k), min(10 / ~.n) from SOURCE ~)",
    "@.id::float8 in (select ~.big from SOURCE ~)",
];

const SIX_COLUMNS: &[&str] = &[
    "@.*",
    "@.id, @.up, @.k, @.n, @.s, @.big",
    "@.id, INT as up, INT as k, @.n, @.s, @.big",
    "@.id, @.up, 10 / @.n as k, 10 / @.n as n, (@.s::int + 1)::text as s, @.big + 1 as big",
];

const DERIVED: &[&str] = &[
    "(ROWS) union all (ROWS)",
    "(ROWS) union (ROWS)",
    "(ROWS) except (ROWS)",
    "(ROWS) intersect all (ROWS)",
    "table TABLE",
    "select * from SOURCE ~ order by INT~ + 0, 1, 2, 3, 4, 5, 6 limit 6",
    "select distinct on (~.k) * from SOURCE ~ order by ~.k, 1, 2, 4, 5, 6",
    "select ~.id, ~.up, (rank() over (order by 10 / ~.n))::int as k, ~.n, ~.s, ~.big from SOURCE ~",
    "select min(~.id) as id, max(~.up) as up, count(*)::int as k, ~.n, ~.s, min(~.big) as big from SOURCE ~ group by ~.n, ~.s",
    "with ~ as (ROWS) select * from ~ where TEST~",
    "with ~ as materialized (ROWS) select * from ~ where TEST~",
    "with doc as (select * from doc ~ where TEST~), team as (table doc) select * from (ROWS) other",
    "with recursive walk as (select * from TABLE where id < 4 union select ~.* from walk join TABLE ~ on ~.up = walk.id and TEST~) table walk",
    "select id, ~.up, ~.k, ~.n, other.s, other.big from SOURCE ~ JOIN SOURCE other using (id)",
    "select id, up, k, n, s, big from SOURCE ~ natural JOIN SOURCE other",
    "select id, up, k, n, s, big from SOURCE ~ JOIN (select 10 / n as k from TABLE where id < 5) other using (k)",
    "select a as id, b as up, k, n, s, big from TABLE ~ (a, b) where 10 / n > 1",
];

const STATEMENTS: &[&str] = &[
    "select * FROM",
    "select @.id, INT, INT as x FROM",
    "select @.id, INT FROM order by INT + 0",
    "select distinct INT, @.s FROM",
    "select count(*), sum(INT + @.id), max(10 / @.n) filter (where TEST) FROM",
    "select INT + 0, count(@.s), sum(@.s::int) FROM group by 1",
    "select ~.n, count(*) from SOURCE ~ where TEST~ group by ~.n having 10 / ~.n > 1 and count(*) > 0",
    "select ~.n, count(*) from SOURCE ~ group by ~.n having not (count(*) > 3 or 10 / ~.n < 3)",
    "select ~.n from SOURCE ~ group by ~.n having 10 / ~.n between 2 and 9 * count(*)",
    "select ~.k, 10 / ~.n, count(*) from SOURCE ~ where TEST~ group by rollup (~.k, 10 / ~.n)",
    "select ~.*, count(other.id) from doc ~ left join SOURCE other on other.up = ~.id where TEST~ group by ~.id",
    "select @.id, sum(@.s::int) over (partition by INT + 0 order by 10 / @.n) FROM",
    "select to_jsonb(@), row_to_json(@)::text, @::text FROM",
    "select ~ from TABLE ~ where TEST~",
    "select @.id, @.k, INT FROM order by 1, 2, 3 limit 4 offset 1",
    "select * from doc ~ where TEST~ for share",
    "select 10 / (@.k - 3) FROM",
    "ROWS",
];

const JOINS: &[&str] = &["join", "join", "left join", "left join", "right join", "full join"];

pub fn statement(dice: &Dice) -> String {
    Writer { dice, scope: Vec::new(), depth: 1 + dice.below(2) }.select(dice.pick(STATEMENTS))
}

#[derive(Clone)]
struct Writer<'a> {
    dice: &'a Dice,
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

    fn either(&self, flat: &[&str], nested: &[&str]) -> String {
        if self.depth > 0 && self.dice.one_in(3) {
            self.deeper().fill(self.dice.pick(nested))
        } else {
            self.deeper().fill(self.dice.pick(flat))
        }
    }

    fn fill(&self, template: &str) -> String {
        const HOLES: &[&str] =
            &["INT~", "TEST~", "INT", "TEST", "ROWS", "SOURCE", "TABLE", "JOIN", "@", "#", " ~ '", "~"];
        let own = if template.contains('~') { self.dice.name() } else { String::new() };
        let (mut text, mut rest) = (String::new(), template);
        while let Some(at) = rest.find(|c: char| c.is_ascii_uppercase() || "@#~ ".contains(c)) {
            text += &rest[..at];
            let hole = HOLES.iter().copied().find(|hole| rest[at..].starts_with(hole)).unwrap_or(&rest[at..=at]);
            rest = &rest[at + hole.len()..];
            text += &match hole {
                "INT" => self.either(INTEGERS, NESTED_INTEGERS),
                "TEST" => self.either(TESTS, NESTED_TESTS),
                "INT~" | "TEST~" => self.seeing(&own).fill(hole.trim_end_matches('~')),
                "ROWS" => self.rows(),
                "SOURCE" if self.depth > 0 && self.dice.one_in(4) => format!("({})", self.deeper().rows()),
                "SOURCE" | "TABLE" => self.dice.pick(&TABLES).to_owned(),
                "JOIN" => self.dice.pick(JOINS).to_owned(),
                "@" => self.dice.pick(&self.scope),
                "#" => self.dice.below(6).to_string(),
                "~" => own.clone(),
                other => other.to_owned(),
            };
        }
        text + rest
    }

    fn rows(&self) -> String {
        if self.dice.one_in(2) {
            self.deeper().fill(self.dice.pick(DERIVED))
        } else {
            self.select(&format!("select {} FROM", self.dice.pick(SIX_COLUMNS)))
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
        let mut on = format!("{previous}.{near} = {name}.{far}");
        if self.dice.one_in(3) {
            on += &left.seeing(name).fill(" and TEST");
        }
        match self.dice.below(8) {
            0 => format!(" {} lateral ({}) {name} on {on}", self.dice.pick(&JOINS[..4]), left.deeper().rows()),
            1 => format!(" cross join lateral (select {}) {name}", left.fill(self.dice.pick(SIX_COLUMNS))),
            _ => format!(" {} {name} on {on}", self.fill("JOIN SOURCE")),
        }
    }
}
