//! The application's code, which is the same for both databases.

use std::error::Error;
use std::io::Write;

use rowguard::{Principal, SecurityManager};
use sea_orm::{DatabaseConnection, EntityTrait, QueryOrder, QueryTrait};

mod project {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, DeriveEntityModel)]
    #[sea_orm(table_name = "project")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub name: String,
        pub budget: Option<i32>,
    }

    #[derive(Copy, Clone, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

pub async fn show(database: &DatabaseConnection, out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    let security = SecurityManager::load(concat!(env!("CARGO_MANIFEST_DIR"), "/acl"), database).await?;

    let query = project::Entity::find().order_by_asc(project::Column::Id);
    let sql = query.build(database.get_database_backend()).sql;
    writeln!(out, "The application's query, the same for everyone:\n\n    {sql}")?;

    for (who, principal) in [
        ("a visitor, who has not logged in", Principal::anonymous()),
        ("ada, who leads two projects", Principal::named("ada").user_id(1).role("staff")),
        ("ben, who leads one and is a member of two", Principal::named("ben").user_id(2).role("staff")),
        ("cleo, the accountant", Principal::named("cleo").user_id(3).role("accountant")),
        ("dora, the director", Principal::named("dora").user_id(4).role("director")),
    ] {
        let context = security.context(principal);
        let db = context.secure(database);

        writeln!(out, "\nAs {who}:\n")?;
        for project in query.clone().all(&db).await? {
            let budget = project.budget.map_or("NULL".to_owned(), |budget| budget.to_string());
            writeln!(out, "    {}  {:<12} budget {budget:>6}", project.id, project.name)?;
        }
        writeln!(out, "\n    sent, with the bound values written in: {}", context.secured_sql(&sql)?)?;
    }
    Ok(())
}
