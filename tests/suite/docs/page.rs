//! A Markdown page: its fenced blocks, its links and its anchors.

use std::path::{Path, PathBuf};

use regex::Regex;

use super::{Checked, ensure};

pub fn in_checkout(path: impl AsRef<Path>) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub struct Block {
    pub line: usize,
    pub tag: String,
    pub text: String,
}

pub struct Page {
    /// Its path in the checkout.
    pub name: String,
    pub blocks: Vec<Block>,
    prose: String,
}

impl Page {
    /// Those at the root and in `docs/`.
    pub fn all() -> Vec<Self> {
        let names = ["", "docs/"].into_iter().flat_map(|folder| {
            let entries = std::fs::read_dir(in_checkout(folder)).unwrap();
            entries.map(move |entry| format!("{folder}{}", entry.unwrap().file_name().display()))
        });
        names.filter(|name| name.ends_with(".md")).map(|name| Self::read(&name)).collect()
    }

    fn read(name: &str) -> Self {
        Self::parse(name, &std::fs::read_to_string(in_checkout(name)).unwrap())
    }

    pub fn parse(name: &str, text: &str) -> Self {
        let mut page = Self { name: name.into(), blocks: Vec::new(), prose: String::new() };
        let fence = |line: &str| {
            let line = line.trim();
            line.strip_prefix("```").or(line.strip_prefix("~~~")).map(String::from)
        };
        let mut lines = text.lines().zip(1..);
        while let Some((text, line)) = lines.next() {
            if let Some(tag) = fence(text) {
                let body = lines.by_ref().take_while(|(text, _)| fence(text).is_none());
                page.blocks.push(Block { line, tag, text: body.map(|(text, _)| format!("{text}\n")).collect() });
            } else {
                page.prose.extend([text, "\n"]);
            }
        }
        page
    }

    /// The targets of those that do not leave the checkout.
    pub fn links(&self) -> Vec<&str> {
        let link = Regex::new(r"\]\(([^)]+)\)").unwrap();
        let targets = link.captures_iter(&self.prose).map(|link| link.get(1).unwrap().as_str());
        targets.filter(|target| !target.starts_with("https://")).collect()
    }

    pub fn follow(&self, link: &str) -> Checked {
        let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
        let here = Path::new(&self.name);
        let target = if file.is_empty() { here.to_owned() } else { here.with_file_name(file) };
        ensure(in_checkout(&target).exists(), "there is no such file")?;
        ensure(anchor.is_empty() || Self::read(target.to_str().unwrap()).has_anchor(anchor), "there is no such heading")
    }

    fn has_anchor(&self, anchor: &str) -> bool {
        self.prose.lines().filter(|line| line.starts_with('#')).any(|heading| {
            let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
            words.replace(|c: char| !c.is_alphanumeric() && !matches!(c, '-' | '_'), "") == anchor
        })
    }
}
