//! Random views of edition 2. Each is made twice, on the real tables and on the copy, and queries read it in a table's place.

use super::dialect::Dialect;
use super::dice::Dice;
use super::world::TABLES;

/// Each has the columns of `A`, with a unique `id` as the queries expect. `B` is another table or view.
const DEFINITIONS: &[&str] = &[
    "select * from A",
    "select id, up, k, n, s, big from A where k < 3",
    "select id, k as up, up as k, n, s, big from A",
    "select id, up, k, n, s, big from A where 6 / n > 1 and cast(s as int) < 13",
    "select id, up, k, abs(10 / n) as n, s, big from A",
    "select a.id, a.up, b.k, a.n, b.s, a.big from A a join B b on b.id = a.up",
    "select a.id, a.up, b.k, b.n, a.s, b.big from A a left join B b on b.id = a.up and b.k > 0",
    "select a.id, a.up, a.k, a.n, a.s, a.big from A a where exists (select 1 from B b where b.id = abs(a.n) + 1)",
    "select id, up, k, (select max(b.n) from B b where b.k = a.k) as n, s, big from A a",
    "select min(id) as id, max(up) as up, k, max(n) as n, max(s) as s, max(big) as big from A group by k",
    "select distinct id, k as up, k, n, s, big from A",
    "select id, up, k, max(n) over (partition by up) as n, s, big from A",
    "select id, up, k, n, s, big from A order by id, up, k, n, s, big limit 4",
    "select id, up, k, n, s, big from A where id < 5 union all select id, up, k, n, s, big from B where id >= 5",
    "with w as (select * from A where up > 2) select id, up, k, n, s, big from w",
];

/// A view's own rules, the rows that they leave, and what they make of `n`.
const OWN_RULES: &[(&str, &str, &str)] = &[
    ("", "true", "n"),
    ("", "true", "n"),
    ("entity(V): deny access if k == 1;", "k is null or k <> 1", "n"),
    ("entity(V): grant access(read) if id > 3;", "id > 3", "n"),
    ("entityPath(V, n): deny access if k == 2;", "true", "(select n where k is null or k <> 2)"),
];

pub struct Views {
    pub rules: String,
    pub config: String,
    /// For the real tables' connection, and for that of the copy.
    pub setup: [String; 2],
}

impl Views {
    pub fn new<DB: Dialect>(dice: &Dice) -> Self {
        let (mut rules, mut setup, mut sources) =
            (String::new(), [String::new(), String::new()], TABLES.map(String::from).to_vec());
        for (schema, setup) in [DB::REAL, DB::COPY].into_iter().zip(&mut setup) {
            TABLES.iter().rev().for_each(|table| *setup += &format!("drop view if exists {schema}.{table}_view;"));
        }
        for table in TABLES {
            let (name, source) = (format!("{table}_view"), || &*sources[dice.below(sources.len())]);
            let first = if dice.one_in(4) { source() } else { table };
            let definition = dice.pick(DEFINITIONS).replace('A', first).replace('B', source());
            let (own, shown, n) = dice.pick(OWN_RULES);
            rules += &format!("{}\n", own.replace('V', &name));
            setup[0] += &format!("create view {}.{name} as {definition};", DB::REAL);
            setup[1] += &format!(
                "create view {}.{name} as select id, up, k, {n} as n, s, big from ({definition}) d where {shown};",
                DB::COPY
            );
            sources.push(name);
        }
        let types = |table| format!("entity.{table}_view.types = {{ id = 'integer', k = 'integer' }}\n");
        Self { rules, config: TABLES.map(types).concat(), setup }
    }
}

/// The query with views in the place of its tables. A view has no rowid.
pub fn through_views(sql: &str) -> String {
    if ["rowid", "oid"].iter().any(|name| sql.to_lowercase().contains(name)) {
        return sql.to_owned();
    }
    let words = sql.split_inclusive(|own: char| !own.is_alphanumeric() && own != '_');
    let replaced = |word: &str| {
        let name = word.trim_end_matches(|own: char| !own.is_alphanumeric() && own != '_');
        if TABLES.contains(&&*name.to_lowercase()) {
            word.replacen(name, &format!("{name}_view"), 1)
        } else {
            word.to_owned()
        }
    };
    words.map(replaced).collect()
}
