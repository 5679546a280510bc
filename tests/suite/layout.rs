//! The layout of the source: imports point one way, and few files know which database they serve.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs;
use std::path::Path;

use regex::Regex;

/// Each file's text, by its path in `src/`.
type Files = BTreeMap<String, String>;

/// The segments of a path. A module's begin below `crate`.
type Segments<'a> = Vec<&'a str>;

fn read(folder: &Path, prefix: &str) -> Files {
    let mut files = Files::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = format!("{prefix}{}", entry.file_name().display());
        if entry.path().is_dir() {
            files.extend(read(&entry.path(), &format!("{name}/")));
        } else if name.ends_with(".rs") && entry.file_name() != "tests.rs" {
            files.insert(name, fs::read_to_string(entry.path()).unwrap());
        }
    }
    files
}

/// Each file's tokens, without comments, literal text and `#[cfg(test)]` modules.
fn code(files: &Files) -> Vec<(&str, Vec<&str>)> {
    let skipped = r###"//[^\n]*|/\*.*?\*/|b?r(?:"[^"]*"|#".*?"#|##".*?"##)|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)'"###;
    let token = Regex::new(&format!(r"(?s){skipped}|(\w+|::|\S)")).unwrap();
    let tokens = |text| {
        let mut tokens: Vec<_> = token.captures_iter(text).filter_map(|found| Some(found.get(1)?.as_str())).collect();
        let is_test = |run: &[&str]| matches!(run, ["#", "[", "cfg", "(", "test", ")", "]", "mod", _, "{"]);
        while let Some(at) = tokens.windows(10).position(is_test) {
            tokens.drain(at..at + block(&tokens[at..]));
        }
        tokens
    };
    files.iter().map(|(name, text)| (name.as_str(), tokens(text))).collect()
}

/// How many tokens there are up to the end of the first pair of braces.
fn block(tokens: &[&str]) -> usize {
    let mut depth = 0;
    let closes = |&token: &&str| {
        depth += i32::from(token == "{") - i32::from(token == "}");
        token == "}" && depth == 0
    };
    tokens.iter().position(closes).unwrap() + 1
}

/// Takes a path or a `use` tree off `tokens`, and gives each of its paths with the name that it would bind.
fn paths<'a>(tokens: &mut &[&'a str], mut path: Segments<'a>) -> Vec<(&'a str, Segments<'a>)> {
    let mut found = Vec::new();
    match *tokens.split_off_first().unwrap() {
        "{" => {
            while tokens[0] != "}" {
                found.extend(paths(tokens, path.clone()));
                *tokens = tokens.strip_prefix(&[","]).unwrap_or(tokens);
            }
            *tokens = &tokens[1..];
            return found;
        }
        "self" if !path.is_empty() => {}
        segment => path.push(segment),
    }
    if let Some(rest) = tokens.strip_prefix(&["::"]) {
        *tokens = rest;
        return paths(tokens, path);
    }
    let mut name = path[path.len() - 1];
    if let ["as", alias, rest @ ..] = *tokens {
        (name, *tokens) = (alias, rest);
    }
    vec![(name, path)]
}

#[derive(Default)]
struct Module<'a> {
    /// What each name that a `use` binds stands for.
    bound: BTreeMap<&'a str, Segments<'a>>,
    /// Each path in the module, be it in a `use` or not.
    named: Vec<Segments<'a>>,
}

#[derive(Default)]
struct Modules<'a>(BTreeMap<Segments<'a>, Module<'a>>);

impl<'a> Modules<'a> {
    fn add(&mut self, at: Segments<'a>, mut tokens: &[&'a str]) {
        let mut module = Module::default();
        while let Some(rest) = tokens.get(1..) {
            match tokens {
                ["mod", name, "{", ..] => {
                    let inner = tokens.split_off(..block(tokens)).unwrap();
                    self.add([&at[..], &[name]].concat(), &inner[3..]);
                }
                ["use", ..] => {
                    tokens = rest;
                    for (name, path) in paths(&mut tokens, Vec::new()) {
                        module.named.push(path.clone());
                        module.bound.insert(name, path);
                    }
                }
                [first, "::", ..] if first.starts_with(char::is_alphabetic) => {
                    module.named.extend(paths(&mut tokens, Vec::new()).into_iter().map(|(_, path)| path));
                }
                _ => tokens = rest,
            }
        }
        self.0.insert(at, module);
    }

    /// The module that defines what `path` names in the module `at`. What other crates define counts as `at`'s own.
    fn home(&self, at: &[&'a str], path: &[&'a str]) -> Segments<'a> {
        let [first, rest @ ..] = path else { return at.to_vec() };
        let child = [at, &[first]].concat();
        match (*first, self.0[at].bound.get(first)) {
            ("crate", _) => self.home(&[], rest),
            ("super", _) => self.home(&at[..at.len() - 1], rest),
            ("self", _) => self.home(at, rest),
            ("*", _) => panic!("`use {}::*` hides what is imported: name the items", at.join("::")),
            _ if self.0.contains_key(&child) => self.home(&child, rest),
            (_, Some(target)) if target[0] != *first => self.home(at, &[target, rest].concat()),
            _ => at.to_vec(),
        }
    }
}

