//! Changes a statement word by word, as changes to its bytes leave only one in a hundred valid.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::LazyLock;

const SUBSTITUTIONS: &str = include_str!("../../dictionaries/substitutions.txt");

/// Words, and what may stand for one of them.
struct Group {
    words: Vec<&'static str>,
    substitutes: Vec<&'static str>,
}

static GROUPS: LazyLock<Vec<Group>> = LazyLock::new(|| {
    let group = |text: &'static str| {
        let (words, substitutes) = text.split_once('\n').unwrap();
        Group { words: words.split(' ').collect(), substitutes: substitutes.lines().collect() }
    };
    SUBSTITUTIONS.split("\n\n").skip(1).map(group).collect()
});

/// A custom mutator for libFuzzer, which leaves a quarter of the changes to libFuzzer's own.
pub fn mutate(data: &mut [u8], size: usize, max_size: usize, seed: u32) -> usize {
    let mut state = DefaultHasher::new();
    let mut below = |bound: usize| {
        seed.hash(&mut state);
        state.finish() as usize % bound.max(1)
    };
    let changed = str::from_utf8(&data[..size]).ok().filter(|_| below(4) > 0).and_then(|sql| change(sql, &mut below));
    match changed.filter(|sql| sql.len() <= max_size) {
        Some(sql) => {
            data[..sql.len()].copy_from_slice(sql.as_bytes());
            sql.len()
        }
        None => libfuzzer_sys::fuzzer_mutate(data, size, max_size),
    }
}

fn change(sql: &str, below: &mut impl FnMut(usize) -> usize) -> Option<String> {
    let is_letter = |c: char| c.is_alphanumeric() || matches!(c, '_' | '.' | '\'');
    let words = sql.split(|c| !is_letter(c)).map(|word| (word.as_ptr().addr() - sql.as_ptr().addr(), word));
    let mut places = Vec::new();
    for (at, word) in words.chain([(0, sql)]) {
        let name = if word.len() == sql.len() { "<statement>" } else { word.rsplit('.').next()? };
        places.extend(GROUPS.iter().filter(|group| group.words.contains(&name)).map(|group| (at, word, group)));
    }
    let (at, word, group) = places.get(below(places.len()))?;
    let choices = if group.words.len() > 1 && below(3) == 0 { &group.words } else { &group.substitutes };
    let substitute = choices[below(choices.len())].replace('#', word);
    Some(format!("{}{substitute}{}", &sql[..*at], &sql[at + word.len()..]))
}
