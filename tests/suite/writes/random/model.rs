//! The rules on writes, spelled out row by row on data in memory. It shares no code with the library.

use std::collections::{BTreeMap, BTreeSet};

pub const ME: i32 = 1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Item {
    pub owner: Option<i32>,
    pub n: Option<i32>,
    /// Only a task has one.
    pub list: Option<i32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Table {
    List,
    Task,
    Tag,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Path {
    Owner,
    N,
    /// From a task to its list.
    List,
    /// From a list or tag to its tasks.
    Tasks,
    /// From a task to its tags.
    Tags,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Permission {
    Read,
    Write,
    Delete,
    Save,
}

#[derive(Clone, Copy, Debug)]
pub enum Condition {
    Always,
    Mine,
    NotMine,
    Above(i32),
    ListIsMine,
    HasTaskAbove(i32),
}

#[derive(Debug)]
pub struct Rule {
    pub table: Table,
    pub path: Option<Path>,
    pub grants: bool,
    pub permissions: &'static [Permission],
    pub condition: Condition,
    pub stop: bool,
}

#[derive(Debug)]
pub struct Policy {
    pub rules: Vec<Rule>,
    pub creatable: Vec<Table>,
}

#[derive(Clone, Copy, Debug)]
pub enum Filter {
    Ids(i32, i32),
    Above(i32),
}

#[derive(Clone, Copy, Debug)]
pub enum Change {
    Owner(Option<i32>),
    N(Option<i32>),
    /// The owner becomes what `n` reads as.
    OwnerFromN,
    List(Option<i32>),
}

#[derive(Clone, Debug)]
pub enum Write {
    Insert { table: Table, rows: Vec<(i32, Item)>, supplies_n: bool, on_conflict: Vec<Change> },
    Update(Table, Vec<Change>, Filter),
    Delete(Table, Filter),
    Link(i32, i32),
    Unlink { task: i32 },
}

#[derive(Clone, Debug, Default)]
pub struct Data {
    pub items: BTreeMap<(Table, i32), Item>,
    /// Task and tag.
    pub links: BTreeSet<(i32, i32)>,
    pub new: BTreeSet<(Table, i32)>,
}

/// `Some(true)` grants, `Some(false)` denies.
type Decision = Option<bool>;
type Key = (Table, i32);

fn combine(a: Decision, b: Decision) -> bool {
    a != Some(false) && b != Some(false) && (a == Some(true) || b == Some(true))
}

/// A policy on one state of the data.
#[derive(Clone, Copy)]
pub struct Judge<'a>(pub &'a Policy, pub &'a Data);

impl Judge<'_> {
    fn holds(self, condition: Condition, key: Key) -> bool {
        let items = &self.1.items;
        match condition {
            Condition::Always => true,
            Condition::Mine => items[&key].owner == Some(ME),
            Condition::NotMine => items[&key].owner != Some(ME),
            Condition::Above(bound) => items[&key].n > Some(bound),
            Condition::ListIsMine => items[&key].list.is_some_and(|id| items[&(Table::List, id)].owner == Some(ME)),
            Condition::HasTaskAbove(bound) => items.iter().any(|((table, id), task)| {
                let related =
                    if key.0 == Table::List { task.list == Some(key.1) } else { self.1.links.contains(&(*id, key.1)) };
                *table == Table::Task && related && task.n > Some(bound)
            }),
        }
    }

    fn rules(self, key: Key, path: Option<Path>, permission: Permission) -> Decision {
        let mut decision = None;
        for rule in &self.0.rules {
            if (rule.table, rule.path) == (key.0, path)
                && rule.permissions.contains(&permission)
                && self.holds(rule.condition, key)
            {
                decision = Some(rule.grants);
                if rule.stop {
                    break;
                }
            }
        }
        decision
    }

    fn entity(self, key: Key, permission: Permission) -> Decision {
        if self.1.new.contains(&key) { Some(true) } else { self.rules(key, None, permission) }
    }

    fn writes(self, key: Key, path: Path) -> Decision {
        self.rules(key, Some(path), Permission::Write).or(self.entity(key, Permission::Write))
    }

    fn sees(self, key: Key) -> bool {
        self.1.items.contains_key(&key) && self.entity(key, Permission::Read) == Some(true)
    }

    fn reads(self, key: Key, path: Path) -> bool {
        self.sees(key) && self.rules(key, Some(path), Permission::Read) != Some(false)
    }

    fn n(self, key: Key) -> Option<i32> {
        self.1.items[&key].n.filter(|_| self.reads(key, Path::N))
    }

    fn matching(self, table: Table, filter: Filter) -> Vec<Key> {
        let matches = |key: &Key| match filter {
            Filter::Ids(a, b) => key.1 == a || key.1 == b,
            Filter::Above(bound) => self.n(*key) > Some(bound),
        };
        self.1.items.keys().copied().filter(|key| key.0 == table && self.sees(*key) && matches(key)).collect()
    }

    fn may_gain(self, own: Decision, parent: Key) -> bool {
        self.sees(parent) && combine(own, self.writes(parent, Path::Tasks))
    }

    fn changed(self, key: Key, changes: &[Change]) -> Option<Item> {
        let mut item = self.1.items[&key];
        for change in changes {
            let permitted = match *change {
                Change::Owner(_) | Change::OwnerFromN => self.writes(key, Path::Owner) == Some(true),
                Change::N(_) => self.writes(key, Path::N) == Some(true),
                Change::List(new) => {
                    let own = self.writes(key, Path::List);
                    item.list.is_none_or(|old| combine(own, self.writes((Table::List, old), Path::Tasks)))
                        && new.is_none_or(|new| self.may_gain(own, (Table::List, new)))
                        && (item.list.or(new).is_some() || own == Some(true))
                }
            };
            permitted.then_some(())?;
            match *change {
                Change::Owner(owner) => item.owner = owner,
                Change::OwnerFromN => item.owner = self.n(key),
                Change::N(n) => item.n = n,
                Change::List(list) => item.list = list,
            }
        }
        Some(item)
    }

    /// How many rows the write affects and the data afterwards, or nothing if it is denied.
    pub fn run(self, write: &Write) -> Option<(usize, Data)> {
        let require = |permitted: bool| permitted.then_some(());
        let mut after = self.1.clone();
        let (mut saved, mut others) = (Vec::new(), 0);
        // Each with the paths on which a deny blocks it.
        let mut inserted = Vec::new();
        match write {
            Write::Insert { table, rows, supplies_n, on_conflict } => {
                for (id, item) in rows {
                    let key = (*table, *id);
                    if !self.1.items.contains_key(&key) {
                        require(self.0.creatable.contains(table))?;
                        require(item.list.is_none_or(|list| self.may_gain(Some(true), (Table::List, list))))?;
                        after.items.insert(key, Item { n: if *supplies_n { item.n } else { Some(2) }, ..*item });
                        after.new.insert(key);
                        inserted.extend(
                            [Path::Owner, Path::List]
                                .into_iter()
                                .chain(supplies_n.then_some(Path::N))
                                .map(|path| (key, path)),
                        );
                    } else if self.sees(key) {
                        after.items.insert(key, self.changed(key, on_conflict)?);
                    } else {
                        continue;
                    }
                    saved.push(key);
                }
            }
            Write::Update(table, changes, filter) => {
                saved = self.matching(*table, *filter);
                for key in &saved {
                    after.items.insert(*key, self.changed(*key, changes)?);
                }
            }
            Write::Delete(table, filter) => {
                for key in self.matching(*table, *filter) {
                    require(self.entity(key, Permission::Delete) == Some(true))?;
                    after.remove(key);
                    others += 1;
                }
            }
            Write::Link(task, tag) if self.1.links.contains(&(*task, *tag)) => {}
            Write::Link(task, tag) => {
                let own = (Table::Task, *task);
                require(self.sees(own) && self.may_gain(self.writes(own, Path::Tags), (Table::Tag, *tag)))?;
                after.links.insert((*task, *tag));
                others += 1;
            }
            Write::Unlink { task } => {
                for link in self.1.links.iter().filter(|link| link.0 == *task) {
                    let (task, tag) = ((Table::Task, link.0), (Table::Tag, link.1));
                    if self.reads(task, Path::Tags) && self.reads(tag, Path::Tasks) {
                        require(combine(self.writes(task, Path::Tags), self.writes(tag, Path::Tasks)))?;
                        after.links.remove(link);
                        others += 1;
                    }
                }
            }
        }
        let stored = Judge(self.0, &after);
        require(saved.iter().all(|key| stored.rules(*key, None, Permission::Save) != Some(false)))?;
        require(inserted.iter().all(|(key, path)| stored.rules(*key, Some(*path), Permission::Write) != Some(false)))?;
        Some((saved.len() + others, after))
    }
}

impl Data {
    /// With the cascades of the schema.
    fn remove(&mut self, key: Key) {
        self.items.remove(&key);
        self.links.retain(|(task, tag)| key != (Table::Task, *task) && key != (Table::Tag, *tag));
        for item in self.items.values_mut() {
            item.list.take_if(|list| key == (Table::List, *list));
        }
    }
}
