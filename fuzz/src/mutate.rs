//! Changes an input word by word, as changes to its bytes leave hardly any valid.
//!
//! A file in `substitutions/` has a heading, and then groups with an empty line between them. A group's first line lists
//! words, each of which may become another of them or one of the group's other lines. There, `#` is the old word and `¶`
//! a line break. The word `<all>` is the whole input, and `<new>` an empty one.

use std::hash::{DefaultHasher, Hash, Hasher};

/// Words, and what may stand for one of them.
struct Group {
    words: Vec<&'static str>,
    substitutes: Vec<&'static str>,
}

pub struct Substitutions(Vec<Group>);

/// Gives a target a mutator with the substitutions in this file.
#[macro_export]
macro_rules! mutate_with {
    ($file:literal) => {
        libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
            static ALL: std::sync::OnceLock<$crate::Substitutions> = std::sync::OnceLock::new();
            ALL.get_or_init(|| $crate::Substitutions::new(include_str!($file))).mutate(data, size, max_size, seed)
        });
    };
}

impl Substitutions {
    pub fn new(file: &'static str) -> Self {
        let group = |text: &'static str| {
            let (words, substitutes) = text.split_once('\n').unwrap();
            Group { words: words.split(' ').collect(), substitutes: substitutes.lines().collect() }
        };
        Self(file.split("\n\n").skip(1).map(group).collect())
    }

    /// Leaves a quarter of the changes to libFuzzer.
    pub fn mutate(&self, data: &mut [u8], size: usize, max_size: usize, seed: u32) -> usize {
        let mut state = DefaultHasher::new();
        let mut below = |bound: usize| {
            seed.hash(&mut state);
            state.finish() as usize % bound.max(1)
        };
        let changed = match below(8) {
            0 | 1 => None,
            // Most of a corpus is invalid, and would stay so.
            2 | 3 => (0..2 + below(10)).try_fold(String::new(), |text, _| self.change(&text, &mut below)),
            _ => str::from_utf8(&data[..size]).ok().and_then(|text| self.change(text, &mut below)),
        };
        match changed.filter(|text| text.len() <= max_size) {
            Some(text) => {
                data[..text.len()].copy_from_slice(text.as_bytes());
                text.len()
            }
            None => libfuzzer_sys::fuzzer_mutate(data, size, max_size),
        }
    }

    fn change(&self, text: &str, below: &mut impl FnMut(usize) -> usize) -> Option<String> {
        let is_letter = |c: char| c.is_alphanumeric() || matches!(c, '_' | '.' | '\'');
        let words = text
            .split(|c| !is_letter(c))
            .map(|word| (word.as_ptr().addr() - text.as_ptr().addr(), word, word.rsplit('.').next().unwrap_or(word)));
        let mut places = Vec::new();
        for (at, word, name) in words.chain([(0, text, if text.is_empty() { "<new>" } else { "<all>" })]) {
            let groups = self.0.iter().filter(|group| group.words.contains(&name) || group.words.contains(&word));
            places.extend(groups.map(|group| (at, word, group)));
        }
        let (at, word, group) = places.get(below(places.len()))?;
        let choices = if group.words.len() > 1 && below(3) == 0 { &group.words } else { &group.substitutes };
        let substitute = choices[below(choices.len())].replace('¶', "\n").replace('#', word);
        Some(format!("{}{substitute}{}", &text[..*at], &text[at + word.len()..]))
    }
}
