//! The service's routes and layers.

mod entities;
mod login;
mod tickets;

use axum::middleware::from_fn_with_state;
use axum::routing::{Router, get, post};
use rowguard::SecurityManager;
use rowguard::web::SecurityLayer;
use sea_orm::DatabaseConnection;

use login::Authority;

pub fn router(security: &SecurityManager, database: &DatabaseConnection) -> Router {
    // Checking a password is the one thing that happens before there is a principal.
    let authority = Authority::new(security.privileged().secure(database));
    Router::new()
        .route("/tickets", get(tickets::list).post(tickets::create))
        .route("/tickets/{id}", get(tickets::show).patch(tickets::change).delete(tickets::delete))
        .layer(SecurityLayer::new(security).user_id("uid").roles("roles").attribute("tenant", "tenant.id"))
        .layer(from_fn_with_state(authority.clone(), login::authenticate))
        .route("/login", post(login::log_in).with_state(authority))
}