/// For each module, the siblings that it or a module within it imports from, each with an example.
fn imports(files: &Files) -> BTreeMap<String, BTreeMap<String, String>> {
    let mut modules = Modules::default();
    for (file, tokens) in code(files) {
        let segments = file.trim_end_matches(".rs").split('/').filter(|part| !matches!(*part, "mod" | "lib"));
        modules.add(segments.collect(), &tokens);
    }
    let mut imports = BTreeMap::<_, BTreeMap<_, _>>::new();
    for (from, module) in &modules.0 {
        for path in &module.named {
            let to = modules.home(from, path);
            if let Some(level) = from.iter().zip(&to).position(|(from, to)| from != to) {
                let example = format!("{} uses {}", from.join("/"), path.join("::"));
                imports.entry(from[..=level].join("/")).or_default().entry(to[..=level].join("/")).or_insert(example);
            }
        }
    }
    imports
}

/// The shortest circle through each import that lies on one.
fn circles(files: &Files) -> BTreeSet<String> {
    let imports = imports(files);
    let circle = |(from, to): (&String, &String)| {
        let (mut ways, mut seen) = (VecDeque::from([vec![to]]), BTreeSet::from([to]));
        let mut way = loop {
            let way = ways.pop_front()?;
            let last = way[way.len() - 1];
            if last == from {
                break way;
            }
            let next = imports.get(last).into_iter().flat_map(BTreeMap::keys).filter(|next| seen.insert(next));
            ways.extend(next.map(|next| [&way[..], &[next]].concat()));
        };
        let least = (0..way.len()).min_by_key(|&at| way[at])?;
        way.rotate_left(least);
        way.push(way[0]);
        let steps = way.windows(2).map(|pair| format!(" -> {} ({})", pair[1], imports[pair[0]][pair[1]]));
        Some(format!("{}{}", way[0], String::from_iter(steps)))
    };
    imports.iter().flat_map(|(from, all)| all.keys().map(move |to| (from, to))).filter_map(circle).collect()
}

fn source() -> Files {
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), "")
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let circles = Vec::from_iter(circles(&source()));
    assert!(circles.is_empty(), "imports go in {} circles:\n{}", circles.len(), circles.join("\n"));
}

#[test]
fn circles_are_found_at_each_level_and_through_re_exports() {
    let files = [
        ("lib.rs", "pub use top::Top as Renamed;"),
        ("top.rs", "pub struct Top(crate::folder::Own);"),
        ("folder/mod.rs", "pub use a::A; use self::{b::{self as bee, B}}; pub struct Own(a::A, c::C);"),
        ("folder/a.rs", "use super::{B, Own}; use crate::Renamed; pub struct A;"),
        ("folder/b.rs", r#"const QUOTE: char = '"'; pub struct B(super::c::C); const TEXT: &str = "";"#),
        ("folder/c.rs", "use crate::folder::A; use super::d::D; pub struct C;"),
        (
            "folder/d.rs",
            "// super::A\nconst D: &str = \"super::A\"; #[cfg(test)] mod tests { fn f() {} use crate::folder::A; }",
        ),
    ];
    let expected = [
        "folder -> top (folder/a uses crate::Renamed) -> folder (top uses crate::folder::Own)",
        "folder/a -> folder/b (folder/a uses super::B) -> folder/c (folder/b uses super::c::C) \
         -> folder/a (folder/c uses crate::folder::A)",
    ];
    assert_eq!(Vec::from_iter(circles(&files.map(|(name, text)| (name.into(), text.into())).into())), expected);
}

#[test]
fn few_files_name_the_dialect_of_sqlite() {
    let names_it = |tokens: &[&str]| {
        let has = |run: &[&str]| tokens.windows(run.len()).any(|own| own == run);
        let in_its_own_file = has(&["enum", "Dialect"]) && has(&["Self", "::", "Sqlite"]);
        has(&["Dialect", "::", "Sqlite"]) || has(&["is_sqlite"]) || in_its_own_file
    };
    let source = source();
    let mut files: Vec<_> =
        code(&source).into_iter().filter(|(_, code)| names_it(code)).map(|(file, _)| file).collect();
    assert!(files.len() <= 12, "{} files name SQLite's dialect; ask it for a capability: {files:#?}", files.len());
    files.retain(|file| file.starts_with("rewrite/") || file.starts_with("translate/"));
    assert!(files.is_empty(), "these must ask the dialect for a capability, not for its name: {files:#?}");
}
