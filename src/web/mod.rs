//! A tower layer that gives each request its security context, and axum extractors for the handles.
//!
//! The application's own authentication verifies a token and puts its [`Claims`] into the request's extensions.
//! [`SecurityLayer`] makes a principal of them. A handler then takes a [`SecurityContext`](crate::SecurityContext),
//! a [`SecuredPool`](crate::SecuredPool) or a `SecuredDatabase`, and returns a denial with `?`.
//!
//! ```
//! use axum::routing::{Router, delete};
//! use rowguard::web::{self, SecurityLayer};
//! use rowguard::{SecuredPool, SecurityManager};
//!
//! async fn clear_drafts(db: SecuredPool) -> Result<(), web::Error> {
//!     sqlx::query("delete from invoice where draft").execute(&db).await?;
//!     Ok(())
//! }
//!
//! fn routes(security: &SecurityManager) -> Router {
//!     let layer = SecurityLayer::new(security).user_id("uid").roles("realm_access.roles").attribute("tenant", "org.id");
//!     // The authentication layer is added after this one, so that it runs first.
//!     Router::new().route("/drafts", delete(clear_drafts)).layer(layer)
//! }
//! ```

mod claims;
mod error;
mod extract;
mod layer;
mod policy_set;

pub use claims::Claims;
pub use error::Error;
pub use layer::{SecurityLayer, SecurityService};
pub use policy_set::{PolicySetLayer, PolicySetService};
