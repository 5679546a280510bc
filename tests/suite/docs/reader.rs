//! Follows a page as its reader would: in one folder, where each block adds to what those before it left.

use std::io::Write;
use std::process::Command;

use regex::Regex;
use serde_json::Value;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor};
use tempfile::TempDir;

use super::page::Block;
use super::{Checked, checkout, ensure};
use crate::support::{NOW, Run};

/// A folder with the policy in `acl/`, and the same tables in `app.db` and on the Postgres at `url`.
pub struct Reader {
    folder: TempDir,
    url: String,
}

impl Reader {
    pub async fn new(url: String, schema: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let options = SqliteConnectOptions::new().filename(folder.path().join("app.db")).create_if_missing(true);
        let mut connection = options.connect().await.unwrap();
        connection.execute(AssertSqlSafe(schema)).await.unwrap();
        connection.close().await.unwrap();
        Self { folder, url }
    }

    pub fn follow(&self, Block { tag, text, line }: &Block) -> Checked {
        match tag.as_str() {
            "acl" => self.add_to_policy("module.acl", text).and_then(|()| self.succeeds("rowguard fmt --check")),
            "qlik" => {
                let file = text.lines().next().and_then(|comment| comment.strip_prefix("# "));
                self.add_to_policy(file.ok_or("its first line names no file")?, text)
            }
            "json" => self.json(text, *line),
            "toml" => self.toml(text),
            "sh" => text.lines().try_for_each(|command| self.command(command)),
            "console" => self.session(text),
            "sql" => self.outline(text),
            "text" if text.starts_with("error: ") => self.diagnostic(text),
            "text" if text.starts_with("grant|deny") => self.rule_form(text),
            "text" if text.starts_with("permission denied") => {
                self.prints("rowguard query --as ada --user-id 7 \"update doc set title = 'Draft'\"", text)
            }
            _ => Err(format!("nothing checks this block, whose tag is `{tag}`")),
        }
    }

    /// Adds to a file, after an empty line.
    pub fn append(&self, name: &str, text: &str) {
        let path = self.folder.path().join(name);
        let gap = if path.exists() { "\n" } else { "" };
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        write!(std::fs::File::options().create(true).append(true).open(path).unwrap(), "{gap}{text}").unwrap();
    }

    fn add_to_policy(&self, file: &str, text: &str) -> Checked {
        self.append(&format!("acl/{file}"), text);
        self.succeeds("rowguard check")?;
        // A SQLite file can hold neither functions nor schemas.
        let needs_postgres = text.contains("functions = ") || text.contains("[tenants]");
        if needs_postgres { Ok(()) } else { self.succeeds("rowguard check --database sqlite://app.db") }
    }

    fn json(&self, text: &str, line: usize) -> Checked {
        let value: Value = serde_json::from_str(text).map_err(|error| error.to_string())?;
        let file = format!("{line}.json");
        if value.get("principal").is_none() {
            return self.add_to_policy(&file, text);
        }
        self.append(&file, text);
        self.succeeds(&format!("rowguard decide --request {file}"))
    }

    fn toml(&self, text: &str) -> Checked {
        if text.starts_with("[dependencies]") {
            return checkout::dependencies(text);
        }
        if text.contains("[[test]]") {
            self.append("acl/rowguard.test.toml", text);
            return self.succeeds("rowguard test && rowguard test --database sqlite://app.db");
        }
        for module in Regex::new(r#"(?m)^path = "(\w+)""#).unwrap().captures_iter(text) {
            // With modules, a file at the top would belong to none.
            self.succeeds("rm -f acl/module.acl")?;
            self.append(&format!("acl/{}/module.acl", &module[1]), "");
        }
        self.add_to_policy("rowguard.toml", text)
    }

    fn command(&self, line: &str) -> Checked {
        let words: Vec<_> = line.split_whitespace().take_while(|word| *word != "#").collect();
        if words.contains(&"origin/main") {
            self.succeeds("git init -q && git add acl && git update-ref refs/tags/origin/main $(git write-tree)")?;
        }
        if words.contains(&"rowguard") || words.starts_with(&["cp"]) {
            self.succeeds(line)
        } else {
            checkout::command(&words).map_err(|cause| format!("{line}\n{cause}"))
        }
    }

