//! The table `extra`, which has what the queried tables lack: arrays, JSON, patterns and a polymorphic key.
//!
//! What its array and its JSON hold stands in plain columns too, for the conditions in SQL to read.

use super::dialect::Dialect;
use super::dice::Dice;

pub const CONFIG: &str = "
    entity.extra.types.ids = 'integer[]'
    entity.extra.relations.relHome = { to = 'org', columns = ['target'], when = { kind = 'org' }, reverse = 'relGuest' }";

/// Each in `.acl`, and in SQL on the row `@`, where null is unknown.
pub const CONDITIONS: &[(&str, &str)] = &[
    ("principal.user_id in ids", "coalesce(2 in (@.first, @.second), false)"),
    ("ids in principal.ks", "coalesce(@.first < 2 or @.second < 2, false)"),
    ("this.k in ids", "coalesce(r.k in (@.first, @.second), false)"),
    ("count(ids) == 2", "(@.first is not null and @.second is not null)"),
    (
        "meta.a.b == principal.user_id",
        "case when not @.is_odd then coalesce(coalesce(@.number, cast(@.word as int)) = 2, false) end",
    ),
    ("meta.a.b > 1", "case when not @.is_odd and @.word is null then coalesce(@.number > 1, false) end"),
    (
        "meta.a.b != this.k",
        "case when not @.is_odd and @.word is null then @.number is null or @.number is distinct from r.k end",
    ),
    ("meta.a.b == null", "(not @.is_odd and @.number is null and @.word is null)"),
    ("principal.user_id in meta.list", "coalesce(2 in (@.first, @.second), false)"),
    ("name glob principal.patterns", "coalesce(@.name in ('ab', 'a%', 'abc'), false)"),
    ("name glob pattern", "coalesce(@.pattern = @.name or @.pattern = '?b' and @.name in ('ab', 'Ab'), false)"),
    (
        "relHome.k > 0",
        "exists (select 1 from {real}.org o where @.kind = 'org' and cast(o.id as text) = @.target and o.k > 0)",
    ),
];

pub fn schema<DB: Dialect>() -> String {
    let ids = DB::either("int[]", "text");
    format!(
        "create table extra (id int primary key, ids {ids}, first int, second int, meta jsonb, number int, word text, is_odd bool,
             name text, pattern text, kind text, target text);"
    )
}

pub fn row<DB: Dialect>(dice: &Dice, id: usize) -> String {
    let [first, second] = [(); 2].map(|()| dice.pick(&["0", "1", "2", "3", "null"]));
    let ids = DB::either(format!("{{{first},{second}}}"), format!("[{first},{second}]"));
    let (value, plainly) = dice.pick(&[
        ("2", "2, null, false"),
        ("2.0", "2, null, false"),
        ("1", "1, null, false"),
        ("\"2\"", "null, '2', false"),
        ("\"3\"", "null, '3', false"),
        ("null", "null, null, false"),
        ("[2]", "null, null, true"),
    ]);
    format!(
        r#"({id}, '{ids}', {first}, {second}, '{{"a": {{"b": {value}}}, "list": [{first}, {second}]}}', {plainly}, {}, {}, {}, '{}')"#,
        dice.pick(&["'ab'", "'Ab'", "'a%'", "'abc'", "'b'", "null"]),
        dice.pick(&["'?b'", "'a%'", "'[ab]'", "'b'", "null"]),
        dice.pick(&["'org'", "'org'", "'team'", "null"]),
        dice.pick(&["1", "2", "3", "03", "x"]),
    )
}

/// A mask on `name`, and what it shows of the row `r`.
pub fn mask(dice: &Dice) -> (&'static str, &'static str) {
    dice.pick(&[
        ("last(1)", "case length(r.name) when 2 then '****' || substr(r.name, 2) when 3 then '****c' else '****' end"),
        ("first(2)", "case r.name when 'abc' then 'ab****' else '****' end"),
    ])
}

pub fn query(dice: &Dice) -> String {
    let queries = [
        "select id, name from extra",
        "select id from extra where name like 'ab%' or name = 'b'",
        "select name, count(*) from extra group by name",
        "select e.id, o.id from extra e join org o on o.k = length(e.name) - 4",
    ];
    dice.pick(&queries).into()
}
