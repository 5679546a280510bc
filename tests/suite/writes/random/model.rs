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
    pub is_of_edition_2: bool,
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

    fn names(self, key: Key, path: Path) -> bool {
        self.0.is_of_edition_2 && self.rules(key, Some(path), Permission::Write) == Some(true)
    }

    /// What a row that is linked to says.
    fn far(self, key: Key, path: Path) -> Decision {
        self.writes(key, path).filter(|grants| !grants || !self.0.is_of_edition_2 || self.names(key, path))
    }

    fn may_gain(self, own: Decision, is_named: bool, list: i32) -> bool {
        let parent = (Table::List, list);
        (self.sees(parent) || is_named || self.names(parent, Path::Tasks))
            && combine(own, self.far(parent, Path::Tasks))
    }

    fn may_link(self, task: Key, tag: Key) -> bool {
        let ends = [(task, Path::Tags), (tag, Path::Tasks)];
        let is_in_sight = match self.0.is_of_edition_2 {
            true => ends.iter().any(|(key, path)| self.sees(*key) && self.names(*key, *path)),
            false => self.sees(task) && self.sees(tag),
        };
        is_in_sight && combine(self.far(task, Path::Tags), self.far(tag, Path::Tasks))
    }

    /// The changed row, and the paths whose own permission the change rests on.
    fn changed(self, key: Key, changes: &[Change]) -> Option<(Item, Vec<Path>)> {
        let (old, mut item) = (self.1.items[&key], self.1.items[&key]);
        let (mut needed, mut writes_something) = (Vec::new(), self.entity(key, Permission::Write) == Some(true));
        for change in changes {
            let (path, field, value) = match *change {
                Change::Owner(owner) => (Path::Owner, &mut item.owner, owner),
                Change::OwnerFromN => (Path::Owner, &mut item.owner, self.n(key)),
                Change::N(n) => (Path::N, &mut item.n, n),
                Change::List(list) => (Path::List, &mut item.list, list),
            };
            let stays = self.0.is_of_edition_2 && *field == value && self.reads(key, path);
            *field = value;
            let own = self.writes(key, path);
            let lists = [old.list, value].into_iter().flatten().filter(|_| path == Path::List);
            let lists: Vec<_> = lists.map(|list| (Table::List, list)).collect();
            let permitted = match lists.is_empty() {
                true => own == Some(true),
                false => {
                    old.list.is_none_or(|list| combine(own, self.far((Table::List, list), Path::Tasks)))
                        && value.is_none_or(|list| self.may_gain(own, self.names(key, path), list))
                }
            };
            (permitted || stays).then_some(())?;
            writes_something |= permitted;
            let is_up_to_the_lists = !lists.is_empty() && lists.iter().all(|list| self.names(*list, Path::Tasks));
            needed.extend((!stays && !is_up_to_the_lists).then_some(path));
        }
        writes_something.then_some((item, needed))
    }

    /// `needed` has what an update rested on, and is none for an insert.
    fn may_leave(self, key: Key, needed: Option<&[Path]>) -> bool {
        let of_the_row = self.rules(key, None, Permission::Write);
        let writes = |path: &Path| self.rules(key, Some(*path), Permission::Write).or(of_the_row) == Some(true);
        let is_in_reach = needed.map_or(of_the_row == Some(true), |paths| paths.iter().all(writes));
        self.rules(key, None, Permission::Save).unwrap_or(is_in_reach || !self.0.is_of_edition_2)
    }

    /// How many rows the write affects and the data afterwards, or nothing if it is denied.
    pub fn run(self, write: &Write) -> Option<(usize, Data)> {
        let require = |permitted: bool| permitted.then_some(());
        let mut after = self.1.clone();
        let (mut saved, mut others) = (Vec::new(), 0);
        // Each with the paths on which a deny blocks it.
        let (mut inserted, mut needed) = (Vec::new(), BTreeMap::new());
        match write {
            Write::Insert { table, rows, supplies_n, on_conflict } => {
                for (id, item) in rows {
                    let key = (*table, *id);
                    if !self.1.items.contains_key(&key) {
                        require(self.0.creatable.contains(table))?;
                        after.items.insert(key, Item { n: if *supplies_n { item.n } else { Some(2) }, ..*item });
                        after.new.insert(key);
                        inserted.extend(
                            [Path::Owner, Path::List]
                                .into_iter()
                                .chain(supplies_n.then_some(Path::N))
                                .map(|path| (key, path)),
                        );
                    } else if self.sees(key) {
                        let (item, paths) = self.changed(key, on_conflict)?;
                        after.items.insert(key, item);
                        needed.insert(key, paths);
                    } else {
                        continue;
                    }
                    saved.push(key);
                }
            }
            Write::Update(table, changes, filter) => {
                saved = self.matching(*table, *filter);
                for key in &saved {
                    let (item, paths) = self.changed(*key, changes)?;
                    after.items.insert(*key, item);
                    needed.insert(*key, paths);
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
                require(self.may_link((Table::Task, *task), (Table::Tag, *tag)))?;
                after.links.insert((*task, *tag));
                others += 1;
            }
            Write::Unlink { task } => {
                for link in self.1.links.iter().filter(|link| link.0 == *task) {
                    let (task, tag) = ((Table::Task, link.0), (Table::Tag, link.1));
                    if self.reads(task, Path::Tags) && self.reads(tag, Path::Tasks) {
                        require(combine(self.far(task, Path::Tags), self.far(tag, Path::Tasks)))?;
                        after.links.remove(link);
                        others += 1;
                    }
                }
            }
        }
        let stored = Judge(self.0, &after);
        require(saved.iter().all(|key| stored.may_leave(*key, needed.get(key).map(Vec::as_slice))))?;
        for key in saved.iter().filter(|key| !needed.contains_key(key)) {
            require(
                after.items[key]
                    .list
                    .is_none_or(|list| self.may_gain(Some(true), stored.names(*key, Path::List), list)),
            )?;
        }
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
