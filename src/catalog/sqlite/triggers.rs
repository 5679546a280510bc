//! What the triggers of `main` write.

use sqlx::{Error, SqliteConnection, query_as};

use super::unreadable;
use crate::model::Qualified;
use crate::model::catalog::{SideEffect, Table};
use crate::sql::{Event, Trigger, TriggerWrite};

const TRIGGERS: &str = "select name, lower(tbl_name), sql from main.sqlite_schema where type = 'trigger' order by name";

/// Each trigger, with the name of its table.
struct Triggers(Vec<(String, Trigger)>);

pub(super) async fn add_side_effects(connection: &mut SqliteConnection, tables: &mut [Table]) -> Result<(), Error> {
    let stored: Vec<(String, String, String)> = query_as(TRIGGERS).fetch_all(connection).await?;
    let triggers = stored.into_iter().map(|(name, table, sql)| {
        Trigger::read(&sql).map(|trigger| (table, trigger)).map_err(|cause| unreadable(&name, &cause))
    });
    let triggers = Triggers(triggers.collect::<Result<_, _>>()?);
    let ids: Vec<Qualified> = tables.iter().map(|table| table.id.clone()).collect();
    for table in tables {
        let name = table.id.name.to_ascii_lowercase();
        let effect = |write: &TriggerWrite| {
            let table = ids.iter().find(|id| id.name.eq_ignore_ascii_case(&write.table))?.clone();
            Some(SideEffect { table, columns: write.columns.clone() })
        };
        table.side_effects = triggers.set_off_by_storing(&name).into_iter().filter_map(effect).collect();
        let mut writes = triggers.0.iter().flat_map(|(_, trigger)| &trigger.writes);
        table.filled_by_trigger = writes.any(|write| write.table == name && write.events.contains(&Event::Insert));
    }
    Ok(())
}

impl Triggers {
    /// The writes that follow from an insert or an update of the table, at any depth.
    fn set_off_by_storing<'t>(&'t self, table: &'t str) -> Vec<&'t TriggerWrite> {
        let (mut found, mut open) = (Vec::new(), vec![(table, [Event::Insert, Event::Update].as_slice())]);
        while let Some((table, events)) = open.pop() {
            let fired = self.0.iter().filter(|(own, trigger)| own == table && events.contains(&trigger.fires_on));
            for write in fired.flat_map(|(_, trigger)| &trigger.writes) {
                if !found.contains(&write) {
                    found.push(write);
                    open.push((&write.table, write.events));
                }
            }
        }
        found
    }
}
