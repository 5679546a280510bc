//! A tower layer that gives each request its security context, and axum extractors for the handles.
//!
//! The application's own authentication verifies a token and puts its [`Claims`] into the request's extensions.
//! [`SecurityLayer`] makes a principal of them. A handler then takes a [`SecurityContext`](crate::SecurityContext),
//! a [`SecuredPool`](crate::SecuredPool) or a `SecuredDatabase`, and returns a denial with `?`.
//!
//! [`PolicySetLayer`] holds whole requests to an oidcproxy policy set instead.

mod claims;
mod error;
mod extract;
mod layer;
mod policy_set;

pub use claims::Claims;
pub use error::Error;
pub use layer::{SecurityLayer, SecurityService};
pub use policy_set::{PolicySetLayer, PolicySetService};
