//! `rowguard query` and `rowguard sql`

use serde_json::{Value, json};

use super::{Folder, assert_fails, assert_prints};
use crate::support::{Database, Run, rows};

const NOTES: &str = r#"
    create table note (id int primary key, owner text, title text, price numeric, done bool, extra jsonb, tags text[]);
    insert into note values
        (1, 'kim', 'a, "b"', 1.50, true, '{"k": [1]}', '{x,y}'), (2, 'kim', e'two\nlines', 'NaN', false, null, null),
        (3, 'lee', '', null, null, null, '{}'), (4, 'o''hara', '\.', -2, true, null, null);"#;
const RULES: &str = "
    entity(Note):
        grant access(read) to reader;
        grant access if owner == principal.name or pk in principal.shared or pk == principal.user_id;";

struct Shell {
    database: Database,
    folder: Folder,
}

impl Shell {
    async fn new() -> Self {
        Self { database: Database::new(NOTES).await, folder: Folder::new(RULES) }
    }

    /// `options` are separated by spaces; the statement comes by standard input.
    fn run(&self, options: &str, sql: &str) -> Run {
        let url = self.database.url();
        self.folder.run(&options.split(' ').chain(["--database", &url, "-"]).collect::<Vec<_>>(), sql)
    }
}

#[tokio::test]
async fn the_options_make_the_principal() {
    let shell = Shell::new().await;
    let sql = "\u{feff}-- ids\r\nselect id from note order by id;\r\n";
    assert_prints(shell.run("query --format csv", sql), 0, "id\n");
    assert_prints(shell.run("query --format csv --as kim", sql), 0, "id\n1\n2\n");
    let options = "--as o'hara --user-id 1 --attr shared=[3]";
    assert_prints(shell.run(&format!("query --format csv {options}"), sql), 0, "id\n1\n3\n4\n");
    assert_eq!(rows(&shell.database.pool, &shell.run(&format!("sql {options}"), sql).stdout).await, "1; 3; 4");
}

#[tokio::test]
async fn rows_print_in_each_format() {
    let shell = Shell::new().await;
    let sql = "select id, title, price, done, extra, tags from note order by id";
    // What `psql --csv` prints.
    let csv = "id,title,price,done,extra,tags\n1,\"a, \"\"b\"\"\",1.50,t,\"{\"\"k\"\": [1]}\",\"{x,y}\"\n\
               2,\"two\nlines\",NaN,f,,\n3,,,,,{}\n4,\"\\.\",-2,t,,\n";
    assert_prints(shell.run("query --role reader --format csv", sql), 0, csv);
    assert_prints(shell.run("query --role reader --format csv", "select from note"), 0, "\n");
    assert_eq!(
        serde_json::from_str::<Value>(&shell.run("query --as kim --format json", sql).stdout).unwrap(),
        json!([
            {"id": 1, "title": "a, \"b\"", "price": 1.5, "done": true, "extra": {"k": [1]}, "tags": "{x,y}"},
            {"id": 2, "title": "two\nlines", "price": "NaN", "done": false, "extra": null, "tags": null}
        ])
    );
    assert_prints(shell.run("query --format json", sql), 0, "[]\n");
    let table = " id | title      | tags\n----+------------+------\n  2 | two\\nlines | NULL\n(1 row)\n";
    assert_prints(shell.run("query --user-id 2", "select id, title, tags from note"), 0, table);
}

#[tokio::test]
async fn the_status_tells_how_a_statement_ended() {
    let shell = Shell::new().await;
    assert_prints(shell.run("query --as kim", "update note set price = 7"), 0, "2 rows affected\n");
    assert_prints(shell.run("query --as lee --format csv", "update note set price = 8 returning id"), 0, "id\n3\n");
    assert_fails(shell.run("query --as kim --role reader", "update note set price = 9"), 1, "42501");
    assert_fails(shell.run("query --as kim", "drop table note"), 3, "refused");
    assert_fails(shell.run("sql --as kim", "select * from pg_authid"), 3, "refused");
    assert_fails(shell.run("query --as kim", "select 1 / (id - 2) from note"), 4, "division by zero");
    assert_eq!(rows(&shell.database.pool, "select price from note order by id").await, "7; 7; 8; -2");
}

