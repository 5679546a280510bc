//! The handlers. Their queries are those that an application without any access control would have.

use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use rowguard::SecuredDatabase;
use rowguard::web::Error;
use sea_orm::ActiveValue::{NotSet, Set};
use sea_orm::{ActiveModelTrait, DbErr, EntityTrait, IntoActiveModel, ModelTrait, QueryOrder};
use serde::Deserialize;

use super::entities::ticket::{ActiveModel, Column, Entity as Ticket, Model};

/// The client may name any tenant and reporter. The policy's `save` rules decide whether that stands.
#[derive(Deserialize)]
pub struct NewTicket {
    tenant_id: i32,
    reporter_id: i32,
    title: String,
}

#[derive(Deserialize)]
pub struct Change {
    title: Option<String>,
    closed: Option<bool>,
    internal_note: Option<String>,
}

pub async fn list(db: SecuredDatabase) -> Result<Json<Vec<Model>>, Error> {
    Ok(Json(Ticket::find().order_by_asc(Column::Id).all(&db).await?))
}

pub async fn show(db: SecuredDatabase, Path(id): Path<i32>) -> Result<Json<Model>, Error> {
    Ok(Json(find(&db, id).await?))
}

pub async fn create(db: SecuredDatabase, Json(new): Json<NewTicket>) -> Result<(StatusCode, Json<Model>), Error> {
    let ticket = ActiveModel {
        tenant_id: Set(new.tenant_id),
        reporter_id: Set(new.reporter_id),
        title: Set(new.title),
        ..Default::default()
    };
    Ok((StatusCode::CREATED, Json(ticket.insert(&db).await?)))
}

pub async fn change(db: SecuredDatabase, Path(id): Path<i32>, Json(new): Json<Change>) -> Result<Json<Model>, Error> {
    let mut ticket = find(&db, id).await?.into_active_model();
    ticket.title = new.title.map_or(NotSet, Set);
    ticket.closed = new.closed.map_or(NotSet, Set);
    ticket.internal_note = new.internal_note.map_or(NotSet, |note| Set(Some(note)));
    Ok(Json(ticket.update(&db).await?))
}

pub async fn delete(db: SecuredDatabase, Path(id): Path<i32>) -> Result<StatusCode, Error> {
    find(&db, id).await?.delete(&db).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn find(db: &SecuredDatabase, id: i32) -> Result<Model, DbErr> {
    Ticket::find_by_id(id).one(db).await?.ok_or_else(|| DbErr::RecordNotFound(format!("ticket {id}")))
}
