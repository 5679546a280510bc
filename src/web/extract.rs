//! Lets axum handlers take the context and the secured handles as arguments.

use axum_core::extract::FromRequestParts;
use http::request::Parts;

use super::Error;
use crate::catalog::AnyPool;
use crate::{Backend, SecuredPool, SecurityContext};

#[derive(Debug, thiserror::Error)]
enum Misconfigured {
    #[error("the request has no security context; add `SecurityLayer` to the router after its routes")]
    NoLayer,
    #[error("the policy was loaded without a database, so there is no handle to extract")]
    NoDatabase,
    #[error("the policy was loaded from another kind of database than the handler's `SecuredPool` is for")]
    OtherDatabase,
}

fn pool_of(context: &SecurityContext) -> Result<&AnyPool, Misconfigured> {
    context.manager().0.pool.as_ref().ok_or(Misconfigured::NoDatabase)
}

/// The context that [`SecurityLayer`](super::SecurityLayer) made.
impl<S: Sync> FromRequestParts<S> for SecurityContext {
    type Rejection = Error;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Error> {
        Ok(request.extensions.get::<Self>().ok_or(Misconfigured::NoLayer)?.clone())
    }
}

/// The request's handle on the database that the policy was loaded with.
impl<S: Sync, DB: Backend> FromRequestParts<S> for SecuredPool<DB> {
    type Rejection = Error;

    async fn from_request_parts(request: &mut Parts, state: &S) -> Result<Self, Error> {
        let context = SecurityContext::from_request_parts(request, state).await?;
        Ok(context.secure(pool_of(&context)?.of::<DB>().ok_or(Misconfigured::OtherDatabase)?))
    }
}

/// The request's handle on the database that the policy was loaded with.
#[cfg(feature = "sea-orm")]
impl<S: Sync> FromRequestParts<S> for crate::SecuredDatabase {
    type Rejection = Error;

    async fn from_request_parts(request: &mut Parts, state: &S) -> Result<Self, Error> {
        let context = SecurityContext::from_request_parts(request, state).await?;
        Ok(Self::new(&context, pool_of(&context)?))
    }
}
