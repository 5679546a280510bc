//! What a running application meets: other transactions, migrations, tenants' schemas, and its own habits.

mod earning;
mod habits;
mod locks;
mod migrations;
pub mod races;
mod rows;
mod tenants;
mod values;