#[tokio::test]
async fn a_pretty_or_explained_statement_gives_the_same_rows() {
    let shell = Shell::new().await;
    // The line breaks in the constant and the alias must not end a comment, nor gain an indent.
    let sql =
        "select id from note \"a\nb\" where 10 / id > 1 and (title || '' = 'two\nlines' or id / 1 = 3) order by 1";
    let printed = |flags| shell.run(&format!("sql --as kim {flags}"), sql).stdout;
    for flags in ["--pretty", "--explain", "--explain --pretty"] {
        assert_eq!(rows(&shell.database.pool, &printed(flags)).await, "2", "{flags}");
    }
    assert!(printed("--pretty").contains("\nFROM (\n  SELECT") && !printed("--pretty").contains("--"));
    assert!(printed("--explain").starts_with("-- reads Note as a\\nb\n"), "{}", printed("--explain"));
}

#[tokio::test]
async fn an_explanation_gives_the_rules_the_shape_and_what_waits() {
    let shell = Shell::new().await;
    let explained = |options: &str, sql| {
        let printed = shell.run(&format!("sql --explain {options}"), sql).stdout;
        let lines = printed.lines().filter_map(|line| line.strip_prefix("-- "));
        lines.map(|line| line.split(" (/").next().unwrap()).collect::<Vec<_>>().join("\n")
    };
    let rule = "grant access if owner == principal.name or pk in principal.shared or pk == principal.user_id;";
    assert_eq!(
        explained("--as kim", "select 1 from note a join note b on a.title::int = b.id where b.id = 1"),
        format!(
            "reads Note as a
  rows: {rule}
  shape: join, because no key narrows the rows, and nothing that can fail is inside the fence
  fenced: because `CAST(a.title AS int4) = b.id` can fail
  waits: `CAST(a.title AS int4) = b.id` is tested outside the fence, and uses no index of this table
reads Note as b
  rows: {rule}
  shape: probe, because the key leads to one row
  fenced: because `CAST(a.title AS int4) = b.id` can fail
  waits: `CAST(a.title AS int4) = b.id` is tested outside the fence, and uses no index of this table"
        )
    );
    assert_eq!(
        explained("--as kim", "delete from note where id in (1, 2) and title::int = 1"),
        format!(
            "deletes from Note
  rows: {rule}
  delete: no rule applies
  shape: lookup, because the key leads to a list or range of rows
  waits: `CAST(title AS int4) = 1` can fail, so it is tested after the guard and uses no index"
        )
    );
    assert_eq!(
        explained("--as ada --role reader", "select * from note where title::int = 1"),
        format!(
            "reads Note
  rows: {rule}
  rows: grant access(read) to reader;
  shape: none, because the rules show every row"
        )
    );
}

#[tokio::test]
async fn an_explanation_names_the_masks_that_a_write_meets_and_a_qlik_rules_effect() {
    let rules = "entity(Note): grant to writer; entityPath(Note, price, done): deny unless id == 1;";
    let shell = Shell { folder: Folder::new(rules), ..Shell::new().await };
    let printed =
        shell.run("sql --explain --role writer --as kim", "update note set title = price returning id").stdout;
    assert!(printed.contains("--   field price: deny unless id == 1;") && !printed.contains("field done"), "{printed}");
    let printed = shell.run("sql --explain", "select id from note").stdout;
    assert!(printed.contains("rows: no rule applies\n--   shape: empty, because the rules show no row"), "{printed}");

    std::fs::remove_file(shell.folder.0.path().join("module.acl")).unwrap();
    for (file, rule) in
        [("allow.txt", "resource._actions = \"*\""), ("deny.txt", "resource.done and resource._actions = \"read\"")]
    {
        std::fs::write(shell.folder.0.path().join(file), rule).unwrap();
    }
    let printed = shell.run("sql --explain --as kim", "select id from note").stdout;
    assert!(printed.contains("rows: denied by resource.done") && printed.contains("rows: granted by"), "{printed}");
}