    /// Commands after `$ `, each with all that it prints. A line `...` stands for any lines.
    fn session(&self, text: &str) -> Checked {
        for step in text.strip_prefix("$ ").ok_or("it starts with no command")?.split("\n$ ") {
            let (command, shown) = step.split_once('\n').unwrap_or((step, ""));
            let line = |line: &str| match line.trim() {
                "..." => "(?:.*\n)*".into(),
                _ => format!("{} *\n", regex::escape(line)),
            };
            let printed = self.run(&format!("{command} 2>&1")).stdout;
            ensure(fits(&shown.lines().map(line).collect::<String>(), &printed), format!("{command}\n{printed}"))?;
        }
        Ok(())
    }

    /// A statement in a comment, then its secured form without quotes and aliases, in which `<…>` stands for any text.
    fn outline(&self, text: &str) -> Checked {
        let (statement, outline) =
            text.strip_prefix("-- ").and_then(|text| text.split_once('\n')).ok_or("no comment")?;
        let outline = regex::escape(&outline.split_whitespace().collect::<Vec<_>>().join(" "));
        let printed = self.run(&format!("rowguard sql '{statement}' 2>&1")).stdout.to_lowercase();
        let plain = Regex::new(r#""rg_\d+"\.|""#).unwrap().replace_all(printed.trim(), "");
        ensure(fits(&Regex::new("<[a-z ]+>").unwrap().replace_all(&outline, ".+"), &plain), &printed)
    }

    /// Writes the line that the error quotes to the place that it names, below a header for its entity.
    fn diagnostic(&self, text: &str) -> Checked {
        let parts = Regex::new(r"`(\w+)`.*\n +--> (\S+):(\d+):\d+\n *\d+ \| (.*)").unwrap();
        let (_, [entity, file, line, rule]) = parts.captures(text).ok_or("it quotes no line")?.extract();
        self.append(file, &format!("entity({entity}):{}{rule}\n", "\n".repeat(line.parse::<usize>().unwrap() - 1)));
        self.prints(&format!("rowguard check --policy {file}"), text)
    }

    /// Loads every rule that the form allows. Two spaces lie between its parts, and all but the first are optional.
    fn rule_form(&self, form: &str) -> Checked {
        let words = [("permission, ...", "access, delete"), ("subject, ...", "a, &kim"), ("condition", "total > 1")];
        let form = words.iter().fold(form.replace(';', ""), |form, (name, example)| form.replace(name, example));
        let mut rules = vec![String::new()];
        for (place, part) in form.trim().split("  ").enumerate() {
            let (keywords, rest) = part.split_once(' ').unwrap_or((part, ""));
            let mut choices: Vec<_> = keywords.split('|').map(|keyword| format!("{keyword} {rest}")).collect();
            choices.extend((place > 0).then(String::new));
            rules =
                rules.iter().flat_map(|rule| choices.iter().map(move |choice| format!("{rule} {choice}"))).collect();
        }
        self.append("form.acl", &format!("entity(Invoice):\n{};\n", rules.join(";\n")));
        self.succeeds("rowguard check --policy form.acl")
    }

    fn succeeds(&self, command: &str) -> Checked {
        let Run { status, stdout, stderr } = self.run(command);
        ensure(status == 0, format!("{command}\n{stderr}{stdout}[status {status}]"))
    }

    fn prints(&self, command: &str, message: &str) -> Checked {
        let printed = self.run(command).stderr;
        ensure(printed.contains(message.trim_end()), format!("{command}\n{printed}"))
    }

    fn run(&self, command: &str) -> Run {
        let script = format!("unset ${{!GIT_*}}; rowguard() {{ \"$0\" \"$@\" --now {NOW}; }}; {command}");
        let mut bash = Command::new("bash");
        bash.args(["-o", "pipefail", "-c", &script, env!("CARGO_BIN_EXE_rowguard")]);
        bash.current_dir(&self.folder).env("DATABASE_URL", &self.url).output().unwrap().into()
    }
}

fn fits(pattern: &str, text: &str) -> bool {
    Regex::new(&format!("^{pattern}$")).unwrap().is_match(text)
}
