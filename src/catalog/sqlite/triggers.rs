//! What the triggers of `main` write.

use sqlx::{Error, SqliteConnection, query_as};

use super::unreadable;
use crate::model::Qualified;
use crate::model::catalog::{Cause, SideEffect, Table};
use crate::sql::{Event, Trigger};

const TRIGGERS: &str = "
    select name, lower(tbl_name), cast(sql as blob) from main.sqlite_schema where type = 'trigger' order by name";

/// Each trigger, with the name of its table.
pub(super) struct Triggers(Vec<(String, Trigger)>);

impl Triggers {
    /// `ON DELETE CASCADE` counts as a trigger too.
    pub async fn read(connection: &mut SqliteConnection, tables: &[Table]) -> Result<Self, Error> {
        let mut triggers = Vec::new();
        for (name, table, sql) in query_as::<_, (String, String, Vec<u8>)>(TRIGGERS).fetch_all(connection).await? {
            triggers.push((
                table,
                Trigger::read(&String::from_utf8_lossy(&sql)).map_err(|cause| unreadable(&name, &cause))?,
            ));
        }
        for child in tables {
            for key in child.foreign_keys.iter().filter(|key| key.cascades) {
                let writes = vec![(child.id.name.to_ascii_lowercase(), Event::Delete)];
                let cascade = Trigger { fires_on: Event::Delete, is_early: false, writes };
                triggers.push((key.parent.name.to_ascii_lowercase(), cascade));
            }
        }
        Ok(Self(triggers))
    }

    pub fn insert_into(&self, table: &str) -> bool {
        let mut writes = self.0.iter().flat_map(|(_, trigger)| &trigger.writes);
        writes.any(|(written, event)| written.eq_ignore_ascii_case(table) && *event == Event::Insert)
    }

    /// What follows from an insert or an update of the table, among the tables `known`.
    pub fn side_effects(&self, table: &str, known: &[Qualified]) -> Vec<SideEffect> {
        let mut effects = Vec::new();
        for (_, trigger) in self.0.iter().filter(|(own, _)| own.eq_ignore_ascii_case(table)) {
            let cause = match trigger.fires_on {
                Event::Insert if trigger.is_early => Cause::BeforeInsert,
                Event::Insert => Cause::AfterInsert,
                Event::Update(_) => Cause::Update,
                Event::Delete => continue,
            };
            for (written, event) in self.writes_from(trigger) {
                let Some(table) = known.iter().find(|id| id.name.eq_ignore_ascii_case(written)) else { continue };
                let columns = if let Event::Update(columns) = event { columns.clone() } else { Vec::new() };
                let effect = SideEffect { cause, table: table.clone(), columns };
                if !effects.contains(&effect) {
                    effects.push(effect);
                }
            }
        }
        effects
    }

    /// Those of the trigger, and of all that it sets off.
    fn writes_from<'t>(&'t self, first: &'t Trigger) -> Vec<&'t (String, Event)> {
        let (mut found, mut open) = (Vec::new(), Vec::from_iter(&first.writes));
        while let Some(write @ (table, event)) = open.pop() {
            if !found.contains(&write) {
                found.push(write);
                let fired = self.0.iter().filter(|(own, trigger)| own == table && event.fires(trigger));
                open.extend(fired.flat_map(|(_, trigger)| &trigger.writes));
            }
        }
        found
    }
}
