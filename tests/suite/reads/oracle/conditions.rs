//! Random conditions, each in `.acl` and in SQL whose null is unknown. The rule's own row is `r`.

use super::dice::Dice;
use super::extra;
use super::world::TABLES;

const CHAIN: usize = 4;

pub struct Conditions<'c> {
    pub dice: &'c Dice,
    /// The schema of the real tables.
    pub real: &'c str,
    /// The tables before this one have their decisions in `decided`.
    pub undecided: usize,
}

/// Whether the condition holds for some of the rows.
pub fn some(rows: &str, condition: &str) -> String {
    format!(
        "(select case max(v) when 2 then true when 1 then null else false end
          from (select case {condition} when true then 2 when false then 0 else 1 end as v from {rows}) each_row)"
    )
}

impl Conditions<'_> {
    /// What the rules on the table have said of the row with this id.
    pub fn decided(&self, table: usize, id: &str) -> String {
        some(&format!("{}.decided d where d.place = {table} and d.id = {id}", self.real), "d.granted")
    }

    pub fn on(&self, table: usize, row: &str, depth: usize) -> (String, String) {
        let (dice, real, alias) = (self.dice, self.real, &format!("{row}r"));
        let neighbours = [
            (table > 0 && table < CHAIN).then(|| (table - 1, "id", "up")),
            (table + 1 < CHAIN).then_some((table + 1, "up", "id")),
        ];
        let neighbours: Vec<_> = neighbours.into_iter().flatten().collect();
        let (acl, rows, other) = match if depth == 0 { 0 } else { dice.below(14) } {
            1 => {
                let (acl, sql) = self.on(table, row, depth - 1);
                return (format!("not ({acl})"), format!("(not {sql})"));
            }
            2..=4 => {
                let word = dice.pick(&["or", "or", "and"]);
                let (a, b) = (self.on(table, row, depth - 1), self.on(table, row, depth - 1));
                return (format!("({} {word} {})", a.0, b.0), format!("({} {word} {})", a.1, b.1));
            }
            5..=8 if !neighbours.is_empty() => {
                let (other, far, near) = dice.pick(&neighbours);
                let (name, relation) = (TABLES[other], format!("rel{}", TABLES[other].to_uppercase()));
                if other < self.undecided && dice.one_in(2) {
                    let rows = format!("{real}.{name} {alias} where {alias}.{far} = {row}.{near}");
                    return (
                        format!("may(read, {relation})"),
                        some(&rows, &self.decided(other, &format!("{alias}.id"))),
                    );
                }
                (format!("{relation} where"), format!("{alias}.{far} = {row}.{near}"), other)
            }
            9 | 10 => {
                let (relation, far, near) = dice.pick(&[("relAbove", "id", "up"), ("relBelow", "up", "id")]);
                let pairs = format!(
                    "{real}.reach where place = {table} and {} = {row}.id",
                    if far == "id" { "low" } else { "high" }
                );
                let reached =
                    format!("{alias}.id in (select {} from {pairs})", if near == "up" { "high" } else { "low" });
                (format!("{relation}* where"), reached, table)
            }
            11 => {
                let other = dice.below(TABLES.len());
                (format!("{} where k == this.k and", TABLES[other].to_uppercase()), format!("{alias}.k = r.k"), other)
            }
            12 | 13 => {
                let (acl, sql) = dice.pick(extra::CONDITIONS);
                let (relation, joins) =
                    dice.pick(&[("relOwn", "@.id = ~.id"), ("relTyped", "@.id = ~.up and ~.k = 1")]);
                let sql = some(&format!("{real}.extra @ where {joins}"), sql).replace('@', alias).replace('~', row);
                return (format!("exists({relation} where {acl})"), sql.replace("{real}", real));
            }
            _ => return self.simple(table, row),
        };
        let ((inner, sql), rows) =
            (self.on(other, alias, depth - 1), format!("{real}.{} {alias} where {rows}", TABLES[other]));
        if dice.one_in(5) {
            let count = format!(
                "(select case when count(v) = count(*) then count(nullif(v, false)) end from (select {sql} as v from {rows}) each_row)"
            );
            return (format!("count({acl} {inner}) > 1"), format!("({count} > 1)"));
        }
        (format!("exists({acl} {inner})"), some(&rows, &sql))
    }

    fn simple(&self, table: usize, row: &str) -> (String, String) {
        if row != "r" && table < self.undecided && self.dice.one_in(3) {
            return ("may(read)".into(), self.decided(table, &format!("{row}.id")));
        }
        if self.dice.one_in(25) {
            return ("k == principal.missing".into(), "cast(null as bool)".into());
        }
        let (acl, sql) = self.dice.pick(&[
            ("k != principal.user_id", "@.k is distinct from 2"),
            ("k == principal.user_id", "@.k = 2"),
            ("k in principal.ks", "@.k in (0, 1)"),
            ("k > 0", "@.k > 0"),
            ("id < 8", "@.id < 8"),
            ("id > principal.user_id", "@.id > 2"),
            ("KEYS(1, 2, 4, 6, 9)", "@.id in (1, 2, 4, 6, 9)"),
            ("k != null", "@.k is not null"),
            ("k <= this.k", "@.k <= r.k"),
            ("exists(principal.grants where k == this.k or last < this.id)", "r.k in (1, 3) or r.id > 6"),
            ("positive", "@.k > 0"),
        ]);
        (acl.into(), format!("coalesce({}, false)", sql.replace('@', row)))
    }
}
